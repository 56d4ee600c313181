"""The cache's second level: the packed graphs of all of a recording's epochs and regions.

Fewer regions are a slice of an entry, and a shorter window is a sub-matrix of it.
"""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import deflate
import h5py
import numpy as np

from mvgcnn.core import MAX_EPOCH_FRAMES, StorageError, check_version, reading, show_progress
from mvgcnn.data.cache import first_valid, key_of
from mvgcnn.data.epochs import Epochs
from mvgcnn.graphs import GraphSettings, crop, packed_graphs, packed_size
from mvgcnn.storage import atomic_path, cache_folder, free_bytes, locked, size_text

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CachedGraphs:
    """A cache entry. It keeps no file open, so both forked and spawned workers can read it."""

    path: Path
    position: int
    stored_shape: tuple[int, int]  # (region, byte)
    stored_frames: int
    offsets: np.ndarray  # of each epoch's window within the stored one
    frames: int

    def read(self, epoch: int, rows: np.ndarray) -> np.ndarray:
        size = math.prod(self.stored_shape)
        with reading(self.path, "a cache entry"):
            stored = np.fromfile(self.path, np.uint8, size, offset=self.position + epoch * size)
            packed = stored.reshape(self.stored_shape)[rows]
        return crop(packed, self.stored_frames, int(self.offsets[epoch]), self.frames)


@dataclass(frozen=True)
class UncachedGraphs:
    """In place of an entry: the series from which each batch's graphs are built."""

    epochs: Epochs

    def read(self, epoch: int, rows: np.ndarray) -> np.ndarray:
        return self.epochs.windows(slice(epoch, epoch + 1), rows)[0]


@dataclass(frozen=True)
class Entry:
    """The entry that a recording's epochs would be stored in, whether or not it exists."""

    path: Path
    stored: Epochs

    @classmethod
    def of(cls, epochs: Epochs, settings: GraphSettings) -> "Entry":
        content = hashlib.sha256(np.ascontiguousarray(epochs.values).data)
        content.update(epochs.onset_s.tobytes())
        graph = settings.kind, settings.penetrable_limit
        folder = (
            cache_folder() / "graphs" / key_of(content.hexdigest(), epochs.values.shape, *graph)
        )
        # Store at least the whole scored epoch, so that shorter windows can reuse the entry.
        layout = epochs.layout
        is_short = (
            layout.frames < layout.step_frames <= min(MAX_EPOCH_FRAMES, epochs.values.shape[1])
        )
        stored = epochs.with_window(layout.step_s) if is_short else epochs
        name = f"{stored.layout.frames:05d}-{key_of(stored.starts.tobytes())[:8]}.h5"
        return cls(folder / name, stored)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epoch, region, byte)."""
        return len(self.stored), len(self.stored.values), packed_size(self.stored.layout.frames)

    def find(self, epochs: Epochs, quietly: bool = False) -> CachedGraphs | None:
        """Open this entry, or another of the recording that holds these epochs."""
        paths = sorted(self.path.parent.glob("*.h5"))
        return first_valid(paths, lambda path: _open(path, epochs), quietly)


class NoRoomError(Exception):
    """The cache's disk cannot take the graphs. Training then goes on without the cache."""


def has_room(size_bytes: float, free: float) -> bool:
    """Graphs are cheap to build, so they get no more than half of what is free."""
    return size_bytes <= free / 2


def holds(starts: np.ndarray, frames: int, epochs: Epochs) -> bool:
    """Whether the windows at `starts` contain those of `epochs`."""
    offsets = epochs.starts - starts
    return offsets.min() >= 0 and offsets.max() + epochs.layout.frames <= frames


def load_graphs(
    epochs: Epochs, settings: GraphSettings, device: str = "cpu", later_s: float = 0.0
) -> CachedGraphs:
    """Open the cached graphs of a recording. Build them on `device` if the cache lacks them.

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
                _build(entry, settings, device)
                graphs = _open(entry.path, epochs)
    except StorageError as error:  # a quota does not show as a lack of free space
        raise NoRoomError("did not take the graphs") from error
    assert graphs is not None
    return graphs


def _build(entry: Entry, settings: GraphSettings, device: str) -> None:
    epochs = entry.stored
    with (
        atomic_path(entry.path) as temporary,
        h5py.File(temporary, "w") as file,
        show_progress(f"Graphs of {epochs.traces.path.name}", len(epochs)) as advance,
    ):
        file["starts"] = epochs.starts
        dataset = file.create_dataset("graphs", entry.shape, np.uint8)
        checksum = deflate.crc32(epochs.starts)
        for block in epochs.blocks():
            packed = packed_graphs(
                epochs.windows(block, np.arange(len(epochs.values))), settings, device
            )
            dataset[block[0] : block[-1] + 1] = packed
            checksum = deflate.crc32(packed, checksum)
            advance(len(block))
        frames = epochs.layout.frames
        file.attrs.update(format_version=FORMAT_VERSION, frames=frames, crc32=checksum)


def _open(entry: Path, epochs: Epochs) -> CachedGraphs | None:
    """Open an entry. Return None if its windows do not contain those of `epochs`."""
    with reading(entry, "a cache entry"), h5py.File(entry, "r", locking=False) as file:
        check_version(entry, int(file.attrs["format_version"]), FORMAT_VERSION)
        frames, starts, dataset = int(file.attrs["frames"]), file["starts"][()], file["graphs"]
        if not holds(starts, frames, epochs):
            return None
        checksum = deflate.crc32(starts)
        for block in epochs.blocks():
            checksum = deflate.crc32(dataset[block[0] : block[-1] + 1], checksum)
        shape = len(epochs.values), packed_size(frames)
        if checksum != file.attrs["crc32"] or dataset.shape[1:] != shape:
            raise ValueError("its checksum is wrong")
        offsets, wanted = epochs.starts - starts, epochs.layout.frames
        return CachedGraphs(entry, dataset.id.get_offset(), shape, frames, offsets, wanted)
