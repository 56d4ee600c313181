"""A whole analysis of cord dorsum potentials, from files to a results folder."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from mvgcnn.analyses.potentials.analysis import analyse
from mvgcnn.analyses.potentials.annotations import read_events, read_periods
from mvgcnn.analyses.potentials.comparison import TOLERANCE_S, check_tolerance
from mvgcnn.analyses.potentials.detection import Detector
from mvgcnn.analyses.potentials.dictionary import Search, load_dictionaries
from mvgcnn.analyses.potentials.recordings import Detection, list_recordings
from mvgcnn.analyses.potentials.report import headline, write_results
from mvgcnn.analyses.report import AnalysisRun, open_report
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
    details: dict[str, object] = {"inputs": inputs, "dictionary": dictionary}
    details |= {"periods": periods, "labels": labels, "events": events}
    details |= {} if dictionary else asdict(detector) | asdict(search)
    details |= {} if invert is None else {"invert": invert}

    with open_report("Cord dorsum potentials", out, overwrite) as report:
        saved = load_dictionaries(dictionary) if dictionary else {}
        tables = (
            read_periods(periods) if periods else None,
            read_events(labels, labelled=True) if labels else None,
            read_events(events) if events else None,
        )
        detection = Detection(options, detector, unit, threshold, invert, saved)
        files = list_recordings(inputs, [table.path for table in tables if table], out)
        recordings = report.process(files, detection, "Recordings")
        period_rows, label_rows, event_rows = (
            table.placed(recordings, bool(report.failures)) if table else None for table in tables
        )
        analysis = analyse(
            recordings, search, saved, period_rows, label_rows, event_rows, tolerance_s
        )
        write_results(report, analysis, details | {"tolerance_s": tolerance_s})
    return AnalysisRun(out, analysis.events, headline(analysis), report.failures, report.simulated)
