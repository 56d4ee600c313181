from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mvgcnn.cli import options as o


@o.with_flags(o.READING, "rig", "by_position")
def review(
    results: Annotated[Path, Argument(metavar="RESULTS", help="A folder that `score` wrote.")],
    eeg: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="EEG and EMG to show. Repeat it for several recordings."),
    ] = None,
    eeg_offset: Annotated[
        list[float] | None,
        Option(metavar="SECONDS", help="Added to the EEG's times; positive if it began later."),
    ] = None,
    eeg_variable: Annotated[
        str | None, Option(metavar="NAMES", help="The EEG's channels, separated by commas.")
    ] = None,
    eeg_rate: Annotated[
        float | None, Option(metavar="HZ", help="The EEG's rate, if its file states none.")
    ] = None,
    recording: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH", help="Where the recordings are, if they have moved. Can be repeated."
        ),
    ] = None,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="Where the model is, if it has moved.")
    ] = None,
    network: o.NetworkClass = None,
    atlas: o.AtlasSource = None,
    gain: o.Gain = None,
    port: o.Port = 0,
    browser: o.Browser = True,
    **options: Any,
) -> None:
    """Look through a scored recording in a browser, and correct it.

    The folder stores how its recordings were read. The reading options are only needed for a
    folder from an older version.
    """
    from mvgcnn.inference import Overrides
    from mvgcnn.web import EegFiles, ReviewPage, serve

    reading = options | {"atlas": atlas, "gain": gain}
    given = Overrides(recording or (), model, network, reading)
    files = EegFiles(eeg or (), eeg_offset or (), eeg_variable, eeg_rate)
    serve(ReviewPage(results, given, files), port, browser)
