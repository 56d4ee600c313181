"""A movie in whatever axis order and chunking its file has."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvgcnn.core import run_in_shares, show_progress, threaded_map
from mvgcnn.io.arrays.chunked import ChunkedArray

_BLOCK_BYTES = 2**28


class Span(NamedTuple):
    """The frames that share a chunk: its first epoch and frame, and their numbers in the movie."""

    epoch: int
    frame: int
    numbers: np.ndarray  # (epoch, frame)


class Tile(NamedTuple):
    """The pixels that share a chunk."""

    rows: slice
    columns: slice


@dataclass(frozen=True)
class Movie:
    """One channel of a stored movie.

    `axes` names the stored axes in order: e epoch, t frame, c channel, y row, x column.
    """

    path: Path
    array: ChunkedArray
    axes: str
    channel: int = 0

    def size(self, axis: str) -> int:
        """Return the length of an axis, or 1 if the movie lacks it."""
        return self.array.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def frames(self) -> int:
        """The number of frames, over all epochs."""
        return self.size("e") * self.size("t")

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self.size("y"), self.size("x")

    @property
    def chunk_bytes(self) -> int:
        """The size of one chunk in memory."""
        return math.prod(self.array.chunks) * self.array.dtype.itemsize

    @property
    def frames_together(self) -> int:
        """The number of frames to read at once, so that a long chunk is not read again often."""
        if self.array.read_planes and self.axes.endswith("yx"):
            return 1
        chunk_frames = (self._chunk_size("e") - 1) * self.size("t") + self._chunk_size("t")
        frame_bytes = self.size("c") * math.prod(self.frame_shape) * self.array.dtype.itemsize
        return max(1, min(chunk_frames, _BLOCK_BYTES // frame_bytes))

    def spans(self) -> Iterator[Span]:
        """Yield the groups of frames that share chunks."""
        for epochs, frames in product(self._slices("e"), self._slices("t")):
            yield self._span(epochs.start, frames.start)

    def tiles(self) -> list[Tile]:
        """Return the groups of pixels that share chunks, in the order in which they lie on disk."""
        if self.axes.index("y") < self.axes.index("x"):
            return [Tile(y, x) for y, x in product(self._slices("y"), self._slices("x"))]
        return [Tile(y, x) for x, y in product(self._slices("x"), self._slices("y"))]

    def read_chunk(self, span: Span, tile: Tile) -> np.ndarray:
        """Read one chunk, and return a view (epoch, frame, row, column) of it."""
        channel_in_chunk = self.channel % self._chunk_size("c")
        origin = {"e": span.epoch, "t": span.frame, "c": self.channel - channel_in_chunk}
        origin |= {"y": tile.rows.start, "x": tile.columns.start}
        chunk = self.array.read_chunk(tuple(origin[axis] for axis in self.axes))
        absent = "".join(axis for axis in "cetyx" if axis not in self.axes)
        order = [(self.axes + absent).index(axis) for axis in "cetyx"]
        view = chunk.reshape(chunk.shape + (1,) * len(absent)).transpose(order)
        epochs, frames = span.numbers.shape
        rows, columns = (pixels.stop - pixels.start for pixels in tile)
        return view[channel_in_chunk, :epochs, :frames, :rows, :columns]

    def read_frames(self, numbers: np.ndarray, channels: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` (frame, row, column) with the frames `numbers`, each of its own channel."""
        epochs, frames = np.divmod(numbers, self.size("t"))
        read_planes = self.array.read_planes
        if read_planes and self.axes.endswith("yx"):
            indices = {"e": epochs, "t": frames, "c": channels}
            stored_indices = [indices[axis] for axis in self.axes[:-2]]
            planes = np.ravel_multi_index(stored_indices, self.array.shape[:-2])
            positions = np.arange(len(out))
            run_in_shares(lambda share: read_planes(planes[share], out, positions[share]), len(out))
            return
        first_epochs = epochs - epochs % self._chunk_size("e")
        first_frames = frames - frames % self._chunk_size("t")
        origin_of_frame = np.stack([first_epochs, first_frames, channels], 1)
        origins, chunk_of_frame = np.unique(origin_of_frame, axis=0, return_inverse=True)

        def copy(task: tuple[int, Tile]) -> None:
            index, tile = task
            epoch, frame, channel = origins[index].tolist()
            inside = np.flatnonzero(chunk_of_frame.ravel() == index)
            chunk = replace(self, channel=channel).read_chunk(self._span(epoch, frame), tile)
            out[inside, *tile] = chunk[epochs[inside] - epoch, frames[inside] - frame]

        list(threaded_map(copy, product(range(len(origins)), self.tiles())))

    def mean_frame(self) -> np.ndarray:
        """Return the mean (row, column) over time. It is NaN where a pixel never has a value."""

        def add_up(task: tuple[Span, Tile]) -> tuple[Tile, np.ndarray, np.ndarray]:
            span, tile = task
            chunk = self.read_chunk(span, tile)
            is_known = np.isfinite(chunk)
            return tile, chunk.sum((0, 1), np.float64, where=is_known), is_known.sum((0, 1))

        total, count = np.zeros((2, *self.frame_shape))
        spans = list(self.spans())
        tiles = self.tiles()
        with show_progress(f"Averaging {self.path.name}", len(spans) * len(tiles)) as advance:
            for tile, sums, counts in threaded_map(add_up, product(spans, tiles)):
                total[tile] += sums
                count[tile] += counts
                advance(1)
        return total / np.where(count > 0, count, np.nan)

    def sample_of_light(self) -> np.ndarray | None:
        """Return the mean (row, column) of a few frames from its middle; None if it is dF/F."""
        tiles = self.tiles()
        if len(tiles) > 1:
            # A few frames may then take a pass over the file, so first look at one chunk.
            chunk = self.read_chunk(next(self.spans()), tiles[len(tiles) // 2])
            if (chunk < 0).any():
                return None
        numbers = np.arange(self.frames)[max(0, self.frames // 2 - 6) :][:12]
        frames = np.empty((len(numbers), *self.frame_shape), self.array.dtype.newbyteorder("="))
        self.read_frames(numbers, np.full(len(numbers), self.channel), frames)
        return None if np.mean(frames < 0) > 0.01 else frames.mean(axis=0, dtype=float)

    def picture(self) -> np.ndarray:
        """Return a picture (row, column) of the brain."""
        return self.mean_frame()

    def _span(self, epoch: int, frame: int) -> Span:
        epochs = np.arange(epoch, min(epoch + self._chunk_size("e"), self.size("e")))
        frames = np.arange(frame, min(frame + self._chunk_size("t"), self.size("t")))
        return Span(epoch, frame, epochs[:, None] * self.size("t") + frames)

    def _chunk_size(self, axis: str) -> int:
        return self.array.chunks[self.axes.index(axis)] if axis in self.axes else 1

    def _slices(self, axis: str) -> list[slice]:
        starts = range(0, self.size(axis), self._chunk_size(axis))
        return [slice(start, min(start + starts.step, starts.stop)) for start in starts]
