"""Which planes make each frame of the result, when it was taken, and what is wrong with it."""

from dataclasses import dataclass, replace

import numpy as np

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.raw import turns
from mvgcnn.imaging.raw.findings import Findings
from mvgcnn.imaging.raw.frames import RawFrames
from mvgcnn.imaging.raw.lighting import repeated_planes
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import Recording
from mvgcnn.timing import Stamps, TimeBase, UnevenError, fit_grid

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
        found.note(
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
    if levels is not None and is_interleaved and (other := turns.likelier_count(levels, count)):
        found.warn(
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
        followed = turns.follow_turns(levels[is_kept], count, start)
        if followed.can_be_told_apart:
            _report_turns(found, followed, int((~is_kept).sum()))
            places = np.full(frames.planes, -1)
            places[is_kept] = followed.places
            return places
    if stamped is None:
        found.warn(
            _TURNS,
            "its channels cannot be told apart, so a dropped frame would swap them unnoticed. "
            "Check `channels`, and that the camera dropped no frame.",
        )
        return places
    found.passed(_TURNS, "the channels look alike, so the file's own order and times are trusted")
    return stamped


def _report_turns(found: Findings, followed: turns.Turns, copies: int) -> None:
    found.passed(_TURNS, "kept throughout")
    if copies:
        found.note(
            _TURNS, f"{copies:,} frame(s) are copies of the one before, and are passed over."
        )
    if not followed.starts_in_turn:
        found.warn(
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
