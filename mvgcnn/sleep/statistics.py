"""The sleep statistics of a sequence of labels, and whether a mouse could sleep like that.

A value that is not defined, such as the mean bout of a state that never occurs, is None.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from mvgcnn.core import Message
from mvgcnn.io import NOT_STATES, UNSCORED, in_standard_order
from mvgcnn.sleep.agreement import Agreement, BlindCheck, confusion_matrix
from mvgcnn.sleep.timeline import Lights, cut_by_phase, follows_on, list_bouts, recorded_time_s
from mvgcnn.timing import Clock

_HOUR_S = 3600

# These limits lie beyond the extremes of 45 manual scorings of seven mice by experts: Rose et al.
# (OpenNeuro ds006366) and Yan et al. 2025. docs/explanation/trust.md lists those extremes.
# A short recording may be mostly REM, so the limit of REM is a share of the time plus some minutes.
_MAX_REM_SHARE = 0.25
_EXTRA_REM_S = 8 * 60
# But a recording may be nearly all REM only if that REM could be one bout.
_NEARLY_ALL = 0.8
_MAX_USUAL_REM_BOUT_S = 5 * 60
_MAX_BOUT_S = {"rem": 10 * 60, "nrem": 60 * 60}
_MAX_SHARE_FROM_WAKE = 0.3  # of the entries into REM
_MIN_COUNT_FROM_WAKE = 3
_REMEDY = "The states are probably wrong; compare them with EEG, or check a label file's codes."


class Statistics(TypedDict):
    """The sleep statistics, as in summary.json."""

    epochs: int
    seconds: float
    scored_seconds: float
    # Each state's seconds, share, bouts, mean_bout_s, median_bout_s and longest_bout_s.
    states: dict[str, dict[str, Any]]
    transitions: int
    state_transitions: int
    transition_matrix: dict[str, dict[str, int]]
    phases: NotRequired[dict[str, "Statistics"]]  # light and dark, if the lights' times are given
    # Only for a single subject.
    latency_s: NotRequired[dict[str, float | None]]
    hours: NotRequired[list[dict[str, Any]]]  # each has hour, seconds by state, and transitions


class Summary(Statistics, total=False):
    """The content of summary.json. It also has the keys of `Hypnogram.details`."""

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


def sleep_statistics(
    table: pd.DataFrame,
    labels: np.ndarray,
    states: Sequence[str],
    starts: Mapping[str, Clock] | None = None,
    lights: Lights | None = None,
) -> Statistics:
    """Compute the sleep statistics of `labels` (epoch,).

    Nothing is counted across a gap between recordings, or across an unscored epoch.
    `transitions` counts artifact as a label, and `state_transitions` leaves out its changes.
    A share is of the time that has a state, so artifact and unscored have none.
    A bout that lasts through a change of the lights counts in both phases, with its part in each.
    """
    names = in_standard_order([*states, *set(labels)])
    statistics = _totals(table, labels, names)
    if table.subject.nunique() == 1:
        time_s = recorded_time_s(table)
        statistics["latency_s"] = _latencies(time_s, labels)
        statistics["hours"] = _hours(table, time_s, labels, names)
    if lights and starts:
        statistics["phases"] = {
            phase: _totals(rows, rows.label.to_numpy(str), names)
            for phase, rows in cut_by_phase(table.assign(label=labels), starts, lights).items()
        }
    return statistics


def implausible_sleep(table: pd.DataFrame, labels: np.ndarray) -> list[Message]:
    """Return a warning for each subject whose sleep is implausible, or else for each recording."""

    def check(name: str, rows: np.ndarray, recording: str) -> list[Message]:
        problems = "; ".join(_implausible_features(table.iloc[rows], labels[rows]))
        sentence = f"this is not how a mouse sleeps: {problems}. {_REMEDY}"
        warning = Message("warning", "implausible_sleep", sentence, name, recording)
        return [warning] if problems else []

    warnings = []
    for subject, rows in table.groupby("subject", sort=False).indices.items():
        recordings = table.iloc[rows].groupby("recording", sort=False).indices
        about_subject = check(str(subject), rows, "") if len(recordings) > 1 else []
        warnings += about_subject
        if not about_subject:
            for name, positions in recordings.items():
                warnings += check(str(name), rows[positions], str(name))
    return warnings


def _transition_rows(table: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    """Return the rows whose label differs from that of the epoch which they directly follow."""
    rows = np.flatnonzero(follows_on(table, labels))
    return rows[labels[rows] != labels[rows - 1]]


def _totals(table: pd.DataFrame, labels: np.ndarray, names: Sequence[str]) -> Statistics:
    bouts = list_bouts(table, labels)
    scored_s = float(bouts.duration_s[~bouts.state.isin(NOT_STATES)].sum())
    counted = [name for name in names if name != UNSCORED]
    rows = _transition_rows(table, labels)
    matrix = confusion_matrix(labels[rows - 1], labels[rows], counted)
    is_state = [name not in NOT_STATES for name in counted]
    return {
        "epochs": len(table),
        "seconds": float(table.duration_s.sum()),
        "scored_seconds": scored_s,
        "states": {name: _state_statistics(bouts, name, scored_s) for name in names},
        "transitions": int(matrix.sum()),
        "state_transitions": int(matrix[np.ix_(is_state, is_state)].sum()),
        "transition_matrix": pd.DataFrame(matrix, counted, counted).to_dict("index"),
    }


def _state_statistics(bouts: pd.DataFrame, name: str, scored_s: float) -> dict[str, Any]:
    bout_s = bouts.duration_s[bouts.state == name]
    return {
        "seconds": float(bout_s.sum()),
        "share": float(bout_s.sum() / scored_s) if scored_s and name not in NOT_STATES else None,
        "bouts": len(bout_s),
        "mean_bout_s": float(bout_s.mean()) if len(bout_s) else None,
        "median_bout_s": float(bout_s.median()) if len(bout_s) else None,
        "longest_bout_s": float(bout_s.max()) if len(bout_s) else None,
    }


def _latencies(time_s: np.ndarray, labels: np.ndarray) -> dict[str, float | None]:
    def first_s(*states: str) -> float | None:
        onsets_s = time_s[np.isin(labels, states)]
        return float(onsets_s[0]) if len(onsets_s) else None

    sleep = first_s("nrem", "rem", "sleep")
    rem = first_s("rem")
    after_sleep = None if rem is None or sleep is None else rem - sleep
    return {"sleep": sleep, "nrem": first_s("nrem"), "rem": rem, "rem_after_sleep": after_sleep}


def _hours(
    table: pd.DataFrame, time_s: np.ndarray, labels: np.ndarray, names: Sequence[str]
) -> list[dict[str, Any]]:
    """Sum up each hour. A bout that spans the turn of an hour is shared between the two."""
    end_s = time_s + table.duration_s.to_numpy()
    transition_hours = time_s[_transition_rows(table, labels)] // _HOUR_S
    is_state = {name: labels == name for name in names}
    hours = []
    for hour in range(int(time_s.min() // _HOUR_S), int(np.ceil(round(end_s.max() / _HOUR_S, 9)))):
        limits_s = hour * _HOUR_S, (hour + 1) * _HOUR_S
        inside_s = end_s.clip(*limits_s) - time_s.clip(*limits_s)
        seconds = {name: float(inside_s[rows].sum()) for name, rows in is_state.items()}
        transitions = int((transition_hours == hour).sum())
        hours.append({"hour": hour + 1, "seconds": seconds, "transitions": transitions})
    return hours


def _implausible_features(table: pd.DataFrame, labels: np.ndarray) -> list[str]:
    problems = []
    duration_s = table.duration_s.to_numpy()
    wake_s, nrem_s, rem_s = (duration_s[labels == state].sum() for state in ("wake", "nrem", "rem"))
    total_s = wake_s + nrem_s + rem_s
    is_nearly_all_rem = rem_s > max(_NEARLY_ALL * total_s, _MAX_USUAL_REM_BOUT_S)
    if is_nearly_all_rem or rem_s > _MAX_REM_SHARE * total_s + _EXTRA_REM_S:
        problems.append(f"{rem_s / total_s:.0%} of {total_s / 60:,.0f} minutes is REM")

    bouts = list_bouts(table, labels)
    for state, limit_s in _MAX_BOUT_S.items():
        longest_s = bouts.duration_s[bouts.state == state].max()
        if longest_s > limit_s:
            problems.append(f"one {state.upper()} bout lasts {longest_s / 60:,.0f} minutes")

    before_rem = labels[np.flatnonzero(follows_on(table, labels) & (labels == "rem")) - 1]
    from_wake = (before_rem == "wake").sum()
    entries = from_wake + (before_rem == "nrem").sum()
    if from_wake >= _MIN_COUNT_FROM_WAKE and from_wake > _MAX_SHARE_FROM_WAKE * entries:
        problems.append(
            f"REM is entered from wake {from_wake} times out of {entries}, "
            "where a healthy mouse enters it from NREM"
        )
    return problems
