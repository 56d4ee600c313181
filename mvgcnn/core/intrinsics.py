"""Writing vector instructions for numba. LLVM cuts wide vectors into what the processor has."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

FUSABLE = ["contract"]  # a product and a sum with this flag may be one instruction


def data_pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where each array among an intrinsic's arguments starts."""
    return [
        context.make_array(kind)(context, builder, argument).data
        for kind, argument in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


def pointer_at(
    context: Any, builder: Any, signature: Any, arguments: Any, which: int
) -> Callable[..., Any]:
    """For the array that is argument `which`: a function from indices to that element's place."""
    kind = signature.args[which]
    array = context.make_array(kind)(context, builder, arguments[which])

    def at(*indices: Any) -> Any:
        values = [cgutils.intp_t(index) if isinstance(index, int) else index for index in indices]
        return cgutils.get_item_pointer(context, builder, kind, array, values)

    return at


def load_vector(builder: Any, kind: ir.VectorType, pointer: Any, *offsets: Any) -> Any:
    """The offsets are added up, and count elements."""
    return builder.load(_as_vector(builder, kind, pointer, offsets), align=1, typ=kind)


def store_vector(builder: Any, vector: Any, pointer: Any, *offsets: Any) -> None:
    builder.store(vector, _as_vector(builder, vector.type, pointer, offsets), align=1)


def repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(
        ir.VectorType(value.type, count)(None), value, cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, count)(None))


def _as_vector(builder: Any, kind: ir.VectorType, pointer: Any, offsets: tuple[Any, ...]) -> Any:
    for offset in offsets:
        pointer = builder.gep(pointer, [offset])
    return builder.bitcast(pointer, kind.as_pointer())
