from typing import Annotated, Any

from typer import Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish
from mvgcnn.core import slow_imports


@o.with_flags(o.SOURCE)
def score(
    inputs: o.Inputs,
    model_source: o.ModelSource,
    out: o.Out,
    atlas: o.AtlasSource = None,
    start: o.Start = None,
    lights_on: o.LightsOn = None,
    lights_off: o.LightsOff = None,
    smooth: Annotated[
        str, Option(metavar="METHOD", help="`hmm` removes false short bouts, and `none` does not.")
    ] = "none",
    min_bout: Annotated[
        float,
        Option(metavar="SECONDS", help="Join bouts that are shorter than this to a neighbour."),
    ] = 0.0,
    review_below: Annotated[
        float,
        Option(
            min=0,
            max=1,
            metavar="P",
            help="List an epoch for review if its confidence is below this, from 0 to 1.",
        ),
    ] = 0.6,
    export: o.Export = None,
    gain: o.Gain = None,
    model_regions: o.ModelRegions = None,
    model_epoch: o.ModelEpoch = None,
    network: o.NetworkClass = None,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Score recordings: a hypnogram, statistics and a report."""
    with slow_imports():
        from mvgcnn.results import ResultsFolder, check_exports, headline

        check_exports(export or ())
        ResultsFolder(out).check_free(overwrite)
        score_recordings = mvgcnn.score
        model = mvgcnn.load_model(
            model_source, device, regions=model_regions, epoch_s=model_epoch, network=network
        )
    hypnogram = score_recordings(
        inputs,
        model,
        atlas,
        start=start,
        lights_on=lights_on,
        lights_off=lights_off,
        smooth=smooth,
        min_bout_s=min_bout,
        gain=gain,
        keep_going=True,
        **options,
    )
    summary = hypnogram.write_report(
        out, export=export or (), review_below=review_below, overwrite=overwrite
    )
    print(headline(summary))
    finish(out / "report.html", hypnogram.failures)
