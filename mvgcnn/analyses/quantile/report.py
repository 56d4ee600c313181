"""The page and the figures of a quantile analysis."""

import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mvgcnn.analyses.groups import welch_tests
from mvgcnn.analyses.quantile.graphs import QuantileGraphs, QuantileStudy, Settings
from mvgcnn.analyses.report import Report, group_colours, short_label
from mvgcnn.report import GREY, styled

_JUMP_LABEL = "Mean jump length (quantiles)"
_MAX_PANELS = 10
_MAX_COLUMNS = 5
_MAX_IN_LEGEND = 16


def add_mean_jumps(report: Report, table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Show the counts and the settings, compare the groups, and return the groups' summary.

    `table` is that of results.csv.
    """
    counts = {"Signals": len(table), "Groups": table["group"].nunique()}
    report.headline(counts | {"Graphs": len(table) * settings.max_lag})
    report.details(asdict(settings) | {"samples": settings.samples or "all"})
    report.heading(f"Mean jump length at lag {settings.lag}")
    report.text(
        "How many quantiles a signal moves, on average, over the lag. It is small for a slow "
        "signal, and a third of the number of quantiles for white noise."
    )
    tests = welch_tests(table, "mean_jump")
    return report.add_groups(table, tests, {"mean_jump": _JUMP_LABEL}, "mean_jump", "signal")


def add_graphs(report: Report, study: QuantileStudy) -> None:
    """Draw each group's curves of mean jump length, and its median transition matrix."""
    lag = study.settings.lag
    report.heading("All lags")
    caption = (
        "Left: the paper's curve. Right: the mean of the signals' curves. The rows of a median "
        "matrix can sum to less than 1, which puts the left curve below the right one. "
        f"The dotted line is lag {lag}."
    )
    report.add_figure(_plot_curves(study), "curves", caption)
    report.heading("Transition matrices")
    groups = list(study.median_matrices)
    matrices = {group: study.median_matrices[group][lag - 1] for group in groups[:_MAX_PANELS]}
    caption = f"The median weight of each arc in each group, at lag {lag}.{_limit_note(groups)}"
    report.add_figure(_plot_matrices(matrices), "matrices", caption)


def add_signals(report: Report, table: pd.DataFrame, signals: Sequence[QuantileGraphs]) -> None:
    """Draw the first signal of each group, and list all. `signals` has one per row of `table`."""
    report.heading("Examples")
    names = table.drop_duplicates("group")["file"]
    examples = [(name, signals[row].signal) for row, name in names.head(_MAX_PANELS).items()]
    colours = group_colours(table["group"].unique())
    caption = f"The first signal of each group, in its file's units.{_limit_note(names)}"
    report.add_figure(_plot_signals(examples, colours), "signals", caption)
    report.heading("Signals")
    report.table(table.drop(columns=["lag", "quantiles"]), "From results.csv.")


def _limit_note(groups: Sized) -> str:
    return f" The first {_MAX_PANELS} groups." if len(groups) > _MAX_PANELS else ""


@styled
def _plot_curves(study: QuantileStudy) -> Figure:
    figure = Figure(figsize=(9, 3.5))
    panels = figure.subplots(1, 2, sharey=True)
    lags = range(1, study.settings.max_lag + 1)
    kinds = {
        "Of the median matrices": study.median_curves,
        "Mean over the signals": study.mean_curves,
    }
    colours = group_colours(study.median_curves)
    for axes, (title, curves) in zip(panels, kinds.items(), strict=True):
        for index, curve in enumerate(curves.values()):
            line_style = "--" if colours[index] in colours[:index] else "-"
            axes.plot(lags, curve, line_style, marker=".", ms=3, c=colours[index])
        axes.axvline(study.settings.lag, color=GREY, linestyle=":")
        axes.set(title=title, xlabel="Lag k (samples)")
    panels[0].set_ylabel(_JUMP_LABEL)
    labels = [short_label(group) for group in study.median_matrices]
    if len(labels) <= _MAX_IN_LEGEND:
        figure.legend(panels[0].lines[: len(labels)], labels, loc="outside right upper")
    return figure


@styled
def _plot_matrices(matrices: Mapping[str, np.ndarray]) -> Figure:
    """Draw each group's matrix (from, to). All share one colour scale."""
    columns = min(len(matrices), _MAX_COLUMNS)
    rows = math.ceil(len(matrices) / columns)
    side = min(3.0, 7.9 / columns)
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
def _plot_signals(signals: Sequence[tuple[str, np.ndarray]], colours: Sequence[str]) -> Figure:
    """Draw `signals`, each of which is a name and its samples (sample,)."""
    figure = Figure(figsize=(9, 0.6 + 1.05 * len(signals)))
    panels = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    for axes, (name, samples), colour in zip(panels, signals, colours, strict=False):
        axes.plot(samples, color=colour, linewidth=0.5)
        axes.set_title(short_label(name, 80), loc="left", fontsize=9)
        axes.margins(x=0)
    panels[-1].set_xlabel("Sample")
    return figure
