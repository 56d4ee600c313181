"""Progress for long work: a bar on a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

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

    done, last_line = 0.0, time.monotonic()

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
