from typing import Annotated, Any

from typer import Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish


@o.with_flags(o.SOURCE)
def explain(
    inputs: o.Inputs,
    model_source: o.ModelSource,
    out: o.Out,
    atlas: o.AtlasSource = None,
    per_state: Annotated[
        int, Option(min=1, metavar="N", help="Explain up to N epochs of each state.")
    ] = 20,
    epoch: Annotated[
        list[int] | None,
        Option(metavar="N", help="Explain just this epoch, counted from 0. Can be repeated."),
    ] = None,
    layer: Annotated[
        str | None,
        Option(metavar="NAME", help="The layer for Grad-CAM. By default the last convolution."),
    ] = None,
    gain: o.Gain = None,
    model_regions: o.ModelRegions = None,
    model_epoch: o.ModelEpoch = None,
    network: o.NetworkClass = None,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Show what a model looks at, by Grad-CAM and region importance."""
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
        gain=gain,
        keep_going=True,
        overwrite=overwrite,
        **options,
    )
    finish(out / "report.html", explanation.failures)
