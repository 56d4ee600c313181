"""Fitting a network's weights with Lightning."""

import signal
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ProgressBar
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from mvgcnn.core import InputError, log
from mvgcnn.data import EpochDataModule
from mvgcnn.models import FocalLoss, Network
from mvgcnn.storage import writing
from mvgcnn.training.callbacks import (
    TERMINATED,
    FailOnSigterm,
    LastPassCheckpoint,
    PassProgress,
    RestTorchThreads,
    SafeCheckpoints,
    make_callbacks,
    make_logger,
)
from mvgcnn.training.module import Classifier, History
from mvgcnn.training.processes import (
    Processes,
    cluster_environment,
    passing_on_sigterm,
    strategy_for,
)
from mvgcnn.training.run_folder import last_checkpoint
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
    last, history = last_checkpoint(folder), history_in(folder, settings)
    if last.is_file():
        log.info(f"Resuming after pass {history.passes_done} from {last}")
    if passes_left(history, settings, select):
        data.passes_done = history.passes_done
        module = Classifier(network.cpu().train(), loss, settings, select)
        with writing(folder):
            run_trainer(
                make_trainer(settings, folder), module, data, last if history.passes else None
            )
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


def history_in(folder: Path, settings: Settings) -> History:
    """That of a run that broke off there; empty if there is none."""
    if not (last := last_checkpoint(folder)).is_file():
        return History()
    return History.from_checkpoint(SafeCheckpoints().load_checkpoint(last), settings.select)


def passes_left(history: History, settings: Settings, select: str) -> int:
    """At most, since a run may stop early."""
    if history.was_stopped or history.has_stalled(settings.patience, select):
        return 0
    return max(0, settings.trainer["max_epochs"] - history.passes_done)


def run_trainer(
    trainer: pl.Trainer, module: Classifier, data: EpochDataModule, last: Path | None
) -> None:
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with passing_on_sigterm(trainer):
            trainer.fit(module, datamodule=data, ckpt_path=last)
    except (MisconfigurationException, ValueError, RuntimeError) as error:
        # These settings are checked only once training runs.
        is_setting = any(words in str(error) for words in ("val_check_interval", "Early stopping"))
        if not (is_setting or isinstance(error, MisconfigurationException)):
            raise
        raise InputError(f"The trainer settings cannot be used: {error}") from error
    except SystemExit as stop:
        # On Ctrl+C Lightning exits and ignores every further one, which would spoil a notebook.
        if isinstance(stop.__context__, KeyboardInterrupt):
            signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        raise
    if trainer.received_sigterm:  # too late for Lightning to act on it
        raise SystemExit(TERMINATED)


def make_trainer(settings: Settings, folder: Path) -> pl.Trainer:
    callbacks = [PassProgress(), RestTorchThreads(), FailOnSigterm(), *make_callbacks(settings)]
    fixed: dict[str, Any] = {
        "logger": make_logger(settings, folder),
        "callbacks": [*callbacks, LastPassCheckpoint(folder / "checkpoints")],
        "plugins": [SafeCheckpoints(), cluster_environment()],
        "default_root_dir": folder,
        "enable_progress_bar": any(isinstance(c, ProgressBar) for c in callbacks),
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
