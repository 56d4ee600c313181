"""From a series of intervals to its measures."""

from dataclasses import dataclass
from typing import TypedDict, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mvgcnn.analyses.heartbeat.cleaning import (
    FEWEST_INTERVALS,
    KEPT,
    REASONS,
    Settings,
    removal_reasons,
)
from mvgcnn.analyses.heartbeat.graph import MEASURES, SeriesGraph, series_graph
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source, from_numbers
from mvgcnn.core import InputError, notice

_DOUBTFUL_SHARE = 0.1
_UNUSABLE_SHARE = 0.5


class HeartbeatSummary(TypedDict):
    """The measures of one series, and how many of its intervals were used and removed."""

    km_slope: float
    mean_degree: float
    mean_path_length: float
    km_intercept: float
    km_r: float
    km_p: float
    mean_rr_s: float
    sd_rr_s: float
    intervals: int
    removed: int
    removed_missing: int
    removed_out_of_range: int
    removed_ectopic: int
    removed_outlier: int
    origin: str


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

    def summary(self) -> HeartbeatSummary:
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
        graph, reasons = self.graph, self.removed["reason"]
        values = {
            **{name: getattr(graph, name) for name in (*MEASURES, "km_intercept", "km_r", "km_p")},
            "mean_rr_s": float(graph.values.mean()),
            "sd_rr_s": float(graph.values.std(ddof=1)),
            "intervals": len(self.kept),
            "removed": len(self.removed),
            **{f"removed_{reason}": int((reasons == reason).sum()) for reason in REASONS},
            "origin": self.origin,
        }
        return cast(HeartbeatSummary, values)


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
    intervals = rr if isinstance(rr, Intervals) else _of_array(rr)
    seconds, reasons = intervals.seconds, removal_reasons(intervals, settings)
    stretch = np.arange(settings.skip, len(seconds))
    kept = stretch[reasons[stretch] == KEPT][: settings.length or None]
    if 0 < settings.length == len(kept):
        stretch = stretch[stretch <= kept[-1]]
    removed = stretch[reasons[stretch] != KEPT]
    table = pd.DataFrame(
        {"interval": removed + 1, "rr_s": seconds[removed], "reason": reasons[removed]}
    )
    _check(intervals, kept, table["reason"], settings)
    return Heartbeat(series_graph(seconds[kept]), kept + 1, table, intervals.origin)


def _of_array(rr: ArrayLike) -> Intervals:
    try:
        values = np.ma.asarray(rr, np.float64).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError("Intervals must be numbers. Read a file with read_intervals.") from error
    if values.ndim != 1:
        raise InputError(f"Intervals must be shaped (n,), not {values.shape}.")
    return from_numbers(values, "The series", Source())


def _check(intervals: Intervals, kept: np.ndarray, reasons: pd.Series, settings: Settings) -> None:
    name, values, examined = intervals.name, intervals.seconds[kept], len(kept) + len(reasons)
    counts = ", ".join(
        f"{count:,} {reason}".replace("_", " ") for reason, count in reasons.value_counts().items()
    )
    removal = f"{name}: cleaning removed {len(reasons):,} of {examined:,} intervals ({counts})"
    if len(reasons) > _UNUSABLE_SHARE * examined:
        raise InputError(
            f"{removal}, too many to trust the rest. Check the unit and the channel, widen "
            "--shortest, --longest or --tolerance, or use --no-clean."
        )
    if len(kept) < FEWEST_INTERVALS:
        raise InputError(
            f"{name}: has {len(kept)} intervals to use, and {FEWEST_INTERVALS} are needed. "
            "Give a longer recording, or lower --skip."
        )
    if len(bad := kept[~(np.isfinite(values) & (values > 0))]):
        raise InputError(
            f"{name}: interval {bad[0] + 1} is missing or not above 0. Leave out --no-clean."
        )
    if np.ptp(values) == 0:
        raise InputError(
            f"{name}: all intervals are {values[0]:g} s, so there is no k-M slope. "
            "Check the column, or leave a paced recording out."
        )
    if len(reasons) > _DOUBTFUL_SHARE * examined:
        notice("many_beats_removed", f"{removal}. Treat its measures with care.")
    if len(kept) < settings.length:
        notice(
            "series_too_short",
            f"has {len(kept):,} intervals to use, not {settings.length:,}. The measures "
            "depend on the length; compare series of one --length.",
            name,
        )
