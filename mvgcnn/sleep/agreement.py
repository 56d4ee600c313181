"""How well two sets of labels for the same epochs agree."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from mvgcnn.core import Message
from mvgcnn.io import BLIND_STATE, UNSCORED, ManualScoring
from mvgcnn.sleep.timeline import split_at_gaps

_CALIBRATION_BINS = 10
_BOOTSTRAP_DRAWS = 2000


class StateAgreement(TypedDict):
    precision: float | None
    recall: float | None
    f1: float | None
    epochs: int


class Agreement(TypedDict):
    epochs: int
    accuracy: float | None
    kappa: float | None
    states: dict[str, StateAgreement]
    confusion: list[list[int]]  # rows are the manual labels
    interval_95: NotRequired[dict[str, list[float]]]  # of accuracy and kappa, where it is measured


class BlindCheck(Agreement):
    trained_on: int  # blind labels that do not count, since the model has learned from them
    verdict: str


class Change(TypedDict):
    """Kappa before and after fine-tuning, on the same epochs."""

    epochs: int
    before: float | None
    after: float | None
    interval_95: list[float] | None  # of after minus before


def confusion_matrix(reference: np.ndarray, other: np.ndarray, states: Sequence[Any]) -> np.ndarray:
    """Rows are the reference. Epochs that either labels with none of `states` are left out."""
    rows, columns = (pd.Index(states).get_indexer(labels) for labels in (reference, other))
    both, size = (rows >= 0) & (columns >= 0), len(states)
    return np.bincount(rows[both] * size + columns[both], minlength=size**2).reshape(size, size)


def accuracy_and_kappa(confusion: np.ndarray) -> tuple[Any, Any]:
    """Compute both from matrices (..., state, state). Kappa is NaN where only one state occurs."""
    with np.errstate(invalid="ignore", divide="ignore"):
        total = confusion.sum(axis=(-1, -2))
        shares = confusion / np.expand_dims(total, (-1, -2))
        accuracy = np.trace(confusion, axis1=-2, axis2=-1) / total  # exactly 1 if all agree
        chance = (shares.sum(axis=-1) * shares.sum(axis=-2)).sum(axis=-1)
        return accuracy, (accuracy - chance) / (1 - chance)


def measure_agreement(reference: np.ndarray, other: np.ndarray, states: Sequence[str]) -> Agreement:
    confusion = confusion_matrix(reference, other, states)
    accuracy, kappa = accuracy_and_kappa(confusion)
    hits, true, called = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    return {
        "epochs": int(confusion.sum()),
        "accuracy": _defined(accuracy),
        "kappa": _defined(kappa),
        "states": {
            state: {
                "precision": _ratio(hits[at], called[at]),
                "recall": _ratio(hits[at], true[at]),
                "f1": _ratio(2 * hits[at], true[at] + called[at]),
                "epochs": int(true[at]),
            }
            for at, state in enumerate(states)
        },
        "confusion": confusion.tolist(),
    }


def agreement_by_subject(table: pd.DataFrame, states: Sequence[str]) -> dict[str, dict[str, Any]]:
    found = {}
    for subject, rows in table.groupby("subject", sort=False):
        full = measure_agreement(rows.manual.to_numpy(), rows.state.to_numpy(), states)
        found[str(subject)] = {
            "epochs": full["epochs"],
            "accuracy": full["accuracy"],
            "kappa": full["kappa"],
        }
    return found


def bootstrap_over_subjects(
    table: pd.DataFrame, states: Sequence[str], seed: int
) -> dict[str, list[float]]:
    """95 % intervals of accuracy and kappa. Whole subjects are drawn, as their epochs are alike."""
    confusions = np.array(
        [
            confusion_matrix(rows.manual.to_numpy(), rows.state.to_numpy(), states)
            for _, rows in table.groupby("subject", sort=False)
        ]
    )
    count = len(confusions)
    draws = np.random.default_rng(seed).multinomial(count, [1 / count] * count, _BOOTSTRAP_DRAWS)
    metrics = accuracy_and_kappa(np.tensordot(draws, confusions, axes=1))
    return {
        name: pd.Series(values).quantile([0.025, 0.975]).tolist()
        for name, values in zip(("accuracy", "kappa"), metrics, strict=True)
    }


def calibration(confidence: np.ndarray, is_right: np.ndarray) -> dict[str, Any]:
    """The expected calibration error over ten equal bins of confidence, and the bins."""
    bins = np.minimum((confidence * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    groups = pd.DataFrame({"confidence": confidence, "accuracy": is_right}).groupby(bins)
    table = groups.mean().assign(epochs=groups.size())
    error = np.average((table.confidence - table.accuracy).abs(), weights=table.epochs)
    return {"error": float(error), "bins": table.to_dict("records")}


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _defined(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


MIN_EPOCHS_TO_JUDGE = 20  # labelled epochs
POOR_KAPPA = 0.4

_DRAWS = 2000
_STRETCHES, _SHORTEST_STRETCH = 30, 5
_GRADES = ((0.8, "very well"), (0.6, "well"), (POOR_KAPPA, "moderately"), (-math.inf, "poorly"))
_FEWEST_OF_A_STATE = 5


def agreement_with_intervals(table: pd.DataFrame, states: Sequence[str]) -> Agreement:
    """Compare the columns `manual` and `state` of a table of epochs, with 95 % intervals."""
    result = measure_agreement(table.manual.to_numpy(), table.state.to_numpy(), states)
    if result["kappa"] is not None:
        accuracies, kappas = _draw_metrics(table, table.state, states, prior_seed=1)
        result["interval_95"] = {
            "accuracy": _interval(accuracies, result["accuracy"]),
            "kappa": _interval(kappas, result["kappa"]),
        }
    return result


def change_of_kappa(table: pd.DataFrame, before: pd.Series, states: Sequence[str]) -> Change:
    """Compare the column `state` with the states `before`, on the same labelled epochs."""
    manual = table.manual.to_numpy()
    old, new = (measure_agreement(manual, one.to_numpy(), states) for one in (before, table.state))
    change = Change(epochs=new["epochs"], before=old["kappa"], after=new["kappa"], interval_95=None)
    if old["kappa"] is not None and new["kappa"] is not None:
        old_kappas = _draw_metrics(table, before, states, prior_seed=2)[1]
        new_kappas = _draw_metrics(table, table.state, states, prior_seed=1)[1]
        change["interval_95"] = _interval(new_kappas - old_kappas, new["kappa"] - old["kappa"])
    return change


def can_judge(result: Mapping[str, Any]) -> bool:
    """Tell whether an agreement rests on enough labels, of at least two states."""
    labelled_states = sum(state["epochs"] > 0 for state in result["states"].values())
    return result["epochs"] >= MIN_EPOCHS_TO_JUDGE and labelled_states > 1


def is_poor(agreement: Mapping[str, Any]) -> bool:
    """Tell whether an agreement can be judged, and its kappa is below `POOR_KAPPA`."""
    return can_judge(agreement) and (agreement["kappa"] or 0) < POOR_KAPPA


def describe_verdict(result: Mapping[str, Any], epochs: str) -> str:
    """Put an agreement with intervals into words. `epochs` names them, as in "test epochs"."""
    from mvgcnn.report import state_title  # matplotlib, which scoring alone does not need

    count = result["epochs"]
    if count < MIN_EPOCHS_TO_JUDGE:
        return f"There are too few labels to tell how good the model is: only {count} {epochs}."
    by_state = result["states"]
    commonest = max(by_state, key=lambda state: by_state[state]["epochs"])
    if not can_judge(result):
        return (
            f"All {count:,} {epochs} are {state_title(commonest)}, which cannot tell how good the "
            f"model is. It finds {result['accuracy']:.0%} of them."
        )
    low, high = result["interval_95"]["kappa"]
    lowest, highest = result["interval_95"]["accuracy"]
    grade = next(word for limit, word in _GRADES if result["kappa"] >= limit)
    doubt = ", and may be no better than guessing" if low <= 0 else ""
    sentences = [
        f"The model agrees {grade} with the labels{doubt}: kappa {result['kappa']:.2f} "
        f"(95% interval {low:.2f} to {high:.2f}) on {count:,} {epochs}.",
        f"Its accuracy is {result['accuracy']:.0%} ({lowest:.0%} to {highest:.0%}). Always "
        f"guessing {state_title(commonest)} would get {by_state[commonest]['epochs'] / count:.0%}, "
        "and a kappa of 0.",
    ]
    for state, found in by_state.items():
        if found["epochs"] >= _FEWEST_OF_A_STATE and found["recall"] < 0.5:
            sentences.append(
                f"{state_title(state)} is mostly missed: {found['recall']:.0%} of its "
                f"{found['epochs']:,} epochs are found."
            )
    return " ".join(sentences)


def _draw_metrics(
    table: pd.DataFrame, predicted: pd.Series, states: Sequence[str], prior_seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw accuracies and kappas. The stretches' weights are the same in every call."""
    manual, state = table.manual.to_numpy(), predicted.to_numpy()
    max_length = max(_SHORTEST_STRETCH, math.ceil(len(table) / _STRETCHES))
    stretches = [
        rows[start : start + max_length]
        for rows in split_at_gaps(table, manual)
        for start in range(0, len(rows), max_length)
    ]
    confusions = np.array([confusion_matrix(manual[r], state[r], states) for r in stretches])
    weights = np.random.default_rng(0).exponential(size=(_DRAWS, len(confusions)))
    prior = _prior_epochs(confusions.sum(axis=0))
    prior_draws = np.random.default_rng(prior_seed).gamma(prior, size=(_DRAWS, *prior.shape))
    return accuracy_and_kappa(np.tensordot(weights, confusions, axes=1) + prior_draws)


def _prior_epochs(confusion: np.ndarray) -> np.ndarray:
    """Spread one right and one wrong epoch over the states that occur."""
    occurs = confusion.sum(axis=0) + confusion.sum(axis=1) > 0
    right = np.diag(occurs)
    wrong = np.outer(occurs, occurs) & ~right
    return right / right.sum() + wrong / wrong.sum()


def _interval(draws: np.ndarray, estimate: Any) -> list[float]:
    low, high = np.quantile(draws, [0.025, 0.975])
    # The prior would otherwise shut out a perfect agreement.
    return [float(min(low, estimate)), float(max(high, estimate))]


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
    if not (check and is_poor(check)):
        return []
    sentence = (
        f"In a blind check the model reached a kappa of only {check['kappa']:.2f}. "
        "Fine-tune it on those labels, as `mvgcnn review` offers."
    )
    return [Message("warning", "poor_blind_check", sentence)]
