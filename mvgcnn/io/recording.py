"""A recording as it is read from a file, and the options that say how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, Messages
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.flags import FrameChecks
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.timing import Stamps, Timing, same_rate


@dataclass(frozen=True)
class ReadOptions:
    """The user's settings for what a file does not state, or states ambiguously.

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
    movie: bool = False  # whether to prefer one, in a file that also has traces


@dataclass(eq=False)
class Traces:
    """The signal of each region in one recording. Made by `read_traces` and `preprocess`.

    Attributes:
        path: The file that they come from.
        values: Float64 (region, frame), in the file's units.
        regions: The names of the rows; channel_1, channel_2 and so on if the file gives none.
        rate_hz: Frames a second; None if neither the file nor the user states it.
        epoch_frames: Set if the file is already cut into epochs of this many frames.
        scoring: The manual scoring inside the file, if it has one.
        simulated: Whether they come from the simulator.
        empty_regions: Those with no pixel under the mask; their rows are NaN.
        units: Each row's physical unit, where the format states it. The cache does not keep it.
        timing: The time stamps and the clock, where the file has them. See `times_s`.
        messages: The notices and warnings from reading them. See `warnings`.
        flags: What is wrong with each frame (frame,), such as "motion", or ""; None if nothing is.
        checks: What the report shows of a raw movie.

    Example:
        >>> traces = mvgcnn.read_traces("mouse1.csv")
        >>> traces.regions, traces.values.shape, traces.times_s[:3]
        (('L-V1', 'R-V1'), (2, 480), array([0. , 0.1, 0.2]))
    """

    path: Path
    values: np.ndarray
    regions: tuple[str, ...] = ()
    rate_hz: float | None = None
    epoch_frames: int | None = None
    scoring: ManualScoring | None = None
    simulated: bool = False
    empty_regions: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    timing: Timing = field(default_factory=Timing)
    messages: Messages = field(default_factory=Messages)
    flags: np.ndarray | None = None
    checks: FrameChecks | None = None

    def __post_init__(self) -> None:
        self.regions = tuple(self.regions or numbered_regions(len(self.values)))

    def __repr__(self) -> str:
        regions, frames = self.values.shape
        rate = f"at {self.rate_hz:g} Hz" if self.rate_hz else "at an unknown rate"
        simulated = ", simulated" if self.simulated else ""
        return (
            f"<Traces of {self.path.name}: {regions} regions x {frames:,} frames {rate}{simulated}>"
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust them, which `score` repeats."""
        return tuple(self.messages.warnings)

    @property
    def rig_steps(self) -> dict[str, bool]:
        """Whether each step of a rig was done to them; empty if that is not known."""
        return self.checks.steps if self.checks else {}

    @property
    def stored_epoch_s(self) -> float | None:
        """The length of the epochs that the file is already cut into, if it is."""
        if not self.epoch_frames or not self.rate_hz:
            return None
        seconds = self.epoch_frames / self.rate_hz
        is_whole = frames_in(round(seconds), self.rate_hz) == self.epoch_frames
        return float(round(seconds)) if is_whole else seconds

    @property
    def clock_hz(self) -> float:
        """Stored frames for each second of recorded time.

        It can be below `rate_hz` in a file that is cut into epochs, which has dropped the
        leftover frames between them.
        """
        if self.rate_hz is None:
            raise InputError(
                f"{self.path}: states no frame rate. Give it with data.rate_hz, or as `rate_hz` in "
                "the manifest or in Python (--rate for the other commands)."
            )
        epoch_s = self.stored_epoch_s
        return self.epoch_frames / epoch_s if self.epoch_frames and epoch_s else self.rate_hz

    @property
    def times_s(self) -> np.ndarray | None:
        """Each frame's time (frame,), counted from the first; None if the rate is not known.

        They are the file's time stamps if it has any. `values` holds only the frames that were
        recorded, so a dropped frame shows here as a longer step.
        """
        measured_s, numbers = self.timing.measured_s, self.timing.numbers
        if measured_s is not None and len(measured_s) == self.values.shape[1]:
            return measured_s
        numbers = np.arange(self.values.shape[1]) if numbers is None else numbers
        return numbers / self.clock_hz if self.rate_hz else None

    @property
    def frames(self) -> int:
        """How many frames it spans, the dropped ones included."""
        numbers = self.timing.numbers
        return self.values.shape[1] if numbers is None else int(numbers[-1]) + 1

    @property
    def length_s(self) -> float:
        return self.frames / self.clock_hz


@dataclass
class Recording:
    """An open file. `content` is a movie, or signals (channel, frame).

    A reader gives the `rate_hz` that the file states and its `stamps`. `open_recording` then
    settles `rate_hz` and `timing` from them.
    """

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
    stamps: Stamps | None = None
    timing: Timing = field(default_factory=Timing)
    flags: np.ndarray | None = None
    checks: FrameChecks | None = None

    @property
    def frames(self) -> int:
        return self.content.frames if isinstance(self.content, Movie) else self.content.shape[1]

    def as_traces(self, values: np.ndarray, regions: tuple[str, ...] | None) -> Traces:
        return Traces(
            self.path,
            values,
            regions or (),
            self.rate_hz,
            self.epoch_frames,
            self.scoring,
            self.simulated,
            self.empty_regions,
            self.units,
            self.timing,
            flags=self.flags,
            checks=self.checks,
        )


def numbered_regions(count: int) -> tuple[str, ...]:
    return tuple(f"channel_{number}" for number in range(1, count + 1))


def has_names(regions: Sequence[str]) -> bool:
    return tuple(regions) != numbered_regions(len(regions))


def is_slower(rate_hz: float, than_hz: float) -> bool:
    return rate_hz < than_hz and not same_rate(rate_hz, than_hz)


def frames_in(seconds: float, rate_hz: float) -> int:
    """Whole frames, as the paper counts them; 16.8 x 5 must not round down to 83."""
    return math.floor(seconds * rate_hz + 1e-6)
