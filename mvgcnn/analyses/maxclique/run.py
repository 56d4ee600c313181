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
from mvgcnn.analyses.maxclique.graphs import BurstGraphs, burst_graphs
from mvgcnn.analyses.maxclique.report import Measured, draw_every_burst, fill_report
from mvgcnn.analyses.maxclique.sighs import START_METHODS, label_recordings, summarize_labels
from mvgcnn.analyses.report import AnalysisRun, open_report
from mvgcnn.core import InputError, Message, check_choice
from mvgcnn.storage import write_json


def run_maxclique(
    inputs: Sequence[Path],
    out: Path,
    reading: Reading,
    *,
    intervals: Path | None,
    expert: Path | None,
    decimate: int,
    max_cliques: int,
    start: str,
    pool: bool,
    draw_all: bool,
    overwrite: bool,
    earlier_messages: Sequence[Message],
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
        report.simulated = any(burst.simulated for burst in bursts)
        expert_labels = read_expert_labels(expert, bursts) if expert else {}
        measured = report.process(bursts, measure, "Bursts")
        advice = "The measures grow with the number of samples, so they compare only at one rate."
        notice_different_rates((burst.rate_hz for burst, _ in measured), advice)
        table = pd.DataFrame(
            {**_describe_burst(burst), "n_points": len(graphs.points), **graphs.measures}
            for burst, graphs in measured
        )
        label_recordings(table, start, pool)
        if expert:
            table["expert"] = [expert_labels.get(burst) for burst, _ in measured]
        summary = summarize_labels(table)
        results = _with_refused_bursts(table, measured, bursts)
        report.save_tables(results=results)
        content = {**summary, "settings": settings, "failed": report.failures}
        write_json(report.folder / "summary.json", content | {"simulated": report.simulated})
        if draw_all:
            draw_every_burst(report.folder, measured, table)
        fill_report(report, measured, table, summary)
        report.add_settings(settings)
    return AnalysisRun(out, results, summary, report.failures, report.simulated)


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
