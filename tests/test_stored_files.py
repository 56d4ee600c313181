"""Files of every format version keep opening. The fixtures are never written again."""

import numpy as np
import pytest
import torch

import mvgcnn
from tests.builders import ROOT, read_json

FIXTURES = ROOT / "tests/fixtures"


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("model-*.pt")))
def test_old_models_score_old_traces_as_they_did(name):
    hypnogram = mvgcnn.score(FIXTURES / "traces-v1.h5", FIXTURES / name, smooth="hmm")
    expected = read_json(FIXTURES / f"probabilities-{name.split('-')[1]}.json")[name]
    np.testing.assert_allclose(hypnogram.probabilities, expected, atol=1e-5)
    assert hypnogram.manual.tolist() == ["wake", "nrem", "artifact"]


@pytest.mark.parametrize(
    ("network", "temperature", "gamma"),
    [("lag", 1.0, None), ("lag", 0.7, 0), ("bandpower", 1.0, 0)],
)
def test_a_version_1_model_is_calibrated_or_assumed_to_be_focal(
    tmp_path, network, temperature, gamma
):
    content = torch.load(FIXTURES / f"model-v1-{network}.pt", weights_only=True)
    torch.save(content | {"temperature": temperature}, tmp_path / "model.pt")
    raw = mvgcnn.score(FIXTURES / "traces-v1.h5", tmp_path)
    assert raw.focal_gamma == gamma
    assert not any("gamma 2" in text for text in raw.notices)
    assert any("gamma 2" in text for text in raw.smooth().notices) == (gamma is None)


def test_traces_of_version_2_open_whole():
    traces = mvgcnn.read_traces(FIXTURES / "traces-v2.h5")
    assert (traces.values.shape, traces.frames, traces.times_s[-1].round(9)) == ((2, 30), 35, 3.4)
    assert (str(traces.timing.start), traces.timing.first_s) == ("2024-03-01 09:00:02", 2)
    assert traces.scoring.onset_s.tolist() == [-2, 1] and traces.flags[4] == "unlit frames"
    assert "background" in traces.warnings[-1] and traces.checks.labels.shape == (6, 8)


def test_files_of_version_3_keep_their_rig_steps_and_training_epochs():
    traces = mvgcnn.read_traces(FIXTURES / "traces-v3.h5")
    assert traces.rig_steps["detrending"] and not traces.rig_steps["haemodynamic correction"]
    spec = mvgcnn.load_model(FIXTURES / "model-v3-sequence.pt").spec
    assert [*spec.trained_on.values()] == [[[0, 48]]] * 2


@pytest.mark.parametrize(("version", "code"), [(2, "uncoded"), (4, "saturation")])
def test_a_stored_warning_has_a_code_and_names_the_file_as_it_is_called_now(version, code):
    path = FIXTURES / f"traces-v{version}.h5"
    warning = mvgcnn.read_traces(path).messages.only_warnings()[-1]
    assert (warning.code, warning.about) == (code, str(path))
