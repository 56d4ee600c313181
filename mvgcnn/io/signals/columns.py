"""Traces in the columns of a text table, a DataFrame or a MATLAB table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from mvgcnn.core import InputError, listing, name_key, notice, warn
from mvgcnn.io.flags import FLAGS_NAME, WARNINGS_NAME
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.tables import Table, read_table
from mvgcnn.io.text import MISSING, looks_numeric
from mvgcnn.timing import (
    Clock,
    Stamps,
    TimeBase,
    is_counter_name,
    is_moment,
    is_time_name,
    read_moments,
    seconds_per,
    stated_unit_s,
)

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


def read_data_frame(path: Path, table: pd.DataFrame, options: ReadOptions) -> Recording:
    """One column a region and one row a frame, as in a CSV file. `path` names it in messages."""
    table = table.T if options.axes == "rt" else table
    names = [str(name) for name in table.columns]
    if missing := [name for name in options.names if name not in names]:
        raise InputError(f"{path}: has no column {listing(missing)}; it has {listing(names)}.")
    signals = [names.index(name) for name in options.names] or _numeric_columns(path, table)
    if not signals:
        raise InputError(f"{path}: has no column of numbers beside its times. Add one per region.")
    has_names = not all(names[at].isdecimal() for at in signals)
    stamps, start = _stamps(path, table)
    recording = Recording(
        path=path,
        format="DataFrame",
        content=table.iloc[:, signals].to_numpy(np.float64, na_value=np.nan).T.copy(),
        regions=tuple(names[at] for at in signals) if has_names else (),
        timing=TimeBase(stamps=stamps, start=start),
        simulated="simulated" in names,
    )
    texts = table.reindex(columns=[FLAGS_NAME, WARNINGS_NAME]) if FLAGS_NAME in names else None
    if texts is not None:
        restore_checks(recording, *texts.astype(object).fillna("").to_numpy(str).T.tolist())
    return tidy_columns(recording, are_chosen=bool(options.names))


def _numeric_columns(path: Path, table: pd.DataFrame) -> list[int]:
    signals = []
    for at, (name, column) in enumerate(table.items()):
        if not is_signal_name(str(name)):
            continue
        if is_numeric_dtype(column):
            signals.append(at)
        else:
            notice(
                "text_column_skipped",
                f"column {str(name)!r} does not hold numbers, and is skipped.",
                path,
            )
    return signals


def _stamps(path: Path, table: pd.DataFrame) -> tuple[Stamps | None, Clock | None]:
    """From a column of times, an index that holds times, or a column of frame numbers."""
    column = stamp_column([str(name) for name in table.columns])
    times = table.index if column is None else pd.Index(table.iloc[:, column])
    if not is_time_name(str(times.name)) and table.index.dtype.kind in "mMf":
        times = table.index
    name = str(times.name or "index")
    if not len(times):
        return None, None
    if isinstance(times, pd.TimedeltaIndex):
        return Stamps(name, times.total_seconds().to_numpy()), None
    if isinstance(times, pd.DatetimeIndex):
        start = None if pd.isna(times[0]) else Clock.at(times[0].to_pydatetime(warn=False))
        return Stamps(name, (times - times[0]).total_seconds().to_numpy()), start
    if stamp_column([name]) is None:
        if not is_float_dtype(times):
            return None, None
        notice("time_column_assumed", "its index is taken as time in seconds.", path)
        return Stamps(name, times.to_numpy(), unit_s=None), None
    if is_moment(str(times[0])):
        seconds, start = read_moments(str(path), [str(text) for text in times])
        return Stamps(name, seconds), start
    return Stamps.named(name, pd.to_numeric(times, "coerce").to_numpy(float)), None


_FEWEST_TO_JUDGE = 8
_OTHER_NAMES = {name_key(name) for name in ("simulated", "date", FLAGS_NAME, WARNINGS_NAME)}


def chosen_signals(path: Path, labels: Sequence[str], options: ReadOptions) -> list[int]:
    keys = [name_key(label) for label in labels]
    for name in options.names:
        if name_key(name) not in keys:
            raise InputError(f"{path}: has no signal {name!r}. Choose from {listing(labels, 30)}.")
    return [keys.index(name_key(name)) for name in options.names] or list(range(len(labels)))


def is_signal_name(name: str) -> bool:
    return not (is_time_name(name) or is_counter_name(name) or name_key(name) in _OTHER_NAMES)


def restore_checks(recording: Recording, flags: Sequence[str], warnings: Sequence[str]) -> None:
    """Take back the frames' flags and the warnings that `preprocess` wrote with its result."""
    if any(flags) and len(flags) == recording.stored_frames:
        recording.flags = np.array(flags, object)
    for text in filter(None, warnings if len(flags) else ()):
        warn("warning_from_preprocess", f"was made with this warning: {text}", recording.path)


def stamp_column(names: Sequence[str]) -> int | None:
    """The column that times the rows best: elapsed time, any other time, or the frames' numbers."""
    times = [at for at, name in enumerate(names) if is_time_name(name)]
    elapsed = [at for at in times if stated_unit_s(names[at]) or "start" in name_key(names[at])]
    return next(iter(elapsed or times or frame_counters(names)), None)


def frame_counters(names: Sequence[str]) -> list[int]:
    return [at for at, n in enumerate(names) if is_counter_name(n) and "frame" in name_key(n)]


def tidy_columns(recording: Recording, are_chosen: bool) -> Recording:
    """Take out counters and times that have no such name, and a last row with only a time."""
    path, values, names = recording.path, recording.content, recording.regions
    assert isinstance(values, np.ndarray)
    is_empty = np.isnan(values[:, -2:]).all(axis=0).tolist()
    if recording.timing.stamps and is_empty == [False, True] and recording.flags is None:
        values = values[:, :-1]  # its stamp is then the spare one
    signals = list(range(len(values)))
    for at in [] if are_chosen else signals[::-1]:
        is_first = at == 0 and (recording.timing.stamps is None or recording.timing.stamps.is_count)
        name = f"column {names[at]!r}" if names else f"column {at + 1}"
        if len(signals) > 1 and (stamps := _as_stamps(path, name, values[at], is_first)):
            if recording.timing.stamps is None or (
                recording.timing.stamps.is_count and not stamps.is_count
            ):
                recording.set_timing(stamps=stamps)
            signals.remove(at)
    recording.content = np.ascontiguousarray(
        values if len(signals) == len(values) else values[signals]
    )
    recording.regions = tuple(names[at] for at in signals) if names else ()
    return recording


def _as_stamps(path: Path, name: str, column: np.ndarray, may_be_time: bool) -> Stamps | None:
    if len(column) < _FEWEST_TO_JUDGE or not np.isfinite(column).all():
        return None
    steps = np.diff(column)
    if steps.min() <= 0:
        return None
    usual = float(np.median(steps))
    is_steady = np.mean(np.abs(steps - usual) < 0.3 * usual) >= 0.8
    if is_steady and may_be_time and usual < 1:
        notice(
            "time_column_assumed",
            f"{name} rises steadily, so it is taken as time in seconds.",
            path,
        )
        return Stamps(name, column)
    if is_steady and (may_be_time or (usual == 1 and not (column % 1).any())):
        notice(
            "counter_column_assumed", f"{name} rises steadily, so it is taken as a counter.", path
        )
        return Stamps(name, column, is_count=True)
    if may_be_time:
        notice(
            "rising_column_kept", f"{name} only rises, but unevenly. It is read as a signal.", path
        )
    return None
