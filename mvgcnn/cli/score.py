from typing import Annotated, Any

from typer import Option

from mvgcnn.batch import each_input
from mvgcnn.cli import options as o
from mvgcnn.cli.printing import finish


def score(
    inputs: o.Inputs,
    model_source: o.ModelSource,
    out: o.Out,
    atlas: o.AtlasSource = None,
    scoring: o.ScoringFile = None,
    codes: o.Codes = None,
    scoring_epoch: o.ScoringEpoch = None,
    smooth: Annotated[
        str, Option(metavar="METHOD", help="hmm, against fragmentation; or none.")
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
    gain: o.Gain = None,
    model_regions: o.ModelRegions = None,
    model_epoch: o.ModelEpoch = None,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
) -> None:
    """Score recordings: a hypnogram, statistics and a report."""
    from mvgcnn.imaging.atlas import load_atlas
    from mvgcnn.inference.inputs import list_sources
    from mvgcnn.inference.scoring import score_source
    from mvgcnn.io.recording import ReadOptions
    from mvgcnn.models.loading import load_model
    from mvgcnn.notices import collect_notices, warn
    from mvgcnn.sleep.hypnogram import Hypnogram, check_smoothing
    from mvgcnn.sleep.report import check_exports, headline, write_results
    from mvgcnn.storage.results import results_folder

    check_exports(export)
    with results_folder(out, overwrite) as folder, collect_notices():
        model = load_model(model_source, device, regions=model_regions, epoch_s=model_epoch)
        check_smoothing(smooth, min_bout, model.spec.transitions)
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
            lambda source: score_source(source, model, by_position, gain).hypnogram,
            "Recordings",
        )
        hypnogram = Hypnogram.concatenate(parts).smooth(smooth, min_bout)
        for message in hypnogram.night_warnings():
            warn(message)
        details: dict[str, Any] = {"inputs": [str(path) for path in inputs], "model": model_source}
        details |= {"smoothing": smooth, "min_bout_s": min_bout, "failed": failures}
        summary = write_results(hypnogram, folder, details, export or (), review_below)
    print(headline(summary))
    finish(out / "report.html", failures)
