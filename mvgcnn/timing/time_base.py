"""When each frame was taken: by the file's time stamps, its stated rate, or the user's.

A frame is one picture of one channel, counted as the camera counts, so a dropped frame has a
number too. Those that a file really holds are its stored frames.
"""

import math
import re
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, name_key, notice, warn
from mvgcnn.timing.clocks import Clock
from mvgcnn.timing.frame_grid import UnevenError, fit_grid

SAME_RATE = 0.005  # rates this close differ by under one frame in an epoch of 168
MAX_INTERPOLATED_FRAMES = 2  # dropped frames in a row

_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec msecs millisec millisecond milliseconds",
    1e-6: "us usec μs μsec microsecond microseconds",
    1e-9: "ns nsec nanosecond nanoseconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hour hours",
}
_SECONDS_PER_UNIT = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TIME_NAME = re.compile(
    "(?:(?:frame|elapsed|camera|system|date)?time(?:stamp)?s??(?:fromstart|elapsed)?(?:in)?"
    f"|t|elapsed)({'|'.join(_SECONDS_PER_UNIT)})?|(seconds|milliseconds)"
)
_COUNTER_NAME = re.compile(
    "(frame|sample|image)(s|number|numbers|num|no|nr|index|idx|id|count|counter)?"
    "|index|counter|slice|unnamed0"
)
_SLOWEST_HZ, _FASTEST_HZ = (
    1.0,
    60_000,
)  # of stamps whose unit is not stated, and which are taken for seconds
_MOST_UNSTAMPED = 0.1


@dataclass(frozen=True, eq=False)
class Stamps:
    """A time or a count for each frame, as the file has them. `unit_s` is None if it is unknown."""

    name: str
    values: np.ndarray
    unit_s: float | None = 1.0
    is_count: bool = False

    @classmethod
    def named(cls, name: str, values: np.ndarray) -> "Stamps":
        """A column or variable whose name says what it holds, such as time_ms or frame."""
        return cls(name, values, stated_unit_s(name), is_counter_name(name))


@dataclass(frozen=True, eq=False)
class TimeBase:
    """When each frame of a recording was taken.

    A reader fills in what the file states. `settled` then decides the rate and finds the dropped
    frames.

    Attributes:
        rate_hz: The camera's frames per second, for one channel; None if it is not known.
        epoch_frames: Set if the file is already cut into epochs of this many frames.
        stamps: The time stamps or counts as the file has them.
        measured_s: Each stored frame's time stamp, counted from the first.
        numbers: Each stored frame's number in the camera's count, if some were dropped.
        first_s: The first frame's time on the file's own clock.
        start: The first frame's time by the wall clock.
    """

    rate_hz: float | None = None
    _: KW_ONLY
    epoch_frames: int | None = None
    stamps: Stamps | None = None
    measured_s: np.ndarray | None = None
    numbers: np.ndarray | None = None
    first_s: float = 0.0
    start: Clock | None = None

    @property
    def stored_epoch_s(self) -> float | None:
        """The length of the epochs that the file is already cut into, if it is."""
        if not self.epoch_frames or not self.rate_hz:
            return None
        seconds = self.epoch_frames / self.rate_hz
        is_whole = frames_in(round(seconds), self.rate_hz) == self.epoch_frames
        return float(round(seconds)) if is_whole else seconds

    @property
    def stored_rate_hz(self) -> float | None:
        """The frames that the file has room for, per second of the recording.

        It is `rate_hz`, or a little less in a file that is cut into epochs: 168 frames are kept of
        every 10 s at 16.8067 Hz.
        """
        if self.epoch_frames and self.stored_epoch_s:
            return self.epoch_frames / self.stored_epoch_s
        return self.rate_hz

    def frame_numbers(self, stored_frames: int) -> np.ndarray:
        """Return each stored frame's number in the camera's count, from 0."""
        return np.arange(stored_frames) if self.numbers is None else self.numbers

    def times_s(self, stored_frames: int) -> np.ndarray | None:
        """Return each stored frame's time from the first, or None if the rate is not known."""
        if self.measured_s is not None and len(self.measured_s) == stored_frames:
            return self.measured_s
        if not self.stored_rate_hz:
            return None
        return self.frame_numbers(stored_frames) / self.stored_rate_hz

    def settled(self, path: Path, stored_frames: int, given_hz: float | None) -> "TimeBase":
        """Decide the rate and the frames' times. The user's rate comes first, then the stamps."""
        timing = self
        if self.stamps is not None and stored_frames > 1:
            try:
                timing = _measured(path, stored_frames, self.stamps, self, given_hz)
            except UnevenError as error:
                cause = f"the times in {self.stamps.name!r} cannot be used: {error}."
                if not given_hz:
                    remedy = "Correct them or cut the file there; or give --rate to ignore them."
                    raise InputError(f"{path}: {cause} {remedy}") from None
                outcome = f"They are ignored for the {given_hz:g} Hz that was asked for."
                warn("stamps_ignored", f"{cause} {outcome}", path)
        if given_hz:
            timing = _with_given_rate(path, timing, given_hz)
        for sentence in describe_gaps(timing.numbers, timing.rate_hz):
            notice("dropped_frames", sentence, path)
        return timing


def seconds_per(unit: str) -> float | None:
    return _SECONDS_PER_UNIT.get(name_key(unit))


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(name_key(name)) is not None and name_key(name) not in ("th", "thr")


def is_counter_name(name: str) -> bool:
    return _COUNTER_NAME.fullmatch(name_key(name)) is not None


def stated_unit_s(name: str) -> float | None:
    found = _TIME_NAME.fullmatch(name_key(name))
    is_plural = name.lower().endswith(("times", "stamps"))  # unlike time_s
    return seconds_per(found[1] or found[2] or "") if found and not is_plural else None


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz / second_hz - 1) <= SAME_RATE


def is_slower(rate_hz: float, than_hz: float) -> bool:
    return rate_hz < than_hz and not same_rate(rate_hz, than_hz)


def frames_in(seconds: float, rate_hz: float) -> int:
    """Whole frames, as the paper counts them; 16.8 x 5 must not round down to 83."""
    return math.floor(seconds * rate_hz + 1e-6)


def _with_given_rate(path: Path, timing: TimeBase, given_hz: float) -> TimeBase:
    own_hz = timing.rate_hz
    if own_hz and timing.measured_s is not None:
        timing = replace(timing, measured_s=timing.measured_s * (own_hz / given_hz))
        if not same_rate(own_hz, given_hz):
            warn(
                "stamps_overridden",
                f"its time stamps give {own_hz:g} Hz; taking {given_hz:g} Hz as asked. "
                "Leave out the rate unless the stamps are wrong.",
                path,
            )
    elif own_hz and not same_rate(own_hz, given_hz):
        sentence = f"states {own_hz:g} Hz; taking {given_hz:g} Hz as asked."
        notice("stated_rate_overridden", sentence, path)
    return replace(timing, rate_hz=given_hz)


def describe_gaps(numbers: np.ndarray | None, rate_hz: float | None) -> list[str]:
    if numbers is None:
        return []
    missing, found = np.diff(numbers) - 1, []

    def place(at: int) -> str:
        return f"after frame {at + 1:,}" + (f" ({numbers[at] / rate_hz:,.2f} s)" if rate_hz else "")

    if len(short := np.flatnonzero((missing > 0) & (missing <= MAX_INTERPOLATED_FRAMES))):
        found.append(
            f"{missing[short].sum():,} dropped frame(s), the first {place(short[0])}, are bridged."
        )
    if len(long := np.flatnonzero(missing > MAX_INTERPOLATED_FRAMES)):
        length = f"{missing[long].sum():,} frames"
        length += f", {missing[long].sum() / rate_hz:,.2f} s" if rate_hz else ""
        found.append(
            f"{len(long):,} gap(s) of {length} in all, the first {place(long[0])}. Epochs that a "
            "gap touches are unscored, and later ones keep their times."
        )
    if spare := int((missing < 0).sum()):
        found.append(f"its rate wanders, so {spare:,} frame(s) are left out to keep the times.")
    return found


def _measured(
    path: Path,
    frames: int,
    stamps: Stamps,
    timing: TimeBase,
    given_hz: float | None,
) -> TimeBase:
    stated_hz = timing.rate_hz
    values = _one_a_frame(path, stamps, frames)
    grid = fit_grid(values, is_count=stamps.is_count)
    if grid.interleaved_channels > 1:
        warn(
            "interleaved_channels",
            f"its frames come in groups of {grid.interleaved_channels}, as when channels take turns. If "
            f"they do, separate them with `mvgcnn preprocess --channels {grid.interleaved_channels}`.",
            path,
        )
    timing = replace(timing, numbers=None if (np.diff(grid.numbers) == 1).all() else grid.numbers)
    unit_s = (
        None
        if stamps.is_count
        else stamps.unit_s or _likely_unit_s(grid.frames_per_unit, stated_hz, given_hz)
    )
    if unit_s is None:
        if not (stamps.is_count or stated_hz or given_hz):
            raise InputError(
                f"{path}: {stamps.name!r} advances by {1 / grid.frames_per_unit:g} a frame, which may be "
                "seconds, milliseconds, days or a count. Give the frames a second with --rate."
            )
        return timing
    rate_hz, mean_hz = (
        float(f"{grid.frames_per_unit / unit_s:.7g}"),
        (frames - 1) / np.ptp(values) / unit_s,
    )
    if given_hz and same_rate(given_hz, mean_hz) and not same_rate(given_hz, rate_hz):
        rate_hz, timing = given_hz, replace(timing, numbers=None)  # no frame is missing, then
    if stated_hz and not same_rate(stated_hz, rate_hz):
        notice(
            "stamps_differ_from_rate",
            f"states {stated_hz:g} Hz, but its time stamps give {rate_hz:g} Hz.",
            path,
        )
    first_s = float(values[0] * unit_s)
    measured_s = (values - values[0]) * unit_s
    return replace(timing, rate_hz=rate_hz, measured_s=measured_s, first_s=first_s)


def _one_a_frame(path: Path, stamps: Stamps, frames: int) -> np.ndarray:
    values = np.asarray(stamps.values, np.float64).ravel()
    if len(values) == frames + 1:
        notice(
            "spare_stamp",
            f"{stamps.name!r} has a spare time stamp at its end, which is dropped.",
            path,
        )
        values = values[:frames]
    if len(values) != frames:
        raise UnevenError(f"there are {len(values):,} for {frames:,} frames")
    known = np.abs(values) < 1e100
    if known.all():
        return values
    if not (known[0] and known[-1]) or 1 - known.mean() > _MOST_UNSTAMPED:
        raise UnevenError(f"frame {known.argmin() + 1} has none")
    notice(
        "stamps_interpolated",
        f"{(~known).sum():,} frame(s) have no time, and get one from their neighbours.",
        path,
    )
    return np.interp(np.arange(frames), np.flatnonzero(known), values[known])


def _likely_unit_s(
    frames_per_unit: float, stated_hz: float | None, given_hz: float | None
) -> float | None:
    """The unit of stamps that state none: that which fits a known rate, or else seconds."""
    if frames_per_unit == 1:
        return None  # as likely a count
    for known_hz in filter(None, (given_hz, stated_hz)):
        for unit_s in (*_SPELLINGS, 86_400.0):
            if 0.8 < frames_per_unit / unit_s / known_hz < 1.25:
                return unit_s
    return 1.0 if _SLOWEST_HZ < frames_per_unit < _FASTEST_HZ else None
