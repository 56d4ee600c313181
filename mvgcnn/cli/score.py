from typing import Annotated

from typer import Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.printing import finish
from mvgcnn.core import slow_imports


def score(
    inputs: o.Inputs,
    model_source: o.ModelSource,
    out: o.Out,
    atlas: o.AtlasSource = None,
    rig: o.RigFile = None,
    exclude: o.Exclude = None,
    scoring: o.ScoringFile = None,
    codes: o.Codes = None,
    scoring_epoch: o.ScoringEpoch = None,
    scoring_offset: o.ScoringOffset = None,
    start: o.Start = None,
    lights_on: o.LightsOn = None,
    lights_off: o.LightsOff = None,
    smooth: Annotated[
        str, Option(metavar="METHOD", help="hmm, to remove false short bouts; or none.")
    ] = "none",
    min_bout: Annotated[
        float, Option(metavar="SECONDS", help="Give shorter bouts to a neighbour.")
    ] = 0.0,
    review_below: Annotated[
        float,
        Option(min=0, max=1, metavar="P", help="List epochs with less confidence for review."),
    ] = 0.6,
    export: o.Export = None,
    variable: o.Variable = None,
    rate: o.Rate = None,
    axes: o.Axes = None,
    channel: o.Channel = None,
    mask: o.Mask = None,
    by_position: o.ByPosition = False,
    fill_missing: o.FillMissing = False,
    gain: o.Gain = None,
    model_regions: o.ModelRegions = None,
    model_epoch: o.ModelEpoch = None,
    network: o.NetworkClass = None,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
) -> None:
    """Score recordings: a hypnogram, statistics and a report."""
    with slow_imports():
        from mvgcnn.results import check_exports, check_results_folder, headline

        check_exports(export or ())
        check_results_folder(out, overwrite)
        score_recordings = mvgcnn.score
        model = mvgcnn.load_model(
            model_source, device, regions=model_regions, epoch_s=model_epoch, network=network
        )
    hypnogram = score_recordings(
        inputs,
        model,
        atlas,
        rig=rig,
        exclude=exclude,
        scoring=scoring,
        codes=codes,
        scoring_epoch_s=scoring_epoch,
        scoring_offset_s=scoring_offset,
        start=start,
        lights_on=lights_on,
        lights_off=lights_off,
        smooth=smooth,
        min_bout_s=min_bout,
        variable=variable,
        rate_hz=rate,
        axes=axes,
        channel=channel,
        mask=mask,
        by_position=by_position,
        fill_missing=fill_missing,
        gain=gain,
        keep_going=True,
    )
    summary = hypnogram.write_report(
        out, export=export or (), review_below=review_below, overwrite=overwrite
    )
    print(headline(summary))
    finish(out / "report.html", hypnogram.failures)
