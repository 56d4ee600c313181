"""How sure an agreement is, and what it means in words.

The intervals are a Bayesian bootstrap. Neighbouring epochs are alike, so stretches of them are
reweighted together. One right and one wrong epoch are added as a prior, so that a few epochs
without an error do not look like certainty.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.sleep.agreement import accuracy_and_kappa, confusion_matrix, measure_agreement
from mvgcnn.sleep.bouts import follows_on
from mvgcnn.sleep.summaries import Agreement, Change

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
    confusions = np.array(
        [confusion_matrix(manual[rows], state[rows], states) for rows in _stretches(table)]
    )
    weights = np.random.default_rng(0).exponential(size=(_DRAWS, len(confusions)))
    prior = _prior_epochs(confusions.sum(axis=0))
    prior_draws = np.random.default_rng(prior_seed).gamma(prior, size=(_DRAWS, *prior.shape))
    return accuracy_and_kappa(np.tensordot(weights, confusions, axes=1) + prior_draws)


def _stretches(table: pd.DataFrame) -> list[np.ndarray]:
    """Cut the rows at each gap, and into some tens of stretches."""
    longest = max(_SHORTEST_STRETCH, math.ceil(len(table) / _STRETCHES))
    gaps = np.flatnonzero(~follows_on(table, table.manual.to_numpy()))
    return [
        rows[start : start + longest]
        for rows in np.split(np.arange(len(table)), gaps[1:])
        for start in range(0, len(rows), longest)
    ]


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
