"""Traces in the columns of a table."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, notice, warn
from mvgcnn.io.flags import FLAGS_NAME, WARNINGS_NAME
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import (
    frame_counters,
    is_signal_name,
    restore_checks,
    stamp_column,
    tidy_columns,
)
from mvgcnn.io.tables import Table, read_table
from mvgcnn.io.text import MISSING, looks_numeric
from mvgcnn.timing import Stamps, TimeBase, is_moment, read_moments, seconds_per

_SAMPLE_ROWS = 200


def read_text_traces(path: Path, options: ReadOptions) -> Recording:
    """One column a signal. A column of times or of frame numbers says when each row was taken."""
    table = read_table(path)
    header = table.header or ()
    signals = [table.required_column(name) for name in options.names] or _signal_columns(table)
    if not signals:
        raise InputError(f"{path}: has no column of signals beside its times. Check the export.")
    if options.axes == "rt":
        return Recording(path=path, format="table", content=table.numbers(signals), axes="rt")

    time, stamps, start = stamp_column(header), None, None
    if time is None:
        values = table.numbers(signals)
    elif any(is_moment(row.cells[time]) for row in islice(table.rows(), 1)):
        seconds, start = read_moments(str(path), table.moments(table.rows(), time))
        values, stamps = table.numbers(signals), Stamps(header[time], seconds)
    else:
        counters = [at for at in frame_counters(header)[:1] if at != time]
        values = table.numbers([time, *counters, *signals])
        stamps = Stamps.named(header[time], values[:, 0].copy())
        stamps = replace(stamps, unit_s=stamps.unit_s or seconds_per(table.unit(time)))
        if counters:
            _check_counter(path, stamps.values, values[:, 1])
        values = values[:, 1 + len(counters) :]
    # One line above one column is as likely a title as a name.
    names = tuple(header[at] or f"column_{at + 1}" for at in signals) if len(header) > 1 else None
    if names and all(name.isdecimal() for name in names):
        notice(
            "numeric_header", "its first row is taken as a header of numbers, not as data.", path
        )
        names = None
    recording = Recording(
        path=path,
        format="table",
        content=np.ascontiguousarray(values.T),
        axes="tr",
        regions=names or (),
        timing=TimeBase(stamps=stamps, start=start),
        simulated=table.column("simulated") is not None,
    )
    if table.column(FLAGS_NAME) is not None:
        columns = table.column(FLAGS_NAME), table.column(WARNINGS_NAME)
        texts = [[table.text(row, column) for column in columns] for row in table.rows()]
        restore_checks(recording, *zip(*texts, strict=True))
    return tidy_columns(recording, are_chosen=bool(options.names))


def _check_counter(path: Path, times: np.ndarray, counts: np.ndarray) -> None:
    """Times that were computed from the row's number hide the frames that the counter skips."""
    steps, skips = np.diff(times), np.diff(counts)
    if len(steps) < 2 or not np.isfinite([steps, skips]).all():
        return
    if skips.max() >= 2 * np.median(skips) > 0 and steps.max() < 1.1 * np.median(steps):
        warn(
            "counter_skips",
            f"its frame counter skips after frame {skips.argmax() + 1:,}, and its times do "
            "not. If frames were dropped there, remove the column of times and give --rate.",
            path,
        )


def _signal_columns(table: Table) -> list[int]:
    if not table.header or table.width == 1:
        is_time = table.header and stamp_column(table.header) is not None
        return [] if is_time else list(range(table.width))
    sample, signals = list(islice(table.rows(), _SAMPLE_ROWS)), []
    for at, name in enumerate(table.header):
        if not is_signal_name(name) or (at == 0 and not name):
            continue
        filled = _filled([row.cells[at] for row in sample])
        # A column of remarks may be empty for most of the recording.
        filled = filled or _filled([row.cells[at] for row in table.rows()])
        if filled and all(map(_is_text, filled)):
            notice(
                "text_column_skipped", f"column {name!r} holds text, and is skipped.", table.path
            )
        else:
            signals.append(at)
    return signals


def _is_text(cell: str) -> bool:
    """A number with a unit is not, and is refused as a number."""
    return is_moment(cell) or not (looks_numeric(cell) or re.match(r"\W?\d", cell))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.casefold() not in MISSING]
