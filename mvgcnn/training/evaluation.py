"""Predictions and metrics of a trained model. One process computes them, without padding.

A part is "train", "val", "test" or "holdout". Logits are (epoch, state), and labels are the
indices of the true states (epoch,).
"""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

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
    Agreement,
    Hypnogram,
    agreement_by_subject,
    agreement_with_intervals,
    calibration,
    describe_verdict,
    is_poor,
    measure_agreement,
)
from mvgcnn.training.run_folder import Metrics

# A small validation set without errors would otherwise ask for a temperature of zero.
_TEMPERATURE_RANGE = (0.2, 5.0)
_MIN_EPOCHS_TO_CALIBRATE = 50
_SAMPLE_EPOCHS = 256
_STRETCH_EPOCHS = 4


def part_labels(data: EpochDataModule, part: str) -> np.ndarray:
    """Return the labels of a part."""
    return data.dataset.labels[data.split.rows(part)]


def part_logits(network: Network, data: EpochDataModule, part: str) -> np.ndarray:
    """Predict the logits of a part, without augmentation."""
    return logits_at(network, data, data.dataset.places[data.split.rows(part)], part)


def logits_at(network: Network, data: EpochDataModule, places: np.ndarray, part: str) -> np.ndarray:
    """Predict the logits at any places of the dataset. `part` names them in the progress bar."""
    batches = track(data.batches_at(places), f"Predicting {part}", _batch_count(places))
    return state_logits(_outputs(network, network, data, batches)).numpy()


def part_features(network: Network, data: EpochDataModule, part: str, passes: int) -> np.ndarray:
    """Return the last layer's inputs (pass, epoch, feature), as `data.batches` gives the part."""
    rows = data.split.rows(part)
    inputs = (batch[:-1] for number in range(passes) for batch in data.batches(part, number))
    batches = track(inputs, f"Features of {part}", passes * _batch_count(rows))
    return _outputs(network, network.embed, data, batches).numpy().reshape(passes, len(rows), -1)


def features_at(network: Network, data: EpochDataModule, places: np.ndarray) -> np.ndarray:
    """Return the last layer's inputs (epoch, feature) at any places, without augmentation."""
    batches = track(data.batches_at(places), "Features", _batch_count(places))
    return _outputs(network, network.embed, data, batches).numpy()


def spread_sample(values: np.ndarray) -> np.ndarray:
    """Take short stretches at even distances. Single epochs would each need their own context."""
    if len(values) <= _SAMPLE_EPOCHS:
        return values
    starts = np.linspace(0, len(values) - _STRETCH_EPOCHS, _SAMPLE_EPOCHS // _STRETCH_EPOCHS)
    return values[(starts.astype(int)[:, None] + np.arange(_STRETCH_EPOCHS)).ravel()]


def fit_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    """Return the likeliest temperature, or 1 with a notice if the labels are too few to tell."""
    state_count = len(set(labels))
    if len(labels) < _MIN_EPOCHS_TO_CALIBRATE or state_count < 2:
        notice(
            "not_calibrated",
            f"No temperature is fitted, so confidence is not calibrated: that needs "
            f"{_MIN_EPOCHS_TO_CALIBRATE} validation epochs of two states "
            f"(epochs here: {len(labels)}; states: {state_count}).",
        )
        return 1.0
    return likeliest_temperature(logits, labels)


def likeliest_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    """Return the number by which to divide the logits, so that the labels are most likely."""
    if not len(labels):
        return 1.0
    best = minimize_scalar(
        lambda value: log_loss(logits / value, labels), bounds=_TEMPERATURE_RANGE
    )
    return float(best.x)


def log_loss(logits: np.ndarray, labels: np.ndarray) -> float:
    """Return the mean cross-entropy."""
    return float(-log_softmax(logits, axis=1)[np.arange(len(labels)), labels].mean())


def predictions(data: EpochDataModule, part: str, logits: np.ndarray) -> Hypnogram:
    """Turn the logits of a part into a hypnogram, which also has the manual labels."""
    cohort = data.cohort
    epochs = cohort.epochs.iloc[data.split.rows(part)].rename(columns={"state": "manual"})
    table = epochs[["recording", "epoch", "onset_s", "duration_s", "manual", "subject"]]
    return Hypnogram.from_probabilities(
        table, softmax(logits, axis=1), cohort.states, simulated=cohort.simulated
    )


def labelled_predictions(data: EpochDataModule, part: str, logits: np.ndarray) -> pd.DataFrame:
    """Return the table of a part's predictions, with the column `is_picked`."""
    is_picked = data.cohort.epochs.is_picked.to_numpy()[data.split.rows(part)]
    return predictions(data, part, logits).table.assign(is_picked=is_picked)


def validation_record(data: EpochDataModule, logits: np.ndarray) -> Metrics:
    """Return what the history holds after a pass, from the logits of the validation part."""
    agreement = predictions(data, "val", logits).agreement()
    return {
        "val_loss": log_loss(logits, part_labels(data, "val")),
        "val_accuracy": agreement["accuracy"],
        "val_kappa": agreement["kappa"],
    }


def evaluate(
    data: EpochDataModule, logits: dict[str, np.ndarray], temperature: float, folder: Path
) -> dict[str, Metrics]:
    """Return the metrics of each part in `logits`, and write the test and holdout predictions."""
    metrics: dict[str, Metrics] = {}
    for part, uncalibrated in logits.items():
        hypnogram = predictions(data, part, uncalibrated / temperature)
        if part != "val":
            name = "predictions.csv" if part == "test" else f"predictions_{part}.csv"
            hypnogram.to_csv(folder / name)
        if part == "test" and data.split.fits_on_all:
            metrics["test"] = metrics["val"]  # they are the same epochs
            continue
        metrics[part] = {
            **agreement_with_intervals(hypnogram.table, hypnogram.states),
            **subjects_and_calibration(hypnogram.table, hypnogram.states),
        }
        before = _calibration(predictions(data, part, uncalibrated).table)
        metrics[part]["calibration"]["error_before"] = before["error"]
    return metrics


def subjects_and_calibration(table: pd.DataFrame, states: tuple[str, ...]) -> Metrics:
    """Return these two sections of a part's metrics, from the table of its predictions."""
    return {"subjects": agreement_by_subject(table, states), "calibration": _calibration(table)}


def check_training_epochs(network: Network, data: EpochDataModule) -> Agreement:
    """Score a sample of the training epochs as `score` would, and warn if even those go wrong."""
    rows = spread_sample(data.split.rows("train"))
    predicted = logits_at(network, data, data.dataset.places[rows], "train").argmax(axis=1)
    names = np.array(data.cohort.states)
    manual = names[data.dataset.labels[rows]]
    agreement = measure_agreement(manual, names[predicted], data.cohort.states)
    if is_poor(agreement):
        warn(
            "cannot_fit_training_data",
            f"The model cannot score even its own training epochs: its kappa on {len(rows)} of "
            f"them is {agreement['kappa']:.2f}. Check that each manual scoring fits its recording "
            "in time. Then try more passes, or another model.",
        )
    return agreement


def verdict_of(test: Metrics, split: Split) -> list[str]:
    """Return the paragraphs that open the report."""
    if not split.fits_on_all:
        return [describe_verdict(test, "test epochs")]
    return [
        describe_verdict(test, "cross-validated labels"),
        "This holds for the recordings that were labelled. On others, tuning can do harm, so make "
        "a blind check there first.",
    ]


def _calibration(table: pd.DataFrame) -> Metrics:
    is_right = table.manual.to_numpy() == table.state.to_numpy()
    return calibration(table.confidence.to_numpy(), is_right)


def _batch_count(epochs: np.ndarray) -> int:
    return math.ceil(len(epochs) / EVALUATION_BATCH)


@without_tf32()
def _outputs(
    network: Network,
    forward: Callable[..., Tensor],
    data: EpochDataModule,
    batches: Iterable[Batch],
) -> Tensor:
    """Run `forward`, a method of the network, on all batches and join the results."""
    network.to(data.device).eval()
    with torch.inference_mode():
        outputs = [forward(*inputs) for inputs in batches]
    return torch.cat(outputs).cpu().double()
