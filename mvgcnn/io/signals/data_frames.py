"""Traces in the columns of a pandas DataFrame."""

from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_numeric_dtype

from mvgcnn.errors import InputError, listing
from mvgcnn.io.recording import ReadOptions, Recording
from mvgcnn.io.signals.text_traces import COUNTER_NAMES
from mvgcnn.io.text import name_key
from mvgcnn.io.time_stamps import is_time_name, rate_of_times
from mvgcnn.notices import notice


def read_data_frame(path: Path, table: pd.DataFrame, options: ReadOptions) -> Recording:
    """One column a region and one row a frame, as in a CSV file. `path` names it in messages."""
    table = table.T if options.axes == "rt" else table
    names = [str(name) for name in table.columns]
    if missing := [name for name in options.names if name not in names]:
        raise InputError(f"{path}: has no column {listing(missing)}; it has {listing(names)}.")
    signals = [names.index(name) for name in options.names] or _signal_columns(path, table)
    if not signals:
        raise InputError(f"{path}: has no column of numbers beside its times. Add one per region.")
    values = table.iloc[:, signals].to_numpy(np.float64, na_value=np.nan).T.copy()
    has_names = not all(names[at].isdecimal() for at in signals)
    try:
        rate_hz = _rate_hz(path, table)
    except InputError:
        if not options.rate_hz:
            raise
        notice(f"{path}: its times give no even rate, and are ignored for the one stated.")
        rate_hz = None
    channels = tuple(names[at] for at in signals) if has_names else None
    simulated = "simulated" in names
    return Recording(
        path, "DataFrame", values, channels=channels, rate_hz=rate_hz, simulated=simulated
    )


def _signal_columns(path: Path, table: pd.DataFrame) -> list[int]:
    signals = []
    for at, (label, column) in enumerate(table.items()):
        name = str(label)
        if is_time_name(name) or name_key(name) in (*COUNTER_NAMES, "simulated"):
            continue
        if is_numeric_dtype(column):
            signals.append(at)
        else:
            notice(f"{path}: column {name!r} does not hold numbers, and is skipped.")
    return signals


def _rate_hz(path: Path, table: pd.DataFrame) -> float | None:
    """From a time column, or else from an index that holds times."""
    columns = [column for name, column in table.items() if is_time_name(str(name))]
    times = pd.Index(columns[0]) if columns else table.index
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) and len(times):
        return rate_of_times(path, "time_s", (times - times[0]).total_seconds().to_numpy())
    if is_time_name(str(times.name)):
        return rate_of_times(path, str(times.name), pd.to_numeric(times, "coerce").to_numpy(float))
    if is_float_dtype(times):
        notice(f"{path}: its index is taken as time in seconds.")
        return rate_of_times(path, "time", times.to_numpy())
    return None
