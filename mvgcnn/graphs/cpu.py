"""Visibility on the CPU.

Point i sees j when the slope to j beats the steepest slope to any point between them. The loops
run over i innermost and have no branches, so the compiler tests several points at once; that is
faster on short series than any search that skips points. The GPU kernels do the same arithmetic in
the same order, which is why all give identical bits.
"""

import numpy as np

from mvgcnn.graphs.heights import TOLERANCE, heights
from mvgcnn.graphs.packing import packed_size
from mvgcnn.graphs.settings import GraphSettings
from mvgcnn.kernels import kernel


def pack_on_cpu(series: np.ndarray, settings: GraphSettings) -> np.ndarray:
    """Finite numbers (series, n) -> packed graphs (series, byte), on the calling thread."""
    scaled = heights(series)
    packed = np.empty((len(series), packed_size(series.shape[1])), np.uint8)
    if settings.horizontal or settings.penetrable_limit:
        _any_visibility(scaled, settings.horizontal, settings.penetrable_limit, packed)
    else:
        _natural_visibility(scaled, packed)
    return packed


@kernel
def _natural_visibility(heights: np.ndarray, packed: np.ndarray) -> None:
    n = heights.shape[1]
    # Nothing sees the padding, and it lets every band run in whole vectors.
    y = np.full(2 * n + 32, -np.inf)
    steepest = np.empty(n + 16)
    band = np.empty(n + 16, np.int64)
    for row in range(len(heights)):
        for i in range(n):
            y[i] = heights[row, i]
        steepest[:] = -np.inf
        position = 0
        for lag in range(1, n, 8):
            ahead = y[lag:]
            for i in range((n - lag + 7) // 8 * 8):
                best, bits = steepest[i], 0
                for bit in range(8):
                    rise, per_step = ahead[i + bit] - y[i], 1.0 / (lag + bit)
                    bits |= (1 << bit) if rise * per_step > best else 0
                    blocking = (rise + TOLERANCE) * per_step
                    best = blocking if blocking > best else best
                steepest[i], band[i] = best, bits
            out = packed[row, position:]
            for i in range(n - lag):
                out[i] = band[i]
            position += n - lag


@kernel
def _any_visibility(
    heights: np.ndarray, horizontal: bool, penetrable_limit: int, packed: np.ndarray
) -> None:
    n = heights.shape[1]
    # The steepest slopes so far, steepest first: sight may pass all but the last of them.
    steepest = np.empty((penetrable_limit + 1, n))
    blocking = np.empty(n)
    ceiling = 0.0 if horizontal else np.inf
    packed[:] = 0
    for row in range(len(heights)):
        y = heights[row]
        steepest[:] = -np.inf
        position = 0
        for lag in range(1, n):
            per_step = 1.0 if horizontal else 1.0 / lag
            bit = 1 << ((lag - 1) % 8)
            ahead, out, obstacle = y[lag:], packed[row, position:], steepest[penetrable_limit]
            for i in range(n - lag):
                rise = ahead[i] - y[i]
                out[i] |= bit if min(rise * per_step, ceiling) > obstacle[i] else 0
                blocking[i] = (rise + TOLERANCE) * per_step
            for rank in steepest:
                for i in range(n - lag):
                    rank[i], blocking[i] = max(rank[i], blocking[i]), min(rank[i], blocking[i])
            if lag % 8 == 0:
                position += n - lag + 7
