"""The order of the channels."""

from dataclasses import dataclass, replace

import numpy as np
from skimage.measure import block_reduce

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.raw.frames import PREVIEW_CYCLES, RawFrames, first_lit_cycle, read_cycle
from mvgcnn.imaging.raw.survey import Findings, repeated_planes
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import Movie, Recording, SvdMovie
from mvgcnn.timing import Stamps, TimeBase, UnevenError, fit_grid

_CLEARLY = 4  # times the change of a channel from one cycle to the next
_SMALLEST_DIFFERENCE = 0.02  # of the brightness
_CYCLES_BEFORE, _CYCLES_AFTER = 8, 4
_LONGEST_UPSET = 3000  # cycles after which a channel's old look is given up
_MOST_WAITING = 4
_MOST_CHANNELS = 6


def follow_turns(
    levels: np.ndarray, count: int, places: np.ndarray
) -> tuple[np.ndarray, bool] | None:
    """Correct `places` by `levels` (plane, patch). Place 0 is of channel 0 of `count`."""
    places, looks = places.copy(), _looks(levels)
    if len(levels) < 3 * count:
        return None
    # However many frames are dropped, at least one channel then looks this different.
    difference = min(_usual_change(looks, lag, count) for lag in range(1, count))
    clear = max(_CLEARLY * _usual_change(looks, count, count), _SMALLEST_DIFFERENCE)
    if not difference > clear:
        return None
    changes = _distance(looks[count:], looks[:-count])
    first_lit = _first_lit(looks, count)
    # What the channels looked like before each upset that is not over, such as a long flash.
    waiting: list[tuple[int, np.ndarray]] = []
    settled = first_lit + count
    for upset in (np.flatnonzero(changes > min(difference / 2, 2 * clear)) + count).tolist():
        if upset < settled:
            continue
        at = max(settled, upset - count + 1)  # the first plane out of turn may have looked right
        before = np.arange(max(first_lit, at - _CYCLES_BEFORE * count), at)
        waiting = [one for one in waiting if at - one[0] < _LONGEST_UPSET * count]
        if not waiting or at - waiting[-1][0] > _CYCLES_BEFORE * count:
            known = _channel_looks(looks[before], places[before], count)
            waiting = [*waiting[1 - _MOST_WAITING :], *([] if known is None else [(at, known)])]
        for oldest, (_, known) in enumerate(waiting):
            if fit := _fit(looks, places, at, known, clear):
                dropped, since = fit
                places[since:] += dropped
                waiting, settled = waiting[:oldest], since + count if dropped else upset + 1
                break
    first, later = (
        slice(first_lit + a * count, first_lit + b * count) for a, b in ((0, 1), (1, 9))
    )
    if (known := _channel_looks(looks[later], places[later], count)) is None:
        return places, True
    distances = _distance(looks[first, None], known)  # (plane, channel)
    own = distances[np.arange(len(distances)), places[first] % count]
    is_like_another = distances.min(axis=1) < max(clear / 2, difference / 8)
    return (places, not ((own > difference / 2) & is_like_another).any())


def likelier_count(levels: np.ndarray, count: int) -> int | None:
    """Another number of channels, if the planes repeat far better with that."""
    looks = _looks(levels)
    if len(looks) < 2 * max(count, _MOST_CHANNELS):
        return None
    stated = _usual_change(looks, count, 1)
    for other in range(2, _MOST_CHANNELS + 1):
        if stated > max(2 * _CLEARLY * _usual_change(looks, other, 1), 0.05):
            return other
    return None


def _looks(levels: np.ndarray) -> np.ndarray:
    """The log of the brightness in the patches that have some, so that changes are relative."""
    levels = np.nan_to_num(levels)
    usual = np.quantile(levels[:: _stride(levels)], 0.75, axis=0)
    is_lit = usual >= 0.2 * usual.max()
    return np.log(np.maximum(levels[:, is_lit], max(0.01 * usual.max(), 1e-30)), dtype=np.float32)


def _first_lit(looks: np.ndarray, count: int) -> int:
    """The first plane after the lights have come on."""
    brightness = np.convolve(np.exp(looks).mean(axis=1), np.ones(count), "valid")
    is_lit = brightness > 0.3 * np.quantile(brightness, 0.75)
    planes, start = np.exp(looks).mean(axis=1), int(is_lit.argmax())
    usual = planes[start + count :][: _CYCLES_BEFORE * count]
    dimmest = np.quantile(usual, 0.5 / count) if len(usual) else 0
    dark = np.flatnonzero(planes[: start + 2 * count] < 0.5 * dimmest)
    return int(dark[-1]) + 1 if len(dark) else 0


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second).mean(axis=-1)


def _stride(planes: np.ndarray) -> int:
    """For a sample of a long movie. A prime, so that it meets every channel."""
    return 1 if len(planes) < 10_000 else 11


def _usual_change(looks: np.ndarray, lag: int, count: int) -> float:
    """From a plane to the one `lag` later, for the channel in which that is largest."""
    at = np.arange(0, len(looks) - lag, _stride(looks))
    return float(np.quantile(_distance(looks[at + lag], looks[at]), 1 - 0.5 / count))


def _channel_looks(looks: np.ndarray, places: np.ndarray, count: int) -> np.ndarray | None:
    groups = [looks[places % count == channel] for channel in range(count)]
    return np.array([np.median(g, axis=0) for g in groups]) if all(map(len, groups)) else None


def _fit(
    looks: np.ndarray, places: np.ndarray, at: int, known: np.ndarray, clear: float
) -> tuple[int, int] | None:
    """How many frames were dropped near `at`, and before which. None if no number fits."""
    count = len(known)
    difference = min(_distance(known, np.roll(known, by, 0)).max() for by in range(1, count))
    if difference < clear / 2:
        return None
    after = slice(at, at + _CYCLES_AFTER * count)
    channels = (places[after] + np.arange(count)[:, None]) % count  # (dropped, plane)
    misfit = np.minimum(_distance(looks[after], known[channels]) / difference, 1)
    if misfit.shape[1] < count:
        return None
    # One whole cycle out of turn is enough, since another frame may be dropped soon after.
    first = int(np.argmax(misfit[0] > 0.5))
    cycle = misfit[:, first : first + count]
    if cycle.shape[1] == count and cycle[0].min() > 0.75 and cycle.max(axis=1).min() < 0.15:
        return int(cycle.max(axis=1).argmin()), at + first
    # The turn may change anywhere in the first half, if a flash or an unlit frame comes first.
    reach = max(1, misfit.shape[1] // 2)
    so_far = np.cumsum(misfit, axis=1) - misfit
    totals = so_far[0, :reach] + misfit.sum(axis=1)[:, None] - so_far[:, :reach]
    dropped, first = np.unravel_index(totals.argmin(), totals.shape)
    if totals[dropped, first] > 0.3 * misfit.shape[1]:
        return None
    is_clear = misfit[dropped, first:].sum() < 0.5 * misfit[0, first:].sum()
    return (int(dropped), at + int(first)) if is_clear else (0, at)


def likely_channels(movie: Movie) -> int:
    """How many channels its frames seem to have."""
    if movie.size("c") > 1 or isinstance(movie, SvdMovie):
        return movie.size("c")
    frames = RawFrames(movie, 1)
    first, patch = first_lit_cycle(frames), tuple(-(-size // 4) for size in movie.frame_shape)
    rows = range(first, min(first + 2 * PREVIEW_CYCLES, frames.planes))
    levels = [block_reduce(read_cycle(frames, row)[0], patch, np.mean).ravel() for row in rows]
    return likelier_count(np.array(levels), 1) or 1


_TURNS = "Turn of the channels"


@dataclass(frozen=True)
class Schedule:
    """One row for each cycle of which the file has a plane.

    Attributes:
        planes: (row, channel): each plane's number in the file; -1 if it was dropped.
        delays: When each channel is taken, in cycles after the first.
    """

    planes: np.ndarray
    timing: TimeBase
    delays: np.ndarray

    @property
    def numbers(self) -> np.ndarray:
        """Each row's place in time, in cycles."""
        return self.timing.frame_numbers(len(self.planes))

    @property
    def times_s(self) -> np.ndarray | None:
        return self.timing.times_s(len(self.planes))

    @property
    def is_plain(self) -> bool:
        """Whether the planes simply take turns from first to last."""
        in_order = np.array_equal(self.planes.ravel(), np.arange(self.planes.size))
        return in_order and self.timing.numbers is None

    def place(self, row: int) -> str:
        """For a message."""
        times_s = self.times_s
        return f"frame {row + 1:,}" if times_s is None else f"{times_s[row]:,.2f} s"


def make_schedule(
    recording: Recording, frames: RawFrames, rig: Rig, levels: np.ndarray | None, found: Findings
) -> Schedule:
    """`levels` is (plane, patch), or None if the frames are no counts of light."""
    count, is_interleaved = frames.channels, frames.movie.size("c") == 1
    places = _places(recording, frames, levels, found)
    kept = np.flatnonzero(places >= 0)
    places = places[kept]
    cycles, rows = np.unique(places // count, return_inverse=True)
    planes = np.full((len(cycles), count), -1)
    planes[rows, places % count] = kept
    if spare := (places[-1] + 1) % count:
        notice(
            "incomplete_last_frames",
            f"the last {spare} frame(s) lack a channel, and are dropped.",
            recording.path,
        )
        planes, cycles = planes[:-1], cycles[:-1]

    stamps, stated_hz, delays = recording.timing.stamps, recording.rate_hz, np.arange(count) / count
    if stamps and count > 1 and is_interleaved and len(stamps.values) >= frames.planes:
        stamps, delays = _cycle_stamps(stamps, planes, rig.fluorescence)
    elif stamps and not is_interleaved and len(stamps.values) >= frames.movie.frames:
        stamps = replace(stamps, values=stamps.values[planes.max(axis=1) // count])
    if count > 1 and is_interleaved and stated_hz:
        # The user states the rate of one channel, while the file states the rate of the camera.
        is_timed = rig.rate_hz or (stamps and not stamps.is_count)
        stated_hz = None if is_timed else stated_hz / count
        if stated_hz:
            notice(
                "rate_shared_by_channels",
                f"its rate is taken as the camera's, so {stated_hz:g} Hz a channel.",
                recording.path,
            )
    stated = replace(recording.timing, rate_hz=stated_hz, stamps=stamps, epoch_frames=None)
    schedule = Schedule(planes, stated.settled(recording.path, len(planes), rig.rate_hz), delays)
    if len(rows := np.flatnonzero((planes < 0).any(axis=1))):
        found.notice(
            "frames_dropped",
            _TURNS,
            f"{(planes < 0).sum():,} frame(s) were dropped, the first at "
            f"{schedule.place(rows[0])}. The channels are put back in turn, and later "
            "frames keep their times.",
        )
    return schedule


def check_channels(recording: Recording, rig: Rig, own_axis: int) -> int:
    """The number of channels."""
    count = max(rig.channels, own_axis)
    if own_axis > 1 and rig.channels not in (1, own_axis):
        raise InputError(
            f"{recording.path}: has {own_axis} channels on an axis of their own, and not "
            f"{rig.channels}. Correct `channels`, or leave it out."
        )
    if not all(0 <= at < count for at in rig.used) or len(set(rig.used)) < len(rig.used):
        raise InputError(
            f"{recording.path}: with {count} channel(s), --fluorescence and --reference must be "
            f"different numbers below {count}. Check --channels."
        )
    return count


def _places(
    recording: Recording, frames: RawFrames, levels: np.ndarray | None, found: Findings
) -> np.ndarray:
    """Each plane's place in the camera's count: by the stamps and the channels' looks; or -1."""
    count, places = frames.channels, np.arange(frames.planes)
    is_interleaved = frames.movie.size("c") == 1
    if levels is not None and is_interleaved and (other := likelier_count(levels, count)):
        found.warn(
            "channel_count_doubtful",
            _TURNS,
            f"its frames repeat as if {other} channels took turns, and `channels` is {count}. "
            "Check the rig, and whether stimulation light falls on some frames.",
        )
        return places
    if count == 1:
        return places
    stamped = _stamped_places(recording.timing.stamps, frames.planes) if is_interleaved else places
    if levels is not None:
        # A plane that was saved twice takes no place. If it stands for a dropped one, that shows.
        is_kept = ~repeated_planes(levels) | (is_interleaved and stamped is not None)
        start = (places if stamped is None else stamped)[: is_kept.sum()]
        followed = follow_turns(levels[is_kept], count, start)
        if followed:
            _report_turns(found, followed[1], int((~is_kept).sum()))
            places = np.full(frames.planes, -1)
            places[is_kept] = followed[0]
            return places
    if stamped is None:
        found.warn(
            "channels_look_alike",
            _TURNS,
            "its channels cannot be told apart, so a dropped frame would swap them unnoticed. "
            "Check `channels`, and that the camera dropped no frame.",
        )
        return places
    found.passed(_TURNS, "the channels look alike, so the file's own order and times are trusted")
    return stamped


def _report_turns(found: Findings, starts_in_turn: bool, copies: int) -> None:
    found.passed(_TURNS, "kept throughout")
    if copies:
        found.notice(
            "duplicate_frames",
            _TURNS,
            f"{copies:,} frame(s) are copies of the one before, and are passed over.",
        )
    if not starts_in_turn:
        found.warn(
            "first_frames_out_of_order",
            _TURNS,
            "its first frames are out of turn, so one may have been dropped there and the channels "
            "swapped throughout. Check their brightness in the picture, and `fluorescence`.",
        )


def _stamped_places(stamps: Stamps | None, planes: int) -> np.ndarray | None:
    if stamps is None or len(stamps.values) < planes or not np.isfinite(stamps.values).all():
        return None
    try:
        grid = fit_grid(np.asarray(stamps.values[:planes], float))
    except UnevenError:
        return None
    steps = np.diff(grid.numbers)
    # The length of a long gap is not known to the frame.
    is_certain = steps.min() > 0 and steps.max() <= (1 if grid.turn > 1 or grid.wanders else 20)
    return grid.numbers if is_certain and (steps > 1).mean() < 0.05 else None


def _cycle_stamps(stamps: Stamps, planes: np.ndarray, channel: int) -> tuple[Stamps, np.ndarray]:
    """The stamps of one channel, and each channel's delay in cycles."""
    values = np.where(planes >= 0, np.asarray(stamps.values, float)[planes], np.nan)
    whole = values[np.isfinite(values).all(axis=1)]
    if len(whole) < 2:
        return replace(stamps, values=values[:, channel]), np.arange(
            planes.shape[1]
        ) / planes.shape[1]
    after = np.median(whole - whole[:, :1], axis=0)
    # Where that channel's frame was dropped, another one's gives the time.
    others = np.fmin.reduce(values - after + after[channel], axis=1)
    own = np.where(np.isfinite(values[:, channel]), values[:, channel], others)
    period = np.median(np.diff(whole[:, 0]))
    return replace(stamps, values=own), after / period if period > 0 else 0 * after
