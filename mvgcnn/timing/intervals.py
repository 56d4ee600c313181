"""Intervals of time: cutting rows with an `onset_s` and a `duration_s`, and finding runs."""

import numpy as np
import pandas as pd

SLACK_S = 0.002  # times that are closer are the same, since files round them


def within(rows: pd.DataFrame, starts: np.ndarray, ends: np.ndarray) -> pd.DataFrame:
    """Return the pieces of `rows` that lie within some spans of time.

    `starts` and `ends` (span) are in order, and the spans do not overlap. The new column `span`
    says in which one a piece lies. A row that is not cut keeps its exact times.
    """
    onset_s = rows.onset_s.to_numpy(float)
    end_s = onset_s + rows.duration_s.to_numpy(float)
    first_span = np.searchsorted(ends, onset_s + SLACK_S, "right")
    counts = np.maximum(np.searchsorted(starts, end_s - SLACK_S) - first_span, 0)
    # From here on, arrays have one value per piece.
    row = np.repeat(np.arange(len(rows)), counts)
    span = first_span[row] + np.arange(len(row)) - (counts.cumsum() - counts)[row]
    cuts_s = np.array([starts[span] - onset_s[row], end_s[row] - ends[span]])
    before_s, after_s = np.where(cuts_s > SLACK_S, cuts_s, 0)
    duration_s = rows.duration_s.to_numpy(float)[row] - before_s - after_s
    return rows.iloc[row].assign(onset_s=onset_s[row] + before_s, duration_s=duration_s, span=span)


def outside(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return the pieces of `rows` that none of `others` covers in the same `recording`."""
    others_by_recording = dict(list(others.sort_values("onset_s").groupby("recording")))
    pieces = [rows[:0]]
    for recording, own_rows in rows.groupby("recording", sort=False):
        covering = others_by_recording.get(recording)
        if covering is not None:
            starts = np.append(-np.inf, covering.onset_s + covering.duration_s)
            ends = np.append(covering.onset_s, np.inf)
            is_gap = ends - starts > SLACK_S
            own_rows = within(own_rows, starts[is_gap], ends[is_gap]).drop(columns="span")
        pieces.append(own_rows)
    return pd.concat(pieces, ignore_index=True)


def runs_of(is_true: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop of each unbroken run of True in a vector, as for a slice."""
    edges = np.flatnonzero(np.diff(is_true, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def is_within(times_s: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Tell for each time whether it lies in any of `intervals` (interval, onset and end)."""
    begun, ended = (np.searchsorted(np.sort(edges), times_s + 1e-6) for edges in intervals.T)
    return begun > ended


def is_rising(values: np.ndarray) -> bool:
    """Tell whether `values` (value,) never fall and mostly rise, as times and counters do."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps >= 0).all() and (steps > 0).sum() > len(steps) / 2)
