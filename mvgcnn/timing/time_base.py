"""When each frame was taken: by the file's time stamps, its stated rate, or the user's.

A frame is one picture of one channel, counted as the camera counts, so a dropped frame has a
number too. Those that a file really holds are its stored frames. `rate_hz` is frames per second.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, notice, warn
from mvgcnn.timing.clocks import Clock
from mvgcnn.timing.frame_grid import UnevenError, fit_grid
from mvgcnn.timing.names import UNIT_SPELLINGS, is_counter_name, seconds_per, stated_unit_s

MAX_INTERPOLATED_FRAMES = 2  # dropped frames in a row

_RATE_TOLERANCE = 0.005  # rates this close differ by under one frame in an epoch of 168
_MAX_SHARE_WITHOUT_STAMP = 0.1
# Stamps that state no unit are taken for seconds if their rate then lies between these.
_MIN_LIKELY_HZ = 1.0
_MAX_LIKELY_HZ = 60_000


@dataclass(frozen=True, eq=False)
class Stamps:
    """A time or a count for each stored frame, as the file has them.

    Attributes:
        unit_s: The seconds in one unit of `values`; None if that is not known.
    """

    name: str
    values: np.ndarray
    unit_s: float | None = 1.0
    is_count: bool = False

    @classmethod
    def named(cls, name: str, values: np.ndarray) -> "Stamps":
        """Make stamps of a column or variable whose name says what it holds, such as time_ms."""
        return cls(name, values, stated_unit_s(name) or seconds_per(name), is_counter_name(name))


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
                stamps = _complete(path, self.stamps, stored_frames)
                timing = self._with_stamps(path, stamps, given_hz)
            except UnevenError as error:
                cause = f"the times in {self.stamps.name!r} cannot be used: {error}."
                if not given_hz:
                    remedy = "Correct them or cut the file there; or give --rate to ignore them."
                    raise InputError(f"{path}: {cause} {remedy}") from None
                outcome = f"They are ignored for the {given_hz:g} Hz that was asked for."
                warn("stamps_ignored", f"{cause} {outcome}", path)
        if given_hz:
            timing = timing._with_rate(path, given_hz)
        for sentence in describe_gaps(timing.numbers, timing.rate_hz):
            notice("dropped_frames", sentence, path)
        return timing

    def _with_stamps(self, path: Path, stamps: Stamps, given_hz: float | None) -> "TimeBase":
        """Take the dropped frames from the stamps, and the rate too if their unit is known."""
        values = stamps.values
        grid = fit_grid(values, is_count=stamps.is_count)
        channels = grid.interleaved_channels
        if channels > 1:
            sentence = (
                f"its frames come in groups of {channels}, as interleaved channels do. If it has "
                f"such channels, separate them with a rig file that has `channels: {channels}`."
            )
            warn("interleaved_channels", sentence, path)
        numbers = None if (np.diff(grid.numbers) == 1).all() else grid.numbers

        known_rates_hz = [rate_hz for rate_hz in (given_hz, self.rate_hz) if rate_hz]
        unit_s = stamps.unit_s or _likely_unit_s(grid.frames_per_unit, known_rates_hz)
        if stamps.is_count or (unit_s is None and known_rates_hz):
            return replace(self, numbers=numbers)
        if unit_s is None:
            raise InputError(
                f"{path}: {stamps.name!r} advances by {1 / grid.frames_per_unit:g} per frame, "
                "which may be seconds, milliseconds, days or a count. Give the frames per second "
                "with --rate."
            )

        rate_hz = float(f"{grid.frames_per_unit / unit_s:.7g}")
        mean_hz = (len(values) - 1) / np.ptp(values) / unit_s
        if given_hz and same_rate(given_hz, mean_hz) and not same_rate(given_hz, rate_hz):
            rate_hz = given_hz
            numbers = None  # at that rate, no frame is missing
        if self.rate_hz and not same_rate(self.rate_hz, rate_hz):
            sentence = f"states {self.rate_hz:g} Hz, but its time stamps give {rate_hz:g} Hz."
            notice("stamps_differ_from_rate", sentence, path)
        first_s = float(values[0] * unit_s)
        times_s = (values - values[0]) * unit_s
        return replace(self, rate_hz=rate_hz, numbers=numbers, measured_s=times_s, first_s=first_s)

    def _with_rate(self, path: Path, given_hz: float) -> "TimeBase":
        """Put the user's rate in place of the file's, and scale the measured times to it."""
        measured_s = self.measured_s
        if self.rate_hz and not same_rate(self.rate_hz, given_hz):
            change = f"{self.rate_hz:g} Hz; taking {given_hz:g} Hz as asked."
            if measured_s is None:
                notice("stated_rate_overridden", f"states {change}", path)
            else:
                remedy = "Leave out the rate unless the stamps are wrong."
                warn("stamps_overridden", f"its time stamps give {change} {remedy}", path)
        if self.rate_hz and measured_s is not None:
            measured_s = measured_s * (self.rate_hz / given_hz)
        return replace(self, rate_hz=given_hz, measured_s=measured_s)


def same_rate(first_hz: float, second_hz: float) -> bool:
    """Tell whether two rates are so close that they count as one."""
    return abs(first_hz / second_hz - 1) <= _RATE_TOLERANCE


def is_slower(rate_hz: float, than_hz: float) -> bool:
    """Tell whether a rate is below another, and does not count as the same."""
    return rate_hz < than_hz and not same_rate(rate_hz, than_hz)


def frames_in(seconds: float, rate_hz: float) -> int:
    """Count the whole frames in a time, as the paper does. 16.8 x 5 must not round down to 83."""
    return math.floor(seconds * rate_hz + 1e-6)


def describe_gaps(numbers: np.ndarray | None, rate_hz: float | None) -> list[str]:
    """Return a sentence for each kind of break in the frame `numbers` (stored frame)."""
    if numbers is None:
        return []

    def in_seconds(frames: int) -> str:
        return f" ({frames / rate_hz:,.2f} s)" if rate_hz else ""

    def first_of(gaps: np.ndarray) -> str:
        return f"the first after frame {gaps[0] + 1:,}{in_seconds(numbers[gaps[0]])}"

    dropped = np.diff(numbers) - 1
    short = np.flatnonzero((dropped > 0) & (dropped <= MAX_INTERPOLATED_FRAMES))
    long = np.flatnonzero(dropped > MAX_INTERPOLATED_FRAMES)
    sentences = []
    if len(short):
        total = dropped[short].sum()
        sentences.append(f"dropped frames are interpolated ({total:,} in all), {first_of(short)}.")
    if len(long):
        total = dropped[long].sum()
        gaps = "gap" if len(long) == 1 else "gaps"
        sentences.append(
            f"{len(long):,} {gaps} of {total:,} frames{in_seconds(total)} in all, {first_of(long)}"
            ". Epochs that a gap touches are unscored, and later ones keep their times."
        )
    if spare := (dropped < 0).sum():
        sentence = f"its rate wanders, so frames are left out to keep the times ({spare:,} in all)."
        sentences.append(sentence)
    return sentences


def _complete(path: Path, stamps: Stamps, stored_frames: int) -> Stamps:
    """Return exactly one finite stamp per stored frame."""
    values = np.asarray(stamps.values, np.float64).ravel()
    if len(values) == stored_frames + 1:
        sentence = f"{stamps.name!r} has a spare time stamp at its end, which is dropped."
        notice("spare_stamp", sentence, path)
        values = values[:-1]
    if len(values) != stored_frames:
        raise UnevenError(f"there are {len(values):,} for {stored_frames:,} frames")
    is_known = np.abs(values) < 1e100
    if not (is_known[0] and is_known[-1]) or 1 - is_known.mean() > _MAX_SHARE_WITHOUT_STAMP:
        raise UnevenError(f"frame {is_known.argmin() + 1} has none")
    if not is_known.all():
        count = (~is_known).sum()
        sentence = f"frames that have no time get an interpolated one ({count:,} in all)."
        notice("stamps_interpolated", sentence, path)
        values = np.interp(np.arange(stored_frames), np.flatnonzero(is_known), values[is_known])
    return replace(stamps, values=values)


def _likely_unit_s(frames_per_unit: float, known_rates_hz: list[float]) -> float | None:
    """Guess the unit of stamps that state none: the one that fits a known rate, or seconds."""
    if frames_per_unit == 1:
        return None  # as likely a count
    for rate_hz in known_rates_hz:
        for unit_s in UNIT_SPELLINGS:
            if 0.8 < frames_per_unit / unit_s / rate_hz < 1.25:
                return unit_s
    return 1.0 if _MIN_LIKELY_HZ < frames_per_unit < _MAX_LIKELY_HZ else None
