"""A movie's frames and times, however its pages are spread over files.

No file is kept open, so any thread can read any page.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from io import BufferedReader
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffFrame, TiffPage

from mvgcnn.core import InputError, damaged_error, reading
from mvgcnn.io.arrays.chunked import (
    CUT_SHORT,
    SLAB_BYTES,
    ChunkedArray,
    is_too_large_for_file,
    open_binary,
    read_into,
)
from mvgcnn.io.arrays.variables import Variable
from mvgcnn.timing import Stamps

TIFF_FILE = "a TIFF file"
SIMULATOR_SOFTWARE = "mvgcnn, simulated data"  # in the Software tag

Page = TiffPage | TiffFrame


@dataclass(frozen=True, kw_only=True)
class Stack:
    """A movie of `frames` x `channels` grey planes.

    Attributes:
        read: Takes the numbers of some frames, their channels, an array (plane, row, column), and
            the positions in that array to fill.
        times_s: Takes a channel. Returns its frames' times, or None if they have none.
        rate_hz: The rate that the file states.
        numbers: The frames' numbers in the acquisition, if some are missing.
        channels_first: Whether the file has all frames of one channel before the next channel.
        start: When it began, to the second, if the file says so.
        own_stamps: The stamps of a program that states no unit for them, in place of `times_s`.
        simulated: Whether it comes from the simulator.
    """

    name: str
    frames: int
    channels: int
    frame_shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
    times_s: Callable[[int], np.ndarray | None]
    rate_hz: float | None
    numbers: np.ndarray | None
    channels_first: bool = False
    start: datetime | None = None
    own_stamps: Stamps | None = None
    simulated: bool = False

    @property
    def frame_format(self) -> tuple[int, tuple[int, ...], str]:
        """What stacks must share to be parts of one movie."""
        return self.channels, self.frame_shape, self.dtype.name

    def stamps(self, channel: int) -> Stamps | None:
        """Return the times of a channel's frames, or else their numbers if some are missing."""
        if self.own_stamps:
            return self.own_stamps
        times_s = self.times_s(channel)
        # Some writers give every plane the time 0.
        if times_s is not None and len(np.unique(times_s[np.isfinite(times_s)])) > 1:
            return Stamps("the frames' metadata", times_s)
        return None if self.numbers is None else Stamps("frames", self.numbers, is_count=True)

    def as_variable(self) -> Variable:
        """Return it as an array whose axes are in the file's order."""
        axes = "ct" if self.channels_first else "tc"
        if self.channels == 1:
            axes = "t"
        chunk_frames = max(1, SLAB_BYTES // (math.prod(self.frame_shape) * self.dtype.itemsize))
        sizes = tuple(self.frames if axis == "t" else self.channels for axis in axes)
        extent = tuple(chunk_frames if axis == "t" else 1 for axis in axes)

        def read_planes(planes: np.ndarray, out: np.ndarray, positions: np.ndarray) -> None:
            indices = dict(zip(axes, np.unravel_index(planes, sizes), strict=True))
            self.read(indices["t"], indices.get("c", np.zeros_like(planes)), out, positions)

        def read_block(extent: tuple[int, ...], origin: tuple[int, ...]) -> np.ndarray:
            ends = np.minimum(np.add(origin[: len(axes)], extent), sizes)
            planes = np.ravel_multi_index(np.ix_(*map(range, origin, ends)), sizes)
            block = np.empty((planes.size, *self.frame_shape), self.dtype)
            read_planes(planes.ravel(), block, np.arange(planes.size))
            return block.reshape(*planes.shape, *self.frame_shape)

        array = ChunkedArray(
            (*sizes, *self.frame_shape),
            self.dtype,
            (*extent, *self.frame_shape),
            partial(read_block, extent),
            partial(read_block, sizes, (0, 0)),
            read_planes=read_planes,
        )
        return Variable(
            self.name, array, axes=f"{axes}yx", rate_hz=self.rate_hz, stamps=self.stamps
        )


def join_in_time(parts: Sequence[Stack]) -> Stack:
    """Join stacks of one `frame_format`, one after another."""
    if len(parts) == 1:
        return parts[0]
    starts = np.array([0, *accumulate(part.frames for part in parts)])

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, slots: np.ndarray) -> None:
        part_of_frame = np.searchsorted(starts, frames, "right") - 1
        for index in np.unique(part_of_frame).tolist():
            inside = part_of_frame == index
            parts[index].read(frames[inside] - starts[index], channels[inside], out, slots[inside])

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

    return replace(parts[0], frames=int(starts[-1]), read=read, times_s=times_s, numbers=None)


def join_as_channels(stacks: Sequence[Stack]) -> Stack:
    """Join stacks of one channel each, and of one length, as the channels of a movie."""
    if len(stacks) == 1:
        return stacks[0]

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, slots: np.ndarray) -> None:
        for channel in np.unique(channels).tolist():
            inside = channels == channel
            stacks[channel].read(frames[inside], 0 * channels[inside], out, slots[inside])

    def times_s(channel: int) -> np.ndarray | None:
        return stacks[channel].times_s(0)

    return replace(stacks[0], channels=len(stacks), read=read, times_s=times_s)


# Files and their pages


def open_tiff(path: Path, ome_xml: str | None = None) -> TiffFile:
    """Open a file that has at least one page. `ome_xml` replaces its own description."""
    with reading(path, TIFF_FILE):
        tiff = TiffFile(path, omexml=ome_xml)
    if not tiff.pages:
        tiff.close()
        raise damaged_error(path, TIFF_FILE, "it has no pictures")
    return tiff


def file_of(page: Page) -> Path:
    """Return the file that holds a page."""
    return Path(page.parent.filehandle.path)


def frame_shape_of(page: TiffPage) -> tuple[int, ...]:
    """Return a page's shape without its colours."""
    return tuple(size for size, axis in zip(page.shape, page.axes, strict=True) if axis != "S")


def check_frame_size(page: TiffPage) -> None:
    """Refuse a page whose header states a size or a type that cannot be right."""
    path = file_of(page)
    with reading(path, TIFF_FILE):
        tile = page.tile
    for shape in (page.shape, tile or page.shape):
        if not shape or not all(isinstance(size, int) and size > 0 for size in shape):
            raise damaged_error(path, TIFF_FILE, "its pictures have no size")
        if is_too_large_for_file(8 * math.prod(shape), page.parent.filehandle.size):
            raise damaged_error(path, TIFF_FILE, "a picture is larger than the file can hold")
    if page.dtype is None:
        raise damaged_error(path, TIFF_FILE, "its pixels are of no known type")


def check_whole(page: Page) -> None:
    """Refuse a page whose pixels do not all lie within its file."""
    offsets = page.dataoffsets
    counts = page.databytecounts
    are_numbers = all(isinstance(number, int) for number in (*offsets, *counts))
    if not (are_numbers and len(offsets) == len(counts) > 0):
        raise damaged_error(file_of(page), TIFF_FILE, "a page does not say where its pixels are")
    if max(map(operator.add, offsets, counts)) > page.parent.filehandle.size:
        raise damaged_error(file_of(page), TIFF_FILE, CUT_SHORT)


def read_pages(pages: Sequence[Page], targets: Sequence[np.ndarray]) -> None:
    """Fill each of `targets` (row, column) with its page, which `check_whole` has accepted."""
    for tiff, group in groupby(zip(pages, targets, strict=True), lambda pair: pair[0].parent):
        with open_binary(Path(tiff.filehandle.path)) as file:
            for page, target in group:
                _read_page(file, page, target)


def _read_page(file: BufferedReader, page: Page, frame: np.ndarray) -> None:
    keyframe = page.keyframe
    assert keyframe is not None
    offsets = page.dataoffsets
    counts = page.databytecounts
    with reading(file.name, TIFF_FILE):
        is_raw = keyframe.is_final
    is_grey = keyframe.samplesperpixel == 1
    if is_grey and is_raw and offsets[-1] - offsets[0] == sum(counts[:-1]):
        read_into(file, offsets[0], frame, frame.dtype.newbyteorder(page.parent.byteorder))
        return
    jpeg = {"jpegtables": page.jpegtables or keyframe.jpegtables, "jpegheader": keyframe.jpegheader}
    colours = frame[..., None]
    if not is_grey:
        colours = np.empty((*frame.shape, keyframe.samplesperpixel), frame.dtype)
    filled = 0
    for index, (offset, count) in enumerate(zip(offsets, counts, strict=True)):
        with reading(file.name, TIFF_FILE):
            file.seek(offset)
            segment, position, shape = keyframe.decode(file.read(count) or None, index, **jpeg)
        colour, _, row, column = position[:4]
        target = colours[row:, column:, colour:][: shape[1], : shape[2], : shape[3]]
        height, width = target.shape[:2]
        if segment is not None and segment[0, :height, :width].shape != target.shape:
            raise damaged_error(file.name, TIFF_FILE, "a strip or tile has the wrong size")
        target[:] = 0 if segment is None else segment[0, :height, :width]
        filled += target.size
    if filled < colours.size:
        raise damaged_error(file.name, TIFF_FILE, "a page lacks some of its pixels")
    if not is_grey:
        frame[:] = _as_grey(file.name, colours)


def _as_grey(path: str, colours: np.ndarray) -> np.ndarray:
    """Return the one grey value of a page (row, column, colour), or refuse one that has colour."""
    # After one grey or three colours may come transparency, which is the same everywhere.
    count = 3 if colours.shape[2] in (3, 4) else 1
    is_opaque = (colours[..., count:] == colours[0, 0, count:]).all()
    if not (is_opaque and (colours[..., :count] == colours[..., :1]).all()):
        raise InputError(
            f"{path}: has pages of {colours.shape[2]} colours that differ, so it is not a grey "
            "movie. Save one grey page for each frame and channel, as Fiji's Image > Color > "
            "Make Composite does."
        )
    return colours[..., 0]
