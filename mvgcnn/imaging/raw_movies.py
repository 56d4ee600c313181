"""Preprocessing a file: from a raw movie to the result and its check picture."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mvgcnn.errors import InputError
from mvgcnn.imaging.atlas import AnyAtlas, Atlas
from mvgcnn.imaging.figures import frames_figure, outlines
from mvgcnn.imaging.output_files import (
    Monitor,
    reduce_blocks,
    write_movie,
    write_region_traces,
)
from mvgcnn.imaging.parcellation import fit_atlas
from mvgcnn.imaging.preprocessing import Preprocessor, Steps
from mvgcnn.imaging.registration import ATLAS_LANDMARKS, ATLAS_SHAPE
from mvgcnn.io.arrays.images import read_image
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.readers import open_recording
from mvgcnn.io.recording import ReadOptions
from mvgcnn.notices import notice
from mvgcnn.report.style import mark_simulated, save_picture
from mvgcnn.storage.results import refuse_existing

_FRAMES_DRAWN = 500


def read_dark(source: str | None) -> np.ndarray | float:
    """A constant, a picture, or the mean of a movie."""
    try:
        level = float(source or 0)
        if math.isfinite(level):
            return level
    except ValueError:
        pass
    path = Path(str(source))
    try:
        return read_image(path, ["dark"])[1].astype(np.float64)
    except InputError:
        with open_recording(path) as recording:
            if not isinstance(recording.content, Movie):
                raise
            return recording.content.mean_frame()


def preprocess_file(
    path: Path,
    out: Path,
    steps: Steps,
    options: ReadOptions,
    atlas: AnyAtlas | None,
    overwrite: bool,
) -> Path:
    """Write the movie, or with an atlas its traces. Returns the path of the check picture."""
    if out.suffix.lower() not in (".h5", ".hdf5", *([".csv"] if atlas else [])):
        raise InputError(
            f"{out}: a movie is written as .h5, and traces (with --atlas) as .csv or .h5."
        )
    if out.resolve() == path.resolve():
        raise InputError(f"{out}: is the raw movie itself. Choose another --out.")
    picture = out.with_name(f"{out.stem}_check.png")
    refuse_existing([out, picture], overwrite)
    with open_recording(
        path, replace(options, rate_hz=None if steps.channels > 1 else options.rate_hz)
    ) as recording:
        movie = recording.content
        if not isinstance(movie, Movie):
            raise InputError(f"{path}: holds traces, not a movie. Score it as it is.")
        rate_hz = options.rate_hz or _channel_rate(path, recording.rate_hz, steps.channels)
        if atlas:  # refuse a misfit before the long work
            fit_atlas(atlas, recording, ATLAS_SHAPE if steps.landmarks else movie.frame_shape, None)
        result = Preprocessor(movie, steps, recording.mask)
        if not result.mask.any():
            raise InputError(
                f"{path}: no pixel of the mask lands on the atlas. Check the landmarks."
            )
        monitor, fitted = Monitor(result.mask), None
        blocks = monitor.watch(result.blocks())
        if atlas:
            fitted = fit_atlas(atlas, recording, result.mask.shape, result.mask)
            traces = reduce_blocks(path, blocks, fitted, result.mask)
            write_region_traces(
                out, replace(traces, rate_hz=rate_hz, simulated=recording.simulated)
            )
        else:
            write_movie(out, blocks, result.frames, result.mask, rate_hz, recording.simulated)
    save_picture(
        mark_simulated(_check_figure(result, monitor, fitted, rate_hz), recording.simulated),
        picture,
    )
    return picture


def _channel_rate(path: Path, camera_hz: float | None, channels: int) -> float | None:
    if camera_hz is None:
        notice(f"{path}: states no rate, so the result has none either. --rate gives it one.")
    elif channels > 1:
        notice(
            f"{path}: its {camera_hz:g} Hz is taken as the camera's, "
            f"so {camera_hz / channels:g} Hz a channel."
        )
    return camera_hz and camera_hz / channels


def _check_figure(
    result: Preprocessor, monitor: Monitor, atlas: Atlas | None, rate_hz: float | None
) -> Figure:
    raw, moved, spread = (
        "Raw mean frame, with the mask",
        "Registered",
        "Standard deviation of the result",
    )
    labels = atlas.labels if atlas else None
    frames, marks = {raw: result.mean_frame}, {}
    if result.registration and result.steps.landmarks:
        frames[moved] = result.registration.apply(result.mean_frame[None])[0]
        marks = {
            raw: dict(zip(ATLAS_LANDMARKS, result.steps.landmarks, strict=True)),
            moved: ATLAS_LANDMARKS,
        }
    frames[spread] = monitor.deviation
    lines = {
        raw: outlines(result.raw_mask, None),
        moved: outlines(None, labels),
        spread: outlines(None, labels),
    }
    values = np.concatenate(monitor.centre_trace)[:_FRAMES_DRAWN]
    times = np.arange(len(values)) / (rate_hz or 1)
    return frames_figure(frames, lines, marks, (times, values, "Time (s)" if rate_hz else "Frame"))
