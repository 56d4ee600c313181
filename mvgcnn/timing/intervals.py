"""Cutting rows that have an `onset_s` and a `duration_s` at given times."""

import numpy as np
import pandas as pd

SLACK_S = 0.002  # times that are closer are the same, since files round them


def within(rows: pd.DataFrame, starts: np.ndarray, ends: np.ndarray) -> pd.DataFrame:
    """The parts of `rows` in each of some spans, which are in order and do not overlap.

    The column `span` says in which one a part lies. A row that is not cut keeps its exact times.
    """
    onset, duration = rows.onset_s.to_numpy(float), rows.duration_s.to_numpy(float)
    first = np.searchsorted(ends, onset + SLACK_S, "right")
    counts = np.maximum(np.searchsorted(starts, onset + duration - SLACK_S) - first, 0)
    row = np.repeat(np.arange(len(rows)), counts)
    span = first[row] + np.arange(len(row)) - (counts.cumsum() - counts)[row]
    onset, duration = onset[row], duration[row]
    before, after = (
        np.where(outside > SLACK_S, outside, 0)
        for outside in (starts[span] - onset, onset + duration - ends[span])
    )
    return rows.iloc[row].assign(
        onset_s=onset + before, duration_s=duration - before - after, span=span
    )


def outside(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The parts of `rows` that none of `others` covers in the same `recording`."""
    taken_in = dict(list(others.sort_values("onset_s").groupby("recording")))
    parts = [rows[:0]]
    for name, own in rows.groupby("recording", sort=False):
        if (taken := taken_in.get(name)) is not None:
            starts = np.append(-np.inf, taken.onset_s + taken.duration_s)
            ends = np.append(taken.onset_s, np.inf)
            is_gap = ends - starts > SLACK_S
            own = within(own, starts[is_gap], ends[is_gap]).drop(columns="span")
        parts.append(own)
    return pd.concat(parts, ignore_index=True)


def runs_of(is_true: np.ndarray) -> list[tuple[int, int]]:
    """Where each unbroken run starts and stops."""
    edges = np.flatnonzero(np.diff(is_true, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def is_within(times_s: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    begun, ended = (np.searchsorted(np.sort(edges), times_s + 1e-6) for edges in intervals.T)
    return begun > ended
