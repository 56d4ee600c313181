"""Files of every format version keep opening. The fixtures are never written again."""

import numpy as np
import pytest

import mvgcnn
from tests.builders import ROOT, read_json

FIXTURES = ROOT / "tests/fixtures"


@pytest.mark.parametrize("name", ["model-v1-paper.pt", "model-v1-lag.pt", "model-v1-bandpower.pt"])
def test_old_models_score_old_traces_as_they_did(name):
    hypnogram = mvgcnn.score(FIXTURES / "traces-v1.h5", FIXTURES / name, smooth="hmm")
    expected = read_json(FIXTURES / "probabilities-v1.json")[name]
    np.testing.assert_allclose(hypnogram.probabilities, expected, atol=1e-5)
    assert hypnogram.manual.tolist() == ["wake", "nrem", "artifact"]
