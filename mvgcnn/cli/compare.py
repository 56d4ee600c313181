from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish


def compare(
    study: Annotated[
        Path,
        Argument(
            metavar="STUDY",
            help="A table with `scoring`, `subject`, and `group` or `condition`, such as the "
            "study.csv that `score --study` writes.",
        ),
    ],
    out: o.Out,
    control: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The control group or condition; give it twice for both. By default the first.",
        ),
    ] = None,
    lights_on: o.LightsOn = None,
    lights_off: o.LightsOff = None,
    from_start: Annotated[
        bool,
        Option("--from-start", help="Count hours from each recording's start, not from lights-on."),
    ] = False,
    activity: Annotated[
        bool, Option("--activity", help="Also test each region's level, power and connectivity.")
    ] = False,
    band: o.Bands = None,
    atlas: o.AtlasSource = None,
    codes: o.Codes = None,
    scoring_epoch: o.ScoringEpoch = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Test whether a study's groups or conditions sleep differently."""
    from mvgcnn.study import verdict

    comparison = mvgcnn.compare(
        study,
        control,
        lights_on=lights_on,
        lights_off=lights_off,
        from_start=from_start,
        activity=activity,
        bands_hz=o.parse_bands(band),
        atlas=atlas,
        codes=codes,
        scoring_epoch_s=scoring_epoch,
        out=out,
        overwrite=overwrite,
    )
    if comparison.simulated:
        print("Simulated data")
    print("\n".join(verdict(comparison)))
    finish(out / "report.html")
