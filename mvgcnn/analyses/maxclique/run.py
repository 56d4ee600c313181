"""A whole maxclique analysis, from files to a results folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn.analyses.inputs import notice_different_rates, prefixing_errors
from mvgcnn.analyses.maxclique.bursts import (
    Burst,
    Reading,
    list_burst_files,
    read_bursts,
    read_expert_labels,
)
from mvgcnn.analyses.maxclique.graphs import DECIMATE, MAX_CLIQUES, BurstGraphs, burst_graphs
from mvgcnn.analyses.maxclique.report import Measured, draw_every_burst, fill_report
from mvgcnn.analyses.maxclique.sighs import (
    LABEL_COLUMNS,
    NON_SIGH,
    SIGH,
    START_METHODS,
    boxcox_anova,
    compare_with_expert,
    label_sighs,
)
from mvgcnn.analyses.report import AnalysisRun, open_report
from mvgcnn.core import InputError, Message, check_choice, notice
from mvgcnn.storage import write_json


def run_maxclique(
    inputs: Sequence[Path],
    out: Path,
    reading: Reading,
    *,
    intervals: Path | None = None,
    expert: Path | None = None,
    decimate: int = DECIMATE,
    max_cliques: int = MAX_CLIQUES,
    start: str = "first",
    pool: bool = False,
    draw_all: bool = False,
    overwrite: bool = False,
    earlier_messages: Sequence[Message] = (),
) -> AnalysisRun[dict[str, Any]]:
    """Do the work of `mvgcnn analyze maxclique`. The run's summary holds the counts and tests.

    `earlier_messages` were given while a person marked the bursts. The report lists them too.
    """
    check_choice("--start", start, START_METHODS)
    if reading.segmentation and intervals:
        raise InputError("--segment and --intervals both say where the bursts are. Give one.")
    settings: dict[str, object] = {"inputs": inputs, "intervals": intervals, "expert": expert}
    settings.update(invert=reading.invert, segment=reading.segmentation is not None)
    if reading.segmentation:
        settings.update(asdict(reading.segmentation))
    settings.update(decimate=decimate, max_cliques=max_cliques, start=start, pool=pool)

    def measure(burst: Burst) -> tuple[Burst, BurstGraphs]:
        with prefixing_errors(burst.title):
            graphs = burst_graphs(burst.samples, decimate, max_cliques)
            if graphs.points.min() == graphs.points.max():
                raise InputError("The signal is flat, so it is not a burst. Leave it out.")
        return burst, graphs

    with open_report("Maxclique analysis", out, overwrite, earlier_messages) as report:
        files = list_burst_files(inputs, intervals, expert)
        by_file = report.process(files, lambda file: read_bursts(file, reading), "Files")
        bursts = [burst for file_bursts in by_file for burst in file_bursts]
        expert_labels = read_expert_labels(expert, bursts) if expert else {}
        measured = report.process(bursts, measure, "Bursts")
        table = _measure_and_label(measured, start, pool)
        if expert:
            table["expert"] = [expert_labels.get(burst) for burst, _ in measured]
        summary = _summarize(table)
        results = _with_refused_bursts(table, measured, bursts)
        report.save_tables(results=results)
        content = {**summary, "settings": settings, "failed": report.failures}
        write_json(report.folder / "summary.json", content)
        if draw_all:
            draw_every_burst(report.folder, measured, table)
        fill_report(report, measured, table, summary)
        report.add_settings(settings)
    return AnalysisRun(out, results, summary, report.failures)


def _measure_and_label(measured: Measured, start: str, pool: bool) -> pd.DataFrame:
    """Return a table with the measures and labels of each burst, in the order of `measured`."""
    table = pd.DataFrame(
        {**_describe_burst(burst), "n_points": len(graphs.points), **graphs.measures}
        for burst, graphs in measured
    )
    notice_different_rates(
        (burst.rate_hz for burst, _ in measured),
        "The measures grow with the number of samples, so they compare only at one rate.",
    )
    table["label"] = table["G_label"] = None
    recordings = [("All bursts", table)] if pool else table.groupby("recording", sort=False)
    for name, rows in recordings:
        for graph in ("K", "G"):
            try:
                table.loc[rows.index, LABEL_COLUMNS[graph]] = label_sighs(rows, graph, start)
            except InputError as error:
                notice("sighs_not_labelled", f"not labelled. {error}", name)
    return table


def _with_refused_bursts(
    table: pd.DataFrame, measured: Measured, bursts: list[Burst]
) -> pd.DataFrame:
    """Add a row without measures for each refused burst of a long recording, to say where it is."""
    rows = {burst: row for (burst, _), row in zip(measured, table.to_dict("records"), strict=True)}
    listed = [burst for burst in bursts if burst in rows or burst.start is not None]
    return pd.DataFrame(rows.get(burst) or _describe_burst(burst) for burst in listed)


def _describe_burst(burst: Burst) -> dict[str, object]:
    """Return the first cells of a burst's row in results.csv, which say where it is."""
    row: dict[str, object] = {"file": burst.source.name, "group": burst.source.group}
    row["recording"] = burst.recording
    if burst.start is not None and burst.stop is not None:
        row.update(burst=burst.number, start_sample=burst.start, stop_sample=burst.stop)
        if burst.rate_hz:
            row.update(start_s=burst.start / burst.rate_hz, stop_s=burst.stop / burst.rate_hz)
    return row | {"n_samples": len(burst.samples)}


def _summarize(table: pd.DataFrame) -> dict[str, Any]:
    """Count and test the labels. A test that cannot be made is left out, with a notice."""
    summary = _count_labels(table)
    for key, column in (("recordings", "recording"), ("groups", "group")):
        summary[key] = {
            name: _count_labels(rows) for name, rows in table.groupby(column, sort=False)
        }
    tests = {"anova": boxcox_anova}
    if "expert" in table:
        tests["expert"] = compare_with_expert
    for key, test in tests.items():
        try:
            summary[key] = test(table)
        except InputError as error:
            notice("test_skipped", f"{error} That test is left out.")
    return summary


def _count_labels(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "bursts": len(table),
        "sighs": int((table["label"] == SIGH).sum()),
        "non_sighs": int((table["label"] == NON_SIGH).sum()),
        "sighs_by_G": int((table["G_label"] == SIGH).sum()),
    }
