"""Predictions and metrics of a trained model."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from torch import Tensor

from mvgcnn.core import notice, track, warn
from mvgcnn.data import EVALUATION_BATCH, Batch, EpochDataModule, Split
from mvgcnn.models import Network, state_logits, without_tf32
from mvgcnn.sleep import (
    POOR_KAPPA,
    Agreement,
    Hypnogram,
    agreement_by_subject,
    agreement_with_intervals,
    calibration,
    can_judge,
    describe_verdict,
    measure_agreement,
)

# A small validation set without errors would otherwise ask for a temperature of zero.
_TEMPERATURES = (0.2, 5.0)
_FEWEST_TO_CALIBRATE = 50
_SAMPLE_SIZE, _STRETCH = 256, 4  # epochs


def part_logits(network: Network, data: EpochDataModule, part: str) -> np.ndarray:
    outputs = outputs_for(network, network, data, part, f"Predicting {part}")
    return state_logits(outputs).numpy()


def outputs_for(
    network: Network,
    forward: Callable[..., Tensor],
    data: EpochDataModule,
    part: str,
    task: str,
    passes: int = 1,
) -> Tensor:
    """Give what `forward` makes of each epoch of a part, as `data.batches` gives them."""
    batches = (batch[:-1] for number in range(passes) for batch in data.batches(part, number))
    total = passes * math.ceil(len(data.split.rows(part)) / EVALUATION_BATCH)
    return _outputs(network.to(data.device), forward, track(batches, task, total))


def outputs_at(
    network: Network,
    forward: Callable[..., Tensor],
    data: EpochDataModule,
    places: np.ndarray,
    task: str,
) -> Tensor:
    """The same for any places of the dataset, which are never augmented."""
    total = math.ceil(len(places) / EVALUATION_BATCH)
    return _outputs(network.to(data.device), forward, track(data.batches_at(places), task, total))


@without_tf32()
def _outputs(network: Network, forward: Callable[..., Tensor], batches: Iterable[Batch]) -> Tensor:
    network.eval()
    with torch.inference_mode():
        outputs = [forward(*inputs) for inputs in batches]
    return torch.cat(outputs).cpu().double()


def spread_sample(values: np.ndarray) -> np.ndarray:
    """Take short stretches at even distances. Single epochs would each need their own context."""
    if len(values) <= _SAMPLE_SIZE:
        return values
    starts = np.linspace(0, len(values) - _STRETCH, _SAMPLE_SIZE // _STRETCH).astype(int)
    return values[(starts[:, None] + np.arange(_STRETCH)).ravel()]


def fit_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    """The temperature that makes the labels most likely; 1 where they are too few to tell."""
    if len(labels) < _FEWEST_TO_CALIBRATE or len(set(labels)) < 2:
        notice(
            "not_calibrated",
            f"No temperature is fitted, so confidence is not calibrated: that needs "
            f"{_FEWEST_TO_CALIBRATE} validation epochs of two states, and there are {len(labels)} "
            f"epoch(s) of {len(set(labels))} state(s).",
        )
        return 1.0
    return likeliest_temperature(logits, labels)


def likeliest_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    if not len(labels):
        return 1.0
    return float(minimize_scalar(lambda t: log_loss(logits / t, labels), bounds=_TEMPERATURES).x)


def log_loss(logits: np.ndarray, labels: np.ndarray) -> float:
    return float(-log_softmax(logits, axis=1)[np.arange(len(labels)), labels].mean())


def predictions(data: EpochDataModule, part: str, logits: np.ndarray) -> Hypnogram:
    cohort = data.cohort
    epochs = cohort.epochs.iloc[data.split.rows(part)].rename(columns={"state": "manual"})
    table = epochs[["recording", "epoch", "onset_s", "duration_s", "manual", "subject"]]
    return Hypnogram.from_probabilities(
        table, softmax(logits, axis=1), cohort.states, simulated=cohort.simulated
    )


def validation_record(data: EpochDataModule, logits: np.ndarray) -> dict[str, Any]:
    """Give what the history holds after a pass, from the logits of val."""
    found = predictions(data, "val", logits).agreement()
    loss = log_loss(logits, data.dataset.labels[data.split.rows("val")])
    return {"val_loss": loss, "val_accuracy": found["accuracy"], "val_kappa": found["kappa"]}


def results(table: pd.DataFrame, states: tuple[str, ...]) -> dict[str, Any]:
    """Everything that metrics.json says of one part, from its predictions."""
    manual, state = table.manual.to_numpy(), table.state.to_numpy()
    return agreement_with_intervals(table, states) | {
        "subjects": agreement_by_subject(table, states),
        "calibration": calibration(table.confidence.to_numpy(), manual == state),
    }


def evaluate(
    data: EpochDataModule, part: str, logits: np.ndarray, temperature: float, folder: Path
) -> dict[str, Any]:
    """Write the predictions of a part, unless it is val, and return its metrics."""
    raw, calibrated = (predictions(data, part, logits / t) for t in (1, temperature))
    if part != "val":
        calibrated.to_csv(
            folder / ("predictions.csv" if part == "test" else f"predictions_{part}.csv")
        )
    metrics = results(calibrated.table, calibrated.states)
    before = calibration(raw.confidence, raw.labels == raw.table.manual.to_numpy())
    metrics["calibration"]["error_before"] = before["error"]
    return metrics


def labelled_predictions(data: EpochDataModule, part: str, logits: np.ndarray) -> pd.DataFrame:
    """Give the table of a part's predictions, with the column `is_picked`."""
    is_picked = data.cohort.epochs.is_picked.to_numpy()[data.split.rows(part)]
    return predictions(data, part, logits).table.assign(is_picked=is_picked)


def check_training_epochs(network: Network, data: EpochDataModule) -> Agreement:
    """Score a sample of the training epochs as `score` would, and warn if even those go wrong."""
    rows, states = spread_sample(data.split.rows("train")), np.array(data.cohort.states)
    places = data.dataset.places[rows]
    outputs = outputs_at(network, network, data, places, "Predicting train")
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
