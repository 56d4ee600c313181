from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mvgcnn
from mvgcnn.cli import options as o
from mvgcnn.cli.options import finish

_SCORING = o.flag(Path, "PATH", "The states: a manual scoring, or a results folder.")


@o.with_flags(o.SOURCE | {"scoring": _SCORING})
def activity(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="A results folder, or one mouse's scored recordings."),
    ],
    out: o.Out,
    atlas: o.AtlasSource = None,
    band: o.Bands = None,
    around: Annotated[
        float, Option(metavar="SECONDS", help="How far to average on either side of a transition.")
    ] = 30.0,
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Show what each region does in each state: level, power, connectivity and transitions."""
    result = mvgcnn.activity(
        inputs,
        atlas=atlas,
        bands_hz=o.parse_bands(band),
        around_s=around,
        out=out,
        overwrite=overwrite,
        **options,
    )
    simulated = " (simulated)" if result.simulated else ""
    print(f"{len(result.regions)} regions in {', '.join(result.states)}{simulated}")
    print(result.global_signal)
    finish(out / "report.html")
