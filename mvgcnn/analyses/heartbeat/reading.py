"""Reading RR intervals from a table, an array, a WFDB record's annotations, or an ECG."""

import math
import re
from os import PathLike
from pathlib import Path

import numpy as np

from mvgcnn.analyses.heartbeat.intervals import Intervals, Source, intervals_from_numbers, is_rising
from mvgcnn.core import AmbiguousError, InputError, listing, name_key, notice, reading, track
from mvgcnn.io import TABLE_SUFFIXES, Table, Traces, read_signals, read_table, resolve_recording

_WORDS = ["rr", "rri", "nn", "nni", "ibi"]
_WORDS += [kind + word for kind in ("", "rr", "nn") for word in ("interval", "intervals")]
_UNITS = ("", "s", "sec", "seconds", "ms", "msec", "milliseconds")
_INTERVAL_NAMES = {word + unit for word in _WORDS for unit in _UNITS}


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
    path, source = Path(path), source or Source()
    if annotations := annotation_file(path, source):
        if not source.detect:
            return read_annotations(annotations)
        path = annotations.with_suffix(".hea")
    path = resolve_recording(path)
    suffix = path.suffix.lower()
    if source.detect or suffix in (".hea", ".edf"):
        return detect_intervals(path, source)
    # An ECG in raw counts can look like intervals in milliseconds.
    if source.rate_hz:
        raise InputError(
            f"{path}: intervals have no rate. Add --detect for an ECG, or drop the rate."
        )
    if suffix in TABLE_SUFFIXES:
        return intervals_from_numbers(_interval_column(_table(path), source), str(path), source)
    traces = read_signals(path, source.read_options, timed=False)
    if len(traces.values) > 1:
        raise _several_series(path, listing(traces.regions))
    return intervals_from_numbers(traces.values[0], str(path), source)


def _table(path: Path) -> Table:
    table = read_table(path)
    if _INTERVAL_NAMES.isdisjoint(map(name_key, table.header or ())):
        # A first row with one bad cell looks like a header, and its interval would be lost.
        by_name = read_table(path, _INTERVAL_NAMES)
        if by_name.width == table.width:
            return by_name
    return table


def _interval_column(table: Table, source: Source) -> np.ndarray:
    if source.variable:
        return table.numbers([_asked_column(table, source.variable)])[:, 0]
    header = table.header or ()
    named = [position for position, name in enumerate(header) if name_key(name) in _INTERVAL_NAMES]
    if len(named) == 1 and not source.beat_times:
        return table.numbers(named)[:, 0]
    if not source.beat_times and any(name_key(name).startswith(("ecg", "ekg")) for name in header):
        raise InputError(
            f"{table.path}: has a column of ECG. Add --detect to find its beats, "
            "or name the column of intervals with --variable."
        )
    if table.width == 1:
        return table.numbers()[:, 0]
    # Beside the intervals, exports hold times, counters and beat labels.
    fitting = []
    for column in range(table.width):
        if not _is_text(table, column):
            values = table.numbers([column])[:, 0]
            if np.isfinite(values).any() and is_rising(values) == source.beat_times:
                fitting.append(values)
    if len(fitting) != 1:
        raise _several_series(table.path, listing(header or range(1, table.width + 1)))
    return fitting[0]


def _asked_column(table: Table, variable: str) -> int:
    if table.column(variable) is None and variable in map(str, range(1, table.width + 1)):
        return int(variable) - 1
    return table.required_column(variable)


def _is_text(table: Table, column: int) -> bool:
    """Say whether no cell is a number.

    A column of numbers with one bad cell is not text. It must be refused, and not skipped.
    """
    for row in table.rows():
        try:
            if np.isfinite(table.number(row, column)):
                return False
        except InputError:
            continue
    return True


def _several_series(path: Path, names: str) -> InputError:
    return AmbiguousError(
        f"{path}: it is unclear which of {names} holds the beats. "
        "Choose with --variable (or `variable` in a manifest)."
    )


# In order of preference: reviewed annotations, then those of detectors.
ANNOTATION_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".wqrs", ".sqrs", ".xqrs")
RECORD_SUFFIXES = ("", ".hea", ".dat")

_BEATS = list("NLRBAaJSVrFejnE/fQ?")
# Bundle branch block widens a beat, but the sinus node still sets its timing.
_SINUS_BEATS = list("NLRB")
_END_MARK = b"\0\0"


def annotation_file(path: Path, source: Source) -> Path | None:
    """Return the annotation file that `path` names or that belongs to its record, if any."""
    if path.is_dir():
        return None
    suffix = path.suffix.lower()
    asked = f".{source.annotator.lstrip('.')}" if source.annotator else None
    if suffix in ANNOTATION_SUFFIXES or path.suffix == asked:
        return path
    if suffix not in RECORD_SUFFIXES:
        return None
    if asked is None:
        beside = (path.with_suffix(ending) for ending in ANNOTATION_SUFFIXES)
        return next((file for file in beside if file.is_file()), None)
    file = path.with_name(path.stem + asked)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Choose another --annotator, or use --detect.")
    return file


def read_annotations(path: Path) -> Intervals:
    import wfdb

    with reading(path, "WFDB annotations"):
        # wfdb would return beats for any bytes at all, even for a file that is cut short.
        if not path.read_bytes().endswith(_END_MARK):
            raise ValueError("the end mark is missing")
        annotation = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not annotation.fs:
        raise InputError(
            f"{path}: states no sampling rate. Put the record's header, {path.stem}.hea, beside it."
        )
    symbols = np.array(annotation.symbol, str)
    is_beat = np.isin(symbols, _BEATS)
    if is_beat.sum() < 2:
        raise InputError(f"{path}: marks no beats. Choose another --annotator, or use --detect.")
    is_sinus = np.isin(symbols[is_beat], _SINUS_BEATS)
    seconds = np.diff(annotation.sample[is_beat]) / annotation.fs
    return Intervals(
        seconds, str(path), f"annotations {path.suffix}", ~(is_sinus[:-1] & is_sinus[1:])
    )


_LEAD_NAME = re.compile(r".*e[ck]g.*|(lead|ml)?i{1,3}|av[rlf]|(v|mcl|mv|cm)\d?")
_MIN_ECG_HZ = 50
_MAX_DETECTOR_HZ = (
    400  # the detector's wavelet has a fixed width in samples, and fails far above this
)
_MIN_ECG_S = 10
_BLOCK_S = 600
_OVERLAP_S = 10


def detect_intervals(path: Path, source: Source) -> Intervals:
    if path.suffix.lower() == ".hea":
        _require_signals(path)
    traces = read_signals(path, source.read_options)
    lead, rate_hz = _lead(traces), traces.rate_hz
    if rate_hz is None or rate_hz < _MIN_ECG_HZ:
        raise InputError(
            f"{path}: finding beats needs an ECG of at least {_MIN_ECG_HZ} Hz, and its rate is "
            f"{rate_hz or 'not stated'}. Give it with --rate."
        )
    ecg = traces.values[lead]
    known = np.flatnonzero(np.isfinite(ecg))
    if len(known) < _MIN_ECG_S * rate_hz or np.ptp(ecg[known]) == 0:
        raise InputError(
            f"{path}: {traces.regions[lead]} is flat or under {_MIN_ECG_S} s long. "
            "Choose another channel with --variable."
        )
    gaps = np.flatnonzero(~np.isfinite(ecg))
    if len(gaps):
        notice(
            "missing_samples",
            f"{len(gaps):,} samples are missing, and so are the intervals around them.",
            path,
        )
        ecg[gaps] = np.interp(gaps, known, ecg[known])
    beats = _beats(ecg, rate_hz)
    if len(beats) < 2:
        raise InputError(
            f"{path}: no beats were found in {traces.regions[lead]}. Check the channel."
        )
    seconds = np.diff(beats) / rate_hz
    seconds[np.diff(np.searchsorted(gaps, beats)) > 0] = np.nan
    return Intervals(seconds, str(path), f"detected in {traces.regions[lead]}")


def _require_signals(header: Path) -> None:
    import wfdb

    with reading(header, "a WFDB header"):
        signals = wfdb.rdheader(str(header.absolute().with_suffix(""))).n_sig
    if not signals:
        raise InputError(
            f"{header}: this record holds no ECG to find beats in. Use its annotation file: "
            "put it beside the header, and name an unusual ending with --annotator."
        )


def _lead(traces: Traces) -> int:
    names = map(name_key, traces.regions)
    leads = [index for index, name in enumerate(names) if _LEAD_NAME.fullmatch(name)]
    if not leads and len(traces.regions) > 1:
        raise AmbiguousError(
            f"{traces.path}: none of its signals is named like an ECG "
            f"({listing(traces.regions, 8)}). Choose one with --variable."
        )
    return leads[0] if leads else 0


def _beats(ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the sample number of each beat in `ecg` (sample,).

    The work is done in blocks, which shows progress and lets the detector adapt to each block.
    """
    step = math.ceil(rate_hz / _MAX_DETECTOR_HZ)
    block, overlap = (step * round(seconds * rate_hz / step) for seconds in (_BLOCK_S, _OVERLAP_S))
    found = []
    for start in track(range(0, len(ecg), block), "Finding beats"):
        first = max(0, start - overlap)
        beats = first + _beats_of_block(ecg[first : start + block + overlap], rate_hz, step)
        found.append(beats[(beats >= start) & (beats < start + block)])
    return np.concatenate(found)


def _beats_of_block(ecg: np.ndarray, rate_hz: float, step: int) -> np.ndarray:
    from scipy.signal import resample_poly
    from wfdb.processing import xqrs_detect

    centred = ecg - np.median(ecg)
    # If the detector cannot learn the size of the beats, it expects peaks of about 1.
    scaled = centred / (np.quantile(np.abs(centred), 0.995) or 1)
    slow = resample_poly(scaled, 1, step)
    beats = step * xqrs_detect(slow, rate_hz / step, verbose=False).astype(np.int64)
    if step == 1 or not len(beats):
        return np.asarray(beats)
    # Back at the full rate, each beat moves to the peak next to it.
    near = np.clip(beats[:, None] + np.arange(-2 * step, 2 * step + 1), 0, len(ecg) - 1)
    upright = scaled[near] * np.sign(np.median(scaled[beats]))
    return np.asarray(near[np.arange(len(beats)), upright.argmax(axis=1)])
