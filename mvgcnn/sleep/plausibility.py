"""Whether a hypnogram is one that a mouse could have.

The limits lie beyond the extremes of 45 manual scorings of seven mice by experts: Rose et al.
(OpenNeuro ds006366) and Yan et al. 2025. docs/trust.md compares the limits with those extremes.
"""

import numpy as np
import pandas as pd

from mvgcnn.core import Message
from mvgcnn.sleep.bouts import follows_on, list_bouts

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
