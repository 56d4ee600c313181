"""Predictions and metrics of a trained model. One process computes them, without padding."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from torch import Tensor

from mvgcnn.data.datamodule import EVALUATION_BATCH, EpochDataModule
from mvgcnn.models.network import Network, state_logits
from mvgcnn.models.precision import without_tf32
from mvgcnn.notices import notice
from mvgcnn.progress import track
from mvgcnn.sleep.agreement import agreement, agreement_by_subject, calibration
from mvgcnn.sleep.hypnogram import Hypnogram

# A small validation set without errors would otherwise ask for a temperature of zero.
_TEMPERATURES = (0.2, 5.0)
_FEWEST_TO_CALIBRATE = 50


def part_logits(network: Network, data: EpochDataModule, part: str) -> np.ndarray:
    outputs = outputs_for(network, network, data, part, f"Predicting {part}")
    return state_logits(outputs).numpy()


@without_tf32()
def outputs_for(
    network: Network,
    forward: Callable[..., Tensor],
    data: EpochDataModule,
    part: str,
    task: str,
    passes: int = 1,
) -> Tensor:
    """Move the network to this process's device, and give what `forward` makes of each epoch."""
    network.to(data.device).eval()
    batches = (batch for number in range(passes) for batch in data.batches(part, number))
    total = passes * -(-len(data.split.rows(part)) // EVALUATION_BATCH)
    with torch.inference_mode():
        outputs = [forward(*inputs) for *inputs, _ in track(batches, task, total)]
    return torch.cat(outputs).cpu().double()


def fit_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    """The temperature that makes the labels most likely; 1 where they are too few to tell."""
    if len(labels) < _FEWEST_TO_CALIBRATE or len(set(labels)) < 2:
        notice(
            f"No temperature is fitted, so confidence is not calibrated: that needs "
            f"{_FEWEST_TO_CALIBRATE} validation epochs of two states, and there are {len(labels)} "
            f"epoch(s) of {len(set(labels))} state(s)."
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


def validation_record(network: Network, data: EpochDataModule) -> dict[str, Any]:
    """What the history holds after a pass."""
    logits = part_logits(network, data, "val")
    found = predictions(data, "val", logits).agreement()
    loss = log_loss(logits, data.dataset.labels[data.split.rows("val")])
    return {"val_loss": loss, "val_accuracy": found["accuracy"], "val_kappa": found["kappa"]}


def results(table: pd.DataFrame, states: tuple[str, ...]) -> dict[str, Any]:
    """Everything that metrics.json says of one part, from its predictions."""
    manual, state = table.manual.to_numpy(), table.state.to_numpy()
    return agreement(manual, state, states) | {
        "subjects": agreement_by_subject(table, states),
        "calibration": calibration(table.confidence.to_numpy(), manual == state),
    }
