"""Figures of the visibility graphs of heartbeat intervals and of noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mvgcnn.analyses.group_figures import group_colour, short_label
from mvgcnn.report import GREY, styled


@dataclass(frozen=True)
class Example:
    """One series and its graph.

    Attributes:
        numbers: The position (node,) of each value in the input.
        values: The series (node,).
        removed: The positions of the values that were left out.
        degrees: The degree (node,) of each value.
        line: The slope and intercept of degree against value.
        edges: The edges (edge, 2) between the nodes that are drawn, which are the first ones.
        positions: Where those nodes are drawn (node, 2).
    """

    title: str
    numbers: np.ndarray
    values: np.ndarray
    removed: np.ndarray
    degrees: np.ndarray
    line: tuple[float, float]
    edges: np.ndarray
    positions: np.ndarray


@styled
def examples(rows: Sequence[Example], number_label: str, value_label: str) -> Figure:
    figure = Figure(figsize=(9, 2.35 * len(rows)))
    panels = figure.subplots(len(rows), 3, width_ratios=(3, 2, 2), squeeze=False)
    for index, (example, (series, scatter, drawing)) in enumerate(zip(rows, panels, strict=True)):
        series.plot(example.numbers, example.values, color=group_colour(index), linewidth=0.5)
        series.vlines(
            example.removed, 0, 0.06, "black", lw=0.8, transform=series.get_xaxis_transform()
        )
        series.set_title(short_label(example.title, 44), loc="left")
        series.set(xlabel=number_label, ylabel=value_label)
        scatter.scatter(
            example.values, example.degrees, s=6, c=group_colour(index), alpha=0.4, lw=0
        )
        scatter.set(xlabel=f"{value_label}, M", ylabel="Degree, k", ylim=(0, None))
        scatter.set_autoscale_on(False)
        slope, intercept = example.line
        scatter.axline((0, intercept), slope=slope, color="black", linewidth=1.2)
        scatter.set_title(f"k-M slope {slope:.1f}")
        _draw_graph(drawing, example)
    return figure


def _draw_graph(axes: Axes, example: Example) -> None:
    lines = list(example.positions[example.edges])
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.3, alpha=0.6, zorder=0))
    degrees = example.degrees[: len(example.positions)]
    order = np.argsort(degrees)  # hubs on top
    x, y = example.positions[order].T
    axes.scatter(x, y, s=3 + degrees[order] ** 0.8, c=degrees[order], cmap="viridis_r", lw=0)
    axes.set_axis_off()


@styled
def noise_summary(
    slopes: Mapping[str, np.ndarray],
    degrees: Mapping[str, np.ndarray],
    values: Mapping[str, np.ndarray],
) -> Figure:
    """Draw the noise reference. Each argument maps the colours to their values (series,)."""
    figure = Figure(figsize=(9, 2.9))
    *histograms, scatter = figure.subplots(1, 3)
    for axes, measure, label in zip(
        histograms, (slopes, degrees), ("k-M slope", "Mean degree"), strict=True
    ):
        bins = np.histogram_bin_edges(np.concatenate(list(measure.values())), 40)
        for index, of_colour in enumerate(measure.values()):
            axes.hist(of_colour, bins, histtype="stepfilled", color=group_colour(index), alpha=0.7)
        axes.set(xlabel=label, ylabel="Series")
        axes.locator_params(axis="y", integer=True)
    for index, colour in enumerate(values):
        scatter.scatter(values[colour], degrees[colour], s=10, c=group_colour(index), label=colour)
    scatter.set(xlabel="Mean value", ylabel="Mean degree")
    figure.legend(loc="outside right upper")
    return figure
