"""A whole heartbeat analysis, from files to a results folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mvgcnn.analyses.heartbeat.analysis import Heartbeat, Settings, analyze_heartbeat
from mvgcnn.analyses.heartbeat.graph import noise_reference
from mvgcnn.analyses.heartbeat.intervals import Source
from mvgcnn.analyses.heartbeat.reading import ANNOTATION_SUFFIXES, RECORD_SUFFIXES, read_intervals
from mvgcnn.analyses.heartbeat.report import add_examples, add_measures, add_noise, add_recordings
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
        results = report.process(files, lambda file: _analyse(file, source, settings), "Recordings")
        table = pd.DataFrame(
            {"file": file.name, "group": file.group, **beats.summary()} for file, beats in results
        )
        removed = pd.concat(beats.removed.assign(file=file.name) for file, beats in results)
        removed = removed[["file", "interval", "rr_s", "reason"]]
        report.save_tables(results=table, removed=removed)
        summary = add_measures(report, table, settings)
        add_examples(report, table, [beats for _, beats in results])
        add_recordings(report, table, settings)
        if noise is not None:
            add_noise(report, noise)
    return AnalysisRun(out, table, summary, report.failures)


def list_inputs(paths: Sequence[Path]) -> list[AnalysisInput]:
    """List the inputs. A WFDB record counts once, even if several of its files are given."""
    inputs = list_analysis_inputs(paths, (*SIGNAL_SUFFIXES, *ANNOTATION_SUFFIXES), [["skip"]])
    # The last of a record's files stands for it. That is the header: .hea sorts after .dat.
    headers = {
        _wfdb_record(file): file
        for file in inputs
        if _wfdb_record(file) and file.path.suffix.lower() in RECORD_SUFFIXES
    }
    return [file for file in inputs if headers.get(_wfdb_record(file), file) is file]


def _wfdb_record(file: AnalysisInput) -> Path | None:
    """Return the WFDB record that the file belongs to. A manifest's rows are never merged."""
    is_wfdb = file.path.suffix.lower() in (*RECORD_SUFFIXES, *ANNOTATION_SUFFIXES)
    return file.path.absolute().with_suffix("") if is_wfdb and file.row is None else None


def _analyse(
    file: AnalysisInput, source: Source, settings: Settings
) -> tuple[AnalysisInput, Heartbeat]:
    source = file.with_row_options(source)
    if file.row and (skip := file.row.text("skip")):
        if not skip.isdecimal():
            raise file.row.error(f"`skip` is {skip!r}. Give a whole number of intervals.")
        settings = replace(settings, skip=int(skip))
    return file, analyze_heartbeat(read_intervals(file.path, source), settings)
