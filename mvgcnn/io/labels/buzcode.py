"""buzcode's SleepState.states.mat."""

import re

import numpy as np

from mvgcnn.core import InputError
from mvgcnn.io.arrays.variables import Variables
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import UNSCORED, as_states

_INTERVALS = re.compile(r"SleepState\.ints\.(\w+?)state")
_USUAL_NAMES = {1: "wake", 3: "nrem", 5: "rem"}


def buzcode_scoring(variables: Variables, mapping: dict[str, str]) -> ManualScoring | None:
    """Bouts, from the state of each second if the file has that, and else from its intervals."""
    source, arrays = str(variables.path), variables.arrays
    if {"SleepState.idx.states", "SleepState.idx.timestamps"} <= set(arrays):
        names, onset, end = _from_samples(variables, mapping)
    elif found := [match for name in arrays if (match := _INTERVALS.fullmatch(name))]:
        names, onset, end = _from_intervals(variables, {match[0]: match[1] for match in found})
    else:
        return None
    return checked_scoring(source, as_states(source, names, mapping), onset, end - onset)


def _from_samples(
    variables: Variables, mapping: dict[str, str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    codes, times = (
        variables.read(variables.arrays[f"SleepState.idx.{name}"]).ravel().astype(float)
        for name in ("states", "timestamps")
    )
    if len(codes) != len(times) or len(times) < 2:
        raise InputError(f"{variables.path}: its states and times do not match. Save it again.")
    stated = variables.texts.get("SleepState.idx.statenames", np.array([])).ravel().tolist()
    names = {0: UNSCORED} | (
        {at: name for at, name in enumerate(stated, 1) if name} or _USUAL_NAMES
    )
    step = float(np.median(np.diff(times)))
    # Seconds that count from 1 are each named by their end.
    starts, codes = times - (step if times[0] >= step else 0), np.nan_to_num(codes)
    changes = np.flatnonzero((np.diff(codes) != 0) | (np.diff(times) > 1.5 * step))
    firsts, lasts = np.append(0, changes + 1), np.append(changes, len(codes) - 1)
    texts = [mapping.get(f"{code:g}") or names.get(code, f"{code:g}") for code in codes[firsts]]
    return texts, starts[firsts], starts[lasts] + step


def _from_intervals(
    variables: Variables, states: dict[str, str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    parts = [variables.read(variables.arrays[name]).astype(float) for name in states]
    if any(part.shape[-1:] != (2,) for part in parts):
        raise InputError(f"{variables.path}: its intervals are not pairs of times. Save it again.")
    names = [
        n for n, part in zip(states.values(), parts, strict=True) for _ in range(part.size // 2)
    ]
    onset, end = np.concatenate([part.reshape(-1, 2) for part in parts]).T
    gaps = np.sort(onset)[1:] - np.sort(end)[:-1]
    # An interval usually names its first and its last second.
    if gaps.min(initial=1) >= 1:
        return (names, onset - 1, end) if onset.min() >= 1 else (names, onset, end + 1)
    return names, onset, end
