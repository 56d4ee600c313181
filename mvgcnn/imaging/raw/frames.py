"""Reading a raw movie."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from mvgcnn.core import InputError, run_in_shares, show_progress, thread_count
from mvgcnn.io import Movie, ReadOptions, SvdMovie, open_untimed, read_image

Result = TypeVar("Result")

_BLOCK_BYTES = 2**24
_FEWEST_CYCLES = 16  # in a block, so that each pixel's sums are fetched once for many frames
_MOST_BYTES = 2**27
_MOST_CYCLES = 128
_LANES_BYTES, _SUMS_BYTES = 2**28, 96  # in all; of a pixel
_STRIP_VALUES = 2**17


class Block(NamedTuple):
    """`values` (cycle, channel, pixel) of the cycles `rows`. Those outside `core` are context."""

    rows: np.ndarray
    values: np.ndarray
    core: slice
    lane: int


@dataclass(frozen=True)
class RawFrames:
    """A movie as one series of planes, in which `channels` take turns.

    Attributes:
        unsigned: Whether its int16 values are really uint16.
        steady: Moves a block's frames back into place, if motion is corrected.
    """

    movie: Movie
    channels: int
    unsigned: bool = False
    steady: Callable[[Block], Block] = lambda block: block

    @property
    def planes(self) -> int:
        return self.movie.frames * self.movie.size("c")

    @property
    def pixels(self) -> int:
        return math.prod(self.movie.frame_shape)

    @property
    def strips(self) -> list[slice]:
        """Parts of a frame that are small enough for a block of them to stay in the cache."""
        size = _STRIP_VALUES // self._cycles_a_block
        return [slice(at, min(at + size, self.pixels)) for at in range(0, self.pixels, size)]

    @property
    def _cycles_a_block(self) -> int:
        cycle_bytes = self.channels * self.pixels * max(2, self.movie.array.dtype.itemsize)
        fewest = min(_FEWEST_CYCLES, _MOST_BYTES // cycle_bytes)
        return max(1, fewest, min(_BLOCK_BYTES // cycle_bytes, _MOST_CYCLES))

    @property
    def lanes(self) -> int:
        """How many blocks are worked on at once. Each lane has its own block and its own sums."""
        block_bytes = self._block_length * self.channels * self.movie.array.dtype.itemsize
        return max(
            1, min(thread_count(), _LANES_BYTES // ((block_bytes + _SUMS_BYTES) * self.pixels))
        )

    @property
    def _block_length(self) -> int:
        # A chunk that is long in time is read once for each block that it reaches into.
        together = self.movie.frames_together * self.movie.size("c") // self.channels
        return max(self._cycles_a_block, together)

    def sweep(
        self,
        purpose: str,
        planes: np.ndarray,
        rows: np.ndarray,
        work: Callable[[Block], None],
        context: int = 0,
    ) -> None:
        """Call `work` on every block of the cycles `rows` of `planes` (cycle, channel).

        The lanes take the blocks in turn and never wait for one another, so sums are kept by lane.
        """
        lanes, has_failed = self.lanes, threading.Event()

        def run(lane: int) -> None:
            try:
                for block in self._blocks(planes, rows, context, lane, lanes):
                    if has_failed.is_set():
                        return
                    work(block)
                    advance(len(block.rows[block.core]))
            except BaseException:  # Ctrl-C too
                has_failed.set()
                raise

        with (
            show_progress(f"{purpose}: {self.movie.path.name}", len(rows)) as advance,
            threadpool_limits(1, "blas"),  # each of our threads makes its own small products
        ):
            on_all_cores(run, range(lanes))

    def blocks(
        self, purpose: str, planes: np.ndarray, rows: np.ndarray, context: int = 0
    ) -> Iterator[Block]:
        """The same blocks one after another. Each is valid until the next."""
        with show_progress(f"{purpose}: {self.movie.path.name}", len(rows)) as advance:
            for block in self._blocks(planes, rows, context, 0, 1):
                yield block
                advance(len(block.rows[block.core]))

    def _blocks(
        self, planes: np.ndarray, rows: np.ndarray, context: int, lane: int, lanes: int
    ) -> Iterator[Block]:
        length = self._block_length
        shape = (min(length + 2 * context, len(rows)), planes.shape[1], *self.movie.frame_shape)
        room = np.empty(shape, self.movie.array.dtype.newbyteorder("="))
        for start in range(lane * length, len(rows), lanes * length):
            first, stop = max(0, start - context), min(start + length, len(rows))
            chosen = rows[first : stop + context]
            values = self._read(planes[chosen], room[: len(chosen)])
            yield self.steady(Block(chosen, values, slice(start - first, stop - first), lane))

    def read(self, planes: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        if room is None:
            room = np.empty(
                (*planes.shape, *self.movie.frame_shape), self.movie.array.dtype.newbyteorder("=")
            )
        frames, channels = np.divmod(planes.ravel(), self.movie.size("c"))
        self.movie.read_frames(frames, channels, room.reshape(-1, *self.movie.frame_shape))
        return room

    def _read(self, planes: np.ndarray, room: np.ndarray) -> np.ndarray:
        """(cycle, channel, pixel), as one of the types that the kernels are compiled for."""
        values = self.read(planes, room).reshape(*planes.shape, -1)
        if self.unsigned:
            return values.view(np.uint16)
        is_usual = values.dtype in (np.uint16, np.int16, np.float32)
        return values if is_usual else values.astype(np.float32)


def on_all_cores(work: Callable[[Any], Result], items: Sequence[Any] | np.ndarray) -> list[Result]:
    """Call `work` on each item, with all cores, and return the results in order."""

    def work_on_share(share: slice) -> list[Result]:
        with np.errstate(divide="ignore", invalid="ignore"):  # each thread has its own
            return [work(item) for item in items[share]]

    return [result for results in run_in_shares(work_on_share, len(items)) for result in results]


def spans_overflow(lowest: float, highest: float) -> bool:
    """Counts above 32,767 that were saved as int16 are far below 0, beside ones far above."""
    return lowest < -(2**14) and highest > 2**14


def dark_frame(source: float | Path | np.ndarray, movie: Movie) -> np.ndarray:
    """A constant, a picture, or the mean of a movie; flat, as float32."""
    dark = _read_dark(source) if isinstance(source, Path) else source
    if np.shape(dark) not in ((), movie.frame_shape):
        raise InputError(
            f"{movie.path}: its frames are {movie.frame_shape}, and the dark frame is "
            f"{np.shape(dark)}. Give one of the same size."
        )
    return np.full(movie.frame_shape, dark, np.float32).ravel()


def _read_dark(path: Path) -> np.ndarray:
    try:
        return read_image(path, ["dark"])[1]
    except InputError:
        with open_untimed(path, ReadOptions(channel=0, prefers_movie=True)) as recording:
            if not isinstance(recording.content, Movie):
                raise
            return recording.content.mean_frame()


PREVIEW_CYCLES = 24
_PROBES = 12
_LIT = 0.7  # of the usual brightness


def channel_means(movie: Movie, channels: int) -> np.ndarray:
    """(channel, row, column), if so many take turns."""
    if isinstance(movie, SvdMovie):
        return np.repeat(np.nan_to_num(movie.picture())[None], channels, axis=0)
    frames = RawFrames(movie, channels)
    first, cycles = first_lit_cycle(frames), frames.planes // channels
    rows = range(first, min(first + PREVIEW_CYCLES, cycles))
    return sum((read_cycle(frames, row) for row in rows), np.zeros(1)) / len(rows)


def first_lit_cycle(frames: RawFrames) -> int:
    """The camera often starts before the lights do."""
    cycles = frames.planes // frames.channels
    rows = np.unique(np.geomspace(1, cycles, _PROBES).astype(int)) - 1
    brightness = np.array([read_cycle(frames, row).mean() for row in rows])
    return int(rows[np.argmax(brightness >= _LIT * np.quantile(brightness, 0.75))])


def read_cycle(frames: RawFrames, row: int) -> np.ndarray:
    values = frames.read(row * frames.channels + np.arange(frames.channels))
    has_overflowed = values.dtype == np.int16 and spans_overflow(values.min(), values.max())
    return np.nan_to_num((values.view(np.uint16) if has_overflowed else values).astype(float))
