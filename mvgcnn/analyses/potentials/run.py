"""A whole analysis of cord dorsum potentials, from files to a results folder."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from mvgcnn.analyses.potentials.analysis import Analysis, learn_dictionaries
from mvgcnn.analyses.potentials.annotations import read_events, read_periods
from mvgcnn.analyses.potentials.comparison import check_tolerance
from mvgcnn.analyses.potentials.dictionary import Search, load_dictionaries
from mvgcnn.analyses.potentials.recordings import EventFinder, channel_names, list_recordings
from mvgcnn.analyses.potentials.report import headline, write_results
from mvgcnn.analyses.report import AnalysisRun, open_report


def run_potentials(
    inputs: Sequence[Path],
    out: Path,
    finder: EventFinder,
    search: Search,
    *,
    dictionary: Path | None,
    periods: Path | None,
    labels: Path | None,
    events: Path | None,
    tolerance_s: float,
    overwrite: bool,
) -> AnalysisRun[dict[str, object]]:
    """Do the work of `mvgcnn analyze potentials`. The run's summary is the report's headline.

    A saved `dictionary` takes the place of the finder's detector and of `search`.
    """
    check_tolerance(tolerance_s)
    settings: dict[str, object] = {"inputs": inputs, "dictionary": dictionary}
    settings.update(periods=periods, labels=labels, events=events)
    if not dictionary:
        settings.update(asdict(finder.detector) | asdict(search))
    if finder.invert is not None:
        settings["invert"] = finder.invert

    with open_report("Cord dorsum potentials", out, overwrite) as report:
        saved = load_dictionaries(dictionary) if dictionary else {}
        tables = {
            "periods": read_periods(periods) if periods else None,
            "labels": read_events(labels, labelled=True) if labels else None,
            "listed": read_events(events) if events else None,
        }
        finder = replace(finder, saved=saved)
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
        analysis = Analysis(recordings, dictionaries, tolerance_s=tolerance_s, **matched)
        write_results(report, analysis)
        report.add_settings(settings | {"tolerance_s": tolerance_s})
    return AnalysisRun(out, analysis.events, headline(analysis), report.failures, report.simulated)
