"""The first convolution, straight from packed graphs.

A graph is mostly zeros, so each edge adds one 3 x 3 x 32 patch. Four rows of the output are kept
at a time and pooled at once, so the full image never exists. Neighbours in time always see each
other, so that edge is added once for all regions, as the patch of an extra, last region.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mvgcnn.core import kernel
from mvgcnn.graphs import byte_positions
from mvgcnn.models.fused.pooling import pool_row, unpool_row
from mvgcnn.models.fused.vectors import WIDTH, add_three_vectors, aligned_empty

_PATCH_ROW = 3 * WIDTH  # how many numbers one row of a patch has
_lowest_bit: Any = trailing_zeros


def as_patches(weight: np.ndarray) -> np.ndarray:
    """Turn weights (32, region, 3, 3) into the patches (region + 1, 3, 3, 32) that edges add."""
    patches = aligned_empty((weight.shape[1] + 1, 3, 3, WIDTH))
    patches[:-1] = weight.transpose(1, 2, 3, 0)[:, ::-1, ::-1]
    patches[-1] = patches[:-1].sum(axis=0)
    return patches


def blank_rows(frames: int) -> np.ndarray:
    """Allocate four rows of the convolution's output. Row y is `rows[y % 4, 1:-1]`."""
    return aligned_empty((4, frames + 2, WIDTH))


def weight_gradient(patch_gradient: np.ndarray) -> np.ndarray:
    """Turn the gradient of the patches into that of the weights (32, region, 3, 3)."""
    patches = patch_gradient[:-1] + patch_gradient[-1]
    return np.ascontiguousarray(patches[:, ::-1, ::-1].transpose(3, 0, 1, 2))


def ones_by_row(packed: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """List the ones in the adjacency matrices of one epoch's graphs (region, byte), row by row.

    Returns:
        `entries` and `bounds`. Row i has its ones at `entries[bounds[i] : bounds[i + 1]]`, each
        as region * 65536 + column.
    """
    return _ones_by_row(packed, n, *byte_positions(n))


@kernel
def _ones_by_row(
    packed: np.ndarray, n: int, points: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    regions, size = packed.shape
    shared = np.ones(n - 1, np.uint8)  # the edges of lag 1 that all regions have
    for region in range(regions):
        shared &= packed[region, : n - 1]

    # First collect the edges, and count those of each row.
    edges = np.empty(8 * packed.size + n, np.int64)
    count = 0
    bounds = np.zeros(n + 2, np.int64)
    graph = np.zeros(-(-size // 8) * 8, np.uint8)
    for region in range(regions + 1):
        if region < regions:
            for index in range(size):
                graph[index] = packed[region, index]
            graph[: n - 1] -= shared
        else:
            graph[:] = 0
            graph[: n - 1] = shared
        # Most bytes are empty, so eight are searched at once.
        for index, word in enumerate(graph.view(np.int64)):
            while word:
                byte, bit = divmod(64 * index + _lowest_bit(word), 8)
                word &= word - 1
                i, j = points[byte], firsts[byte] + bit
                if j < n:
                    edges[count] = region << 32 | i << 16 | j
                    count += 1
                    bounds[i + 2] += 1
                    bounds[j + 2] += 1

    # Then enter each edge in both its rows. Meanwhile `bounds[i + 1]` is row i's next free entry.
    bounds = np.cumsum(bounds)
    entries = np.empty(2 * count, np.int32)
    for edge in edges[:count]:
        region = edge >> 32
        i, j = edge >> 16 & 0xFFFF, edge & 0xFFFF
        entries[bounds[i + 1]] = region << 16 | j
        entries[bounds[j + 1]] = region << 16 | i
        bounds[i + 1] += 1
        bounds[j + 1] += 1
    return entries, bounds[: n + 1]


@kernel
def convolve_and_pool(
    entries: np.ndarray,
    bounds: np.ndarray,
    patches: np.ndarray,
    bias: np.ndarray,
    out: np.ndarray,
    corners: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill `out` and `corners` as `pool` would from the convolved adjacency matrices.

    Row i of the matrices adds to rows i - 1 to i + 1 of the output. So after each even row, two
    more rows are complete, and are pooled and cleared.
    """
    n = len(bounds) - 1
    rows.fill(0)
    row_size = (n + 2) * WIDTH
    for i in range(n + 1):
        for index in range(bounds[i], bounds[min(i + 1, n)]):
            column = (entries[index] & 0xFFFF) * WIDTH
            patch = (entries[index] >> 16) * 3 * _PATCH_ROW
            for step in range(3):
                start = ((i - 1 + step) & 3) * row_size + column
                add_three_vectors(rows, start, patches, patch + step * _PATCH_ROW)
        if i % 2 == 0:
            upper, lower = rows[(i - 2) & 3], rows[(i - 1) & 3]
            if i:
                pool_row(upper[1:], lower[1:], bias, out[i // 2], corners[i // 2 - 1])
            upper[:] = 0
            lower[:] = 0


@kernel
def convolve_and_pool_backward(
    entries: np.ndarray,
    bounds: np.ndarray,
    gradient: np.ndarray,
    out: np.ndarray,
    corners: np.ndarray,
    patch_gradient: np.ndarray,
    bias_gradient: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Add to `patch_gradient` and `bias_gradient`, from the `gradient` of the pooled `out`."""
    n = len(bounds) - 1
    rows.fill(0)
    row_size = (n + 2) * WIDTH
    for i in range(-1, n):
        if i % 2:
            y = (i + 1) // 2
            upper, lower = rows[(i + 1) & 3], rows[(i + 2) & 3]
            if y < n // 2:
                unpool_row(
                    gradient[y + 1], out[y + 1], corners[y], upper[1:], lower[1:], bias_gradient
                )
            else:
                upper[:] = 0
                lower[:] = 0
        for index in range(bounds[max(i, 0)], bounds[i + 1]):
            column = (entries[index] & 0xFFFF) * WIDTH
            patch = (entries[index] >> 16) * 3 * _PATCH_ROW
            for step in range(3):
                start = ((i - 1 + step) & 3) * row_size + column
                add_three_vectors(patch_gradient, patch + step * _PATCH_ROW, rows, start)
