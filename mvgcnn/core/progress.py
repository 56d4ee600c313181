"""Long work: a bar on a terminal or a line now and then in a log, and inputs that fail."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from mvgcnn.core.errors import InputError, StorageError
from mvgcnn.core.messages import log

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_START_S = 1.0
_LOG_INTERVAL_S = 15.0


@contextmanager
def show_progress(
    description: str, total: float, unit: str = ""
) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the amount of work just done. Quick work prints nothing."""
    if sys.stderr.isatty():
        with tqdm(
            desc=description,
            total=total,
            unit=unit,
            unit_scale=unit == "B",
            delay=_QUIET_START_S,
            leave=False,
            dynamic_ncols=True,
        ) as bar:
            yield bar.update
        return

    done = 0.0
    last_line = time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line > _LOG_INTERVAL_S and done != total:
            last_line = time.monotonic()
            share = f"{done / total:.0%}" if total else f"{done:,.0f} {unit}"
            print(f"{description}: {share}", file=sys.stderr, flush=True)

    yield advance


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Iterate with progress. Without `total` the items are counted first."""
    if total is None:
        items = list(items)
        total = len(items)
    with show_progress(description, total) as advance:
        for item in items:
            yield item
            advance(1)


def process_inputs(
    inputs: Sequence[Item],
    work: Callable[[Item], Result],
    description: str,
    keep_going: bool = True,
) -> tuple[list[Result], list[str]]:
    """Apply `work` to each input. Return the good ones' results, and an error for each bad one.

    It is an error if all inputs are bad.
    """
    results = []
    failures = []
    for item in track(inputs, description):
        try:
            results.append(work(item))
        except InputError as error:
            if not keep_going or len(inputs) == 1 or isinstance(error, StorageError):
                raise
            log.error(f"Error: {error}")
            failures.append(str(error))
    if not results:
        raise InputError(f"None of the {len(inputs)} inputs could be used, so nothing was written.")
    return results, failures
