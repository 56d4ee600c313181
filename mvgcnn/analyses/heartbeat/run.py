"""A whole heartbeat analysis, from files to a results folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mvgcnn.analyses.heartbeat.analysis import Analysed, Settings, analyze_heartbeat
from mvgcnn.analyses.heartbeat.graph import noise_reference
from mvgcnn.analyses.heartbeat.intervals import Source
from mvgcnn.analyses.heartbeat.reading import ANNOTATION_SUFFIXES, RECORD_SUFFIXES, read_intervals
from mvgcnn.analyses.heartbeat.report import write_results
from mvgcnn.analyses.inputs import SIGNAL_SUFFIXES, AnalysisInput, list_analysis_inputs
from mvgcnn.analyses.report import AnalysisRun, open_report


def run_heartbeat(
    inputs: Sequence[Path],
    out: Path,
    settings: Settings,
    source: Source,
    *,
    noise_series: int = 100,
    seed: int = 0,
    overwrite: bool = False,
) -> AnalysisRun[pd.DataFrame]:
    """Do the work of `mvgcnn analyze heartbeat`. The run's summary is the table in groups.csv."""
    with open_report("Heartbeat visibility graphs", out, overwrite) as report:
        files = list_inputs(inputs)
        noise = noise_reference(noise_series, seed=seed) if noise_series else None
        recordings = report.process(
            files, lambda file: analyse_file(file, source, settings), "Recordings"
        )
        table, summary = write_results(report, recordings, settings, noise)
    return AnalysisRun(out, table, summary, report.failures)


_SUFFIXES = (*SIGNAL_SUFFIXES, *ANNOTATION_SUFFIXES)


def list_inputs(paths: Sequence[Path]) -> list[AnalysisInput]:
    """List the inputs. A WFDB record counts once, even if several of its files are given."""
    inputs = list_analysis_inputs(paths, _SUFFIXES)

    def record(file: AnalysisInput) -> Path | None:
        is_part = file.path.suffix.lower() in (*RECORD_SUFFIXES, *ANNOTATION_SUFFIXES)
        return file.path.absolute().with_suffix("") if is_part and file.row is None else None

    # The last of a record's files stands for it. That is the header: .hea sorts after .dat.
    chosen = {
        record(file): file
        for file in inputs
        if record(file) and file.path.suffix.lower() in RECORD_SUFFIXES
    }
    return [file for file in inputs if chosen.get(record(file), file) is file]


def analyse_file(file: AnalysisInput, source: Source, settings: Settings) -> Analysed:
    source = file.with_row_options(source)
    if (row := file.row) and (skip := row.text("skip")):
        if not skip.isdecimal():
            raise row.error(f"`skip` is {skip!r}. Give a whole number of intervals.")
        settings = replace(settings, skip=int(skip))
    heartbeat = analyze_heartbeat(read_intervals(file.path, source), settings)
    return Analysed(file, heartbeat, heartbeat.summary())
