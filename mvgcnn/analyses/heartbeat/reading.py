"""RR intervals from a file of any format."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from mvgcnn.analyses.heartbeat.annotations import annotation_file, read_annotations
from mvgcnn.analyses.heartbeat.detection import detect_intervals
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source, from_numbers, rises
from mvgcnn.errors import AmbiguousError, InputError, listing
from mvgcnn.io.readers import read_signals, resolve_recording
from mvgcnn.io.tables import TABLE_SUFFIXES, Table, read_table
from mvgcnn.io.text import name_key

_INTERVAL_NAME = re.compile(r"((rri?|nni?|ibi)(intervals?)?|intervals?)(in)?(m?s|m?sec|seconds)?")


def read_intervals(path: str | PathLike[str], source: Source | None = None) -> Intervals:
    """From a table or array of intervals, a WFDB record's annotations, or an ECG."""
    path, source = Path(path), source or Source()
    if annotations := annotation_file(path, source):
        if not source.detect:
            return read_annotations(annotations)
        path = annotations.with_suffix(".hea")
    path = resolve_recording(path)
    suffix = path.suffix.lower()
    if source.detect or suffix in (".hea", ".edf"):
        return detect_intervals(path, source)
    if suffix in TABLE_SUFFIXES:
        return from_numbers(_interval_column(read_table(path), source), str(path), source)
    traces = read_signals(path, source.read_options)
    if len(traces.values) > 1:
        raise _several_series(path, listing(traces.names))
    return from_numbers(traces.values[0], str(path), source)


def _interval_column(table: Table, source: Source) -> np.ndarray:
    if source.variable:
        return table.numbers([_asked_column(table, source.variable)])[:, 0]
    header = table.header or ()
    named = [at for at, name in enumerate(header) if _INTERVAL_NAME.fullmatch(name_key(name))]
    if len(named) == 1 and not source.beat_times:
        return table.numbers(named)[:, 0]
    if table.width == 1:
        return table.numbers()[:, 0]
    # Beside the intervals, exports hold times, counters and beat labels.
    fitting = []
    for column in range(table.width):
        if not _is_text(table, column):
            values = table.numbers([column])[:, 0]
            if np.isfinite(values).any() and rises(values) == source.beat_times:
                fitting.append(values)
    if len(fitting) != 1:
        raise _several_series(table.path, listing(header or range(1, table.width + 1)))
    return fitting[0]


def _asked_column(table: Table, variable: str) -> int:
    if table.column(variable) is None and variable in map(str, range(1, table.width + 1)):
        return int(variable) - 1
    return table.required_column(variable)


def _is_text(table: Table, column: int) -> bool:
    """No cell is a number. One bad cell among numbers must be refused, not passed over."""
    for row in table.rows():
        try:
            if np.isfinite(table.number(row, column)):
                return False
        except InputError:
            continue
    return True


def _several_series(path: Path, names: str) -> InputError:
    return AmbiguousError(
        f"{path}: it is unclear which of {names} holds the beats. "
        "Choose with --variable (or `variable` in a manifest)."
    )
