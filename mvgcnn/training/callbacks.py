"""What plugs into Lightning's trainer."""

import inspect
import logging
import multiprocessing
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.plugins.io import CheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from mvgcnn.core import InputError, check_version, log, show_progress, showing_log
from mvgcnn.models import import_class, load_tensors, save_tensors
from mvgcnn.storage import remove
from mvgcnn.training.settings import Settings

CHECKPOINT_VERSION = 2  # version 1 lacks best_pass and was_stopped
TERMINATED = 128 + signal.SIGTERM  # the status that shells give for it
HOW_TO_RESUME = "The same command with the same hydra.run.dir goes on from the last finished pass."
_ADVICE = (
    ".*does not have many workers",
    ".*exists and is not empty",
    ".*module.s. in eval mode",
    ".*LeafSpec",
    ".*callbacks used to create the checkpoint",
    ".*The `srun` command is available",
    ".*smaller than the logging interval",
)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners, and its advice that does not apply here."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    with ExitStack() as restore:
        restore.enter_context(warnings.catch_warnings())
        for logger in loggers:
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        for message in _ADVICE:
            warnings.filterwarnings("ignore", message=message)
        yield


class PassProgress(pl.Callback):
    """A bar during each pass, and a line after it."""

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        if multiprocessing.parent_process():  # a spawned process starts without any of this
            self.process_contexts = ExitStack()
            self.process_contexts.enter_context(quiet_lightning())
            self.process_contexts.enter_context(showing_log())

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self.title = f"Pass {trainer.current_epoch + 1} of {trainer.max_epochs}"
        self.bar = ExitStack()
        if trainer.is_global_zero:
            self.advance = self.bar.enter_context(
                show_progress(self.title, trainer.num_training_batches)
            )

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any, **__: Any) -> None:
        if trainer.is_global_zero:
            self.advance(1)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        self.bar.close()
        # trainer.max_steps can end a pass before it is validated.
        if trainer.is_global_zero and module.history.passes_done > trainer.current_epoch:
            last = module.history.passes[-1]
            log.info(
                f"{self.title}: loss {last['train_loss']:.4f}; validation loss "
                f"{last['val_loss']:.4f}, accuracy {last['val_accuracy']:.3f}, "
                f"kappa {last['val_kappa']:.3f}"
            )


class RestTorchThreads(pl.Callback):
    """Limits torch to one thread while the fused kernels run.

    Its idle threads would spin after every optimizer step, on the cores that the kernels need.
    """

    threads = 0

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        self.threads = torch.get_num_threads()
        if module.network.runs_fused():
            torch.set_num_threads(1)

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if self.threads:
            torch.set_num_threads(self.threads)

    def on_exception(
        self, trainer: pl.Trainer, module: pl.LightningModule, _: BaseException
    ) -> None:
        self.on_train_end(trainer, module)


class FailOnSigterm(pl.Callback):
    """Ends with a failure status on SIGTERM.

    Lightning would end with status 0, so a scheduler would take a killed job for a finished one.
    """

    def on_exception(
        self, trainer: pl.Trainer, module: pl.LightningModule, error: BaseException
    ) -> None:
        if isinstance(error, SIGTERMException):
            error.code = TERMINATED
            if trainer.is_global_zero:
                log.error(f"Stopped by SIGTERM. {HOW_TO_RESUME}")


class LastPassCheckpoint(ModelCheckpoint):
    """Saves the checkpoint for resuming. As a separate class, it can run beside a user's."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "last", enable_version_counter=False, save_on_train_epoch_end=True)


class SafeCheckpoints(CheckpointIO):
    """Saves checkpoints in place of Lightning.

    Lightning hides a PermissionError, and its saving is not atomic across file systems.
    """

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        save_tensors(Path(path), checkpoint | {"format_version": CHECKPOINT_VERSION})

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = load_tensors(Path(path), "a checkpoint")
        check_version(path, checkpoint["format_version"], CHECKPOINT_VERSION)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        remove(Path(path))


Built = TypeVar("Built")


def make_callbacks(settings: Settings) -> list[pl.Callback]:
    given = settings.callbacks or {}
    if not isinstance(given, dict | list) or "_target_" in given:
        raise InputError("Give each callback a name, as in callbacks.stop._target_=CLASS.")
    named = given if isinstance(given, dict) else dict(enumerate(given))
    return [
        build_component(f"callbacks.{name}", node, pl.Callback)
        for name, node in named.items()
        if node
    ]


def make_logger(settings: Settings, folder: Path) -> Logger:
    if settings.logger == "csv":
        return CSVLogger(folder, "logs", flush_logs_every_n_steps=1)
    if settings.logger == "tensorboard":
        try:
            return TensorBoardLogger(folder, "logs", default_hp_metric=False)
        except ModuleNotFoundError as error:
            raise InputError(
                "logger=tensorboard needs it installed: pip install tensorboard"
            ) from error
    node = settings.logger
    if (
        "_target_" in node
        and "save_dir" in inspect.signature(import_class(node["_target_"])).parameters
    ):
        node = {"save_dir": str(folder)} | node
    return build_component("logger", node, Logger)  # type: ignore[type-abstract]


def build_component(key: str, node: Any, kind: type[Built], *arguments: Any) -> Built:
    if not isinstance(node, dict) or "_target_" not in node:
        raise InputError(f"{key} needs a class. Add {key}._target_=module.Class.")
    try:
        built = instantiate(node, _partial_=True, _convert_="all")(*arguments)
    except (InstantiationException, MisconfigurationException, TypeError, ValueError) as error:
        cause = str(error.__cause__ or error).split("\n")[0]
        raise InputError(f"{key}: {node['_target_']} cannot be built. {cause}") from error
    if not isinstance(built, kind):
        raise InputError(
            f"{key}: {node['_target_']} is not a {kind.__name__}. Name a subclass of it."
        )
    return built
