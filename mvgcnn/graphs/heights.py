"""Checking series for the kernels, and scaling them so that one tolerance suits them all.

A point blocks a line of sight unless it lies more than `TOLERANCE` below it. Without that margin,
rounding would decide whether the collinear points of a ramp or of quantised data see each other.
"""

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import InputError

TOLERANCE = 8 * float(np.finfo(np.float64).eps)

# Integers miss a line by at least 1/n. Up to this (range x n), that is well over the tolerance.
_EXACT_INTEGER_SPAN = 2.0**46


def as_series(series: ArrayLike) -> np.ndarray:
    """Check that `series` (..., n) holds finite real numbers."""
    if np.ma.is_masked(series):
        raise InputError("The series has masked values. Fill them in or cut them out first.")
    try:
        values = np.asarray(series)
    except ValueError as error:
        raise InputError("The series differ in length. Pass them one at a time.") from error
    if values.dtype.kind not in "biuf" or values.ndim == 0:
        raise InputError(
            f"A series must be real numbers shaped (..., n), not {values.dtype} {values.shape}."
        )
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        where = tuple(int(index) for index in np.argwhere(~np.isfinite(values))[0])
        name = "NaN" if np.isnan(values[where]) else "infinity"
        raise InputError(
            f"The series holds {name} at index {where[0] if len(where) == 1 else where}, and such "
            "a point has no visibility. Fill it in or cut it out first."
        )
    return values


def heights(rows: np.ndarray) -> np.ndarray:
    """Scale each row (series, n) to a largest magnitude in [0.5, 1), without rounding."""
    values = _above_minimum(rows) if rows.dtype.kind in "iu" else rows
    values = np.ascontiguousarray(values, dtype=np.float64)
    largest = np.maximum(values.max(axis=1, initial=0), -values.min(axis=1, initial=0))
    # Two steps, since the factor for the tiniest numbers is itself beyond float64.
    exponent = -np.frexp(largest)[1][:, None]
    scaled = values * np.ldexp(1.0, exponent // 2)
    scaled *= np.ldexp(1.0, exponent - exponent // 2)
    return scaled


def beyond_float_precision(rows: np.ndarray) -> np.ndarray:
    """Indices of the integer rows (series, n) whose range is too wide for float64 to be exact."""
    if rows.dtype.kind not in "iu" or rows.size == 0:
        return np.empty(0, np.intp)
    span = _above_minimum(rows).max(axis=1).astype(np.float64)
    return np.flatnonzero(span * rows.shape[1] > _EXACT_INTEGER_SPAN)


def _above_minimum(rows: np.ndarray) -> np.ndarray:
    if rows.size == 0:
        return rows
    # Unsigned subtraction wraps around to the true difference, whatever the signs.
    return rows.astype(np.uint64) - rows.min(axis=1, keepdims=True).astype(np.uint64)
