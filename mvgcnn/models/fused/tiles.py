"""Winograd's changes of basis, as vector instructions with the matrix written into them."""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mvgcnn.core import FUSABLE, load_vector, pointer_at, store_vector

_CHANNELS = 16
_VECTOR = ir.VectorType(ir.FloatType(), _CHANNELS)


def tile_transform(matrix: np.ndarray, add: bool = False) -> Any:
    """An intrinsic for `out = matrix @ tile @ matrix.T` in each channel, or `+=`.

    Both are (row, column, channel), with a multiple of 16 contiguous channels.
    """

    def times_matrix(builder: Any, vectors: list[Any]) -> list[Any]:
        def term(factor: float, vector: Any) -> Any:
            return builder.fmul(_VECTOR(float(factor)), vector, flags=FUSABLE)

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
                        [load_vector(builder, _VECTOR, in_tile(y, x, channel)) for y in places],
                    )
                    for x in places
                ]
                for y, row in enumerate(zip(*columns, strict=True)):
                    for x, value in enumerate(times_matrix(builder, list(row))):
                        target = in_out(y, x, channel)
                        if add:
                            value = builder.fadd(load_vector(builder, _VECTOR, target), value)
                        store_vector(builder, value, target)

        return types.void(out, tile), generate

    return transform
