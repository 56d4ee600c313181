"""A raw movie's way to its result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.atlas import ATLAS_SHAPE, AnyAtlas, Atlas, is_paper_atlas
from mvgcnn.imaging.parcellation import fit_atlas, no_atlas_error
from mvgcnn.imaging.raw.checking import automatic_mask, background_share, check_movie
from mvgcnn.imaging.raw.correction import Correction
from mvgcnn.imaging.raw.hemoglobin import hemoglobin_traces, unmixing
from mvgcnn.imaging.raw.motion import MotionWatch
from mvgcnn.imaging.raw.registration import Projection, check_landmarks, without_global_signal
from mvgcnn.imaging.rig import SIGNAL_STEPS, Rig
from mvgcnn.io import (
    AUTO,
    MOTION,
    FrameChecks,
    Movie,
    Recording,
    SvdMovie,
    Traces,
    interpolate_missing_frames,
    with_exclusions,
)
from mvgcnn.timing import MAX_INTERPOLATED_FRAMES


def raw_traces(
    recording: Recording, rig: Rig, atlas: AnyAtlas | None, excluded: np.ndarray | None
) -> Traces:
    """`recording` is open, and its times are not settled yet."""
    if atlas is None:
        raise no_atlas_error(recording.path)
    rig = for_recording(replace(rig, hemoglobin=False), recording)
    if isinstance(recording.content, SvdMovie):
        return _svd_traces(recording, recording.content, rig, atlas, excluded)
    return Reduction(recording, rig, atlas, excluded).traces()


def for_recording(rig: Rig, recording: Recording) -> Rig:
    """An SVD holds dF/F, so only the steps from smoothing on are left to do."""
    movie = recording.content
    if not isinstance(movie, SvdMovie):
        return rig
    if rig.hemoglobin:
        raise InputError(
            f"{recording.path}: holds no reflectance. Give the raw movie for haemoglobin."
        )
    if rig.divides or rig.motion:
        notice(
            "already_corrected",
            "is dF/F already, so it is not detrended or corrected again.",
            recording.path,
        )
    recording.content = movie.of_channel(rig.fluorescence, rig.channels)
    if rig.mask == AUTO:
        recording.mask = None if movie.average is None else automatic_mask(movie.average)
    inside = np.isfinite(movie.spatial).all(axis=2) & movie.spatial.any(axis=2)
    recording.mask = inside if recording.mask is None else inside & recording.mask
    kept = ("sigma", "gsr", "suture", "lambda_", "flip", "rate_hz")
    return Rig(detrend=False, log_ratio=False, **{name: getattr(rig, name) for name in kept})


def _svd_traces(
    recording: Recording, movie: SvdMovie, rig: Rig, atlas: AnyAtlas, excluded: np.ndarray | None
) -> Traces:
    check_before_reading(recording, rig, atlas)
    recording.settle_timing(rig.rate_hz)
    assert recording.mask is not None
    projection, fitted = fitted_projection(recording, rig, atlas, recording.mask)
    values = (
        projection.matrix(fitted) @ movie.spatial.reshape(recording.mask.size, -1) @ movie.temporal
    )
    values = without_global_signal(values[:-1], values[-1]) if rig.gsr else values[:-1]
    traces = region_traces(recording, values, fitted, projection)
    checks = frame_pictures(movie.picture(), rig, fitted, projection)
    unknown = ("motion correction", *SIGNAL_STEPS[:3])  # another program may have taken them
    checks = replace(checks, steps={s: done for s, done in rig.steps.items() if s not in unknown})
    return with_exclusions(replace(traces, checks=checks), excluded)


_SOME_BACKGROUND = 0.03
_MUCH_MOTION = 0.1  # of the frames


class Reduction:
    """Checks the movie and reduces it when it is made. Without an atlas there are no regions."""

    def __init__(
        self, recording: Recording, rig: Rig, atlas: AnyAtlas | None, excluded: np.ndarray | None
    ) -> None:
        check_before_reading(recording, rig, atlas)
        if rig.hemoglobin and isinstance(recording.content, Movie):
            unmixing(rig, max(rig.channels, recording.content.size("c")))  # refuses bad wavelengths
        self._recording, self._movie = recording, check_movie(recording, rig, excluded)
        movie = self._movie
        self.projection, self._atlas = fitted_projection(recording, rig, atlas, movie.mask)
        self._matrix, self._signal = self.projection.matrix(self._atlas), Correction(movie)
        self._watch = MotionWatch(movie.mean_frame, movie.mask, movie.dark, len(movie.flags))
        self._watch.can_tell &= movie.is_light
        self._projected = self._signal.project(self._matrix, self._watch.watch)
        self._flags = np.where(self._moving() & (movie.flags == ""), MOTION, movie.flags)
        if movie.is_light:
            self._check_background()

    def traces(self) -> Traces:
        values, overall = self._projected[:-1], self._projected[-1]
        values = without_global_signal(values, overall) if self._movie.rig.gsr else values
        return self._as_traces(values, self._flags)

    def hemoglobin(self) -> Traces:
        """Each region's HbO and then each one's HbR, in micromoles a litre."""
        values, flags = hemoglobin_traces(self._movie, self._matrix)
        parts = [self._as_traces(part[:-1], flags) for part in values]
        names = tuple(f"{kind}_{name}" for kind in ("HbO", "HbR") for name in parts[0].regions)
        both = np.concatenate([part.values for part in parts])
        return replace(parts[0], values=both, regions=names, empty_regions=(), checks=None)

    def frames(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows of each block, and their finished frames."""
        return self._signal.frames(self.projection, self._projected[-1])

    def _as_traces(self, values: np.ndarray, flags: np.ndarray) -> Traces:
        schedule = self._movie.schedule
        traces = region_traces(self._recording, values, self._atlas, self.projection)
        traces = replace(traces, timing=schedule.timing)
        traces = replace(
            traces, flags=flags if (flags != "").any() else None, checks=self._checks()
        )
        return interpolate_missing_frames(traces, MAX_INTERPOLATED_FRAMES)

    def _checks(self) -> FrameChecks:
        movie, planes = self._movie, self._movie.schedule.planes
        levels = np.nan_to_num(movie.survey.levels).mean(axis=1)
        pictures = frame_pictures(movie.mean_frame, movie.rig, self._atlas, self.projection)
        return replace(
            pictures,
            results=movie.found.results,
            levels=np.where(planes >= 0, levels[planes], np.nan).astype(np.float32),
            shifts=self._watch.shifts if movie.shifts is None else movie.shifts.astype(np.float32),
        )

    def _moving(self) -> np.ndarray:
        movie, (is_moving, slip) = self._movie, self._watch.moving()
        movie.found.passed(
            "Motion", "none" if self._watch.can_tell else "too little detail to tell"
        )
        if is_moving.any():
            remedy = (
                "That is after the correction."
                if movie.rig.motion
                else "`motion: true` corrects that."
            )
            movie.found.warn(
                "motion",
                "Motion",
                f"there is motion of over {self._watch.smallest:.2g} pixels in "
                f"{is_moving.sum():,} of {len(is_moving):,} frames, the first at "
                f"{movie.schedule.place(int(is_moving.argmax()))}. {remedy}",
                is_minor=is_moving.mean() <= _MUCH_MOTION,
            )
        if slip > 2 * self._watch.smallest:
            movie.found.warn(
                "lasting_shift",
                "Motion",
                f"the picture slips by {slip:.2g} pixels or more and stays there, which no trend "
                "fits. Use `motion: true`, or keep one side with --exclude.",
            )
        return is_moving

    def _check_background(self) -> None:
        movie, used = self._movie, self._movie.mask
        if self._atlas and not movie.rig.gsr:  # then only the regions' own pixels matter
            used = (self._matrix[:-1].sum(axis=0) > 0).reshape(used.shape)
        movie.found.passed("Background in the mask")
        if (share := background_share(movie.mean_frame, used)) > _SOME_BACKGROUND:
            movie.found.warn(
                "background_in_mask",
                "Background in the mask",
                f"{share:.0%} of the pixels in use are background, whose noise goes into the "
                "traces. Give a mask, or `mask: auto`.",
            )


def check_before_reading(recording: Recording, rig: Rig, atlas: AnyAtlas | None) -> None:
    """Refuse what does not fit before the long work."""
    path, movie = recording.path, recording.content
    if not isinstance(movie, Movie):
        raise InputError(
            f"{path}: holds traces, not a raw movie. Score it as it is, without a rig."
        )
    if recording.mask is not None and not recording.mask.any():
        raise InputError(f"{path}: its mask is empty. Give one with --mask.")
    if rig.landmarks:
        check_landmarks(*rig.landmarks, movie.frame_shape, f"{path}: the")
    if atlas:
        fit_atlas(atlas, recording, ATLAS_SHAPE if rig.landmarks else movie.frame_shape, None)
    if atlas and is_paper_atlas(atlas) and not rig.landmarks:
        notice(
            "not_registered",
            "without `suture` and `lambda`, its frames are taken to fit the atlas as they are.",
            path,
        )


def fitted_projection(
    recording: Recording, rig: Rig, atlas: AnyAtlas | None, mask: np.ndarray
) -> tuple[Projection, Atlas | None]:
    projection = Projection(rig, mask)
    if not projection.covered.any():
        raise InputError(
            f"{recording.path}: no pixel of the mask lands on the atlas. Check the landmarks."
        )
    covered = projection.covered
    return projection, fit_atlas(atlas, recording, covered.shape, covered) if atlas else None


def region_traces(
    recording: Recording, values: np.ndarray, atlas: Atlas | None, projection: Projection
) -> Traces:
    regions = atlas.regions if atlas else ()
    empty = atlas.regions_outside(projection.covered) if atlas else ()
    values = np.where(np.isin(regions, empty)[:, None], np.nan, values)
    timing = replace(recording.timing, epoch_frames=None)
    return replace(recording.as_traces(values, regions), empty_regions=empty, timing=timing)


def frame_pictures(
    mean_frame: np.ndarray, rig: Rig, atlas: Atlas | None, projection: Projection
) -> FrameChecks:
    labels = atlas.labels if atlas else None
    if labels is not None and projection.registration:
        labels = projection.registration.labels_in_frame(labels, mean_frame.shape)
    landmarks = np.array(rig.landmarks) if rig.landmarks else None
    return FrameChecks(
        {}, mean_frame.astype(np.float32), projection.mask, labels, landmarks, steps=rig.steps
    )
