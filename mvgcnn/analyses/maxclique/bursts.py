"""Reading bursts, and the tables that mark them or give an expert's labels.

A file is one burst, or it is cut into bursts by a table of intervals or by segmentation.
"""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.analyses.inputs import (
    SIGNAL_SUFFIXES,
    AnalysisInput,
    list_analysis_inputs,
    manifest_rows,
    prefixing_errors,
)
from mvgcnn.analyses.maxclique.segmentation import Segmentation, find_bursts
from mvgcnn.analyses.maxclique.sighs import NON_SIGH, SIGH
from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io import MISSING, ManifestRow, ReadOptions, Table, Traces, read_table, report_unused

_FILE_COLUMNS = ("file", "filename", "file name", "path", "recording")
_START_WORDS = ("start", "onset", "begin", "start time")
_END_WORDS = ("stop", "end", "offset", "stop time", "end time", "duration")
# Samples are tried first, because results.csv has both samples and seconds, and samples are exact.
_UNIT_BY_SUFFIX = {
    **dict.fromkeys(("sample", "samples"), "samples"),
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    "ms": "ms",
    "": None,
}
_START_COLUMNS = [f"{word} {suffix}" for word in _START_WORDS for suffix in _UNIT_BY_SUFFIX]
_END_COLUMNS = [f"{word} {suffix}" for word in _END_WORDS for suffix in _UNIT_BY_SUFFIX]
_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3}

_LABEL_COLUMNS = ("expert", "expert label", "label", "sigh", "is sigh", "class")
_LABEL_BY_WORD = {
    **dict.fromkeys(("sigh", "sighs", "s", "true", "yes"), SIGH),
    **dict.fromkeys(("nonsigh", "nonsighs", "nosigh", "notsigh", "ns", "false", "no"), NON_SIGH),
    **dict.fromkeys(("eupnea", "eupnoea", "eupneic", "normal"), NON_SIGH),
}
_LABEL_BY_NUMBER = {1.0: SIGH, 0.0: NON_SIGH}


@dataclass(frozen=True)
class Reading:
    """How to get the signal from a file, and whether to search it for bursts."""

    options: ReadOptions
    invert: bool = False
    segmentation: Segmentation | None = None

    def read_signal(self, source: AnalysisInput) -> Traces:
        """Read a file's only signal, with its bursts upward."""
        traces = source.read_one_signal(self.options)
        if self.invert:
            traces.values = -traces.values
        return traces


@dataclass(frozen=True, eq=False, kw_only=True)
class Burst:
    """A burst within a file's `signal` (sample,). `start` is None if it fills the file."""

    source: AnalysisInput
    signal: np.ndarray
    rate_hz: float | None
    simulated: bool = False
    number: int = 1
    start: int | None = None
    stop: int | None = None

    @property
    def samples(self) -> np.ndarray:
        """The burst's own samples (sample,)."""
        return self.signal[self.start : self.stop]

    @property
    def title(self) -> str:
        """Its name in messages and figures."""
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
    """A file, and the rows of a table that mark its bursts. `rows` is None if there is no table."""

    source: AnalysisInput
    rows: list[ManifestRow] | None

    def marked_intervals(self, samples: int, rate_hz: float | None) -> list[list[int]]:
        """Return the first sample and one past the last sample of each row's burst."""
        stated = [(row, *_stated_interval(row)) for row in self.rows or ()]
        all_whole = all((interval == interval.round()).all() for _, interval, _ in stated)
        intervals = []
        for row, interval, unit in stated:
            if unit is None and all_whole and rate_hz:
                raise row.error(
                    "the intervals may be seconds or samples. "
                    "Name the columns start_s and stop_s, or start_sample and stop_sample."
                )
            unit = unit or ("samples" if all_whole else "s")
            start, stop = _to_samples(row, interval, unit, rate_hz)
            if not 0 <= start < stop <= samples:
                raise row.error(
                    f"samples {start:.0f} to {stop:.0f} are not within a recording of {samples} "
                    "samples. Count from its first sample, and put the start before the stop."
                )
            intervals.append([int(start), int(stop)])
        return intervals


def list_burst_files(
    paths: Sequence[Path], intervals: Path | None, expert: Path | None
) -> list[BurstFile]:
    """List the signal files, each with its rows in the table `intervals` or in a manifest."""
    tables = {path.resolve() for path in (intervals, expert) if path}
    by_file = defaultdict(list)
    columns = [["recording"], _START_COLUMNS, _END_COLUMNS]
    for source in list_analysis_inputs(paths, SIGNAL_SUFFIXES, columns):
        if source.path.resolve() not in tables:
            by_file[source.path.resolve()].append(source)
    if not by_file:
        raise InputError(f"{listing(paths)}: holds no signal. Give the recordings as INPUT.")
    if intervals is None:
        return [_combine_entries(entries) for entries in by_file.values()]
    table = read_table(intervals, (*_FILE_COLUMNS, *_START_COLUMNS, *_END_COLUMNS))
    start, end, *_ = _interval_columns(table)  # refuses a bad table before any signal is read
    report_unused(table, used=[table.column(*_FILE_COLUMNS), start, end])
    sources = [entries[0] for entries in by_file.values()]
    rows = _rows_by_file(table, (source.path for source in sources))
    return [BurstFile(source, rows.get(source.path, [])) for source in sources]


def read_bursts(file: BurstFile, reading: Reading) -> list[Burst]:
    """Read a file, and cut it into bursts if it has intervals or is to be segmented."""
    source = file.source
    traces = reading.read_signal(source)
    signal = traces.values[0]
    rate_hz = traces.rate_hz
    whole_file = Burst(source=source, signal=signal, rate_hz=rate_hz, simulated=traces.simulated)
    if file.rows == []:
        raise InputError(f"{source.path}: has no row in --intervals. Add its bursts there.")
    if file.rows and reading.segmentation:
        raise InputError(f"{source.path}: has intervals, so --segment is not needed. Drop one.")
    if file.rows:
        intervals = file.marked_intervals(len(signal), rate_hz)
    elif reading.segmentation:
        with prefixing_errors(source.path):
            intervals = find_bursts(signal, reading.segmentation, source.name).tolist()
    else:
        return [whole_file]
    return [
        replace(whole_file, number=number, start=start, stop=stop)
        for number, (start, stop) in enumerate(intervals, 1)
    ]


def read_expert_labels(path: Path, bursts: Sequence[Burst]) -> dict[Burst, str]:
    """Return the label of each burst that the expert labelled.

    The rows of a file are matched to its bursts in order, unless a column `burst` numbers them from
    1.
    """
    table = read_table(path, (*_FILE_COLUMNS, *_LABEL_COLUMNS, "burst"))
    label_column = table.required_column(*_LABEL_COLUMNS)
    report_unused(table, used=[table.column(*_FILE_COLUMNS), label_column, table.column("burst")])
    labels = {}
    for file, rows in _rows_by_file(table, (burst.source.path for burst in bursts)).items():
        file_bursts = [burst for burst in bursts if burst.source.path == file]
        is_numbered = table.column("burst") is not None and file_bursts[0].start is not None
        if not is_numbered and len(rows) != len(file_bursts):
            raise InputError(
                f"{path}: has {len(rows)} rows for {file}, whose number of bursts is "
                f"{len(file_bursts)}. Give one row for each burst, or number them in a column "
                "`burst` as results.csv does."
            )
        unlabelled = dict(enumerate(file_bursts, 1))
        for position, row in enumerate(rows, 1):
            number = row.positive_number("burst") if is_numbered else position
            if number is None or number not in unlabelled:
                raise row.error(
                    f"`burst` is empty, repeated, or not one of the {len(file_bursts)} bursts "
                    f"of {file}. Number them as results.csv does."
                )
            burst = unlabelled.pop(int(number))
            label = _expert_label(row)
            if label:
                labels[burst] = label
    if len(labels) < len(bursts):
        sentence = f"labels {len(labels)} of {len(bursts)} bursts; only those are compared."
        notice("bursts_partly_labelled", sentence, path)
    return labels


def _combine_entries(entries: list[AnalysisInput]) -> BurstFile:
    """Combine the entries of one file, which a manifest lists once for each of its intervals."""
    first = entries[0]
    listed_rows = (entry.row for entry in entries if entry.row)
    rows = [row for row in listed_rows if row.table.column(*_START_COLUMNS) is not None]
    if len(entries) > max(len(rows), 1):
        raise InputError(f"{first.path}: is listed twice, and would count twice. List it once.")
    if len({(entry.group, entry.row and entry.row.text("recording")) for entry in entries}) > 1:
        raise rows[0].error(
            f"{first.name} is in several groups or recordings. Save each part as its own file."
        )
    return BurstFile(first, rows or None)


def _interval_columns(table: Table) -> tuple[int, int, bool, str | None]:
    """Return the start column, the end column, whether the end is a duration, and their unit."""
    for suffix, unit in _UNIT_BY_SUFFIX.items():
        start = table.column(*(f"{word} {suffix}" for word in _START_WORDS))
        end = table.column(*(f"{word} {suffix}" for word in _END_WORDS))
        if start is not None and end is not None:
            return start, end, end == table.column(f"duration {suffix}"), unit
    raise InputError(
        f"{table.path}: marks no intervals (its columns: {listing(table.header or ())}). "
        "Name two columns start_s and stop_s, or start_sample and stop_sample."
    )


def _stated_interval(row: ManifestRow) -> tuple[np.ndarray, str | None]:
    """Return a row's start and stop (2,), and their unit if the column names state one."""
    *columns, is_duration, unit = _interval_columns(row.table)
    start, end = (row.table.number(row.row, column) for column in columns)
    if not np.isfinite([start, end]).all():
        raise row.error("the interval lacks its start or its end. Fill it in.")
    stop = start + end if is_duration else end
    return np.array([start, stop]), unit


def _to_samples(
    row: ManifestRow, times: np.ndarray, unit: str, rate_hz: float | None
) -> np.ndarray:
    if unit == "samples":
        if (times != times.round()).any():
            raise row.error("samples must be whole numbers. For seconds, use start_s and stop_s.")
        return times
    if not rate_hz:
        raise row.error("the interval is a time, but the file has no rate. Give --rate.")
    return np.round(times * _SECONDS_PER_UNIT[unit] * rate_hz)


def _expert_label(row: ManifestRow) -> str | None:
    text = row.text(*_LABEL_COLUMNS) or ""
    if text.casefold() in MISSING:
        return None
    try:
        label = _LABEL_BY_NUMBER.get(float(text.replace(",", ".")))
    except ValueError:
        label = None if "?" in text else _LABEL_BY_WORD.get(name_key(text))
    if label is None:
        raise row.error(
            f"{text!r} is not a label. Write sigh or non-sigh (1 or 0), or leave it empty."
        )
    return label


def _rows_by_file(table: Table, files: Iterable[Path]) -> dict[Path, list[ManifestRow]]:
    """Sort the rows by file. A row gives a path relative to the table, or the end of a path."""
    files = list(dict.fromkeys(files))
    if len(files) == 1 and table.column(*_FILE_COLUMNS) is None:
        return {files[0]: manifest_rows(table)}
    files_by_ending = defaultdict(list)
    for file in files:
        for spelling in {file, file.with_suffix("")}:
            parts = _path_key(os.path.abspath(spelling))
            for first in range(len(parts)):
                files_by_ending[parts[first:]].append(file)

    rows_by_file: dict[Path, list[ManifestRow]] = {}
    unknown = []
    for row in manifest_rows(table):
        name = row.required_text(*_FILE_COLUMNS).replace("\\", "/")
        beside_table = _path_key(os.path.abspath(table.path.parent / name))
        matches = files_by_ending.get(beside_table) or files_by_ending.get(_path_key(name), [])
        if len(matches) > 1:
            raise row.error(f"{name} fits {listing(matches, 3)}. Write its folder before it.")
        if matches:
            rows_by_file.setdefault(matches[0], []).append(row)
        else:
            unknown.append(name)
    others = listing(dict.fromkeys(unknown), 3)
    if not rows_by_file:
        raise InputError(
            f"{table.path}: names {others}, and none is among the inputs ({listing(files, 3)}). "
            "Correct its column `file`."
        )
    if unknown:
        sentence = f"skipped the rows of files that are not analysed: {others}."
        notice("rows_of_other_files", sentence, table.path)
    return rows_by_file


def _path_key(path: str) -> tuple[str, ...]:
    """Split a path into parts that compare equal whatever their letter case or Unicode form."""
    return Path(unicodedata.normalize("NFC", path).casefold()).parts
