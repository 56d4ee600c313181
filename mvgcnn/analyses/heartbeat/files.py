"""The files of a heartbeat analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mvgcnn.analyses.heartbeat.analysis import Heartbeat, HeartbeatSummary, analyze_heartbeat
from mvgcnn.analyses.heartbeat.annotations import ANNOTATION_SUFFIXES, RECORD_SUFFIXES
from mvgcnn.analyses.heartbeat.cleaning import Settings
from mvgcnn.analyses.heartbeat.intervals import Source
from mvgcnn.analyses.heartbeat.reading import read_intervals
from mvgcnn.analyses.inputs import SIGNAL_SUFFIXES, AnalysisInput, list_analysis_inputs

_SUFFIXES = (*SIGNAL_SUFFIXES, *ANNOTATION_SUFFIXES)


@dataclass(frozen=True)
class Analysed:
    source: AnalysisInput
    heartbeat: Heartbeat
    summary: HeartbeatSummary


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
