"""Compiling numba kernels and running them on all cores."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_in_share = ContextVar("in_share", default=False)


def kernel(function: Callable[..., Any] | None = None, *, fuses: bool = False) -> Any:
    """Compile on first use, and keep the machine code between runs where a folder is writable.

    With `fuses` a product and a sum may be one instruction, which rounds differently.
    """
    if function is None:
        return partial(kernel, fuses=fuses)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    options |= {"fastmath": {"contract"}} if fuses else {}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


class CompileNotice(event.Listener):
    """Says once why the work stalls. A kernel that is loaded from its cache causes no event."""

    was_given = False

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if CompileNotice.was_given or not dispatcher.py_func.__module__.startswith("mvgcnn."):
            return
        CompileNotice.was_given = True
        outlook = (
            "They are kept for later runs."
            if dispatcher.stats.cache_path
            else "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."
        )
        message = f"Compiling kernels on their first use, which takes up to a minute. {outlook}"
        tqdm.write(message, file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", CompileNotice())


def thread_count() -> int:
    """The cores this process may use, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(asked) if asked.isdigit() else 32))


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # One pool a process: threads do not survive a fork.
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="mvgcnn")


def threaded_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, in order, with only a few results waiting at a time. Calls must not nest."""
    if _in_share.get():
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(_pool(os.getpid()).submit(function, item))
            if len(pending) > 2 * thread_count():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        # After a failure no task may go on using a file that the caller is about to close.
        for future in pending:
            if not future.cancel():
                future.exception()


def run_in_shares(function: Callable[[slice], Result], count: int) -> list[Result]:
    """Cut `range(count)` into one slice a thread and call `function` on each.

    Within a share, this and `threaded_map` work on that share's own thread.
    """
    shares = 1 if _in_share.get() else min(thread_count(), count)
    if shares <= 1:
        return [function(slice(0, count))]

    def work(part: slice) -> Result:
        token = _in_share.set(True)
        try:
            return function(part)
        finally:
            _in_share.reset(token)

    bounds = [count * share // shares for share in range(shares + 1)]
    first, *others = (slice(start, stop) for start, stop in pairwise(bounds))
    futures = [_pool(os.getpid()).submit(work, part) for part in others]
    try:
        return [work(first), *(future.result() for future in futures)]
    finally:
        wait(futures)  # after a failure, no share may go on using the caller's files


FUSABLE = ["contract"]  # a product and a sum with this flag may be one instruction


def data_pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where each array among an intrinsic's arguments starts."""
    return [
        context.make_array(kind)(context, builder, argument).data
        for kind, argument in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


def element_pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return, for each array among an intrinsic's arguments, a function from indices to address."""

    def address(kind: Any, array: Any, *indices: Any) -> Any:
        values = [cgutils.intp_t(index) if isinstance(index, int) else index for index in indices]
        return cgutils.get_item_pointer(context, builder, kind, array, values)

    return [
        partial(address, kind, context.make_array(kind)(context, builder, argument))
        for kind, argument in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


def load_vector(builder: Any, kind: ir.VectorType, pointer: Any, *offsets: Any) -> Any:
    """The offsets are added up, and count elements."""
    return builder.load(_as_vector(builder, kind, pointer, offsets), align=1, typ=kind)


def store_vector(builder: Any, vector: Any, pointer: Any, *offsets: Any) -> None:
    builder.store(vector, _as_vector(builder, vector.type, pointer, offsets), align=1)


def broadcast(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(
        ir.VectorType(value.type, count)(None), value, cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, count)(None))


def _as_vector(builder: Any, kind: ir.VectorType, pointer: Any, offsets: tuple[Any, ...]) -> Any:
    for offset in offsets:
        pointer = builder.gep(pointer, [offset])
    return builder.bitcast(pointer, kind.as_pointer())
