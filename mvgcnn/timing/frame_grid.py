"""Fitting an even grid of frames to the time stamps of the stored frames.

A stamp can be late, since it is often taken when the computer gets the frame, but the frames after
it are then on time again. After a dropped frame they all stay late. That tells the two apart.

The arrays here have one value per stored frame.
"""

from typing import NamedTuple

import numpy as np

_JITTER_FRAMES = 9  # the median over this many stamps takes out jitter
_MAX_STALL_FRAMES = 257  # a computer that stalls has caught up within this many
_MAX_STEP_FRAMES = 2**40
_MAX_CHANNELS = 8
_TICKS = (1, 0.1, 1 / 64, 0.01, 0.001)  # that stamps are rounded to; 1/64 s is that of Windows
_MIN_ROUNDED_STEPS = 5
_MAX_SHARE_OF_SLIPS = 0.02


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


def fit_grid(stamps: np.ndarray, *, is_count: bool = False) -> _Grid:
    """Fit a grid to two or more finite stamps (stored frame). It starts at the first."""
    times = stamps - stamps[0]
    if is_count:  # a counter has no jitter, but it counts in steps for one of several channels
        steps = np.diff(stamps)
        step = steps.min()
        if step > 0 and not (steps % step).any() and steps.max() <= _MAX_STEP_FRAMES * step:
            return _Grid(1 / step, np.rint(times / step).astype(np.int64))
    indices = np.arange(len(stamps))
    if times[-1] > 0 and _is_even(times):
        return _Grid(_frames_per_unit(times, indices), indices)

    _check_order(stamps)
    if np.mean(np.diff(times) == 0) > 0.1:
        times = _spread_between_ticks(times)
    channels = _count_interleaved_channels(times)
    if channels > 1:
        times = _without_interleaving(times, channels)

    steps = np.diff(times)
    usual_step = np.quantile(steps, 0.5, method="lower")
    if usual_step <= 0:
        raise UnevenError("most of them do not advance")
    step = steps[np.abs(steps - usual_step) < 0.55 * usual_step].mean()
    numbers = indices + np.append(0, np.cumsum(_count_dropped_frames(times / step)))

    steady_times = (numbers + _lasting_delays(times / step - numbers)) * step
    jitter = np.abs(times - steady_times)
    frames_per_unit = _frames_per_unit(steady_times, numbers, scatter=np.median(jitter))
    slips = _slips((steady_times - steady_times[0]) * frames_per_unit - numbers)
    if np.count_nonzero(np.diff(slips)) > 1 + _MAX_SHARE_OF_SLIPS * len(times):
        raise UnevenError("their rate changes")
    if np.mean(jitter > 2 * step) > 0.25:
        raise UnevenError("they are too irregular")
    numbers = np.maximum.accumulate(numbers + slips)
    return _Grid(frames_per_unit, numbers, channels, wanders=bool(slips.any()))


def _is_even(times: np.ndarray) -> bool:
    """Tell whether the times lie on a line, apart from a little jitter or from rounding."""
    steps = np.diff(times)
    step = times[-1] / len(steps)
    drift = times - step * np.arange(len(times))
    if np.abs(drift).max() < 1.5 * step and np.abs(steps - step).max() < 0.5 * step:
        return True
    # A few long steps on a clock that ticks once per frame are dropped frames, not rounding.
    if min((steps > step).sum(), (steps < step).sum()) < _MIN_ROUNDED_STEPS:
        return False
    ticks = [tick for tick in _TICKS if np.allclose(steps / tick, np.rint(steps / tick), atol=0.01)]
    residuals = drift - np.polyval(np.polyfit(times, drift, 1), times)
    return bool(np.ptp(residuals) <= 1.1 * max(ticks, default=0))


def _check_order(stamps: np.ndarray) -> None:
    """Refuse a clock that was reset. A single stamp that is later than the next few is accepted."""
    from scipy.ndimage import median_filter

    steps = np.diff(median_filter(stamps, 3, mode="nearest"))
    if steps.min() < -2 * max(np.median(steps), 0) or stamps[-1] <= stamps[0]:
        index = np.diff(stamps).argmin()
        raise UnevenError(f"{stamps[index]:.10g} is followed by {stamps[index + 1]:.10g}")


def _spread_between_ticks(times: np.ndarray) -> np.ndarray:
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


def _count_interleaved_channels(times: np.ndarray) -> int:
    """Return the length of a repeating pattern of short and long steps, or 1 if there is none."""
    steps = np.diff(times)
    usual_step = np.median(steps)
    is_single = np.abs(steps - usual_step) < 0.2 * usual_step
    is_double = np.abs(steps - 2 * usual_step) < 0.2 * usual_step
    if (is_single | is_double).all() and is_single.mean() > 0.7:
        return 1  # one frame in so many is dropped
    for channels in range(2, min(_MAX_CHANNELS, len(times) // 3) + 1):
        cycles = times[channels:] - times[:-channels]
        step = np.median(cycles) / channels
        repeats = np.mean(np.abs(cycles - channels * step) < 0.25 * step) >= 0.8
        if repeats and np.mean(np.abs(steps - step) > 0.5 * step) >= 0.2:
            return channels
    return 1


def _without_interleaving(times: np.ndarray, channels: int) -> np.ndarray:
    """Even out the short and long steps within each cycle of the channels."""
    line = np.arange(len(times)) * np.median(times[channels:] - times[:-channels]) / channels
    delays = np.convolve(times - line, np.full(channels, 1 / channels), "valid")
    return line + np.pad(delays, (0, channels - 1), "edge")


def _lasting_delays(delays: np.ndarray) -> np.ndarray:
    """Return the part of each stamp's delay that the later stamps share."""
    from scipy.ndimage import grey_opening, median_filter

    reach = _MAX_STALL_FRAMES
    padded = np.pad(delays, reach, "edge")
    padded[:reach] = min(delays[0], np.median(delays[:_JITTER_FRAMES]))  # the first may be late too
    return grey_opening(median_filter(padded, _JITTER_FRAMES), reach)[reach:-reach]


def _count_dropped_frames(times_in_frames: np.ndarray) -> np.ndarray:
    """Return how many frames were dropped after each stored frame but the last."""
    delays = np.pad(_lasting_delays(times_in_frames - np.arange(len(times_in_frames))), 1, "edge")
    lasting = np.rint(delays[3:] - delays[:-3])
    skipped = np.rint(np.diff(times_in_frames) - 1)
    if skipped.max() > _MAX_STEP_FRAMES:
        raise UnevenError("one of them lies far too long after the one before")
    return np.maximum(0, np.minimum(skipped, lasting)).astype(np.int64)


def _frames_per_unit(times: np.ndarray, numbers: np.ndarray, scatter: float | None = None) -> float:
    """Fit one slope to all segments between long gaps, and round it to the digits that it has."""
    segments = np.append(0, np.cumsum(np.diff(numbers) > 3))
    sizes = np.bincount(segments)
    x = numbers - (np.bincount(segments, numbers) / sizes)[segments]
    y = times - (np.bincount(segments, times) / sizes)[segments]
    if not x @ y > 0:
        raise UnevenError("they are too irregular")
    slope = float(x @ x / (x @ y))
    if scatter is None:
        scatter = float(np.std(y - x / slope))
    # So that 16.8 Hz in whole milliseconds is not 16.79999 Hz, with a frame less in each epoch.
    tolerance = min(2 * scatter * slope, 0.25) / numbers[-1]
    for digits in range(2, 8):
        rounded = float(f"{slope:.{digits}g}")
        if abs(rounded / slope - 1) <= tolerance:
            break
    return rounded


def _slips(drift: np.ndarray) -> np.ndarray:
    """Return the whole frames to add to each number, so that the drift stays within one frame."""
    slips = np.zeros(len(drift), np.int64)
    if np.abs(drift).max() > 1:
        slip = 0
        for index, frames in enumerate(drift.tolist()):
            if abs(frames - slip) > 1:
                slip = round(frames)
            slips[index] = slip
    return slips
