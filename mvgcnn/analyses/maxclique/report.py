"""The page and the figures of a maxclique analysis."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import igraph
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mvgcnn.analyses.maxclique.bursts import Burst
from mvgcnn.analyses.maxclique.graphs import MEASURES, BurstGraphs
from mvgcnn.analyses.maxclique.sighs import LABEL_COLUMNS, NON_SIGH, SIGH, cluster_features
from mvgcnn.analyses.report import Report
from mvgcnn.core import track
from mvgcnn.report import COLOURS, GREY, plain, save_figure, shown, styled

Measured = Sequence[tuple[Burst, BurstGraphs]]  # one pair for each row of the table of measures

_UNLABELLED = "unlabelled"
_COLOURS = {NON_SIGH: COLOURS[0], SIGH: COLOURS[1], _UNLABELLED: COLOURS[6]}
_MARKERS = {NON_SIGH: "o", SIGH: "^", _UNLABELLED: "s"}
_MAX_SAMPLES_DRAWN = 40_000
_ROW_GAP = 0.08

_MEASURE_TITLES = {
    name: name.replace("K_", "K(G) ").replace("n_maxcliques", "maxcliques").replace("_", " ")
    for name in MEASURES
}
_MEASURE_SYMBOLS = ("Δ(G)", "ω(G)", "n(G)", "Δ(K)", "ω(K)", "n(K)")
_SPECIAL_TITLES = {"non_sighs": "Non-sighs", "sighs_by_G": "Sighs by G alone"}
_SPECIAL_TITLES |= zip(MEASURES, _MEASURE_SYMBOLS, strict=True)
_NAMES = {"G": "G", "K": "K(G)", "expert": "Expert"}


def fill_report(
    report: Report, measured: Measured, table: pd.DataFrame, summary: dict[str, Any]
) -> None:
    """Show the counts, the graphs, the clusters and the tests. `summary` is as in summary.json."""
    report.figure_formats = ("png", "pdf")
    table = table.fillna({"label": _UNLABELLED, "G_label": _UNLABELLED})
    report.headline({_column_title(key): summary[key] for key in ("bursts", "sighs", "non_sighs")})
    report.text(
        "Each burst gives a visibility graph G, and the maxcliques of G give the graph K(G). "
        "k-means on K(G) splits the bursts in two, and the cluster with the larger values is "
        "called sighs. It splits a recording without sighs too, so check the waveforms below."
    )
    report.table(_counts_table(summary["recordings"], "Recording"))
    if 1 < len(summary["groups"]) < len(summary["recordings"]):
        report.table(_counts_table(summary["groups"], "Group"))

    report.heading("Graphs")
    caption = (
        "For each label, the burst with the median number of maxcliques of K(G). G joins points "
        "that see each other; K(G) joins maxcliques of G that share a point."
    )
    report.add_figure(_plot_graphs(measured, _typical_labels(table)), "graphs", caption)
    report.heading("Clusters")
    caption = "Above, the bursts as K(G) labels them. Below, the clusters that each graph gives."
    recordings = track(table.groupby("recording", sort=False), "Figures")
    for number, (name, rows) in enumerate(recordings, 1):
        figure = _plot_clusters(name, rows, [measured[row][0] for row in rows.index])
        report.add_figure(figure, f"clusters_{number}_{_file_name(name)}", caption)
    if "anova" in summary:
        report.heading("Sighs against non-sighs")
        caption = "Each dot is one burst, from any recording. Each label has a box plot."
        report.add_figure(_plot_measures(table), "measures", caption)
        _add_anova(report, summary["anova"])
    if "expert" in summary:
        _add_expert(report, summary["expert"])
    report.heading("Bursts")
    report.table(
        table.filter(["file", "burst", "label", "expert", *MEASURES]).rename(columns=_column_title),
        "Δ is the maximum degree, ω the clique number and n the number of maxcliques. "
        "results.csv has all columns.",
    )


def draw_every_burst(folder: Path, measured: Measured, table: pd.DataFrame) -> None:
    """Save a picture of both graphs of each burst in graphs/."""
    labels = table["label"].fillna(_UNLABELLED)
    for row, (burst, _) in enumerate(track(measured, "Drawings")):
        stem = folder / "graphs" / f"{row + 1:03}_{_file_name(burst.title)}"
        save_figure(_plot_graphs(measured, labels[[row]]), stem, ("png",))


def _file_name(title: str) -> str:
    return re.sub(r"[^\w-]+", "_", title)[-60:]


def _column_title(column: str) -> str:
    return _SPECIAL_TITLES.get(column, column.replace("_", " ").capitalize())


def _typical_labels(table: pd.DataFrame) -> pd.Series:
    """Return each label once, indexed by its row with the median number of maxcliques of K(G)."""
    ordered = table.sort_values("K_n_maxcliques", kind="stable")
    by_label = [ordered.index[ordered["label"] == label] for label in (NON_SIGH, SIGH)]
    groups = [rows for rows in by_label if len(rows)] or [ordered.index]
    return table["label"][[rows[len(rows) // 2] for rows in groups]]


def _counts_table(counts: Mapping[str, Mapping[str, object]], title: str) -> pd.DataFrame:
    rows = [{title: name, **values} for name, values in counts.items()]
    return pd.DataFrame(rows).rename(columns=_column_title)


def _add_anova(report: Report, anova: dict[str, Any]) -> None:
    effects = [
        (name.capitalize(), test["F"], f"{test['df']}, {anova['residual_df']}", test["p"])
        for name, test in anova["effects"].items()
    ]
    report.table(
        pd.DataFrame(effects, columns=["Effect", "F", "df", "p"]),
        f"Two-way ANOVA after a Box-Cox transformation with lambda {anova['lambda']:.3f}. The "
        "labels come from these same measures, so small p-values do not show that they are right.",
    )
    means = []
    for name, test in anova["measures"].items():
        sigh = f"{shown(test['sigh_mean'])} ± {shown(test['sigh_sem'])}"
        non_sigh = f"{shown(test['non_sigh_mean'])} ± {shown(test['non_sigh_sem'])}"
        means.append((_MEASURE_TITLES[name], sigh, non_sigh, test["t"], test["p_bonferroni"]))
    report.table(
        pd.DataFrame(means, columns=["Measure", "Sigh", "Non-sigh", "t", "p"]),
        "Mean ± standard error. The tests use transformed values and Bonferroni's correction.",
    )


def _add_expert(report: Report, comparison: dict[str, Any]) -> None:
    report.heading("Against the expert")
    by_classifier = {_NAMES[name]: counts for name, counts in comparison["classifiers"].items()}
    report.table(_counts_table(by_classifier, "Labels"))
    overall = comparison["chi_squared"]
    paired = comparison["mcnemar"]
    tests = [("Sigh counts: all three", overall["chi2"], overall["df"], overall["p"])]
    for pair, test in comparison["pairs"].items():
        title = "Sigh counts: " + " and ".join(_NAMES[name] for name in pair.split("_vs_"))
        tests.append((title, test["chi2"], test["df"], test["p_bonferroni"]))
    tests.append(("McNemar: errors of G and K(G)", paired["chi2"], 1, paired["p"]))
    report.table(
        pd.DataFrame(tests, columns=["Test", "Chi-squared", "df", "p"]),
        "Pairs of counts have Bonferroni's correction. Bursts that only K(G) gets right: "
        f"{paired['only_K_right']}; only G: {paired['only_G_right']}. "
        f"McNemar's exact p is {shown(paired['p_exact'])}.",
    )


@styled
def _plot_graphs(measured: Measured, labels: pd.Series) -> Figure:
    """Draw G and K(G) of each burst in `labels`, whose index holds positions in `measured`."""
    figure = Figure(figsize=(9, 3 * len(labels)))
    panels = figure.subplots(
        len(labels), 2, squeeze=False, width_ratios=(1.4, 1), gridspec_kw={"hspace": _ROW_GAP}
    )
    for (g_axes, k_axes), (row, label) in zip(panels, labels.items(), strict=True):
        burst, graphs = measured[row]
        g_positions = np.column_stack([np.arange(len(graphs.points)), graphs.points])
        g_title = f"{label.capitalize()}: {plain(burst.title)}\nG"
        _draw_graph(g_axes, g_title, g_positions, graphs.g_edges, _COLOURS[label])
        g_axes.plot(graphs.points, color=_COLOURS[label], linewidth=0.8)
        g_axes.set(xlabel="Point", ylabel="Signal")
        k = igraph.Graph(len(graphs.maxcliques), graphs.k_edges.tolist())
        k_positions = np.array(k.layout_kamada_kawai().coords)
        _draw_graph(k_axes, "K(G)", k_positions, graphs.k_edges, _COLOURS[label])
        k_axes.set_axis_off()
    return figure


def _draw_graph(axes: Axes, name: str, nodes: np.ndarray, edges: np.ndarray, colour: str) -> None:
    """Draw a graph from the positions of its `nodes` (node, 2) and its `edges` (edge, 2)."""
    opacity = float(np.clip(20 / np.sqrt(len(edges) + 1), 0.1, 0.8))
    lines = LineCollection(list(nodes[edges]), colors=GREY, linewidths=0.4, alpha=opacity)
    axes.add_collection(lines)
    axes.scatter(nodes[:, 0], nodes[:, 1], s=7, color=colour, linewidths=0, zorder=3)
    axes.set_title(f"{name}: {len(nodes):,} nodes, {len(edges):,} edges")


@styled
def _plot_clusters(title: str, table: pd.DataFrame, bursts: list[Burst]) -> Figure:
    """Draw a recording's bursts, and below them the clusters of each graph."""
    figure = Figure(figsize=(9, 5))
    panels = figure.subplot_mosaic(
        "TT;GK", height_ratios=(1, 1.4), gridspec_kw={"hspace": _ROW_GAP}
    )
    _draw_trace(panels["T"], bursts, table["label"])
    panels["T"].set_title(plain(title), fontweight="bold")
    for graph, column in LABEL_COLUMNS.items():
        axes = panels[graph]
        for label, colour in _COLOURS.items():
            members = cluster_features(table[table[column] == label], graph)
            if len(members):
                name = f"{label} ({len(members)})"
                axes.plot(*members.T, _MARKERS[label], color=colour, alpha=0.8, ms=5, label=name)
        axes.set(
            xlabel=f"Clique number of {_NAMES[graph]}", ylabel=f"Maxcliques of {_NAMES[graph]}"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    return figure


def _draw_trace(axes: Axes, bursts: list[Burst], labels: pd.Series) -> None:
    """Draw each burst in its label's colour: within their file if they share one, or end to end."""
    signal = bursts[0].signal
    rate_hz = bursts[0].rate_hz
    if bursts[0].start is not None and all(burst.signal is signal for burst in bursts):
        intervals = [(burst.start, burst.stop) for burst in bursts]
        x_label = "Time (s)" if rate_hz else "Sample"
    else:
        signal = np.concatenate([burst.samples for burst in bursts])
        rate_hz = None
        intervals = list(pairwise(np.cumsum([0, *(len(burst.samples) for burst in bursts)])))
        x_label = "Sample, with the bursts end to end"
    step = 1 + len(signal) // _MAX_SAMPLES_DRAWN

    def draw(start: Any, stop: Any, colour: str) -> None:
        samples = np.arange(start, stop, step)
        axes.plot(samples / (rate_hz or 1), signal[samples], color=colour, linewidth=0.6)

    draw(0, len(signal), "#C4C8CE")
    for (start, stop), label in zip(intervals, labels, strict=True):
        draw(start, stop, _COLOURS[label])
    axes.set(xlabel=x_label, ylabel="Signal")
    axes.margins(x=0.005)


@styled
def _plot_measures(table: pd.DataFrame) -> Figure:
    """Draw a panel for each of the six measures, with the dots and the box of each label."""
    figure = Figure(figsize=(9, 4.6))
    jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(table))
    members = {label: (table["label"] == label).to_numpy() for label in (NON_SIGH, SIGH)}
    panels = figure.subplots(2, 3, gridspec_kw={"hspace": _ROW_GAP})
    for axes, (measure, title) in zip(panels.flat, _MEASURE_TITLES.items(), strict=True):
        values = table[measure].to_numpy()
        for position, (label, is_member) in enumerate(members.items(), 1):
            x = position + jitter[is_member]
            axes.plot(x, values[is_member], ".", color=_COLOURS[label], alpha=0.6)
        axes.boxplot(
            [values[is_member] for is_member in members.values()],
            tick_labels=list(members),
            widths=0.55,
            showfliers=False,
            medianprops={"color": "black"},
        )
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set(title=title, ylim=(0, 1.08 * values.max() + 1))
    return figure
