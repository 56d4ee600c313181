"""The tables, figures and report of a heartbeat analysis."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.analyses.group_figures import add_figure, add_group_tables, box_plots
from mvgcnn.analyses.group_tests import describe_groups, pooled_tests, values_by_group
from mvgcnn.analyses.heartbeat import figures
from mvgcnn.analyses.heartbeat.cleaning import REASONS, Settings
from mvgcnn.analyses.heartbeat.files import Analysed
from mvgcnn.analyses.heartbeat.graph import MEASURES, SeriesGraph, series_graph
from mvgcnn.analyses.heartbeat.noise import EXPONENTS, NOISE_MEASURES, coloured_noise
from mvgcnn.graphs.measures import spring_layout
from mvgcnn.report.page import Page
from mvgcnn.storage.results import write_csv

_LABELS = {
    "km_slope": "k-M slope (degree per s)",
    "mean_degree": "Mean degree",
    "mean_path_length": "Mean path length",
}
_PAPER_NOISE = {"km_slope": (21.6203, 15.4359, 5.8246), "mean_degree": (5.8249, 7.0797, 14.2925)}
_MOST_EXAMPLES = 8
_DRAWN_NODES = 300


def write_results(
    analysed: Sequence[Analysed],
    settings: Settings,
    noise: pd.DataFrame | None,
    folder: Path,
    page: Page,
) -> pd.DataFrame:
    """Fills and writes `page`. Returns the summary of each measure and group."""
    table = pd.DataFrame(
        {"file": own.source.name, "group": own.source.group, **own.summary} for own in analysed
    )
    removed = pd.concat(own.heartbeat.removed.assign(file=own.source.name) for own in analysed)
    summary, tests = describe_groups(table, MEASURES), pooled_tests(table, MEASURES)
    write_csv(folder / "results.csv", table)
    write_csv(folder / "removed.csv", removed[["file", "interval", "rr_s", "reason"]])
    write_csv(folder / "groups.csv", summary)
    write_csv(folder / "tests.csv", tests)

    used = {"Intervals used": table["intervals"].sum(), "Removed": len(removed)}
    page.headline({"Recordings": len(table), "Groups": table["group"].nunique(), **used})
    page.details(_described(settings))
    page.heading("Measures")
    page.text(
        "Each interval is a node of a visibility graph. The k-M slope is how fast a node's degree "
        "rises with its interval; it is steeper where the heart rate varies less."
    )
    if len(table) == 1:
        page.headline({label: table[name].iloc[0] for name, label in _LABELS.items()})
    else:
        boxes = box_plots({label: values_by_group(table, name) for name, label in _LABELS.items()})
        add_figure(
            page, boxes, folder, "measures", "One dot a recording; boxes span the quartiles."
        )
        add_group_tables(page, summary, tests)
    _add_examples(page, analysed, table, folder)
    page.heading("Recordings")
    page.table(table[["file", "group", *MEASURES, "intervals", "removed"]], "From results.csv.")
    if settings.clean:
        counts = {f"removed_{reason}": reason.replace("_", " ") for reason in REASONS}
        by_group = table.groupby("group", sort=False)[list(counts)].sum().rename(columns=counts)
        page.table(by_group.reset_index(), "Intervals removed. removed.csv lists each one.")
    if noise is not None:
        _add_noise(page, noise, folder)
    page.write(folder / "report.html")
    return summary


def _described(settings: Settings) -> dict[str, object]:
    cleaning = (
        f"keeps {settings.shortest_s:g} to {settings.longest_s:g} s, within "
        f"{settings.tolerance:.0%} of the local median, between beats not labelled ectopic"
    )
    return {
        "length": settings.length or "all",
        "skip": settings.skip,
        "cleaning": cleaning if settings.clean else "none",
    }


def _add_examples(
    page: Page, analysed: Sequence[Analysed], table: pd.DataFrame, folder: Path
) -> None:
    examples = []
    for _, rows in list(table.groupby("group", sort=False))[:_MOST_EXAMPLES]:
        own = analysed[rows["km_slope"].sort_values().index[len(rows) // 2]]
        removed = own.heartbeat.removed["interval"].to_numpy()
        examples.append(_example(own.source.name, own.heartbeat.graph, own.heartbeat.kept, removed))
    page.heading("Examples")
    caption = (
        f"Each group's recording of median slope (up to {_MOST_EXAMPLES} groups): its intervals, "
        "with a tick where one was removed; degree against interval; and the graph of its "
        f"first {_DRAWN_NODES} intervals, darker for a higher degree."
    )
    drawn = figures.examples(examples, "Interval number", "RR interval (s)")
    add_figure(page, drawn, folder, "examples", caption)


def _add_noise(page: Page, noise: pd.DataFrame, folder: Path) -> None:
    write_csv(folder / "noise.csv", noise)
    summary = describe_groups(noise, NOISE_MEASURES)
    summary["paper's mean"] = [mean for name in NOISE_MEASURES for mean in _PAPER_NOISE[name]]
    tests = pooled_tests(noise, NOISE_MEASURES)
    write_csv(folder / "noise_tests.csv", tests)
    page.heading("Reference: coloured noise")
    page.text(
        "Simulated series, not your data. They are scaled to [0, 1], so their slopes are in "
        "other units than those of RR intervals."
    )
    columns = [values_by_group(noise, name) for name in (*NOISE_MEASURES, "mean_value")]
    add_figure(page, figures.noise_summary(*columns), folder, "noise", "All series of each colour.")
    add_group_tables(page, summary, tests)
    examples = []
    for colour, beta in EXPONENTS.items():
        graph = series_graph(coloured_noise(beta))
        numbers = np.arange(1, len(graph.values) + 1)
        examples.append(_example(f"{colour} noise", graph, numbers, numbers[:0]))
    drawn = figures.examples(examples, "Sample", "Value")
    add_figure(page, drawn, folder, "noise_examples", "One series of each colour.")


def _example(
    title: str, graph: SeriesGraph, numbers: np.ndarray, removed: np.ndarray
) -> figures.Example:
    edges = graph.edges[graph.edges[:, 1] < _DRAWN_NODES]
    positions = spring_layout(edges, min(_DRAWN_NODES, len(graph.values)))
    line = (graph.km_slope, graph.km_intercept)
    return figures.Example(
        title, numbers, graph.values, removed, graph.degrees, line, edges, positions
    )
