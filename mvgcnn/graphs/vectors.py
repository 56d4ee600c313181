"""The natural graph's inner loop as vector instructions: eight points over eight lags.

The compiler does not vectorise so short a loop by itself. numba keeps a compiled kernel until its
own file changes, so delete this folder's `__pycache__` after editing this one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mvgcnn.core import data_pointers, load_vector, repeated, store_vector
from mvgcnn.graphs.heights import TOLERANCE

POINTS = 8
_FLOATS = ir.VectorType(ir.DoubleType(), POINTS)
_BITS = ir.VectorType(cgutils.intp_t, POINTS)


def _may_see(
    typing: Any, y: Any, highest: Any, steepest: Any, per_step: Any, i: Any, lag: Any
) -> Any:
    """Whether any of the points from `i` on could gain an edge or a steeper slope at these lags.

    `highest[j]` is the maximum of `y[j : j + 8]`. Rounding keeps order, so the bound is exact.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        y, highest, steepest, per_step = data_pointers(context, builder, signature, arguments)
        i, lag = arguments[4:]
        top = load_vector(builder, _FLOATS, highest, i, lag)
        rise = builder.fsub(top, load_vector(builder, _FLOATS, y, i))
        rise = builder.fadd(rise, _FLOATS(TOLERANCE))
        nearest, farthest = (_per_step(builder, per_step, lag, step) for step in (0, 7))
        is_rising = builder.fcmp_ordered(">", rise, _FLOATS(0.0))
        bound = builder.fmul(rise, builder.select(is_rising, nearest, farthest))
        may = builder.fcmp_ordered(">", bound, load_vector(builder, _FLOATS, steepest, i))
        return cgutils.is_true(builder, builder.bitcast(may, ir.IntType(POINTS)))

    return types.boolean(y, highest, steepest, per_step, types.intp, types.intp), generate


def _look_ahead(
    typing: Any, y: Any, graph: Any, steepest: Any, per_step: Any, i: Any, lag: Any, band: Any
) -> Any:
    """Write the points' bytes at `graph[band + i]`, and bring their `steepest` up to date."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        y, graph, steepest, per_step = data_pointers(context, builder, signature, arguments)
        i, lag, band = arguments[4:]
        start, best = (load_vector(builder, _FLOATS, array, i) for array in (y, steepest))
        bits = _BITS(0)
        for bit in range(8):
            ahead = load_vector(builder, _FLOATS, y, i, lag, cgutils.intp_t(bit))
            rise, factor = builder.fsub(ahead, start), _per_step(builder, per_step, lag, bit)
            sees = builder.fcmp_ordered(">", builder.fmul(rise, factor), best)
            bits = builder.select(sees, builder.or_(bits, _BITS(1 << bit)), bits)
            blocking = builder.fmul(builder.fadd(rise, _FLOATS(TOLERANCE)), factor)
            best = builder.select(builder.fcmp_ordered(">", blocking, best), blocking, best)
        store_vector(builder, best, steepest, i)
        as_bytes = builder.trunc(bits, ir.VectorType(cgutils.int8_t, POINTS))
        store_vector(builder, as_bytes, graph, band, i)

    return types.void(y, graph, steepest, per_step, *[types.intp] * 3), generate


def _per_step(builder: Any, per_step: Any, lag: Any, step: int) -> Any:
    place = builder.gep(per_step, [builder.add(lag, cgutils.intp_t(step))])
    return repeated(builder, builder.load(place), POINTS)


may_see: Any = intrinsic(_may_see)
look_ahead: Any = intrinsic(_look_ahead)
