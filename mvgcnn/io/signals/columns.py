"""Traces in the columns of a text table, a DataFrame or a MATLAB table.

Each column is a signal, unless it holds the rows' times, counts them, or holds text.
"""

import re
from collections.abc import Iterable, Sequence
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
from mvgcnn.io.unused import report_unused
from mvgcnn.timing import (
    Clock,
    Stamps,
    TimeBase,
    is_counter_name,
    is_moment,
    is_rising,
    is_time_name,
    read_moments,
    seconds_per,
    stated_unit_s,
    unit_at_end_s,
)

_SAMPLE_ROWS = 200
_MIN_ROWS_TO_JUDGE = 8
# Other words in brackets, as in "L5 (left)", are a part of the name.
_UNIT_IN_NAME = re.compile(
    r"[(\[]((?:[pnuµμm]|micro|milli)?(?:V|[Vv]olts?)|[pn]A|mmHg|°C)[)\]]$|[ _/]([nuµμm]V)$"
)
_OTHER_NAMES = {name_key(name) for name in ("simulated", "date", FLAGS_NAME, WARNINGS_NAME)}


def read_text_traces(path: Path, options: ReadOptions) -> Recording:
    """Read a CSV file or another table, with one column per signal and one row per frame."""
    table = read_table(path)
    header = table.header or ()
    signals = [table.required_column(name) for name in options.names] or _signals_in_text(table)
    if not signals:
        raise InputError(f"{path}: has no column of signals beside its times. Check the export.")
    if options.axes == "rt":
        return Recording(path=path, format="table", content=table.numbers(signals), axes="rt")

    values, timing = _read_with_times(table, signals)
    report_unused(table, used=range(table.width))  # its title
    if not options.names:
        _notice_spare_stamps(path, header, timing)
    recording = Recording(path=path, format="table", content=values.T, axes="tr", timing=timing)
    recording.simulated = table.column("simulated") is not None
    if len(header) > 1:  # one line above one column is as likely a title as a name
        names = tuple(header[index] or f"column_{index + 1}" for index in signals)
        if all(name.isdecimal() for name in names):
            sentence = "its first row is taken as a header of numbers, not as data."
            notice("numeric_header", sentence, path)
        else:
            recording.regions = names
    units = [
        _unit_in_name(header[index] if header else "") or table.unit(index) for index in signals
    ]
    recording.units = tuple(unit.strip("()[]- ") for unit in units)
    if table.column(FLAGS_NAME) is not None:
        columns = [table.column(FLAGS_NAME), table.column(WARNINGS_NAME)]
        texts = [[table.text(row, column) for column in columns] for row in table.rows()]
        recording.restore_checks(*zip(*texts, strict=True))
    return _without_unnamed_stamps(recording, are_chosen=bool(options.names))


def read_data_frame(path: Path, table: pd.DataFrame, options: ReadOptions) -> Recording:
    """Read a DataFrame that is laid out as a CSV file would be. `path` names it in messages."""
    if options.axes == "rt":
        table = table.T
    names = [str(name) for name in table.columns]
    missing = [name for name in options.names if name not in names]
    if missing:
        raise InputError(f"{path}: has no column {listing(missing)}; it has {listing(names)}.")
    signals = [names.index(name) for name in options.names] or _signals_in_data_frame(path, table)
    if not signals:
        raise InputError(f"{path}: has no column of numbers beside its times. Add one per region.")

    timing = _timing_of_data_frame(path, table)
    if not options.names:
        _notice_spare_stamps(path, names, timing)
    try:
        values = table.iloc[:, signals].to_numpy(np.float64, na_value=np.nan).T.copy()
    except (TypeError, ValueError):
        chosen = listing(names[index] for index in signals)
        raise InputError(f"{path}: not all of {chosen} hold numbers. Choose others.") from None
    recording = Recording(path=path, format="DataFrame", content=values, timing=timing)
    recording.simulated = "simulated" in names
    if not all(names[index].isdecimal() for index in signals):
        recording.regions = tuple(names[index] for index in signals)
    recording.units = tuple(_unit_in_name(names[index]) for index in signals)
    if FLAGS_NAME in names:
        texts = table.reindex(columns=[FLAGS_NAME, WARNINGS_NAME]).astype(object).fillna("")
        recording.restore_checks(*texts.to_numpy(str).T.tolist())
    return _without_unnamed_stamps(recording, are_chosen=bool(options.names))


def chosen_signals(path: Path, labels: Sequence[str], options: ReadOptions) -> list[int]:
    """Return the indices of the signals that the user named, or else of all."""
    keys = [name_key(label) for label in labels]
    for name in options.names:
        if name_key(name) not in keys:
            raise InputError(f"{path}: has no signal {name!r}. Choose from {listing(labels, 30)}.")
    return [keys.index(name_key(name)) for name in options.names] or list(range(len(labels)))


def timing_of_moments(path: Path, name: str, texts: list[str]) -> TimeBase:
    """Make time stamps and a start from dates or times of day. `name` is their column's."""
    seconds, start = read_moments(str(path), texts)
    return TimeBase(stamps=Stamps(name, seconds), start=start)


# Which columns are signals


def _is_signal_name(name: str) -> bool:
    return not (is_time_name(name) or is_counter_name(name) or name_key(name) in _OTHER_NAMES)


def _notice_spare_stamps(path: Path, names: Sequence[str], timing: TimeBase) -> None:
    """Name the columns that are no signals by their names, and do not time the rows either."""
    used = [names[index] for index in _frame_counters(names)[:1]]
    used += [timing.stamps.name] if timing.stamps else []
    spare = [name for name in names if is_time_name(name) or is_counter_name(name)]
    spare = [name for name in spare if name not in used]
    if spare:
        sentence = (
            f"these columns are taken for times or counters, and are not used: "
            f"{listing(map(repr, spare))}. Rename any that is a signal."
        )
        notice("columns_unused", sentence, path)


def _unit_in_name(name: str) -> str:
    """Return the unit that a column's name ends in, as do "L5 (mV)" and "L5_uV"; or ""."""
    match = _UNIT_IN_NAME.search(name)
    return (match[1] or match[2]) if match else ""


def _signals_in_text(table: Table) -> list[int]:
    if not table.header or table.width == 1:
        is_time = table.header and _stamp_column(table.header) is not None
        return [] if is_time else list(range(table.width))
    sample = list(islice(table.rows(), _SAMPLE_ROWS))
    signals = []
    for index, name in enumerate(table.header):
        if not _is_signal_name(name) or (index == 0 and not name):
            continue
        # A column of remarks may be empty for most of the recording.
        cells = _filled(row.cells[index] for row in sample)
        cells = cells or _filled(row.cells[index] for row in table.rows())
        if cells and all(map(_is_text, cells)):
            sentence = f"column {name!r} holds text, and is skipped."
            notice("text_column_skipped", sentence, table.path)
        else:
            signals.append(index)
    return signals


def _filled(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if cell.casefold() not in MISSING]


def _is_text(cell: str) -> bool:
    """Tell whether a cell is text. A number with a unit is not, and is refused as a number."""
    return is_moment(cell) or not (looks_numeric(cell) or re.match(r"\W?\d", cell))


def _signals_in_data_frame(path: Path, table: pd.DataFrame) -> list[int]:
    signals = []
    for index, (name, column) in enumerate(table.items()):
        if not _is_signal_name(str(name)):
            continue
        if is_numeric_dtype(column):
            signals.append(index)
        else:
            sentence = f"column {str(name)!r} does not hold numbers, and is skipped."
            notice("text_column_skipped", sentence, path)
    return signals


# Which column times the rows


def _stamp_column(names: Sequence[str]) -> int | None:
    """Find the column that times the rows best: elapsed time, any other time, or frame numbers."""
    times = [index for index, name in enumerate(names) if is_time_name(name)]
    elapsed = [i for i in times if stated_unit_s(names[i]) or "start" in name_key(names[i])]
    return next(iter(elapsed or times or _frame_counters(names)), None)


def _frame_counters(names: Sequence[str]) -> list[int]:
    counters = [index for index, name in enumerate(names) if is_counter_name(name)]
    return [index for index in counters if "frame" in name_key(names[index])]


def _read_with_times(table: Table, signals: list[int]) -> tuple[np.ndarray, TimeBase]:
    """Read the signals (frame, signal) and the rows' times, in as few passes as possible."""
    header = table.header or ()
    time = _stamp_column(header)
    if time is None:
        return table.numbers(signals), TimeBase()
    if any(is_moment(row.cells[time]) for row in islice(table.rows(), 1)):
        timing = timing_of_moments(table.path, header[time], table.moments(table.rows(), time))
        return table.numbers(signals), timing
    counters = [index for index in _frame_counters(header)[:1] if index != time]
    values = table.numbers([time, *counters, *signals])
    stamps = Stamps.named(header[time], values[:, 0].copy())
    stamps = replace(stamps, unit_s=stamps.unit_s or seconds_per(table.unit(time)))
    if counters:
        _check_counter(table.path, stamps.values, values[:, 1])
    return values[:, 1 + len(counters) :], TimeBase(stamps=stamps)


def _check_counter(path: Path, times: np.ndarray, counts: np.ndarray) -> None:
    """Warn of times that were computed from the row's number, and so hide dropped frames."""
    steps, skips = np.diff([times, counts])
    if len(steps) < 2 or not np.isfinite([steps, skips]).all():
        return
    if skips.max() >= 2 * np.median(skips) > 0 and steps.max() < 1.1 * np.median(steps):
        cause = f"its frame counter skips after frame {skips.argmax() + 1:,}, and its times do not."
        remedy = "If frames were dropped there, remove the column of times and give --rate."
        warn("counter_skips", f"{cause} {remedy}", path)


def _timing_of_data_frame(path: Path, table: pd.DataFrame) -> TimeBase:
    """Time the rows by a column of times, an index of times, or a column of frame numbers."""
    column = _stamp_column([str(name) for name in table.columns])
    times = table.index if column is None else pd.Index(table.iloc[:, column])
    if not is_time_name(str(times.name)) and table.index.dtype.kind in "mMf":
        times = table.index
    name = str(times.name or "index")
    if not len(times):
        return TimeBase()
    if isinstance(times, pd.TimedeltaIndex):
        return TimeBase(stamps=Stamps(name, times.total_seconds().to_numpy()))
    if isinstance(times, pd.DatetimeIndex):
        seconds = (times - times[0]).total_seconds().to_numpy()
        start = None
        if not pd.isna(times[0]):
            on_wall = times.tz_localize(None)
            shown_s = (on_wall - on_wall[0]).total_seconds().to_numpy()
            start = Clock.at(times[0].to_pydatetime(warn=False)).with_changes(seconds, shown_s)
        return TimeBase(stamps=Stamps(name, seconds), start=start)
    if _stamp_column([name]) is None:
        if not is_float_dtype(times):
            return TimeBase()
        notice("time_column_assumed", "its index is taken as time in seconds.", path)
        return TimeBase(stamps=Stamps(name, times.to_numpy(), unit_s=None))
    if is_moment(str(times[0])):
        return timing_of_moments(path, name, [str(text) for text in times])
    return TimeBase(stamps=Stamps.named(name, pd.to_numeric(times, "coerce").to_numpy(float)))


def _without_unnamed_stamps(recording: Recording, are_chosen: bool) -> Recording:
    """Take out counters and times that have no such name, and a last row with only a time."""
    values = np.asarray(recording.content)
    names = recording.regions
    units = recording.units
    stamps = recording.timing.stamps
    is_empty = np.isnan(values[:, -2:]).all(axis=0).tolist()
    if stamps and is_empty == [False, True] and recording.flags is None:
        values = values[:, :-1]  # its stamp is then the spare one
    signals = list(range(len(values)))
    for index in signals[::-1]:
        if are_chosen or len(signals) == 1:
            break
        lacks_times = stamps is None or stamps.is_count
        name = f"column {names[index]!r}" if names else f"column {index + 1}"
        # MS is also the medial septum, so a unit for a name counts only if the values rise.
        unit_s = unit_at_end_s(names[index] if names else "") or seconds_per(units[index])
        if unit_s and lacks_times and is_rising(values[index]):
            unnamed: Stamps | None = Stamps(name, values[index], unit_s)
        else:
            unnamed = _as_stamps(recording.path, name, values[index], index == 0 and lacks_times)
        if unnamed:
            signals.remove(index)
            if stamps is None or (stamps.is_count and not unnamed.is_count):
                stamps = unnamed
    if len(signals) < len(values):
        values = values[signals]
    recording.content = np.ascontiguousarray(values)
    recording.regions = tuple(names[index] for index in signals) if names else ()
    recording.units = tuple(units[index] for index in signals)
    recording.set_timing(stamps=stamps)
    return recording


def _as_stamps(path: Path, name: str, column: np.ndarray, may_be_time: bool) -> Stamps | None:
    """Take a column that rises in even steps as times or as a counter."""
    if len(column) < _MIN_ROWS_TO_JUDGE or not np.isfinite(column).all():
        return None
    steps = np.diff(column)
    if steps.min() <= 0:
        return None
    usual_step = float(np.median(steps))
    is_steady = np.mean(np.abs(steps - usual_step) < 0.3 * usual_step) >= 0.8
    if is_steady and may_be_time and usual_step < 1:
        sentence = f"{name} rises steadily, so it is taken as time in seconds."
        notice("time_column_assumed", sentence, path)
        return Stamps(name, column)
    if is_steady and (may_be_time or (usual_step == 1 and not (column % 1).any())):
        sentence = f"{name} rises steadily, so it is taken as a counter."
        notice("counter_column_assumed", sentence, path)
        return Stamps(name, column, is_count=True)
    if may_be_time:
        sentence = f"{name} only rises, but unevenly. It is read as a signal."
        notice("rising_column_kept", sentence, path)
    return None
