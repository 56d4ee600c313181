import shutil

import numpy as np
import pytest
import torch

import mvgcnn
from mvgcnn import InputError, load_model
from mvgcnn.core import collect_messages
from mvgcnn.graphs import GraphSettings
from mvgcnn.imaging import Atlas, Grid
from mvgcnn.models import NETWORKS, Amplitude, authors, paper_spec, tensor_bundle
from tests import naive
from tests.builders import noise, small_model

AMPLITUDE = Amplitude(1.1, 0.9, 1.3)


def contract_cases():
    """Every built-in network with its defaults, and some that differ in their outputs or graphs."""
    names = [name for name, network in NETWORKS.items() if not network.wraps_user_class]
    cases = {name: {"network": name} for name in names}
    cases["binary"] = {"states": ("wake", "sleep")}
    cases["weighted"] = {"graph": GraphSettings("horizontal", 1, "angle")}
    cases["lag"]["temperature"] = 0.5
    for fields in cases.values():
        if paper_spec(**fields).depends_on_units:
            fields["amplitude"] = AMPLITUDE
    return cases


MODELS = contract_cases()
TRACES = noise(5, 2, 20)


@pytest.fixture(params=MODELS)
def model(request):
    return small_model(**MODELS[request.param])


def test_a_saved_model_predicts_the_same(model, tmp_path):
    model.save(tmp_path / "model.pt")
    loaded, probabilities = load_model(tmp_path), model.predict_proba(TRACES)
    assert loaded.spec == model.spec
    assert torch.load(tmp_path / "model.pt", weights_only=True)["format_version"] == 3
    assert probabilities.shape == (5, len(model.states))
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(loaded.predict_proba(TRACES), probabilities, atol=1e-6)
    assert model.predict_proba(TRACES[:0]).shape == (0, len(model.states))


@pytest.mark.parametrize("gain", [1e-6, 100])
def test_other_units_change_nothing(model, gain):
    expected = model.predict_proba(TRACES)
    with collect_messages() as messages:
        np.testing.assert_allclose(model.predict_proba((TRACES + 50) * gain), expected, atol=1e-5)
    assert bool(messages.notices) == bool(model.spec.amplitude)
    np.testing.assert_allclose(model.predict_proba(TRACES * 3, gain=1 / 3), expected, atol=1e-5)
    minds_units = not np.allclose(model.predict_proba(TRACES * gain, gain=1), expected, atol=1e-5)
    assert minds_units == bool(model.spec.amplitude)


def test_only_a_region_that_varies_has_importance(model):
    traces = TRACES * [[1], [0]]
    importance = model.region_importance(traces, "wake", gain=1)
    assert np.abs(importance[:, 1]).max() < 1e-6 < np.abs(importance[:, 0]).max()


@pytest.mark.parametrize("name", ["paper", "binary", "weighted", "lag", "sequence", "bandpower"])
def test_a_region_that_is_ignored_has_no_importance(name):
    model = small_model(**MODELS[name])
    network = model.network
    first = getattr(network, "conv1", None) or getattr(network, "mix", network.dense)
    first.weight.data[:, first.weight.shape[1] // 2 :] = 0
    if hasattr(network, "levels"):
        network.levels.weight.data[:, 1::2] = 0
    importance = model.region_importance(TRACES, "wake")
    assert np.abs(importance[:, 1]).max() < 1e-6 < np.abs(importance[:, 0]).max()


def test_which_networks_have_gradcam_and_depend_on_units():
    for name in ("paper", "binary", "weighted", "lag", "sequence", "bandpower"):
        model = small_model(**MODELS[name])
        assert (model.gradcam_layer() is None) == (name == "bandpower")
        assert model.spec.depends_on_units == (name in ("weighted", "lag", "bandpower"))


def test_gradcam_maps_are_scaled_and_zero_stays_zero(model):
    if model.gradcam_layer() is None:
        with pytest.raises(InputError, match="no convolution"):
            model.gradcam(TRACES, "wake")
        return
    with torch.inference_mode():
        maps = np.concatenate([model.gradcam(TRACES, state) for state in model.states])
    assert maps.shape[1:] == (20, 20)
    assert maps.min() >= 0 and set(maps.max(axis=(1, 2))) in ({1}, {0, 1})
    model.network.last_layer().weight.data[:] = 0
    assert not model.gradcam(TRACES, "wake").any()


def test_gradcam_of_one_logit_equals_the_definition():
    model = small_model(**MODELS["binary"])
    layers = naive.paper_layers(model.network)
    with torch.no_grad():
        activations = layers[:8](torch.tensor(mvgcnn.visibility_graph(TRACES)).float())
        signed = torch.einsum("ecyx,c->eyx", activations, model.network.dense.weight[0]) / 25
    for state, sign in (("sleep", 1), ("wake", -1)):
        np.testing.assert_allclose(
            model.gradcam(TRACES, state, raw=True), (sign * signed).relu(), atol=1e-7
        )


def test_the_published_model_equals_the_authors_pipeline(checkpoint, reference):
    model = load_model(checkpoint)
    assert model.states == ("wake", "nrem", "rem")
    np.testing.assert_allclose(
        model.predict_proba(reference["traces"]), reference["probabilities"], atol=1e-5
    )
    for at, state in enumerate(model.states):
        expected = reference["gradcam"][:, at]
        found = model.gradcam(reference["traces"], state, raw=True)
        np.testing.assert_allclose(found, expected, atol=1e-4 * expected.max())


@pytest.mark.parametrize(("outputs", "states"), [(1, 2), (4, 4)])
def test_a_labs_own_checkpoint(checkpoint, monkeypatch, outputs, states):
    """The published weights, cut down to one region and given another last layer."""
    read_tensors = authors.read_tensors

    def altered(*arguments):
        tensors = read_tensors(*arguments)
        first = authors._KEY.format(0, "kernel")
        tensors[first] = tensors[first][:, :, :1]
        tensors[authors._KEY.format(3, "kernel")] = noise(128, outputs).astype(np.float32)
        tensors[authors._KEY.format(3, "bias")] = np.zeros(outputs, np.float32)
        return tensors

    monkeypatch.setattr(authors, "read_tensors", altered)
    with pytest.raises(InputError, match="--model-regions"):
        load_model(checkpoint)
    model = load_model(checkpoint.parent, regions="L-V1", epoch_s=4)
    assert model.predict_proba(noise(2, 1, 67)).shape == (2, states)


@pytest.mark.parametrize("name", ["ckpt_38.index", "ckpt_38.data-00001-of-00002"])
def test_a_damaged_checkpoint_is_named(checkpoint, tmp_path, name):
    for file in checkpoint.parent.glob("ckpt_38.*"):
        shutil.copyfile(file, tmp_path / file.name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[:200] + bytes(8) + content[208:])
    with pytest.raises(InputError, match=f"{name}.*checksum"):
        load_model(tmp_path / "ckpt_38")


def test_bad_model_files(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    path = tmp_path / "model.pt"
    small_model().save(path)
    content, raw = torch.load(path, weights_only=True), path.read_bytes()
    one_region_too_few = {"labels": torch.eye(2).short(), "regions": ("a",), "simulated": False}
    for stored, message in [
        (content | {"format_version": 4}, "format version 4.*Upgrade"),
        ({"weights": Trap()}, "could run code"),
        (content["weights"], "not an mvgcnn model"),
        (content | {"format_version": "3"}, "no format version"),
        (content | {"weights": None}, "weights or its atlas are missing"),
        (content | {"atlas": {"rows": 2}}, "atlas is malformed"),
        (content | {"atlas": one_region_too_few}, "atlas is malformed"),
        (content | {"loss": {"power": 2}}, "gamma.*damaged"),
        (content | {"colour": "red"}, "colour.*damaged"),
        (content | {"network": "later"}, "newer mvgcnn"),
        (raw[:-500], "cut short"),
        (raw[:99_000] + bytes(8) + raw[99_008:], "checksum"),
    ]:
        path.write_bytes(stored) if isinstance(stored, bytes) else torch.save(stored, path)
        with pytest.raises(InputError, match=f"model.pt.*{message}"):
            load_model(path)
    assert not (tmp_path / "ran").exists()


def test_a_bug_in_the_checkpoint_reader_is_not_blamed_on_the_file(checkpoint, monkeypatch):
    monkeypatch.setattr(tensor_bundle, "_layout", lambda record: {}[record])
    with pytest.raises(KeyError):
        load_model(checkpoint)


@pytest.mark.parametrize("atlas", [Grid(1, 2), Atlas(np.eye(3, dtype=int), ("a", "b"), "mine")])
def test_a_saved_model_keeps_its_atlas(tmp_path, atlas):
    model = small_model()
    model.atlas = atlas
    model.save(tmp_path / "model.pt")
    assert load_model(tmp_path).atlas.key == atlas.key


def test_traces_of_another_shape_are_refused():
    with pytest.raises(InputError, match=r"2 regions, 20 frames\), not \(5, 20, 2\)"):
        small_model().predict_proba(TRACES.swapaxes(1, 2))


@pytest.mark.parametrize(
    ("size", "gain", "warning"),
    [
        (1, 1, None),
        (0.2, 1, "not rescaled"),
        (10, 1, "not rescaled"),
        (100, 0.01, None),
        (1e-6, 1e6, None),
        (150, 0.01, "a guess"),
        (4096, 1 / 4096, "a guess"),
    ],
)
def test_only_a_plain_change_of_units_is_rescaled(size, gain, warning):
    with collect_messages() as messages:
        assert AMPLITUDE.gain_for(1.1 * size, None, "run") == pytest.approx(gain)
    assert [warning in text for text in messages.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("named", ["ckpt_5", "/home/lab/runs/ckpt_5", "D:\\\\runs\\\\ckpt_5"])
def test_a_folders_checkpoint_file_names_the_latest(tmp_path, named):
    for number in (5, 38):
        (tmp_path / f"ckpt_{number}.index").touch()
    assert authors.checkpoint_prefix(tmp_path) == tmp_path / "ckpt_38"
    text = f'model_checkpoint_path: "{named}"\nall_model_checkpoint_paths: "ckpt_38"\n'
    (tmp_path / "checkpoint").write_text(text)
    assert authors.checkpoint_prefix(tmp_path) == tmp_path / "ckpt_5"
    (tmp_path / "ckpt_5.index").unlink()
    with pytest.raises(InputError, match="names ckpt_5 as the latest"):
        load_model(tmp_path)
