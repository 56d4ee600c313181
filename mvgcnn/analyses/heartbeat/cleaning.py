"""Choosing the intervals to use. A single ectopic beat can double the k-M slope."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy.ndimage import median_filter

from mvgcnn.analyses.heartbeat.intervals import Intervals
from mvgcnn.core import InputError

KEPT = ""
REASONS = ("missing", "out_of_range", "ectopic", "outlier")
FEWEST_INTERVALS = 30

_MEDIAN_BEATS = 11
_ROUNDING_S = 1e-9  # an interval exactly at the tolerance is kept


@dataclass(frozen=True)
class Settings:
    """How many intervals are used, and how they are cleaned.

    The default length is the paper's. The paper describes no cleaning, but the default values here
    reproduce its slopes.

    Attributes:
        length: The number of clean intervals to use, or 0 for all.
        skip: The number of intervals to skip at the start.
        clean: Whether to remove ectopic beats and artifacts.
        shortest_s: The shortest interval that is kept.
        longest_s: The longest interval that is kept.
        tolerance: How far an interval may lie from the median of the 11 intervals around it, as a
            fraction of that median.

    Example:
        >>> from mvgcnn.analyses.heartbeat import Settings, analyze_heartbeat
        >>> rr_ms = np.random.default_rng(0).integers(760, 840, 100)
        >>> analyze_heartbeat(rr_ms, Settings(length=30, skip=10)).kept[[0, -1]]
        array([11, 40])
    """

    length: int = 1500
    skip: int = 0
    clean: bool = True
    shortest_s: float = 0.3
    longest_s: float = 2.0
    tolerance: float = 0.2

    def __post_init__(self) -> None:
        if not isinstance(self.length, Integral) or (
            self.length and self.length < FEWEST_INTERVALS
        ):
            raise InputError(
                f"The length is {self.length}; give {FEWEST_INTERVALS} or more, or 0 for all."
            )
        if not isinstance(self.skip, Integral) or self.skip < 0:
            raise InputError(f"skip is {self.skip}; give a number of intervals, 0 or more.")
        if not 0 < self.shortest_s < self.longest_s < math.inf or self.shortest_s > 3:
            raise InputError(
                f"The range is {self.shortest_s:g} to {self.longest_s:g} s; give seconds above 0, "
                "with --shortest below --longest."
            )
        if not 0 < self.tolerance <= 1:
            raise InputError(f"The tolerance is {self.tolerance:g}; give a share such as 0.2.")


def removal_reasons(intervals: Intervals, settings: Settings) -> np.ndarray:
    """Return, for each interval, the first of REASONS that applies to it, or else KEPT."""
    seconds = intervals.seconds
    if not settings.clean:
        return np.full(len(seconds), KEPT)
    in_range = (seconds >= settings.shortest_s) & (seconds <= settings.longest_s)
    ectopic = np.zeros(len(seconds), bool) if intervals.ectopic is None else intervals.ectopic
    plausible = in_range & ~ectopic
    outlier = np.zeros(len(seconds), bool)
    # The ends are mirrored. If they were repeated, the first value could never be an outlier.
    median = median_filter(seconds[plausible], _MEDIAN_BEATS, mode="mirror")
    outlier[plausible] = (
        np.abs(seconds[plausible] - median) > settings.tolerance * median + _ROUNDING_S
    )
    return np.select([np.isnan(seconds), ~in_range, ectopic, outlier], REASONS, KEPT)
