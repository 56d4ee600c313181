"""The settings for data, as the Hydra config fills them in."""

from dataclasses import dataclass, field
from typing import Any

from mvgcnn.core import InputError, check_choice
from mvgcnn.data.sources import Source
from mvgcnn.io import options_of

_AUGMENT_LIMITS = {
    "share": (0, 1),
    "chance": (0, 1),
    "noise": (0, 100),
    "lowest_rate": (0.05, 1),
    "slower": (0, 1000),
    "faster": (1, 100),
    "gain": (1, 1000),
    "dropout": (0, 1),
    "shift": (0, 0.25),
    "decay_passes": (0, 1000),
}


@dataclass(kw_only=True)
class DataSettings:
    """Where a cohort comes from, and how its recordings are read. See conf/data."""

    source: str = "simulated"
    path: str | None = None
    atlas: str | None = None
    rig: str | None = None  # for raw movies
    # For files that do not state these clearly. A manifest's columns override them.
    rate_hz: float | None = None
    variable: str | None = None
    axes: str | None = None
    codes: str | None = None
    scoring_epoch_s: float | None = None
    # The simulator takes a number of mice, and PhysioNet a list.
    mice: Any = None
    runs: int = 2
    epochs: int = 60
    protocol: str | None = None
    seed: int = 0
    base_url: str | None = None
    keep_movies: bool = False

    def reading_options(self) -> dict[str, Any]:
        """Return those of these settings that are options of a `Source`."""
        return {name: getattr(self, name) for name in options_of(Source) if hasattr(self, name)}

    @property
    def mouse_list(self) -> list[object] | None:
        """The mice to take from PhysioNet. A user may name one mouse without brackets."""
        return [self.mice] if isinstance(self.mice, str | int) else self.mice


@dataclass
class TaskSettings:
    """The states to predict. Without `states`, the labels in the data define them."""

    states: list[str] | None = None
    merge: dict[str, str] = field(default_factory=dict)


@dataclass
class CacheSettings:
    """What to keep in the cache."""

    graphs: bool = True


@dataclass(kw_only=True)
class SplitSettings:
    """How to divide a cohort into train, val and test. See conf/split."""

    method: str = "auto"
    val: float = 0.1
    test: float = 0.1
    holdout: Any = None
    folds: int = 5
    seed: int = 0


@dataclass(kw_only=True)
class AugmentSettings:
    """The limits of augmentation; see conf/augment/rig.yaml. The defaults change nothing."""

    name: str = "none"
    share: float = 0.0
    chance: float = 0.0
    noise: float = 0.0
    lowest_rate: float = 1.0
    slower: float = 0.0
    faster: float = 1.0
    gain: float = 1.0
    dropout: float = 0.0
    shift: float = 0.0
    decay_passes: float = 0.0

    @property
    def is_on(self) -> bool:
        """Whether training epochs are augmented."""
        return self.name != "none"

    def check(self) -> None:
        """Refuse settings that are out of range, or that would never change an epoch."""
        check_choice("augment.name", self.name, ("none", "rig"))
        if self.is_on and not (self.share or self.chance):
            raise InputError("No change would ever be drawn. Write augment=rig, or augment=none.")
        for key, (lowest, highest) in _AUGMENT_LIMITS.items():
            value = getattr(self, key)
            if not lowest <= value <= highest:
                raise InputError(f"augment.{key} is {value}; give {lowest} to {highest}.")
