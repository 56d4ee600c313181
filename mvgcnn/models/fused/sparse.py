"""The first convolution, straight from packed graphs.

A graph is mostly zeros, so each edge adds one 3 x 3 x 32 patch. Four rows of the output are kept
at a time and pooled at once, so the full image never exists. Neighbours in time always see each
other, so that edge is added once for all regions, as the patch of an extra, last region.
"""

import numpy as np

from mvgcnn.graphs.packing import LOWEST_BIT
from mvgcnn.kernels import kernel
from mvgcnn.models.fused.pooling import pool_row, unpool_row
from mvgcnn.models.fused.vectors import WIDTH, add_three_vectors

_PATCH_ROW = 3 * WIDTH


def as_patches(weight: np.ndarray) -> np.ndarray:
    """(32, region, 3, 3) -> (region + 1, 3, 3, 32)."""
    patches = weight.transpose(1, 2, 3, 0)[:, ::-1, ::-1]
    return np.ascontiguousarray(np.concatenate([patches, patches.sum(axis=0, keepdims=True)]))


def weight_gradient(patch_gradient: np.ndarray) -> np.ndarray:
    patches = patch_gradient[:-1] + patch_gradient[-1]
    return np.ascontiguousarray(patches[:, ::-1, ::-1].transpose(3, 0, 1, 2))


@kernel
def ones_by_row(packed: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Row i of the stack (region, byte) has its ones at `entries[bounds[i] : bounds[i + 1]]`,
    each as region * 65536 + column."""
    regions = len(packed)
    found = np.empty(8 * packed.size + n, np.int64)
    count = 0
    for i in range(n - 1):
        shared = 1
        for region in range(regions):
            shared &= packed[region, i]
        if shared:
            found[count] = regions << 32 | i << 16 | i + 1
            count += 1
        position = i
        for lag in range(1, n - i, 8):
            wanted = (1 << min(n - i - lag, 8)) - 1 - (shared if lag == 1 else 0)
            for region in range(regions):
                byte = packed[region, position] & wanted
                while byte:
                    found[count] = region << 32 | i << 16 | i + lag + LOWEST_BIT[byte]
                    count += 1
                    byte &= byte - 1
            position += n - lag

    bounds = np.zeros(n + 2, np.int64)
    for edge in found[:count]:
        bounds[(edge >> 16 & 0xFFFF) + 2] += 1
        bounds[(edge & 0xFFFF) + 2] += 1
    bounds = np.cumsum(bounds)
    entries = np.empty(2 * count, np.int32)
    for edge in found[:count]:
        region, i, j = edge >> 32, edge >> 16 & 0xFFFF, edge & 0xFFFF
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
) -> None:
    n = len(bounds) - 1
    rows = np.zeros((4, n + 2, WIDTH), np.float32)  # output row y is rows[y % 4, 1:-1]
    row_size = (n + 2) * WIDTH
    for i in range(n + 1):
        for at in range(bounds[i], bounds[min(i + 1, n)]):
            column, patch = (entries[at] & 0xFFFF) * WIDTH, (entries[at] >> 16) * 3 * _PATCH_ROW
            for step in range(3):
                to = ((i - 1 + step) & 3) * row_size + column
                add_three_vectors(rows, to, patches, patch + step * _PATCH_ROW)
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
) -> None:
    n = len(bounds) - 1
    rows = np.zeros((4, n + 2, WIDTH), np.float32)
    row_size = (n + 2) * WIDTH
    for i in range(-1, n):
        if i % 2:
            y, upper, lower = (i + 1) // 2, rows[(i + 1) & 3], rows[(i + 2) & 3]
            if y < n // 2:
                unpool_row(
                    gradient[y + 1], out[y + 1], corners[y], upper[1:], lower[1:], bias_gradient
                )
            else:
                upper[:] = 0
                lower[:] = 0
        for at in range(bounds[max(i, 0)], bounds[i + 1]):
            column, patch = (entries[at] & 0xFFFF) * WIDTH, (entries[at] >> 16) * 3 * _PATCH_ROW
            for step in range(3):
                start = ((i - 1 + step) & 3) * row_size + column
                add_three_vectors(patch_gradient, patch + step * _PATCH_ROW, rows, start)
