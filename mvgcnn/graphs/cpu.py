"""Visibility on the CPU.

Point i sees j when the slope to j beats the steepest slope to any point between them. Several
points are tested at once, lag by lag. The GPU kernels do the same arithmetic in the same order,
which is why all give identical bits.
"""

import numpy as np

from mvgcnn.core import kernel
from mvgcnn.graphs.heights import TOLERANCE, heights
from mvgcnn.graphs.settings import GraphSettings
from mvgcnn.graphs.vectors import POINTS, look_ahead, may_see


def pack_on_cpu(series: np.ndarray, settings: GraphSettings, packed: np.ndarray) -> None:
    """Fill `packed` (series, byte) from finite numbers (series, n), on the calling thread."""
    if settings.horizontal or settings.penetrable_limit:
        _any_visibility(heights(series), settings.horizontal, settings.penetrable_limit, packed)
    else:
        _natural_visibility(heights(series), packed)


@kernel
def _natural_visibility(heights: np.ndarray, packed: np.ndarray) -> None:
    n = heights.shape[1]
    y = np.full(n + 2 * POINTS, -np.inf)  # nothing sees the padding
    highest, steepest = y.copy(), y.copy()
    per_step = 1.0 / np.arange(n + 8)
    graph = np.empty(packed.shape[1] + POINTS, np.uint8)
    for row in range(len(heights)):
        for i in range(n):
            y[i] = heights[row, i]
        for i in range(n):
            top = y[i]
            for step in range(1, 8):
                top = y[i + step] if y[i + step] > top else top
            highest[i] = top
        steepest[:], graph[:] = -np.inf, 0
        position = 0
        for lag in range(1, n, 8):
            for i in range(0, n - lag, POINTS):
                if may_see(y, highest, steepest, per_step, i, lag):
                    look_ahead(y, graph, steepest, per_step, i, lag, position)
            position += n - lag
        out = packed[row]
        for at in range(len(out)):
            out[at] = graph[at]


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
