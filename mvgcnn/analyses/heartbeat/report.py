"""The page and the figures of a heartbeat analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mvgcnn.analyses.groups import describe_groups, pooled_tests, values_by_group
from mvgcnn.analyses.heartbeat.analysis import REASONS, Analysed, Settings
from mvgcnn.analyses.heartbeat.graph import (
    EXPONENTS,
    MEASURES,
    NOISE_MEASURES,
    SeriesGraph,
    coloured_noise,
    series_graph,
)
from mvgcnn.analyses.report import Report, add_group_tables, box_plots, group_colour, short_label
from mvgcnn.graphs import spring_layout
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
def _plot_examples(rows: Sequence[Example], number_label: str, value_label: str) -> Figure:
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
def _plot_noise_summary(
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


_LABELS = {
    "km_slope": "k-M slope (degree per s)",
    "mean_degree": "Mean degree",
    "mean_path_length": "Mean path length",
}
_PAPER_NOISE = {"km_slope": (21.6203, 15.4359, 5.8246), "mean_degree": (5.8249, 7.0797, 14.2925)}
_MAX_EXAMPLES = 8
_DRAWN_NODES = 300


def write_results(
    report: Report, analysed: Sequence[Analysed], settings: Settings, noise: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fill the report, and return the tables of results.csv and groups.csv."""
    table = pd.DataFrame(
        {"file": recording.source.name, "group": recording.source.group, **recording.summary}
        for recording in analysed
    )
    removed = pd.concat(
        recording.heartbeat.removed.assign(file=recording.source.name) for recording in analysed
    )
    summary, tests = describe_groups(table, MEASURES), pooled_tests(table, MEASURES)
    removed = removed[["file", "interval", "rr_s", "reason"]]
    report.save_tables(results=table, removed=removed, groups=summary, tests=tests)

    used = {"Intervals used": table["intervals"].sum(), "Removed": len(removed)}
    report.headline({"Recordings": len(table), "Groups": table["group"].nunique(), **used})
    report.details(_settings_in_words(settings))
    report.heading("Measures")
    report.text(
        "Each interval is a node of a visibility graph. The k-M slope is how fast a node's degree "
        "rises with its interval; it is steeper where the heart rate varies less."
    )
    if len(table) == 1:
        report.headline({label: table[name].iloc[0] for name, label in _LABELS.items()})
    else:
        boxes = box_plots({label: values_by_group(table, name) for name, label in _LABELS.items()})
        report.add_figure(boxes, "measures", "Each dot is one recording; boxes span the quartiles.")
        add_group_tables(report, summary, tests)
    _add_examples(report, analysed, table)
    report.heading("Recordings")
    report.table(table[["file", "group", *MEASURES, "intervals", "removed"]], "From results.csv.")
    if settings.clean:
        counts = {f"removed_{reason}": reason.replace("_", " ") for reason in REASONS}
        by_group = table.groupby("group", sort=False)[list(counts)].sum().rename(columns=counts)
        report.table(by_group.reset_index(), "Intervals removed. removed.csv lists each one.")
    if noise is not None:
        _add_noise(report, noise)
    return table, summary


def _settings_in_words(settings: Settings) -> dict[str, object]:
    cleaning = (
        f"keeps {settings.shortest_s:g} to {settings.longest_s:g} s, within "
        f"{settings.tolerance:.0%} of the local median, between beats not labelled ectopic"
    )
    return {
        "length": settings.length or "all",
        "skip": settings.skip,
        "cleaning": cleaning if settings.clean else "none",
    }


def _add_examples(report: Report, analysed: Sequence[Analysed], table: pd.DataFrame) -> None:
    examples = []
    for _, rows in list(table.groupby("group", sort=False))[:_MAX_EXAMPLES]:
        typical = analysed[rows["km_slope"].sort_values().index[len(rows) // 2]]
        removed = typical.heartbeat.removed["interval"].to_numpy()
        examples.append(
            _example(typical.source.name, typical.heartbeat.graph, typical.heartbeat.kept, removed)
        )
    report.heading("Examples")
    caption = (
        f"The recording with the median slope in each group (up to {_MAX_EXAMPLES} groups): "
        "its intervals, with a tick where one was removed; degree against interval; and "
        f"the graph of its first {_DRAWN_NODES} intervals, darker for a higher degree."
    )
    drawn = _plot_examples(examples, "Interval number", "RR interval (s)")
    report.add_figure(drawn, "examples", caption)


def _add_noise(report: Report, noise: pd.DataFrame) -> None:
    summary = describe_groups(noise, NOISE_MEASURES)
    summary["paper's mean"] = [mean for name in NOISE_MEASURES for mean in _PAPER_NOISE[name]]
    tests = pooled_tests(noise, NOISE_MEASURES)
    report.save_tables(noise=noise, noise_tests=tests)
    report.heading("Reference: coloured noise")
    report.text(
        "Simulated series, not your data. They are scaled to [0, 1], so their slopes are in "
        "other units than those of RR intervals."
    )
    columns = [values_by_group(noise, name) for name in (*NOISE_MEASURES, "mean_value")]
    report.add_figure(_plot_noise_summary(*columns), "noise", "All series of each colour.")
    add_group_tables(report, summary, tests)
    examples = []
    for colour, beta in EXPONENTS.items():
        graph = series_graph(coloured_noise(beta))
        numbers = np.arange(1, len(graph.values) + 1)
        examples.append(_example(f"{colour} noise", graph, numbers, numbers[:0]))
    drawn = _plot_examples(examples, "Sample", "Value")
    report.add_figure(drawn, "noise_examples", "One series of each colour.")


def _example(title: str, graph: SeriesGraph, numbers: np.ndarray, removed: np.ndarray) -> Example:
    edges = graph.edges[graph.edges[:, 1] < _DRAWN_NODES]
    positions = spring_layout(edges, min(_DRAWN_NODES, len(graph.values)))
    line = (graph.km_slope, graph.km_intercept)
    return Example(title, numbers, graph.values, removed, graph.degrees, line, edges, positions)
