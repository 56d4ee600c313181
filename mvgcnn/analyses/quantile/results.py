"""The tables, figures and report of a quantile analysis."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.analyses.group_figures import add_figure, add_group_tables, box_plots
from mvgcnn.analyses.group_tests import describe_groups, values_by_group, welch_tests
from mvgcnn.analyses.quantile import figures
from mvgcnn.analyses.quantile.files import Analysed
from mvgcnn.analyses.quantile.study import QuantileStudy, quantile_study
from mvgcnn.errors import listing
from mvgcnn.io.recording import same_rate
from mvgcnn.notices import notice
from mvgcnn.report.page import Page
from mvgcnn.storage.atomic import atomic_path
from mvgcnn.storage.results import write_csv

_MOST_PANELS = 10


def write_results(
    analysed: Sequence[Analysed], folder: Path, notices: Sequence[str], failures: Sequence[str]
) -> pd.DataFrame:
    """Returns the summary of each group."""
    _note_rates([own.rate_hz for own in analysed if own.rate_hz])
    groups = [own.source.group for own in analysed]
    study = quantile_study([own.graphs for own in analysed], groups)
    table = study.table.assign(
        lag=study.settings.lag,
        quantiles=study.settings.quantiles,
        samples=[len(own.graphs.signal) for own in analysed],
        empty_quantiles=[own.graphs.empty_quantiles for own in analysed],
    )
    table.insert(0, "file", [own.source.name for own in analysed])
    summary, tests = describe_groups(table, ["mean_jump"]), welch_tests(table, "mean_jump")
    write_csv(folder / "results.csv", table)
    write_csv(folder / "groups.csv", summary)
    write_csv(folder / "tests.csv", tests)
    _write_curves(study, table, folder)

    page = Page("Quantile graphs", notices=notices, failures=failures)
    graphs = len(table) * study.settings.max_lag
    page.headline({"Signals": len(table), "Groups": len(summary), "Graphs": graphs})
    page.details(asdict(study.settings) | {"samples": study.settings.samples or "all"})
    page.heading(f"Mean jump length at lag {study.settings.lag}")
    page.text(
        "How many quantiles a signal moves, on average, over the lag. It is small for a slow "
        "signal, and a third of the number of quantiles for white noise."
    )
    if len(table) == 1:
        page.headline({"Mean jump length (quantiles)": table["mean_jump"].iloc[0]})
    else:
        boxes = box_plots({"Mean jump length (quantiles)": values_by_group(table, "mean_jump")})
        add_figure(page, boxes, folder, "mean_jump", "One dot a signal; boxes span the quartiles.")
        add_group_tables(page, summary, tests)
    _add_graphs(page, study, analysed, folder)
    page.heading("Signals")
    page.table(table.drop(columns=["lag", "quantiles"]), "From results.csv.")
    page.write(folder / "report.html")
    return summary


def _note_rates(rates_hz: list[float]) -> None:
    if rates_hz and not same_rate(min(rates_hz), max(rates_hz)):
        rates = listing(f"{rate:g}" for rate in sorted(set(rates_hz)))
        notice(
            f"The signals differ in rate ({rates} Hz). Lags count samples, so their mean jumps "
            "cannot be compared; resample them to one rate."
        )


def _write_curves(study: QuantileStudy, table: pd.DataFrame, folder: Path) -> None:
    lags = np.arange(1, study.settings.max_lag + 1)
    curves = pd.DataFrame(study.curves, columns=[f"lag_{lag}" for lag in lags])
    write_csv(folder / "curves.csv", pd.concat([table[["file", "group"]], curves], axis=1))
    means = study.mean_curves
    by_group = [
        pd.DataFrame({"group": group, "lag": lags, "of_median_matrix": curve, "mean": means[group]})
        for group, curve in study.median_curves.items()
    ]
    write_csv(folder / "group_curves.csv", pd.concat(by_group))
    medians = np.stack(list(study.median_matrices.values()))
    with atomic_path(folder / "median_matrices.npz") as path, path.open("wb") as file:
        np.savez_compressed(file, matrices=medians, groups=list(means), lags=lags)


def _add_graphs(
    page: Page, study: QuantileStudy, analysed: Sequence[Analysed], folder: Path
) -> None:
    lag, groups = study.settings.lag, list(study.median_matrices)[:_MOST_PANELS]
    cut = f" The first {_MOST_PANELS} groups." if len(study.median_matrices) > len(groups) else ""
    page.heading("All lags")
    caption = (
        "Left, the paper's curve. The rows of a median matrix can sum to less than 1, putting it "
        f"below the mean of the signals' own curves, right. The dotted line is lag {lag}."
    )
    curves = figures.jump_curves(study.median_curves, study.mean_curves, lag)
    add_figure(page, curves, folder, "curves", caption)
    page.heading("Transition matrices")
    matrices = {group: study.median_matrices[group][lag - 1] for group in groups}
    caption = f"The median weight of each arc in each group, at lag {lag}.{cut}"
    add_figure(page, figures.transition_matrices(matrices), folder, "matrices", caption)
    page.heading("Examples")
    firsts = [analysed[study.groups.index(group)] for group in groups]
    examples = [(own.source.name, own.graphs.signal) for own in firsts]
    caption = f"The first signal of each group, in its file's units.{cut}"
    add_figure(page, figures.example_signals(examples), folder, "signals", caption)
