"""The settings of a run. Their defaults and meanings are in conf/."""

import math
from dataclasses import dataclass, field
from typing import Any

from mvgcnn.core import InputError, check_choice
from mvgcnn.data import AugmentSettings, CacheSettings, DataSettings, SplitSettings, TaskSettings
from mvgcnn.graphs import GraphSettings
from mvgcnn.models import DEFAULT_CONTEXT, NETWORKS, NetworkClass, import_class

_TRAINER_NEEDS = {
    "check_val_every_n_epoch": 1,
    "fast_dev_run": False,
    "enable_checkpointing": True,
    "overfit_batches": 0,
}
_WHY_NEEDED = "every pass is validated and saved, so that the best is kept. Leave it out."


@dataclass
class EpochSettings:
    seconds: float | None


@dataclass
class ModelSettings:
    name: str
    lr: float = 1e-3
    batch_size: int = 8
    weight_decay: float = 0.0
    schedule: str = "cosine"
    options: dict[str, Any] = field(default_factory=dict)
    _target_: str | None = None

    @property
    def context(self) -> int:
        """How many epochs on either side the network sees."""
        return self.options.get("context", DEFAULT_CONTEXT) if self.name == "sequence" else 0

    @property
    def scales_each_region(self) -> bool:
        """Whether the network takes each region relative to its own spread."""
        return self.name == "sequence" and self.options.get("version") == 2

    def network_class(self) -> NetworkClass | None:
        """Imports the class that the user names for model=custom."""
        return import_class(self._target_) if self._target_ else None


@dataclass
class LossSettings:
    gamma: float
    weight: float
    balance: str


@dataclass
class LoaderSettings:
    workers: int
    start_method: str | None


@dataclass
class Settings:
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

    def check(self) -> None:
        """Refuse a bad value before any data is read."""
        check_choice("model.name", self.model.name, NETWORKS)
        check_choice("model.schedule", self.model.schedule, ("cosine", "constant"))
        check_choice("loss.balance", self.loss.balance, ("none", "weights", "sampling"))
        check_choice("select", self.select, SELECTIONS)
        if not isinstance(self.logger, dict):
            check_choice("logger", self.logger, ("csv", "tensorboard"))
        if (self.model.name == "custom") != bool(self.model._target_):
            raise InputError("model=custom and model._target_=module.Class go together. Give both.")
        self.model.network_class()
        check_choice("loader.start_method", self.loader.start_method, (None, "fork", "spawn"))
        self.graph_settings()
        self.augment.check()
        positive = {
            "model.lr": self.model.lr,
            "model.batch_size": self.model.batch_size,
            "loss.weight": self.loss.weight,
            "trainer.max_epochs": self.trainer["max_epochs"],
            "patience": 1 if self.patience is None else self.patience,
            "epoch.seconds": 1 if self.epoch.seconds is None else self.epoch.seconds,
        }
        not_negative = {
            "model.weight_decay": self.model.weight_decay,
            "loss.gamma": self.loss.gamma,
            "loader.workers": self.loader.workers,
            "seed": self.seed,
            "split.seed": self.split.seed,
        }
        for name, value in (positive | not_negative).items():
            is_number = isinstance(value, int | float) and 0 <= value < math.inf
            if not is_number or (value == 0 and name in positive):
                least = "above 0" if name in positive else "0 or more"
                raise InputError(f"{name} is {value!r}; give a number, {least}.")
        if not isinstance(self.trainer["max_epochs"], int):
            raise InputError("trainer.max_epochs counts passes; give a whole number.")
        for key, needed in _TRAINER_NEEDS.items():
            if self.trainer.get(key, needed) != needed:
                raise InputError(f"trainer.{key} cannot be changed: {_WHY_NEEDED}")
        for key in ("limit_train_batches", "limit_val_batches", "max_steps"):
            if self.trainer.get(key) == 0:
                raise InputError(f"trainer.{key} cannot be 0: {_WHY_NEEDED}")
        context = self.model.context
        if self.model.name == "sequence" and not (type(context) is int and 0 < context <= 100):
            raise InputError(f"model.options.context is {context!r}; give 1 to 100 epochs.")
        if not isinstance(self.regions, str | list):
            raise InputError(f"regions is {self.regions!r}; give all, left, right or names.")
        states = [state.lower() for state in self.task.states or ()]
        if len(set(states)) < len(states):
            raise InputError("task.states names a state twice. List each once.")
        if self.freeze and not self.init:
            raise InputError(
                "freeze=true needs a model to start from. Add init=published or a model.pt."
            )

    @property
    def needs_traces(self) -> bool:
        """Whether the network sees the traces' size, and not only their graphs."""
        return NETWORKS[self.model.name].needs_traces or self.graph["weight"] is not None

    @property
    def depends_on_units(self) -> bool:
        return self.needs_traces and not self.model.context

    def graph_settings(self) -> GraphSettings:
        for key in self.graph:
            check_choice("A key of graph", key, vars(GraphSettings()))
        return GraphSettings(**self.graph)


LAST = "last"


SELECTIONS = ("kappa", "accuracy", "loss", LAST)
