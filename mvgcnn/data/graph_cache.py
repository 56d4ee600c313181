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

from mvgcnn.data.cache import first_valid, key_of
from mvgcnn.data.epochs import Epochs
from mvgcnn.errors import reading
from mvgcnn.graphs.packing import crop, packed_size
from mvgcnn.graphs.settings import GraphSettings
from mvgcnn.graphs.visibility import packed_graphs
from mvgcnn.limits import EPOCH_FRAMES
from mvgcnn.progress import progress
from mvgcnn.storage.atomic import atomic_path, locked
from mvgcnn.storage.home import cache_folder
from mvgcnn.storage.versions import check_version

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


def load_graphs(epochs: Epochs, settings: GraphSettings) -> CachedGraphs:
    content = hashlib.sha256(np.ascontiguousarray(epochs.values).data)
    content.update(epochs.onset_s.tobytes())
    key = key_of(content.hexdigest(), epochs.values.shape, settings.kind, settings.penetrable_limit)
    folder = cache_folder() / "graphs" / key

    def find(quietly: bool) -> CachedGraphs | None:
        entries = sorted(folder.glob("*.h5"))
        return first_valid(entries, lambda entry: _open(entry, epochs), quietly)

    if graphs := find(quietly=False):
        return graphs
    # Store at least the whole scored epoch, so that shorter windows can reuse the entry.
    layout = epochs.layout
    is_short = layout.frames < layout.step_frames <= min(EPOCH_FRAMES, epochs.values.shape[1])
    stored = epochs.with_window(layout.step_s) if is_short else epochs
    entry = folder / f"{stored.layout.frames:05d}-{key_of(stored.starts.tobytes())[:8]}.h5"
    with locked(entry):
        if not (graphs := find(quietly=True)):
            _build(entry, stored, settings)
            graphs = _open(entry, epochs)
    assert graphs is not None
    return graphs


def _build(entry: Path, epochs: Epochs, settings: GraphSettings) -> None:
    frames = epochs.layout.frames
    shape = len(epochs), len(epochs.values), packed_size(frames)
    with (
        atomic_path(entry) as temporary,
        h5py.File(temporary, "w") as file,
        progress(f"Graphs of {epochs.traces.path.name}", len(epochs)) as advance,
    ):
        file["starts"] = epochs.starts
        dataset = file.create_dataset("graphs", shape, np.uint8)
        checksum = deflate.crc32(epochs.starts)
        for block in epochs.blocks():
            packed = packed_graphs(epochs.windows(block), settings)
            dataset[block[0] : block[-1] + 1] = packed
            checksum = deflate.crc32(packed, checksum)
            advance(len(block))
        file.attrs.update(format_version=FORMAT_VERSION, frames=frames, crc32=checksum)


def _open(entry: Path, epochs: Epochs) -> CachedGraphs | None:
    """Open an entry. Return None if its windows do not contain those of `epochs`."""
    with reading(entry, "a cache entry"), h5py.File(entry, "r", locking=False) as file:
        check_version(entry, int(file.attrs["format_version"]), FORMAT_VERSION)
        frames, starts, dataset = int(file.attrs["frames"]), file["starts"][()], file["graphs"]
        offsets, wanted = epochs.starts - starts, epochs.layout.frames
        if offsets.min() < 0 or offsets.max() + wanted > frames:
            return None
        checksum = deflate.crc32(starts)
        for block in epochs.blocks():
            checksum = deflate.crc32(dataset[block[0] : block[-1] + 1], checksum)
        shape = len(epochs.values), packed_size(frames)
        if checksum != file.attrs["crc32"] or dataset.shape[1:] != shape:
            raise ValueError("its checksum is wrong")
        return CachedGraphs(entry, dataset.id.get_offset(), shape, frames, offsets, wanted)
