"""The innermost loops as vector instructions, and arrays that suit them."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mvgcnn.core import (
    FUSABLE,
    data_pointers,
    kernel,
    load_vector,
    pointer_at,
    repeated,
    store_vector,
)

_LINE_BYTES = 64


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    size = 4 * math.prod(shape)
    space = np.empty(size + _LINE_BYTES, np.uint8)
    start = -space.ctypes.data % _LINE_BYTES
    return space[start : start + size].view(np.float32).reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    array = aligned_empty(shape)
    array.fill(0)
    return array


WIDTH = 32
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
# A block of a product is as large as the registers allow. With AVX2, a third row would spill.
_ROWS, _COLUMNS = (6, 64) if get_host_cpu_features().get("avx512f") else (2, 32)


def _add_three_vectors(typing: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """`target.flat[to : to + 96] += source.flat[start : start + 96]`, on contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = data_pointers(context, builder, signature, arguments)
        to, start = arguments[1::2]
        for offset in map(cgutils.intp_t, range(0, 3 * WIDTH, WIDTH)):
            before = load_vector(builder, _VECTOR, target, to, offset)
            total = builder.fadd(before, load_vector(builder, _VECTOR, source, start, offset))
            store_vector(builder, total, target, to, offset)

    return types.void(target, types.intp, source, types.intp), generate


add_three_vectors: Any = intrinsic(_add_three_vectors)


def _block_product(width: int) -> Any:
    """An intrinsic for up to `_ROWS` rows and `width` columns of a product, summed in registers."""
    kind = ir.VectorType(ir.FloatType(), width)

    @intrinsic
    def block(typing: Any, out: Any, left: Any, right: Any, row: Any, column: Any, add: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            places = [pointer_at(context, builder, signature, arguments, k) for k in range(3)]
            shape = context.make_array(left)(context, builder, arguments[1]).shape
            (all_rows, inner), (row, column, add) = (
                cgutils.unpack_tuple(builder, shape),
                arguments[3:],
            )
            rest = builder.sub(all_rows, row)
            for height in range(1, _ROWS + 1):
                test = ">=" if height == _ROWS else "=="
                with builder.if_then(builder.icmp_signed(test, rest, cgutils.intp_t(height))):
                    rows = [builder.add(row, cgutils.intp_t(step)) for step in range(height)]
                    _emit_product(builder, kind, places, rows, column, inner, add)

        return types.void(out, left, right, types.intp, types.intp, types.boolean), generate

    return block


def _emit_product(
    builder: Any, kind: Any, places: list[Any], rows: list[Any], column: Any, inner: Any, add: Any
) -> None:
    in_out, in_left, in_right = places
    sums = [cgutils.alloca_once_value(builder, kind(None)) for _ in rows]
    with builder.if_then(add):
        for total, row in zip(sums, rows, strict=True):
            builder.store(load_vector(builder, kind, in_out(row, column)), total)
    with cgutils.for_range(builder, inner) as loop:
        vector = load_vector(builder, kind, in_right(loop.index, column))
        for total, row in zip(sums, rows, strict=True):
            factor = repeated(builder, builder.load(in_left(row, loop.index)), kind.count)
            term = builder.fmul(factor, vector, flags=FUSABLE)
            builder.store(builder.fadd(builder.load(total), term, flags=FUSABLE), total)
    for total, row in zip(sums, rows, strict=True):
        store_vector(builder, builder.load(total), in_out(row, column))


_wide_block, _narrow_block = _block_product(_COLUMNS), _block_product(WIDTH)


@kernel
def multiply(out: np.ndarray, left: np.ndarray, right: np.ndarray, add: bool) -> None:
    """`out = left @ right`, or `+=`. The rows of `out` and `right` must be contiguous, and a
    multiple of 32 long. For matrices this small, BLAS loses more in overhead than it gains."""
    columns = right.shape[1]
    for column in range(0, columns, _COLUMNS):
        for row in range(0, len(left), _ROWS):
            if _COLUMNS == WIDTH or column + _COLUMNS <= columns:
                _wide_block(out, left, right, row, column, add)
            else:
                _narrow_block(out, left, right, row, column, add)


_CHANNELS = 16
_TILE_VECTOR = ir.VectorType(ir.FloatType(), _CHANNELS)


def tile_transform(matrix: np.ndarray, add: bool = False) -> Any:
    """An intrinsic for `out = matrix @ tile @ matrix.T` in each channel, or `+=`.

    Both are (row, column, channel), with a multiple of 16 contiguous channels.
    """

    def times_matrix(builder: Any, vectors: list[Any]) -> list[Any]:
        def term(factor: float, vector: Any) -> Any:
            return builder.fmul(_TILE_VECTOR(float(factor)), vector, flags=FUSABLE)

        plus = partial(builder.fadd, flags=FUSABLE)
        return [
            reduce(plus, (term(row[k], vectors[k]) for k in np.flatnonzero(row))) for row in matrix
        ]

    @intrinsic
    def transform(typing: Any, out: Any, tile: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            in_out, in_tile = (
                pointer_at(context, builder, signature, arguments, k) for k in (0, 1)
            )
            shape = context.make_array(tile)(context, builder, arguments[1]).shape
            steps = cgutils.intp_t(0), builder.extract_value(shape, 2), cgutils.intp_t(_CHANNELS)
            places = range(matrix.shape[1])
            with cgutils.for_range_slice(builder, *steps) as (channel, _):
                columns = [
                    times_matrix(
                        builder,
                        [
                            load_vector(builder, _TILE_VECTOR, in_tile(y, x, channel))
                            for y in places
                        ],
                    )
                    for x in places
                ]
                for y, row in enumerate(zip(*columns, strict=True)):
                    for x, value in enumerate(times_matrix(builder, list(row))):
                        target = in_out(y, x, channel)
                        if add:
                            value = builder.fadd(load_vector(builder, _TILE_VECTOR, target), value)
                        store_vector(builder, value, target)

        return types.void(out, tile), generate

    return transform
