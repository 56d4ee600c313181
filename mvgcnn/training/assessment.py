"""Judging the model of a run: its metrics on each part, and the verdict."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import warn
from mvgcnn.data import EpochDataModule, Split
from mvgcnn.models import Network, state_logits
from mvgcnn.sleep import (
    POOR_KAPPA,
    Agreement,
    calibration,
    can_judge,
    describe_verdict,
    measure_agreement,
)
from mvgcnn.training import evaluation
from mvgcnn.training.last_layer import Fit


def unseen_logits(
    network: Network, data: EpochDataModule, part: str, correction: Fit | None
) -> np.ndarray:
    """Predict a part. Epochs that were also fitted on get their cross-validated logits."""
    if data.split.fits_on_all and part != "holdout":
        assert correction is not None and correction.unseen_logits is not None
        return correction.unseen_logits
    return evaluation.part_logits(network, data, part)


def evaluate(
    data: EpochDataModule, part: str, logits: np.ndarray, temperature: float, folder: Path
) -> dict[str, Any]:
    """Write the predictions of a part, unless it is val, and return its metrics."""
    raw, calibrated = (evaluation.predictions(data, part, logits / t) for t in (1, temperature))
    if part != "val":
        calibrated.to_csv(
            folder / ("predictions.csv" if part == "test" else f"predictions_{part}.csv")
        )
    results = evaluation.results(calibrated.table, calibrated.states)
    before = calibration(raw.confidence, raw.labels == raw.table.manual.to_numpy())
    results["calibration"]["error_before"] = before["error"]
    return results


def labelled_predictions(data: EpochDataModule, part: str, logits: np.ndarray) -> pd.DataFrame:
    """Give the table of a part's predictions, with the column `is_picked`."""
    is_picked = data.cohort.epochs.is_picked.to_numpy()[data.split.rows(part)]
    return evaluation.predictions(data, part, logits).table.assign(is_picked=is_picked)


def check_training_epochs(network: Network, data: EpochDataModule) -> Agreement:
    """Score a sample of the training epochs as `score` would, and warn if even those go wrong."""
    rows, states = evaluation.spread_sample(data.split.rows("train")), np.array(data.cohort.states)
    places = data.dataset.places[rows]
    outputs = evaluation.outputs_at(network, network, data, places, "Predicting train")
    predicted = state_logits(outputs).argmax(dim=1).numpy()
    result = measure_agreement(
        states[data.dataset.labels[rows]], states[predicted], data.cohort.states
    )
    if can_judge(result) and (result["kappa"] or 0) < POOR_KAPPA:
        warn(
            "cannot_fit_training_data",
            f"The model cannot score even its own training epochs: its kappa on {len(rows)} of "
            f"them is {result['kappa']:.2f}. Check that each manual scoring fits its recording in "
            "time. Then try more passes, or another model.",
        )
    return result


def verdict_of(test: dict[str, Any], split: Split) -> list[str]:
    """Give the paragraphs that open the report."""
    if not split.fits_on_all:
        return [describe_verdict(test, "test epochs")]
    return [
        describe_verdict(test, "cross-validated labels"),
        "This holds for the recordings that were labelled. On others, tuning can do harm, so make "
        "a blind check there first.",
    ]
