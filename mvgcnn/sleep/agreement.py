"""How well two sets of labels for the same epochs agree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.sleep.summaries import Agreement

_CALIBRATION_BINS = 10
_BOOTSTRAP_DRAWS = 2000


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
