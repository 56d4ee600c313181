"""RR intervals from a file of any format."""

from os import PathLike
from pathlib import Path

import numpy as np

from mvgcnn.analyses.heartbeat.annotations import annotation_file, read_annotations
from mvgcnn.analyses.heartbeat.detection import detect_intervals
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source, from_numbers, rises
from mvgcnn.core import AmbiguousError, InputError, listing, name_key
from mvgcnn.io import TABLE_SUFFIXES, Table, read_signals, read_table, resolve_recording

_WORDS = ["rr", "rri", "nn", "nni", "ibi"]
_WORDS += [kind + word for kind in ("", "rr", "nn") for word in ("interval", "intervals")]
_UNITS = ("", "s", "sec", "seconds", "ms", "msec", "milliseconds")
_INTERVAL_NAMES = {word + unit for word in _WORDS for unit in _UNITS}


def read_intervals(path: str | PathLike[str], source: Source | None = None) -> Intervals:
    """Read RR intervals from a table, an array, a WFDB record's annotations, or an ECG.

    Args:
        path: The file. A WFDB record can also be named without an ending.
        source: How to read the file, where the file itself does not make that clear.

    Returns:
        The intervals in seconds, not yet cleaned.

    Example:
        >>> from mvgcnn.analyses.heartbeat import read_intervals
        >>> np.savetxt("rr.txt", [800, 820, 790])
        >>> intervals = read_intervals("rr.txt")
        >>> intervals.seconds, intervals.origin
        (array([0.8 , 0.82, 0.79]), 'intervals in ms')
    """
    path, source = Path(path), source or Source()
    if annotations := annotation_file(path, source):
        if not source.detect:
            return read_annotations(annotations)
        path = annotations.with_suffix(".hea")
    path = resolve_recording(path)
    suffix = path.suffix.lower()
    if source.detect or suffix in (".hea", ".edf"):
        return detect_intervals(path, source)
    # An ECG in raw counts can look like intervals in milliseconds.
    if source.rate_hz:
        raise InputError(
            f"{path}: intervals have no rate. Add --detect for an ECG, or drop the rate."
        )
    if suffix in TABLE_SUFFIXES:
        return from_numbers(_interval_column(_table(path), source), str(path), source)
    traces = read_signals(path, source.read_options, timed=False)
    if len(traces.values) > 1:
        raise _several_series(path, listing(traces.regions))
    return from_numbers(traces.values[0], str(path), source)


def _table(path: Path) -> Table:
    table = read_table(path)
    if _INTERVAL_NAMES.isdisjoint(map(name_key, table.header or ())):
        # A first row with one bad cell looks like a header, and its interval would be lost.
        by_name = read_table(path, _INTERVAL_NAMES)
        if by_name.width == table.width:
            return by_name
    return table


def _interval_column(table: Table, source: Source) -> np.ndarray:
    if source.variable:
        return table.numbers([_asked_column(table, source.variable)])[:, 0]
    header = table.header or ()
    named = [position for position, name in enumerate(header) if name_key(name) in _INTERVAL_NAMES]
    if len(named) == 1 and not source.beat_times:
        return table.numbers(named)[:, 0]
    if not source.beat_times and any(name_key(name).startswith(("ecg", "ekg")) for name in header):
        raise InputError(
            f"{table.path}: has a column of ECG. Add --detect to find its beats, "
            "or name the column of intervals with --variable."
        )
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
    """Say whether no cell is a number.

    A column of numbers with one bad cell is not text. It must be refused, and not skipped.
    """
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
