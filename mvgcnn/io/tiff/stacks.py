"""A movie's frames and times, however its pages are spread over files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from io import BufferedReader
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np
from tifffile import TiffFrame, TiffPage

from mvgcnn.core import reading
from mvgcnn.io.arrays.chunked import SLAB_BYTES, ChunkedArray, read_into
from mvgcnn.io.arrays.variables import Layout, Variable
from mvgcnn.timing import Stamps


@dataclass(frozen=True)
class Stack:
    """A movie of `frames` x `channels` grey planes.

    Attributes:
        read: Takes the numbers of some frames, their channels, an array, and the places in it.
        times_s: Takes a channel. Gives its frames' times, or None if they have none.
        rate_hz: The rate that the file states.
        numbers: The frames' numbers in the acquisition, if some are missing.
        channels_first: Whether the file has all frames of one channel before the next channel.
        taken: When it began, to the second, if the file says so.
    """

    name: str
    frames: int
    channels: int
    frame_shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
    times_s: Callable[[int], np.ndarray | None] = lambda channel: None
    rate_hz: float | None = None
    numbers: np.ndarray | None = None
    channels_first: bool = False
    taken: datetime | None = None

    @property
    def kind(self) -> tuple[int, tuple[int, ...], str]:
        """What stacks must share to be parts of one movie."""
        return self.channels, self.frame_shape, self.dtype.name

    def stamps(self, channel: int) -> Stamps | None:
        times_s = self.times_s(channel)
        # Some writers give every plane the time 0.
        if times_s is not None and len(np.unique(times_s[np.isfinite(times_s)])) > 1:
            return Stamps("the frames' metadata", times_s)
        return None if self.numbers is None else Stamps("frames", self.numbers, is_count=True)

    def as_variable(self) -> Variable:
        order = "t" if self.channels == 1 else "ct" if self.channels_first else "tc"
        length = max(1, SLAB_BYTES // (math.prod(self.frame_shape) * self.dtype.itemsize))
        sizes, steps = {"t": self.frames, "c": self.channels}, {"t": length, "c": 1}

        def read(start: int, stop: int, channel: int) -> np.ndarray:
            frames = np.empty((stop - start, *self.frame_shape), self.dtype)
            places = np.arange(len(frames))
            self.read(start + places, np.full(len(frames), channel), frames, places)
            return frames

        def read_planes(planes: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
            at = dict(zip(order, np.unravel_index(planes, [sizes[a] for a in order]), strict=True))
            self.read(at["t"], at.get("c", 0 * planes), out, places)

        def read_chunk(origin: tuple[int, ...]) -> np.ndarray:
            at = dict(zip(order, origin, strict=False))
            frames = read(at["t"], min(at["t"] + length, self.frames), at.get("c", 0))
            return np.expand_dims(frames, order.index("c")) if "c" in order else frames

        def read_all() -> np.ndarray:
            channels = [read(0, self.frames, channel) for channel in range(self.channels)]
            return np.stack(channels, order.index("c")) if "c" in order else channels[0]

        shape, chunks = (
            (*(of[axis] for axis in order), *self.frame_shape) for of in (sizes, steps)
        )
        array = ChunkedArray(shape, self.dtype, chunks, read_chunk, read_all, read_planes)
        return Variable(self.name, array, layout=Layout(f"{order}yx", self.rate_hz, self.stamps))


def one_after_another(parts: Sequence[Stack]) -> Stack:
    """Join stacks of one `kind` in time."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.array([0, *accumulate(part.frames for part in parts)])

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
        owners = np.searchsorted(firsts, frames, "right") - 1
        for part in np.unique(owners).tolist():
            own = owners == part
            parts[part].read(frames[own] - firsts[part], channels[own], out, places[own])

    def times_s(channel: int) -> np.ndarray | None:
        joined: list[np.ndarray] = []
        for part in parts:
            times = part.times_s(channel)
            if times is None:
                return None
            if joined and len(times) > 1 and times[0] < joined[-1][-1]:
                # Each part counts from its own start.
                times = times - times[0] + joined[-1][-1] + np.median(np.diff(times))
            joined.append(times)
        return np.concatenate(joined)

    return replace(parts[0], frames=int(firsts[-1]), read=read, times_s=times_s, numbers=None)


def as_channels(stacks: Sequence[Stack]) -> Stack:
    """Join stacks of one channel each, and of one length, as the channels of a movie."""
    if len(stacks) == 1:
        return stacks[0]

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
        for channel in np.unique(channels).tolist():
            own = channels == channel
            stacks[channel].read(frames[own], 0 * channels[own], out, places[own])

    def times_s(channel: int) -> np.ndarray | None:
        return stacks[channel].times_s(0)

    return replace(stacks[0], channels=len(stacks), read=read, times_s=times_s)


Page = TiffPage | TiffFrame


def file_of(page: Page) -> Path:
    return Path(page.parent.filehandle.path)


def check_whole(page: Page) -> None:
    ends = (at + count for at, count in zip(page.dataoffsets, page.databytecounts, strict=True))
    if not page.offset or max(ends) > page.parent.filehandle.size:
        with reading(file_of(page), "a TIFF file"):
            raise ValueError("it ends before its last frame")


def read_pages(pages: Sequence[Page], targets: Sequence[np.ndarray]) -> None:
    """Fill one of `targets` with each page."""
    for _, group in groupby(range(len(pages)), lambda at: id(pages[at].parent)):
        places = list(group)
        path = file_of(pages[places[0]])
        with reading(path, "a TIFF file"), path.open("rb") as file:
            for at in places:
                _read_page(file, pages[at], targets[at])


def _read_page(file: BufferedReader, page: Page, frame: np.ndarray) -> None:
    key = page.keyframe
    assert key is not None
    if key.is_final and page.dataoffsets[-1] - page.dataoffsets[0] == sum(page.databytecounts[:-1]):
        read_into(file, page.dataoffsets[0], frame, frame.dtype.newbyteorder(page.parent.byteorder))
        return
    tables = {"jpegtables": page.jpegtables or key.jpegtables, "jpegheader": key.jpegheader}
    for index, (offset, count) in enumerate(
        zip(page.dataoffsets, page.databytecounts, strict=True)
    ):
        file.seek(offset)
        segment, (_, _, row, column, _), shape = key.decode(
            file.read(count) or None, index, **tables
        )
        target = frame[row : row + shape[1], column : column + shape[2]]
        target[:] = 0 if segment is None else segment[0, : len(target), : target.shape[1], 0]
