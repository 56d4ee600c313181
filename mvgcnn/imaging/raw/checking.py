"""From an open raw movie to one whose frames are checked, and whose mask and trends are known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.raw.channels import Schedule, check_channels, make_schedule
from mvgcnn.imaging.raw.faults import flag_frames
from mvgcnn.imaging.raw.frames import Block, RawFrames, dark_frame, has_overflowed
from mvgcnn.imaging.raw.motion import estimate_shifts, shift_back
from mvgcnn.imaging.raw.survey import Findings, Survey, Trends, holds_light, survey_frames
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import AUTO, MOTION, Movie, Recording, is_missing

MAX_BACKGROUND_LEVEL = 0.08  # of the brain's brightness

_MAX_SHIFT = 0.15  # of the frame; a larger shift is taken for a failed estimate
_MIN_USABLE_SHARE = 0.05  # of the mask
_MAX_SUBTRACTED_SHARE = 0.3  # of the frames
_EDGE_LEVEL = 0.18  # of the way from the darkest pixels to the brightest


@dataclass(kw_only=True)
class CheckedMovie:
    """All that the second pass needs.

    Attributes:
        dark: The dark level (pixel,).
        flags: What is wrong with each cycle (cycle,); "" if nothing is.
        mask: The pixels that are used (row, column).
        is_light: Whether the frames are counts of light.
        shifts: The motion that is corrected (cycle, 2), in pixels.
    """

    rig: Rig
    frames: RawFrames
    dark: np.ndarray
    survey: Survey
    schedule: Schedule
    flags: np.ndarray
    trends: Trends
    mask: np.ndarray
    findings: Findings
    is_light: bool
    shifts: np.ndarray | None = None

    @property
    def planes(self) -> np.ndarray:
        """The planes (cycle, channel) of the channels that are used."""
        return self.schedule.planes[:, self.rig.used_channels]

    @property
    def kept_cycles(self) -> np.ndarray:
        """The indices of the cycles that are not left out."""
        return np.flatnonzero(~is_missing(self.flags))

    @property
    def mean_frame(self) -> np.ndarray:
        """The mean fluorescence (row, column) above the dark level."""
        return self.trends.means[0].reshape(self.mask.shape)

    def for_each_block(self, purpose: str, work: Callable[[Block], None], context: int = 0) -> None:
        """Make one pass over the kept cycles of the used channels; see `RawFrames`."""
        self.frames.for_each_block(purpose, self.planes, self.kept_cycles, work, context)

    def measure_trends(self) -> None:
        """Measure the trends again, which takes a pass over the file."""
        self.trends = Trends(self.frames, self.rig, self.dark, self.schedule.cycle_numbers)
        self.for_each_block("Measuring trends", self.trends.add)

    def mask_unusable_pixels(self) -> None:
        """Take the pixels that are ever NaN or dark out of the mask. Refuse if nearly all are."""
        path = self.findings.path
        is_usable = self.trends.usable_pixels(self.rig.needs_light)
        usable = self.mask & is_usable.reshape(self.mask.shape)
        if usable.sum() <= _MIN_USABLE_SHARE * self.mask.sum():
            lowest, highest = self.survey.extremes
            if lowest < 0 and highest == 0:
                raise InputError(
                    f"{path}: all its int16 values are below 0, from an overflow or an offset. "
                    "Save it as uint16, or give that offset as `dark`."
                )
            raise InputError(
                f"{path}: nearly every pixel is NaN, zero or negative at some time, so it is not "
                "a raw movie. Check the dark frame and the mask; for a movie that is already "
                "dF/F, set `detrend: false` and `log_ratio: false`."
            )
        if lost := self.mask.sum() - usable.sum():
            sentence = f"{lost} pixels reach the dark level or NaN, and are masked."
            notice("dark_pixels_masked", sentence, path)
        self.mask = usable


def check_movie(recording: Recording, rig: Rig, excluded: np.ndarray | None) -> CheckedMovie:
    """Check the frames, and measure the trends of those that are kept.

    That takes one pass over the file, another if frames were dropped, and two to correct motion.
    `excluded` are intervals to leave out (interval, 2), in seconds.
    """
    content = recording.content
    assert isinstance(content, Movie)
    findings = Findings(recording.path)
    frames = RawFrames(content, check_channels(recording, rig, content.size("c")))
    dark = dark_frame(rig.dark, content)
    mask = recording.mask
    if mask is None or rig.mask == AUTO:
        mask = np.ones(content.frame_shape, bool)
    _check_length(recording.path, frames.cycle_count, rig)

    survey = survey_frames(frames, rig, dark, mask)
    if has_overflowed(*survey.extremes) and dark.min() >= 0:
        frames = replace(frames, is_unsigned=True)
        survey = survey_frames(frames, rig, dark, mask)
        sentence = "counts above 32,767 have overflowed its int16, so it is read as uint16."
        findings.notice("int16_overflow", "Overflow", sentence)
    is_light = rig.needs_light and holds_light(survey.levels)
    schedule = make_schedule(recording, frames, rig, survey.levels if is_light else None, findings)
    flags = flag_frames(
        survey, schedule, rig.used_channels, findings, is_light=is_light, excluded=excluded
    )
    movie = CheckedMovie(
        rig=rig,
        frames=frames,
        dark=dark,
        survey=survey,
        schedule=schedule,
        flags=flags,
        trends=survey.trends,
        mask=mask,
        findings=findings,
        is_light=is_light,
    )
    _check_length(recording.path, len(movie.kept_cycles), rig)

    left_out = np.flatnonzero(is_missing(flags))
    # Taking many frames out of the sums costs as much as a pass, and leaves their rounding in.
    if schedule.is_regular and len(left_out) / len(flags) < _MAX_SUBTRACTED_SHARE:
        subtract = partial(movie.trends.add, sign=-1)
        frames.for_each_block("Leaving out frames", movie.planes, left_out, subtract)
    else:
        movie.measure_trends()
    if rig.motion:
        _correct_motion(movie)
    if rig.mask == AUTO:
        movie.mask = automatic_mask(movie.mean_frame)
    movie.mask_unusable_pixels()
    return movie


def automatic_mask(mean_frame: np.ndarray) -> np.ndarray:
    """Find the brain: the large bright areas, with the vessels that cross them.

    `mean_frame` (row, column) is measured from the dark level.
    """
    image = np.nan_to_num(mean_frame)
    darkest, brightest = np.quantile(image, [0.01, 0.98])
    if darkest > 0.4 * brightest:  # it is evenly lit, so there is no background
        return np.ones(image.shape, bool)
    is_bright = image > darkest + _EDGE_LEVEL * (brightest - darkest)
    if radius := min(image.shape) // 60:
        is_bright = ndimage.grey_opening(is_bright, radius | 1)
        is_bright = ndimage.grey_closing(is_bright, 2 * radius + 1)
    areas, _ = ndimage.label(is_bright)
    sizes = np.bincount(areas.ravel())[1:]
    is_large = np.append(False, sizes >= 0.1 * sizes.max(initial=0))
    return ndimage.binary_fill_holes(is_large[areas]) & (image > MAX_BACKGROUND_LEVEL * brightest)


def _check_length(path: Path, frame_count: int, rig: Rig) -> None:
    if frame_count < rig.trend_order + 2:
        raise InputError(
            f"{path}: has too few usable frames ({frame_count}) for a trend of order "
            f"{rig.trend_order}. Check `channels` and --exclude, or give a lower `detrend_order`."
        )


def _correct_motion(movie: CheckedMovie) -> None:
    """Estimate the shifts on the fluorescence, and measure the trends on the corrected frames."""
    mask = automatic_mask(movie.mean_frame) if movie.rig.mask == AUTO else movie.mask
    dark = movie.dark.reshape(mask.shape)
    blocks = movie.frames.blocks("Estimating motion", movie.planes[:, :1], movie.kept_cycles)
    with threadpool_limits(1, "blas"):  # each of our threads makes its own small products
        estimates, at_rest = estimate_shifts(blocks, movie.mean_frame, mask, dark)
    shifts = np.zeros((len(movie.flags), 2))
    shifts[movie.kept_cycles] = estimates - np.median(estimates, axis=0)
    has_failed = (np.abs(shifts) > np.maximum(2, _MAX_SHIFT * np.array(mask.shape))).any(axis=1)
    shifts[has_failed] = 0
    movie.findings.checked("Motion", f"corrected; at most {np.hypot(*shifts.T).max():.2f} pixels")
    if has_failed.any():
        sentence = (
            f"{has_failed.sum():,} of its frames do not match the mean frame, and stay as they are."
        )
        is_minor = has_failed.mean() <= 0.1
        movie.findings.warn("motion_not_corrected", "Motion", sentence, is_minor=is_minor)
    undo_motion = partial(shift_back, shifts=shifts, dark=dark, at_rest=at_rest)
    movie.frames = replace(movie.frames, undo_motion=undo_motion)
    movie.flags = np.where(has_failed, MOTION, movie.flags)
    movie.shifts = shifts
    movie.measure_trends()
