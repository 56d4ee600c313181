"""The tables, figures and report of a quantile analysis."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from mvgcnn.analyses.group_figures import add_group_tables, box_plots
from mvgcnn.analyses.group_tests import describe_groups, values_by_group, welch_tests
from mvgcnn.analyses.quantile import figures
from mvgcnn.analyses.quantile.files import Analysed
from mvgcnn.analyses.quantile.study import QuantileStudy, quantile_study
from mvgcnn.analyses.runs import Report
from mvgcnn.core import listing, notice
from mvgcnn.storage import atomic_path
from mvgcnn.timing import same_rate

_MOST_PANELS = 10


def write_results(
    report: Report, analysed: Sequence[Analysed]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fill the report, and return the tables of results.csv and groups.csv."""
    _note_rates([signal.rate_hz for signal in analysed if signal.rate_hz])
    groups = [signal.source.group for signal in analysed]
    study = quantile_study([signal.graphs for signal in analysed], groups)
    table = study.table.assign(
        lag=study.settings.lag,
        quantiles=study.settings.quantiles,
        samples=[len(signal.graphs.signal) for signal in analysed],
        empty_quantiles=[signal.graphs.empty_quantiles for signal in analysed],
    )
    table.insert(0, "file", [signal.source.name for signal in analysed])
    summary, tests = describe_groups(table, ["mean_jump"]), welch_tests(table, "mean_jump")
    report.save_tables(results=table, groups=summary, tests=tests)
    _write_curves(report, study, table)

    graphs = len(table) * study.settings.max_lag
    report.headline({"Signals": len(table), "Groups": len(summary), "Graphs": graphs})
    report.details(asdict(study.settings) | {"samples": study.settings.samples or "all"})
    report.heading(f"Mean jump length at lag {study.settings.lag}")
    report.text(
        "How many quantiles a signal moves, on average, over the lag. It is small for a slow "
        "signal, and a third of the number of quantiles for white noise."
    )
    if len(table) == 1:
        report.headline({"Mean jump length (quantiles)": table["mean_jump"].iloc[0]})
    else:
        boxes = box_plots({"Mean jump length (quantiles)": values_by_group(table, "mean_jump")})
        report.add_figure(boxes, "mean_jump", "Each dot is one signal; boxes span the quartiles.")
        add_group_tables(report, summary, tests)
    _add_graphs(report, study, analysed)
    report.heading("Signals")
    report.table(table.drop(columns=["lag", "quantiles"]), "From results.csv.")
    return table, summary


def _note_rates(rates_hz: list[float]) -> None:
    if rates_hz and not same_rate(min(rates_hz), max(rates_hz)):
        rates = listing(f"{rate:g}" for rate in sorted(set(rates_hz)))
        notice(
            "rates_differ",
            f"The signals differ in rate ({rates} Hz). Lags count samples, so their mean jumps "
            "cannot be compared; resample them to one rate.",
        )


def _write_curves(report: Report, study: QuantileStudy, table: pd.DataFrame) -> None:
    lags = np.arange(1, study.settings.max_lag + 1)
    curves = pd.DataFrame(study.curves, columns=[f"lag_{lag}" for lag in lags])
    report.save_tables(curves=pd.concat([table[["file", "group"]], curves], axis=1))
    means = study.mean_curves
    by_group = [
        pd.DataFrame({"group": group, "lag": lags, "of_median_matrix": curve, "mean": means[group]})
        for group, curve in study.median_curves.items()
    ]
    report.save_tables(group_curves=pd.concat(by_group))
    medians = np.stack(list(study.median_matrices.values()))
    with atomic_path(report.folder / "median_matrices.npz") as path, path.open("wb") as file:
        np.savez_compressed(file, matrices=medians, groups=list(means), lags=lags)


def _add_graphs(report: Report, study: QuantileStudy, analysed: Sequence[Analysed]) -> None:
    lag, groups = study.settings.lag, list(study.median_matrices)[:_MOST_PANELS]
    cut = f" The first {_MOST_PANELS} groups." if len(study.median_matrices) > len(groups) else ""
    report.heading("All lags")
    caption = (
        "Left: the paper's curve. Right: the mean of the signals' curves. The rows of a median "
        "matrix can sum to less than 1, which puts the left curve below the right one. "
        f"The dotted line is lag {lag}."
    )
    curves = figures.jump_curves(study.median_curves, study.mean_curves, lag)
    report.add_figure(curves, "curves", caption)
    report.heading("Transition matrices")
    matrices = {group: study.median_matrices[group][lag - 1] for group in groups}
    caption = f"The median weight of each arc in each group, at lag {lag}.{cut}"
    report.add_figure(figures.transition_matrices(matrices), "matrices", caption)
    report.heading("Examples")
    first_signals = [analysed[study.groups.index(group)] for group in groups]
    examples = [(signal.source.name, signal.graphs.signal) for signal in first_signals]
    caption = f"The first signal of each group, in its file's units.{cut}"
    report.add_figure(figures.example_signals(examples), "signals", caption)
