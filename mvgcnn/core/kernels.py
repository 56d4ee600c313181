"""What kernels are made with: numba's compiler, a pool of threads, and vector instructions.

Kernels are serial and release the GIL, and the pool runs them side by side: numba's own
`parallel=True` kills DataLoader workers that are forked after it has run.

numba keeps a compiled kernel until the kernel's own file changes. After editing a function or a
constant that kernels in another file use, delete the `__pycache__` beside that other file.
"""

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
from numba import extending, types
from numba.core import cgutils, event
from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

FUSABLE = ["contract"]  # a product and a sum with this flag may be one instruction
# numba's own type for this decorator wrongly expects callers to pass the `typing` argument.
intrinsic: Any = extending.intrinsic
_in_share = ContextVar("in_share", default=False)


def kernel(function: Callable[..., Any] | None = None, *, fuses: bool = False) -> Any:
    """Compile on first use, and keep the machine code between runs where a folder is writable.

    With `fuses` a product and a sum may be one instruction, which rounds differently.
    """
    if function is None:
        return partial(kernel, fuses=fuses)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    if fuses:
        options["fastmath"] = set(FUSABLE)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)


class CompileNotice(event.Listener):
    """A listener that says once why the work stalls. Loading a cached kernel causes no event."""

    was_given = False

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if CompileNotice.was_given or not dispatcher.py_func.__module__.startswith("mvgcnn."):
            return
        CompileNotice.was_given = True
        outlook = "They are kept for later runs."
        if not dispatcher.stats.cache_path:
            outlook = "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."
        message = f"Compiling kernels on their first use, which takes up to a minute. {outlook}"
        tqdm.write(message, file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", CompileNotice())


def thread_count() -> int:
    """Count the cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    limit = int(asked) if asked.isdigit() else 32
    return max(1, min(cores or 1, limit))


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # One pool per process: threads do not survive a fork.
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="mvgcnn")


def threaded_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map on all cores, in order, with only a few results waiting. Calls must not nest."""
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
    """Cut `range(count)` into one slice per thread, its share, and call `function` on each.

    Within a share, this and `threaded_map` work on that share's own thread.
    """
    share_count = 1 if _in_share.get() else min(thread_count(), count)
    if share_count <= 1:
        return [function(slice(0, count))]

    def work(share: slice) -> Result:
        token = _in_share.set(True)
        try:
            return function(share)
        finally:
            _in_share.reset(token)

    bounds = [count * index // share_count for index in range(share_count + 1)]
    first, *others = (slice(start, stop) for start, stop in pairwise(bounds))
    futures = [_pool(os.getpid()).submit(work, share) for share in others]
    try:
        return [work(first), *(future.result() for future in futures)]
    finally:
        wait(futures)  # after a failure, no share may go on using the caller's files


# The rest serves numba's intrinsics, which write LLVM's instructions through a `builder`. A vector
# may be of any width, since LLVM cuts it into what the processor has.


def data_pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the address at which each array among an intrinsic's arguments starts."""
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
    """Load a vector from `pointer` plus all the offsets, which count elements."""
    return builder.load(_as_vector(builder, kind, pointer, offsets), align=1, typ=kind)


def store_vector(builder: Any, vector: Any, pointer: Any, *offsets: Any) -> None:
    """Store a vector at `pointer` plus all the offsets, which count elements."""
    builder.store(vector, _as_vector(builder, vector.type, pointer, offsets), align=1)


def broadcast(builder: Any, value: Any, count: int) -> Any:
    """Return a vector that holds one value `count` times."""
    empty = ir.VectorType(value.type, count)(None)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, count)(None))


def _as_vector(builder: Any, kind: ir.VectorType, pointer: Any, offsets: tuple[Any, ...]) -> Any:
    for offset in offsets:
        pointer = builder.gep(pointer, [offset])
    return builder.bitcast(pointer, kind.as_pointer())
