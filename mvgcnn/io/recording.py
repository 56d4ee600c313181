"""A recording as it is read from a file, and its traces."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.core import InputError, Messages, check_fits_memory, notice, warn
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.flags import FrameChecks, is_missing
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.timing import MAX_INTERPOLATED_FRAMES, TimeBase, runs_of

_MAX_SPAN = 1000  # with its gaps, in multiples of the frames that were recorded


@dataclass(eq=False, kw_only=True)
class Description:
    """All that is known of a recording besides its values. A movie hands it on to its traces.

    Attributes:
        path: The file that it comes from.
        regions: The names of the rows, if it has any.
        timing: The rate, the frames' times and the clock.
        scoring: The manual scoring inside the file, if it has one.
        simulated: Whether it comes from the simulator.
        empty_regions: Those with no pixel under the mask; their rows are NaN.
        units: Each row's physical unit, where the format states it. The cache does not keep it.
        messages: The notices and warnings from reading it.
        flags: What is wrong with each stored frame, such as "motion", or ""; None if nothing is.
        checks: What the report shows of a raw movie.
    """

    path: Path
    regions: tuple[str, ...] = ()
    timing: TimeBase = field(default_factory=TimeBase)
    scoring: ManualScoring | None = None
    simulated: bool = False
    empty_regions: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    messages: Messages = field(default_factory=Messages)
    flags: np.ndarray | None = None
    checks: FrameChecks | None = None

    @property
    def stored_frames(self) -> int:
        """The number of frames that there are values for."""
        raise NotImplementedError

    @property
    def frames(self) -> int:
        """The number of frames that it spans, the dropped ones included."""
        numbers = self.timing.numbers
        return self.stored_frames if numbers is None else int(numbers[-1]) + 1

    @property
    def rate_hz(self) -> float | None:
        """Frames per second; None if neither the file nor the user states it."""
        return self.timing.rate_hz

    @rate_hz.setter
    def rate_hz(self, rate_hz: float | None) -> None:
        """Change the rate in its `TimeBase`."""
        self.set_timing(rate_hz=rate_hz)

    @property
    def stored_rate_hz(self) -> float:
        """The stored frames per second, for work that cannot go on without a rate."""
        if self.timing.stored_rate_hz is None:
            raise InputError(
                f"{self.path}: states no frame rate. Give it with --rate, or as `rate_hz` in "
                "a manifest or in Python."
            )
        return self.timing.stored_rate_hz

    @property
    def length_s(self) -> float:
        """Its duration, with any gaps."""
        return self.frames / self.stored_rate_hz

    @property
    def times_s(self) -> np.ndarray | None:
        """Each stored frame's time, counted from the first; None if the rate is not known.

        They are the file's time stamps if it has any. A dropped frame shows as a longer step.
        """
        return self.timing.times_s(self.stored_frames)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust it, which `score` repeats."""
        return tuple(self.messages.warnings)

    @property
    def rig_steps(self) -> dict[str, bool]:
        """Whether each step of a rig was done to it; empty if that is not known."""
        return self.checks.steps if self.checks else {}

    def set_timing(self, **changes: Any) -> None:
        """Change some fields of its `TimeBase`."""
        self.timing = replace(self.timing, **changes)

    def description(self) -> dict[str, Any]:
        """Return the fields of this class, for another recording or traces to take over."""
        return {member.name: getattr(self, member.name) for member in fields(Description)}


@dataclass(eq=False, init=False)
class Traces(Description):
    """The signal of each region in one recording. Made by `read_traces` and `preprocess`.

    Attributes:
        path: The file that they come from.
        values: Float64 (region, frame), in the file's units. Dropped frames have no column.
        regions: The names of the rows; channel_1, channel_2 and so on if the file gives none.
        rate_hz: Frames per second; None if neither the file nor the user states it.
        times_s: Each column's time, counted from the first; None if the rate is not known. The
            times are the file's stamps if it has any, so a dropped frame shows as a longer step.
        frames: The number of frames that they span, the dropped ones included.
        warnings: Reasons to distrust them, which `score` repeats.
        flags: What the frame checks found in each frame (frame,), such as "motion", or an empty
            string; None if they found nothing.
        scoring: The manual scoring inside the file, which `score` compares with; None if there is
            none.
        simulated: Whether they come from the simulator.

    Example:
        >>> traces = mvgcnn.read_traces("mouse1.csv")
        >>> traces.regions, traces.values.shape, traces.times_s[:3]
        (('L-V1', 'R-V1'), (2, 480), array([0. , 0.1, 0.2]))
    """

    values: np.ndarray

    def __init__(
        self,
        path: Path,
        values: np.ndarray,
        regions: Sequence[str] = (),
        rate_hz: float | None = None,
        epoch_frames: int | None = None,
        **description: Any,
    ) -> None:
        regions = tuple(regions or numbered_regions(len(values)))
        super().__init__(path=path, regions=regions, **description)
        self.values = values
        epoch_frames = epoch_frames or self.timing.epoch_frames
        self.set_timing(rate_hz=rate_hz or self.rate_hz, epoch_frames=epoch_frames)

    def __repr__(self) -> str:
        regions, frames = self.values.shape
        rate = f"at {self.rate_hz:g} Hz" if self.rate_hz else "at an unknown rate"
        simulated = ", simulated" if self.simulated else ""
        size = f"{regions} regions x {frames:,} frames"
        return f"<Traces of {self.path.name}: {size} {rate}{simulated}>"

    @property
    def stored_frames(self) -> int:
        """The number of columns of `values`."""
        return self.values.shape[1]


@dataclass(eq=False, kw_only=True)
class Recording(Description):
    """An open file.

    Attributes:
        content: A movie, or signals (channel, frame).
        variable, axes: Which of the file's arrays was read, and in which order of axes.
        mask: For a movie: true (row, column) on the brain.
        mask_variable: The name of the file's own mask, if it has one.
    """

    format: str
    content: Movie | np.ndarray
    variable: str | None = None
    axes: str | None = None
    mask: np.ndarray | None = None
    mask_variable: str | None = None

    @property
    def stored_frames(self) -> int:
        """The number of frames of `content`."""
        return self.content.frames if isinstance(self.content, Movie) else self.content.shape[1]

    def as_traces(self, values: np.ndarray, regions: tuple[str, ...]) -> Traces:
        """Return traces with these values (region, frame), and with its own description."""
        return Traces(values=values, **self.description() | {"regions": regions})

    def settle_timing(self, given_hz: float | None) -> None:
        """Decide the rate and the frames' times, once the reader has filled in what it found."""
        self.timing = timing = self.timing.settled(self.path, self.stored_frames, given_hz)
        if timing.epoch_frames and timing.numbers is not None:
            # The stored epochs do not follow one another, so their labels need times.
            if self.scoring and timing.rate_hz:
                onset_s = timing.numbers[:: timing.epoch_frames] / timing.rate_hz
                self.scoring = self.scoring.at(onset_s, timing.epoch_frames / timing.rate_hz)
            self.set_timing(epoch_frames=None)

    def restore_checks(self, flags: Sequence[str], warnings: Sequence[str]) -> None:
        """Take back the frames' flags and the warnings that `preprocess` wrote with its result."""
        if not flags:
            return
        if any(flags) and len(flags) == self.stored_frames:
            self.flags = np.array(flags, object)
        for text in filter(None, warnings):
            warn("warning_from_preprocess", f"was made with this warning: {text}", self.path)


@contextmanager
def ignoring_unusable_labels(path: Path) -> Iterator[None]:
    """Turn an error in the labels inside a recording into a notice. Its signals are still good."""
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(str(path)).lstrip(":, ")
        notice("inner_labels_unusable", f"{cause} The labels inside it are not used.", path)


def numbered_regions(count: int) -> tuple[str, ...]:
    """Return the names that regions get if the file gives none."""
    return tuple(f"channel_{number}" for number in range(1, count + 1))


def has_names(regions: Sequence[str]) -> bool:
    """Tell whether regions have names of their own, and are not only numbered."""
    return tuple(regions) != numbered_regions(len(regions))


def evenly_spaced(traces: Traces) -> tuple[Traces, np.ndarray]:
    """Put dropped frames back: interpolate one or two in a row, and fill longer gaps with NaN.

    Also returns whether each frame of the result was dropped.
    """
    numbers = traces.timing.numbers
    regions, recorded = traces.values.shape
    if any(len(vector) != recorded for vector in (numbers, traces.flags) if vector is not None):
        raise InputError(
            f"{traces.path}: its {recorded:,} frames no longer match their times or flags. To use "
            "a part of it, pass a DataFrame with that part's times in a column time_s."
        )
    if numbers is None:
        return traces, np.zeros(recorded, bool)
    remedy = "Check its time stamps, or cut the file at the gap."
    if traces.frames > _MAX_SPAN * recorded:
        raise InputError(f"{traces.path}: is nearly all gap. {remedy}")
    check_fits_memory(f"{traces.path}, with its gaps,", 24 * regions * traces.frames, remedy)

    values = np.full((regions, traces.frames), np.nan)
    values[:, numbers] = traces.values
    steps = np.diff(numbers)
    for ahead in range(1, MAX_INTERPOLATED_FRAMES + 1):
        gaps = np.flatnonzero((steps > ahead) & (steps <= MAX_INTERPOLATED_FRAMES + 1))
        before = traces.values[:, gaps]
        after = traces.values[:, gaps + 1]
        with np.errstate(invalid="ignore"):
            values[:, numbers[gaps] + ahead] = before + (after - before) * ahead / steps[gaps]
    flags = None
    if traces.flags is not None:
        flags = np.full(traces.frames, "", object)
        flags[numbers] = traces.flags
    is_dropped = np.ones(traces.frames, bool)
    is_dropped[numbers] = False
    timing = replace(traces.timing, measured_s=None, numbers=None)
    return replace(traces, values=values, timing=timing, flags=flags), is_dropped


def interpolate_missing_frames(traces: Traces, longest: float = np.inf) -> Traces:
    """Interpolate the frames that are flagged as missing, in runs of up to `longest` frames."""
    if traces.flags is None:
        return traces
    missing = is_missing(traces.flags)
    if missing.all():
        return traces
    runs = [range(start, stop) for start, stop in runs_of(missing) if stop - start <= longest]
    frames = np.array([frame for run in runs for frame in run], int)
    values = traces.values.copy()
    for row in values:
        known = np.flatnonzero(~missing & np.isfinite(row))
        if known.size:
            row[frames] = np.interp(frames, known, row[known])
    return replace(traces, values=values)
