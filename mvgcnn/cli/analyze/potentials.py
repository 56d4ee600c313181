"""`mvgcnn analyze potentials`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish
from mvgcnn.core import InputError

_THRESHOLD_HELP = (
    "The minimum height, in --unit or else the first channel's unit. By default from the noise."
)
_PERIODS_HELP = "A table with `period`, `start_s` and `end_s`. Without it, each file is a period."


def potentials(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Recordings of one preparation, folders or a manifest."),
    ],
    out: o.Out,
    threshold: Annotated[float | None, Option(metavar="HEIGHT", help=_THRESHOLD_HELP)] = None,
    unit: Annotated[
        str | None,
        Option(metavar="NAME", help="The unit of channels that state none: `uV`, `mV` or `V`."),
    ] = None,
    invert: Annotated[
        bool | None,
        Option(help="Look for minima, not maxima. By default off, or as in --dictionary."),
    ] = None,
    window: Annotated[
        float | None, Option(metavar="SECONDS", help="Length of an event. By default 0.18.")
    ] = None,
    band: Annotated[
        float | None, Option(metavar="HZ", help="Low-pass frequency. By default 50.")
    ] = None,
    smoothness: Annotated[
        float | None,
        Option(metavar="RATIO", help="Minimum ratio of a peak to its flanks. By default 1.5."),
    ] = None,
    k: Annotated[
        str | None,
        Option(metavar="RANGE", help="Numbers of classes to try, or one number. By default 4-25."),
    ] = None,
    repeats: Annotated[
        int | None, Option(metavar="N", help="Clusterings for each k. By default 40.")
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="Seed of k-means++. By default 0.")
    ] = None,
    dictionary: Annotated[
        Path | None, Option(metavar="FILE", help="Use the classes of a saved dictionary.json.")
    ] = None,
    periods: Annotated[Path | None, Option(metavar="FILE", help=_PERIODS_HELP)] = None,
    labels: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of a few events, with `time_s` and `label`, to name the classes.",
        ),
    ] = None,
    events: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A table of all events, with `time_s`, for precision and recall."
        ),
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="SECONDS", help="How far a listed event may lie from its detection.")
    ] = 0.015,
    variable: o.Variable = None,
    rate: o.Rate = None,
    axes: o.Axes = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Detect cord dorsum potentials, sort them into classes, and compare periods."""
    from mvgcnn.analyses.potentials import Detector, EventFinder, Search, run_potentials
    from mvgcnn.io import ReadOptions
    from mvgcnn.report import shown

    detector_settings = _without_none(window_s=window, band_hz=band, smoothness=smoothness)
    search_settings = _without_none(repeats=repeats, seed=seed)
    if k is not None:
        search_settings["k_min"], search_settings["k_max"] = _parse_k_range(k)
    if dictionary and (search_settings or detector_settings):
        raise InputError(
            f"{dictionary}: fixes the classes and the detector. Leave out --window, --band, "
            "--smoothness, --k, --repeats and --seed."
        )
    detector = Detector(**detector_settings)
    run = run_potentials(
        inputs,
        out,
        EventFinder(ReadOptions(variable, rate, axes), detector, unit, threshold, invert),
        Search(**search_settings),
        dictionary=dictionary,
        periods=periods,
        labels=labels,
        events=events,
        tolerance_s=tolerance,
        overwrite=overwrite,
    )
    summary = "; ".join(f"{name}: {shown(value)}" for name, value in run.summary.items())
    print(f"{summary} (simulated)" if run.simulated else summary)
    finish(out / "report.html", run.failures)


def _without_none(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _parse_k_range(text: str) -> tuple[int, int]:
    """Return the first and last k of a range such as "4-25". The text "12" gives (12, 12)."""
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text)
    if not match:
        raise InputError(f"--k is {text!r}; give a number such as 12, or a range such as 4-25.")
    return int(match[1]), int(match[2] or match[1])
