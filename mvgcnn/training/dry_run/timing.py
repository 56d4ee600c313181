"""The time that a job would take, from a few of its own steps on its data and its device.

`sizes` counts the epochs of each part of a split.
"""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
from pytorch_lightning.callbacks import Timer
from pytorch_lightning.plugins.environments import LightningEnvironment

from mvgcnn.data import EVALUATION_BATCH, Cohort, prepare
from mvgcnn.models import Network
from mvgcnn.training.evaluation import logits_at
from mvgcnn.training.fitting import read_history, run_trainer
from mvgcnn.training.job import Job
from mvgcnn.training.last_layer import AUGMENTED_PASSES
from mvgcnn.training.module import Classifier, History
from mvgcnn.training.settings import LAST

MEASURED_S = 1.5

_WARM_UP_STEPS = 3  # kernels are compiled, and cuDNN chooses its algorithms
_MAX_STEPS = 200
# Not measured, since they matter only in jobs of a few seconds.
_REPORT_S = 2.0
_REGRESSION_S = 1.5
_CHECKPOINT_S = 0.03


def measure_training(job: Job, network: Network) -> float:
    """Return the seconds per training epoch, on one device, without loggers and callbacks."""
    device = job.trainer.strategy.root_device
    stopwatch = _Stopwatch()
    trainer = pl.Trainer(
        accelerator=device.type,
        devices=[device.index] if device.type == "cuda" else 1,
        precision=job.settings.trainer.get("precision"),
        max_steps=_MAX_STEPS,
        limit_val_batches=0,
        callbacks=[stopwatch],
        plugins=[LightningEnvironment()],
        barebones=True,
    )
    module = Classifier(network, np.ones(network.shape.states), job.settings, LAST)
    run_trainer(trainer, module, job.data, resume_from=None)
    return stopwatch.seconds / stopwatch.epochs


def measure_predicting(job: Job, network: Network) -> float:
    """Return the seconds per predicted epoch."""
    places = job.data.dataset.places[job.data.split.rows("val")[:EVALUATION_BATCH]]
    logits_at(network.float(), job.data, places, "val")  # only to warm up
    start = time.perf_counter()
    logits_at(network, job.data, places, "val")
    return (time.perf_counter() - start) / len(places)


def loading_seconds(cohort: Cohort, copies: np.ndarray) -> float:
    """Return the time to load all runs, each of which counts as its number of `copies`.

    It comes from a second reading of the longest, since the real job will find that in the cache.
    """
    lengths = np.array([len(run.is_usable) for run in cohort.runs])
    start = time.perf_counter()
    prepare(cohort.runs[lengths.argmax()].source, cohort.network_input)
    seconds_per_epoch = (time.perf_counter() - start) / lengths.max()
    # The graphs, and the first look at each recording, take as long again.
    return 2 * seconds_per_epoch * (lengths @ copies)


def passes_to_do(job: Job, folder: Path, sizes: dict[str, int]) -> float:
    """Return how many passes the run in `folder` has left. `trainer.max_steps` may split one."""
    if job.is_regression:
        return 0
    trainer = job.trainer
    history = History() if job.settings.overwrite else read_history(folder, job.settings)
    passes_left = history.passes_left(job.settings, job.settings.select)
    if trainer.max_steps < 0:
        return passes_left
    batches = _training_batches(job, sizes)
    steps = batches * _share(trainer.limit_train_batches, batches) / trainer.accumulate_grad_batches
    return max(0, min(passes_left, trainer.max_steps / steps - history.passes_done))


def run_seconds(
    job: Job, sizes: dict[str, int], passes: float, *, training_s: float, predicting_s: float
) -> float:
    """Return the time for one split, from the measured seconds per epoch."""
    trainer = job.trainer
    train_share = _share(trainer.limit_train_batches, _training_batches(job, sizes))
    val_share = _share(trainer.limit_val_batches, math.ceil(sizes["val"] / EVALUATION_BATCH))
    pass_s = train_share * sizes["train"] * training_s + val_share * sizes["val"] * predicting_s
    # Processes on one machine's CPU share its cores.
    is_cpu = trainer.strategy.root_device.type == "cpu"
    speed_up = trainer.num_nodes * (1 if is_cpu else trainer.num_devices)
    limit_s = Timer(job.settings.trainer.get("max_time")).time_remaining()
    seconds = min(passes * (pass_s / speed_up + _CHECKPOINT_S), limit_s or math.inf)

    # A held-out subject is predicted for its metrics, and again for a report of its own.
    predicted = sizes["val"] + sizes["test"] + 2 * sizes["holdout"]
    seconds += _REPORT_S * (3 if sizes["holdout"] else 1)
    if job.initial or job.is_regression:
        predicted += sizes["train"] * (AUGMENTED_PASSES if job.settings.augment.is_on else 1)
        predicted += 2 * sizes["val"] + sizes["test"]
        seconds += _REGRESSION_S
    return seconds + predicted * predicting_s


def _share(limit: float, batches: int) -> float:
    """Return one of Lightning's limits as a share. A float is one, and an int counts batches."""
    return limit if isinstance(limit, float) else min(1, limit / batches)


def _training_batches(job: Job, sizes: dict[str, int]) -> int:
    processes = job.trainer.num_devices * job.trainer.num_nodes
    return math.ceil(sizes["train"] / (job.settings.model.batch_size * processes))


class _Stopwatch(pl.Callback):
    """A count of the epochs after the warm-up, which stops the trainer once it has seen enough."""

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
