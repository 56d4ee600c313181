"""What all builders of visibility graphs share: settings, edge weights and valid series.

A point blocks a line of sight unless it lies more than `TOLERANCE` below it. Without that margin,
rounding would decide whether the collinear points of a ramp or of quantised data see each other.
Each series is first scaled to its "heights", so that one tolerance suits them all.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import InputError, check_choice

KINDS = ("natural", "horizontal")
WEIGHTS = ("slope", "abs_slope", "angle", "abs_angle", "h_distance", "v_distance", "abs_v_distance")
MAX_PENETRABLE_LIMIT = 64
TOLERANCE = 8 * float(np.finfo(np.float64).eps)
# Integers miss a line by at least 1/n. Up to this (range x n), that is well over the tolerance.
_MAX_EXACT_SPAN = 2.0**46


@dataclass(frozen=True)
class GraphSettings:
    """The kind of visibility graph to build. `visibility_graph` describes the fields."""

    kind: str = "natural"
    penetrable_limit: int = 0
    weight: str | None = None

    def __post_init__(self) -> None:
        check_choice("The graph kind", self.kind, KINDS)
        check_choice("The edge weight", self.weight, (None, *WEIGHTS))
        if self.penetrable_limit not in range(MAX_PENETRABLE_LIMIT + 1):
            raise InputError(
                f"penetrable_limit is {self.penetrable_limit!r}; "
                f"give a whole number from 0 to {MAX_PENETRABLE_LIMIT}."
            )
        object.__setattr__(self, "penetrable_limit", int(self.penetrable_limit))

    @property
    def horizontal(self) -> bool:
        """Whether lines of sight are horizontal."""
        return self.kind == "horizontal"


def edge_weights(weight: str, rise: Any, lag: Any, array_library: ModuleType) -> Any:
    """Compute edges' weights from the `rise` and the `lag` from their earlier to their later point.

    Both are arrays of `array_library`, NumPy or torch, and broadcast against each other.
    """
    base = weight.removeprefix("abs_")
    if base == "h_distance":
        return array_library.zeros_like(rise) + lag
    values = rise if base == "v_distance" else rise / lag
    if base == "angle":
        values = array_library.arctan(values)
    return values if base == weight else abs(values)


def as_series(series: ArrayLike) -> np.ndarray:
    """Return `series` (..., n) as an array, after checking that it holds finite real numbers."""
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
        position = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        name = "NaN" if np.isnan(values[position]) else "infinity"
        index = position[0] if len(position) == 1 else position
        raise InputError(
            f"The series holds {name} at index {index}, and such a point has no visibility. "
            "Fill it in or cut it out first."
        )
    return values


def to_heights(rows: np.ndarray) -> np.ndarray:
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
    """Return the indices of integer rows (series, n) too wide in range for float64 to be exact."""
    if rows.dtype.kind not in "iu" or rows.size == 0:
        return np.empty(0, np.intp)
    span = _above_minimum(rows).max(axis=1).astype(np.float64)
    return np.flatnonzero(span * rows.shape[1] > _MAX_EXACT_SPAN)


def _above_minimum(rows: np.ndarray) -> np.ndarray:
    """Subtract its minimum from each row of integers (series, n), without overflow."""
    if rows.size == 0:
        return rows
    # Unsigned subtraction wraps around to the true difference, whatever the signs.
    return rows.astype(np.uint64) - rows.min(axis=1, keepdims=True).astype(np.uint64)
