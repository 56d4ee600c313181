import numpy as np
import pytest
from scipy.signal.windows import dpss

from mvgcnn.sleep.spectra import slepian_tapers


@pytest.mark.parametrize(
    ("frames", "half_bandwidth", "count"), [(168, 3, 5), (33, 3, 5), (4, 1, 1)]
)
def test_the_tapers_are_scipys(frames, half_bandwidth, count):
    overlaps = slepian_tapers(frames, half_bandwidth, count) @ dpss(frames, half_bandwidth, count).T
    np.testing.assert_allclose(np.abs(overlaps[::-1]), np.eye(count), atol=1e-10)
