"""Intervals that the user leaves out of a recording."""

from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from mvgcnn.core import InputError, notice
from mvgcnn.io.flags import EXCLUDED
from mvgcnn.io.recording import Traces
from mvgcnn.io.tables import read_table
from mvgcnn.timing import is_within

_ONSET = ("onset_s", "onset", "start_s", "start")
_DURATION = ("duration_s", "duration")
_END = ("end_s", "end", "stop_s", "stop")


def read_exclusions(path: Path, recording: str, is_alone: bool = True) -> np.ndarray:
    """Return the intervals (interval, onset and end) of a recording, in s from its first frame.

    Unless the recording `is_alone`, the table needs a `recording` column.
    """
    table = read_table(path, (*_ONSET, *_DURATION, *_END))
    onset_column = table.required_column(*_ONSET)
    has_durations = table.column(*_DURATION) is not None
    second_column = table.required_column(*(_DURATION if has_durations else _END))
    name_column = table.column("recording")
    if name_column is None and not is_alone:
        raise InputError(
            f"{path}: does not say in which recording its intervals lie. Add a `recording` column."
        )
    own_path = PurePosixPath(recording.casefold())
    intervals = []
    for row in table.rows():
        onset_s = table.number(row, onset_column)
        end_s = table.number(row, second_column) + (onset_s if has_durations else 0)
        if not -np.inf < onset_s < end_s:
            raise InputError(
                f"{path}, line {row.line}: {onset_s:g} to {end_s:g} s is no interval. Give seconds "
                "from the first frame, and a length above 0."
            )
        name = table.text(row, name_column).replace("\\", "/").casefold()
        if name in ("", str(own_path), own_path.name, own_path.stem):
            intervals.append((onset_s, end_s))
    if not intervals:
        sentence = f"has no rows for {recording}, so nothing of that is excluded."
        notice("no_exclusions_for_recording", sentence, path)
    return np.array(intervals).reshape(-1, 2)


def with_exclusions(traces: Traces, intervals: np.ndarray | None) -> Traces:
    """Flag the frames within `intervals` (interval, onset and end), and set them to NaN."""
    if intervals is None:
        return traces
    if traces.times_s is None:
        raise InputError(f"{traces.path}: states no rate, which --exclude needs. Give --rate.")
    is_excluded = is_within(traces.times_s, intervals)
    sentence = f"{is_excluded.sum():,} of {len(is_excluded):,} frames are excluded."
    notice("frames_excluded", sentence, traces.path)
    flags = np.where(is_excluded, EXCLUDED, "" if traces.flags is None else traces.flags)
    values = np.where(is_excluded, np.nan, traces.values)
    return replace(traces, values=values, flags=flags.astype(object))
