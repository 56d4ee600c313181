"""Reading, preprocessing, scoring and explaining from Python."""

import numpy as np
import pandas as pd
import pytest
import torch

import mvgcnn
from mvgcnn import InputError
from mvgcnn.models import Amplitude
from tests.builders import noise, read_json, small_model, write_traces

VALUES = noise(2, 200).cumsum(axis=1)
TIMES_S = np.arange(200) / 10


@pytest.fixture(scope="module")
def model():
    return small_model()


def table(**columns):
    return pd.DataFrame({"b": VALUES[1], "a": VALUES[0]} | columns)


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (VALUES, {"rate_hz": 10}),
        (np.asfortranarray(VALUES), {"rate_hz": 10}),
        (VALUES.T, {"rate_hz": 10, "axes": "tr"}),
        (VALUES.reshape(2, 10, 20).swapaxes(0, 1), {"rate_hz": 10, "axes": "ert"}),
        (torch.tensor(VALUES, requires_grad=True), {"rate_hz": 10}),
        (
            np.repeat(VALUES.T, 3, axis=1)[:, None].repeat(6, axis=1),
            {"rate_hz": 10, "atlas": "grid:1x2", "by_position": True},
        ),
        (pd.DataFrame(VALUES.T), {"rate_hz": 10}),
        (table(time_s=TIMES_S, frame=np.arange(200), note="text"), {}),
        (table(time_ms=1000 * TIMES_S).set_index("time_ms"), {}),
        (table().set_axis(TIMES_S), {}),
        (table().set_axis(pd.date_range("2024-01-01", periods=200, freq="100ms")), {}),
        (table().astype("Float64"), {"rate_hz": 10}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_form_scores_like_the_file(model, tmp_path, given, options):
    expected = mvgcnn.score(write_traces(tmp_path / "x.csv", VALUES), model)
    found = mvgcnn.score(given, model, **options)
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-6)
    assert found.table.onset_s.tolist() == expected.table.onset_s.tolist()
    assert not any("no rate" in text for text in found.notices)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (VALUES.T, r"has 200 region.*other way round"),
        (VALUES + 1j, "real numbers"),
        (VALUES.tolist(), "A list cannot be scored"),
        (None, "cannot be scored"),
        ([], "nothing to score"),
        (np.empty((2, 0)), "holds no movie or traces"),
        (table(time_s=TIMES_S**2), "times in .time_s. cannot be used"),
        (table().rename(columns={"b": "a"}), "more than once"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_cannot_be_scored_is_refused(model, given, message):
    with pytest.raises(InputError, match=message):
        mvgcnn.score(given, model)


def test_masked_frames_are_missing_and_the_array_is_left_alone(model):
    given = np.ma.masked_array(VALUES.copy())
    given[0, 25] = np.ma.masked
    assert mvgcnn.score(given, model, rate_hz=10).labels[1] == "unscored"
    assert np.array_equal(given.data, VALUES)


def test_labels_in_memory(model):
    expected = ["wake", "nrem"] * 5
    for labels, codes in ((["W", "SWS"] * 5, None), (pd.Series([2, 3] * 5), "accusleep")):
        found = mvgcnn.score(VALUES, model, rate_hz=10, scoring=labels, codes=codes)
        assert found.manual.tolist() == expected
    with pytest.raises(InputError, match="one label per epoch"):
        mvgcnn.score(VALUES, model, rate_hz=10, scoring=table())


def test_times_that_start_late_are_pointed_out(model):
    found = mvgcnn.score(table(time_s=TIMES_S)[90:], model, scoring=["W"] * 5)
    assert any("start at 9 s" in text and "--scoring-offset -9" in text for text in found.notices)


def test_several_arrays_are_several_recordings(model):
    found = mvgcnn.score([VALUES, VALUES[:, :40]], model, rate_hz=10).table
    assert found.recording.value_counts().to_dict() == {"array 1": 10, "array 2": 2}


def test_recordings_from_a_generator_are_named_in_the_details(model, tmp_path):
    path = write_traces(tmp_path / "x.csv", VALUES, ("a", "b"))
    found = mvgcnn.score(tmp_path.glob("*.csv"), model, rate_hz=10)
    assert found.details["inputs"] == [str(path)]


def test_traces_keep_their_names_times_and_manual_scoring(model, tmp_path):
    path = write_traces(tmp_path / "x.csv", 1000 * VALUES[::-1], ("b", "a"))
    (tmp_path / "x_scoring.txt").write_text("W\nN\n" * 5)
    traces = mvgcnn.read_traces(str(path))
    assert (traces.regions, traces.rate_hz) == (("b", "a"), 10)
    np.testing.assert_allclose(traces.values, 1000 * VALUES[::-1])
    np.testing.assert_allclose(traces.times_s, TIMES_S)
    pd.testing.assert_frame_equal(
        mvgcnn.score(traces, model).table, mvgcnn.score(path, model).table
    )


def test_the_reference_movie_as_traces(shared, checkpoint, reference):
    traces = mvgcnn.read_traces(
        shared / "reference/run-v7.mat", atlas=checkpoint.with_name("atlas.mat")
    )
    np.testing.assert_allclose(
        traces.values.reshape(36, 6, 168).swapaxes(0, 1), reference["traces"], atol=1e-6
    )
    assert traces.times_s[168] == pytest.approx(10)


def test_write_report_writes_what_the_command_does(cli, model, tmp_path):
    path = write_traces(tmp_path / "x.csv", VALUES)
    model.save(tmp_path / "model.pt")
    cli(
        "score",
        path,
        "--model",
        tmp_path / "model.pt",
        "--smooth=hmm",
        "--out",
        tmp_path / "command",
    )
    hypnogram = mvgcnn.score(path, tmp_path / "model.pt").smooth()
    summary = hypnogram.write_report(tmp_path / "python")
    assert summary == read_json(tmp_path / "command/summary.json")
    for file in (tmp_path / "command").iterdir():
        assert (
            file.read_bytes() == (tmp_path / "python" / file.name).read_bytes()
            or file.name[0] == "."
        )
    with pytest.raises(InputError, match="overwrite=True"):
        hypnogram.write_report(tmp_path / "python")


def test_preprocess_gives_the_traces_that_it_writes(tmp_path):
    np.save(tmp_path / "raw.npy", 100 + noise(120, 8, 8))
    options = {"channels": 2, "reference": 1, "dark": np.full((8, 8), 5), "rate_hz": 10}
    traces = mvgcnn.preprocess(tmp_path / "raw.npy", atlas="grid:2x2", **options)
    assert traces.values.shape == (4, 60) and list(tmp_path.glob("*.png")) == []
    mvgcnn.preprocess(tmp_path / "raw.npy", out=tmp_path / "movie.h5", **options | {"dark": 5})
    written = mvgcnn.read_traces(tmp_path / "movie.h5", atlas="grid:2x2")
    np.testing.assert_allclose(traces.values, written.values, atol=1e-8)
    with pytest.raises(InputError, match="give atlas="):
        mvgcnn.preprocess(tmp_path / "raw.npy")


def test_explain_returns_what_it_writes(model, tmp_path):
    found = mvgcnn.explain(VALUES, model, rate_hz=10, epochs=[2, 7], out=tmp_path)
    state, epoch = found.epochs.state[1], VALUES[None, :, 140:160]
    np.testing.assert_allclose(found.gradcam[1], model.gradcam(epoch, state)[0], atol=1e-5)
    assert np.array_equal(np.load(tmp_path / "gradcam.npz")["gradcam"], found.gradcam)
    written = pd.read_csv(tmp_path / "region_importance.csv", index_col="region")
    pd.testing.assert_frame_equal(written, found.region_importance)

    figures = found.figures()
    images = [image.get_array() for axes in figures["gradcam"].axes for image in axes.images]
    assert all(any(np.array_equal(image, own) for image in images) for own in found.gradcam)
    curves = [line.get_ydata() for line in figures["attention_by_lag"].axes[0].lines]
    by_lag = pd.read_csv(tmp_path / "attention_by_lag.csv", index_col="lag_s")
    np.testing.assert_allclose(curves, by_lag.T, atol=1e-6)
    bars = [[bar.get_width() for bar in axes.patches] for axes in figures["region_importance"].axes]
    np.testing.assert_allclose(bars, written.T, atol=1e-6)


@pytest.mark.parametrize("network", ["paper", "lag"])
def test_the_fused_kernels_can_be_switched_off(monkeypatch, network):
    model = small_model(
        network=network, amplitude=Amplitude(1.1, 0.9, 1.3) if network == "lag" else None
    )
    traces, seen = noise(3, 2, 20), []
    fused = model.predict_proba(traces)
    monkeypatch.setenv("MVGCNN_FUSED_KERNELS", "0")
    monkeypatch.setattr("mvgcnn.models.paper.pooled_features", None)
    monkeypatch.setattr("mvgcnn.models.lag_layout._fill", None)
    next(model.network.children()).register_forward_hook(lambda *_: seen.append("hook"))
    np.testing.assert_allclose(model.predict_proba(traces), fused, atol=1e-5)
    assert seen == ["hook"]
