"""The page and the figures of a heartbeat analysis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mvgcnn.analyses.groups import describe_groups, pooled_tests, values_by_group
from mvgcnn.analyses.heartbeat.analysis import REMOVAL_REASONS, RODENT_RANGE_S, Heartbeat, Settings
from mvgcnn.analyses.heartbeat.graph import (
    EXPONENTS,
    MEASURES,
    NOISE_MEASURES,
    SeriesGraph,
    coloured_noise,
    series_graph,
)
from mvgcnn.analyses.report import Report, group_colours, short_label
from mvgcnn.graphs import spring_layout
from mvgcnn.report import GREY, styled

_LABELS = {
    "km_slope": "k-M slope (degree per s)",
    "mean_degree": "Mean degree",
    "mean_path_length": "Mean path length",
}
_PAPER_NOISE = {"km_slope": (21.6203, 15.4359, 5.8246), "mean_degree": (5.8249, 7.0797, 14.2925)}
_MAX_EXAMPLES = 8
_DRAWN_NODES = 300


def add_measures(report: Report, table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Show the counts and the settings, compare the groups, and return the groups' summary.

    `table` is that of results.csv.
    """
    totals = {"Intervals used": table["intervals"].sum(), "Removed": table["removed"].sum()}
    report.headline({"Recordings": len(table), "Groups": table["group"].nunique(), **totals})
    limits = f"{settings.shortest_s:g} to {settings.longest_s:g} s"
    if (table["mean_rr_s"] < settings.shortest_s).any():
        limits += " ({:g} to {:g} s for rats and mice)".format(*RODENT_RANGE_S)
    rules = (
        f"keeps {limits}, within "
        f"{settings.tolerance:.0%} of the local median, between beats not labelled ectopic"
    )
    cleaning = rules if settings.clean else "none"
    report.details(
        {"length": settings.length or "all", "skip": settings.skip, "cleaning": cleaning}
    )
    report.heading("Measures")
    report.text(
        "Each interval is a node of a visibility graph. The k-M slope is how fast a node's degree "
        "rises with its interval; it is steeper where the heart rate varies less."
    )
    return report.add_groups(table, pooled_tests(table, MEASURES), _LABELS, "measures", "recording")


def add_examples(report: Report, table: pd.DataFrame, heartbeats: Sequence[Heartbeat]) -> None:
    """Draw a typical recording of each group. `heartbeats` has one for each row of `table`."""
    examples = []
    for _, rows in list(table.groupby("group", sort=False))[:_MAX_EXAMPLES]:
        median_row = rows["km_slope"].sort_values().index[len(rows) // 2]
        examples.append((table["file"][median_row], heartbeats[median_row]))
    report.heading("Examples")
    caption = (
        f"The recording with the median slope in each group (up to {_MAX_EXAMPLES} groups): "
        "its intervals, with a tick where one was removed; degree against interval; and "
        f"the graph of its first {_DRAWN_NODES} intervals, darker for a higher degree."
    )
    colours = group_colours(table["group"].unique())
    figure = _plot_examples(examples, colours, "Interval number", "RR interval (s)")
    report.add_figure(figure, "examples", caption)


def add_recordings(report: Report, table: pd.DataFrame, settings: Settings) -> None:
    """List the measures of each recording, and the intervals removed in each group."""
    report.heading("Recordings")
    report.table(table[["file", "group", *MEASURES, "intervals", "removed"]], "From results.csv.")
    if settings.clean:
        titles = {f"removed_{reason}": reason.replace("_", " ") for reason in REMOVAL_REASONS}
        by_group = table.groupby("group", sort=False)[list(titles)].sum().rename(columns=titles)
        report.table(by_group.reset_index(), "Intervals removed. removed.csv lists each one.")


def add_noise(report: Report, noise: pd.DataFrame) -> None:
    """Save and show the table from `noise_reference`, beside the paper's values."""
    summary = describe_groups(noise, NOISE_MEASURES)
    summary["paper's mean"] = [mean for name in NOISE_MEASURES for mean in _PAPER_NOISE[name]]
    tests = pooled_tests(noise, NOISE_MEASURES)
    report.save_tables(noise=noise, noise_tests=tests)
    report.heading("Reference: coloured noise")
    report.text(
        "Simulated series, not your data. They are scaled to [0, 1], so their slopes are in "
        "other units than those of RR intervals."
    )
    report.add_figure(_plot_noise(noise), "noise", "All series of each colour.")
    report.add_group_tables(summary, tests)
    examples = []
    for colour, beta in EXPONENTS.items():
        graph = series_graph(coloured_noise(beta))
        kept = np.arange(1, len(graph.values) + 1)
        uncleaned = Heartbeat(graph, kept, removed=pd.DataFrame({"interval": []}), origin="noise")
        examples.append((f"{colour} noise", uncleaned))
    figure = _plot_examples(examples, group_colours(EXPONENTS), "Sample", "Value")
    report.add_figure(figure, "noise_examples", "One series of each colour.")


@styled
def _plot_examples(
    examples: Sequence[tuple[str, Heartbeat]], colours: Sequence[str], x_label: str, y_label: str
) -> Figure:
    """Draw a row for each title and result: the series, degree against value, and the graph."""
    figure = Figure(figsize=(9, 2.35 * len(examples)))
    panels = figure.subplots(len(examples), 3, width_ratios=(3, 2, 2), squeeze=False)
    for index, (title, heartbeat) in enumerate(examples):
        series, scatter, drawing = panels[index]
        graph = heartbeat.graph
        series.plot(heartbeat.kept, graph.values, color=colours[index], linewidth=0.5)
        removed = heartbeat.removed["interval"]
        series.vlines(removed, 0, 0.06, "black", lw=0.8, transform=series.get_xaxis_transform())
        series.set_title(short_label(title, 44), loc="left")
        series.set(xlabel=x_label, ylabel=y_label)
        scatter.scatter(graph.values, graph.degrees, s=6, c=colours[index], alpha=0.4, lw=0)
        scatter.set(xlabel=f"{y_label}, M", ylabel="Degree, k", ylim=(0, None))
        scatter.set_autoscale_on(False)
        scatter.axline((0, graph.km_intercept), slope=graph.km_slope, color="black", linewidth=1.2)
        scatter.set_title(f"k-M slope {graph.km_slope:.1f}")
        _draw_first_nodes(drawing, graph)
    return figure


def _draw_first_nodes(axes: Axes, graph: SeriesGraph) -> None:
    degrees = graph.degrees[:_DRAWN_NODES]
    edges = graph.edges[graph.edges[:, 1] < _DRAWN_NODES]
    positions = spring_layout(edges, len(degrees))
    lines = list(positions[edges])
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.3, alpha=0.6, zorder=0))
    order = np.argsort(degrees)  # hubs on top
    x, y = positions[order].T
    axes.scatter(x, y, s=3 + degrees[order] ** 0.8, c=degrees[order], cmap="viridis_r", lw=0)
    axes.set_axis_off()


@styled
def _plot_noise(noise: pd.DataFrame) -> Figure:
    """Draw a histogram of both measures for each colour, and mean degree against mean value."""
    figure = Figure(figsize=(9, 2.9))
    *histograms, scatter = figure.subplots(1, 3)
    labels = ("k-M slope", "Mean degree")
    colours = group_colours(noise["group"].unique())
    for axes, measure, label in zip(histograms, NOISE_MEASURES, labels, strict=True):
        bins = np.histogram_bin_edges(noise[measure], 40)
        for index, values in enumerate(values_by_group(noise, measure).values()):
            axes.hist(values, bins, histtype="stepfilled", color=colours[index], alpha=0.7)
        axes.set(xlabel=label, ylabel="Series")
        axes.locator_params(axis="y", integer=True)
    for index, (name, rows) in enumerate(noise.groupby("group", sort=False)):
        scatter.scatter("mean_value", "mean_degree", data=rows, s=10, c=colours[index], label=name)
    scatter.set(xlabel="Mean value", ylabel="Mean degree")
    figure.legend(loc="outside right upper")
    return figure
