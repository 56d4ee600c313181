"""Sorting the planes into channels and cycles, also after the camera dropped a frame.

One dropped frame would swap interleaved channels for the rest of the movie. It shows in the time
stamps, or in the planes' *profiles*: the log of their brightness in each patch.

A plane's *number* is its place in the camera's own count, which includes the dropped frames.
Number 0 is of channel 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from skimage.measure import block_reduce

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.raw.frames import RawFrames
from mvgcnn.imaging.raw.survey import Findings, find_duplicates
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import Movie, Recording, SvdMovie
from mvgcnn.timing import Stamps, TimeBase, UnevenError, fit_grid

_TITLE = "Turn of the channels"  # a key of frame_checks in summary.json

_CLEAR_FACTOR = 4  # times the change of a channel from one cycle to the next
_MIN_DIFFERENCE = 0.02  # of the brightness
_CYCLES_BEFORE = 8
_CYCLES_AFTER = 4
_MAX_DISTURBED_CYCLES = 3000  # after which a channel's earlier profile is given up
_MAX_OPEN_DISTURBANCES = 4
_MAX_GUESSED_CHANNELS = 6


@dataclass(frozen=True)
class Schedule:
    """Which planes make each cycle, and when. A cycle that was dropped whole is not listed.

    Attributes:
        planes: Each plane's index in the file (cycle, channel), or -1 if it was dropped.
        delays: When each channel is taken (channel,), in cycles after the first channel.
    """

    planes: np.ndarray
    timing: TimeBase
    delays: np.ndarray

    @property
    def cycle_numbers(self) -> np.ndarray:
        """Each cycle's place in time (cycle,), counting those that were dropped whole."""
        return self.timing.frame_numbers(len(self.planes))

    @property
    def times_s(self) -> np.ndarray | None:
        """Each cycle's time (cycle,), or None if the rate is not known."""
        return self.timing.times_s(len(self.planes))

    @property
    def is_regular(self) -> bool:
        """Whether no plane was dropped or skipped."""
        is_in_order = np.array_equal(self.planes.ravel(), np.arange(self.planes.size))
        return is_in_order and self.timing.numbers is None

    def describe_time(self, cycle: int) -> str:
        """Say for a message when a cycle was taken."""
        times_s = self.times_s
        return f"frame {cycle + 1:,}" if times_s is None else f"{times_s[cycle]:,.2f} s"


def check_channels(recording: Recording, rig: Rig, axis_size: int) -> int:
    """Return the number of channels, and refuse a rig that does not fit it.

    `axis_size` is the size of the file's own channel axis, or 1 if it has none.
    """
    count = max(rig.channels, axis_size)
    if axis_size > 1 and rig.channels not in (1, axis_size):
        raise InputError(
            f"{recording.path}: has {axis_size} channels on an axis of their own, and not "
            f"{rig.channels}. Correct `channels`, or leave it out."
        )
    if len(set(rig.used_channels) & set(range(count))) < len(rig.used_channels):
        raise InputError(
            f"{recording.path}: `fluorescence` and `reference` must be different numbers below "
            f"{count}, the number of channels. Check `channels`."
        )
    return count


def likely_channels(movie: Movie) -> int:
    """Guess the number of channels from the first lit frames."""
    if movie.size("c") > 1 or isinstance(movie, SvdMovie):
        return movie.size("c")
    patch_shape = tuple(math.ceil(size / 4) for size in movie.frame_shape)
    cycles = RawFrames(movie, 1).preview(48)
    levels = [block_reduce(cycle[0], patch_shape, np.mean).ravel() for cycle in cycles]
    return _likelier_count(np.array(levels), 1) or 1


def make_schedule(
    recording: Recording, frames: RawFrames, rig: Rig, levels: np.ndarray | None, findings: Findings
) -> Schedule:
    """Sort the planes into cycles, and time those.

    `levels` is (plane, patch), or None if the frames are not counts of light.
    """
    count = frames.channel_count
    numbers = _number_planes(recording, frames, levels, findings)
    kept = np.flatnonzero(numbers >= 0)
    numbers = numbers[kept]
    cycles = np.unique_inverse(numbers // count).inverse_indices
    planes = np.full((cycles.max() + 1, count), -1)
    planes[cycles, numbers % count] = kept
    if spare := (numbers[-1] + 1) % count:
        sentence = f"its last cycle has only {spare} of {count} channels, and is left out."
        notice("incomplete_last_frames", sentence, recording.path)
        planes = planes[:-1]
    schedule = _time_cycles(recording, frames, rig, planes)
    dropped_cycles, _ = np.nonzero(planes < 0)
    if len(dropped_cycles):
        sentence = (
            f"{len(dropped_cycles):,} of its frames were dropped, the first at "
            f"{schedule.describe_time(dropped_cycles[0])}. The channels are put back in order, "
            "and later frames keep their times."
        )
        findings.notice("dropped_frames", _TITLE, sentence)
    return schedule


def _time_cycles(recording: Recording, frames: RawFrames, rig: Rig, planes: np.ndarray) -> Schedule:
    """Turn the file's rate and time stamps into those of the cycles `planes` (cycle, channel)."""
    count = frames.channel_count
    stamps = recording.timing.stamps
    rate_hz = recording.rate_hz
    delays = np.arange(count) / count
    is_interleaved = count > 1 and frames.movie.size("c") == 1
    if stamps and count > 1 and len(stamps.values) >= frames.movie.frames:
        if is_interleaved:
            stamps, delays = _stamp_cycles(stamps, planes, rig.fluorescence)
        else:
            stamps = replace(stamps, values=stamps.values[planes.max(axis=1) // count])
    if is_interleaved:
        # The user states the rate of one channel, while the file states the rate of the camera.
        if rig.rate_hz or (stamps and not stamps.is_count):
            rate_hz = None
        elif rate_hz:
            rate_hz /= count
            sentence = f"its rate is taken as the camera's, so {rate_hz:g} Hz per channel."
            notice("rate_shared_by_channels", sentence, recording.path)
    timing = replace(recording.timing, rate_hz=rate_hz, stamps=stamps, epoch_frames=None)
    return Schedule(planes, timing.settled(recording.path, len(planes), rig.rate_hz), delays)


def _stamp_cycles(stamps: Stamps, planes: np.ndarray, channel: int) -> tuple[Stamps, np.ndarray]:
    """Return the stamps of one channel, and each channel's delay in cycles."""
    count = planes.shape[1]
    times = np.where(planes >= 0, np.asarray(stamps.values, float)[planes], np.nan)
    complete = times[np.isfinite(times).all(axis=1)]
    if len(complete) < 2:
        return replace(stamps, values=times[:, channel]), np.arange(count) / count
    offsets = np.median(complete - complete[:, :1], axis=0)
    # Where that channel's frame was dropped, another one's gives the time.
    estimates = np.fmin.reduce(times - offsets + offsets[channel], axis=1)
    values = np.where(np.isfinite(times[:, channel]), times[:, channel], estimates)
    period = np.median(np.diff(complete[:, 0]))
    delays = offsets / period if period > 0 else np.zeros(count)
    return replace(stamps, values=values), delays


def _number_planes(
    recording: Recording, frames: RawFrames, levels: np.ndarray | None, findings: Findings
) -> np.ndarray:
    """Return each plane's number in the camera, or -1 for a duplicate."""
    count = frames.channel_count
    in_order = np.arange(frames.plane_count)
    is_interleaved = frames.movie.size("c") == 1
    if levels is not None and is_interleaved and (likelier := _likelier_count(levels, count)):
        sentence = (
            f"its frames repeat as if {likelier} channels were interleaved, and `channels` is "
            f"{count}. Check the rig, and whether stimulation light falls on some frames."
        )
        findings.warn("channel_count_doubtful", _TITLE, sentence)
        return in_order
    if count == 1:
        return in_order
    stamped = _number_by_stamps(recording.timing.stamps, len(in_order)) if is_interleaved else None
    numbers = in_order if stamped is None else stamped
    if levels is not None:
        # A plane that was saved twice gets no number. If it stands for a dropped one, that shows.
        is_kept = ~find_duplicates(levels) | (stamped is not None)
        if followed := _follow_channels(levels[is_kept], count, numbers[: is_kept.sum()]):
            numbers = np.full(len(in_order), -1)
            numbers[is_kept], starts_in_order = followed
            _report_order(findings, int((~is_kept).sum()), starts_in_order)
            return numbers
    if is_interleaved and stamped is None:
        sentence = (
            "its channels cannot be told apart, so a dropped frame would swap them unnoticed. "
            "Check `channels`, and that the camera dropped no frame."
        )
        findings.warn("channels_look_alike", _TITLE, sentence)
    result = "the channels look alike, so the file's own order and times are trusted"
    findings.checked(_TITLE, result)
    return numbers


def _report_order(findings: Findings, duplicate_count: int, starts_in_order: bool) -> None:
    findings.checked(_TITLE, "kept throughout")
    if duplicate_count:
        sentence = f"{duplicate_count:,} of its frames are copies of the one before, and skipped."
        findings.notice("duplicate_frames", _TITLE, sentence)
    if not starts_in_order:
        sentence = (
            "its first frames are in the wrong order, so one may have been dropped there and the "
            "channels swapped throughout. Check their brightness in the picture, and "
            "`fluorescence`."
        )
        findings.warn("first_frames_out_of_order", _TITLE, sentence)


def _number_by_stamps(stamps: Stamps | None, plane_count: int) -> np.ndarray | None:
    """Return the planes' numbers, or None if the time stamps leave a doubt."""
    if stamps is None or len(stamps.values) < plane_count or not np.isfinite(stamps.values).all():
        return None
    try:
        grid = fit_grid(np.asarray(stamps.values[:plane_count], float))
    except UnevenError:
        return None
    steps = np.diff(grid.numbers)
    # A long gap is not known to the frame.
    max_step = 1 if grid.interleaved_channels > 1 or grid.wanders else 20
    is_certain = steps.min() > 0 and steps.max() <= max_step and (steps > 1).mean() < 0.05
    return grid.numbers if is_certain else None


def _follow_channels(
    levels: np.ndarray, count: int, numbers: np.ndarray
) -> tuple[np.ndarray, bool] | None:
    """Correct the planes' `numbers` for the dropped frames that show in `levels` (plane, patch).

    Returns:
        The new numbers, and whether the first lit cycle is in order. None if the `count` channels
        cannot be told apart.
    """
    if len(levels) < 3 * count:
        return None
    profiles = _profiles(levels)
    # However many frames are dropped, at least one channel then looks this different.
    difference = min(_usual_change(profiles, lag, count) for lag in range(1, count))
    threshold = max(_CLEAR_FACTOR * _usual_change(profiles, count, count), _MIN_DIFFERENCE)
    if not difference > threshold:
        return None
    changes = _distance(profiles[count:], profiles[:-count])
    disturbed = np.flatnonzero(changes > min(difference / 2, 2 * threshold)) + count
    first_lit = _first_lit_plane(profiles, count)
    numbers = numbers.copy()
    settled = first_lit + count
    # The channels' profiles before each disturbance that is not over, such as a long flash.
    earlier: list[tuple[int, np.ndarray]] = []
    for plane in disturbed.tolist():
        if plane < settled:
            continue
        start = max(settled, plane - count + 1)  # the first wrong plane may have looked right
        earlier = [entry for entry in earlier if start - entry[0] < _MAX_DISTURBED_CYCLES * count]
        if not earlier or start - earlier[-1][0] > _CYCLES_BEFORE * count:
            earlier = earlier[1 - _MAX_OPEN_DISTURBANCES :]
            before = slice(max(first_lit, start - _CYCLES_BEFORE * count), start)
            templates = _channel_templates(profiles[before], numbers[before], count)
            if templates is not None:
                earlier.append((start, templates))
        after = slice(start, start + _CYCLES_AFTER * count)
        for index, (_, templates) in enumerate(earlier):
            if fit := _count_dropped(profiles[after], numbers[after], templates, threshold):
                dropped, offset = fit
                numbers[start + offset :] += dropped
                settled = start + offset + count if dropped else plane + 1
                del earlier[index:]
                break
    # The first cycle has nothing before it, so it is compared with the cycles after it.
    first = slice(first_lit, first_lit + count)
    later = slice(first.stop, first.stop + 8 * count)
    templates = _channel_templates(profiles[later], numbers[later], count)
    if templates is None:
        return numbers, True
    distances = _distance(profiles[first, None], templates)  # (plane, channel)
    is_unlike_own = distances[np.arange(len(distances)), numbers[first] % count] > difference / 2
    is_like_another = distances.min(axis=1) < max(threshold / 2, difference / 8)
    return numbers, not (is_unlike_own & is_like_another).any()


def _count_dropped(
    profiles: np.ndarray, numbers: np.ndarray, templates: np.ndarray, threshold: float
) -> tuple[int, int] | None:
    """Return how many frames were dropped among a few planes, and before which of them.

    `profiles` (plane, patch) are compared with the channels' `templates` (channel, patch).
    Returns None if no count fits.
    """
    count = len(templates)
    rotations = (np.roll(templates, step, axis=0) for step in range(1, count))
    difference = min(_distance(templates, rotated).max() for rotated in rotations)
    if difference < threshold / 2 or len(profiles) < count:
        return None
    channels = (numbers + np.arange(count)[:, None]) % count  # (dropped frames, plane)
    misfit = np.minimum(_distance(profiles, templates[channels]) / difference, 1)
    # One whole cycle in the wrong order is enough, since another frame may be dropped soon after.
    first = int(np.argmax(misfit[0] > 0.5))
    cycle = misfit[:, first : first + count]
    if cycle.shape[1] == count and cycle[0].min() > 0.75 and cycle.max(axis=1).min() < 0.15:
        return int(cycle.max(axis=1).argmin()), first
    # The order may change anywhere in the first half, if a flash or an unlit frame comes first.
    misfit_before = (np.cumsum(misfit, axis=1) - misfit)[:, : max(1, len(profiles) // 2)]
    totals = misfit_before[0] + misfit.sum(axis=1)[:, None] - misfit_before
    dropped, first = map(int, np.unravel_index(totals.argmin(), totals.shape))
    if totals[dropped, first] > 0.3 * len(profiles):
        return None
    is_clear = misfit[dropped, first:].sum() < 0.5 * misfit[0, first:].sum()
    return (dropped, first) if is_clear else (0, 0)


def _likelier_count(levels: np.ndarray, count: int) -> int | None:
    """Return another number of channels, if `levels` (plane, patch) repeat far better with it."""
    if len(levels) < 2 * max(count, _MAX_GUESSED_CHANNELS):
        return None
    profiles = _profiles(levels)
    change = _usual_change(profiles, count, 1)
    for other in range(2, _MAX_GUESSED_CHANNELS + 1):
        if change > max(2 * _CLEAR_FACTOR * _usual_change(profiles, other, 1), 0.05):
            return other
    return None


def _profiles(levels: np.ndarray) -> np.ndarray:
    """Take the log of `levels` (plane, patch) in the lit patches, so that changes are relative."""
    levels = np.nan_to_num(levels)
    usual = np.quantile(levels[:: _stride(levels)], 0.75, axis=0)
    is_lit = usual >= 0.2 * usual.max()
    return np.log(np.maximum(levels[:, is_lit], max(0.01 * usual.max(), 1e-30)), dtype=np.float32)


def _first_lit_plane(profiles: np.ndarray, count: int) -> int:
    """Find the first plane after the light has come on."""
    brightness = np.exp(profiles).mean(axis=1)
    cycle_sums = np.convolve(brightness, np.ones(count), "valid")
    start = int(np.argmax(cycle_sums > 0.3 * np.quantile(cycle_sums, 0.75)))
    usual = brightness[start + count :][: _CYCLES_BEFORE * count]
    dimmest = np.quantile(usual, 0.5 / count) if len(usual) else 0
    unlit = np.flatnonzero(brightness[: start + 2 * count] < 0.5 * dimmest)
    return int(unlit.max(initial=-1)) + 1


def _channel_templates(profiles: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray | None:
    """Return each channel's median profile (channel, patch), or None if a channel has no plane."""
    groups = [profiles[numbers % count == channel] for channel in range(count)]
    if not all(map(len, groups)):
        return None
    return np.array([np.median(group, axis=0) for group in groups])


def _usual_change(profiles: np.ndarray, lag: int, count: int) -> float:
    """Return how much a plane differs from the one `lag` later, in the channel where it is most."""
    planes = np.arange(0, len(profiles) - lag, _stride(profiles))
    return float(np.quantile(_distance(profiles[planes + lag], profiles[planes]), 1 - 0.5 / count))


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second).mean(axis=-1)


def _stride(planes: np.ndarray) -> int:
    """Return the step for sampling a long movie. It is a prime, so that it meets every channel."""
    return 1 if len(planes) < 10_000 else 11
