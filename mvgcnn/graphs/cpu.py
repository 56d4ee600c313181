"""Visibility graphs of short series, on the CPU.

Point i sees j when the slope to j beats the steepest slope to any point between them. Several
points are tested at once, lag by lag. The GPU kernels do the same arithmetic in the same order,
which is why all give identical bits. `packing.py` describes the bytes that they write.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from mvgcnn.core import (
    broadcast,
    data_pointers,
    intrinsic,
    kernel,
    load_vector,
    run_in_shares,
    store_vector,
)
from mvgcnn.graphs.definition import TOLERANCE, GraphSettings, beyond_float_precision, to_heights
from mvgcnn.graphs.packing import pack, packed_size

_POINTS_PER_BLOCK = 2**16  # how many points a thread scales at a time
_POINTS = 8  # how many points one vector instruction tests
_FLOATS = ir.VectorType(ir.DoubleType(), _POINTS)
_BITS = ir.VectorType(cgutils.intp_t, _POINTS)


def pack_on_cpu(series: np.ndarray, settings: GraphSettings) -> np.ndarray:
    """Build the packed graphs (..., byte) of finite numbers (..., n), on all cores."""
    *batch, n = series.shape
    rows = series.reshape(math.prod(batch), n)
    packed = np.empty((len(rows), packed_size(n)), np.uint8)
    block_size = max(1, _POINTS_PER_BLOCK // max(1, n))

    def fill(share: slice) -> None:
        for start in range(share.start, share.stop, block_size):
            block = slice(start, min(start + block_size, share.stop))
            y = to_heights(rows[block])
            if settings.horizontal or settings.penetrable_limit:
                _any_visibility(y, settings.horizontal, settings.penetrable_limit, packed[block])
            else:
                _natural_visibility(y, packed[block])

    run_in_shares(fill, len(rows))
    for row in beyond_float_precision(rows):
        packed[row] = pack(_exact_visibility(rows[row].tolist(), settings))
    return packed.reshape(*batch, packed_size(n))


def _exact_visibility(y: list[int], settings: GraphSettings) -> np.ndarray:
    """Return the upper triangle (n, n) of the graph of integers too far apart for float64."""
    adjacency = np.zeros((len(y), len(y)), np.bool_)
    for i in range(len(y)):
        steepest: list[Fraction] = []
        for j in range(i + 1, len(y)):
            slope = Fraction(y[j] - y[i], 1 if settings.horizontal else j - i)
            sight = min(slope, Fraction(0)) if settings.horizontal else slope
            adjacency[i, j] = len(steepest) <= settings.penetrable_limit or sight > steepest[0]
            steepest = sorted([*steepest, slope])[-settings.penetrable_limit - 1 :]
    return adjacency


@kernel
def _any_visibility(
    heights: np.ndarray, horizontal: bool, penetrable_limit: int, packed: np.ndarray
) -> None:
    """Fill `packed` (series, byte) with any kind of graph of `heights` (series, n)."""
    n = heights.shape[1]
    # The steepest slopes so far, steepest first: sight may pass all but the last of them.
    steepest = np.empty((penetrable_limit + 1, n))
    blocking = np.empty(n)
    ceiling = 0.0 if horizontal else np.inf
    packed[:] = 0
    for row in range(len(heights)):
        y = heights[row]
        steepest[:] = -np.inf
        band_start = 0
        for lag in range(1, n):
            per_step = 1.0 if horizontal else 1.0 / lag
            bit = 1 << ((lag - 1) % 8)
            ahead = y[lag:]
            band = packed[row, band_start:]
            obstacle = steepest[penetrable_limit]
            for i in range(n - lag):
                rise = ahead[i] - y[i]
                band[i] |= bit if min(rise * per_step, ceiling) > obstacle[i] else 0
                blocking[i] = (rise + TOLERANCE) * per_step
            for rank in steepest:  # sort the new slopes in
                for i in range(n - lag):
                    rank[i], blocking[i] = max(rank[i], blocking[i]), min(rank[i], blocking[i])
            if lag % 8 == 0:
                band_start += n - lag + 7


@kernel
def _natural_visibility(heights: np.ndarray, packed: np.ndarray) -> None:
    """Do the same faster for the plain natural graph, eight points and eight lags at a time.

    The compiler does not vectorise so short a loop by itself, so the two steps of the innermost
    loop are written as vector instructions.
    """
    n = heights.shape[1]
    y = np.full(n + 2 * _POINTS, -np.inf)  # nothing sees the padding
    highest = y.copy()
    steepest = y.copy()
    per_step = 1.0 / np.arange(n + 8)
    graph = np.empty(packed.shape[1] + _POINTS, np.uint8)
    for row in range(len(heights)):
        for i in range(n):
            y[i] = heights[row, i]
        for i in range(n):
            top = y[i]
            for step in range(1, 8):
                top = y[i + step] if y[i + step] > top else top
            highest[i] = top
        steepest[:] = -np.inf
        graph[:] = 0
        band_start = 0
        for lag in range(1, n, 8):
            for i in range(0, n - lag, _POINTS):
                if _may_see(y, highest, steepest, per_step, i, lag):
                    _look_ahead(y, graph, steepest, per_step, i, lag, band_start)
            band_start += n - lag
        out = packed[row]
        for byte in range(len(out)):
            out[byte] = graph[byte]


@intrinsic
def _may_see(
    typing: Any, y: Any, highest: Any, steepest: Any, per_step: Any, i: Any, lag: Any
) -> Any:
    """Tell whether any of the points from `i` on could gain an edge or a steeper slope in a band.

    `highest[j]` is the maximum of `y[j : j + 8]`. Rounding keeps order, so the bound is exact.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        y, highest, steepest, per_step = data_pointers(context, builder, signature, arguments)
        i, lag = arguments[4:]
        top = load_vector(builder, _FLOATS, highest, i, lag)
        rise = builder.fsub(top, load_vector(builder, _FLOATS, y, i))
        rise = builder.fadd(rise, _FLOATS(TOLERANCE))
        nearest, farthest = (_load_per_step(builder, per_step, lag, step) for step in (0, 7))
        is_rising = builder.fcmp_ordered(">", rise, _FLOATS(0.0))
        bound = builder.fmul(rise, builder.select(is_rising, nearest, farthest))
        is_steeper = builder.fcmp_ordered(">", bound, load_vector(builder, _FLOATS, steepest, i))
        return cgutils.is_true(builder, builder.bitcast(is_steeper, ir.IntType(_POINTS)))

    return types.boolean(y, highest, steepest, per_step, types.intp, types.intp), generate


@intrinsic
def _look_ahead(
    typing: Any, y: Any, graph: Any, steepest: Any, per_step: Any, i: Any, lag: Any, band: Any
) -> Any:
    """Write the points' bytes at `graph[band + i]`, and bring their `steepest` up to date."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        y, graph, steepest, per_step = data_pointers(context, builder, signature, arguments)
        i, lag, band = arguments[4:]
        start = load_vector(builder, _FLOATS, y, i)
        best = load_vector(builder, _FLOATS, steepest, i)
        bits = _BITS(0)
        for bit in range(8):
            ahead = load_vector(builder, _FLOATS, y, i, lag, cgutils.intp_t(bit))
            rise = builder.fsub(ahead, start)
            factor = _load_per_step(builder, per_step, lag, bit)
            sees = builder.fcmp_ordered(">", builder.fmul(rise, factor), best)
            bits = builder.select(sees, builder.or_(bits, _BITS(1 << bit)), bits)
            blocking = builder.fmul(builder.fadd(rise, _FLOATS(TOLERANCE)), factor)
            best = builder.select(builder.fcmp_ordered(">", blocking, best), blocking, best)
        store_vector(builder, best, steepest, i)
        as_bytes = builder.trunc(bits, ir.VectorType(cgutils.int8_t, _POINTS))
        store_vector(builder, as_bytes, graph, band, i)

    return types.void(y, graph, steepest, per_step, *[types.intp] * 3), generate


def _load_per_step(builder: Any, per_step: Any, lag: Any, step: int) -> Any:
    """Load `per_step[lag + step]` into every element of a vector."""
    address = builder.gep(per_step, [builder.add(lag, cgutils.intp_t(step))])
    return broadcast(builder, builder.load(address), _POINTS)
