"""Reading RR intervals from a table, an array, a WFDB record's annotations, or an ECG."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from os import PathLike
from pathlib import Path

import numpy as np

from mvgcnn.analyses.heartbeat.detection import detect_beats
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source, intervals_from_numbers
from mvgcnn.core import (
    AmbiguousError,
    InputError,
    damaged_error,
    listing,
    name_key,
    notice,
    reading,
)
from mvgcnn.io import (
    SPIKE2_WAVEFORMS,
    TABLE_SUFFIXES,
    Movie,
    Table,
    Traces,
    as_positive,
    open_untimed,
    read_signals,
    read_table,
    report_unused,
    resolve_recording,
)
from mvgcnn.timing import is_rising

# In order of preference: reviewed annotations, then those of detectors.
ANNOTATION_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".wqrs", ".sqrs", ".xqrs")
RECORD_SUFFIXES = ("", ".hea", ".dat")

_INTERVAL_WORDS = ["rr", "rri", "nn", "nni", "ibi"]
_INTERVAL_WORDS += [kind + word for kind in ("", "rr", "nn") for word in ("interval", "intervals")]
_UNITS = ("", "s", "sec", "seconds", "ms", "msec", "milliseconds")
_INTERVAL_COLUMNS = {word + unit for word in _INTERVAL_WORDS for unit in _UNITS}

_RATE_COLUMNS = ("rate_hz", "fs", "sampling_rate", "sample_rate", "sampling_frequency", "sfreq")
_STATED_RATE = re.compile(
    r"\b(?:fs|sampl\w*[ _]?(?:rate|frequency))\b[^\d]{0,9}(\d[\d.,]*(?:e[+-]?\d+)?)", re.I
)

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
# Bundle branch block widens a beat, but the sinus node still sets its timing.
_SINUS_SYMBOLS = list("NLRB")
_END_MARK = b"\0\0"

_LEAD_NAME = re.compile(r".*e[ck]g.*|(lead|ml)?i{1,3}|av[rlf]|(v|mcl|mv|cm)\d?")
_MIN_ECG_HZ = 50
_MIN_ECG_S = 10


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
    path = Path(path)
    source = source or Source()
    annotations = _find_annotations(path, source.annotator)
    if annotations and not source.detect:
        return _read_annotations(annotations)
    path = resolve_recording(annotations.with_suffix(".hea") if annotations else path)
    suffix = path.suffix.lower()
    if source.detect or suffix in (".hea", ".edf", ".atf") or _is_spike2_ecg(path, source):
        return _read_ecg(path, source)
    # An ECG in raw counts can look like intervals in milliseconds.
    if source.rate_hz and not (source.beat_times or source.unit == "samples"):
        raise InputError(
            f"{path}: is read as intervals, which have no rate. Add --detect for an ECG, "
            "--beat-times for beats' sample numbers, or --unit samples for intervals in samples."
        )
    if suffix in TABLE_SUFFIXES:
        table = _read_interval_table(path)
        column = _interval_column(table, source)
        rate_hz, rate_column = _rate_in_table(table)
        report_unused(table, used=[column, rate_column])
        values = table.numbers([column])[:, 0]
        title = f"{table.header[column] if table.header else ''} {table.unit(column)}"
    else:
        values, title, rate_hz = _read_vector(path, source)
    source = replace(source, rate_hz=source.rate_hz or rate_hz)
    return intervals_from_numbers(values, str(path), source, title)


def _is_spike2_ecg(path: Path, source: Source) -> bool:
    if path.suffix.lower() != ".mat" or source.beat_times:
        return False
    with open_untimed(path, source.read_options) as recording:
        return recording.format == SPIKE2_WAVEFORMS


def _read_vector(path: Path, source: Source) -> tuple[np.ndarray, str, float | None]:
    """Return the only series of a file of arrays, its name, and any rate that the file states."""
    with open_untimed(path, source.read_options) as recording:
        if isinstance(recording.content, Movie) or len(recording.content) > 1:
            raise _several_series_error(path, recording.regions or [str(recording.variable)])
        return recording.content[0], recording.variable or "", recording.rate_hz


def _rate_in_table(table: Table) -> tuple[float | None, int | None]:
    """Return the rate in a column such as `fs`, with that column, or in a line above the table."""
    column = table.column(*_RATE_COLUMNS)
    if column is not None:
        rate_hz = table.number(next(table.rows()), column)
        return (rate_hz if 0 < rate_hz < np.inf else None), column
    first_line = next(table.rows()).line
    for row in takewhile(lambda row: row.line < first_line, table.all_rows()):
        line = ",".join(row.cells)
        if match := _STATED_RATE.search(line):
            # A comma may mark decimals or thousands, so such a rate counts as not stated.
            with suppress(ValueError):
                return as_positive(match[1].rstrip(",.")) * 1000 ** ("khz" in line.lower()), None
    return None, None


def _read_interval_table(path: Path) -> Table:
    table = read_table(path)
    if _INTERVAL_COLUMNS.isdisjoint(map(name_key, table.header or ())):
        # A first row with one bad cell looks like a header, and its interval would be lost.
        with_known_names = read_table(path, _INTERVAL_COLUMNS)
        if with_known_names.width == table.width:
            return with_known_names
    return table


def _interval_column(table: Table, source: Source) -> int:
    """Return the column that holds the intervals or the beat times."""
    column_numbers = [str(column + 1) for column in range(table.width)]
    if source.variable:
        if table.column(source.variable) is None and source.variable in column_numbers:
            return int(source.variable) - 1
        return table.required_column(source.variable)
    if not source.beat_times:
        keys = [name_key(name) for name in table.header or ()]
        named = [column for column, key in enumerate(keys) if key in _INTERVAL_COLUMNS]
        if len(named) == 1:
            return named[0]
        if any(key.startswith(("ecg", "ekg")) and "peak" not in key for key in keys):
            raise InputError(
                f"{table.path}: has a column of ECG. Add --detect to find its beats, "
                "or name the column of intervals with --variable."
            )
    if table.width == 1:
        return 0
    # Beside the intervals, exports hold times, counters and beat labels.
    candidates = []
    for column in range(table.width):
        if column != table.column(*_RATE_COLUMNS) and _has_a_number(table, column):
            values = table.numbers([column])[:, 0]
            if is_rising(values) == source.beat_times and not (np.diff(values) == 1).all():
                candidates.append(column)
    if len(candidates) != 1:
        raise _several_series_error(table.path, table.header or column_numbers)
    return candidates[0]


def _has_a_number(table: Table, column: int) -> bool:
    """Tell whether any cell is a number.

    A column of numbers with one bad cell must be refused, and not skipped as a column of text.
    """
    for row in table.rows():
        with suppress(InputError):
            if np.isfinite(table.number(row, column)):
                return True
    return False


def _several_series_error(path: Path, names: Sequence[str]) -> InputError:
    return AmbiguousError(
        f"{path}: it is unclear which of {listing(names)} holds the beats. "
        "Choose with --variable (or `variable` in a manifest)."
    )


def _find_annotations(path: Path, annotator: str | None) -> Path | None:
    """Return the annotation file that `path` names or that belongs to its record, if any."""
    if path.is_dir():
        return None
    chosen_suffix = f".{annotator.lstrip('.')}" if annotator else None
    if path.suffix.lower() in ANNOTATION_SUFFIXES or path.suffix == chosen_suffix:
        return path
    if path.suffix.lower() not in RECORD_SUFFIXES:
        return None
    if chosen_suffix is None:
        candidates = (path.with_suffix(suffix) for suffix in ANNOTATION_SUFFIXES)
        return next((file for file in candidates if file.is_file()), None)
    file = path.with_name(path.stem + chosen_suffix)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Choose another --annotator, or use --detect.")
    return file


def _read_annotations(path: Path) -> Intervals:
    import wfdb

    with reading(path, "WFDB annotations"):
        # wfdb would return beats for any bytes at all, even for a file that is cut short.
        if not path.read_bytes().endswith(_END_MARK):
            raise damaged_error(path, "WFDB annotations", "the end mark is missing")
        annotation = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not annotation.fs:
        raise InputError(
            f"{path}: states no sampling rate. Put the record's header, {path.stem}.hea, beside it."
        )
    symbols = np.array(annotation.symbol, str)
    is_beat = np.isin(symbols, _BEAT_SYMBOLS)
    if is_beat.sum() < 2:
        raise InputError(f"{path}: marks no beats. Choose another --annotator, or use --detect.")
    is_sinus = np.isin(symbols[is_beat], _SINUS_SYMBOLS)
    is_ectopic = ~(is_sinus[:-1] & is_sinus[1:])
    seconds = np.diff(annotation.sample[is_beat]) / annotation.fs
    return Intervals(seconds, str(path), f"annotations {path.suffix}", is_ectopic)


def _read_ecg(path: Path, source: Source) -> Intervals:
    """Read an ECG, and return the intervals between the beats that are detected in it."""
    if path.suffix.lower() == ".hea":
        _check_record_has_signals(path)
    traces = read_signals(path, source.read_options)
    lead = _choose_lead(traces)
    lead_name = traces.regions[lead]
    rate_hz = traces.rate_hz
    if rate_hz is None or rate_hz < _MIN_ECG_HZ:
        raise InputError(
            f"{path}: finding beats needs an ECG of at least {_MIN_ECG_HZ} Hz, and its rate is "
            f"{rate_hz or 'not stated'}. Give it with --rate."
        )
    ecg = traces.values[lead]
    known = np.flatnonzero(np.isfinite(ecg))
    if len(known) < _MIN_ECG_S * rate_hz or np.ptp(ecg[known]) == 0:
        raise InputError(
            f"{path}: {lead_name} is flat or under {_MIN_ECG_S} s long. "
            "Choose another channel with --variable."
        )
    missing = np.flatnonzero(~np.isfinite(ecg))
    if len(missing):
        sentence = f"{len(missing):,} samples are missing, and so are the intervals around them."
        notice("missing_samples", sentence, path)
        ecg[missing] = np.interp(missing, known, ecg[known])
    beats = detect_beats(ecg, rate_hz)
    if len(beats) < 2:
        raise InputError(f"{path}: no beats were found in {lead_name}. Check the channel.")
    seconds = np.diff(beats) / rate_hz
    spans_a_gap = np.diff(np.searchsorted(missing, beats)) > 0
    seconds[spans_a_gap] = np.nan
    return Intervals(seconds, str(path), f"detected in {lead_name}")


def _check_record_has_signals(header: Path) -> None:
    import wfdb

    with reading(header, "a WFDB header"):
        signal_count = wfdb.rdheader(str(header.absolute().with_suffix(""))).n_sig
    if not signal_count:
        raise InputError(
            f"{header}: this record holds no ECG to find beats in. Use its annotation file: "
            "put it beside the header, and name an unusual ending with --annotator."
        )


def _choose_lead(traces: Traces) -> int:
    """Return the index of the first signal that is named like an ECG lead, or of the only one."""
    for index, name in enumerate(traces.regions):
        if _LEAD_NAME.fullmatch(name_key(name)) or len(traces.regions) == 1:
            return index
    raise AmbiguousError(
        f"{traces.path}: none of its signals is named like an ECG "
        f"({listing(traces.regions, 8)}). Choose one with --variable."
    )
