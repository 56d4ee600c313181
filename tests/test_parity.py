"""The published model gives the probabilities that its authors' TensorFlow code gave.

fixtures/parity.npz has six synthetic epochs (epoch, region, frame), and that code's output.
"""

import numpy as np

from tests.builders import ROOT


def test_the_published_model_gives_the_authors_probabilities(published_model):
    parity = np.load(ROOT / "tests/fixtures/parity.npz")
    assert published_model.states == ("wake", "nrem", "rem")
    probabilities = published_model.predict_proba(parity["traces"])
    assert probabilities.shape == (6, 3)
    np.testing.assert_allclose(probabilities, parity["probabilities"], atol=1e-5)
