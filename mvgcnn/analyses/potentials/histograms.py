"""The distance between two histograms of classes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import InputError


def rms_distance(first: ArrayLike, second: ArrayLike) -> float:
    """Measure how much two histograms of classes differ, by the paper's Eq. A3 and A4.

    Classes that are empty in both histograms are skipped.

    Args:
        first: The number of events (class,) in each class in one period.
        second: The number of events (class,) in each class in another period.

    Returns:
        A value near 1 if both are samples of the same mixture of classes, and well above 1 if they
        are not. It is NaN if either histogram is empty.

    Example:
        >>> from mvgcnn.analyses.potentials import rms_distance
        >>> round(rms_distance([100, 50, 20], [88, 60, 25]), 1)
        0.8
        >>> round(rms_distance([100, 50, 20], [20, 50, 100]), 1)
        6.0
    """
    first_counts, second_counts = np.asarray(first, np.float64), np.asarray(second, np.float64)
    if first_counts.ndim != 1 or first_counts.shape != second_counts.shape:
        raise InputError(
            f"The histograms have shapes {first_counts.shape} and {second_counts.shape}; "
            "give one count per class."
        )
    if not all(
        ((counts >= 0) & (counts == counts.round())).all()
        for counts in (first_counts, second_counts)
    ):
        raise InputError("A histogram holds something other than counts; give numbers of events.")
    if not (first_counts.any() and second_counts.any()):
        return math.nan
    is_used, scale = first_counts + second_counts > 0, first_counts.sum() / second_counts.sum()
    first_counts, second_counts = first_counts[is_used], second_counts[is_used]
    return float(
        np.std(
            (first_counts - scale * second_counts)
            / np.sqrt(first_counts + scale**2 * second_counts)
        )
    )
