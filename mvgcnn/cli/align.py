from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mvgcnn.cli import options as o
from mvgcnn.cli.preprocess import RIG

# The page itself asks for the mask and the rate.
_FLAGS = {
    name: RIG[name]
    for name in (*o.READING, "channels", "dark")
    if name not in ("channel", "mask", "rate_hz")
}


@o.with_flags(_FLAGS)
def align(
    file: Annotated[Path, Argument(metavar="RAW", help="A raw movie.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="The rig file to write. Its mask goes beside it.")
    ],
    rig: Annotated[Path | None, Option(metavar="FILE", help="A rig file to start from.")] = None,
    atlas: o.AtlasSource = None,
    port: o.Port = 0,
    browser: o.Browser = True,
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Mark the landmarks, mask and channels of a raw movie in a browser, for a rig file."""
    from mvgcnn.web import opened_for_alignment, serve

    with opened_for_alignment(file, out, rig, overwrite, atlas=atlas, **options) as page:
        serve(page, port, browser)
