"""Intervals that the user leaves out of a recording."""

from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from mvgcnn.core import InputError, notice
from mvgcnn.io.flags import EXCLUDED
from mvgcnn.io.recording import Traces
from mvgcnn.io.tables import read_table
from mvgcnn.timing import is_within

_ONSET, _DURATION = ("onset_s", "onset", "start_s", "start"), ("duration_s", "duration")
_END = ("end_s", "end", "stop_s", "stop")


def read_exclusions(path: Path, recording: str, is_alone: bool = True) -> np.ndarray:
    """(interval, 2): onsets and ends in seconds from the first frame of `recording`."""
    table = read_table(path, (*_ONSET, *_DURATION, *_END))
    onsets, durations = table.required_column(*_ONSET), table.column(*_DURATION)
    other = table.required_column(*_END) if durations is None else durations
    names, own = table.column("recording"), PurePosixPath(recording.casefold())
    if names is None and not is_alone:
        raise InputError(
            f"{path}: does not say in which recording its intervals lie. Add a `recording` column."
        )
    intervals = []
    for row in table.rows():
        onset, second = table.number(row, onsets), table.number(row, other)
        end = second if durations is None else onset + second
        if not -np.inf < onset < end:
            raise InputError(
                f"{path}, line {row.line}: {onset:g} to {end:g} s is no interval. Give seconds "
                "from the first frame, and a length above 0."
            )
        name = table.text(row, names).replace("\\", "/").casefold()
        if name in ("", str(own), own.name, own.stem):
            intervals.append((onset, end))
    if not intervals:
        notice(
            "no_exclusions_for_recording",
            f"has no rows for {recording}, so nothing of that is excluded.",
            path,
        )
    return np.array(intervals).reshape(-1, 2)


def with_exclusions(traces: Traces, intervals: np.ndarray | None) -> Traces:
    """Flag the frames within the intervals, and set them to NaN."""
    if intervals is None:
        return traces
    if traces.times_s is None:
        raise InputError(f"{traces.path}: states no rate, which --exclude needs. Give --rate.")
    is_excluded = is_within(traces.times_s, intervals)
    notice(
        "frames_excluded",
        f"{is_excluded.sum():,} of {len(is_excluded):,} frames are excluded.",
        traces.path,
    )
    flags = np.where(is_excluded, EXCLUDED, "" if traces.flags is None else traces.flags)
    values = np.where(is_excluded, np.nan, traces.values)
    return replace(traces, values=values, flags=flags.astype(object))
