"""Fitting a network's weights with Lightning."""

import signal
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from hydra.core.utils import env_override
from pytorch_lightning.callbacks import ProgressBar
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from mvgcnn.core import InputError, choose_device, has_mps, log
from mvgcnn.data import EpochDataModule
from mvgcnn.models import Network
from mvgcnn.storage import writing
from mvgcnn.training.callbacks import (
    TERMINATED,
    LastPassCheckpoint,
    Progress,
    SafeCheckpoints,
    make_callbacks,
    make_logger,
)
from mvgcnn.training.module import Classifier, History
from mvgcnn.training.processes import (
    EndWithParent,
    Processes,
    cluster_environment,
    gpus_to_try,
    passing_on_sigterm,
    strategy_for,
    usual_start_method,
)
from mvgcnn.training.settings import Settings

_LAST_CHECKPOINT = Path("checkpoints", "last.ckpt")


def fit_network(
    network: Network,
    data: EpochDataModule,
    state_weights: np.ndarray,
    settings: Settings,
    *,
    select: str,
    folder: Path,
    processes: Processes,
) -> History:
    """Train, or resume, and leave the weights of the pass that is best by `select` in `network`.

    In all but the first of several processes, the history is empty and the weights are not set.
    """
    path = folder / _LAST_CHECKPOINT
    history = read_history(folder, settings)
    if path.is_file():
        log.info(f"Resuming after pass {history.passes_done} from {path}")
    if history.passes_left(settings, select):
        data.passes_done = history.passes_done
        module = Classifier(network.cpu().train(), state_weights, settings, select)
        resume_from = path if history.passes else None
        with writing(folder):
            run_trainer(make_trainer(settings, folder), module, data, resume_from)
    if not processes.is_first:
        return History()
    # From the file, since spawned processes may have done the training.
    checkpoint = SafeCheckpoints().load_checkpoint(path) if path.is_file() else {}
    if not checkpoint.get("history"):
        raise InputError(
            "Training ended before its first pass did. Raise trainer.max_steps or trainer.max_time."
        )
    network.float().load_state_dict(checkpoint["best_weights"])  # whatever trainer.precision is
    return History.from_checkpoint(checkpoint, settings.select)


def read_history(folder: Path, settings: Settings) -> History:
    """Read the history of a run that broke off in this folder. It is empty if there is none."""
    path = folder / _LAST_CHECKPOINT
    if not path.is_file():
        return History()
    return History.from_checkpoint(SafeCheckpoints().load_checkpoint(path), settings.select)


def make_trainer(settings: Settings, folder: Path) -> pl.Trainer:
    """Make Lightning's Trainer from the keys `trainer.*`, with our callbacks and the user's."""
    key = "trainer.accelerator"
    asked = settings.trainer.get("accelerator", "auto")
    if asked == "gpu":
        asked = "mps" if has_mps() else "cuda"
    if asked not in ("auto", "cuda", "mps"):  # the CPU, or another of Lightning's accelerators
        return _new_trainer(settings, folder)
    # Only the trainer knows which GPUs trainer.devices means, so they are tried once it is made.
    kind = choose_device(asked, key, gpus=())
    trainer = _new_trainer(settings, folder, accelerator=kind)
    if kind != "cuda":
        return trainer
    if trainer.num_devices * trainer.num_nodes > 1:
        asked = "cuda"  # one process on the CPU could not join the others on their GPUs
    if choose_device(asked, key, gpus_to_try(trainer)) == "cpu":
        return _new_trainer(settings, folder, accelerator="cpu", devices=1)
    return trainer


def _new_trainer(settings: Settings, folder: Path, **changes: Any) -> pl.Trainer:
    callbacks = make_callbacks(settings)
    fixed: dict[str, Any] = {
        "logger": make_logger(settings, folder),
        "callbacks": [
            Progress(),
            EndWithParent(),
            *callbacks,
            LastPassCheckpoint(folder / _LAST_CHECKPOINT),
        ],
        "plugins": [SafeCheckpoints(), cluster_environment()],
        "default_root_dir": folder,
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    chosen = settings.trainer | changes
    chosen["strategy"] = strategy_for(chosen)
    try:
        return pl.Trainer(**fixed, **chosen)
    except Exception as error:  # Lightning refuses bad arguments with many types of error
        raise InputError(f"The trainer settings cannot be used: {error}") from error


def run_trainer(
    trainer: pl.Trainer, module: Classifier, data: EpochDataModule, resume_from: Path | None
) -> None:
    """Run `trainer.fit`, and leave torch's threads and the handling of Ctrl+C as they were."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    threads = torch.get_num_threads()
    # Lightning has torch count GPUs without asking CUDA, and starts any that it finds, even for a
    # run on the CPU. Under a driver that is too old, that would fail.
    is_cpu = trainer.strategy.root_device.type == "cpu"
    variables = {"PYTORCH_NVML_BASED_CUDA_CHECK": "0"} if is_cpu else {}
    try:
        with passing_on_sigterm(trainer), usual_start_method(), env_override(variables):
            trainer.fit(module, datamodule=data, ckpt_path=resume_from)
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
    finally:
        torch.set_num_threads(threads)  # see `Classifier.on_train_start`
    if trainer.received_sigterm:  # too late for Lightning to act on it
        raise SystemExit(TERMINATED)
    data.trainer = None  # the next fold may have to pickle the DataModule
