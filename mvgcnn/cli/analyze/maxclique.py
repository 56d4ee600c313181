from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.batch import each_input
from mvgcnn.cli import options as o
from mvgcnn.cli.printing import finish
from mvgcnn.errors import InputError, check_choice


def maxclique(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Files of one burst each, their folders, or a manifest."),
    ],
    out: o.Out,
    decimate: Annotated[int, Option(min=1, metavar="N", help="Keep every Nth sample.")] = 20,
    intervals: Annotated[
        Path | None,
        Option(metavar="FILE", help="The bursts of long recordings: file, start_s, stop_s."),
    ] = None,
    segment: Annotated[
        bool, Option("--segment", help="Find the bursts of long recordings.")
    ] = False,
    threshold: Annotated[
        float | None, Option(metavar="LEVEL", help="For --segment: the level that peaks pass.")
    ] = None,
    offset: Annotated[
        float | None,
        Option(metavar="HEIGHT", help="For --segment: bursts end this far above the baseline."),
    ] = None,
    min_spacing: Annotated[
        int | None, Option(metavar="SAMPLES", help="For --segment: join peaks closer than this.")
    ] = None,
    window: Annotated[
        int | None, Option(metavar="SAMPLES", help="For --segment: longer than any burst.")
    ] = None,
    invert: Annotated[bool, Option("--invert", help="Bursts go downwards.")] = False,
    expert: Annotated[
        Path | None, Option(metavar="FILE", help="An expert's labels to compare with: file, label.")
    ] = None,
    start: Annotated[
        str, Option(metavar="METHOD", help="k-means from the `first` two bursts, or the `best`.")
    ] = "first",
    pool: Annotated[bool, Option("--pool", help="Cluster all recordings together.")] = False,
    max_cliques: Annotated[
        int, Option(min=1, metavar="N", help="Refuse a burst whose K(G) has more maxcliques.")
    ] = 100_000,
    draw_all: Annotated[bool, Option("--draw-all", help="Draw every burst's graphs.")] = False,
    variable: o.Variable = None,
    rate: o.Rate = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Tell sighs from other bursts by their maxclique graphs."""
    from mvgcnn.analyses.maxclique.bursts import Reading, list_burst_files, read_bursts
    from mvgcnn.analyses.maxclique.clusters import STARTS
    from mvgcnn.analyses.maxclique.expert import read_expert_labels
    from mvgcnn.analyses.maxclique.report import draw_every_burst, write_report
    from mvgcnn.analyses.maxclique.results import measure, results_table, summarize, with_refused
    from mvgcnn.analyses.maxclique.segmentation import Segmentation
    from mvgcnn.io.recording import ReadOptions
    from mvgcnn.notices import collect_notices
    from mvgcnn.report.page import Page
    from mvgcnn.storage.atomic import write_json
    from mvgcnn.storage.results import results_folder, write_csv

    check_choice("--start", start, STARTS)
    if segment and intervals:
        raise InputError("--segment and --intervals both say where the bursts are. Give one.")
    if not segment and {threshold, offset, min_spacing, window} != {None}:
        raise InputError("--threshold, --offset, --min-spacing and --window need --segment.")
    segmentation = Segmentation(threshold, offset, min_spacing, window, smoothing=decimate)
    reading = Reading(ReadOptions(variable, rate), invert, segmentation if segment else None)
    settings: dict[str, object] = {"inputs": inputs, "intervals": intervals, "expert": expert}
    settings |= {"invert": invert, "segment": segment, **(vars(segmentation) if segment else {})}
    settings |= {"decimate": decimate, "max_cliques": max_cliques, "start": start, "pool": pool}

    with results_folder(out, overwrite) as folder, collect_notices() as notices:
        files = list_burst_files(inputs, intervals, expert)
        parts, unread = each_input(files, lambda file: read_bursts(file, reading), "Files")
        bursts = [burst for part in parts for burst in part]
        labels = read_expert_labels(expert, bursts) if expert else None
        measured, refused = each_input(
            bursts, lambda burst: measure(burst, decimate, max_cliques), "Bursts"
        )
        failures = unread + refused
        table = results_table(measured, labels, start, pool)
        summary = summarize(table) | {"settings": settings, "failed": failures}
        write_csv(folder / "results.csv", with_refused(table, measured, bursts))
        write_json(folder / "summary.json", summary)
        if draw_all:
            draw_every_burst(folder, measured, table)
        page = Page("Maxclique analysis", notices=notices, failures=failures)
        write_report(folder, measured, table, summary, page)
    for name, own in summary["recordings"].items():
        sighs = f"{own['sighs']} labelled sigh" if own["sighs"] + own["non_sighs"] else "no labels"
        print(f"{name}: {own['bursts']} burst(s), {sighs}")
    finish(out / "report.html", failures)
