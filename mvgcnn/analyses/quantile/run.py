"""A whole quantile analysis, from files to a results folder."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mvgcnn.analyses.inputs import SIGNAL_SUFFIXES, list_analysis_inputs
from mvgcnn.analyses.quantile.files import analyse_file
from mvgcnn.analyses.quantile.graphs import Settings
from mvgcnn.analyses.quantile.results import write_results
from mvgcnn.analyses.runs import AnalysisRun, open_report
from mvgcnn.io import ReadOptions


def run_quantile(
    inputs: Sequence[Path],
    out: Path,
    settings: Settings,
    options: ReadOptions,
    *,
    overwrite: bool = False,
) -> AnalysisRun[pd.DataFrame]:
    """Do the work of `mvgcnn analyze quantile`. The run's summary is the table in groups.csv."""
    with open_report("Quantile graphs", out, overwrite) as report:
        files = list_analysis_inputs(inputs, SIGNAL_SUFFIXES)
        signals = report.process(
            files, lambda file: analyse_file(file, settings, options), "Signals"
        )
        table, summary = write_results(report, signals)
    return AnalysisRun(out, table, summary, report.failures)
