"""Predictions and metrics of a trained model. One process computes them, without padding."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from mvgcnn.data.datamodule import EVALUATION_BATCH, EpochDataModule
from mvgcnn.models.network import Network, state_logits
from mvgcnn.notices import notice
from mvgcnn.progress import track
from mvgcnn.sleep.agreement import agreement, agreement_by_subject, calibration
from mvgcnn.sleep.hypnogram import Hypnogram

# A small validation set without errors would otherwise ask for a temperature of zero.
_TEMPERATURES = (0.2, 5.0)
_FEWEST_TO_CALIBRATE = 50


def part_logits(network: Network, data: EpochDataModule, part: str) -> np.ndarray:
    device, total = network.device, -(-len(data.split.rows(part)) // EVALUATION_BATCH)
    with torch.inference_mode():
        outputs = [
            state_logits(network.eval()(packed.to(device), traces.to(device))).double().cpu()
            for packed, traces, _ in track(data.batches(part), f"Predicting {part}", total)
        ]
    return torch.cat(outputs).numpy()


def fit_temperature(logits: np.ndarray, labels: np.ndarray) -> float:
    """The temperature that makes the labels most likely; 1 where they are too few to tell."""
    if len(labels) < _FEWEST_TO_CALIBRATE or len(set(labels)) < 2:
        notice(
            f"No temperature is fitted, so confidence is not calibrated: that needs "
            f"{_FEWEST_TO_CALIBRATE} validation epochs of two states, and there are {len(labels)} "
            f"of {len(set(labels))}."
        )
        return 1.0

    def log_loss(temperature: float) -> float:
        return -log_softmax(logits / temperature, axis=1)[np.arange(len(labels)), labels].mean()

    return float(minimize_scalar(log_loss, bounds=_TEMPERATURES).x)


def predictions(data: EpochDataModule, part: str, logits: np.ndarray) -> Hypnogram:
    cohort = data.cohort
    epochs = cohort.epochs.iloc[data.split.rows(part)].rename(columns={"state": "manual"})
    table = epochs[["recording", "epoch", "onset_s", "duration_s", "manual", "subject"]]
    return Hypnogram.from_probabilities(
        table, softmax(logits, axis=1), cohort.states, simulated=cohort.simulated
    )


def results(table: pd.DataFrame, states: tuple[str, ...]) -> dict[str, Any]:
    """Everything that metrics.json says of one part, from its predictions."""
    manual, state = table.manual.to_numpy(), table.state.to_numpy()
    return agreement(manual, state, states) | {
        "subjects": agreement_by_subject(table, states),
        "calibration": calibration(table.confidence.to_numpy(), manual == state),
    }
