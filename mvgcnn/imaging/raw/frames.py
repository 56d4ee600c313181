"""Reading a raw movie: in blocks of cycles on all cores, or a few frames for a preview."""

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
_MAX_BLOCK_BYTES = 2**27
_MIN_BLOCK_CYCLES = 16  # so that each pixel's sums are fetched once for many frames
_MAX_BLOCK_CYCLES = 128
_MAX_BYTES_OF_ALL_WORKERS = 2**28
_SUM_BYTES_PER_PIXEL = 96
_STRIP_VALUES = 2**17


class Block(NamedTuple):
    """Cycles that are read and worked on together.

    Attributes:
        cycles: Their indices (cycle,).
        values: Their frames (cycle, channel, pixel).
        core: The cycles to work on. Those before and after are only there as context.
        worker: The number of the thread that has this block.
    """

    cycles: np.ndarray
    values: np.ndarray
    core: slice
    worker: int

    @property
    def core_cycles(self) -> np.ndarray:
        """The indices of the cycles to work on."""
        return self.cycles[self.core]


@dataclass(frozen=True)
class RawFrames:
    """A movie as one series of planes, in which the channels are interleaved.

    Attributes:
        is_unsigned: Whether its int16 values are really uint16.
        undo_motion: Moves a block's frames back into place, if motion is corrected.
    """

    movie: Movie
    channel_count: int
    is_unsigned: bool = False
    undo_motion: Callable[[Block], Block] = lambda block: block

    @property
    def plane_count(self) -> int:
        """The number of images in the file, of all channels."""
        return self.movie.frames * self.movie.size("c")

    @property
    def cycle_count(self) -> int:
        """The number of whole cycles, if no frame was dropped."""
        return self.plane_count // self.channel_count

    @property
    def pixel_count(self) -> int:
        """The number of pixels in a frame."""
        return math.prod(self.movie.frame_shape)

    @property
    def strips(self) -> list[slice]:
        """Parts of a flat frame, so small that a block of one stays in the processor's cache."""
        size = _STRIP_VALUES // self._usual_block_cycles
        starts = range(0, self.pixel_count, size)
        return [slice(start, min(start + size, self.pixel_count)) for start in starts]

    @property
    def worker_count(self) -> int:
        """The number of blocks that are worked on at once. Each worker has its own sums."""
        block_bytes = self._block_cycles * self.channel_count * self.movie.array.dtype.itemsize
        worker_bytes = (block_bytes + _SUM_BYTES_PER_PIXEL) * self.pixel_count
        return max(1, min(thread_count(), _MAX_BYTES_OF_ALL_WORKERS // worker_bytes))

    def for_each_block(
        self,
        purpose: str,
        planes: np.ndarray,
        cycles: np.ndarray,
        work: Callable[[Block], None],
        context: int = 0,
    ) -> None:
        """Make one pass over the file, and call `work` on each block, with all cores.

        The workers never wait for one another, so `work` must keep its sums by worker.

        Args:
            purpose: The title of the progress bar.
            planes: The planes (cycle, channel) that make each cycle.
            cycles: The indices of the cycles to read.
            context: How many more cycles a block gets on either side.
        """
        worker_count = self.worker_count
        has_failed = threading.Event()

        def run(worker: int) -> None:
            try:
                for block in self._blocks_of(worker, worker_count, planes, cycles, context):
                    if has_failed.is_set():
                        return
                    work(block)
                    advance(len(block.core_cycles))
            except BaseException:  # Ctrl-C too
                has_failed.set()
                raise

        with (
            show_progress(f"{purpose}: {self.movie.path.name}", len(cycles)) as advance,
            threadpool_limits(1, "blas"),  # each of our threads makes its own small products
        ):
            on_all_cores(run, range(worker_count))

    def blocks(
        self, purpose: str, planes: np.ndarray, cycles: np.ndarray, context: int = 0
    ) -> Iterator[Block]:
        """Yield the blocks of `for_each_block` in order. Each is valid only until the next."""
        with show_progress(f"{purpose}: {self.movie.path.name}", len(cycles)) as advance:
            for block in self._blocks_of(0, 1, planes, cycles, context):
                yield block
                advance(len(block.core_cycles))

    def preview(self, count: int) -> Iterator[np.ndarray]:
        """Yield up to `count` cycles (channel, row, column), from when the light has come on.

        The camera often starts before the light does. Later cycles would need the frame checks,
        since a dropped frame changes the order of the channels.
        """
        probes = np.unique(np.geomspace(1, self.cycle_count, 12).astype(int)) - 1
        brightness = np.array([self._read_cycle(cycle).mean() for cycle in probes])
        first = probes[np.argmax(brightness >= 0.7 * np.quantile(brightness, 0.75))]
        return map(self._read_cycle, range(first, min(first + count, self.cycle_count)))

    @property
    def _usual_block_cycles(self) -> int:
        value_bytes = max(2, self.movie.array.dtype.itemsize)
        cycle_bytes = self.channel_count * self.pixel_count * value_bytes
        fewest = min(_MIN_BLOCK_CYCLES, _MAX_BLOCK_BYTES // cycle_bytes)
        return max(1, fewest, min(_BLOCK_BYTES // cycle_bytes, _MAX_BLOCK_CYCLES))

    @property
    def _block_cycles(self) -> int:
        # A chunk that is long in time is read once for each block that it reaches into.
        chunk_cycles = self.movie.frames_together * self.movie.size("c") // self.channel_count
        return max(self._usual_block_cycles, chunk_cycles)

    def _blocks_of(
        self, worker: int, worker_count: int, planes: np.ndarray, cycles: np.ndarray, context: int
    ) -> Iterator[Block]:
        length = self._block_cycles
        buffer = self._new_buffer(min(length + 2 * context, len(cycles)) * planes.shape[1])
        for start in range(worker * length, len(cycles), worker_count * length):
            first = max(0, start - context)
            stop = min(start + length, len(cycles))
            chosen = cycles[first : stop + context]
            values = self._read(planes[chosen].ravel(), buffer)
            values = values.reshape(len(chosen), -1, self.pixel_count)
            if self.is_unsigned:
                values = values.view(np.uint16)
            elif values.dtype not in (np.uint16, np.int16, np.float32):  # those of the kernels
                values = values.astype(np.float32)
            core = slice(start - first, stop - first)
            yield self.undo_motion(Block(chosen, values, core, worker))

    def _read_cycle(self, cycle: int) -> np.ndarray:
        planes = cycle * self.channel_count + np.arange(self.channel_count)
        values = self._read(planes, self._new_buffer(len(planes)))
        if values.dtype == np.int16 and has_overflowed(values.min(), values.max()):
            values = values.view(np.uint16)
        return np.nan_to_num(values.astype(float))

    def _new_buffer(self, plane_count: int) -> np.ndarray:
        dtype = self.movie.array.dtype.newbyteorder("=")
        return np.empty((plane_count, *self.movie.frame_shape), dtype)

    def _read(self, planes: np.ndarray, buffer: np.ndarray) -> np.ndarray:
        """Read `planes` into the start of `buffer` (plane, row, column), and return that part."""
        frames, channels = np.divmod(planes, self.movie.size("c"))
        self.movie.read_frames(frames, channels, buffer[: len(planes)])
        return buffer[: len(planes)]


def channel_means(movie: Movie, channel_count: int) -> np.ndarray:
    """Return each channel's mean (channel, row, column) over the first 24 lit cycles."""
    if isinstance(movie, SvdMovie):
        return np.repeat(np.nan_to_num(movie.picture())[None], channel_count, axis=0)
    total = np.zeros((channel_count, *movie.frame_shape))
    count = 0
    for cycle in RawFrames(movie, channel_count).preview(24):
        total += cycle
        count += 1
    return total / count


def dark_frame(source: float | Path | np.ndarray, movie: Movie) -> np.ndarray:
    """Return the dark level (pixel,) as float32, from a number, a picture or a movie's mean."""
    dark = _read_dark(source) if isinstance(source, Path) else source
    if np.shape(dark) not in ((), movie.frame_shape):
        raise InputError(
            f"{movie.path}: its frames are {movie.frame_shape}, and the dark frame is "
            f"{np.shape(dark)}. Give one of the same size."
        )
    return np.full(movie.frame_shape, dark, np.float32).ravel()


def has_overflowed(lowest: float, highest: float) -> bool:
    """Tell whether int16 values were counts above 32,767: some far below 0, some far above."""
    return lowest < -(2**14) and highest > 2**14


def on_all_cores(work: Callable[[Any], Result], items: Sequence[Any] | np.ndarray) -> list[Result]:
    """Call `work` on each item, with all cores, and return the results in order."""

    def work_on_share(share: slice) -> list[Result]:
        with np.errstate(divide="ignore", invalid="ignore"):  # each thread has its own
            return [work(item) for item in items[share]]

    return [result for results in run_in_shares(work_on_share, len(items)) for result in results]


def _read_dark(path: Path) -> np.ndarray:
    try:
        return read_image(path, ["dark"])[1]
    except InputError:
        with open_untimed(path, ReadOptions(channel=0, prefers_movie=True)) as recording:
            if not isinstance(recording.content, Movie):
                raise
            return recording.content.mean_frame()
