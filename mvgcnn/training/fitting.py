"""Fitting a network's weights with Lightning."""

from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.errors import InputError
from mvgcnn.models.loss import FocalLoss
from mvgcnn.models.network import Network
from mvgcnn.notices import log
from mvgcnn.storage.atomic import writing
from mvgcnn.training.callbacks import (
    TERMINATED,
    FailOnSigterm,
    PassProgress,
    RestTorchThreads,
    SafeCheckpoints,
    quieten_lightning,
)
from mvgcnn.training.history import History
from mvgcnn.training.module import Classifier
from mvgcnn.training.processes import Processes, cluster_environment, strategy_for
from mvgcnn.training.settings import Settings


def fit_network(
    network: Network,
    data: EpochDataModule,
    state_weights: np.ndarray,
    settings: Settings,
    select: str,
    folder: Path,
    processes: Processes,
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
        trainer, data.passes_done = make_trainer(settings, folder), history.passes_done
        try:
            with writing(folder):
                trainer.fit(module, datamodule=data, ckpt_path=last if history.passes else None)
        except (MisconfigurationException, ValueError) as error:
            # Some settings are checked only against the number of batches.
            if isinstance(error, ValueError) and "val_check_interval" not in str(error):
                raise
            raise InputError(f"The trainer settings cannot be used: {error}") from error
        if trainer.received_sigterm:  # too late for Lightning to act on it
            raise SystemExit(TERMINATED)
        data.trainer = None  # the next fold may have to pickle the DataModule
    if not processes.is_first:
        return None
    # From the file, since spawned processes may have done the training.
    checkpoint = SafeCheckpoints().load_checkpoint(last) if last.is_file() else {}
    if not checkpoint.get("history"):
        raise InputError(
            "Training ended before its first pass did. Raise trainer.max_steps or trainer.max_time."
        )
    network.float().load_state_dict(checkpoint["best_weights"])  # whatever trainer.precision is
    return History.from_checkpoint(checkpoint, settings.select)


def make_trainer(settings: Settings, folder: Path) -> pl.Trainer:
    quieten_lightning()
    checkpoints = ModelCheckpoint(
        folder / "checkpoints", "last", enable_version_counter=False, save_on_train_epoch_end=True
    )
    fixed: dict[str, Any] = {
        "logger": _logger(settings.logger, folder),
        "callbacks": [PassProgress(), RestTorchThreads(), FailOnSigterm(), checkpoints],
        "plugins": [SafeCheckpoints(), cluster_environment()],
        "default_root_dir": folder,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    try:
        return pl.Trainer(
            **fixed, **settings.trainer | {"strategy": strategy_for(settings.trainer)}
        )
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
