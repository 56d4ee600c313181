"""The traces of a recording that needs a rig."""

from dataclasses import replace

import numpy as np

from mvgcnn.core import InputError, notice
from mvgcnn.imaging.atlas import AnyAtlas
from mvgcnn.imaging.parcellation import no_atlas_error
from mvgcnn.imaging.raw import reduction
from mvgcnn.imaging.raw.masks import automatic_mask
from mvgcnn.imaging.raw.projection import without_global_signal
from mvgcnn.imaging.rig import Rig
from mvgcnn.io import AUTO, Recording, SvdMovie, Traces, with_exclusions


def raw_traces(
    recording: Recording, rig: Rig, atlas: AnyAtlas | None, excluded: np.ndarray | None
) -> Traces:
    """`recording` is open, and its times are not settled yet."""
    if atlas is None:
        raise no_atlas_error(recording.path)
    rig = for_recording(replace(rig, hemoglobin=False), recording)
    if isinstance(recording.content, SvdMovie):
        return _svd_traces(recording, recording.content, rig, atlas, excluded)
    return reduction.Reduction(recording, rig, atlas, excluded).traces()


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
    reduction.check_before_reading(recording, rig, atlas)
    recording.settle_timing(rig.rate_hz)
    assert recording.mask is not None
    projection, fitted = reduction.fitted_projection(recording, rig, atlas, recording.mask)
    values = (
        projection.matrix(fitted) @ movie.spatial.reshape(recording.mask.size, -1) @ movie.temporal
    )
    values = without_global_signal(values[:-1], values[-1]) if rig.gsr else values[:-1]
    traces = reduction.region_traces(recording, values, fitted, projection)
    checks = reduction.frame_pictures(movie.picture(), rig, fitted, projection)
    return with_exclusions(replace(traces, checks=checks), excluded)
