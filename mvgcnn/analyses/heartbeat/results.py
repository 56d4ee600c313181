"""The tables, figures and report of a heartbeat analysis."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvgcnn.analyses.group_figures import add_group_tables, box_plots
from mvgcnn.analyses.group_tests import describe_groups, pooled_tests, values_by_group
from mvgcnn.analyses.heartbeat import figures
from mvgcnn.analyses.heartbeat.cleaning import REASONS, Settings
from mvgcnn.analyses.heartbeat.files import Analysed
from mvgcnn.analyses.heartbeat.graph import MEASURES, SeriesGraph, series_graph
from mvgcnn.analyses.heartbeat.noise import EXPONENTS, NOISE_MEASURES, coloured_noise
from mvgcnn.analyses.runs import Report
from mvgcnn.graphs import spring_layout

_LABELS = {
    "km_slope": "k-M slope (degree per s)",
    "mean_degree": "Mean degree",
    "mean_path_length": "Mean path length",
}
_PAPER_NOISE = {"km_slope": (21.6203, 15.4359, 5.8246), "mean_degree": (5.8249, 7.0797, 14.2925)}
_MOST_EXAMPLES = 8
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
    for _, rows in list(table.groupby("group", sort=False))[:_MOST_EXAMPLES]:
        typical = analysed[rows["km_slope"].sort_values().index[len(rows) // 2]]
        removed = typical.heartbeat.removed["interval"].to_numpy()
        examples.append(
            _example(typical.source.name, typical.heartbeat.graph, typical.heartbeat.kept, removed)
        )
    report.heading("Examples")
    caption = (
        f"The recording with the median slope in each group (up to {_MOST_EXAMPLES} groups): "
        "its intervals, with a tick where one was removed; degree against interval; and "
        f"the graph of its first {_DRAWN_NODES} intervals, darker for a higher degree."
    )
    drawn = figures.examples(examples, "Interval number", "RR interval (s)")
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
    report.add_figure(figures.noise_summary(*columns), "noise", "All series of each colour.")
    add_group_tables(report, summary, tests)
    examples = []
    for colour, beta in EXPONENTS.items():
        graph = series_graph(coloured_noise(beta))
        numbers = np.arange(1, len(graph.values) + 1)
        examples.append(_example(f"{colour} noise", graph, numbers, numbers[:0]))
    drawn = figures.examples(examples, "Sample", "Value")
    report.add_figure(drawn, "noise_examples", "One series of each colour.")


def _example(
    title: str, graph: SeriesGraph, numbers: np.ndarray, removed: np.ndarray
) -> figures.Example:
    edges = graph.edges[graph.edges[:, 1] < _DRAWN_NODES]
    positions = spring_layout(edges, min(_DRAWN_NODES, len(graph.values)))
    line = (graph.km_slope, graph.km_intercept)
    return figures.Example(
        title, numbers, graph.values, removed, graph.degrees, line, edges, positions
    )
