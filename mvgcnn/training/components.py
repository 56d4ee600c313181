"""The optimizer, callbacks and logger of a run: ours, or those that `_target_` names."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import pytorch_lightning as pl
import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from mvgcnn.core import InputError
from mvgcnn.models import import_class
from mvgcnn.training.settings import Settings

Built = TypeVar("Built")

_KERAS_EPSILON = 1e-7


def make_optimizer(weights: Sequence[torch.Tensor], settings: Settings) -> torch.optim.Optimizer:
    model = settings.model
    if not settings.optimizer:
        kernel = adamw_kernel(weights, weights[0].device, settings)
        return torch.optim.AdamW(
            weights, model.lr, eps=_KERAS_EPSILON, weight_decay=model.weight_decay, **kernel
        )
    usual = {"lr": model.lr} | ({"weight_decay": model.weight_decay} if model.weight_decay else {})
    return _build("optimizer", usual | settings.optimizer, torch.optim.Optimizer, iter(weights))


def adamw_kernel(
    weights: Sequence[torch.Tensor], device: torch.device, settings: Settings
) -> dict[str, Any]:
    """The fused step is faster, and the only one that does not wait for a GPU under 16-mixed."""
    # Under mixed precision Lightning refuses to clip the gradients of a fused optimizer.
    is_fused = (
        not settings.trainer.get("gradient_clip_val")
        and device.type in ("cpu", "cuda")
        and all(weight.is_floating_point() for weight in weights)
    )
    return {"fused": is_fused, "foreach": not is_fused}


def make_callbacks(settings: Settings) -> list[pl.Callback]:
    given = settings.callbacks or {}
    if not isinstance(given, dict | list) or "_target_" in given:
        raise InputError("Give each callback a name, as in callbacks.stop._target_=CLASS.")
    named = given if isinstance(given, dict) else dict(enumerate(given))
    return [_build(f"callbacks.{name}", node, pl.Callback) for name, node in named.items() if node]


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
    return _build("logger", node, Logger)  # type: ignore[type-abstract]


def _build(key: str, node: Any, kind: type[Built], *arguments: Any) -> Built:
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
