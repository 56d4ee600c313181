"""Cutting traces into epochs, and presenting each epoch to a network."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from mvgcnn.core import MAX_EPOCH_FRAMES, MAX_EPOCHS, InputError, check_limit, notice
from mvgcnn.io import ManualScoring, Traces, evenly_spaced, interpolate_missing_frames, is_missing
from mvgcnn.timing import MAX_INTERPOLATED_FRAMES, Clock, frames_in, is_slower, same_rate

FEWEST_FRAMES = 4  # the paper's network pools twice
_VALUES_A_BLOCK = 2**21
_MOST_DROPPED = 0.2  # of an epoch's frames


class TooShortError(InputError):
    """A recording does not hold one whole epoch."""


@dataclass(frozen=True)
class EpochLayout:
    """An epoch starts every `step_s`, and the network sees `window_s` of signal for it.

    A shorter window keeps the epoch's first frames. A longer one reaches equally into both
    neighbours, and is moved inwards at the ends of a run, since runs are not contiguous.
    """

    rate_hz: float
    window_s: float
    step_s: float

    def __post_init__(self) -> None:
        if not (0 < self.window_s < math.inf and self.frames >= FEWEST_FRAMES and self.step_s > 0):
            raise InputError(
                f"An epoch of {self.window_s:g} s at {self.rate_hz:g} Hz is too short: it needs "
                f"{FEWEST_FRAMES} frames. Choose a longer epoch.seconds."
            )
        what = f"Frames in an epoch of {self.window_s:g} s at {self.rate_hz:g} Hz"
        check_limit(what, self.frames, MAX_EPOCH_FRAMES, "Choose a shorter epoch.seconds.")

    @property
    def frames(self) -> int:
        return frames_in(self.window_s, self.rate_hz)

    @property
    def step_frames(self) -> int:
        return frames_in(self.step_s, self.rate_hz)

    @property
    def overlap(self) -> int:
        """How many epochs on either side share frames with one."""
        return math.ceil(self.frames / max(1, self.step_frames)) - 1


@dataclass(frozen=True, kw_only=True)
class Epochs:
    """One recording, cut into the epochs that a network takes. Made by `prepare`.

    Attributes:
        traces: The recording, evenly spaced.
        dropped: Which frames of `traces` were not recorded.
        values: (region, frame) after resampling to `rate_hz`. They are all finite.
        starts: The frame of `values` at which each epoch's window begins.
        rows: Where the network's regions are in `values`.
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
    starts: np.ndarray
    rows: np.ndarray
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    measures: pd.DataFrame = field(default_factory=pd.DataFrame)
    scoring: ManualScoring | None = None
    start: Clock | None = None
    raw: Traces | None = None
    digests: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def is_upsampled(self) -> bool:
        return is_slower(self.traces.rate_hz or self.rate_hz, self.layout.rate_hz)

    @property
    def is_usable(self) -> np.ndarray:
        """Whether each epoch can be scored."""
        return (self.table.reason == "").to_numpy()

    def windows(self, epochs: np.ndarray | slice, rows: np.ndarray | None = None) -> np.ndarray:
        """Return (epoch, region, frame), by default of the network's regions."""
        view = np.lib.stride_tricks.sliding_window_view(self.values, self.layout.frames, axis=1)
        if rows is None:
            rows = self.rows
        return view[rows, self.starts[epochs][:, None]]

    def recorded_windows(self, epochs: np.ndarray) -> np.ndarray:
        """Like `windows`, with the frames as they were before resampling."""
        scale = self.traces.stored_rate_hz / self.rate_hz
        frames = np.arange(max(1, int(self.layout.frames * scale)))
        starts = (self.starts[epochs] * scale + 1e-6).astype(int)
        places = np.minimum(starts[:, None, None] + frames, self.traces.values.shape[1] - 1)
        return self.traces.values[self.rows[:, None], places]

    def blocks(self, chosen: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Epoch numbers in groups whose windows take a few megabytes."""
        chosen = np.arange(len(self)) if chosen is None else chosen
        size = max(1, _VALUES_A_BLOCK // (len(self.values) * self.layout.frames))
        return (chosen[at : at + size] for at in range(0, len(chosen), size))

    def with_window(self, window_s: float) -> "Epochs":
        layout = replace(self.layout, window_s=window_s)
        starts = _window_starts(self.onset_s, layout, self.rate_hz, self.values.shape[1])
        return replace(self, layout=layout, starts=starts)

    def faults(self) -> list[str]:
        """Return why each epoch cannot be scored; "" where it can."""
        # Judged before resampling, which would hide a gap and ripple a flat stretch.
        return [self._fault(frames) for frames in self._recorded_frames()]

    def doubts(self) -> list[str]:
        """The most common flag among each epoch's frames; "" if they have none."""
        flags = self.traces.flags
        if flags is None:
            return [""] * len(self)
        return [_most_common(flags[frames]) for frames in self._recorded_frames()]

    def _recorded_frames(self) -> Iterator[slice]:
        scale = self.traces.stored_rate_hz / self.rate_hz
        for start in self.starts:
            stop = math.ceil((start + self.layout.frames) * scale - 1e-6)
            yield slice(int(start * scale + 1e-6), stop)

    def _fault(self, frames: slice) -> str:
        rows = self.rows
        window, dropped = self.traces.values[rows, frames], self.dropped[frames]
        if dropped.any() and np.isnan(window[:, dropped]).all(axis=0).any():
            return "a gap in the recording"
        flags = np.array([], object) if self.traces.flags is None else self.traces.flags[frames]
        left_out = flags[is_missing(flags)]
        if dropped.sum() + len(left_out) > max(
            MAX_INTERPOLATED_FRAMES, _MOST_DROPPED * len(dropped)
        ):
            return _most_common(left_out) or "too many dropped frames"
        missing = ~np.isfinite(window).all(axis=1)
        flat = window.min(axis=1) == window.max(axis=1)
        kind, bad = ("NaN or infinite frames", missing) if missing.any() else ("flat", flat)
        others = f" and {bad.sum() - 1} more" if bad.sum() > 1 else ""
        return f"{kind}: {self.traces.regions[rows[bad.argmax()]]}{others}" if bad.any() else ""


def _most_common(flags: np.ndarray) -> str:
    counts = Counter(flags[flags != ""])
    return counts.most_common(1)[0][0] if counts else ""


def cut_epochs(traces: Traces, layout: EpochLayout, origin_s: float = 0.0) -> Epochs:
    """Epochs are placed by time, so a rate such as 16.8067 Hz does not make them drift."""
    length_s = traces.length_s
    check_limit(f"{traces.path}, epochs", length_s / layout.step_s, MAX_EPOCHS, "Check its rate.")
    traces, dropped = evenly_spaced(traces)
    traces = interpolate_missing_frames(traces)
    values, rate_hz = _without_gaps(traces.values), traces.stored_rate_hz
    if not same_rate(traces.rate_hz or rate_hz, layout.rate_hz):
        notice(
            "resampled",
            f"resampled from {traces.rate_hz:g} Hz to {layout.rate_hz:g} Hz.",
            traces.path,
        )
        values, rate_hz = _resampled(values, rate_hz, layout.rate_hz)
    onset_s = origin_s + np.arange(int(length_s / layout.step_s) + 1) * layout.step_s
    ends = np.rint(onset_s * rate_hz) + frames_in(layout.step_s, rate_hz)
    onset_s = onset_s[ends <= values.shape[1]].round(9)
    if not len(onset_s) or values.shape[1] < layout.frames:
        raise _too_short_error(traces, max(layout.window_s, layout.step_s))
    starts = _window_starts(onset_s, layout, rate_hz, values.shape[1])
    return Epochs(
        traces=traces,
        dropped=dropped,
        layout=layout,
        values=values,
        rate_hz=rate_hz,
        onset_s=onset_s,
        starts=starts,
        rows=np.arange(len(values)),
    )


def check_length(traces: Traces, epoch_s: float) -> None:
    if traces.frames < frames_in(epoch_s, traces.stored_rate_hz) - 1:
        raise _too_short_error(traces, epoch_s)


def _too_short_error(traces: Traces, epoch_s: float) -> TooShortError:
    return TooShortError(
        f"{traces.path}: lasts {traces.length_s:g} s at "
        f"{traces.rate_hz:g} Hz, less than one epoch of {epoch_s:g} s. Check its rate and its axes."
    )


def mean_steps(windows: np.ndarray) -> np.ndarray:
    return np.array([np.abs(np.diff(window.astype(np.float64))).mean() for window in windows])


def centred(windows: np.ndarray) -> np.ndarray:
    """Subtract each window's mean and convert to float32, where an offset would cost precision."""
    return (windows - windows.mean(axis=-1, keepdims=True)).astype(np.float32)


def _window_starts(
    onset_s: np.ndarray, layout: EpochLayout, rate_hz: float, length: int
) -> np.ndarray:
    reach = max(0, layout.frames - layout.step_frames) // 2
    return np.clip(np.rint(onset_s * rate_hz).astype(np.int64) - reach, 0, length - layout.frames)


def _without_gaps(values: np.ndarray) -> np.ndarray:
    """Interpolate over NaN, so that it does not spread to valid epochs.

    The epochs that held NaN are never scored.
    """
    if np.isfinite(values).all():
        return values
    bridged, frames = np.zeros_like(values), np.arange(values.shape[1])
    for row, trace in zip(bridged, values, strict=True):
        if (valid := np.isfinite(trace)).any():
            row[:] = np.interp(frames, frames[valid], trace[valid])
    return bridged


def _resampled(values: np.ndarray, from_hz: float, to_hz: float) -> tuple[np.ndarray, float]:
    """Return the resampled values and their exact rate, which is within a thousandth of `to_hz`."""
    from scipy.signal import resample_poly

    ratio = Fraction(to_hz / from_hz).limit_denominator(1000 * math.ceil(from_hz / to_hz))
    up, down = ratio.numerator, ratio.denominator
    # The filter's small ripple would turn a large offset into a signal.
    rows = [
        resample_poly(trace - trace.mean(), up, down, padtype="edge") + trace.mean()
        for trace in values
    ]
    return np.array(rows), from_hz * up / down


ABSENT = -1

_LOUDEST = 0.98  # the quantile at which epochs are capped, so that an artifact sets no spread
# Frame-to-frame steps, which the lag features expect near 1, are about a quarter of the spread.
_STEPS_A_SPREAD = 4


@dataclass(frozen=True)
class Baseline:
    """A recording's level (region, 1), and its spread around that: one, or one a region."""

    level: np.ndarray
    spread: np.ndarray | float

    @classmethod
    def measure(cls, blocks: Iterable[np.ndarray], each_region: bool = False) -> "Baseline":
        """Measure it on blocks (epoch, region, frame) of all usable epochs. It needs no labels.

        Without `each_region`, the regions share their mean spread.
        """
        moments = [
            (block.mean(axis=-1, dtype=float), block.var(axis=-1, dtype=float)) for block in blocks
        ]
        if not sum(len(means) for means, _ in moments):
            return cls(np.zeros((1, 1)), 1.0)
        means, variances = (np.concatenate(parts) for parts in zip(*moments, strict=True))
        level = np.median(means, axis=0)
        squares = variances + np.square(means - level)
        squares = np.minimum(squares, np.quantile(squares, _LOUDEST, axis=0))
        spreads = np.sqrt(squares.mean(axis=0))
        if each_region:
            return cls(level[:, None], np.where(spreads > 0, spreads, 1)[:, None])
        return cls(level[:, None], float(spreads.mean()) or 1.0)

    def relative(self, windows: np.ndarray) -> np.ndarray:
        """The same epochs without units, as float32."""
        return ((windows - self.level) * (_STEPS_A_SPREAD / self.spread)).astype(np.float32)


def change_of_spread(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Estimate the factor by which a filter or noise would change a whole recording's spread.

    `before` and `after` are mean squares of some of its epochs, relative to its baseline. A filter
    takes the same share from every epoch. Noise adds the same power to loud and quiet ones.
    """
    kept = np.minimum(after / before, 1)
    added = np.maximum(after - before, 0) / _STEPS_A_SPREAD**2
    return np.sqrt(kept + added)


def with_neighbours(
    targets: np.ndarray, is_usable: np.ndarray, context: int
) -> tuple[np.ndarray, np.ndarray]:
    """The epochs that are needed to judge `targets`, and where each target's are among them.

    The second is (target, 2 * context + 1), with the target in the middle. The context ends before
    the first epoch that is not usable, and is `ABSENT` from there on.
    """
    around = targets[:, None] + np.arange(-context, context + 1)
    clipped = around.clip(0, len(is_usable) - 1)
    is_there = is_usable[clipped] & (clipped == around)
    is_there[:, context] = True
    for outwards in (is_there[:, context:], is_there[:, context::-1]):
        outwards[:] = np.logical_and.accumulate(outwards, axis=1)
    needed = np.unique(around[is_there])
    return needed, np.where(is_there, np.searchsorted(needed, around), ABSENT)
