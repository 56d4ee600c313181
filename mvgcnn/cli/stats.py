from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish


def stats(
    scoring: Annotated[
        Path, Argument(metavar="LABELS", help="A manual scoring, or a hypnogram.csv.")
    ],
    out: o.Out,
    against: Annotated[
        Path | None, Option(metavar="FILE", help="A second manual scoring, as the reference.")
    ] = None,
    codes: o.Codes = None,
    against_codes: Annotated[
        str | None, Option(metavar="MAP", help="The codes of --against, if they differ.")
    ] = None,
    scoring_epoch: o.ScoringEpoch = None,
    scoring_offset: o.ScoringOffset = None,
    start: o.Start = None,
    lights_on: o.LightsOn = None,
    lights_off: o.LightsOff = None,
    export: o.Export = None,
    nwb: o.Nwb = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Compute sleep statistics of a manual scoring, or compare two."""
    from mvgcnn.results import check_exports, headline

    metadata = check_exports(export or (), o.parse_pairs("--nwb", nwb, "sex=F"))
    hypnogram = mvgcnn.read_hypnogram(
        scoring,
        against,
        codes=codes,
        against_codes=against_codes,
        epoch_s=scoring_epoch,
        scoring_offset_s=scoring_offset,
        start=start,
        lights_on=lights_on,
        lights_off=lights_off,
    )
    summary = hypnogram.write_report(out, export=export or (), nwb=metadata, overwrite=overwrite)
    print(headline(summary))
    finish(out / "report.html")
