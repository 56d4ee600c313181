"""The settings of a run. Their defaults and meanings are in conf/.

OmegaConf checks the keys and the types against these classes. `Settings.check` adds the rest.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from mvgcnn.core import InputError, check_choice
from mvgcnn.data import AugmentSettings, CacheSettings, DataSettings, SplitSettings, TaskSettings
from mvgcnn.graphs import GraphSettings
from mvgcnn.models import NETWORKS, Network, NetworkClass, import_class

LAST = "last"  # the value of `select` that keeps the last pass

_FIXED_TRAINER_SETTINGS = {
    "check_val_every_n_epoch": 1,
    "fast_dev_run": False,
    "enable_checkpointing": True,
    "overfit_batches": 0,
}
_WHY_FIXED = "every pass is validated and saved, so that the best is kept. Leave it out."


@dataclass
class EpochSettings:
    """The keys `epoch.*`."""

    seconds: float | None


@dataclass(kw_only=True)
class ModelSettings:
    """The keys `model.*`. These defaults hold where conf/model/ sets no others."""

    name: str
    lr: float = 1e-3
    batch_size: int = 8
    weight_decay: float = 0.0
    schedule: str = "cosine"
    options: dict[str, Any] = field(default_factory=dict)
    _target_: str | None = None

    @property
    def network_type(self) -> type[Network]:
        """The subclass of `Network`, which says what the network can do."""
        return NETWORKS[self.name]

    @property
    def context(self) -> int:
        """How many epochs on either side the network sees."""
        return self.network_type.context_for(self.options)

    def user_class(self) -> NetworkClass | None:
        """Import the class that the user names for model=custom."""
        return import_class(self._target_) if self._target_ else None


@dataclass
class LossSettings:
    """The keys `loss.*`."""

    gamma: float
    weight: float
    balance: str


@dataclass
class LoaderSettings:
    """The keys `loader.*`."""

    workers: int
    start_method: str | None


@dataclass(kw_only=True)
class Settings:
    """All settings of one job, as its config.yaml stores them."""

    data: DataSettings
    task: TaskSettings
    regions: Any
    epoch: EpochSettings
    graph: dict[str, Any]
    split: SplitSettings
    model: ModelSettings
    loss: LossSettings
    loader: LoaderSettings
    trainer: dict[str, Any]
    select: str
    patience: int | None
    calibrate: bool
    init: str | None
    freeze: bool
    logger: Any
    seed: int
    overwrite: bool
    pool: DataSettings | None = None
    optimizer: dict[str, Any] | None = None
    callbacks: Any = None
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    cache: CacheSettings = field(default_factory=CacheSettings)
    dry_run: bool = False

    def graph_settings(self) -> GraphSettings:
        """Return the keys `graph.*`, and refuse bad ones."""
        for key in self.graph:
            check_choice("A key of graph", key, vars(GraphSettings()))
        return GraphSettings(**self.graph)

    def check(self) -> None:
        """Refuse a bad value before any data is read."""
        _check_model(self.model)
        _check_trainer(self.trainer)
        check_choice("loss.balance", self.loss.balance, ("none", "weights", "sampling"))
        check_choice("select", self.select, ("kappa", "accuracy", "loss", LAST))
        check_choice("loader.start_method", self.loader.start_method, (None, "fork", "spawn"))
        if not isinstance(self.logger, dict):
            check_choice("logger", self.logger, ("csv", "tensorboard"))
        self.graph_settings()
        self.augment.check()
        _check_number("loss.weight", self.loss.weight)
        _check_number("loss.gamma", self.loss.gamma, may_be_zero=True)
        _check_number("loader.workers", self.loader.workers, may_be_zero=True)
        _check_number("seed", self.seed, may_be_zero=True)
        _check_number("split.seed", self.split.seed, may_be_zero=True)
        for key, value in (("patience", self.patience), ("epoch.seconds", self.epoch.seconds)):
            if value is not None:
                _check_number(key, value)
        if not isinstance(self.regions, str | list):
            raise InputError(f"regions is {self.regions!r}; give all, left, right or names.")
        states = [state.lower() for state in self.task.states or ()]
        if len(set(states)) < len(states):
            raise InputError("task.states names a state twice. List each once.")
        if self.freeze and not self.init:
            raise InputError(
                "freeze=true needs a model to start from. Add init=published or a model.pt."
            )


def _check_model(model: ModelSettings) -> None:
    check_choice("model.name", model.name, NETWORKS)
    check_choice("model.schedule", model.schedule, ("cosine", "constant"))
    if model.network_type.wraps_user_class != bool(model._target_):
        raise InputError("model=custom and model._target_=module.Class go together. Give both.")
    # These two refuse a class that cannot be imported, and a context that cannot be used.
    model.user_class()
    model.network_type.context_for(model.options)
    _check_number("model.lr", model.lr)
    _check_number("model.batch_size", model.batch_size)
    _check_number("model.weight_decay", model.weight_decay, may_be_zero=True)


def _check_trainer(trainer: dict[str, Any]) -> None:
    """Check those arguments of Lightning's Trainer that mvgcnn relies on. It checks the others."""
    for key in ("max_epochs", "num_nodes", "devices", "strategy"):
        if key not in trainer:
            raise InputError(f"trainer.{key} must be given: add +trainer.{key}=...")
    _check_number("trainer.max_epochs", trainer["max_epochs"])
    _check_number("trainer.num_nodes", trainer["num_nodes"])
    if not isinstance(trainer["max_epochs"], int):
        raise InputError("trainer.max_epochs counts passes; give a whole number.")
    for key, fixed in _FIXED_TRAINER_SETTINGS.items():
        if trainer.get(key, fixed) != fixed:
            raise InputError(f"trainer.{key} cannot be changed: {_WHY_FIXED}")
    for key in ("limit_train_batches", "limit_val_batches", "max_steps"):
        if trainer.get(key) == 0:
            raise InputError(f"trainer.{key} cannot be 0: {_WHY_FIXED}")


def _check_number(key: str, value: object, may_be_zero: bool = False) -> None:
    is_number = isinstance(value, int | float) and 0 <= value < math.inf
    if not is_number or (value == 0 and not may_be_zero):
        allowed = "0 or more" if may_be_zero else "above 0"
        raise InputError(f"{key} is {value!r}; give a number, {allowed}.")
