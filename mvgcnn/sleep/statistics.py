"""Sleep statistics, and whether a mouse could have them."""

from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd

from mvgcnn.core import Message
from mvgcnn.io import NOT_STATES, UNSCORED, in_standard_order
from mvgcnn.sleep.agreement import Agreement, BlindCheck, confusion_matrix
from mvgcnn.sleep.timeline import (
    PHASES,
    Lights,
    cut_by_phase,
    follows_on,
    list_bouts,
    recorded_time_s,
)
from mvgcnn.timing import Clock


class StateStatistics(TypedDict):
    seconds: float
    share: float | None
    bouts: int
    mean_bout_s: float | None
    median_bout_s: float | None
    longest_bout_s: float | None


class Hour(TypedDict):
    hour: int
    seconds: dict[str, float]
    transitions: int


class Statistics(TypedDict):
    epochs: int
    seconds: float
    scored_seconds: float
    states: dict[str, StateStatistics]
    transitions: int
    state_transitions: int
    transition_matrix: dict[str, dict[str, int]]
    phases: NotRequired[dict[str, "Statistics"]]  # light and dark, if the lights' times are given
    # Only for a single subject.
    latency_s: NotRequired[dict[str, float | None]]
    hours: NotRequired[list[Hour]]


class Summary(Statistics, total=False):
    """It also has the keys of `Hypnogram.details`."""

    simulated: bool
    rows: str  # "epochs" or "bouts": what `epochs` counts
    band_power: dict[str, dict[str, float | None]]
    agreement: Agreement
    blind_check: BlindCheck
    manual: Statistics
    subjects: dict[str, "Summary"]
    changed_by_smoothing: int  # epochs whose state is not the network's
    frame_checks: dict[str, dict[str, str]]  # of each raw movie
    failed: list[str]
    warnings: list[str]
    notices: list[str]
    messages: list[dict[str, str]]  # both of these again, with their codes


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


# A short recording may be mostly REM, so the limit is a share of the time plus some minutes.
_MOST_REM_SHARE, _SPARE_REM_S = 0.25, 8 * 60
_LONGEST_BOUT_S = {"rem": 10 * 60, "nrem": 60 * 60}
_MOST_FROM_WAKE, _FEWEST_FROM_WAKE = 0.3, 3
_MOSTLY, _LONGER_THAN_A_BOUT_S = 0.8, 5 * 60
_REMEDY = "The states are probably wrong; compare them with EEG, or check a label file's codes."


def implausible_sleep(table: pd.DataFrame, labels: np.ndarray) -> list[Message]:
    """Return a warning for each subject whose sleep is implausible, or else for each recording."""

    def check(name: str, rows: np.ndarray, recording: str) -> list[Message]:
        problems = "; ".join(_implausible_features(table.iloc[rows], labels[rows]))
        sentence = f"this is not how a mouse sleeps: {problems}. {_REMEDY}"
        warning = Message("warning", "implausible_sleep", sentence, name, recording)
        return [warning] if problems else []

    warnings = []
    for subject, rows in table.groupby("subject", sort=False).indices.items():
        runs = table.iloc[rows].groupby("recording", sort=False).indices
        about_subject = check(str(subject), rows, "") if len(runs) > 1 else []
        warnings += about_subject
        if not about_subject:
            for name, positions in runs.items():
                warnings += check(str(name), rows[positions], str(name))
    return warnings


def _implausible_features(table: pd.DataFrame, labels: np.ndarray) -> list[str]:
    found, duration_s = [], table.duration_s.to_numpy()
    wake_s, nrem_s, rem_s = (duration_s[labels == state].sum() for state in ("wake", "nrem", "rem"))
    total_s = wake_s + nrem_s + rem_s
    is_mostly_rem = rem_s > max(_MOSTLY * total_s, _LONGER_THAN_A_BOUT_S)
    if is_mostly_rem or rem_s > _MOST_REM_SHARE * total_s + _SPARE_REM_S:
        found.append(f"{rem_s / total_s:.0%} of {total_s / 60:,.0f} minutes is REM")

    all_bouts = list_bouts(table, labels)
    for state, limit_s in _LONGEST_BOUT_S.items():
        if (longest_s := all_bouts.duration_s[all_bouts.state == state].max()) > limit_s:
            found.append(f"one {state.upper()} bout lasts {longest_s / 60:,.0f} minutes")

    later = np.flatnonzero(follows_on(table, labels) & (labels == "rem"))
    from_wake, from_nrem = ((labels[later - 1] == state).sum() for state in ("wake", "nrem"))
    if from_wake >= _FEWEST_FROM_WAKE and from_wake > _MOST_FROM_WAKE * (from_wake + from_nrem):
        found.append(
            f"REM is entered from wake {from_wake} times out of {from_wake + from_nrem}, "
            "where a healthy mouse enters it from NREM"
        )
    return found
