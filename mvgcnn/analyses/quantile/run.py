"""A whole quantile analysis, from files to a results folder."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mvgcnn.analyses.inputs import SIGNAL_SUFFIXES, AnalysisInput, list_analysis_inputs
from mvgcnn.analyses.quantile.graphs import Settings, quantile_graphs
from mvgcnn.analyses.quantile.report import Analysed, write_results
from mvgcnn.analyses.report import AnalysisRun, open_report
from mvgcnn.core import AmbiguousError, listing
from mvgcnn.io import ReadOptions, read_signals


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


def analyse_file(source: AnalysisInput, settings: Settings, options: ReadOptions) -> Analysed:
    traces = read_signals(source.path, source.with_row_options(options))
    if len(traces.values) > 1:
        raise AmbiguousError(
            f"{source.path}: holds {len(traces.values)} signals ({listing(traces.regions, 8)}), "
            "and one is needed. Name it with --variable (or `variable` in a manifest)."
        )
    graphs = quantile_graphs(traces.values[0], settings, str(source.path))
    return Analysed(source, graphs, traces.rate_hz)
