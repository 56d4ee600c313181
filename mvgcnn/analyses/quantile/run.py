"""A whole quantile analysis, from files to a results folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.analyses.inputs import (
    SIGNAL_SUFFIXES,
    AnalysisInput,
    list_analysis_inputs,
    notice_different_rates,
)
from mvgcnn.analyses.quantile.graphs import (
    QuantileGraphs,
    QuantileStudy,
    Settings,
    quantile_graphs,
    quantile_study,
)
from mvgcnn.analyses.quantile.report import add_graphs, add_mean_jumps, add_signals
from mvgcnn.analyses.report import AnalysisRun, Report, open_report
from mvgcnn.io import ReadOptions
from mvgcnn.storage import atomic_path


def run_quantile(
    inputs: Sequence[Path],
    out: Path,
    settings: Settings,
    options: ReadOptions,
    *,
    overwrite: bool = False,
) -> AnalysisRun[pd.DataFrame]:
    """Do the work of `mvgcnn analyze quantile`. The run's summary is the table in groups.csv."""

    def analyse(file: AnalysisInput) -> tuple[AnalysisInput, QuantileGraphs, float | None]:
        traces = file.read_one_signal(options)
        report.simulated |= traces.simulated
        return file, quantile_graphs(traces.values[0], settings, str(file.path)), traces.rate_hz

    with open_report("Quantile graphs", out, overwrite) as report:
        results = report.process(list_analysis_inputs(inputs, SIGNAL_SUFFIXES), analyse, "Signals")
        files, signals, rates_hz = zip(*results, strict=True)
        advice = "Lags count samples, so mean jumps cannot be compared; resample to one rate."
        notice_different_rates(rates_hz, advice)
        study = quantile_study(signals, [file.group for file in files])
        table = study.table.assign(
            lag=settings.lag,
            quantiles=settings.quantiles,
            samples=[len(graphs.signal) for graphs in signals],
            empty_quantiles=[graphs.empty_quantiles for graphs in signals],
        )
        table.insert(0, "file", [file.name for file in files])
        _save_tables(report, study, table)
        summary = add_mean_jumps(report, table, settings)
        add_graphs(report, study)
        add_signals(report, table, signals)
    return AnalysisRun(out, table, summary, report.failures, report.simulated)


def _save_tables(report: Report, study: QuantileStudy, table: pd.DataFrame) -> None:
    """Write results.csv, curves.csv, group_curves.csv and median_matrices.npz."""
    lags = np.arange(1, study.settings.max_lag + 1)
    curves = pd.DataFrame(study.curves, columns=[f"lag_{lag}" for lag in lags])
    means = study.mean_curves
    group_curves = pd.concat(
        pd.DataFrame({"group": group, "lag": lags, "of_median_matrix": curve, "mean": means[group]})
        for group, curve in study.median_curves.items()
    )
    curves = table[["file", "group"]].join(curves)
    report.save_tables(results=table, curves=curves, group_curves=group_curves)
    medians = np.stack(list(study.median_matrices.values()))
    with atomic_path(report.folder / "median_matrices.npz") as path, path.open("wb") as file:
        np.savez_compressed(file, matrices=medians, groups=list(means), lags=lags)
