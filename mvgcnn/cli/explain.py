from typing import Annotated

from typer import Option

from mvgcnn.batch import each_input
from mvgcnn.cli import options as o
from mvgcnn.cli.printing import finish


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
        Option(metavar="N", help="Explain just this epoch, from 0. Can be repeated."),
    ] = None,
    scoring: o.ScoringFile = None,
    codes: o.Codes = None,
    scoring_epoch: o.ScoringEpoch = None,
    variable: o.Variable = None,
    rate: o.Rate = None,
    axes: o.Axes = None,
    channel: o.Channel = None,
    mask: o.Mask = None,
    by_position: o.ByPosition = False,
    gain: o.Gain = None,
    model_regions: o.ModelRegions = None,
    model_epoch: o.ModelEpoch = None,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
) -> None:
    """Grad-CAM and region importance, as arrays and figures."""
    from mvgcnn.explanation.examples import examples_of, joined
    from mvgcnn.explanation.report import Explanation
    from mvgcnn.imaging.atlas import load_atlas
    from mvgcnn.inference.inputs import list_sources
    from mvgcnn.inference.scoring import score_source
    from mvgcnn.io.recording import ReadOptions
    from mvgcnn.models.loading import load_model
    from mvgcnn.notices import collect_notices, collect_warnings
    from mvgcnn.report.page import Page
    from mvgcnn.storage.results import results_folder

    with (
        results_folder(out, overwrite) as folder,
        collect_notices() as notices,
        collect_warnings() as warnings,
    ):
        model = load_model(model_source, device, regions=model_regions, epoch_s=model_epoch)
        options = ReadOptions(variable, rate, axes, channel, mask)
        regions = load_atlas(atlas) if atlas else model.atlas
        recordings = list_sources(
            inputs,
            scoring,
            options=options,
            atlas=regions,
            expected_regions=len(model.spec.source_regions),
            codes=codes,
            scoring_epoch_s=scoring_epoch,
        )
        parts, failures = each_input(
            recordings,
            lambda source: examples_of(
                score_source(source, model, by_position, gain), per_state, epoch or []
            ),
            "Recordings",
        )
        examples = joined(parts, None if epoch else per_state)
        page = Page("What the model looks at", examples.simulated, notices, failures, warnings)
        page.details({"inputs": [str(path) for path in inputs], "model": model_source})
        Explanation(model, examples, regions).write(folder, page)
    finish(out / "report.html", failures)
