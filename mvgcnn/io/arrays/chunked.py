"""Arrays that are read one chunk at a time, so that none has to fit in memory."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from io import BufferedReader
from itertools import pairwise
from pathlib import Path

import deflate
import h5py
import numpy as np

from mvgcnn.core import damaged_error, reading

NUMERIC_KINDS = "biuf"  # NumPy's letters for the types of real numbers
SLAB_BYTES = 2**21
CUT_SHORT = "it ends before its last frame"

_MIN_DIRECT_BYTES = 2**13
_MAX_COMPRESSION = 1100  # deflate cannot do better
_MAX_UNCHECKED_BYTES = 2**27


@dataclass(frozen=True)
class ChunkedArray:
    """An array on disk or in memory, with functions that read it.

    The functions raise `InputError` if the file is damaged.

    Attributes:
        chunks: The shape of a chunk.
        read_chunk: Takes a chunk's first index. At the array's edge it returns a full chunk with
            padding, or a short one. It may be called from several threads.
        read_planes: A quicker way for a movie whose frames are stored whole. It takes the numbers
            of some planes, counted over all axes but the last two; an array (plane, row, column);
            and the positions in that array to fill.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    read_chunk: Callable[[tuple[int, ...]], np.ndarray]
    read_all: Callable[[], np.ndarray]
    _: KW_ONLY
    read_planes: Callable[[np.ndarray, np.ndarray, np.ndarray], None] | None = None

    def scaled(self, factor: float, offset: float) -> "ChunkedArray":
        """Return the array times `factor` plus `offset`, as float64."""

        def convert(values: np.ndarray) -> np.ndarray:
            return values.astype(np.float64) * factor + offset

        return replace(
            self,
            dtype=np.dtype(np.float64),
            read_chunk=lambda origin: convert(self.read_chunk(origin)),
            read_all=lambda: convert(self.read_all()),
            read_planes=None,
        )

    def without_last_axis(self) -> "ChunkedArray":
        """Drop a last axis of length 1."""
        return ChunkedArray(
            self.shape[:-1],
            self.dtype,
            self.chunks[:-1],
            lambda origin: self.read_chunk((*origin, 0))[..., 0],
            lambda: self.read_all()[..., 0],
        )


def from_memory(array: np.ndarray) -> ChunkedArray:
    """Wrap an array that is already in memory."""
    chunks = _slab_shape(array.shape, array.itemsize)
    return ChunkedArray(
        array.shape, array.dtype, chunks, lambda origin: array[_box(origin, chunks)], lambda: array
    )


def from_raw_file(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> ChunkedArray:
    """Open a C-ordered array. It is not memory-mapped, as that would count as memory in use."""
    chunks = _slab_shape(shape, dtype.itemsize)

    def read(extent: tuple[int, ...], origin: tuple[int, ...]) -> np.ndarray:
        sizes = [min(extent[axis], shape[axis] - index) for axis, index in enumerate(origin)]
        first = sum(index * math.prod(shape[axis + 1 :]) for axis, index in enumerate(origin))
        with reading(path, "an array"):
            values = np.fromfile(path, dtype, math.prod(sizes), "", offset + first * dtype.itemsize)
        if values.size < math.prod(sizes):
            raise damaged_error(path, "an array", CUT_SHORT)
        return values.reshape(sizes)

    def read_planes(planes: np.ndarray, out: np.ndarray, positions: np.ndarray) -> None:
        breaks = np.flatnonzero((np.diff(planes) != 1) | (np.diff(positions) != 1)) + 1
        with open_binary(path) as file:
            for first, stop in pairwise([0, *breaks.tolist(), len(planes)]):
                target = out[positions[first] : positions[first] + stop - first]
                read_into(file, offset + int(planes[first]) * out[0].nbytes, target, dtype)

    read_all = partial(read, shape, (0,) * len(shape))
    read_chunk = partial(read, chunks)
    return ChunkedArray(shape, dtype, chunks, read_chunk, read_all, read_planes=read_planes)


def from_hdf5(dataset: h5py.Dataset) -> ChunkedArray:
    """Wrap a dataset of an open HDF5 file. Large zlib chunks are read past the HDF5 library."""
    path = dataset.file.filename
    kind = "an HDF5 file"
    with reading(path, kind):
        shape = dataset.shape
        dtype = dataset.dtype
        stored_chunks = dataset.chunks
        properties = dataset.id.get_create_plist()
        filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    if stored_chunks and len(stored_chunks) != len(shape):
        raise damaged_error(path, kind, "an array and its chunks differ in their axes")
    is_large = math.prod(stored_chunks or [0]) * dtype.itemsize >= _MIN_DIRECT_BYTES
    is_shuffled = filters == [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
    is_direct = is_large and (is_shuffled or filters == [h5py.h5z.FILTER_DEFLATE])
    chunks = stored_chunks if is_direct else _slab_shape(shape, dtype.itemsize, stored_chunks)
    chunk_bytes = math.prod(chunks) * dtype.itemsize

    def read(box: tuple[slice, ...] = ()) -> np.ndarray:
        with reading(path, kind):
            return np.asarray(dataset[box])

    def read_chunk(origin: tuple[int, ...]) -> np.ndarray:
        raw = _inflate(path, dataset, origin, chunk_bytes) if is_direct else None
        if raw is None:
            return read(_box(origin, chunks))
        if is_shuffled:
            raw = np.stack(list(raw.reshape(dtype.itemsize, -1)), axis=1).reshape(-1)
        return raw.view(dtype).reshape(chunks)

    return ChunkedArray(shape, dtype, chunks, read_chunk, read)


def is_too_large_for_file(size_bytes: int, file_bytes: int) -> bool:
    """Tell whether a stated size must be wrong, before memory is set aside for it."""
    return size_bytes > max(_MAX_UNCHECKED_BYTES, _MAX_COMPRESSION * file_bytes)


def open_binary(path: Path) -> BufferedReader:
    """Open a file for `read_into`."""
    with reading(path, "a movie"):
        return path.open("rb")


def read_into(file: BufferedReader, offset: int, target: np.ndarray, stored: np.dtype) -> None:
    """Fill `target` with values of the type `stored`, which may have the other byte order."""
    with reading(file.name, "a movie"):
        file.seek(offset)
        count = file.readinto(target.data)
    if count != target.nbytes:
        raise damaged_error(file.name, "a movie", CUT_SHORT)
    if not stored.isnative:
        target.byteswap(inplace=True)


def _inflate(
    path: str, dataset: h5py.Dataset, origin: tuple[int, ...], chunk_bytes: int
) -> np.ndarray | None:
    """Return the bytes of a compressed chunk, or None if it must be read through HDF5.

    libdeflate is about twice as fast as HDF5's zlib, and runs outside h5py's lock.
    """
    # With a buffer of our own, a damaged size cannot ask for gigabytes.
    buffer = np.empty(2 * chunk_bytes, np.uint8)
    with reading(path, "an HDF5 file"):
        try:
            skipped_filters, compressed = dataset.id.read_direct_chunk(origin, out=buffer)
        except (RuntimeError, OSError):
            return None  # never written, so it holds the fill value
        if skipped_filters:
            return None
        raw = deflate.zlib_decompress(compressed, chunk_bytes)
    if len(raw) != chunk_bytes:
        raise damaged_error(path, "an HDF5 file", "a chunk is too short")
    return np.frombuffer(raw, np.uint8)


def _box(origin: tuple[int, ...], chunks: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(start, start + size) for start, size in zip(origin, chunks, strict=True))


def _slab_shape(
    shape: tuple[int, ...], item_bytes: int, unit: tuple[int, ...] | None = None
) -> tuple[int, ...]:
    """Grow `unit` from the last axis to the first, into a block of a few megabytes."""
    slab = list(unit or (1,) * len(shape))
    for axis in reversed(range(len(shape))):
        growth = max(1, SLAB_BYTES // max(1, math.prod(slab) * item_bytes))
        slab[axis] = max(1, min(shape[axis], slab[axis] * growth))
        if slab[axis] < shape[axis]:
            break
    return tuple(slab)
