"""Hypnograms from files of labels."""

from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.errors import InputError, listing
from mvgcnn.io.labels.files import read_manual_scorings
from mvgcnn.io.labels.manual_scoring import USUAL_EPOCH_S, ManualScoring, check_epoch_length
from mvgcnn.io.labels.states import NOT_STATES, SLEEP_STATES, in_usual_order
from mvgcnn.limits import EPOCHS, SCORING_SECONDS, check_limit
from mvgcnn.names import readable
from mvgcnn.notices import collect_notices, notice, warn
from mvgcnn.sleep.hypnogram import Hypnogram

_BOUT_GRID_S = 1.0


def read_hypnogram(
    path: str | Path,
    against: str | Path | None = None,
    *,
    codes: str | None = None,
    against_codes: str | None = None,
    epoch_s: float | None = None,
) -> Hypnogram:
    """Read a manual scoring or a hypnogram.csv, for its statistics or to compare it with another.

    Args:
        path: The file of labels.
        against: A second file of labels, which becomes the column `manual`.
        codes: What bare numbers mean, as in "1=wake,2=nrem,3=rem", or a convention's name.
        against_codes: The same for `against`, if it differs.
        epoch_s: The epoch length of a list of labels without times. By default 10 s.

    Returns:
        A `Hypnogram` without probabilities.

    Example:
        >>> mvgcnn.read_hypnogram("mouse1_scoring.csv")
        <Hypnogram of 24 epochs: 12 wake, 12 nrem>
    """
    check_epoch_length(epoch_s)
    with collect_notices() as notices:
        scorings = read_manual_scorings(Path(path), codes)
        others = read_manual_scorings(Path(against), against_codes or codes) if against else {}
        if len(others) == len(scorings) == 1:
            others = dict(zip(scorings, others.values(), strict=True))
        if others and set(others) != set(scorings):
            raise InputError(
                f"{against}: scores {listing(others, 4)}, and {path} {listing(scorings, 4)}. "
                "Compare labels of the same recordings."
            )
        tables = [
            _epoch_table(scoring, others.get(name), epoch_s).assign(
                recording=readable(name), subject=scoring.subject or readable(Path(path).stem)
            )
            for name, scoring in scorings.items()
        ]
        table = _with_common_states(pd.concat(tables, ignore_index=True))
    present = {*table.state, *table.get("manual", ())} - set(NOT_STATES)
    states = SLEEP_STATES if present <= set(SLEEP_STATES) else in_usual_order(present)
    columns = ["recording", *table.columns.drop("recording")]
    simulated = any(scoring.simulated for scoring in scorings.values())
    details = {"scoring": str(path)} | ({"other_scoring": str(against)} if against else {})
    hypnogram = Hypnogram(table[columns], states, simulated, tuple(notices), details=details)
    for message in hypnogram.night_warnings():
        warn(message)
    return hypnogram


def _epoch_table(
    scoring: ManualScoring, other: ManualScoring | None, epoch_s: float | None
) -> pd.DataFrame:
    label_s = epoch_s or scoring.epoch_s or (other.epoch_s if other else None)
    if label_s is None and any(given and given.onset_s is None for given in (scoring, other)):
        notice(f"{scoring.source}: epochs are taken to last 10 s; --scoring-epoch changes that.")
    label_s = label_s or USUAL_EPOCH_S
    scoring = scoring.timed(label_s)
    onset_s, duration_s, labels = scoring.onset_s, scoring.duration_s, scoring.labels
    assert onset_s is not None and duration_s is not None
    remedy = "Check its epoch length."
    check_limit(f"{scoring.source}, seconds", onset_s[-1], SCORING_SECONDS, remedy)
    columns = {}
    if other:
        end_s = float(onset_s[-1] + duration_s[-1])
        step_s = scoring.epoch_s
        if step_s is None:
            # Agreement is counted in epochs, so bouts are cut up.
            step_s = other.timed(label_s).epoch_s or _BOUT_GRID_S
            check_limit(f"{scoring.source}, epochs", end_s / step_s, EPOCHS, "Check its times.")
            onset_s = np.arange(0, end_s - 1e-9, step_s)
            duration_s = np.minimum(step_s, end_s - onset_s)
            labels = scoring.labels_at(onset_s, duration_s)
        other.check_length(end_s, label_s, strict=False)
        columns["manual"] = other.timed(label_s).labels_at(onset_s, duration_s)
    times = {"epoch": np.arange(len(labels)), "onset_s": onset_s, "duration_s": duration_s}
    return pd.DataFrame(times | {"state": labels} | columns)


def _with_common_states(table: pd.DataFrame) -> pd.DataFrame:
    """If only one of the two label columns tells NREM from REM, count both states as sleep."""
    columns = ["state", "manual"]
    if "manual" not in table or len({"sleep" in set(table[name]) for name in columns}) == 1:
        return table
    if table[columns].isin(["nrem", "rem"]).any(axis=None):
        notice("Only one of the two files tells NREM from REM, so both are compared as sleep.")
    return table.replace({name: {"nrem": "sleep", "rem": "sleep"} for name in columns})
