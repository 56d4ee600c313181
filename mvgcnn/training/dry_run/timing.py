"""Timing a few steps of a job's network, on its data and its device. Nothing is kept."""

import time
from dataclasses import dataclass, replace
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment

from mvgcnn.data import EpochDataModule
from mvgcnn.models import FocalLoss, Network, without_tf32
from mvgcnn.training.callbacks import RestTorchThreads
from mvgcnn.training.fitting import run_trainer
from mvgcnn.training.history import LAST
from mvgcnn.training.module import Classifier
from mvgcnn.training.settings import Settings

MEASURED_S = 1.5
_WARM_UP_STEPS = 3  # kernels are compiled, and cuDNN chooses its algorithms
_MOST_STEPS = 200


@dataclass(frozen=True)
class Speed:
    """Seconds for one epoch."""

    training_s: float
    predicting_s: float


def measure_training(
    network: Network, data: EpochDataModule, settings: Settings, device: torch.device
) -> float:
    """Through Lightning, as a run does, but on one device and without its loggers and callbacks."""
    watch = _Stopwatch()
    trainer = pl.Trainer(
        accelerator=device.type,
        devices=[device.index] if device.type == "cuda" else 1,
        precision=settings.trainer["precision"],
        max_steps=_MOST_STEPS,
        limit_val_batches=0,
        callbacks=[watch, RestTorchThreads()],
        plugins=[LightningEnvironment()],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    loss = FocalLoss(settings.loss.gamma, torch.ones(network.shape.states))
    run_trainer(
        trainer, Classifier(network, loss, replace(settings, freeze=False), LAST), data, None
    )
    data.trainer = None
    return watch.seconds / watch.epochs


@without_tf32()
def measure_predicting(network: Network, data: EpochDataModule) -> float:
    network.float().to(data.device).eval()
    with torch.inference_mode():
        for _ in range(2):  # the first only warms up
            start = time.perf_counter()
            *inputs, labels = next(data.batches("val"))
            network(*inputs).cpu()
    return (time.perf_counter() - start) / len(labels)


class _Stopwatch(pl.Callback):
    """Counts the epochs after the warm-up, and stops the trainer once it has seen enough."""

    start = seconds = 0.0
    epochs = 0

    def on_train_batch_end(
        self, trainer: pl.Trainer, module: Any, loss: Any, batch: Any, number: int
    ) -> None:
        if trainer.global_step == _WARM_UP_STEPS:
            self.start = _time_when_idle(module)
        elif trainer.global_step > _WARM_UP_STEPS:
            self.epochs += len(batch[-1])
            trainer.should_stop = time.perf_counter() - self.start > MEASURED_S

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.seconds = _time_when_idle(module) - self.start


def _time_when_idle(module: Classifier) -> float:
    module.loss_sum.item()  # waits for the device
    return time.perf_counter()
