"""A whole analysis of cord dorsum potentials, from files to a results folder."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from mvgcnn.analyses.potentials.analysis import analyse, learn_dictionaries
from mvgcnn.analyses.potentials.annotations import read_events, read_periods
from mvgcnn.analyses.potentials.comparison import TOLERANCE_S, check_tolerance
from mvgcnn.analyses.potentials.detection import Detector
from mvgcnn.analyses.potentials.dictionary import Search, load_dictionaries
from mvgcnn.analyses.potentials.recordings import EventFinder, channel_names, list_recordings
from mvgcnn.analyses.potentials.report import headline, write_results
from mvgcnn.analyses.report import AnalysisRun, open_report
from mvgcnn.core import InputError
from mvgcnn.io import ReadOptions


def run_potentials(
    inputs: Sequence[Path],
    out: Path,
    detector: Detector,
    search: Search,
    options: ReadOptions,
    *,
    unit: str | None = None,
    threshold: float | None = None,
    invert: bool | None = None,
    dictionary: Path | None = None,
    periods: Path | None = None,
    labels: Path | None = None,
    events: Path | None = None,
    tolerance_s: float = TOLERANCE_S,
    overwrite: bool = False,
) -> AnalysisRun[dict[str, object]]:
    """Do the work of `mvgcnn analyze potentials`. The run's summary is the report's headline.

    A saved `dictionary` takes the place of `detector` and `search`. If `invert` is given, it
    overrides the polarity of the detector or of the dictionary.
    """
    check_tolerance(tolerance_s)
    settings: dict[str, object] = {"inputs": inputs, "dictionary": dictionary}
    settings.update(periods=periods, labels=labels, events=events)
    if not dictionary:
        settings.update(asdict(detector) | asdict(search))
    if invert is not None:
        settings["invert"] = invert

    with open_report("Cord dorsum potentials", out, overwrite) as report:
        saved = load_dictionaries(dictionary) if dictionary else {}
        tables = {
            "periods": read_periods(periods) if periods else None,
            "labels": read_events(labels, labelled=True) if labels else None,
            "listed": read_events(events) if events else None,
        }
        finder = EventFinder(
            options=options,
            detector=detector,
            unit=unit,
            threshold=threshold,
            invert=invert,
            saved=saved,
        )
        files = list_recordings(inputs, [table.path for table in tables.values() if table], out)
        recordings = report.process(files, finder.find_events, "Recordings")
        matched = {
            name: table.match(recordings, some_failed=bool(report.failures))
            for name, table in tables.items()
            if table
        }
        if saved:
            dictionaries = {channel: saved[channel] for channel in channel_names(recordings)}
        else:
            dictionaries = learn_dictionaries(recordings, search)
        analysis = analyse(recordings, dictionaries, tolerance_s=tolerance_s, **matched)
        write_results(report, analysis)
        report.add_settings(settings | {"tolerance_s": tolerance_s})
    return AnalysisRun(out, analysis.events, headline(analysis), report.failures, report.simulated)


def parse_k_range(text: str) -> tuple[int, int]:
    """Return the first and last k of a range such as "4-25". The text "12" gives (12, 12)."""
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text)
    if not match:
        raise InputError(f"--k is {text!r}; give a number such as 12, or a range such as 4-25.")
    return int(match[1]), int(match[2] or match[1])
