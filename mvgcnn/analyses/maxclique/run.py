"""A whole maxclique analysis, from files to a results folder."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from mvgcnn.analyses.maxclique.bursts import (
    Burst,
    Measured,
    Reading,
    list_burst_files,
    prefixing_errors,
    read_bursts,
    read_expert_labels,
)
from mvgcnn.analyses.maxclique.graphs import DECIMATE, MAX_CLIQUES, burst_graphs
from mvgcnn.analyses.maxclique.report import draw_every_burst, write_report
from mvgcnn.analyses.maxclique.sighs import (
    NON_SIGH,
    SIGH,
    START_METHODS,
    Counts,
    Summary,
    boxcox_anova,
    compare_with_expert,
    label_sighs,
)
from mvgcnn.analyses.report import AnalysisRun, open_report
from mvgcnn.core import InputError, check_choice, listing, notice
from mvgcnn.storage import write_json
from mvgcnn.timing import same_rate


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
    check_choice("--start", start, START_METHODS)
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


def measure(burst: Burst, decimate: int, max_cliques: int) -> Measured:
    with prefixing_errors(burst.title):
        graphs = burst_graphs(burst.samples, decimate, max_cliques)
        if graphs.points.min() == graphs.points.max():
            raise InputError("The signal is flat, so it is not a burst. Leave it out.")
    return Measured(burst, graphs)


def results_table(
    measured: Sequence[Measured], expert: Mapping[Burst, str] | None, start: str, pool: bool
) -> pd.DataFrame:
    """Return a table with the measures and labels of each burst, in the order of `measured`."""
    bursts = [measurement.burst for measurement in measured]
    table = pd.DataFrame(
        _place(burst) | {"n_points": len(graphs.points)} | graphs.measures
        for burst, graphs in measured
    )
    rates = sorted({burst.rate_hz for burst in bursts if burst.rate_hz})
    if rates and not same_rate(rates[0], rates[-1]):
        notice(
            "rates_differ",
            f"The files differ in rate ({listing(f'{rate:g}' for rate in rates)} Hz). The measures "
            "grow with the number of samples, so they compare only at one rate.",
        )
    table["label"] = table["G_label"] = None
    for name, rows in [("All bursts", table)] if pool else table.groupby("recording", sort=False):
        for graph, column in (("K", "label"), ("G", "G_label")):
            try:
                table.loc[rows.index, column] = label_sighs(rows, graph, start)
            except InputError as error:
                notice("sighs_not_labelled", f"not labelled. {error}", name)
    if expert is not None:
        table["expert"] = [expert.get(burst) for burst in bursts]
    return table


def with_refused(
    table: pd.DataFrame, measured: Sequence[Measured], bursts: Sequence[Burst]
) -> pd.DataFrame:
    """Add a row without measures for each refused burst of a long recording, to say where it is."""
    rows = dict(zip((burst for burst, _ in measured), table.to_dict("records"), strict=True))
    listed = [burst for burst in bursts if burst in rows or burst.start is not None]
    return pd.DataFrame(rows.get(burst) or _place(burst) for burst in listed)


def _place(burst: Burst) -> dict[str, object]:
    row: dict[str, object] = {"file": burst.source.name, "group": burst.source.group}
    row["recording"] = burst.recording
    if burst.start is not None and burst.stop is not None:
        row |= {"burst": burst.number, "start_sample": burst.start, "stop_sample": burst.stop}
        if burst.rate_hz:
            row |= {"start_s": burst.start / burst.rate_hz, "stop_s": burst.stop / burst.rate_hz}
    return row | {"n_samples": len(burst.samples)}


def summarize(table: pd.DataFrame) -> Summary:
    """Count and test the labels. A test that cannot be made is left out, with a notice."""
    recordings, groups = (
        {name: _counts(rows) for name, rows in table.groupby(column, sort=False)}
        for column in ("recording", "group")
    )
    summary: Summary = {**_counts(table), "recordings": recordings, "groups": groups}
    with _optional_test():
        summary["anova"] = boxcox_anova(table)
    if "expert" in table:
        with _optional_test():
            summary["expert"] = compare_with_expert(table)
    return summary


@contextmanager
def _optional_test() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        notice("test_skipped", f"{error} That test is left out.")


def _counts(table: pd.DataFrame) -> Counts:
    return {
        "bursts": len(table),
        "sighs": int((table["label"] == SIGH).sum()),
        "non_sighs": int((table["label"] == NON_SIGH).sum()),
        "sighs_by_G": int((table["G_label"] == SIGH).sum()),
    }
