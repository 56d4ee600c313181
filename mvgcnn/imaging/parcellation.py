"""Region traces: the mean of each region's pixels under the mask, frame by frame.

MATLAB stores a long stretch of time for a pixel or two in each chunk, so reading by epoch would
inflate the whole file again and again. Each chunk is visited once and added into the sums, and
chunks that hold no region's pixels are never read.
"""

from collections.abc import Callable, Iterator
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from mvgcnn.core import (
    InputError,
    check_fits_memory,
    kernel,
    notice,
    show_progress,
    threaded_map,
    warn,
)
from mvgcnn.imaging.atlas import AnyAtlas, Atlas
from mvgcnn.io import Movie, Recording, Span, SvdMovie, Tile, Traces, from_memory, is_missing
from mvgcnn.timing import interleaved_channels

_TASK_BYTES = 2**24
_MIN_KNOWN_SHARE = 0.5  # of a region's pixels in a frame

# A chunk's frames, its part of the frame, and the pixels to use as `_add_chunk` takes them.
_Chunk = tuple[Span, Tile, np.ndarray]


def traces_of(recording: Recording, atlas: AnyAtlas | None) -> Traces:
    """Reduce a movie to the traces of the atlas's regions. Return signals as they are."""
    movie = recording.content
    if not isinstance(movie, Movie):
        return recording.as_traces(movie, recording.regions)
    if atlas is None:
        raise no_atlas_error(recording.path)
    traces = _masked_traces(recording, movie, atlas, recording.mask)
    _warn_if_interleaved(traces)
    has_pixels = [name not in traces.empty_regions for name in traces.regions]
    kept = slice(None) if traces.flags is None else ~is_missing(traces.flags)
    if np.isfinite(traces.values[has_pixels][:, kept]).all():
        return traces
    mean_frame = movie.mean_frame()
    mask = np.ones(movie.frame_shape, bool) if recording.mask is None else recording.mask
    if np.isnan(mean_frame[mask]).any():  # labs often mask a movie in that way
        sentence = "pixels that are NaN in every frame are taken to lie outside the mask."
        notice("nan_pixels_masked", sentence, recording.path)
    return _masked_traces(recording, movie, atlas, mask & np.isfinite(mean_frame), mean_frame)


def _warn_if_interleaved(traces: Traces) -> None:
    channels = interleaved_channels(traces.values)
    if channels > 1:
        sentence = (
            f"its frames repeat a pattern of {channels}, as interleaved channels do, and are read "
            f"as one channel. Separate them with a rig file that has `channels: {channels}`."
        )
        warn("interleaved_channels", sentence, traces.path)


def fit_atlas(
    atlas: AnyAtlas, recording: Recording, frame_shape: tuple[int, int], mask: np.ndarray | None
) -> Atlas:
    """Return the atlas for these frames and this mask (row, column). Refuse one that is unfit."""
    check_mask(recording.path, mask)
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


def check_mask(path: Path, mask: np.ndarray | None) -> None:
    """Refuse a mask (row, column) that has no pixel."""
    if mask is not None and not mask.any():
        raise InputError(f"{path}: its mask is empty. Give one with --mask.")


def no_atlas_error(path: Path) -> InputError:
    """Return the error for a movie that comes without an atlas."""
    remedy = "Give a label image with --atlas; `published` is the paper's."
    return InputError(f"{path}: is a movie, and there is no atlas to cut it into regions. {remedy}")


def region_means(
    movie: Movie,
    labels: np.ndarray,
    region_count: int,
    transform: Callable[[np.ndarray, Tile], np.ndarray] = lambda chunk, tile: chunk,
) -> np.ndarray:
    """Average each region's pixels in each frame. Returns float64 (region, frame).

    Args:
        labels: Each pixel's region (row, column), or -1 if it is not used.
        transform: Is applied to each chunk (epoch, frame, row, column) first.
    """
    size_bytes = 8 * region_count * movie.frames
    check_fits_memory(f"{movie.path}: its traces", size_bytes, "Cut it into runs.")
    tiles = list(_used_tiles(movie, labels))
    chunks = ((span, tile, pixels) for span in movie.spans() for tile, pixels in tiles)
    chunks_per_task = max(1, _TASK_BYTES // movie.chunk_bytes)
    tasks = iter(lambda: list(islice(chunks, chunks_per_task)), [])

    def sum_by_span(task: list[_Chunk]) -> list[tuple[Span, np.ndarray, int]]:
        results = []
        for _, group in groupby(task, key=lambda chunk: id(chunk[0])):
            same_span = list(group)
            span = same_span[0][0]
            span_sums = np.zeros((region_count, *span.numbers.shape))
            for _, tile, pixels in same_span:
                values = transform(movie.read_chunk(span, tile), tile)
                _add_chunk(_with_kernel_dtype(values), pixels, span_sums)
            results.append((span, span_sums, len(same_span)))
        return results

    sums = np.zeros((region_count, movie.size("e"), movie.size("t")))
    chunk_count = len(tiles) * sum(1 for _ in movie.spans())
    with show_progress(f"Reading {movie.path.name}", chunk_count) as advance:
        # Sums are added in one fixed order, so the result does not depend on the threads.
        for results in threaded_map(sum_by_span, tasks):
            for (epoch, frame, numbers), span_sums, done in results:
                epochs, frames = numbers.shape
                sums[:, epoch : epoch + epochs, frame : frame + frames] += span_sums
                advance(done)
    counts = np.bincount(labels[labels >= 0], minlength=region_count)
    sums /= np.where(counts, counts, np.nan)[:, None, None]
    return sums.reshape(region_count, movie.frames)


def _masked_traces(
    recording: Recording,
    movie: Movie,
    atlas: AnyAtlas,
    mask: np.ndarray | None,
    mean_frame: np.ndarray | None = None,
) -> Traces:
    """Reduce a movie under a mask. With its `mean_frame`, NaN pixels are filled in."""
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
    """Average the regions, taking a NaN pixel to differ from its mean as the rest of its region.

    Only leaving it out would make the trace jump, since pixels differ in brightness.
    """

    def deviations(chunk: np.ndarray, tile: Tile) -> np.ndarray:
        return np.where(np.isfinite(chunk), chunk - mean_frame[tile], 0)

    known_shares = region_means(movie, labels, region_count, lambda chunk, _: np.isfinite(chunk))
    changes = region_means(movie, labels, region_count, deviations)
    has_enough = known_shares >= _MIN_KNOWN_SHARE
    if frame_count := (has_enough & (known_shares < 1)).any(axis=0).sum():
        sentence = f"has NaN pixels in {frame_count:,} of its frames; the others stand in for them."
        notice("nan_pixels_filled", sentence, movie.path)
    is_used = labels >= 0
    sums = np.bincount(labels[is_used], mean_frame[is_used], region_count)
    levels = sums / np.maximum(np.bincount(labels[is_used], minlength=region_count), 1)
    return levels[:, None] + changes / np.where(has_enough, known_shares, np.nan)


def _used_tiles(movie: Movie, labels: np.ndarray) -> Iterator[tuple[Tile, np.ndarray]]:
    """Yield each tile that has pixels of a region, and those pixels in their stored order."""
    is_by_column = movie.axes.index("x") < movie.axes.index("y")
    for tile in movie.tiles():
        is_used = labels[tile] >= 0
        rows, columns = np.nonzero(is_used.T)[::-1] if is_by_column else np.nonzero(is_used)
        if len(rows):
            yield tile, np.stack([rows, columns, labels[tile][rows, columns]], axis=1)


def _with_kernel_dtype(chunk: np.ndarray) -> np.ndarray:
    is_usual = chunk.dtype.isnative and chunk.dtype.name in ("float64", "float32", "uint16")
    return chunk if is_usual else chunk.astype(np.float64)


@kernel
def _add_chunk(chunk: np.ndarray, pixels: np.ndarray, sums: np.ndarray) -> None:
    """Add `chunk` (epoch, frame, row, column) to `sums` (region, epoch, frame).

    `pixels` (pixel, 3) gives the row, the column and the region of each pixel to add.
    """
    epochs, frames = chunk.shape[:2]
    if len(pixels) < 16 or chunk.strides[1] < max(chunk.strides[2], chunk.strides[3]):
        for p in range(len(pixels)):
            source = chunk[:, :, pixels[p, 0], pixels[p, 1]]
            target = sums[pixels[p, 2]]
            for epoch in range(epochs):
                for frame in range(frames):
                    target[epoch, frame] += source[epoch, frame]
        return
    for epoch in range(epochs):
        for frame in range(frames):
            # Neighbours mostly share a region, so a running total stays in a register.
            image = chunk[epoch, frame]
            region = pixels[0, 2]
            total = 0.0
            for p in range(len(pixels)):
                if pixels[p, 2] != region:
                    sums[region, epoch, frame] += total
                    region = pixels[p, 2]
                    total = 0.0
                total += image[pixels[p, 0], pixels[p, 1]]
            sums[region, epoch, frame] += total
