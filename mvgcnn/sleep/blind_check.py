"""The blind check: a model against the labels that a person gave to random epochs, unaided."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvgcnn.core import Message
from mvgcnn.io import BLIND_STATE, UNSCORED, ManualScoring
from mvgcnn.sleep.summaries import BlindCheck
from mvgcnn.sleep.verdict import POOR_KAPPA, agreement_with_intervals, can_judge, describe_verdict

TRAINED_ON = "trained_on"  # the column that marks the epochs which the model has learned from


def with_blind_states(table: pd.DataFrame, person: pd.DataFrame) -> pd.DataFrame:
    """Give a table of epochs the column `blind_state`, from a person's rows of corrected.csv."""
    states = np.full(len(table), UNSCORED, object)
    for name, rows in person[person[BLIND_STATE] != ""].groupby("recording"):
        rows = rows.sort_values("onset_s")
        times = rows.onset_s.to_numpy(), rows.duration_s.to_numpy()
        scoring = ManualScoring(str(name), rows[BLIND_STATE].to_numpy(), *times, is_picked=True)
        is_own = (table.recording == name).to_numpy()
        epochs = table[is_own]
        states[is_own] = scoring.labels_at(epochs.onset_s.to_numpy(), epochs.duration_s.to_numpy())
    return table.assign(**{BLIND_STATE: states})


def is_trained_on(table: pd.DataFrame) -> pd.Series:
    """Mark the epochs that the model has learned from."""
    flags = table.get(TRAINED_ON, pd.Series(False, table.index))
    return flags.astype(str).str.lower() == "true"  # text, if it was read back from its file


def judge_blind_labels(table: pd.DataFrame, states: Sequence[str]) -> BlindCheck | None:
    """Judge the column `state` by `blind_state`. Returns None if there are no such labels."""
    if BLIND_STATE not in table:
        return None
    labelled = table[table[BLIND_STATE].isin(states) & table.state.isin(states)]
    if labelled.empty:
        return None
    is_learned = is_trained_on(labelled)
    fresh = labelled[~is_learned]
    result = agreement_with_intervals(fresh.assign(manual=fresh[BLIND_STATE]), states)
    sentences = [describe_verdict(result, "epochs that were labelled blind")] if len(fresh) else []
    if is_learned.any():
        sentences.append(
            f"{is_learned.sum():,} blind labels do not count, since the model was tuned on them."
        )
    if fresh.empty:
        sentences.append("Its training report cross-validates them. A new check tests it afresh.")
    return {**result, "trained_on": int(is_learned.sum()), "verdict": " ".join(sentences)}


def poor_blind_check(check: BlindCheck | None) -> list[Message]:
    """Return a warning if a blind check had enough labels, and the model did poorly on them."""
    if not (check and can_judge(check) and (check["kappa"] or 0) < POOR_KAPPA):
        return []
    sentence = (
        f"In a blind check the model reached a kappa of only {check['kappa']:.2f}. "
        "Fine-tune it on those labels, as `mvgcnn review` offers."
    )
    return [Message("warning", "poor_blind_check", sentence)]
