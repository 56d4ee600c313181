"""How well two sets of labels for the same epochs agree, how sure that is, and what it means.

The intervals of one table are a Bayesian bootstrap. Neighbouring epochs are alike, so stretches of
them are reweighted together. One right and one wrong epoch are added as a prior, so that a few
epochs without an error do not look like certainty.

A value that is not defined, such as the recall of a state that never occurs, is None.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from mvgcnn.core import Message
from mvgcnn.io import BLIND_STATE, UNSCORED, ManualScoring
from mvgcnn.sleep.timeline import split_at_gaps

MIN_EPOCHS_TO_JUDGE = 20  # labelled epochs
POOR_KAPPA = 0.4
TRAINED_ON = "trained_on"  # the column that marks the epochs which the model was trained on

_CALIBRATION_BINS = 10
_BOOTSTRAP_DRAWS = 2000
_STRETCH_COUNT = 30
_MIN_STRETCH_EPOCHS = 5
_MIN_EPOCHS_FOR_RECALL = 5
_GRADES = ((0.8, "very well"), (0.6, "well"), (POOR_KAPPA, "moderately"), (-math.inf, "poorly"))


class Agreement(TypedDict):
    """The agreement of predicted states with manual labels, as in summary.json."""

    epochs: int
    accuracy: float | None
    kappa: float | None
    states: dict[str, dict[str, Any]]  # each state's precision, recall, f1 and epochs
    confusion: list[list[int]]  # rows are the manual labels
    interval_95: NotRequired[dict[str, list[float]]]  # of accuracy and kappa, where it is measured


class BlindCheck(Agreement):
    """The agreement with labels that a person gave to random epochs, without seeing the model's."""

    trained_on: int  # blind labels that do not count, since the model was trained on them
    verdict: str


class Change(TypedDict):
    """Kappa before and after fine-tuning, on the same epochs."""

    epochs: int
    before: float | None
    after: float | None
    interval_95: list[float] | None  # of after minus before


def confusion_matrix(reference: np.ndarray, other: np.ndarray, states: Sequence[Any]) -> np.ndarray:
    """Count the pairs of two arrays of labels (epoch,), as a matrix (reference, other).

    An epoch is left out if either of its labels is not in `states`.
    """
    size = len(states)
    rows = pd.Index(states).get_indexer(reference)
    columns = pd.Index(states).get_indexer(other)
    cells = (rows * size + columns)[(rows >= 0) & (columns >= 0)]
    return np.bincount(cells, minlength=size**2).reshape(size, size)


def accuracy_and_kappa(confusion: np.ndarray) -> tuple[Any, Any]:
    """Compute both from matrices (..., state, state). Kappa is NaN where only one state occurs."""
    with np.errstate(invalid="ignore", divide="ignore"):
        total = confusion.sum(axis=(-1, -2))
        shares = confusion / np.expand_dims(total, (-1, -2))
        accuracy = np.trace(confusion, axis1=-2, axis2=-1) / total  # exactly 1 if all agree
        chance = (shares.sum(axis=-1) * shares.sum(axis=-2)).sum(axis=-1)
        return accuracy, (accuracy - chance) / (1 - chance)


def measure_agreement(reference: np.ndarray, other: np.ndarray, states: Sequence[str]) -> Agreement:
    """Compare two arrays of labels (epoch,). `reference` is taken as true."""
    confusion = confusion_matrix(reference, other, states)
    accuracy, kappa = accuracy_and_kappa(confusion)
    counts = zip(confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0), strict=True)
    return {
        "epochs": int(confusion.sum()),
        "accuracy": float(accuracy) if np.isfinite(accuracy) else None,
        "kappa": float(kappa) if np.isfinite(kappa) else None,
        "states": {
            state: {
                "precision": float(hits / predicted) if predicted else None,
                "recall": float(hits / true) if true else None,
                "f1": float(2 * hits / (true + predicted)) if true + predicted else None,
                "epochs": int(true),
            }
            for state, (hits, true, predicted) in zip(states, counts, strict=True)
        },
        "confusion": confusion.tolist(),
    }


def agreement_by_subject(table: pd.DataFrame, states: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return each subject's epochs, accuracy and kappa, from the columns `manual` and `state`."""
    by_subject = {}
    for subject, rows in table.groupby("subject", sort=False):
        agreement = dict(measure_agreement(rows.manual.to_numpy(), rows.state.to_numpy(), states))
        by_subject[str(subject)] = {key: agreement[key] for key in ("epochs", "accuracy", "kappa")}
    return by_subject


def calibration(confidence: np.ndarray, is_right: np.ndarray) -> dict[str, Any]:
    """Return the expected calibration error over ten equal bins of confidence, and the bins.

    Both arguments have the axis (epoch,).
    """
    bins = np.minimum((confidence * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    groups = pd.DataFrame({"confidence": confidence, "accuracy": is_right}).groupby(bins)
    table = groups.mean().assign(epochs=groups.size())
    error = np.average((table.confidence - table.accuracy).abs(), weights=table.epochs)
    return {"error": float(error), "bins": table.to_dict("records")}


def bootstrap_over_subjects(
    table: pd.DataFrame, states: Sequence[str], seed: int
) -> dict[str, list[float]]:
    """Return the 95 % intervals of accuracy and kappa.

    Whole subjects are drawn, since the epochs of one subject are alike.
    """
    confusions = [
        confusion_matrix(rows.manual.to_numpy(), rows.state.to_numpy(), states)
        for _, rows in table.groupby("subject", sort=False)
    ]
    count = len(confusions)
    draws = np.random.default_rng(seed).multinomial(count, [1 / count] * count, _BOOTSTRAP_DRAWS)
    accuracies, kappas = accuracy_and_kappa(np.tensordot(draws, confusions, axes=1))
    metrics = pd.DataFrame({"accuracy": accuracies, "kappa": kappas})
    return {name: metrics[name].quantile([0.025, 0.975]).tolist() for name in metrics}


def agreement_with_intervals(table: pd.DataFrame, states: Sequence[str]) -> Agreement:
    """Compare the columns `manual` and `state` of a table of epochs, with 95 % intervals."""
    agreement = measure_agreement(table.manual.to_numpy(), table.state.to_numpy(), states)
    if agreement["kappa"] is not None:
        accuracies, kappas = _bootstrap(table, table.state.to_numpy(), states, prior_seed=1)
        agreement["interval_95"] = {
            "accuracy": _interval(accuracies, agreement["accuracy"]),
            "kappa": _interval(kappas, agreement["kappa"]),
        }
    return agreement


def change_of_kappa(table: pd.DataFrame, before: pd.Series, states: Sequence[str]) -> Change:
    """Compare the column `state` with the states `before`, on the same labelled epochs."""
    old = measure_agreement(table.manual.to_numpy(), before.to_numpy(), states)
    new = measure_agreement(table.manual.to_numpy(), table.state.to_numpy(), states)
    change = Change(epochs=new["epochs"], before=old["kappa"], after=new["kappa"], interval_95=None)
    if old["kappa"] is not None and new["kappa"] is not None:
        _, old_kappas = _bootstrap(table, before.to_numpy(), states, prior_seed=2)
        _, new_kappas = _bootstrap(table, table.state.to_numpy(), states, prior_seed=1)
        change["interval_95"] = _interval(new_kappas - old_kappas, new["kappa"] - old["kappa"])
    return change


def can_judge(agreement: Mapping[str, Any]) -> bool:
    """Tell whether an agreement rests on enough labels, of at least two states."""
    labelled_states = sum(state["epochs"] > 0 for state in agreement["states"].values())
    return agreement["epochs"] >= MIN_EPOCHS_TO_JUDGE and labelled_states > 1


def is_poor(agreement: Mapping[str, Any]) -> bool:
    """Tell whether an agreement can be judged, and its kappa is below `POOR_KAPPA`."""
    return can_judge(agreement) and (agreement["kappa"] or 0) < POOR_KAPPA


def describe_verdict(agreement: Mapping[str, Any], epochs: str) -> str:
    """Put an agreement with intervals into words. `epochs` names them, as in "test epochs"."""
    from mvgcnn.report import state_title  # matplotlib, which scoring alone does not need

    count = agreement["epochs"]
    if count < MIN_EPOCHS_TO_JUDGE:
        return f"There are too few labels to tell how good the model is: only {count} {epochs}."
    by_state = agreement["states"]
    commonest = max(by_state, key=lambda state: by_state[state]["epochs"])
    if not can_judge(agreement):
        return (
            f"All {count:,} {epochs} are {state_title(commonest)}, which cannot tell how good the "
            f"model is. It finds {agreement['accuracy']:.0%} of them."
        )
    low_kappa, high_kappa = agreement["interval_95"]["kappa"]
    low_accuracy, high_accuracy = agreement["interval_95"]["accuracy"]
    grade = next(word for limit, word in _GRADES if agreement["kappa"] >= limit)
    doubt = ", and may be no better than guessing" if low_kappa <= 0 else ""
    verdict = (
        f"The model agrees {grade} with the labels{doubt}: kappa {agreement['kappa']:.2f} "
        f"(95% interval {low_kappa:.2f} to {high_kappa:.2f}) on {count:,} {epochs}. "
        f"Its accuracy is {agreement['accuracy']:.0%} ({low_accuracy:.0%} to {high_accuracy:.0%}). "
        f"Always guessing {state_title(commonest)} would get "
        f"{by_state[commonest]['epochs'] / count:.0%}, and a kappa of 0."
    )
    for state, metrics in by_state.items():
        if metrics["epochs"] >= _MIN_EPOCHS_FOR_RECALL and metrics["recall"] < 0.5:
            verdict += (
                f" {state_title(state)} is mostly missed: {metrics['recall']:.0%} of its "
                f"{metrics['epochs']:,} epochs are found."
            )
    return verdict


def with_blind_states(table: pd.DataFrame, person: pd.DataFrame) -> pd.DataFrame:
    """Give a table of epochs the column `blind_state`, from a person's rows of corrected.csv."""
    states = np.full(len(table), UNSCORED, object)
    for name, rows in person[person[BLIND_STATE] != ""].groupby("recording"):
        rows = rows.sort_values("onset_s")
        times_s = rows.onset_s.to_numpy(), rows.duration_s.to_numpy()
        scoring = ManualScoring(str(name), rows[BLIND_STATE].to_numpy(), *times_s, is_picked=True)
        is_own = (table.recording == name).to_numpy()
        epochs = table[is_own]
        states[is_own] = scoring.labels_at(epochs.onset_s.to_numpy(), epochs.duration_s.to_numpy())
    return table.assign(**{BLIND_STATE: states})


def is_trained_on(table: pd.DataFrame) -> pd.Series:
    """Mark the epochs that the model was trained on."""
    flags = table.get(TRAINED_ON, pd.Series(False, table.index))
    return flags.astype(str).str.lower() == "true"  # text, if it was read back from its file


def judge_blind_labels(table: pd.DataFrame, states: Sequence[str]) -> BlindCheck | None:
    """Compare the column `state` with `blind_state`. Return None if there are no blind labels."""
    if BLIND_STATE not in table:
        return None
    labelled = table[table[BLIND_STATE].isin(states) & table.state.isin(states)]
    if labelled.empty:
        return None
    unseen = labelled[~is_trained_on(labelled)]
    seen_count = len(labelled) - len(unseen)
    agreement = agreement_with_intervals(unseen.assign(manual=unseen[BLIND_STATE]), states)
    sentences = []
    if not unseen.empty:
        sentences.append(describe_verdict(agreement, "epochs that were labelled blind"))
    if seen_count:
        sentences.append(
            f"{seen_count:,} blind labels do not count, since the model was tuned on them."
        )
    if unseen.empty:
        sentences.append("Its training report cross-validates them. A new check tests it afresh.")
    return {**agreement, "trained_on": seen_count, "verdict": " ".join(sentences)}


def poor_blind_check(check: BlindCheck | None) -> list[Message]:
    """Return a warning if a blind check had enough labels, and the model did poorly on them."""
    if not (check and is_poor(check)):
        return []
    sentence = (
        f"In a blind check the model reached a kappa of only {check['kappa']:.2f}. "
        "Fine-tune it on those labels, as `mvgcnn review` offers."
    )
    return [Message("warning", "poor_blind_check", sentence)]


def _bootstrap(
    table: pd.DataFrame, predicted: np.ndarray, states: Sequence[str], prior_seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draw accuracies and kappas (draw,). The stretches' weights are the same in every call."""
    manual = table.manual.to_numpy()
    max_length = max(_MIN_STRETCH_EPOCHS, math.ceil(len(table) / _STRETCH_COUNT))
    stretches = [
        rows[start : start + max_length]
        for rows in split_at_gaps(table, manual)
        for start in range(0, len(rows), max_length)
    ]
    confusions = [confusion_matrix(manual[rows], predicted[rows], states) for rows in stretches]
    weights = np.random.default_rng(0).exponential(size=(_BOOTSTRAP_DRAWS, len(confusions)))
    prior = _prior_confusion(np.sum(confusions, axis=0))
    priors = np.random.default_rng(prior_seed).gamma(prior, size=(_BOOTSTRAP_DRAWS, *prior.shape))
    return accuracy_and_kappa(np.tensordot(weights, confusions, axes=1) + priors)


def _prior_confusion(confusion: np.ndarray) -> np.ndarray:
    """Spread one right and one wrong epoch over the states that occur."""
    occurs = confusion.sum(axis=0) + confusion.sum(axis=1) > 0
    right = np.diag(occurs)
    wrong = np.outer(occurs, occurs) & ~right
    return right / right.sum() + wrong / wrong.sum()


def _interval(draws: np.ndarray, estimate: Any) -> list[float]:
    low, high = np.quantile(draws, [0.025, 0.975])
    # The prior would otherwise shut out a perfect agreement.
    return [float(min(low, estimate)), float(max(high, estimate))]
