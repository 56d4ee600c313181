from typing import Annotated

from typer import Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.printing import finish


def explain(
    inputs: o.Inputs,
    model_source: o.ModelSource,
    out: o.Out,
    atlas: o.AtlasSource = None,
    rig: o.RigFile = None,
    exclude: o.Exclude = None,
    per_state: Annotated[
        int, Option(min=1, metavar="N", help="Explain up to N epochs of each state.")
    ] = 20,
    epoch: Annotated[
        list[int] | None,
        Option(metavar="N", help="Explain just this epoch, from 0. Can be repeated."),
    ] = None,
    layer: Annotated[
        str | None,
        Option(metavar="NAME", help="The layer for Grad-CAM; by default the last convolution."),
    ] = None,
    scoring: o.ScoringFile = None,
    codes: o.Codes = None,
    scoring_epoch: o.ScoringEpoch = None,
    scoring_offset: o.ScoringOffset = None,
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
    """Grad-CAM and region importance, as arrays and figures."""
    explanation = mvgcnn.explain(
        inputs,
        mvgcnn.load_model(
            model_source, device, regions=model_regions, epoch_s=model_epoch, network=network
        ),
        atlas,
        out=out,
        per_state=per_state,
        epochs=epoch,
        layer=layer,
        rig=rig,
        exclude=exclude,
        scoring=scoring,
        codes=codes,
        scoring_epoch_s=scoring_epoch,
        scoring_offset_s=scoring_offset,
        variable=variable,
        rate_hz=rate,
        axes=axes,
        channel=channel,
        mask=mask,
        by_position=by_position,
        fill_missing=fill_missing,
        gain=gain,
        keep_going=True,
        overwrite=overwrite,
    )
    finish(out / "report.html", explanation.failures)
