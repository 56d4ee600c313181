"""Figures of the maxclique analysis: both graphs of a burst, the clusters, and the measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mvgcnn.report import COLOURS, GREY, plain, styled

UNLABELLED = "unlabelled"

_COLOURS = {"non-sigh": COLOURS[0], "sigh": COLOURS[1], UNLABELLED: COLOURS[6]}
_MARKERS = {"non-sigh": "o", "sigh": "^", UNLABELLED: "s"}
_MOST_SAMPLES_DRAWN = 40_000
_ROW_GAP = 0.08


@dataclass(frozen=True)
class GraphDrawing:
    """`points` is (point,), `k_places` (maxclique, 2), and edges are (edge, 2)."""

    title: str
    label: str
    points: np.ndarray
    g_edges: np.ndarray
    k_places: np.ndarray
    k_edges: np.ndarray


@dataclass(frozen=True)
class Trace:
    """A `signal` (sample,) with its bursts' `intervals` (burst, 2) and `labels` (burst,)."""

    signal: np.ndarray
    samples_per_unit: float
    axis_title: str
    intervals: np.ndarray
    labels: np.ndarray


@styled
def graphs_figure(drawings: Sequence[GraphDrawing]) -> Figure:
    figure = Figure(figsize=(9, 3 * len(drawings)))
    rows = figure.subplots(
        len(drawings), 2, squeeze=False, width_ratios=(1.4, 1), gridspec_kw={"hspace": _ROW_GAP}
    )
    for (g_axes, k_axes), drawing in zip(rows, drawings, strict=True):
        colour = _COLOURS[drawing.label]
        g_places = np.column_stack([np.arange(len(drawing.points)), drawing.points])
        _draw_graph(g_axes, g_places, drawing.g_edges, colour)
        g_axes.plot(drawing.points, color=colour, linewidth=0.8)
        g_axes.set(xlabel="Point", ylabel="Signal")
        title = f"{drawing.label.capitalize()}: {plain(drawing.title)}"
        g_axes.set_title(f"{title}\nG: {_size(g_places, drawing.g_edges)}")
        _draw_graph(k_axes, drawing.k_places, drawing.k_edges, colour)
        k_axes.set_title(f"K(G): {_size(drawing.k_places, drawing.k_edges)}")
        k_axes.set_axis_off()
    return figure


def _size(places: np.ndarray, edges: np.ndarray) -> str:
    return f"{len(places):,} nodes, {len(edges):,} edges"


def _draw_graph(axes: Axes, places: np.ndarray, edges: np.ndarray, colour: str) -> None:
    opacity = float(np.clip(20 / np.sqrt(len(edges) + 1), 0.1, 0.8))
    lines = LineCollection(list(places[edges]), colors=GREY, linewidths=0.4, alpha=opacity)
    axes.add_collection(lines)
    axes.scatter(places[:, 0], places[:, 1], s=7, color=colour, linewidths=0, zorder=3)


@styled
def clusters_figure(
    title: str, trace: Trace, clusters: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> Figure:
    """Draw a recording's bursts, and below them the clusters of each graph.

    For each graph, `clusters` holds the features (burst, 2) and the labels (burst,). The features
    are the clique number and the number of maxcliques.
    """
    figure = Figure(figsize=(9, 5))
    panels = figure.subplot_mosaic(
        [["trace"] * len(clusters), list(clusters)],
        height_ratios=(1, 1.4),
        gridspec_kw={"hspace": _ROW_GAP},
    )
    _draw_trace(panels["trace"], trace)
    panels["trace"].set_title(plain(title), fontweight="bold")
    for graph, (values, labels) in clusters.items():
        axes = panels[graph]
        for label, colour in _COLOURS.items():
            if len(members := values[labels == label]):
                name = f"{label} ({len(members)})"
                axes.plot(*members.T, _MARKERS[label], color=colour, alpha=0.8, ms=5, label=name)
        axes.set(xlabel=f"Clique number of {graph}", ylabel=f"Maxcliques of {graph}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    return figure


def _draw_trace(axes: Axes, trace: Trace) -> None:
    step = 1 + len(trace.signal) // _MOST_SAMPLES_DRAWN

    def draw(start: int, stop: int, colour: str) -> None:
        samples = np.arange(start, stop, step)
        axes.plot(
            samples / trace.samples_per_unit, trace.signal[samples], color=colour, linewidth=0.6
        )

    draw(0, len(trace.signal), "#C4C8CE")
    for (start, stop), label in zip(trace.intervals, trace.labels, strict=True):
        draw(start, stop, _COLOURS[label])
    axes.set(xlabel=trace.axis_title, ylabel="Signal")
    axes.margins(x=0.005)


@styled
def measures_figure(measures: Mapping[str, np.ndarray], labels: np.ndarray) -> Figure:
    """Draw six measures, each of shape (burst,), with a box for each of `labels` (burst,)."""
    figure = Figure(figsize=(9, 4.6))
    jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(labels))
    names = ("non-sigh", "sigh")
    panels = figure.subplots(2, 3, gridspec_kw={"hspace": _ROW_GAP})
    for axes, (title, values) in zip(panels.flat, measures.items(), strict=True):
        for position, name in enumerate(names, 1):
            places = position + jitter[labels == name]
            axes.plot(places, values[labels == name], ".", color=_COLOURS[name], alpha=0.6)
        axes.boxplot(
            [values[labels == name] for name in names],
            tick_labels=names,
            widths=0.55,
            showfliers=False,
            medianprops={"color": "black"},
        )
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set(title=title, ylim=(0, 1.08 * values.max() + 1))
    return figure
