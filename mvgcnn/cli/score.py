from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish
from mvgcnn.core import InputError, slow_imports


@o.with_flags(o.SOURCE)
def score(
    out: o.Out,
    inputs: Annotated[
        list[Path] | None,
        Argument(metavar="[INPUT...]", help="Recordings, or folders of one mouse's runs."),
    ] = None,
    model_source: o.ModelSource = "published",
    study: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="In place of INPUT: a table of recordings. Each animal gets a folder of its own.",
        ),
    ] = None,
    slurm: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="Score a study as a SLURM job array, as in `partition=cpu`. Can be repeated.",
        ),
    ] = None,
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
    nwb: o.Nwb = None,
    gain: o.Gain = None,
    model_regions: o.ModelRegions = None,
    model_epoch: o.ModelEpoch = None,
    network: o.NetworkClass = None,
    device: o.Device = "auto",
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Score recordings, or a whole study: hypnograms, statistics and reports."""
    if bool(inputs) == bool(study):
        raise InputError("Name either the recordings to score, or a table of them with --study.")
    if study and start:
        raise InputError("In a study, each recording's start goes into the column `start`.")
    if slurm and not study:
        raise InputError("--slurm scores a study. Give a table of the recordings with --study.")
    cluster_settings = o.parse_pairs("--slurm", slurm, "partition=cpu") or None
    metadata = o.parse_pairs("--nwb", nwb, "sex=F")
    with slow_imports():
        from mvgcnn.results import ResultsFolder, check_exports, headline

        check_exports(export or (), metadata)
        if not study:
            ResultsFolder(out).check_free(overwrite)
        score_recordings = mvgcnn.score
        model = mvgcnn.load_model(
            model_source,
            "cpu" if study else device,  # each job of a study chooses its own
            regions=model_regions,
            epoch_s=model_epoch,
            network=network,
        )
    options |= {"atlas": atlas, "lights_on": lights_on, "lights_off": lights_off}
    options |= {"smooth": smooth, "min_bout_s": min_bout, "gain": gain}
    writing: dict[str, Any] = {
        "export": export or (),
        "nwb": metadata,
        "review_below": review_below,
        "overwrite": overwrite,
    }
    if study:
        animals = mvgcnn.score_study(
            study, model, out, slurm=cluster_settings, device=device, **writing, **options
        )
        counts = animals.status.value_counts(sort=False)
        print(", ".join(f"{count} {status}" for status, count in counts.items()))
        failures = animals.error[animals.status == "failed"].tolist()
    else:
        hypnogram = score_recordings(inputs or [], model, start=start, keep_going=True, **options)
        print(headline(hypnogram.write_report(out, **writing)))
        failures = list(hypnogram.failures)
    finish(out / "report.html", failures)
