"""The innermost loops as vector instructions, and arrays that suit them.

As plain loops they would spend more time on overlap checks and on stores than on arithmetic.
An intrinsic returns its signature and a function that generates its instructions.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import types
from numba.core import cgutils
from numba.core.cgutils import intp_t

from mvgcnn.core import (
    FUSABLE,
    broadcast,
    data_pointers,
    element_pointers,
    intrinsic,
    kernel,
    load_vector,
    store_vector,
)

WIDTH = 32  # the first layer's channels, which make one vector
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_TILE_CHANNELS = 16  # how many channels of a tile are transformed at once
_LINE_BYTES = 64  # of the processor's cache
# A block of a product is as large as the registers allow. With AVX2, a third row would spill.
_ROWS, _COLUMNS = (6, 64) if get_host_cpu_features().get("avx512f") else (2, 32)


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Allocate float32 that starts on a cache line. A vector across two costs twice as much."""
    size = 4 * math.prod(shape)
    space = np.empty(size + _LINE_BYTES, np.uint8)
    start = -space.ctypes.data % _LINE_BYTES
    return space[start : start + size].view(np.float32).reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Allocate as `aligned_empty` does, and fill with zeros."""
    array = aligned_empty(shape)
    array.fill(0)
    return array


@intrinsic
def add_three_vectors(typing: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """Add `source.flat[start : start + 96]` to `target.flat[to : to + 96]`. Both are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = data_pointers(context, builder, signature, arguments)
        to, start = arguments[1::2]
        for offset in map(intp_t, range(0, 3 * WIDTH, WIDTH)):
            before = load_vector(builder, _VECTOR, target, to, offset)
            total = builder.fadd(before, load_vector(builder, _VECTOR, source, start, offset))
            store_vector(builder, total, target, to, offset)

    return types.void(target, types.intp, source, types.intp), generate


@kernel
def multiply(out: np.ndarray, left: np.ndarray, right: np.ndarray, add: bool) -> None:
    """Set `out = left @ right`, or `add` the product to it.

    The rows of `out` and `right` must be contiguous, and a multiple of 32 long. For matrices this
    small, BLAS loses more in overhead than it gains.
    """
    columns = right.shape[1]
    for column in range(0, columns, _COLUMNS):
        for row in range(0, len(left), _ROWS):
            if _COLUMNS == WIDTH or column + _COLUMNS <= columns:
                _wide_block(out, left, right, row, column, add)
            else:
                _narrow_block(out, left, right, row, column, add)


def tile_transform(matrix: np.ndarray, add: bool = False) -> Any:
    """Make an intrinsic that sets `out = matrix @ tile @ matrix.T` in each channel, or adds it.

    `out` and `tile` are (row, column, channel), with a multiple of 16 contiguous channels. The
    matrix is written into the instructions, so its zeros cost nothing.
    """
    kind = ir.VectorType(ir.FloatType(), _TILE_CHANNELS)
    side = range(matrix.shape[1])

    @intrinsic
    def transform(typing: Any, out: Any, tile: Any) -> Any:
        return types.void(out, tile), generate

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out_at, tile_at = element_pointers(context, builder, signature, arguments)
        tile = context.make_array(signature.args[1])(context, builder, arguments[1])
        steps = intp_t(0), builder.extract_value(tile.shape, 2), intp_t(_TILE_CHANNELS)
        with cgutils.for_range_slice(builder, *steps) as (channel, _):
            columns = []
            for x in side:
                column = [load_vector(builder, kind, tile_at(y, x, channel)) for y in side]
                columns.append([dot(builder, factors, column) for factors in matrix])
            for y, row in enumerate(zip(*columns, strict=True)):
                for x, value in enumerate([dot(builder, factors, row) for factors in matrix]):
                    target = out_at(y, x, channel)
                    if add:
                        value = builder.fadd(load_vector(builder, kind, target), value)
                    store_vector(builder, value, target)

    def dot(builder: Any, factors: np.ndarray, vectors: Sequence[Any]) -> Any:
        terms = (
            builder.fmul(kind(float(factors[k])), vectors[k], flags=FUSABLE)
            for k in np.flatnonzero(factors).tolist()
        )
        return reduce(partial(builder.fadd, flags=FUSABLE), terms)

    return transform


def _block_product(width: int) -> Any:
    """Make an intrinsic for up to `_ROWS` rows and `width` columns of a matrix product."""
    kind = ir.VectorType(ir.FloatType(), width)

    @intrinsic
    def block(typing: Any, out: Any, left: Any, right: Any, row: Any, column: Any, add: Any) -> Any:
        return types.void(out, left, right, types.intp, types.intp, types.boolean), generate

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out_at, left_at, right_at = element_pointers(context, builder, signature, arguments)
        first_row, column, add = arguments[3:]
        left = context.make_array(signature.args[1])(context, builder, arguments[1])
        row_count, term_count = cgutils.unpack_tuple(builder, left.shape)
        remaining = builder.sub(row_count, first_row)
        # Each height has code of its own, so that all its sums can stay in registers.
        for height in range(1, _ROWS + 1):
            comparison = ">=" if height == _ROWS else "=="
            with builder.if_then(builder.icmp_signed(comparison, remaining, intp_t(height))):
                rows = [builder.add(first_row, intp_t(step)) for step in range(height)]
                sums = [(row, cgutils.alloca_once_value(builder, kind(None))) for row in rows]
                with builder.if_then(add):
                    for row, total in sums:
                        builder.store(load_vector(builder, kind, out_at(row, column)), total)
                with cgutils.for_range(builder, term_count) as loop:
                    vector = load_vector(builder, kind, right_at(loop.index, column))
                    for row, total in sums:
                        factor = broadcast(builder, builder.load(left_at(row, loop.index)), width)
                        term = builder.fmul(factor, vector, flags=FUSABLE)
                        builder.store(builder.fadd(builder.load(total), term, flags=FUSABLE), total)
                for row, total in sums:
                    store_vector(builder, builder.load(total), out_at(row, column))

    return block


_wide_block = _block_product(_COLUMNS)
_narrow_block = _block_product(WIDTH)
