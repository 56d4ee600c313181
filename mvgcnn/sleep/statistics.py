"""Sleep statistics of one sequence of labels."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mvgcnn.io import NOT_STATES, UNSCORED, in_standard_order
from mvgcnn.sleep.agreement import confusion_matrix
from mvgcnn.sleep.bouts import follows_on, list_bouts, recorded_time_s
from mvgcnn.sleep.phases import PHASES, Lights, cut_by_phase
from mvgcnn.sleep.summaries import Hour, StateStatistics, Statistics
from mvgcnn.timing import Clock

_ASLEEP = ("nrem", "rem", "sleep")
_HOUR_S = 3600


def sleep_statistics(
    table: pd.DataFrame,
    labels: np.ndarray,
    states: Sequence[str],
    starts: Mapping[str, Clock] | None = None,
    lights: Lights | None = None,
) -> Statistics:
    """Compute the sleep statistics.

    Nothing is counted across a gap between runs or an unscored epoch.
    `transitions` counts artifact as a label, and `state_transitions` leaves out its changes.
    A share is of the time that has a state, so artifact and unscored have none.
    A bout that lasts through a change of the lights counts in both phases, with its part in each.
    """
    names = in_standard_order([*states, *set(labels)])
    summary = _totals(table, labels, names)
    if table.subject.nunique() == 1:
        time_s, changes = recorded_time_s(table), _changes(table, labels)
        summary["latency_s"] = _latencies(time_s, labels)
        summary["hours"] = _hours(time_s, table.duration_s.to_numpy(), labels, names, changes)
    if lights and starts:
        pieces = cut_by_phase(table.assign(label=labels), starts, lights)
        parts = {phase: pieces[pieces.phase == phase] for phase in PHASES}
        summary["phases"] = {
            phase: _totals(part, part.label.to_numpy(str), names)
            for phase, part in parts.items()
            if len(part)
        }
    return summary


def _changes(table: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    later = np.flatnonzero(follows_on(table, labels))
    return later[labels[later] != labels[later - 1]]


def _totals(table: pd.DataFrame, labels: np.ndarray, names: Sequence[str]) -> Statistics:
    counted = [name for name in names if name != UNSCORED]
    found = list_bouts(table, labels)
    scored_s = float(found.duration_s[~found.state.isin(NOT_STATES)].sum())
    later = _changes(table, labels)
    matrix = confusion_matrix(labels[later - 1], labels[later], counted)
    real = [at for at, name in enumerate(counted) if name not in NOT_STATES]
    return {
        "epochs": len(table),
        "seconds": float(table.duration_s.sum()),
        "scored_seconds": scored_s,
        "states": {
            name: _state_statistics(found.duration_s[found.state == name], name, scored_s)
            for name in names
        },
        "transitions": int(matrix.sum()),
        "state_transitions": int(matrix[np.ix_(real, real)].sum()),
        "transition_matrix": {
            name: dict(zip(counted, row.tolist(), strict=True))
            for name, row in zip(counted, matrix, strict=True)
        },
    }


def _state_statistics(bout_s: pd.Series, name: str, scored_s: float) -> StateStatistics:
    occurs = len(bout_s) > 0
    return {
        "seconds": float(bout_s.sum()),
        "share": float(bout_s.sum() / scored_s) if scored_s and name not in NOT_STATES else None,
        "bouts": len(bout_s),
        "mean_bout_s": float(bout_s.mean()) if occurs else None,
        "median_bout_s": float(bout_s.median()) if occurs else None,
        "longest_bout_s": float(bout_s.max()) if occurs else None,
    }


def _latencies(time_s: np.ndarray, labels: np.ndarray) -> dict[str, float | None]:
    def first(*wanted: str) -> float | None:
        found = time_s[np.isin(labels, wanted)]
        return float(found[0]) if len(found) else None

    sleep, rem = first(*_ASLEEP), first("rem")
    after_sleep = None if rem is None or sleep is None else rem - sleep
    return {"sleep": sleep, "nrem": first("nrem"), "rem": rem, "rem_after_sleep": after_sleep}


def _hours(
    time_s: np.ndarray,
    duration_s: np.ndarray,
    labels: np.ndarray,
    names: Sequence[str],
    changes: np.ndarray,
) -> list[Hour]:
    """A bout that spans the turn of an hour is shared between the two."""
    end_s, hours = time_s + duration_s, list[Hour]()
    is_state = {name: labels == name for name in names}
    for hour in range(int(time_s.min() // _HOUR_S), int(np.ceil(round(end_s.max() / _HOUR_S, 9)))):
        limits = hour * _HOUR_S, (hour + 1) * _HOUR_S
        inside = end_s.clip(*limits) - time_s.clip(*limits)
        hours.append(
            {
                "hour": hour + 1,
                "seconds": {name: float(inside[rows].sum()) for name, rows in is_state.items()},
                "transitions": int((time_s[changes] // _HOUR_S == hour).sum()),
            }
        )
    return hours
