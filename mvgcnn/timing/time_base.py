"""When each frame was taken: by the file's time stamps, its stated rate, or the user's."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, name_key, notice, warn
from mvgcnn.timing.clocks import Clock
from mvgcnn.timing.frame_grid import Grid, UnevenError, fit_grid

SAME_RATE = 0.005  # rates this close differ by under one frame in an epoch of 168
MOST_BRIDGED = 2  # dropped frames in a row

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
class Timing:
    """What is known of the frames' times beyond their rate.

    Attributes:
        measured_s: Each frame's time stamp, counted from the first.
        numbers: Each frame's place on the even grid, if some are missing.
        first_s: The first frame's time on the file's own clock.
        start: The first frame's time by the wall clock.
    """

    measured_s: np.ndarray | None = None
    numbers: np.ndarray | None = None
    first_s: float = 0.0
    start: Clock | None = None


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


def settle_times(
    path: Path,
    frames: int,
    stamps: Stamps | None,
    timing: Timing,
    stated_hz: float | None,
    given_hz: float | None,
) -> tuple[float | None, Timing]:
    """The rate and the frames' times. The user's rate comes first, then the measured one."""
    rate_hz = stated_hz
    if stamps is not None and frames > 1:
        try:
            rate_hz, timing = _measured(path, frames, stamps, timing, stated_hz, given_hz)
        except UnevenError as error:
            cause = f"{path}: the times in {stamps.name!r} cannot be used: {error}."
            if not given_hz:
                raise InputError(
                    f"{cause} Correct them or cut the file there; or give --rate to ignore them."
                ) from None
            warn(
                "stamps_ignored",
                f"{cause} They are ignored for the {given_hz:g} Hz that was asked for.",
            )
    if given_hz and rate_hz:
        if timing.measured_s is not None:
            timing = replace(timing, measured_s=timing.measured_s * (rate_hz / given_hz))
        if not same_rate(rate_hz, given_hz) and timing.measured_s is None:
            notice(
                "stated_rate_overridden",
                f"states {rate_hz:g} Hz; taking {given_hz:g} Hz as asked.",
                path,
            )
        elif not same_rate(rate_hz, given_hz):
            warn(
                "stamps_overridden",
                f"its time stamps give {rate_hz:g} Hz; taking {given_hz:g} Hz as asked. "
                "Leave out the rate unless the stamps are wrong.",
                path,
            )
    rate_hz = given_hz or rate_hz
    for text in describe_gaps(timing.numbers, rate_hz):
        notice("dropped_frames", f"{text}", path)
    return rate_hz, timing


def describe_gaps(numbers: np.ndarray | None, rate_hz: float | None) -> list[str]:
    if numbers is None:
        return []
    missing, found = np.diff(numbers) - 1, []

    def place(at: int) -> str:
        return f"after frame {at + 1:,}" + (f" ({numbers[at] / rate_hz:,.2f} s)" if rate_hz else "")

    if len(short := np.flatnonzero((missing > 0) & (missing <= MOST_BRIDGED))):
        found.append(
            f"{missing[short].sum():,} dropped frame(s), the first {place(short[0])}, are bridged."
        )
    if len(long := np.flatnonzero(missing > MOST_BRIDGED)):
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
    timing: Timing,
    stated_hz: float | None,
    given_hz: float | None,
) -> tuple[float | None, Timing]:
    values = _one_a_frame(path, stamps, frames)
    grid = _counted(values) if stamps.is_count else fit_grid(values)
    if grid.turn > 1:
        warn(
            "interleaved_channels",
            f"its frames come in groups of {grid.turn}, as when channels take turns. If "
            f"they do, separate them with `mvgcnn preprocess --channels {grid.turn}`.",
            path,
        )
    timing = replace(timing, numbers=None if (np.diff(grid.numbers) == 1).all() else grid.numbers)
    unit_s = None if stamps.is_count else stamps.unit_s or _likely_unit_s(grid, stated_hz, given_hz)
    if unit_s is None:
        if not (stamps.is_count or stated_hz or given_hz):
            raise InputError(
                f"{path}: {stamps.name!r} advances by {1 / grid.rate:g} a frame, which may be "
                "seconds, milliseconds, days or a count. Give the frames a second with --rate."
            )
        return stated_hz, timing
    rate_hz, mean_hz = float(f"{grid.rate / unit_s:.7g}"), (frames - 1) / np.ptp(values) / unit_s
    if given_hz and same_rate(given_hz, mean_hz) and not same_rate(given_hz, rate_hz):
        rate_hz, timing = given_hz, replace(timing, numbers=None)  # no frame is missing, then
    if stated_hz and not same_rate(stated_hz, rate_hz):
        notice(
            "stamps_differ_from_rate",
            f"states {stated_hz:g} Hz, but its time stamps give {rate_hz:g} Hz.",
            path,
        )
    first_s = float(values[0] * unit_s)
    return rate_hz, replace(timing, measured_s=(values - values[0]) * unit_s, first_s=first_s)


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


def _counted(counts: np.ndarray) -> Grid:
    """A counter has no jitter. It may count in steps, as it does for one of several channels."""
    steps = np.diff(counts)
    if steps.min() <= 0 or (steps % steps.min()).any() or steps.max() > 2**40 * steps.min():
        return fit_grid(counts)
    return Grid(1 / steps.min(), np.rint((counts - counts[0]) / steps.min()).astype(np.int64))


def _likely_unit_s(grid: Grid, stated_hz: float | None, given_hz: float | None) -> float | None:
    """The unit of stamps that state none: that which fits a known rate, or else seconds."""
    if grid.rate == 1:
        return None  # as likely a count
    for known_hz in filter(None, (given_hz, stated_hz)):
        for unit_s in (*_SPELLINGS, 86_400.0):
            if 0.8 < grid.rate / unit_s / known_hz < 1.25:
                return unit_s
    return 1.0 if _SLOWEST_HZ < grid.rate < _FASTEST_HZ else None
