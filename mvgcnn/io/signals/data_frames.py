"""Traces in the columns of a pandas DataFrame, or of a MATLAB table."""

from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from mvgcnn.core import InputError, listing, notice
from mvgcnn.io.flags import FLAGS_NAME, WARNINGS_NAME
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import is_signal_name, restore_checks, stamp_column, tidy_columns
from mvgcnn.timing import Clock, Stamps, TimeBase, is_moment, is_time_name, read_moments


def read_data_frame(path: Path, table: pd.DataFrame, options: ReadOptions) -> Recording:
    """One column a region and one row a frame, as in a CSV file. `path` names it in messages."""
    table = table.T if options.axes == "rt" else table
    names = [str(name) for name in table.columns]
    if missing := [name for name in options.names if name not in names]:
        raise InputError(f"{path}: has no column {listing(missing)}; it has {listing(names)}.")
    signals = [names.index(name) for name in options.names] or _signal_columns(path, table)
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


def _signal_columns(path: Path, table: pd.DataFrame) -> list[int]:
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
