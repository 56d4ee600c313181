"""What plugs into Lightning's trainer: our progress and checkpoints, and the user's classes."""

import inspect
import logging
import multiprocessing
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.plugins.io import CheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from mvgcnn.core import InputError, check_version, damaged_error, log, show_progress, showing_log
from mvgcnn.models import import_class, load_tensors, save_tensors
from mvgcnn.storage import remove
from mvgcnn.training.config import HOW_TO_RESUME
from mvgcnn.training.settings import Settings

CHECKPOINT_VERSION = 2  # version 1 lacks best_pass and was_stopped
TERMINATED = 128 + signal.SIGTERM  # the exit status that shells give for it

_NEEDLESS_ADVICE = (
    ".*does not have many workers",
    ".*exists and is not empty",
    ".*module.s. in eval mode",
    ".*LeafSpec",
    ".*callbacks used to create the checkpoint",
    ".*The `srun` command is available",
    "GPU available but not used",
    ".*smaller than the logging interval",
)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners, and its advice that does not apply here."""
    with ExitStack() as restore, warnings.catch_warnings():
        for name in ("pytorch_lightning", "lightning_fabric"):
            logger = logging.getLogger(name)
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        for message in _NEEDLESS_ADVICE:
            warnings.filterwarnings("ignore", message=message)
        yield


class Progress(pl.Callback):
    """What the user and the shell are told: a bar in each pass, a line after it, and a SIGTERM."""

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        if multiprocessing.parent_process():  # a spawned process starts without any of this
            self.process_contexts = ExitStack()
            self.process_contexts.enter_context(quiet_lightning())
            self.process_contexts.enter_context(showing_log())

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.title = f"Pass {trainer.current_epoch + 1} of {trainer.max_epochs}"
        self.bar = ExitStack()
        if trainer.is_global_zero:
            progress = show_progress(self.title, trainer.num_training_batches)
            self.advance = self.bar.enter_context(progress)

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        if trainer.is_global_zero:
            self.advance(1)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.bar.close()
        # trainer.max_steps can end a pass before it is validated.
        if trainer.is_global_zero and module.history.passes_done > trainer.current_epoch:
            record = module.history.passes[-1]
            log.info(
                f"{self.title}: loss {record['train_loss']:.4f}; validation loss "
                f"{record['val_loss']:.4f}, accuracy {record['val_accuracy']:.3f}, "
                f"kappa {record['val_kappa']:.3f}"
            )

    def on_exception(self, trainer: pl.Trainer, module: Any, error: BaseException) -> None:
        if isinstance(error, SIGTERMException):
            # With Lightning's status of 0, a scheduler would take a killed job for a finished one.
            error.code = TERMINATED
            if trainer.is_global_zero:
                log.error(f"Stopped by SIGTERM. {HOW_TO_RESUME}")


class LastPassCheckpoint(ModelCheckpoint):
    """The checkpoint for resuming. As a class of its own, it can run beside a user's."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            path.parent, path.stem, enable_version_counter=False, save_on_train_epoch_end=True
        )


class SafeCheckpoints(CheckpointIO):
    """Our own reading and writing of checkpoints.

    Lightning hides a PermissionError, and its saving is not atomic across file systems.
    """

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        save_tensors(Path(path), checkpoint | {"format_version": CHECKPOINT_VERSION})

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = load_tensors(Path(path), "a checkpoint")
        if not isinstance(checkpoint, dict) or "format_version" not in checkpoint:
            raise damaged_error(path, "a checkpoint", "it has no format version")
        check_version(path, checkpoint["format_version"], CHECKPOINT_VERSION)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        remove(Path(path))


def make_callbacks(settings: Settings) -> list[pl.Callback]:
    """Make the callbacks that the user names in the keys `callbacks.*`."""
    nodes = settings.callbacks or {}
    if not isinstance(nodes, dict | list) or "_target_" in nodes:
        raise InputError("Give each callback a name, as in callbacks.stop._target_=CLASS.")
    named = nodes.items() if isinstance(nodes, dict) else enumerate(nodes)
    return [build_component(f"callbacks.{name}", node, pl.Callback) for name, node in named if node]


def make_logger(settings: Settings, folder: Path) -> Logger:
    """Make the logger that the key `logger` asks for. By default it writes into `folder`."""
    node = settings.logger
    if node == "csv":
        return CSVLogger(folder, "logs", flush_logs_every_n_steps=1)
    if node == "tensorboard":
        try:
            return TensorBoardLogger(folder, "logs", default_hp_metric=False)
        except ModuleNotFoundError as error:
            raise InputError(
                "logger=tensorboard needs it installed: pip install tensorboard"
            ) from error
    target = node.get("_target_")
    if target and "save_dir" in inspect.signature(import_class(target)).parameters:
        node = {"save_dir": str(folder)} | node
    return build_component("logger", node, Logger)


def build_component(key: str, node: Any, base: type, *arguments: Any) -> Any:
    """Make the object that the config `node` at `key` names by `_target_`. It must be a `base`."""
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{key} needs a class. Add {key}._target_=module.Class.")
    target = node["_target_"]
    try:
        component = instantiate(node, _partial_=True, _convert_="all")(*arguments)
    except (InstantiationException, MisconfigurationException, TypeError, ValueError) as error:
        cause = str(error.__cause__ or error).split("\n")[0]
        raise InputError(f"{key}: {target} cannot be built. {cause}") from error
    if not isinstance(component, base):
        raise InputError(f"{key}: {target} is not a {base.__name__}. Name a subclass of it.")
    return component
