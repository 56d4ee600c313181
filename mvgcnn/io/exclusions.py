"""Intervals that the user leaves out of a recording."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from mvgcnn.core import InputError, listing, notice, warn
from mvgcnn.io.flags import EXCLUDED
from mvgcnn.io.recording import Traces
from mvgcnn.io.tables import Table, read_table
from mvgcnn.io.unused import report_unused
from mvgcnn.timing import is_within, with_time_units

_ONSET = with_time_units("onset", "start")
_DURATION = with_time_units("duration")
_END = with_time_units("end", "stop")


def read_exclusions(path: Path, recording: str, is_alone: bool = True) -> np.ndarray:
    """Return the intervals (interval, onset and end) of a recording, in s from its first frame.

    Unless the recording `is_alone`, the table needs a `recording` column.
    """
    table = _read_exclusion_table(path)
    rows = list(table.rows())
    onset_column = table.required_column(*_ONSET)
    has_durations = table.column(*_DURATION) is not None
    second_column = table.required_column(*(_DURATION if has_durations else _END))
    name_column = table.column("recording")
    if rows and name_column is None and not is_alone:
        raise InputError(
            f"{path}: does not say in which recording its intervals lie. Add a `recording` column."
        )
    report_unused(table, [["recording"]], [onset_column, second_column])
    table.check_time_units(onset_column, second_column)
    onsets_s = table.seconds(rows, onset_column)
    ends_s = table.seconds(rows, second_column) + (onsets_s if has_durations else 0)
    intervals = []
    for row, onset_s, end_s in zip(rows, onsets_s, ends_s, strict=True):
        if not -np.inf < onset_s < end_s:
            raise InputError(
                f"{path}, line {row.line}: {onset_s:g} to {end_s:g} s is no interval. Give seconds "
                "from the first frame, and a length above 0."
            )
        if _names_recording(table.text(row, name_column), recording):
            intervals.append((onset_s, end_s))
    if not intervals:
        sentence = f"has no rows for {recording}, so nothing of that is excluded."
        notice("no_exclusions_for_recording", sentence, path)
    return np.array(intervals).reshape(-1, 2)


def report_other_exclusions(path: Path, recordings: Sequence[str]) -> None:
    """Name the rows of a table that belong to none of these recordings, as after a typo."""
    table = _read_exclusion_table(path)
    column = table.column("recording")
    names = dict.fromkeys(table.text(row, column) for row in table.rows())
    others = [name for name in names if not any(_names_recording(name, r) for r in recordings)]
    if others:
        sentence = f"its rows for {listing(others)} match none of the recordings, and do nothing."
        notice("rows_of_other_files", sentence, path)


def excluded_frames(path: Path, times_s: np.ndarray | None, intervals: np.ndarray) -> np.ndarray:
    """Tell which frames of a recording lie within `intervals`. Warn of any that holds no frame."""
    if times_s is None:
        raise InputError(f"{path}: states no rate, which --exclude needs. Give --rate.")
    # An interval in a gap has no frame either, and is no mistake.
    is_outside = (intervals[:, 0] > times_s[-1]) | (intervals[:, 1] <= times_s[0])
    is_excluded = is_within(times_s, intervals)
    missed = intervals[is_outside] if is_excluded.any() else intervals
    if len(missed):
        spans = listing((f"{onset_s:g} to {end_s:g} s" for onset_s, end_s in missed), 3)
        sentence = (
            f"has no frame in these intervals to exclude: {spans}. Its last frame is at "
            f"{times_s[-1]:g} s. Give seconds from its first frame, or put the unit in the "
            "columns' names, as in onset_ms and duration_ms."
        )
        warn("exclusion_without_frames", sentence, path)
    return is_excluded


def with_exclusions(traces: Traces, intervals: np.ndarray | None) -> Traces:
    """Flag the frames within `intervals` (interval, onset and end), and set them to NaN."""
    if intervals is None or not len(intervals):
        return traces
    is_excluded = excluded_frames(traces.path, traces.times_s, intervals)
    sentence = f"{is_excluded.sum():,} of {len(is_excluded):,} frames are excluded."
    notice("frames_excluded", sentence, traces.path)
    flags = np.where(is_excluded, EXCLUDED, "" if traces.flags is None else traces.flags)
    values = np.where(is_excluded, np.nan, traces.values)
    return replace(traces, values=values, flags=flags.astype(object))


def _read_exclusion_table(path: Path) -> Table:
    return read_table(path, (*_ONSET, *_DURATION, *_END), may_lack_rows=True)


def _names_recording(cell: str, recording: str) -> bool:
    """Tell whether a cell of the column `recording` means this one. An empty cell means all."""
    path = PurePosixPath(recording.casefold())
    return cell.replace("\\", "/").casefold() in ("", str(path), path.name, path.stem)
