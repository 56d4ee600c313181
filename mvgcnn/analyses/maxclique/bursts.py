"""Reading bursts. A file is one burst, or is cut by a table of intervals or by segmentation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mvgcnn.analyses.inputs import SIGNAL_SUFFIXES, AnalysisInput, list_analysis_inputs
from mvgcnn.analyses.maxclique import intervals as interval_tables
from mvgcnn.analyses.maxclique.segmentation import Segmentation, find_bursts
from mvgcnn.analyses.maxclique.tables import FILE, rows_by_file
from mvgcnn.core import InputError, listing
from mvgcnn.io import ManifestRow, ReadOptions, read_signals, read_table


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
        table = read_table(intervals, (*FILE, *interval_tables.COLUMNS))
        interval_tables.interval_columns(table)
        rows = rows_by_file(table, (first.path for first, *_ in by_file.values()))
        return [BurstFile(first, rows.get(first.path, [])) for first, *_ in by_file.values()]
    return [_listed_file(sources) for sources in by_file.values()]


def _listed_file(sources: list[AnalysisInput]) -> BurstFile:
    """Combine the entries of one file, which a manifest lists once for each of its intervals."""
    first = sources[0]
    rows = [
        source.row
        for source in sources
        if source.row and interval_tables.has_intervals(source.row.table)
    ]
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
        intervals = interval_tables.intervals_in(file.intervals, len(signal), rate_hz)
    elif reading.segmentation:
        with naming(source.path):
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
def naming(subject: object) -> Iterator[None]:
    """Put the name of a file or burst in front of an error that only speaks of an array."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
