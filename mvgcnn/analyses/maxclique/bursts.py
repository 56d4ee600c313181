"""Reading bursts and an expert's labels of them."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mvgcnn.analyses.inputs import SIGNAL_SUFFIXES, AnalysisInput, list_analysis_inputs
from mvgcnn.analyses.maxclique.graphs import BurstGraphs
from mvgcnn.analyses.maxclique.segmentation import Segmentation, find_bursts
from mvgcnn.analyses.maxclique.sighs import NON_SIGH, SIGH
from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io import MISSING, ManifestRow, ReadOptions, Table, read_signals, read_table


@dataclass(frozen=True)
class Reading:
    """How to get the signal from a file, and whether to search it for bursts."""

    options: ReadOptions
    invert: bool = False
    segmentation: Segmentation | None = None


@dataclass(frozen=True, eq=False)
class Burst:
    """A burst within a file's `signal` (sample,). `start` is None if it fills the file."""

    source: AnalysisInput
    signal: np.ndarray
    rate_hz: float | None
    number: int = 1
    start: int | None = None
    stop: int | None = None

    @property
    def samples(self) -> np.ndarray:
        return self.signal[self.start : self.stop]

    @property
    def title(self) -> str:
        return self.source.name + ("" if self.start is None else f", burst {self.number}")

    @property
    def recording(self) -> str:
        """The name of its recording. The bursts of one recording are clustered together."""
        row = self.source.row
        if row and row.text("file") and (stated := row.text("recording")):
            return stated
        return self.source.group if self.start is None else self.source.name


@dataclass(frozen=True)
class BurstFile:
    """A file and the table rows that mark its bursts. `intervals` is None if there is no table."""

    source: AnalysisInput
    intervals: list[ManifestRow] | None


def list_burst_files(
    paths: Sequence[Path], intervals: Path | None, expert: Path | None
) -> list[BurstFile]:
    tables = {path.resolve() for path in (intervals, expert) if path}
    by_file = defaultdict(list)
    for source in list_analysis_inputs(paths, SIGNAL_SUFFIXES):
        if source.path.resolve() not in tables:
            by_file[source.path.resolve()].append(source)
    if not by_file:
        raise InputError(f"{listing(paths)}: holds no signal. Give the recordings as INPUT.")
    if intervals:
        table = read_table(intervals, (*FILE, *COLUMNS))
        interval_columns(table)
        rows = rows_by_file(table, (first.path for first, *_ in by_file.values()))
        return [BurstFile(first, rows.get(first.path, [])) for first, *_ in by_file.values()]
    return [_listed_file(sources) for sources in by_file.values()]


def _listed_file(sources: list[AnalysisInput]) -> BurstFile:
    """Combine the entries of one file, which a manifest lists once for each of its intervals."""
    first = sources[0]
    rows = [source.row for source in sources if source.row and has_intervals(source.row.table)]
    if len(sources) > max(len(rows), 1):
        raise InputError(f"{first.path}: is listed twice, and would count twice. List it once.")
    if len({(source.group, source.row and source.row.text("recording")) for source in sources}) > 1:
        raise rows[0].error(
            f"{first.name} is in several groups or recordings. Save each part as its own file."
        )
    return BurstFile(first, rows or None)


def read_bursts(file: BurstFile, reading: Reading) -> list[Burst]:
    source = file.source
    signal, rate_hz = read_signal(source, reading)
    if file.intervals == []:
        raise InputError(f"{source.path}: has no row in --intervals. Add its bursts there.")
    if file.intervals and reading.segmentation:
        raise InputError(f"{source.path}: has intervals, so --segment is not needed. Drop one.")
    if file.intervals:
        intervals = intervals_in(file.intervals, len(signal), rate_hz)
    elif reading.segmentation:
        with prefixing_errors(source.path):
            intervals = find_bursts(signal, reading.segmentation, source.name)
    else:
        return [Burst(source, signal, rate_hz)]
    return [
        Burst(source, signal, rate_hz, number, start, stop)
        for number, (start, stop) in enumerate(intervals.tolist(), 1)
    ]


def read_signal(source: AnalysisInput, reading: Reading) -> tuple[np.ndarray, float | None]:
    """The signal with its bursts upwards, and its rate."""
    options = reading.options
    if row := source.row:
        options = ReadOptions(
            row.text("variable") or options.variable,
            row.positive_number("rate_hz") or options.rate_hz,
        )
    traces = read_signals(source.path, options)
    if len(traces.values) != 1:
        raise InputError(
            f"{source.path}: holds {len(traces.values)} signals ({listing(traces.regions, 6)}), "
            "and one is needed. Choose it by its name with --variable, or save it as one column, "
            "alone or after evenly spaced times."
        )
    return -traces.values[0] if reading.invert else traces.values[0], traces.rate_hz


@contextmanager
def prefixing_errors(subject: object) -> Iterator[None]:
    """Put the name of a file or burst in front of an error that only speaks of an array."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


_STARTS = ("start", "onset", "begin", "start time")
_ENDS = ("stop", "end", "offset", "stop time", "end time", "duration")
# Samples are tried first, because results.csv has both samples and seconds, and samples are exact.
_UNITS = {
    **dict.fromkeys(("sample", "samples"), "samples"),
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    "ms": "ms",
    "": None,
}
_SECONDS = {"s": 1.0, "ms": 1e-3}

COLUMNS = tuple(f"{word} {unit}" for word in (*_STARTS, *_ENDS) for unit in _UNITS)


def has_intervals(table: Table) -> bool:
    return table.column(*(f"{word} {unit}" for word in _STARTS for unit in _UNITS)) is not None


def interval_columns(table: Table) -> tuple[int, int, bool, str | None]:
    """Return the start column, the end column, whether the end is a duration, and their unit."""
    for suffix, unit in _UNITS.items():
        start = table.column(*(f"{word} {suffix}" for word in _STARTS))
        end = table.column(*(f"{word} {suffix}" for word in _ENDS))
        if start is not None and end is not None:
            return start, end, end == table.column(f"duration {suffix}"), unit
    raise InputError(
        f"{table.path}: marks no intervals (its columns: {listing(table.header or ())}). "
        "Name two columns start_s and stop_s, or start_sample and stop_sample."
    )


def intervals_in(rows: list[ManifestRow], samples: int, rate_hz: float | None) -> np.ndarray:
    """Return the first sample and one past the last sample (burst, 2), in the order of `rows`."""
    given, units = zip(*map(_interval, rows), strict=True)
    values = np.array(given)
    is_whole = (values == values.round()).all(axis=1)
    intervals = []
    for row, interval, unit, whole in zip(rows, values, units, is_whole, strict=True):
        if unit is None and is_whole.all() and rate_hz:
            raise row.error(
                "the intervals may be seconds or samples. "
                "Name the columns start_s and stop_s, or start_sample and stop_sample."
            )
        unit = unit or ("samples" if is_whole.all() else "s")
        if unit == "samples" and not whole:
            raise row.error("samples must be whole numbers. For seconds, use start_s and stop_s.")
        if unit != "samples":
            if not rate_hz:
                raise row.error("the interval is a time, but the file has no rate. Give --rate.")
            interval = np.round(interval * _SECONDS[unit] * rate_hz)
        start, stop = interval
        if not 0 <= start < stop <= samples:
            raise row.error(
                f"samples {start:.0f} to {stop:.0f} are not within a recording of {samples} "
                "samples. Count from its first sample, and put the start before the stop."
            )
        intervals.append((int(start), int(stop)))
    return np.array(intervals)


def _interval(row: ManifestRow) -> tuple[tuple[float, float], str | None]:
    *columns, is_duration, unit = interval_columns(row.table)
    start, end = (row.table.number(row.row, column) for column in columns)
    if not np.isfinite([start, end]).all():
        raise row.error("the interval lacks its start or its end. Fill it in.")
    return (start, start + end if is_duration else end), unit


_LABEL = ("expert", "expert label", "label", "sigh", "is sigh", "class")
_SPELLINGS = {
    **dict.fromkeys(("sigh", "sighs", "s", "true", "yes"), SIGH),
    **dict.fromkeys(("nonsigh", "nonsighs", "nosigh", "notsigh", "ns", "false", "no"), NON_SIGH),
    **dict.fromkeys(("eupnea", "eupnoea", "eupneic", "normal"), NON_SIGH),
}
_CODES = {1.0: SIGH, 0.0: NON_SIGH}


def read_expert_labels(path: Path, bursts: Sequence[Burst]) -> dict[Burst, str]:
    """Return the label of each burst that the expert labelled.

    The rows of a file are matched to its bursts in order, unless a column `burst` numbers them from
    1.
    """
    table = read_table(path, (*FILE, *_LABEL, "burst"))
    table.required_column(*_LABEL)
    labels = {}
    for file, rows in rows_by_file(table, (burst.source.path for burst in bursts)).items():
        file_bursts = [burst for burst in bursts if burst.source.path == file]
        is_numbered = table.column("burst") is not None and file_bursts[0].start is not None
        if not is_numbered and len(rows) != len(file_bursts):
            raise InputError(
                f"{path}: has {len(rows)} rows for {file}, which holds {len(file_bursts)} "
                "burst(s). Give one row for each burst, or number them in a column `burst` as "
                "results.csv does."
            )
        unlabelled = dict(enumerate(file_bursts, 1))
        for position, row in enumerate(rows, 1):
            number = row.positive_number("burst") if is_numbered else position
            if number not in unlabelled:
                raise row.error(
                    f"`burst` is empty, repeated, or not one of the {len(file_bursts)} bursts "
                    f"of {file}. Number them as results.csv does."
                )
            burst = unlabelled.pop(int(number or 0))
            if label := _label(row):
                labels[burst] = label
    if len(labels) < len(bursts):
        notice(
            "bursts_partly_labelled",
            f"labels {len(labels)} of {len(bursts)} bursts; only those are compared.",
            path,
        )
    return labels


def _label(row: ManifestRow) -> str | None:
    text = row.text(*_LABEL) or ""
    if text.casefold() in MISSING:
        return None
    try:
        label = _CODES.get(float(text.replace(",", ".")))
    except ValueError:
        label = None if "?" in text else _SPELLINGS.get(name_key(text))
    if label is None:
        raise row.error(
            f"{text!r} is not a label. Write sigh or non-sigh (1 or 0), or leave it empty."
        )
    return label


FILE = ("file", "filename", "file name", "path", "recording")


def rows_by_file(table: Table, files: Iterable[Path]) -> dict[Path, list[ManifestRow]]:
    """Sort the rows by file. A row gives a path relative to the table, or the end of a path."""
    files = list(dict.fromkeys(files))
    rows = [ManifestRow(table, row) for row in table.rows()]
    if len(files) == 1 and table.column(*FILE) is None:
        return {files[0]: rows}
    by_ending = defaultdict(list)
    for file in files:
        for parts in {_parts(file), _parts(file.with_suffix(""))}:
            for first in range(len(parts)):
                by_ending[parts[first:]].append(file)

    found, unknown = defaultdict(list), []
    for row in rows:
        name = row.required_text(*FILE).replace("\\", "/")
        beside_table = by_ending.get(_parts(table.path.parent / name))
        matches = beside_table or by_ending.get(Path(_key(name)).parts, [])
        if len(matches) > 1:
            raise row.error(f"{name} fits {listing(matches, 3)}. Write its folder before it.")
        if matches:
            found[matches[0]].append(row)
        else:
            unknown.append(name)
    others = listing(dict.fromkeys(unknown), 3)
    if not found:
        raise InputError(
            f"{table.path}: names {others}, and none is among the inputs ({listing(files, 3)}). "
            "Correct its column `file`."
        )
    if unknown:
        notice(
            "rows_of_other_files",
            f"skipped the rows of files that are not analysed: {others}.",
            table.path,
        )
    return dict(found)


def _parts(path: Path) -> tuple[str, ...]:
    return Path(_key(os.path.abspath(path))).parts


def _key(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


class Measured(NamedTuple):
    burst: Burst
    graphs: BurstGraphs
