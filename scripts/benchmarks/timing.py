"""Timing two ways of doing one job, in turn, so that both meet the same machine."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable

Work = Callable[[], object]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    print("|---" * len(names) + "|")


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def spread(values: list[float], unit: str = "") -> str:
    """The median, and the range in brackets."""
    return f"{statistics.median(values):.3g}{unit} ({min(values):.3g}-{max(values):.3g})"


def compare(
    baseline: Work, ours: dict[str, Work], count: int = 1, unit: str = "s", rounds: int = 5
) -> None:
    """One row for each of `ours`, with times for one of `count` items. Ours are warmed up first."""
    for work in ours.values():
        work()
    times = [[seconds(work) for work in (baseline, *ours.values())] for _ in range(rounds)]
    scale = {"s": 1, "ms": 1e3, "us": 1e6}[unit] / count
    for at, name in enumerate(ours, 1):
        shown = (
            spread([round_times[which] * scale for round_times in times], f" {unit}")
            for which in (0, at)
        )
        row(name, *shown, spread([round_times[0] / round_times[at] for round_times in times]))


def run_python(*arguments: object) -> str:
    """Run Python in a process of its own, and return what it prints."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
