"""Bursts that a table marks in a long recording."""

import numpy as np

from mvgcnn.core import InputError, listing
from mvgcnn.io import ManifestRow, Table

_STARTS = ("start", "onset", "begin", "start time")
_ENDS = ("stop", "end", "offset", "stop time", "end time", "duration")
# Samples are tried first, because results.csv has both samples and seconds, and samples are exact.
_UNITS = {
    **dict.fromkeys(("sample", "samples"), "samples"),
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    "ms": "ms",
    "": None,
}
_SECONDS = {"s": 1.0, "ms": 1e-3}

COLUMNS = tuple(f"{word} {unit}" for word in (*_STARTS, *_ENDS) for unit in _UNITS)


def has_intervals(table: Table) -> bool:
    return table.column(*(f"{word} {unit}" for word in _STARTS for unit in _UNITS)) is not None


def interval_columns(table: Table) -> tuple[int, int, bool, str | None]:
    """Return the start column, the end column, whether the end is a duration, and their unit."""
    for suffix, unit in _UNITS.items():
        start = table.column(*(f"{word} {suffix}" for word in _STARTS))
        end = table.column(*(f"{word} {suffix}" for word in _ENDS))
        if start is not None and end is not None:
            return start, end, end == table.column(f"duration {suffix}"), unit
    raise InputError(
        f"{table.path}: marks no intervals (its columns: {listing(table.header or ())}). "
        "Name two columns start_s and stop_s, or start_sample and stop_sample."
    )


def intervals_in(rows: list[ManifestRow], samples: int, rate_hz: float | None) -> np.ndarray:
    """Return the first sample and one past the last sample (burst, 2), in the order of `rows`."""
    given, units = zip(*map(_interval, rows), strict=True)
    values = np.array(given)
    is_whole = (values == values.round()).all(axis=1)
    intervals = []
    for row, interval, unit, whole in zip(rows, values, units, is_whole, strict=True):
        if unit is None and is_whole.all() and rate_hz:
            raise row.error(
                "the intervals may be seconds or samples. "
                "Name the columns start_s and stop_s, or start_sample and stop_sample."
            )
        unit = unit or ("samples" if is_whole.all() else "s")
        if unit == "samples" and not whole:
            raise row.error("samples must be whole numbers. For seconds, use start_s and stop_s.")
        if unit != "samples":
            if not rate_hz:
                raise row.error("the interval is a time, but the file has no rate. Give --rate.")
            interval = np.round(interval * _SECONDS[unit] * rate_hz)
        start, stop = interval
        if not 0 <= start < stop <= samples:
            raise row.error(
                f"samples {start:.0f} to {stop:.0f} are not within a recording of {samples} "
                "samples. Count from its first sample, and put the start before the stop."
            )
        intervals.append((int(start), int(stop)))
    return np.array(intervals)


def _interval(row: ManifestRow) -> tuple[tuple[float, float], str | None]:
    *columns, is_duration, unit = interval_columns(row.table)
    start, end = (row.table.number(row.row, column) for column in columns)
    if not np.isfinite([start, end]).all():
        raise row.error("the interval lacks its start or its end. Fill it in.")
    return (start, start + end if is_duration else end), unit
