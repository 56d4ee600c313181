"""The checked movie."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.raw.channels import Schedule, check_channels, make_schedule
from mvgcnn.imaging.raw.faults import flag_frames
from mvgcnn.imaging.raw.frames import RawFrames, dark_frame
from mvgcnn.imaging.raw.motion import estimate_shifts, steadied
from mvgcnn.imaging.raw.survey import Findings, Moments, Survey, holds_light, survey_frames
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import (
    AUTO,
    MOTION,
    Movie,
    Recording,
    is_missing,
)

_FARTHEST = 0.15  # of the frame; a larger shift is taken for a failed estimate
_FEWEST_USABLE = 0.05
_MOST_TAKEN_OUT = 0.3


@dataclass(frozen=True)
class CheckedMovie:
    """All that the second sweep needs.

    Attributes:
        dark: Each pixel's dark level, flat.
        mask: The pixels that are used, (row, column).
        flags: What is wrong with each row of `schedule`; "" if nothing is.
        shifts: The motion that is corrected, (row, 2), in pixels.
    """

    rig: Rig
    frames: RawFrames
    dark: np.ndarray
    survey: Survey
    schedule: Schedule
    flags: np.ndarray
    moments: Moments
    mask: np.ndarray
    found: Findings
    is_light: bool
    shifts: np.ndarray | None = None

    @property
    def planes(self) -> np.ndarray:
        """(row, channel), of the channels that are used."""
        return self.schedule.planes[:, self.rig.used]

    @property
    def kept(self) -> np.ndarray:
        return np.flatnonzero(~is_missing(self.flags))

    @property
    def mean_frame(self) -> np.ndarray:
        """Of the fluorescence, above the dark level."""
        return self.moments.means[0].reshape(self.mask.shape)

    def with_new_moments(self) -> "CheckedMovie":
        """Sum the moments afresh, which takes a sweep."""
        count, order = len(self.rig.used), _order(self.rig)
        moments = Moments(self.frames, count, self.dark, self.schedule.numbers, order)
        add = partial(moments.add, columns=list(range(count)))
        self.frames.sweep("Measuring trends", self.planes, self.kept, add)
        return replace(self, moments=moments)

    def with_usable_pixels(self) -> "CheckedMovie":
        usable = self.mask & self.moments.usable(self.rig.divides).reshape(self.mask.shape)
        if usable.sum() <= _FEWEST_USABLE * self.mask.sum():
            if self.survey.extremes[0] < 0 and self.survey.extremes[1] == 0:
                raise InputError(
                    f"{self.found.path}: all its int16 values are below 0, from an overflow or an "
                    "offset. Save it as uint16, or give that offset as `dark`."
                )
            raise InputError(
                f"{self.found.path}: nearly every pixel is NaN, zero or negative at some time, "
                "so it is not a raw movie. Check the dark frame and the mask; for a movie that is "
                "already dF/F, add --no-detrend --no-log-ratio."
            )
        if lost := int(self.mask.sum() - usable.sum()):
            notice(
                "dark_pixels_masked",
                f"{lost} pixels reach the dark level or NaN, and are masked.",
                self.found.path,
            )
        return replace(self, mask=usable)


def check_movie(recording: Recording, rig: Rig, excluded: np.ndarray | None) -> CheckedMovie:
    """One sweep, and another if frames were dropped. `excluded` is (interval, 2), in seconds."""
    movie, found = recording.content, Findings(recording.path)
    assert isinstance(movie, Movie)
    frames = RawFrames(movie, check_channels(recording, rig, movie.size("c")))
    dark = dark_frame(rig.dark, movie)
    is_given = recording.mask is not None and rig.mask != AUTO
    mask = (
        recording.mask
        if is_given and recording.mask is not None
        else np.ones(movie.frame_shape, bool)
    )
    _check_enough(recording.path, frames.planes // frames.channels, rig)
    survey = survey_frames(frames, rig.used, dark, mask, _order(rig))
    if survey.has_overflowed and dark.min() >= 0:
        frames = replace(frames, unsigned=True)
        survey = survey_frames(frames, rig.used, dark, mask, _order(rig))
        found.notice(
            "int16_overflow",
            "Overflow",
            "counts above 32,767 have overflowed its int16, so it is read as uint16.",
        )
    is_light = rig.divides and holds_light(survey.levels)
    schedule = make_schedule(recording, frames, rig, survey.levels if is_light else None, found)
    flags = flag_frames(survey, schedule, rig.used, is_light, excluded, found)
    checked = CheckedMovie(
        rig, frames, dark, survey, schedule, flags, survey.moments, mask, found, is_light
    )
    _check_enough(recording.path, len(checked.kept), rig)
    # Taking many frames out of the sums costs as much as a sweep, and leaves their rounding in.
    if schedule.is_plain and is_missing(flags).mean() < _MOST_TAKEN_OUT:
        take_out = partial(checked.moments.add, columns=list(range(len(rig.used))), sign=-1)
        frames.sweep(
            "Leaving out frames", checked.planes, np.flatnonzero(is_missing(flags)), take_out
        )
    else:
        checked = checked.with_new_moments()
    if rig.motion:
        checked = _without_motion(_with_mask(checked))
    return _with_mask(checked).with_usable_pixels()


def _with_mask(movie: CheckedMovie) -> CheckedMovie:
    return (
        replace(movie, mask=automatic_mask(movie.mean_frame)) if movie.rig.mask == AUTO else movie
    )


def _order(rig: Rig) -> int:
    return rig.detrend_order if rig.detrend else 0


def _check_enough(path: Path, frames: int, rig: Rig) -> None:
    if frames < _order(rig) + 2:
        raise InputError(
            f"{path}: {frames} usable frame(s) cannot take a trend of order {_order(rig)}. "
            "Check `channels` and --exclude, or give a lower --detrend-order."
        )


def _without_motion(movie: CheckedMovie) -> CheckedMovie:
    """Estimate the shifts on the fluorescence, and measure the trends on the steadied frames."""
    rows, shifts = movie.kept, np.zeros((len(movie.flags), 2))
    dark = movie.dark.reshape(movie.mask.shape)
    blocks = movie.frames.blocks("Estimating motion", movie.planes[:, :1], rows)
    with threadpool_limits(1, "blas"):  # each of our threads makes its own small products
        shifts[rows], at_rest = estimate_shifts(blocks, movie.mean_frame, movie.mask, dark)
    shifts[rows] -= np.median(shifts[rows], axis=0)
    is_lost = (np.abs(shifts) > np.maximum(2, _FARTHEST * np.array(movie.mask.shape))).any(axis=1)
    shifts[is_lost] = 0
    movie.found.passed("Motion", f"corrected; at most {np.hypot(*shifts.T).max():.2f} pixels")
    if is_lost.any():
        sentence = f"{is_lost.sum():,} frame(s) do not match the mean frame, and stay as they are."
        movie.found.warn("motion_not_corrected", "Motion", sentence, is_minor=is_lost.mean() <= 0.1)
    steady = partial(steadied, shifts=shifts, dark=dark, at_rest=at_rest)
    frames, flags = replace(movie.frames, steady=steady), np.where(is_lost, MOTION, movie.flags)
    return replace(movie, frames=frames, flags=flags, shifts=shifts).with_new_moments()


_BACKGROUND = 0.08  # of the brain's brightness
_EDGE = 0.18  # of the way from the darkest pixels to the brightest
_EVENLY_LIT = 0.4


def automatic_mask(mean_frame: np.ndarray) -> np.ndarray:
    """The large bright areas, with the vessels that cross them."""
    image = np.nan_to_num(mean_frame)
    darkest, brightest = np.quantile(image, [0.01, 0.98])
    if darkest > _EVENLY_LIT * brightest:  # there is no background
        return np.ones(image.shape, bool)
    is_bright = image > darkest + _EDGE * (brightest - darkest)
    if reach := min(image.shape) // 60:
        size = 2 * reach + 1
        is_bright = ndimage.grey_closing(ndimage.grey_opening(is_bright, reach | 1), size)
    areas, _ = ndimage.label(is_bright)
    sizes = np.bincount(areas.ravel())[1:]
    is_large = np.append(False, sizes >= 0.1 * sizes.max(initial=0))
    return ndimage.binary_fill_holes(is_large[areas]) & (image > _BACKGROUND * brightest)


def background_share(mean_frame: np.ndarray, used: np.ndarray) -> float:
    """The share of the pixels `used` that get hardly any light."""
    values = mean_frame[used]
    return float(np.mean(values < _BACKGROUND * np.quantile(values, 0.9))) if len(values) else 0.0
