"""The cache's second level: the packed graphs of all of a recording's epochs and regions.

One entry serves several networks. Fewer regions are a slice of it, and the graph of a shorter
window is a sub-matrix of the stored graph.
"""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import deflate
import h5py
import numpy as np

from mvgcnn.core import (
    MAX_EPOCH_FRAMES,
    StorageError,
    check_version,
    damaged_error,
    reading,
    show_progress,
)
from mvgcnn.data.cache import first_valid, key_of
from mvgcnn.data.epochs import Epochs
from mvgcnn.graphs import GraphSettings, crop, packed_graphs, packed_size
from mvgcnn.storage import atomic_path, cache_folder, free_bytes, locked, size_text

FORMAT_VERSION = 1
_KIND = "a cache entry"


@dataclass(frozen=True, kw_only=True)
class CachedGraphs:
    """An opened entry. It keeps no file open, so both forked and spawned workers can read it.

    Attributes:
        position: The byte of the file at which the graphs begin.
        stored_shape: That of one epoch's packed graphs, (region, byte).
        stored_frames: The length of the stored windows.
        offsets: The frame of its stored window at which each epoch's window begins, (epoch,).
        frames: The length of the epochs' windows.
    """

    path: Path
    position: int
    stored_shape: tuple[int, int]
    stored_frames: int
    offsets: np.ndarray
    frames: int

    def read(self, epoch: int, rows: np.ndarray) -> np.ndarray:
        """Return the packed graphs (region, byte) of one epoch, for the regions in `rows`."""
        size = math.prod(self.stored_shape)
        start = self.position + epoch * size
        with reading(self.path, _KIND):
            stored = np.fromfile(self.path, np.uint8, size, offset=start)
        if len(stored) < size:
            raise damaged_error(self.path, _KIND, "it ends too early")
        packed = stored.reshape(self.stored_shape)[rows]
        return crop(packed, self.stored_frames, int(self.offsets[epoch]), self.frames)


@dataclass(frozen=True)
class UncachedGraphs:
    """What replaces an entry without the cache. Each batch's graphs are then built from traces."""

    epochs: Epochs

    def read(self, epoch: int, rows: np.ndarray) -> np.ndarray:
        """Return the traces (region, frame) of one epoch, for the regions in `rows`."""
        return self.epochs.windows(slice(epoch, epoch + 1), rows)[0]


@dataclass(frozen=True)
class Entry:
    """The file for a recording's graphs, which may not exist yet, and the epochs it stores."""

    path: Path
    stored: Epochs

    @classmethod
    def of(cls, epochs: Epochs, settings: GraphSettings) -> "Entry":
        """Return the entry for these epochs. Its name depends on their values, not on a file."""
        content = hashlib.sha256(np.ascontiguousarray(epochs.values).data)
        content.update(epochs.onset_s.tobytes())
        shape = epochs.values.shape
        key = key_of(content.hexdigest(), shape, settings.kind, settings.penetrable_limit)
        # Store at least the whole scored epoch, so that shorter windows can reuse the entry.
        layout = epochs.layout
        is_short = layout.frames < layout.step_frames <= min(MAX_EPOCH_FRAMES, shape[1])
        stored = epochs.with_window(layout.step_s) if is_short else epochs
        name = f"{stored.layout.frames:05d}-{key_of(stored.starts.tobytes())[:8]}.h5"
        return cls(cache_folder() / "graphs" / key / name, stored)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of its packed graphs, (epoch, region, byte)."""
        return len(self.stored), len(self.stored.values), packed_size(self.stored.layout.frames)

    def find(self, epochs: Epochs, quietly: bool = False) -> CachedGraphs | None:
        """Open any entry of the same recording that holds these epochs, if there is one."""
        paths = sorted(self.path.parent.glob("*.h5"))
        return first_valid(paths, lambda path: _open(path, epochs), quietly)


class NoRoomError(Exception):
    """The cache's disk cannot take the graphs. Training then goes on without the cache."""


def has_room(size_bytes: float, free: float) -> bool:
    """Tell whether to cache graphs. They are cheap to build, so they get half of what is free."""
    return size_bytes <= free / 2


def holds(starts: np.ndarray, frames: int, epochs: Epochs) -> bool:
    """Tell whether windows of `frames` frames at `starts` (epoch,) contain those of `epochs`."""
    offsets = epochs.starts - starts
    return offsets.min() >= 0 and offsets.max() + epochs.layout.frames <= frames


def load_graphs(epochs: Epochs, settings: GraphSettings, later_s: float = 0.0) -> CachedGraphs:
    """Open the cached graphs of a recording. Build them if the cache lacks them.

    `later_s` is the length of the recordings that will need room after this one.
    """
    entry = Entry.of(epochs, settings)
    graphs = entry.find(epochs)
    if graphs:
        return graphs
    size = math.prod(entry.shape) * (1 + later_s / epochs.traces.length_s)
    free = free_bytes(entry.path)
    if not has_room(size, free):
        raise NoRoomError(
            f"has {size_text(free)} free, and the graphs would take {size_text(size)}"
        )
    try:
        with locked(entry.path):
            graphs = entry.find(epochs, quietly=True)  # another process may have built them
            if not graphs:
                _build(entry, settings)
                graphs = _open(entry.path, epochs)
    except StorageError as error:  # a quota does not show as a lack of free space
        raise NoRoomError("did not take the graphs") from error
    assert graphs is not None
    return graphs


def _build(entry: Entry, settings: GraphSettings) -> None:
    """Build them on the CPU. It happens once, and a GPU would have to send them all back."""
    epochs = entry.stored
    all_rows = np.arange(len(epochs.values))
    with (
        atomic_path(entry.path) as temporary,
        h5py.File(temporary, "w") as file,
        show_progress(f"Graphs of {epochs.traces.path.name}", len(epochs)) as advance,
    ):
        file["starts"] = epochs.starts
        dataset = file.create_dataset("graphs", entry.shape, np.uint8)
        checksum = deflate.crc32(epochs.starts)
        for block in epochs.blocks():
            packed = packed_graphs(epochs.windows(block, all_rows), settings, "cpu")
            dataset[block[0] : block[-1] + 1] = packed
            checksum = deflate.crc32(packed, checksum)
            advance(len(block))
        frames = epochs.layout.frames
        file.attrs.update(format_version=FORMAT_VERSION, frames=frames, crc32=checksum)


def _open(path: Path, epochs: Epochs) -> CachedGraphs | None:
    """Open and check an entry. Return None if its windows do not contain those of `epochs`."""
    with reading(path, _KIND), h5py.File(path, "r", locking=False) as file:
        check_version(path, int(file.attrs["format_version"]), FORMAT_VERSION)
        frames = int(file.attrs["frames"])
        stored_checksum = int(file.attrs["crc32"])
        starts = np.array(file["starts"], np.int64)
        shape = file["graphs"].shape
        position = file["graphs"].id.get_offset()
    is_sound = starts.shape == epochs.starts.shape and 0 < frames <= MAX_EPOCH_FRAMES
    if not is_sound or shape != (len(epochs), len(epochs.values), packed_size(frames)):
        raise damaged_error(path, _KIND, "its shape is wrong")
    if not holds(starts, frames, epochs):
        return None
    checksum = deflate.crc32(starts)
    with reading(path, _KIND), path.open("rb") as raw_file:
        raw_file.seek(position)
        for _ in starts:
            checksum = deflate.crc32(raw_file.read(shape[1] * shape[2]), checksum)
    if checksum != stored_checksum:
        raise damaged_error(path, _KIND, "its checksum is wrong")
    return CachedGraphs(
        path=path,
        position=position,
        stored_shape=shape[1:],
        stored_frames=frames,
        offsets=epochs.starts - starts,
        frames=epochs.layout.frames,
    )
