"""A whole maxclique analysis, from files to a results folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from mvgcnn.analyses.maxclique.bursts import Reading, list_burst_files, read_bursts
from mvgcnn.analyses.maxclique.clusters import STARTS
from mvgcnn.analyses.maxclique.expert import read_expert_labels
from mvgcnn.analyses.maxclique.graphs import DECIMATE, MAX_CLIQUES
from mvgcnn.analyses.maxclique.report import draw_every_burst, write_report
from mvgcnn.analyses.maxclique.results import measure, results_table, summarize, with_refused
from mvgcnn.analyses.maxclique.summary import Summary
from mvgcnn.analyses.runs import AnalysisRun, open_report
from mvgcnn.core import InputError, check_choice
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
) -> AnalysisRun[Summary]:
    """Do the work of `mvgcnn analyze maxclique`. The run's summary holds the counts and tests."""
    check_choice("--start", start, STARTS)
    if reading.segmentation and intervals:
        raise InputError("--segment and --intervals both say where the bursts are. Give one.")
    settings: dict[str, object] = {"inputs": inputs, "intervals": intervals, "expert": expert}
    settings |= {"invert": reading.invert, "segment": reading.segmentation is not None}
    settings |= asdict(reading.segmentation) if reading.segmentation else {}
    settings |= {"decimate": decimate, "max_cliques": max_cliques, "start": start, "pool": pool}

    with open_report("Maxclique analysis", out, overwrite) as report:
        files = list_burst_files(inputs, intervals, expert)
        by_file = report.process(files, lambda file: read_bursts(file, reading), "Files")
        bursts = [burst for file_bursts in by_file for burst in file_bursts]
        labels = read_expert_labels(expert, bursts) if expert else None
        measured = report.process(
            bursts, lambda burst: measure(burst, decimate, max_cliques), "Bursts"
        )
        table = results_table(measured, labels, start, pool)
        summary, results = summarize(table), with_refused(table, measured, bursts)
        report.save_tables(results=results)
        content = {**summary, "settings": settings, "failed": report.failures}
        write_json(report.folder / "summary.json", content)
        if draw_all:
            draw_every_burst(report.folder, measured, table)
        write_report(report, measured, table, summary, settings)
    return AnalysisRun(out, results, summary, report.failures)
