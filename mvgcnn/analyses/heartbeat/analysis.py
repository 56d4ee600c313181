"""Cleaning a series of intervals, and measuring it. One ectopic beat can double the k-M slope."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from mvgcnn.analyses.heartbeat.graph import MEASURES, SeriesGraph, series_graph
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source, intervals_from_numbers
from mvgcnn.core import InputError, notice

REMOVAL_REASONS = ("missing", "out_of_range", "ectopic", "outlier")

HUMAN_RANGE_S = (0.3, 2.0)
RODENT_RANGE_S = (0.05, 0.5)

_KEPT = ""  # in place of a reason
_MIN_INTERVALS = 30
_MEDIAN_BEATS = 11
_ROUNDING_S = 1e-9  # an interval exactly at the tolerance is kept
_DOUBTFUL_REMOVED_SHARE = 0.1
_MAX_REMOVED_SHARE = 0.5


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
        longest_s: The longest interval that is kept. With both defaults, a rat's or a mouse's
            intervals are kept from 0.05 to 0.5 s.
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
    shortest_s: float = HUMAN_RANGE_S[0]
    longest_s: float = HUMAN_RANGE_S[1]
    tolerance: float = 0.2

    def __post_init__(self) -> None:
        is_whole = isinstance(self.length, Integral)
        if not is_whole or (self.length != 0 and self.length < _MIN_INTERVALS):
            raise InputError(
                f"The length is {self.length}; give {_MIN_INTERVALS} or more, or 0 for all."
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


@dataclass(frozen=True, eq=False)
class Heartbeat:
    """The result of `analyze_heartbeat`: the graph of the clean intervals, and what was removed.

    Attributes:
        graph: The visibility graph of the intervals that were kept. Its values are in seconds.
        kept: The position (interval,) of each kept interval in the input, counted from 1.
        removed: One row for each interval that was removed before the last kept one. The columns
            are `interval` (its position), `rr_s` and `reason`.
        origin: How the intervals were read, in words.

    Example:
        >>> from mvgcnn.analyses.heartbeat import Settings, analyze_heartbeat
        >>> rr_ms = np.random.default_rng(0).integers(760, 840, 100)
        >>> rr_ms[9] = 400  # an early beat
        >>> analyze_heartbeat(rr_ms, Settings(length=50)).removed
           interval  rr_s   reason
        0        10   0.4  outlier
    """

    graph: SeriesGraph
    kept: np.ndarray
    removed: pd.DataFrame
    origin: str

    def __repr__(self) -> str:
        counts = f"{len(self.kept):,} intervals kept, {len(self.removed):,} removed"
        return f"<Heartbeat: {counts}, k-M slope {self.graph.km_slope:.1f}>"

    def summary(self) -> dict[str, Any]:
        """Collect the measures and the counts of intervals.

        Returns:
            A dictionary with the values of this recording's row in results.csv.

        Example:
            >>> from mvgcnn.analyses.heartbeat import Settings, analyze_heartbeat
            >>> rr_ms = np.random.default_rng(0).integers(760, 840, 100)
            >>> summary = analyze_heartbeat(rr_ms, Settings(length=50)).summary()
            >>> summary["intervals"], summary["mean_degree"], summary["origin"]
            (50, 5.28, 'intervals in ms')
        """
        graph = self.graph
        reasons = self.removed["reason"].tolist()
        return {
            **{name: getattr(graph, name) for name in (*MEASURES, "km_intercept", "km_r", "km_p")},
            "mean_rr_s": float(graph.values.mean()),
            "sd_rr_s": float(graph.values.std(ddof=1)),
            "intervals": len(self.kept),
            "removed": len(self.removed),
            **{f"removed_{reason}": reasons.count(reason) for reason in REMOVAL_REASONS},
            "origin": self.origin,
        }


def analyze_heartbeat(rr: Intervals | ArrayLike, settings: Settings | None = None) -> Heartbeat:
    """Clean a series of RR intervals, and build its visibility graph.

    Args:
        rr: The result of `read_intervals`, or an array (interval,) in seconds or milliseconds.
        settings: How many intervals to use, and how to clean them. The default is `Settings()`.

    Returns:
        The graph with its measures, and the intervals that were removed.

    Raises:
        InputError: If fewer than 30 intervals remain, more than half are removed, or all are equal.

    Example:
        >>> from mvgcnn.analyses.heartbeat import Settings, analyze_heartbeat
        >>> rr_ms = np.random.default_rng(0).integers(760, 840, 100)
        >>> analyze_heartbeat(rr_ms, Settings(length=100))
        <Heartbeat: 100 intervals kept, 0 removed, k-M slope 81.1>
    """
    settings = settings or Settings()
    intervals = rr if isinstance(rr, Intervals) else _intervals_from_array(rr)
    seconds = intervals.seconds
    reasons = _removal_reasons(intervals, _for_its_species(intervals, settings))
    examined = np.arange(settings.skip, len(seconds))
    kept = examined[reasons[examined] == _KEPT][: settings.length or None]
    if 0 < settings.length == len(kept):
        examined = examined[examined <= kept[-1]]
    removed = examined[reasons[examined] != _KEPT]
    table = pd.DataFrame(
        {"interval": removed + 1, "rr_s": seconds[removed], "reason": reasons[removed]}
    )
    _check_kept(intervals, kept, table["reason"], settings)
    return Heartbeat(series_graph(seconds[kept]), kept + 1, table, intervals.origin)


def _intervals_from_array(rr: ArrayLike) -> Intervals:
    try:
        values = np.ma.asarray(rr, np.float64).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("Intervals must be numbers. Read a file with read_intervals.") from error
    if values.ndim != 1:
        raise InputError(f"Intervals must be shaped (n,), not {values.shape}.")
    return intervals_from_numbers(values, "The series", Source())


def _for_its_species(intervals: Intervals, settings: Settings) -> Settings:
    """Replace the default range, which is for people, for a heart that is much faster."""
    known = intervals.seconds[np.isfinite(intervals.seconds)]
    has_defaults = (settings.shortest_s, settings.longest_s) == HUMAN_RANGE_S
    if not (settings.clean and has_defaults and len(known)):
        return settings
    shortest_s, longest_s = RODENT_RANGE_S
    if not shortest_s < np.median(known) < settings.shortest_s:
        return settings
    sentence = (
        f"has {60 / np.median(known):.0f} beats per minute, as a rat or a mouse has, so intervals "
        f"of {shortest_s:g} to {longest_s:g} s are kept. --shortest and --longest change that."
    )
    notice("rodent_range", sentence, intervals.name)
    return replace(settings, shortest_s=shortest_s, longest_s=longest_s)


def _removal_reasons(intervals: Intervals, settings: Settings) -> np.ndarray:
    """Return the first of `REMOVAL_REASONS` that applies to each interval, or else `_KEPT`."""
    seconds = intervals.seconds
    if not settings.clean:
        return np.full(len(seconds), _KEPT)
    is_in_range = (seconds >= settings.shortest_s) & (seconds <= settings.longest_s)
    is_ectopic = np.zeros(len(seconds), bool) if intervals.ectopic is None else intervals.ectopic
    is_plausible = is_in_range & ~is_ectopic
    # The ends are mirrored. If they were repeated, the first value could never be an outlier.
    median = median_filter(seconds[is_plausible], _MEDIAN_BEATS, mode="mirror")
    deviation = np.abs(seconds[is_plausible] - median)
    is_outlier = np.zeros(len(seconds), bool)
    is_outlier[is_plausible] = deviation > settings.tolerance * median + _ROUNDING_S
    conditions = [np.isnan(seconds), ~is_in_range, is_ectopic, is_outlier]
    return np.select(conditions, REMOVAL_REASONS, _KEPT)


def _check_kept(
    intervals: Intervals, kept: np.ndarray, reasons: pd.Series, settings: Settings
) -> None:
    """Refuse a series that cannot be measured, and give a notice if it is short or noisy.

    `kept` (interval,) holds indices into the series, and `reasons` has one per removed interval.
    """
    name = intervals.name
    values = intervals.seconds[kept]
    examined = len(kept) + len(reasons)
    by_reason = reasons.value_counts().items()
    counts = ", ".join(f"{count:,} {reason}" for reason, count in by_reason).replace("_", " ")
    removal = f"cleaning removed {len(reasons):,} of {examined:,} intervals ({counts})"
    if len(reasons) > _MAX_REMOVED_SHARE * examined:
        raise InputError(
            f"{name}: {removal}, too many to trust the rest. Check the unit and the channel, widen "
            "--shortest, --longest or --tolerance, or use --no-clean."
        )
    if len(kept) < _MIN_INTERVALS:
        raise InputError(
            f"{name}: has {len(kept)} intervals to use, and {_MIN_INTERVALS} are needed. "
            "Give a longer recording, or lower --skip."
        )
    invalid = kept[~(np.isfinite(values) & (values > 0))]
    if len(invalid):
        raise InputError(
            f"{name}: interval {invalid[0] + 1} is missing or not above 0. Leave out --no-clean."
        )
    if np.ptp(values) == 0:
        raise InputError(
            f"{name}: all intervals are {values[0]:g} s, so there is no k-M slope. "
            "Check the column, or leave a paced recording out."
        )
    if len(reasons) > _DOUBTFUL_REMOVED_SHARE * examined:
        notice("many_intervals_removed", f"{removal}. Treat its measures with care.", name)
    if len(kept) < settings.length:
        problem = f"has {len(kept):,} intervals to use, not {settings.length:,}."
        remedy = "The measures depend on the length; compare series of one --length."
        notice("series_too_short", f"{problem} {remedy}", name)
