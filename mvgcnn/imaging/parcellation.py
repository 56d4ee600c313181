"""Region traces: the mean of each region's pixels under the mask, frame by frame.

MATLAB stores a long stretch of time for a pixel or two in each chunk, so reading by epoch would
inflate the whole file again and again. Each chunk is visited once and added into the sums, and
chunks that hold no region's pixels are never read.
"""

from collections.abc import Callable, Iterator
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, check_fits_memory, kernel, notice, show_progress, threaded_map
from mvgcnn.imaging.atlas import AnyAtlas, Atlas
from mvgcnn.io import Movie, Recording, Span, SvdMovie, Tile, Traces, from_memory, is_missing

_TASK_BYTES = 2**24
_FEWEST_KNOWN = 0.5  # of a region's pixels in a frame


_Patch = tuple[Tile, np.ndarray]


def traces_of(recording: Recording, atlas: AnyAtlas | None) -> Traces:
    """Reduce a movie to the traces of the atlas's regions. Return signals as they are."""
    path, movie = recording.path, recording.content
    if not isinstance(movie, Movie):
        return recording.as_traces(movie, recording.regions)
    if atlas is None:
        raise no_atlas_error(path)
    traces = _masked_traces(recording, movie, atlas, recording.mask)
    filled = [name not in traces.empty_regions for name in traces.regions]
    kept = slice(None) if traces.flags is None else ~is_missing(traces.flags)
    if np.isfinite(traces.values[filled][:, kept]).all():
        return traces
    mean_frame = movie.mean_frame()
    mask = np.ones(movie.frame_shape, bool) if recording.mask is None else recording.mask
    if np.isnan(mean_frame[mask]).any():  # labs often mask a movie in that way
        notice(
            "nan_pixels_masked",
            "pixels that are NaN in every frame are taken to lie outside the mask.",
            path,
        )
    return _masked_traces(recording, movie, atlas, mask & np.isfinite(mean_frame), mean_frame)


def no_atlas_error(path: Path) -> InputError:
    return InputError(
        f"{path}: is a movie, and there is no atlas to cut it into regions. Give a label "
        "image with --atlas (data.atlas in training); `published` is the paper's."
    )


def _masked_traces(
    recording: Recording,
    movie: Movie,
    atlas: AnyAtlas,
    mask: np.ndarray | None,
    mean_frame: np.ndarray | None = None,
) -> Traces:
    fitted = fit_atlas(atlas, recording, movie.frame_shape, mask)
    labels = fitted.labels if mask is None else np.where(mask, fitted.labels, -1)
    if isinstance(movie, SvdMovie):  # the regions' means of U, without rebuilding any frame
        components = Movie(movie.path, from_memory(movie.spatial), "yxt")
        values = region_means(components, labels, len(fitted.regions)) @ movie.temporal
    elif mean_frame is None:
        values = region_means(movie, labels, len(fitted.regions))
    else:
        values = _means_of_known_pixels(movie, labels, len(fitted.regions), mean_frame)
    traces = recording.as_traces(values, fitted.regions)
    traces.empty_regions = fitted.regions_outside(mask)
    return traces


def _means_of_known_pixels(
    movie: Movie, labels: np.ndarray, region_count: int, mean_frame: np.ndarray
) -> np.ndarray:
    """A pixel that is NaN in a frame is taken to differ from its mean as the rest of its region.

    Only leaving it out would make the trace jump, since pixels differ in brightness.
    """

    def deviations(chunk: np.ndarray, tile: Tile) -> np.ndarray:
        return np.where(np.isfinite(chunk), chunk - mean_frame[tile], 0)

    known = region_means(movie, labels, region_count, lambda chunk, _: np.isfinite(chunk))
    change = region_means(movie, labels, region_count, deviations)
    used = labels >= 0
    sums, counts = (np.bincount(labels[used], w, region_count) for w in (mean_frame[used], None))
    if frames := int(((known >= _FEWEST_KNOWN) & (known < 1)).any(axis=0).sum()):
        notice(
            "nan_pixels_filled",
            f"{frames:,} frame(s) have NaN pixels; the others stand in for them.",
            movie.path,
        )
    level = sums / np.maximum(counts, 1)
    return level[:, None] + change / np.where(known >= _FEWEST_KNOWN, known, np.nan)


def fit_atlas(
    atlas: AnyAtlas, recording: Recording, frame_shape: tuple[int, int], mask: np.ndarray | None
) -> Atlas:
    if mask is not None and not mask.any():
        raise InputError(f"{recording.path}: its mask is empty. Give one with --mask.")
    fitted = atlas.for_frames(frame_shape, mask)
    if fitted.simulated and not recording.simulated:
        raise InputError(
            f"{recording.path}: is a real recording, and the atlas ({fitted.source}) is the "
            "simulator's schematic one. Give a real atlas with --atlas."
        )
    if fitted.frame_shape != frame_shape:
        raise InputError(
            f"{recording.path}: its frames are {frame_shape[0]} x {frame_shape[1]} pixels, and the "
            f"atlas ({fitted.source}) is {fitted.frame_shape[0]} x {fitted.frame_shape[1]}. "
            "Register it with `suture` and `lambda` in a --rig, or give an atlas of its size."
        )
    return fitted


def region_means(
    movie: Movie,
    labels: np.ndarray,
    region_count: int,
    change: Callable[[np.ndarray, Tile], np.ndarray] = lambda chunk, tile: chunk,
) -> np.ndarray:
    """Float64 (region, frame) for `labels` (row, column), in which -1 marks unused pixels.

    `change` is applied to each chunk first.
    """
    size_bytes = 8 * region_count * movie.frames
    check_fits_memory(f"{movie.path}: its traces", size_bytes, "Cut it into runs.")
    patches = _patches(movie, labels)
    sums = np.zeros((region_count, movie.frames))

    def add_up(task: list[tuple[Span, _Patch]]) -> tuple[int, list[tuple[Span, np.ndarray]]]:
        parts = []
        for _, group in groupby(task, key=lambda piece: id(piece[0])):
            pieces = list(group)
            span = pieces[0][0]
            part = np.zeros((region_count, *span.numbers.shape))
            for _, (tile, pixels) in pieces:
                chunk = change(movie.read_chunk(span, tile), tile)
                _add_chunk(_with_kernel_dtype(chunk), pixels, part)
            parts.append((span, part))
        return len(task), parts

    by_epoch = sums.reshape(region_count, movie.size("e"), movie.size("t"))
    chunk_count = len(patches) * sum(1 for _ in movie.spans())
    with show_progress(f"Reading {movie.path.name}", chunk_count) as advance:
        # Parts are added in one fixed order, so the result does not depend on the threads.
        for done, parts in threaded_map(add_up, _tasks(movie, patches)):
            for (epoch, frame, numbers), part in parts:
                epochs, frames = numbers.shape
                by_epoch[:, epoch : epoch + epochs, frame : frame + frames] += part
            advance(done)
    counts = np.bincount(labels[labels >= 0], minlength=region_count)
    sums /= np.where(counts, counts, np.nan)[:, None]
    return sums


def _patches(movie: Movie, labels: np.ndarray) -> list[_Patch]:
    by_column = movie.axes.index("x") < movie.axes.index("y")
    patches = []
    for tile in movie.tiles():
        tile_labels = labels[tile]
        rows, columns = (
            np.nonzero(tile_labels.T >= 0)[::-1] if by_column else np.nonzero(tile_labels >= 0)
        )
        if len(rows):
            patches.append((tile, np.stack([rows, columns, tile_labels[rows, columns]], axis=1)))
    return patches


def _tasks(movie: Movie, patches: list[_Patch]) -> Iterator[list[tuple[Span, _Patch]]]:
    pieces = ((span, patch) for span in movie.spans() for patch in patches)
    while task := list(islice(pieces, max(1, _TASK_BYTES // movie.chunk_bytes))):
        yield task


def _with_kernel_dtype(chunk: np.ndarray) -> np.ndarray:
    usual = chunk.dtype.isnative and chunk.dtype.name in ("float64", "float32", "uint16")
    return chunk if usual else chunk.astype(np.float64)


@kernel
def _add_chunk(chunk: np.ndarray, pixels: np.ndarray, sums: np.ndarray) -> None:
    """Add `chunk` (epoch, frame, row, column) to `sums` (region, epoch, frame)."""
    epochs, frames = chunk.shape[:2]
    if len(pixels) < 16 or chunk.strides[1] < max(chunk.strides[2], chunk.strides[3]):
        for p in range(len(pixels)):
            source, target = chunk[:, :, pixels[p, 0], pixels[p, 1]], sums[pixels[p, 2]]
            for epoch in range(epochs):
                for frame in range(frames):
                    target[epoch, frame] += source[epoch, frame]
        return
    for epoch in range(epochs):
        for frame in range(frames):
            # Neighbours mostly share a region, so a running total stays in a register.
            image, region, total = chunk[epoch, frame], pixels[0, 2], 0.0
            for p in range(len(pixels)):
                if pixels[p, 2] != region:
                    sums[region, epoch, frame] += total
                    region, total = pixels[p, 2], 0.0
                total += image[pixels[p, 0], pixels[p, 1]]
            sums[region, epoch, frame] += total
