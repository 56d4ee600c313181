"""The two innermost loops, written as vector instructions.

As plain loops they spend more time on overlap checks and on stores than on arithmetic. LLVM cuts
the wide vectors into whatever the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mvgcnn.kernels import kernel

WIDTH = 32
_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_FUSABLE = ["contract"]


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=4, typ=_VECTOR)


def _store(builder: Any, vector: Any, pointer: Any) -> None:
    builder.store(vector, builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)


def _add_three_vectors(typing: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """`target.flat[to : to + 96] += source.flat[start : start + 96]`, on contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = [
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2)
        ]
        firsts = [builder.gep(a.data, [at]) for a, at in zip(arrays, arguments[1::2], strict=True)]
        for offset in range(0, 3 * WIDTH, WIDTH):
            left, right = (builder.gep(first, [cgutils.intp_t(offset)]) for first in firsts)
            _store(builder, builder.fadd(_load(builder, left), _load(builder, right)), left)

    return types.void(target, types.intp, source, types.intp), generate


add_three_vectors: Any = intrinsic(_add_three_vectors)


def _block_product(height: int) -> Any:
    """An intrinsic for `height` rows and 32 columns of a product, summed in registers."""

    @intrinsic
    def block(typing: Any, out: Any, left: Any, right: Any, row: Any, column: Any, add: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            kinds = signature.args[:3]
            arrays = [
                context.make_array(kinds[k])(context, builder, arguments[k]) for k in range(3)
            ]
            rows = [builder.add(arguments[3], cgutils.intp_t(step)) for step in range(height)]

            def at(which: int, *index: Any) -> Any:
                return cgutils.get_item_pointer(
                    context, builder, kinds[which], arrays[which], index
                )

            targets = [at(0, row_index, arguments[4]) for row_index in rows]
            sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in rows]
            with builder.if_then(arguments[5]):
                for total, target in zip(sums, targets, strict=True):
                    builder.store(_load(builder, target), total)
            with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 1)) as loop:
                vector = _load(builder, at(2, loop.index, arguments[4]))
                for total, row_index in zip(sums, rows, strict=True):
                    factor = _repeated(builder, builder.load(at(1, row_index, loop.index)))
                    product = builder.fmul(factor, vector, flags=_FUSABLE)
                    builder.store(builder.fadd(builder.load(total), product, flags=_FUSABLE), total)
            for total, target in zip(sums, targets, strict=True):
                _store(builder, builder.load(total), target)

        return types.void(out, left, right, types.intp, types.intp, types.boolean), generate

    return block


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


_one_row, _two_rows = _block_product(1), _block_product(2)


@kernel
def multiply(out: np.ndarray, left: np.ndarray, right: np.ndarray, add: bool) -> None:
    """`out = left @ right`, or `+=`. The rows of `out` and `right` must be contiguous, and a
    multiple of 32 long. For matrices this small, BLAS loses more in overhead than it gains."""
    rows = len(left)
    for column in range(0, right.shape[1], WIDTH):
        for row in range(0, rows - 1, 2):
            _two_rows(out, left, right, row, column, add)
        if rows % 2:
            _one_row(out, left, right, rows - 1, column, add)
