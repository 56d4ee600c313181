"""The even grid on which frames were taken, found from their time stamps.

A stamp can be late, since it is often taken when the computer gets the frame, but the frames after
it are then on time again. After a dropped frame they all stay late. That tells the two apart.
"""

from typing import NamedTuple

import numpy as np

_JITTER_FRAMES = 9  # the median over this many stamps takes out jitter
_LONGEST_STALL_FRAMES = 257  # a computer that stalls has caught up within this many
_MOST_CHANNELS = 8
_TICKS = (1, 0.1, 1 / 64, 0.01, 0.001)  # of rounding; 1/64 s is the clock of Windows
_FEWEST_ROUNDED = 5
_MOST_SLIPS = 0.02  # of the frames


class UnevenError(ValueError):
    """The stamps fit no grid. The message says why."""


class _Grid(NamedTuple):
    """An even grid of frames.

    Attributes:
        frames_per_unit: The camera's frames per unit of the stamps, which need not be a second.
        numbers: Each stored frame's number in the camera's count.
        interleaved_channels: Above 1 if the frames come in groups of that many.
        wanders: Whether the rate drifts. Some steps in `numbers` then make up for the drift, and
            are no dropped frames.
    """

    frames_per_unit: float
    numbers: np.ndarray
    interleaved_channels: int = 1
    wanders: bool = False

    @property
    def turn(self) -> int:
        """The same as `interleaved_channels`."""
        return self.interleaved_channels


def fit_grid(stamps: np.ndarray, *, is_count: bool = False) -> _Grid:
    """Place two or more finite stamps on a grid that starts at the first."""
    if is_count:  # a counter has no jitter, but it counts in steps for one of several channels
        steps = np.diff(stamps)
        step = steps.min()
        if step > 0 and not (steps % step).any() and steps.max() <= 2**40 * step:
            return _Grid(1 / step, np.rint((stamps - stamps[0]) / step).astype(np.int64))
    times, count = stamps - stamps[0], np.arange(len(stamps))
    if times[-1] > 0 and _is_even(times):
        return _Grid(_rate(times, count), count)
    _check_order(stamps)
    if np.mean(np.diff(times) == 0) > 0.1:
        times = _between_ticks(times)
    if (turn := _turn(times)) > 1:
        times = _without_pattern(times, turn)
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    if usual <= 0:
        raise UnevenError("most of them do not advance")
    step = steps[np.abs(steps - usual) < 0.55 * usual].mean()
    numbers = count + np.append(0, np.cumsum(_dropped_after(times / step)))
    steady = (numbers + _lasting(times / step - numbers)) * step
    rate = _rate(steady, numbers, scatter=np.median(np.abs(times - steady)))
    slips = _slips((steady - steady[0]) * rate - numbers)
    if np.count_nonzero(np.diff(slips)) > 1 + _MOST_SLIPS * len(times):
        raise UnevenError("their rate changes")
    if np.mean(np.abs(times - steady) > 2 * step) > 0.25:
        raise UnevenError("they are too irregular")
    return _Grid(rate, np.maximum.accumulate(numbers + slips), turn, bool(slips.any()))


def _is_even(times: np.ndarray) -> bool:
    """Whether they lie on a line, but for a little jitter or for rounding."""
    steps, step = np.diff(times), times[-1] / (len(times) - 1)
    drift = times - step * np.arange(len(times))
    if np.abs(drift).max() < 1.5 * step and np.abs(steps - step).max() < 0.5 * step:
        return True
    # A few long steps on a clock that ticks once a frame are dropped frames, not rounding.
    tick = next(
        (tick for tick in _TICKS if np.allclose(steps / tick, np.rint(steps / tick), atol=0.01)), 0
    )
    is_often = min((steps > step).sum(), (steps < step).sum()) >= _FEWEST_ROUNDED
    return bool(
        is_often and np.ptp(drift - np.polyval(np.polyfit(times, drift, 1), times)) <= 1.1 * tick
    )


def _check_order(stamps: np.ndarray) -> None:
    """One late stamp may pass the next few. Several that are passed mean a clock that was reset."""
    from scipy.ndimage import median_filter

    steps = np.diff(median_filter(stamps, 3, mode="nearest"))
    if steps.min() < -2 * max(np.median(steps), 0) or stamps[-1] <= stamps[0]:
        at = int(np.diff(stamps).argmin())
        raise UnevenError(f"{stamps[at]:.10g} is followed by {stamps[at + 1]:.10g}")


def _between_ticks(times: np.ndarray) -> np.ndarray:
    """Spread the frames that share a stamp, as they do if the clock is coarser than the camera."""
    from scipy.ndimage import grey_closing

    steps = np.diff(times)
    if (steps > 0).sum() < 2:
        raise UnevenError("most of them do not advance")
    tick = np.median(steps[steps > 0])
    step = steps[steps < 1.5 * tick].mean()
    if not step > 0:
        raise UnevenError("most of them do not advance")
    line = np.arange(len(times)) * step
    # The frames just after a tick have their true times, and those between follow from them.
    return line + grey_closing(times - line, 8 * int(np.ceil(tick / step)) + 1)


def _turn(times: np.ndarray) -> int:
    """The length of a pattern of short and long steps that repeats; 1 if there is none."""
    steps = np.diff(times)
    usual = np.median(steps)
    is_single, is_double = (np.abs(steps - count * usual) < 0.2 * usual for count in (1, 2))
    if (is_single | is_double).all() and is_single.mean() > 0.7:
        return 1  # one frame in so many is dropped
    for turn in range(2, min(_MOST_CHANNELS, len(times) // 3) + 1):
        spans = times[turn:] - times[:-turn]
        step = np.median(spans) / turn
        repeats = np.mean(np.abs(spans - turn * step) < 0.25 * step) >= 0.8
        if repeats and np.mean(np.abs(steps - step) > 0.5 * step) >= 0.2:
            return turn
    return 1


def _without_pattern(times: np.ndarray, turn: int) -> np.ndarray:
    line = np.arange(len(times)) * np.median(times[turn:] - times[:-turn]) / turn
    level = np.convolve(times - line, np.full(turn, 1 / turn), "valid")
    return line + np.pad(level, (0, turn - 1), "edge")


def _lasting(lateness: np.ndarray) -> np.ndarray:
    """The part of each stamp's lateness that the later ones share."""
    from scipy.ndimage import grey_opening, median_filter

    reach = _LONGEST_STALL_FRAMES
    padded = np.pad(lateness, reach, "edge")
    padded[:reach] = min(lateness[0], np.median(lateness[:_JITTER_FRAMES]))  # it may be late too
    return grey_opening(median_filter(padded, _JITTER_FRAMES), reach)[reach:-reach]


def _dropped_after(places: np.ndarray) -> np.ndarray:
    """How many frames are missing after each but the last. `places` are times in frames."""
    level = np.pad(_lasting(places - np.arange(len(places))), 1, "edge")
    lasting, skipped = np.rint(level[3:] - level[:-3]), np.rint(np.diff(places) - 1)
    if skipped.max() > 2**40:
        raise UnevenError("one of them lies ages after the one before")
    return np.maximum(0, np.minimum(skipped, lasting)).astype(np.int64)


def _rate(times: np.ndarray, numbers: np.ndarray, scatter: float | None = None) -> float:
    """The slope within the stretches between long gaps, with no more digits than it has."""
    stretch = np.append(0, np.cumsum(np.diff(numbers) > 3))
    sizes = np.bincount(stretch)
    x, y = (values - (np.bincount(stretch, values) / sizes)[stretch] for values in (numbers, times))
    if not x @ y > 0:
        raise UnevenError("they are too irregular")
    rate = float(x @ x / (x @ y))
    scatter = float(np.std(y - x / rate)) if scatter is None else scatter
    # So that 16.8 Hz in whole milliseconds is not 16.79999 Hz, with a frame less in each epoch.
    slack = min(2 * scatter * rate, 0.25) / numbers[-1]
    short = (float(f"{rate:.{digits}g}") for digits in range(2, 8))
    return next((r for r in short if abs(r / rate - 1) <= slack), float(f"{rate:.7g}"))


def _slips(drift: np.ndarray) -> np.ndarray:
    """Whole frames by which to move each, so that a wandering clock stays within one frame."""
    slips, current = np.zeros(len(drift), np.int64), 0
    if np.abs(drift).max() > 1:
        for at, value in enumerate(drift.tolist()):
            current = round(value) if abs(value - current) > 1 else current
            slips[at] = current
    return slips
