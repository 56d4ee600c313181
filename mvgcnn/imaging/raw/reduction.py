"""Running the steps, from an open raw movie or an SVD to traces and what the report shows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.atlas import ATLAS_SHAPE, AnyAtlas, Atlas, is_paper_atlas
from mvgcnn.imaging.parcellation import check_mask, fit_atlas, no_atlas_error
from mvgcnn.imaging.raw.checking import MAX_BACKGROUND_LEVEL, automatic_mask, check_movie
from mvgcnn.imaging.raw.correction import Correction
from mvgcnn.imaging.raw.hemoglobin import hemoglobin_traces, unmixing_matrix
from mvgcnn.imaging.raw.motion import MotionDetector
from mvgcnn.imaging.raw.registration import Projection, check_landmarks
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

_MAX_BACKGROUND_SHARE = 0.03  # of the pixels
_MAX_MOVING_SHARE = 0.1  # of the frames


def raw_traces(
    recording: Recording, rig: Rig, atlas: AnyAtlas | None, excluded: np.ndarray | None
) -> Traces:
    """Return the region traces of a raw movie or an SVD.

    `recording` is open, and its times are not settled yet. `excluded` are intervals to leave out
    (interval, 2), in seconds.
    """
    if atlas is None:
        raise no_atlas_error(recording.path)
    rig = replace(rig, hemoglobin=False)
    if not isinstance(recording.content, SvdMovie):
        return Reduction(recording, rig, atlas, excluded).traces()
    rig = _prepare(recording, rig, atlas)
    recording.settle_timing(rig.rate_hz)
    movie = recording.content
    assert recording.mask is not None
    projection, fitted = _fit_projection(recording, rig, atlas, recording.mask)
    components = projection.matrix(fitted) @ movie.spatial.reshape(recording.mask.size, -1)
    values = _region_values(components @ movie.temporal, rig.gsr)
    traces = _as_traces(recording, values, fitted, projection)
    traces.checks = _pictures(movie.picture(), rig, fitted, projection)
    for step in ("motion correction", *SIGNAL_STEPS[:3]):  # the SVD's own program took or left them
        del traces.checks.steps[step]
    return with_exclusions(traces, excluded)


class Reduction:
    """A raw movie that is checked and reduced. Making one does the passes over the file.

    The arguments are those of `raw_traces`. Without an atlas there are no regions.
    """

    def __init__(
        self, recording: Recording, rig: Rig, atlas: AnyAtlas | None, excluded: np.ndarray | None
    ) -> None:
        rig = _prepare(recording, rig, atlas)
        self._recording = recording
        self._movie = movie = check_movie(recording, rig, excluded)
        self.projection, self._atlas = _fit_projection(recording, rig, atlas, movie.mask)
        self._matrix = self.projection.matrix(self._atlas)
        self._correction = Correction(movie)
        detector = MotionDetector(movie.mean_frame, movie.mask, movie.dark, len(movie.flags))
        detector.can_detect &= movie.is_light
        self._projected = self._correction.project(self._matrix, detector.measure)
        is_moving = self._check_motion(detector)
        self._flags = np.where(is_moving & (movie.flags == ""), MOTION, movie.flags)
        self._shifts = detector.shifts if movie.shifts is None else movie.shifts
        if movie.is_light:
            self._check_background()

    def traces(self) -> Traces:
        """Return the regions' calcium signal, with what the report shows of the checks."""
        movie = self._movie
        traces = self._finish(_region_values(self._projected, movie.rig.gsr), self._flags)
        planes = movie.schedule.planes
        levels = np.nan_to_num(movie.survey.levels).mean(axis=1)
        traces.checks = replace(
            _pictures(movie.mean_frame, movie.rig, self._atlas, self.projection),
            results=movie.findings.results,
            levels=np.where(planes >= 0, levels[planes], np.nan).astype(np.float32),
            shifts=self._shifts.astype(np.float32),
        )
        return traces

    def hemoglobin(self) -> Traces:
        """Return each region's HbO and then each one's HbR, in micromoles per litre."""
        values, flags = hemoglobin_traces(self._movie, self._matrix)
        hbo, hbr = (self._finish(kind[:-1], flags) for kind in values)
        names = tuple(f"{kind}_{name}" for kind in ("HbO", "HbR") for name in hbo.regions)
        both = np.concatenate([hbo.values, hbr.values])
        return replace(hbo, values=both, regions=names, empty_regions=())

    def frames(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the corrected movie in blocks: the frames' indices, and (frame, row, column)."""
        return self._correction.finished_frames(self.projection, self._projected[-1])

    def _finish(self, values: np.ndarray, flags: np.ndarray) -> Traces:
        traces = _as_traces(self._recording, values, self._atlas, self.projection)
        traces.timing = self._movie.schedule.timing
        traces.flags = flags if (flags != "").any() else None
        return interpolate_missing_frames(traces, MAX_INTERPOLATED_FRAMES)

    def _check_motion(self, detector: MotionDetector) -> np.ndarray:
        """Report the motion that was detected, and tell which cycles have it."""
        movie = self._movie
        is_moving, slip = detector.find_motion()
        result = "none" if detector.can_detect else "too little detail to tell"
        movie.findings.checked("Motion", result)
        if is_moving.any():
            sentence = (
                f"there is motion of over {detector.threshold:.2g} pixels in "
                f"{is_moving.sum():,} of {len(is_moving):,} frames, the first at "
                f"{movie.schedule.describe_time(int(is_moving.argmax()))}. "
            )
            if movie.rig.motion:
                sentence += "That is after the correction."
            else:
                sentence += "`motion: true` corrects that."
            is_minor = is_moving.mean() <= _MAX_MOVING_SHARE
            movie.findings.warn("motion", "Motion", sentence, is_minor=is_minor)
        if slip > 2 * detector.threshold:
            sentence = (
                f"the picture slips by {slip:.2g} pixels or more and stays there, which no trend "
                "fits. Use `motion: true`, or keep one side with --exclude."
            )
            movie.findings.warn("lasting_shift", "Motion", sentence)
        return is_moving

    def _check_background(self) -> None:
        """Warn if many of the pixels in use get hardly any light."""
        movie = self._movie
        is_used = movie.mask
        if self._atlas and not movie.rig.gsr:  # then only the regions' own pixels matter
            is_used = (self._matrix[:-1].sum(axis=0) > 0).reshape(is_used.shape)
        movie.findings.checked("Background in the mask")
        levels = movie.mean_frame[is_used]
        if not len(levels):
            return
        share = np.mean(levels < MAX_BACKGROUND_LEVEL * np.quantile(levels, 0.9))
        if share > _MAX_BACKGROUND_SHARE:
            sentence = (
                f"{share:.0%} of the pixels in use are background, whose noise goes into the "
                "traces. Give a mask, or `mask: auto`."
            )
            movie.findings.warn("background_in_mask", "Background in the mask", sentence)


def _prepare(recording: Recording, rig: Rig, atlas: AnyAtlas | None) -> Rig:
    """Refuse what does not fit before the long work, and return the rig that applies."""
    path = recording.path
    movie = recording.content
    if not isinstance(movie, Movie):
        raise InputError(
            f"{path}: holds traces, not a raw movie. Score it as it is, without a rig."
        )
    if isinstance(movie, SvdMovie):
        rig = _prepare_svd(recording, movie, rig)
    check_mask(path, recording.mask)
    if rig.landmarks:
        check_landmarks(*rig.landmarks, movie.frame_shape, f"{path}: the")
    if atlas:
        fit_atlas(atlas, recording, ATLAS_SHAPE if rig.landmarks else movie.frame_shape, None)
    if atlas and is_paper_atlas(atlas) and not rig.landmarks:
        sentence = (
            "without `suture` and `lambda`, its frames are taken to fit the atlas as they are."
        )
        notice("not_registered", sentence, path)
    if rig.hemoglobin:
        unmixing_matrix(rig, max(rig.channels, movie.size("c")))  # refuses bad wavelengths
    return rig


def _prepare_svd(recording: Recording, movie: SvdMovie, rig: Rig) -> Rig:
    """Set the recording's channel and mask. Return a rig with only the steps from smoothing on."""
    path = recording.path
    if rig.hemoglobin:
        raise InputError(f"{path}: holds no reflectance. Give the raw movie for haemoglobin.")
    if rig.needs_light or rig.motion:
        sentence = "is dF/F already, so it is not detrended or corrected again."
        notice("already_corrected", sentence, path)
    recording.content = movie.of_channel(rig.fluorescence, rig.channels)
    if rig.mask == AUTO:
        recording.mask = None if movie.average is None else automatic_mask(movie.average)
    has_values = np.isfinite(movie.spatial).all(axis=2) & movie.spatial.any(axis=2)
    recording.mask = has_values if recording.mask is None else has_values & recording.mask
    kept = ("sigma", "gsr", "suture", "lambda_", "flip", "rate_hz")
    return Rig(detrend=False, log_ratio=False, **{name: getattr(rig, name) for name in kept})


def _fit_projection(
    recording: Recording, rig: Rig, atlas: AnyAtlas | None, mask: np.ndarray
) -> tuple[Projection, Atlas | None]:
    """Return the projection for a mask (row, column), and the atlas as it fits that."""
    projection = Projection(rig, mask)
    covered = projection.covered
    if not covered.any():
        raise InputError(
            f"{recording.path}: no pixel of the mask lands on the atlas. Check the landmarks."
        )
    return projection, fit_atlas(atlas, recording, covered.shape, covered) if atlas else None


def _region_values(projected: np.ndarray, gsr: bool) -> np.ndarray:
    """Return the regions' rows of `projected` (region + 1, frame), whose last is the global signal.

    With `gsr` the global signal is regressed out of them. They keep their means.
    """
    values, global_signal = projected[:-1], projected[-1]
    is_known = np.isfinite(global_signal)
    if not (gsr and is_known.any()):
        return values
    centred = global_signal - global_signal[is_known].mean()
    power = centred[is_known] @ centred[is_known]
    slopes = values[:, is_known] @ centred[is_known] / power if power > 0 else np.zeros(len(values))
    return values - slopes[:, None] * centred


def _as_traces(
    recording: Recording, values: np.ndarray, atlas: Atlas | None, projection: Projection
) -> Traces:
    """Describe `values` (region, frame). The regions that the mask does not reach become NaN."""
    regions = atlas.regions if atlas else ()
    empty = atlas.regions_outside(projection.covered) if atlas else ()
    values = np.where(np.isin(regions, empty)[:, None], np.nan, values)
    timing = replace(recording.timing, epoch_frames=None)
    return replace(recording.as_traces(values, regions), empty_regions=empty, timing=timing)


def _pictures(
    mean_frame: np.ndarray, rig: Rig, atlas: Atlas | None, projection: Projection
) -> FrameChecks:
    """Gather the mean frame, with the mask, the atlas and the landmarks as they lie on it."""
    labels = atlas.labels if atlas else None
    if labels is not None and projection.registration:
        labels = projection.registration.labels_in_frame(labels, mean_frame.shape)
    return FrameChecks(
        results={},
        mean_frame=mean_frame.astype(np.float32),
        mask=projection.mask,
        labels=labels,
        landmarks=np.array(rig.landmarks) if rig.landmarks else None,
        steps=rig.steps,
    )
