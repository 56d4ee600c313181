"""The page and the figures of a maxclique analysis."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mvgcnn.analyses.maxclique.bursts import Measured
from mvgcnn.analyses.maxclique.graphs import MEASURES
from mvgcnn.analyses.maxclique.sighs import NON_SIGH, SIGH, Anova, ExpertComparison, Summary
from mvgcnn.analyses.report import Report
from mvgcnn.core import track
from mvgcnn.report import COLOURS, GREY, plain, save_figure, shown, styled

UNLABELLED = "unlabelled"

_COLOURS = {"non-sigh": COLOURS[0], "sigh": COLOURS[1], UNLABELLED: COLOURS[6]}
_MARKERS = {"non-sigh": "o", "sigh": "^", UNLABELLED: "s"}
_MAX_SAMPLES_DRAWN = 40_000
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
    step = 1 + len(trace.signal) // _MAX_SAMPLES_DRAWN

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


_TITLES = {
    name: name.replace("K_", "K(G) ").replace("n_maxcliques", "maxcliques").replace("_", " ")
    for name in MEASURES
}
_SYMBOLS = dict(zip(MEASURES, ("Δ(G)", "ω(G)", "n(G)", "Δ(K)", "ω(K)", "n(K)"), strict=True))
_NAMES = {"G": "G", "K": "K(G)", "expert": "Expert"}
_COUNTS = {
    "bursts": "Bursts",
    "sighs": "Sighs",
    "non_sighs": "Non-sighs",
    "sighs_by_G": "Sighs by G alone",
    "missed_sighs": "Missed sighs",
    "false_sighs": "False sighs",
    "accuracy": "Accuracy",
}


def write_report(
    report: Report,
    measured: Sequence[Measured],
    table: pd.DataFrame,
    summary: Summary,
    settings: Mapping[str, object],
) -> None:
    report.figure_formats = ("png", "pdf")
    table = table.fillna({"label": UNLABELLED, "G_label": UNLABELLED})
    report.headline(
        {"Bursts": summary["bursts"], "Sighs": summary["sighs"], "Non-sighs": summary["non_sighs"]}
    )
    report.text(
        "Each burst gives a visibility graph G, and the maxcliques of G give the graph K(G). "
        "k-means on K(G) splits the bursts in two, and the cluster with the larger values is "
        "called sighs. It splits a recording without sighs too, so check the waveforms below."
    )
    report.table(_counts(summary["recordings"], "Recording"))
    if 1 < len(summary["groups"]) < len(summary["recordings"]):
        report.table(_counts(summary["groups"], "Group"))

    report.heading("Graphs")
    report.add_figure(
        graphs_figure([_drawing(measured[row], table["label"][row]) for row in _typical(table)]),
        "graphs",
        "For each label, the burst with the median number of maxcliques of K(G). G joins points "
        "that see each other; K(G) joins maxcliques of G that share a point.",
    )
    report.heading("Clusters")
    recordings = track(table.groupby("recording", sort=False), "Figures")
    for number, (name, rows) in enumerate(recordings, 1):
        report.add_figure(
            _recording_figure(name, rows, [measured[row] for row in rows.index]),
            f"clusters_{number}_{_file_name(name)}",
            "Above, the bursts as K(G) labels them. Below, the clusters that each graph gives.",
        )
    if "anova" in summary:
        report.heading("Sighs against non-sighs")
        values = {title: table[name].to_numpy() for name, title in _TITLES.items()}
        figure = measures_figure(values, table["label"].to_numpy())
        report.add_figure(
            figure,
            "measures",
            "Each dot is one burst, from any recording. Each label has a box plot.",
        )
        _add_anova(report, summary["anova"])
    if "expert" in summary:
        _add_expert(report, summary["expert"])
    report.heading("Bursts")
    columns = {"file": "File", "burst": "Burst", "label": "Label", "expert": "Expert"} | _SYMBOLS
    report.table(
        table.filter(columns).rename(columns=columns),
        "Δ is the maximum degree, ω the clique number and n the number of maxcliques. "
        "results.csv has all columns.",
    )
    report.heading("Settings")
    report.details({key: value for key, value in settings.items() if value is not None})


def draw_every_burst(folder: Path, measured: Sequence[Measured], table: pd.DataFrame) -> None:
    labels = table["label"].fillna(UNLABELLED)
    for row, measurement in enumerate(track(measured, "Drawings")):
        stem = folder / "graphs" / f"{row + 1:03}_{_file_name(measurement.burst.title)}"
        save_figure(graphs_figure([_drawing(measurement, labels[row])]), stem, ("png",))


def _file_name(title: str) -> str:
    return re.sub(r"[^\w-]+", "_", title)[-60:]


def _typical(table: pd.DataFrame) -> list[int]:
    ordered = table.sort_values("K_n_maxcliques", kind="stable")
    by_label = [ordered.index[ordered["label"] == label] for label in (NON_SIGH, SIGH)]
    groups = [rows for rows in by_label if len(rows)] or [ordered.index]
    return [rows[len(rows) // 2] for rows in groups]


def _drawing(measured: Measured, label: str) -> GraphDrawing:
    graphs = measured.graphs
    k = igraph.Graph(len(graphs.maxcliques), graphs.k_edges.tolist())
    k_places = np.array(k.layout_kamada_kawai().coords)
    return GraphDrawing(
        measured.burst.title, label, graphs.points, graphs.g_edges, k_places, graphs.k_edges
    )


def _recording_figure(name: str, table: pd.DataFrame, measured: list[Measured]) -> Figure:
    bursts = [measurement.burst for measurement in measured]
    first = bursts[0]
    if first.start is not None and all(burst.signal is first.signal for burst in bursts):
        signal, rate_hz = first.signal, first.rate_hz
        intervals = np.array([(burst.start, burst.stop) for burst in bursts])
        axis = "Time (s)" if rate_hz else "Sample"
    else:
        signal, rate_hz = np.concatenate([burst.samples for burst in bursts]), None
        stops = table["n_samples"].to_numpy().cumsum()
        intervals = np.column_stack([stops - table["n_samples"], stops])
        axis = "Sample, with the bursts end to end"
    clusters = {
        _NAMES[graph]: (
            table[[f"{graph}_clique_number", f"{graph}_n_maxcliques"]].to_numpy(),
            table[column].to_numpy(),
        )
        for graph, column in (("G", "G_label"), ("K", "label"))
    }
    trace = Trace(signal, rate_hz or 1.0, axis, intervals, table["label"].to_numpy())
    return clusters_figure(name, trace, clusters)


def _counts(counts: Mapping[str, Mapping[str, object]], title: str) -> pd.DataFrame:
    return pd.DataFrame([{title: name, **values} for name, values in counts.items()]).rename(
        columns=_COUNTS
    )


def _add_anova(report: Report, anova: Anova) -> None:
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
        means.append((_TITLES[name], sigh, non_sigh, test["t"], test["p_bonferroni"]))
    report.table(
        pd.DataFrame(means, columns=["Measure", "Sigh", "Non-sigh", "t", "p"]),
        "Mean ± standard error. The tests use transformed values and Bonferroni's correction.",
    )


def _add_expert(report: Report, comparison: ExpertComparison) -> None:
    report.heading("Against the expert")
    report.table(
        _counts(
            {_NAMES[name]: counts for name, counts in comparison["classifiers"].items()}, "Labels"
        )
    )
    overall, paired = comparison["chi_squared"], comparison["mcnemar"]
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
