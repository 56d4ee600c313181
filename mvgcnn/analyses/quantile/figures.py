"""Figures of quantile graphs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mvgcnn.analyses.group_figures import group_colour, short_label
from mvgcnn.report import COLOURS, GREY, styled

_MOST_COLUMNS = 5
_MOST_IN_LEGEND = 16


@styled
def jump_curves(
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
    if len(means) <= _MOST_IN_LEGEND:
        labels = [short_label(group) for group in means]
        figure.legend(panels[0].lines[: len(means)], labels, loc="outside right upper")
    return figure


@styled
def transition_matrices(matrices: Mapping[str, np.ndarray]) -> Figure:
    """Draw each group's matrix (from, to). All share one colour scale."""
    columns = min(len(matrices), _MOST_COLUMNS)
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
def example_signals(signals: Sequence[tuple[str, np.ndarray]]) -> Figure:
    """Draw `signals`, each of which is a name and its samples (sample,)."""
    figure = Figure(figsize=(9, 0.6 + 1.05 * len(signals)))
    panels = figure.subplots(len(signals), sharex=True, squeeze=False)[:, 0]
    for index, (axes, (name, samples)) in enumerate(zip(panels, signals, strict=True)):
        axes.plot(samples, color=group_colour(index), linewidth=0.5)
        axes.set_title(short_label(name, 80), loc="left", fontsize=9)
        axes.margins(x=0)
    panels[-1].set_xlabel("Sample")
    return figure
