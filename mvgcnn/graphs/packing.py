"""The bit-packed form of a graph on n points: 1,827 bytes for n = 168.

Edges are grouped by lag into bands of eight. Band b has one byte for each point i < n - 8b - 1,
and bit k of that byte is the edge from i to i + 8b + k + 1. The bands follow one another.
"""

import math
from functools import lru_cache

import numpy as np

from mvgcnn.core import kernel, run_in_shares

# The position of the lowest bit that is set, for each value of a byte.
LOWEST_BIT = np.array([max((byte & -byte).bit_length() - 1, 0) for byte in range(256)], np.int64)


def band_lengths(n: int) -> range:
    """Return the number of bytes in each band of a graph on n points."""
    return range(n - 1, 0, -8)


def packed_size(n: int) -> int:
    """Return the number of bytes in a graph on n points."""
    return sum(band_lengths(n))


@lru_cache(maxsize=32)
def byte_positions(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each byte's point i (byte,), and the point (byte,) that its lowest bit joins i to."""
    lengths = np.array(band_lengths(n), dtype=np.int64)
    band = np.repeat(np.arange(len(lengths)), lengths)
    point = np.arange(len(band)) - (np.cumsum(lengths) - lengths)[band]
    return point, point + 8 * band + 1


def pack(adjacency: np.ndarray) -> np.ndarray:
    """Pack the upper triangles of adjacency matrices (..., n, n) into uint8 (..., byte)."""
    n = adjacency.shape[-1]
    point, first = byte_positions(n)
    other = first[:, None] + np.arange(8)
    bits = (adjacency[..., point[:, None], np.minimum(other, n - 1)] != 0) & (other < n)
    return np.packbits(bits, axis=-1, bitorder="little")[..., 0]


def unpack(packed: np.ndarray, n: int) -> np.ndarray:
    """Unpack graphs (..., byte) into symmetric bool matrices (..., n, n)."""
    count = math.prod(packed.shape[:-1])
    rows = np.ascontiguousarray(packed).reshape(count, packed_size(n))
    adjacency = np.empty((count, n, n), np.bool_)
    run_in_shares(lambda share: _unpack(rows[share], adjacency[share]), count)
    return adjacency.reshape(*packed.shape[:-1], n, n)


def crop(packed: np.ndarray, n: int, start: int, length: int) -> np.ndarray:
    """Cut packed graphs (..., byte) down to the points from `start` to `start + length`."""
    if (start, length) == (0, n):
        return packed
    source, kept_bits = _crop_plan(n, length)
    return packed[..., source + start] & kept_bits


@lru_cache(maxsize=32)
def _crop_plan(n: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where each byte of a crop from point 0 comes from, and which of its bits stay."""
    point, first = byte_positions(length)
    band_starts = np.cumsum([0, *band_lengths(n)])
    kept_bits = (1 << np.minimum(length - first, 8)) - 1
    return band_starts[(first - point) // 8] + point, kept_bits.astype(np.uint8)


@kernel
def _unpack(packed: np.ndarray, adjacency: np.ndarray) -> None:
    n = adjacency.shape[1]
    for row in range(len(packed)):
        adjacency[row] = False
        band_start = 0
        for lag in range(1, n, 8):
            for i in range(n - lag):
                byte = np.int64(packed[row, band_start + i])
                while byte:
                    j = i + lag + LOWEST_BIT[byte]
                    if j < n:
                        adjacency[row, i, j] = True
                        adjacency[row, j, i] = True
                    byte &= byte - 1
            band_start += n - lag
