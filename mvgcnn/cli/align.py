from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mvgcnn.cli import options as o


def align(
    file: Annotated[Path, Argument(metavar="RAW", help="A raw movie.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="The rig file to write. Its mask goes beside it.")
    ],
    rig: Annotated[Path | None, Option(metavar="FILE", help="A rig file to start from.")] = None,
    atlas: o.AtlasSource = None,
    channels: Annotated[
        int | None, Option(min=1, metavar="N", help="How many channels take turns.")
    ] = None,
    dark: Annotated[
        str | None, Option(metavar="FILE|LEVEL", help="The dark frame or movie, or a constant.")
    ] = None,
    variable: o.Variable = None,
    axes: o.Axes = None,
    port: o.Port = 0,
    browser: o.Browser = True,
    overwrite: o.Overwrite = False,
) -> None:
    """Mark the landmarks, mask and channels of a raw movie in a browser, for a rig file."""
    from mvgcnn.web import opened_for_alignment, serve

    given = {"atlas": atlas, "channels": channels, "dark": dark, "variable": variable, "axes": axes}
    with opened_for_alignment(file, out, rig, overwrite, **given) as page:
        serve(page, port, browser)
