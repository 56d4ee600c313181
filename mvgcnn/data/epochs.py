"""Cutting traces into epochs, and presenting each epoch to a network."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from mvgcnn.core import MAX_EPOCH_FRAMES, MAX_EPOCHS, InputError, check_limit, notice, warn
from mvgcnn.io import ManualScoring, Traces, evenly_spaced, interpolate_missing_frames, is_missing
from mvgcnn.timing import MAX_INTERPOLATED_FRAMES, Clock, frames_in, is_slower, same_rate

ABSENT = -1  # in place of a neighbour that an epoch does not have
MIN_FRAMES = 4  # the paper's network pools twice
_WHOLE = (0.0, math.inf)
_MAX_DROPPED_SHARE = 0.2  # of an epoch's frames
_VALUES_PER_BLOCK = 2**21
_CAP_QUANTILE = 0.98  # larger epochs are capped, so that an artifact does not set the spread
# Frame-to-frame steps, which the lag features expect near 1, are about a quarter of the spread.
_STEPS_PER_SPREAD = 4


class TooShortError(InputError):
    """A recording does not hold one whole epoch."""


@dataclass(frozen=True)
class EpochLayout:
    """The length of epochs: one starts every `step_s`, and the network sees `window_s` of it.

    A shorter window keeps the epoch's first frames. A longer one reaches equally into both
    neighbours, and is moved inwards at the ends of a run, since runs are not contiguous.
    """

    rate_hz: float
    window_s: float
    step_s: float

    def __post_init__(self) -> None:
        if not (0 < self.window_s < math.inf and self.frames >= MIN_FRAMES and self.step_s > 0):
            raise InputError(
                f"An epoch of {self.window_s:g} s at {self.rate_hz:g} Hz is too short: it needs "
                f"{MIN_FRAMES} frames. Choose a longer epoch.seconds."
            )
        what = f"Frames in an epoch of {self.window_s:g} s at {self.rate_hz:g} Hz"
        check_limit(what, self.frames, MAX_EPOCH_FRAMES, "Choose a shorter epoch.seconds.")

    @property
    def frames(self) -> int:
        """The number of frames that the network sees of an epoch."""
        return frames_in(self.window_s, self.rate_hz)

    @property
    def step_frames(self) -> int:
        """The number of frames from the start of one epoch to the next."""
        return frames_in(self.step_s, self.rate_hz)

    @property
    def overlap(self) -> int:
        """The number of epochs on either side that share frames with an epoch."""
        return math.ceil(self.frames / max(1, self.step_frames)) - 1


@dataclass(frozen=True, kw_only=True)
class Epochs:
    """One recording, cut into the epochs that a network takes. Made by `prepare`.

    Attributes:
        traces: The recording, evenly spaced.
        dropped: Whether each frame of `traces` was not recorded, (frame,).
        values: (region, frame) after resampling to `rate_hz`. They are all finite.
        onset_s: When each epoch begins, (epoch,).
        part_s: The start and the end of the part that is used. No window reaches out of it.
        rows: The row of `values` for each of the network's regions.
        table: One row per epoch: recording, epoch, onset_s, duration_s, manual (if there are
            labels), blind_state (if some were given blind), subject, and reason (why it cannot be
            scored; "" if it can).
        measures: Those of `measure_epochs`, for the epochs without a reason.
        scoring: The manual scoring, on the recording's time axis.
        start: The wall clock at the first frame: the user's, the manual scoring's or the file's.
        raw: If it was a raw movie: its times, flags and checks, without the values.
        digests: Those of `recording_digests`.
    """

    traces: Traces
    dropped: np.ndarray
    layout: EpochLayout
    values: np.ndarray
    rate_hz: float
    onset_s: np.ndarray
    part_s: tuple[float, float]
    rows: np.ndarray
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    measures: pd.DataFrame = field(default_factory=pd.DataFrame)
    scoring: ManualScoring | None = None
    start: Clock | None = None
    raw: Traces | None = None
    digests: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.onset_s)

    @cached_property
    def starts(self) -> np.ndarray:
        """The frame of `values` at which each epoch's window begins, (epoch,)."""
        frames = self.layout.frames
        reach = max(0, frames - self.layout.step_frames) // 2
        first, stop = _frames_of(self.part_s, self.rate_hz, self.values.shape[1])
        onsets = np.rint(self.onset_s * self.rate_hz).astype(np.int64)
        return np.clip(onsets - reach, first, stop - frames)

    @property
    def is_upsampled(self) -> bool:
        """Whether it was recorded at a lower rate than the network takes."""
        return is_slower(self.traces.rate_hz or self.rate_hz, self.layout.rate_hz)

    @property
    def is_usable(self) -> np.ndarray:
        """Whether each epoch can be scored."""
        return (self.table.reason == "").to_numpy()

    def windows(self, epochs: np.ndarray | slice, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the values (epoch, region, frame) of `epochs`, by default in `self.rows`."""
        view = np.lib.stride_tricks.sliding_window_view(self.values, self.layout.frames, axis=1)
        if rows is None:
            rows = self.rows
        return view[rows, self.starts[epochs][:, None]]

    def recorded_windows(self, epochs: np.ndarray) -> np.ndarray:
        """Return the same as `windows`, with the frames as they were before resampling."""
        scale = self.traces.stored_rate_hz / self.rate_hz
        offsets = np.arange(max(1, int(self.layout.frames * scale)))
        starts = (self.starts[epochs] * scale + 1e-6).astype(int)
        frames = np.minimum(starts[:, None, None] + offsets, self.traces.values.shape[1] - 1)
        return self.traces.values[self.rows[:, None], frames]

    def blocks(self, chosen: np.ndarray | None = None) -> list[np.ndarray]:
        """Divide the `chosen` epochs, or all, into groups whose windows take a few megabytes."""
        if chosen is None:
            chosen = np.arange(len(self))
        size = max(1, _VALUES_PER_BLOCK // (len(self.values) * self.layout.frames))
        return [chosen[start : start + size] for start in range(0, len(chosen), size)]

    def with_window(self, window_s: float) -> "Epochs":
        """Return the same epochs with windows of another length."""
        return replace(self, layout=replace(self.layout, window_s=window_s))

    def faults(self) -> list[str]:
        """Return why each epoch cannot be scored; "" where it can."""
        # Look at the frames before resampling, which would hide a gap and ripple a flat stretch.
        return [self._fault(frames) for frames in self._recorded_frames()]

    def doubts(self) -> list[str]:
        """Return the most common flag among each epoch's frames; "" if they have none."""
        flags = self.traces.flags
        if flags is None:
            return [""] * len(self)
        return [_most_common_flag(flags[frames]) for frames in self._recorded_frames()]

    def _recorded_frames(self) -> Iterator[slice]:
        scale = self.traces.stored_rate_hz / self.rate_hz
        for start in self.starts:
            stop = math.ceil((start + self.layout.frames) * scale - 1e-6)
            yield slice(int(start * scale + 1e-6), stop)

    def _fault(self, frames: slice) -> str:
        window = self.traces.values[self.rows, frames]
        dropped = self.dropped[frames]
        if dropped.any() and np.isnan(window[:, dropped]).all(axis=0).any():
            return "a gap in the recording"
        flags = np.array([], object) if self.traces.flags is None else self.traces.flags[frames]
        left_out = flags[is_missing(flags)]
        max_missing = max(MAX_INTERPOLATED_FRAMES, _MAX_DROPPED_SHARE * len(dropped))
        if dropped.sum() + len(left_out) > max_missing:
            return _most_common_flag(left_out) or "too many dropped frames"
        for fault, is_faulty in (
            ("NaN or infinite frames", ~np.isfinite(window).all(axis=1)),
            ("flat", window.min(axis=1) == window.max(axis=1)),
        ):
            rows = self.rows[is_faulty]
            if len(rows):
                others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
                return f"{fault}: {self.traces.regions[rows[0]]}{others}"
        return ""


@dataclass(frozen=True)
class Baseline:
    """A recording's usual level and spread, against which a model with context sees epochs.

    Attributes:
        level: (region, 1).
        spread: Around that level. It is one number, or (region, 1).
    """

    level: np.ndarray
    spread: np.ndarray | float

    @classmethod
    def measure(cls, blocks: Iterable[np.ndarray], each_region: bool = False) -> "Baseline":
        """Measure it on blocks (epoch, region, frame) of all usable epochs. It needs no labels.

        With `each_region`, each region gets its own spread. Otherwise all get the mean of these.
        """
        moments = [
            (block.mean(axis=-1, dtype=float), block.var(axis=-1, dtype=float)) for block in blocks
        ]
        if not sum(len(means) for means, _ in moments):
            return cls(np.zeros((1, 1)), 1.0)
        means, variances = map(np.concatenate, zip(*moments, strict=True))
        level = np.median(means, axis=0)
        squares = variances + np.square(means - level)
        squares = np.minimum(squares, np.quantile(squares, _CAP_QUANTILE, axis=0))
        spreads = np.sqrt(squares.mean(axis=0))
        if each_region:
            return cls(level[:, None], np.where(spreads > 0, spreads, 1)[:, None])
        return cls(level[:, None], float(spreads.mean()) or 1.0)

    def relative(self, windows: np.ndarray) -> np.ndarray:
        """Return `windows` (epoch, region, frame) relative to it, without units, as float32."""
        return ((windows - self.level) * (_STEPS_PER_SPREAD / self.spread)).astype(np.float32)


def cut_epochs(
    traces: Traces,
    layout: EpochLayout,
    origin_s: float = 0.0,
    part_s: tuple[float, float] = _WHOLE,
) -> Epochs:
    """Resample traces to the layout's rate, and cut them into epochs from `origin_s` on.

    Epochs are placed by time, so a rate such as 16.8067 Hz does not make them drift. Those that
    lie wholly within `part_s` are kept, so they do not move with the part.
    """
    length_s = traces.length_s
    check_limit(f"{traces.path}, epochs", length_s / layout.step_s, MAX_EPOCHS, "Check its rate.")
    traces, dropped = evenly_spaced(traces)
    traces = interpolate_missing_frames(traces)
    values = _interpolate_gaps(traces.values)
    rate_hz = traces.stored_rate_hz
    if not same_rate(traces.rate_hz or rate_hz, layout.rate_hz):
        sentence = f"resampled from {traces.rate_hz:g} Hz to {layout.rate_hz:g} Hz."
        notice("resampled", sentence, traces.path)
        values, rate_hz = _resample(values, rate_hz, layout.rate_hz)
    onset_s = origin_s + np.arange(int(length_s / layout.step_s) + 1) * layout.step_s
    onsets = np.rint(onset_s * rate_hz)
    first, stop = _frames_of(part_s, rate_hz, values.shape[1])
    is_inside = (onsets >= first) & (onsets + frames_in(layout.step_s, rate_hz) <= stop)
    onset_s = onset_s[is_inside].round(9)
    if not len(onset_s) or stop - first < layout.frames:
        epoch_s = max(layout.window_s, layout.step_s)
        if part_s == _WHOLE:
            raise _too_short_error(traces, epoch_s)
        raise InputError(
            f"{traces.path}: lasts {length_s:.10g} s, and has no whole epoch of {epoch_s:g} s "
            "between --from and --to. Give seconds from its first frame."
        )
    if length_s + layout.step_s <= part_s[1] < math.inf:
        sentence = f"ends at {length_s:.10g} s, and the part to use only at {part_s[1]:.10g} s."
        warn("part_beyond_end", f"{sentence} Check --to, and the rate.", traces.path)
    return Epochs(
        traces=traces,
        dropped=dropped,
        layout=layout,
        values=values,
        rate_hz=rate_hz,
        onset_s=onset_s,
        part_s=part_s,
        rows=np.arange(len(values)),
    )


def check_length(traces: Traces, epoch_s: float) -> None:
    """Raise `TooShortError` if the traces do not hold one epoch of `epoch_s` seconds."""
    if traces.frames < frames_in(epoch_s, traces.stored_rate_hz) - 1:
        raise _too_short_error(traces, epoch_s)


def mean_steps(windows: np.ndarray) -> np.ndarray:
    """Return the mean absolute frame-to-frame step in each of `windows` (epoch, region, frame)."""
    return np.array([np.abs(np.diff(window.astype(np.float64))).mean() for window in windows])


def centred(windows: np.ndarray) -> np.ndarray:
    """Subtract each trace's mean from `windows` (epoch, region, frame), and return float32.

    In float32 an offset would cost precision.
    """
    return (windows - windows.mean(axis=-1, keepdims=True)).astype(np.float32)


def change_of_spread(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Estimate the factor by which a filter or noise would change a whole recording's spread.

    `before` and `after` are mean squares of some of its epochs, relative to its baseline. A filter
    takes the same share from every epoch. Noise adds the same power to loud and quiet ones.
    """
    kept = np.minimum(after / before, 1)
    added = np.maximum(after - before, 0) / _STEPS_PER_SPREAD**2
    return np.sqrt(kept + added)


def with_neighbours(
    targets: np.ndarray, is_usable: np.ndarray, context: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find the epochs that a model with context needs in order to predict `targets`.

    Args:
        targets: The numbers of some epochs, (target,).
        is_usable: Whether each epoch of the recording may serve as context, (epoch,).
        context: The number of neighbours on either side.

    Returns:
        The numbers of the needed epochs, and indices into these, (target, 2 * context + 1). Each
        target is in the middle of its row. Its context ends before the first epoch that is not
        usable, and is `ABSENT` from there on.
    """
    around = targets[:, None] + np.arange(-context, context + 1)
    clipped = around.clip(0, len(is_usable) - 1)
    is_present = is_usable[clipped] & (clipped == around)
    is_present[:, context] = True
    for outwards in (is_present[:, context:], is_present[:, context::-1]):
        outwards[:] = np.logical_and.accumulate(outwards, axis=1)
    needed = np.unique(around[is_present])
    return needed, np.where(is_present, np.searchsorted(needed, around), ABSENT)


def _most_common_flag(flags: np.ndarray) -> str:
    counts = Counter(flags[flags != ""])
    return counts.most_common(1)[0][0] if counts else ""


def _too_short_error(traces: Traces, epoch_s: float) -> TooShortError:
    return TooShortError(
        f"{traces.path}: lasts {traces.length_s:g} s at "
        f"{traces.rate_hz:g} Hz, less than one epoch of {epoch_s:g} s. Check its rate and its axes."
    )


def _frames_of(part_s: tuple[float, float], rate_hz: float, frames: int) -> tuple[int, int]:
    """Return the first frame of a part, and the one after its last."""
    first, stop = (round(min(time_s * rate_hz, frames)) for time_s in part_s)
    return first, stop


def _interpolate_gaps(values: np.ndarray) -> np.ndarray:
    """Interpolate over NaN, so that it does not spread to valid epochs.

    The epochs that held NaN are never scored.
    """
    if np.isfinite(values).all():
        return values
    interpolated = np.zeros_like(values)
    frames = np.arange(values.shape[1])
    for row, trace in zip(interpolated, values, strict=True):
        is_finite = np.isfinite(trace)
        if is_finite.any():
            row[:] = np.interp(frames, frames[is_finite], trace[is_finite])
    return interpolated


def _resample(values: np.ndarray, from_hz: float, to_hz: float) -> tuple[np.ndarray, float]:
    """Return the resampled values and their exact rate, which is within a thousandth of `to_hz`."""
    from scipy.signal import resample_poly

    ratio = Fraction(to_hz / from_hz).limit_denominator(1000 * math.ceil(from_hz / to_hz))
    up, down = ratio.as_integer_ratio()
    # The filter's small ripple would turn a large offset into a signal.
    rows = [
        resample_poly(trace - trace.mean(), up, down, padtype="edge") + trace.mean()
        for trace in values
    ]
    return np.array(rows), from_hz * up / down
