"""Traces in the columns of a table."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError
from mvgcnn.io.recording import ReadOptions, Recording
from mvgcnn.io.tables.table import Table, read_table
from mvgcnn.io.text import MISSING, name_key
from mvgcnn.io.time_stamps import is_time_name, rate_of_times
from mvgcnn.notices import notice

COUNTER_NAMES = ("frame", "frames", "index", "sample", "unnamed0")
_FEWEST_TO_JUDGE = 8


def read_text_traces(path: Path, options: ReadOptions) -> Recording:
    """One column a signal. A time column gives the rate, and a frame counter is dropped."""
    table = read_table(path)
    header = table.header or ()
    time = next((at for at, name in enumerate(header) if is_time_name(name)), None)
    signals = [table.required_column(name) for name in options.names] or _signal_columns(table)
    if not signals:
        raise InputError(f"{path}: has no column of signals beside its times. Check the export.")
    counters = [at for at, name in enumerate(header) if name_key(name) in COUNTER_NAMES[:2]]
    clock = counters[0] if time is None and counters else time
    values = table.numbers(signals if clock is None else [clock, *signals]).T
    if options.axes == "rt":
        return Recording(path, "table", np.ascontiguousarray(values.T), axes="rt")

    rate_hz = None
    if clock is not None:
        try:
            rate_hz = rate_of_times(path, header[clock], values[0])
        except InputError:
            if not options.rate_hz:
                raise
            notice(
                f"{path}: {header[clock]!r} gives no even rate, and is ignored for the one stated."
            )
        rate_hz, values = None if time is None else rate_hz, values[1:]
    elif not options.names and len(values) > 1 and _is_clock(values[0]):
        step = (values[0, -1] - values[0, 0]) / (values.shape[1] - 1)
        rate_hz = float(f"{1 / step:.7g}") if step < 1 else None
        meaning = f"time in seconds ({rate_hz:g} Hz)" if rate_hz else "a counter"
        notice(f"{path}: the first column rises evenly, so it is taken as {meaning}.")
        values, signals = values[1:], signals[1:]
    elif not options.names and len(values) > 1 and not header and np.all(np.diff(values[0]) > 0):
        notice(f"{path}: the first column only rises, but unevenly. It is read as a signal.")
    # One line above one column is as likely a title as a name.
    names = tuple(header[at] or f"column_{at + 1}" for at in signals) if len(header) > 1 else None
    if names and all(name.isdecimal() for name in names):
        notice(f"{path}: its first row is taken as a header of numbers, not as data.")
        names = None
    content = np.ascontiguousarray(values)
    simulated = table.column("simulated") is not None
    return Recording(
        path, "table", content, axes="tr", channels=names, rate_hz=rate_hz, simulated=simulated
    )


def _signal_columns(table: Table) -> list[int]:
    if not table.header:
        return list(range(table.width))
    sample, signals = list(islice(table.rows(), 200)), []
    for at, name in enumerate(table.header):
        if name_key(name) == "simulated":
            continue
        filled = [row.cells[at] for row in sample if row.cells[at].casefold() not in MISSING]
        if filled and not any(re.search(r"\d|inf", cell.lower()) for cell in filled):
            notice(f"{table.path}: column {name!r} holds text, and is skipped.")
        elif not (is_time_name(name) or name_key(name) in COUNTER_NAMES or (at == 0 and not name)):
            signals.append(at)
    return signals


def _is_clock(column: np.ndarray) -> bool:
    if len(column) < _FEWEST_TO_JUDGE or not np.isfinite(column).all():
        return False
    steps = np.diff(column)
    return bool(steps.min() > 0 and np.ptp(steps) < 0.5 * steps.mean())
