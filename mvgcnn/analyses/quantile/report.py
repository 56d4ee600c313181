"""The page and the figures of a quantile analysis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mvgcnn.analyses.groups import describe_groups, values_by_group, welch_tests
from mvgcnn.analyses.inputs import AnalysisInput
from mvgcnn.analyses.quantile.graphs import QuantileGraphs, QuantileStudy, quantile_study
from mvgcnn.analyses.report import Report, add_group_tables, box_plots, group_colour, short_label
from mvgcnn.core import listing, notice
from mvgcnn.report import COLOURS, GREY, styled
from mvgcnn.storage import atomic_path
from mvgcnn.timing import same_rate

_MAX_PANELS = 10


@dataclass(frozen=True)
class Analysed:
    source: AnalysisInput
    graphs: QuantileGraphs
    rate_hz: float | None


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
    lag, groups = study.settings.lag, list(study.median_matrices)[:_MAX_PANELS]
    cut = f" The first {_MAX_PANELS} groups." if len(study.median_matrices) > len(groups) else ""
    report.heading("All lags")
    caption = (
        "Left: the paper's curve. Right: the mean of the signals' curves. The rows of a median "
        "matrix can sum to less than 1, which puts the left curve below the right one. "
        f"The dotted line is lag {lag}."
    )
    curves = _plot_jump_curves(study.median_curves, study.mean_curves, lag)
    report.add_figure(curves, "curves", caption)
    report.heading("Transition matrices")
    matrices = {group: study.median_matrices[group][lag - 1] for group in groups}
    caption = f"The median weight of each arc in each group, at lag {lag}.{cut}"
    report.add_figure(_plot_transition_matrices(matrices), "matrices", caption)
    report.heading("Examples")
    first_signals = [analysed[study.groups.index(group)] for group in groups]
    examples = [(signal.source.name, signal.graphs.signal) for signal in first_signals]
    caption = f"The first signal of each group, in its file's units.{cut}"
    report.add_figure(_plot_example_signals(examples), "signals", caption)


_MAX_COLUMNS = 5
_MAX_IN_LEGEND = 16


@styled
def _plot_jump_curves(
    of_medians: Mapping[str, np.ndarray], means: Mapping[str, np.ndarray], lag: int
) -> Figure:
    """Draw each group's curves of mean jump length (lag,), which start at lag 1."""
    figure = Figure(figsize=(9, 3.5))
    panels = figure.subplots(1, 2, sharey=True)
    titles = ("Of the median matrices", "Mean over the signals")
    for axes, curves, title in zip(panels, (of_medians, means), titles, strict=True):
        for index, curve in enumerate(curves.values()):
            dashes = "-" if index < len(COLOURS) else "--"
            axes.plot(
                range(1, len(curve) + 1), curve, dashes, marker=".", ms=3, c=group_colour(index)
            )
        axes.axvline(lag, color=GREY, linestyle=":")
        axes.set(title=title, xlabel="Lag k (samples)")
    panels[0].set_ylabel("Mean jump length (quantiles)")
    if len(means) <= _MAX_IN_LEGEND:
        labels = [short_label(group) for group in means]
        figure.legend(panels[0].lines[: len(means)], labels, loc="outside right upper")
    return figure


@styled
def _plot_transition_matrices(matrices: Mapping[str, np.ndarray]) -> Figure:
    """Draw each group's matrix (from, to). All share one colour scale."""
    columns = min(len(matrices), _MAX_COLUMNS)
    rows, side = math.ceil(len(matrices) / columns), min(3.0, 7.9 / columns)
    figure = Figure(figsize=(side * columns + 1.1, side * rows + 0.65))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    # The corners have by far the largest weights, so a linear scale would show nothing else.
    norm = PowerNorm(0.5, 0, max(matrix.max() for matrix in matrices.values()) or 1)
    for axes, (group, matrix) in zip(panels.flat, matrices.items(), strict=False):
        end = len(matrix) + 0.5
        image = axes.imshow(matrix, cmap="magma_r", norm=norm, extent=(0.5, end, end, 0.5))
        ticks = sorted({1, (len(matrix) + 1) // 2, len(matrix)})
        axes.set(title=short_label(group, 18), xlabel="To quantile", xticks=ticks, yticks=ticks)
    for axes in panels.flat[len(matrices) :]:
        axes.set_axis_off()
    for axes in panels[:, 0]:
        axes.set_ylabel("From quantile")
    figure.colorbar(image, ax=panels, label="Probability", shrink=0.85, pad=0.02)
    return figure


@styled
def _plot_example_signals(signals: Sequence[tuple[str, np.ndarray]]) -> Figure:
    """Draw `signals`, each of which is a name and its samples (sample,)."""
    figure = Figure(figsize=(9, 0.6 + 1.05 * len(signals)))
    panels = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    for index, (axes, (name, samples)) in enumerate(zip(panels, signals, strict=True)):
        axes.plot(samples, color=group_colour(index), linewidth=0.5)
        axes.set_title(short_label(name, 80), loc="left", fontsize=9)
        axes.margins(x=0)
    panels[-1].set_xlabel("Sample")
    return figure
