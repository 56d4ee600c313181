"""Traces on their even grid, with the frames that were dropped put back."""

from dataclasses import replace

import numpy as np

from mvgcnn.core import InputError, check_fits_memory
from mvgcnn.io.flags import is_missing
from mvgcnn.io.recording import Traces
from mvgcnn.timing import MAX_INTERPOLATED_FRAMES, runs_of

_MOST_EMPTY = 1000  # times the frames that were recorded


def evenly_spaced(traces: Traces) -> tuple[Traces, np.ndarray]:
    """Bridge one or two dropped frames by a line, and fill longer gaps with NaN.

    Also returns which frames of the result were dropped.
    """
    numbers, (regions, recorded) = traces.timing.numbers, traces.values.shape
    if any(len(given) != recorded for given in (numbers, traces.flags) if given is not None):
        raise InputError(
            f"{traces.path}: its {recorded:,} frames no longer match their times or flags. To use "
            "a part of it, pass a DataFrame with that part's times in a column time_s."
        )
    if numbers is None:
        return traces, np.zeros(recorded, bool)
    remedy = "Check its time stamps, or cut the file at the gap."
    if traces.frames > _MOST_EMPTY * recorded:
        raise InputError(f"{traces.path}: is nearly all gap. {remedy}")
    check_fits_memory(f"{traces.path}, with its gaps,", 24 * regions * traces.frames, remedy)
    values, dropped = np.full((regions, traces.frames), np.nan), np.ones(traces.frames, bool)
    values[:, numbers], dropped[numbers] = traces.values, False
    steps = np.diff(numbers)
    for ahead in range(1, MAX_INTERPOLATED_FRAMES + 1):
        at = np.flatnonzero((steps > ahead) & (steps <= MAX_INTERPOLATED_FRAMES + 1))
        before, after = traces.values[:, at], traces.values[:, at + 1]
        with np.errstate(invalid="ignore"):
            values[:, numbers[at] + ahead] = before + (after - before) * ahead / steps[at]
    timing, flags = replace(traces.timing, measured_s=None, numbers=None), None
    if traces.flags is not None:
        flags = np.full(traces.frames, "", object)
        flags[numbers] = traces.flags
    return replace(traces, values=values, timing=timing, flags=flags), dropped


def interpolate_missing_frames(traces: Traces, longest: float = np.inf) -> Traces:
    """Draw a line across the frames that are flagged as missing, in runs up to `longest`."""
    if traces.flags is None or (missing := is_missing(traces.flags)).all():
        return traces
    runs = [range(start, stop) for start, stop in runs_of(missing) if stop - start <= longest]
    frames, values = np.array([frame for run in runs for frame in run], int), traces.values.copy()
    for row in values:
        if (known := np.flatnonzero(~missing & np.isfinite(row))).size:
            row[frames] = np.interp(frames, known, row[known])
    return replace(traces, values=values)
