"""A recording as it is read from a file, and the options that say how."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.labels.manual_scoring import ManualScoring

SAME_RATE = 0.005  # rates this close differ by under one frame in an epoch of 168


@dataclass(frozen=True)
class ReadOptions:
    """What the user says where a file is silent or ambiguous.

    Attributes:
        variable: The array to read, or several channels or columns separated by commas.
        rate_hz: Frames a second. It overrides the file's own.
        axes: One letter an axis, in the order that MATLAB or NumPy shows: t frame, y row,
            x column, c channel, e epoch, r region.
        channel: Which channel to read along c, from 0.
        mask: A picture or array that is not zero on the brain. It overrides the file's own.
    """

    variable: str | None = None
    rate_hz: float | None = None
    axes: str | None = None
    channel: int | None = None
    mask: Path | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"The rate is {self.rate_hz}; give frames a second, above 0.")

    @property
    def names(self) -> list[str]:
        return [name.strip() for name in (self.variable or "").split(",") if name.strip()]


@dataclass(frozen=True)
class Expected:
    """What the atlas or the model calls for. It can settle which array or axis is meant."""

    frame_shape: tuple[int, int] | None = None
    regions: int | None = None


@dataclass
class Traces:
    """Signals that run without a gap.

    Attributes:
        values: Float64 (region, frame).
        regions: The rows' names; None if the file gives none.
        epoch_frames: Set if the file is already cut into epochs of this many frames.
        empty_regions: Those with no pixel under the mask; their rows are NaN.
        units: Each row's physical unit, where the format states it. The cache does not keep it.
    """

    path: Path
    values: np.ndarray
    regions: tuple[str, ...] | None = None
    rate_hz: float | None = None
    epoch_frames: int | None = None
    scoring: ManualScoring | None = None
    simulated: bool = False
    empty_regions: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.regions or numbered_regions(len(self.values))


@dataclass
class Recording:
    """An open file. `content` is a movie, or signals (channel, frame)."""

    path: Path
    format: str
    content: Movie | np.ndarray
    variable: str | None = None
    axes: str | None = None
    channels: tuple[str, ...] | None = None
    rate_hz: float | None = None
    epoch_frames: int | None = None
    mask: np.ndarray | None = None
    scoring: ManualScoring | None = None
    simulated: bool = False
    empty_regions: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def as_traces(self, values: np.ndarray, regions: tuple[str, ...] | None) -> Traces:
        return Traces(
            self.path,
            values,
            regions,
            self.rate_hz,
            self.epoch_frames,
            self.scoring,
            self.simulated,
            self.empty_regions,
            self.units,
        )


def numbered_regions(count: int) -> tuple[str, ...]:
    return tuple(f"channel_{number}" for number in range(1, count + 1))


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz / second_hz - 1) <= SAME_RATE


def is_slower(rate_hz: float, than_hz: float) -> bool:
    return rate_hz < than_hz and not same_rate(rate_hz, than_hz)


def frames_in(seconds: float, rate_hz: float) -> int:
    """Whole frames, as the paper counts them; 16.8 x 5 must not round down to 83."""
    return math.floor(seconds * rate_hz + 1e-6)
