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
from mvgcnn.errors import InputError
from mvgcnn.notices import notice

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
    """The graph of the intervals that were kept, in seconds, and what was left out.

    Attributes:
        kept: The number (n,) of each kept interval in the input, from 1.
        removed: One row for each interval removed up to the last kept one, with the columns
            `interval` (its number), `rr_s` and `reason`.
    """

    graph: SeriesGraph
    kept: np.ndarray
    removed: pd.DataFrame
    origin: str

    def __repr__(self) -> str:
        counts = f"{len(self.kept):,} intervals kept, {len(self.removed):,} removed"
        return f"<Heartbeat: {counts}, k-M slope {self.graph.km_slope:.1f}>"

    def summary(self) -> HeartbeatSummary:
        """Its row of results.csv."""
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
    """`rr` is what `read_intervals` returns, or intervals (n,) in seconds or milliseconds."""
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
        notice(f"{removal}. Treat its measures with care.")
    if len(kept) < settings.length:
        notice(
            f"{name}: has {len(kept):,} intervals to use, not {settings.length:,}. The measures "
            "depend on the length; compare series of one --length."
        )
