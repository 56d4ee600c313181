"""A whole heartbeat analysis, from files to a results folder."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mvgcnn.analyses.heartbeat.cleaning import Settings
from mvgcnn.analyses.heartbeat.files import analyse_file, list_inputs
from mvgcnn.analyses.heartbeat.intervals import Source
from mvgcnn.analyses.heartbeat.noise import noise_reference
from mvgcnn.analyses.heartbeat.results import write_results
from mvgcnn.analyses.runs import AnalysisRun, open_report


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
