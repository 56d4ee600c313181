"""The time that a job would take."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Timer
from pytorch_lightning.plugins.environments import LightningEnvironment

from mvgcnn.data import EVALUATION_BATCH, EpochDataModule
from mvgcnn.models import FocalLoss, Network, without_tf32
from mvgcnn.training.callbacks import RestTorchThreads
from mvgcnn.training.fitting import history_in, passes_left, run_trainer
from mvgcnn.training.last_layer import AUGMENTED_PASSES
from mvgcnn.training.module import Classifier, History
from mvgcnn.training.settings import LAST, Settings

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


# Not measured, since they matter only in jobs of a few seconds.
_REPORT_S, _REGRESSION_S, _CHECKPOINT_S = 2.0, 1.5, 0.03


def _share(limit: float, batches: int) -> float:
    """Lightning's limits are a share if they are floats, and else a number of batches."""
    return limit if isinstance(limit, float) else min(1, limit / batches)


def _batches(settings: Settings, trainer: pl.Trainer, epochs: int) -> int:
    return math.ceil(epochs / (settings.model.batch_size * trainer.num_devices * trainer.num_nodes))


def passes_to_do(
    settings: Settings, folder: Path, sizes: dict[str, int], trainer: pl.Trainer
) -> float:
    history = History() if settings.overwrite else history_in(folder, settings)
    left = passes_left(history, settings, settings.select)
    if trainer.max_steps < 0:
        return left
    batches = _batches(settings, trainer, sizes["train"])
    steps = batches * _share(trainer.limit_train_batches, batches) / trainer.accumulate_grad_batches
    return max(0, min(left, trainer.max_steps / steps - history.passes_done))


def training_seconds(
    settings: Settings, trainer: pl.Trainer, speed: Speed, sizes: dict[str, int], passes: float
) -> float:
    train = _share(trainer.limit_train_batches, _batches(settings, trainer, sizes["train"]))
    val = _share(trainer.limit_val_batches, math.ceil(sizes["val"] / EVALUATION_BATCH))
    work_s = train * sizes["train"] * speed.training_s + val * sizes["val"] * speed.predicting_s
    # Processes on one machine's CPU share its cores.
    is_cpu = trainer.strategy.root_device.type == "cpu"
    machines = trainer.num_nodes * (1 if is_cpu else trainer.num_devices)
    limit_s = Timer(settings.trainer.get("max_time")).time_remaining()
    return min(passes * (work_s / machines + _CHECKPOINT_S), limit_s or math.inf)


def other_seconds(settings: Settings, speed: Speed, sizes: dict[str, int]) -> float:
    """Regressions, test metrics and reports."""
    # A held-out subject is predicted for its metrics, and again for a report of its own.
    predicted = sizes["val"] + sizes["test"] + 2 * sizes["holdout"]
    seconds = _REPORT_S * (3 if sizes["holdout"] else 1)
    if settings.init or settings.model.name == "bandpower":
        predicted += sizes["train"] * (AUGMENTED_PASSES if settings.augment.is_on else 1)
        predicted += 2 * sizes["val"] + sizes["test"]
        seconds += _REGRESSION_S
    return seconds + predicted * speed.predicting_s
