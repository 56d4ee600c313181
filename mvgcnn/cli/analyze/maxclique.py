"""`mvgcnn analyze maxclique`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish
from mvgcnn.core import InputError, check_choice

_WINDOW_HELP = "For --segment: the baseline's window, longer than any burst."
_START_HELP = "Start k-means from the `first` two bursts, or keep the `best` of many starts."


def maxclique(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Files of one burst each, their folders, or a manifest."),
    ],
    out: o.Out,
    decimate: Annotated[int, Option(min=1, metavar="N", help="Keep every Nth sample.")] = 20,
    intervals: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of the bursts in long recordings, with `file`, `start_s` and `stop_s`.",
        ),
    ] = None,
    segment: Annotated[
        bool, Option("--segment", help="Find the bursts of long recordings.")
    ] = False,
    pick: Annotated[
        bool, Option("--pick", help="Mark the bursts in a browser, starting from those found.")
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
    window: Annotated[int | None, Option(metavar="SAMPLES", help=_WINDOW_HELP)] = None,
    invert: Annotated[bool, Option("--invert", help="Bursts go downwards.")] = False,
    expert: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of an expert's labels to compare with, with `file` and `label`.",
        ),
    ] = None,
    start: Annotated[str, Option(metavar="METHOD", help=_START_HELP)] = "first",
    pool: Annotated[bool, Option("--pool", help="Cluster all recordings together.")] = False,
    max_cliques: Annotated[
        int,
        Option(
            min=1,
            metavar="N",
            help="Refuse a burst whose maxclique graph K(G) has more maxcliques than this.",
        ),
    ] = 100_000,
    draw_all: Annotated[bool, Option("--draw-all", help="Draw every burst's graphs.")] = False,
    variable: o.Variable = None,
    rate: o.Rate = None,
    port: o.Port = 0,
    browser: o.Browser = True,
    overwrite: o.Overwrite = False,
) -> None:
    """Tell sighs from other bursts by their maxclique graphs."""
    from mvgcnn.analyses.maxclique import START_METHODS, Reading, Segmentation, run_maxclique
    from mvgcnn.io import ReadOptions
    from mvgcnn.results import ResultsFolder

    if not (segment or pick) and {threshold, offset, min_spacing, window} != {None}:
        raise InputError(
            "--threshold, --offset, --min-spacing and --window need --segment or --pick."
        )
    segmentation = Segmentation(threshold, offset, min_spacing, window, smoothing=decimate)
    reading = Reading(ReadOptions(variable, rate), invert, segmentation if segment else None)
    earlier_messages = []
    if pick:
        from mvgcnn.web import PickPage, serve

        check_choice("--start", start, START_METHODS)
        ResultsFolder(out).check_free(overwrite)
        page = PickPage(inputs, out, replace(reading, segmentation=segmentation), intervals, expert)
        serve(page, port, browser)
        if not page.is_finished:
            sys.exit("Stopped before the analysis. The same command goes on from the saved bursts.")
        reading = replace(reading, segmentation=None)
        intervals = page.table
        earlier_messages = list(page.messages)
    run = run_maxclique(
        inputs,
        out,
        reading,
        intervals=intervals,
        expert=expert,
        decimate=decimate,
        max_cliques=max_cliques,
        start=start,
        pool=pool,
        draw_all=draw_all,
        overwrite=overwrite,
        earlier_messages=earlier_messages,
    )
    for name, counts in run.summary["recordings"].items():
        has_labels = counts["sighs"] + counts["non_sighs"] > 0
        sighs = f"{counts['sighs']} labelled sigh" if has_labels else "no labels"
        noun = "burst" if counts["bursts"] == 1 else "bursts"
        print(f"{name}: {counts['bursts']} {noun}, {sighs}")
    finish(out / "report.html", run.failures)
