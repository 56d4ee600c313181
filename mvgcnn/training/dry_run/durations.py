"""From the measured time of an epoch to that of a run. `sizes` counts each part's epochs."""

import math
from pathlib import Path

import pytorch_lightning as pl
from pytorch_lightning.callbacks import Timer

from mvgcnn.data import EVALUATION_BATCH
from mvgcnn.training.dry_run.timing import Speed
from mvgcnn.training.fitting import history_in, passes_left
from mvgcnn.training.history import History
from mvgcnn.training.last_layer import AUGMENTED_PASSES
from mvgcnn.training.settings import Settings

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
