"""The distance between two histograms of classes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.errors import InputError


def rms_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The paper's Eq. A3 and A4 for counts (class,): near 1 for one mixture, far more for two.

    Classes that are empty in both are skipped. It is NaN if either histogram is empty.
    """
    one, other = np.asarray(first, np.float64), np.asarray(second, np.float64)
    if one.ndim != 1 or one.shape != other.shape:
        raise InputError(
            f"The histograms have shapes {one.shape} and {other.shape}; give one count a class."
        )
    if not all(((counts >= 0) & (counts == counts.round())).all() for counts in (one, other)):
        raise InputError("A histogram holds something other than counts; give numbers of events.")
    if not (one.any() and other.any()):
        return math.nan
    is_used, scale = one + other > 0, one.sum() / other.sum()
    one, other = one[is_used], other[is_used]
    return float(np.std((one - scale * other) / np.sqrt(one + scale**2 * other)))
