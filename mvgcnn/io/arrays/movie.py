"""A movie in whatever axis order and chunking its file has."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvgcnn.core import reading, run_in_shares, show_progress, threaded_map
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
    """`axes` names the stored axes in order: e epoch, t frame, c channel, y row, x column."""

    path: Path
    array: ChunkedArray
    axes: str
    channel: int = 0

    def size(self, axis: str) -> int:
        return self.array.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def frames(self) -> int:
        return self.size("e") * self.size("t")

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.size("y"), self.size("x")

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.array.chunks) * self.array.dtype.itemsize

    def spans(self) -> Iterator[Span]:
        for epochs, frames in product(self._cuts("e"), self._cuts("t")):
            yield self._span(epochs.start, frames.start)

    def tiles(self) -> list[Tile]:
        """In the order in which they lie on disk."""
        if self.axes.index("y") < self.axes.index("x"):
            return [Tile(y, x) for y, x in product(self._cuts("y"), self._cuts("x"))]
        return [Tile(y, x) for x, y in product(self._cuts("x"), self._cuts("y"))]

    def read_chunk(self, span: Span, tile: Tile) -> np.ndarray:
        """A view (epoch, frame, row, column) of one chunk."""
        within = self.channel % self._chunk("c")
        origin = {"e": span.epoch, "t": span.frame, "c": self.channel - within}
        origin |= {"y": tile.rows.start, "x": tile.columns.start}
        with reading(self.path, "a movie"):
            chunk = self.array.read_chunk(tuple(origin[axis] for axis in self.axes))
        absent = "".join(axis for axis in "cetyx" if axis not in self.axes)
        order = [(self.axes + absent).index(axis) for axis in "cetyx"]
        view = chunk.reshape(chunk.shape + (1,) * len(absent)).transpose(order)[within]
        epochs, frames = span.numbers.shape
        rows, columns = (part.stop - part.start for part in tile)
        return view[:epochs, :frames, :rows, :columns]

    @property
    def frames_together(self) -> int:
        """How many frames to read at once, so that a chunk that is long in time is read seldom."""
        if self.array.read_planes and self.axes.endswith("yx"):
            return 1
        longest = (self._chunk("e") - 1) * self.size("t") + self._chunk("t")
        frame_bytes = self.size("c") * math.prod(self.frame_shape) * self.array.dtype.itemsize
        return max(1, min(longest, _BLOCK_BYTES // frame_bytes))

    def read_frames(self, numbers: np.ndarray, channels: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` (frame, row, column) with the frames `numbers`, each of its own channel."""
        epochs, frames = np.divmod(numbers, self.size("t"))
        read_planes = self.array.read_planes
        if read_planes and self.axes.endswith("yx"):
            origin, places = {"e": epochs, "t": frames, "c": channels}, np.arange(len(out))
            planes = np.ravel_multi_index(
                [origin[a] for a in self.axes[:-2]], self.array.shape[:-2]
            )
            with reading(self.path, "a movie"):
                run_in_shares(lambda part: read_planes(planes[part], out, places[part]), len(out))
            return
        firsts = [epochs - epochs % self._chunk("e"), frames - frames % self._chunk("t"), channels]
        origins, owners = np.unique(np.stack(firsts, 1), axis=0, return_inverse=True)

        def copy(piece: tuple[int, Tile]) -> None:
            (epoch, frame, channel), tile = origins[piece[0]].tolist(), piece[1]
            own = np.flatnonzero(owners.ravel() == piece[0])
            chunk = replace(self, channel=channel).read_chunk(self._span(epoch, frame), tile)
            out[own, *tile] = chunk[epochs[own] - epoch, frames[own] - frame]

        for _ in threaded_map(copy, product(range(len(origins)), self.tiles())):
            pass

    def mean_frame(self) -> np.ndarray:
        """NaN where a pixel never has a value."""

        def add_up(piece: tuple[Span, Tile]) -> tuple[Tile, np.ndarray, np.ndarray]:
            chunk = self.read_chunk(*piece)
            known = np.isfinite(chunk)
            return piece[1], chunk.sum((0, 1), np.float64, where=known), known.sum((0, 1))

        total, count = np.zeros((2, *self.frame_shape))
        spans, tiles = list(self.spans()), self.tiles()
        with show_progress(f"Averaging {self.path.name}", len(spans) * len(tiles)) as advance:
            for tile, sums, counts in threaded_map(add_up, product(spans, tiles)):
                total[tile] += sums
                count[tile] += counts
                advance(1)
        return total / np.where(count > 0, count, np.nan)

    def picture(self) -> np.ndarray:
        """What the brain looks like."""
        return self.mean_frame()

    def _span(self, epoch: int, frame: int) -> Span:
        epochs = np.arange(epoch, min(epoch + self._chunk("e"), self.size("e")))
        frames = np.arange(frame, min(frame + self._chunk("t"), self.size("t")))
        return Span(epoch, frame, epochs[:, None] * self.size("t") + frames)

    def _chunk(self, axis: str) -> int:
        return self.array.chunks[self.axes.index(axis)] if axis in self.axes else 1

    def _cuts(self, axis: str) -> list[slice]:
        size, step = self.size(axis), self._chunk(axis)
        return [slice(start, min(start + step, size)) for start in range(0, size, step)]
