"""Fitting a network's weights with Lightning."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning.strategies import DDPStrategy

from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.errors import InputError
from mvgcnn.io.atomic import writing
from mvgcnn.models.loss import FocalLoss
from mvgcnn.models.network import Network
from mvgcnn.notices import log
from mvgcnn.training.callbacks import (
    PassProgress,
    RestTorchThreads,
    SafeCheckpoints,
    quieten_lightning,
)
from mvgcnn.training.history import History
from mvgcnn.training.module import Classifier
from mvgcnn.training.settings import Settings


def is_first_process() -> bool:
    """False in the further processes that torchrun or srun starts. They write nothing."""
    return int(os.environ.get("RANK") or os.environ.get("SLURM_PROCID") or 0) == 0


def fit_network(
    network: Network,
    data: EpochDataModule,
    state_weights: np.ndarray,
    settings: Settings,
    select: str,
    folder: Path,
) -> History | None:
    """Leave the weights of the pass that is best by `select` in `network`. Resumes a broken run."""
    loss = FocalLoss(
        settings.loss.gamma, torch.tensor(settings.loss.weight * state_weights).float()
    )
    last, history = folder / "checkpoints" / "last.ckpt", History()
    if last.is_file():
        history = History.from_checkpoint(SafeCheckpoints().load_checkpoint(last), settings.select)
        log.info(f"Resuming after pass {history.passes_done} from {last}")
    is_done = history.passes_done >= settings.trainer["max_epochs"]
    if not (is_done or history.has_stalled(settings.patience)):
        module = Classifier(network.train(), loss, settings, select)
        trainer, data.passes_done = _trainer(settings, folder), history.passes_done
        with writing(folder):
            trainer.fit(module, datamodule=data, ckpt_path=last if history.passes else None)
        data.trainer = None  # the next fold may have to pickle the DataModule
    if not is_first_process():
        return None
    # From the file, since spawned processes may have done the training.
    checkpoint = SafeCheckpoints().load_checkpoint(last)
    network.load_state_dict(checkpoint["best_weights"])
    return History.from_checkpoint(checkpoint, settings.select)


def _trainer(settings: Settings, folder: Path) -> pl.Trainer:
    quieten_lightning()
    options: dict[str, Any] = dict(settings.trainer)
    is_launched = TorchElasticEnvironment.detect() or int(os.environ.get("SLURM_NTASKS", 1)) > 1
    devices = options["devices"]
    is_parallel = options["num_nodes"] > 1 or devices not in (1, "1", [0])
    if options["strategy"] in ("ddp", "ddp_spawn") or (
        options["strategy"] == "auto" and is_parallel
    ):
        # Lightning's own launcher would run the whole command line again, a sweep included.
        own_launch = is_launched or options["num_nodes"] > 1
        options["strategy"] = DDPStrategy(start_method="popen" if own_launch else "spawn")
    plugins: list[Any] = [SafeCheckpoints()]
    if not is_launched and SLURMEnvironment.detect():
        plugins.append(LightningEnvironment())  # a job of one task starts its own processes
    checkpoints = ModelCheckpoint(
        folder / "checkpoints", "last", enable_version_counter=False, save_on_train_epoch_end=True
    )
    fixed: dict[str, Any] = {
        "logger": _logger(settings.logger, folder),
        "callbacks": [PassProgress(), RestTorchThreads(), checkpoints],
        "plugins": plugins,
        "default_root_dir": folder,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    try:
        return pl.Trainer(**fixed, **options)
    except Exception as error:
        raise InputError(f"The trainer settings cannot be used: {error}") from error


def _logger(kind: str, folder: Path) -> Logger:
    if kind == "csv":
        return CSVLogger(folder, "logs")
    try:
        return TensorBoardLogger(folder, "logs", default_hp_metric=False)
    except ModuleNotFoundError as error:
        raise InputError(
            "logger=tensorboard needs it installed: pip install tensorboard"
        ) from error
