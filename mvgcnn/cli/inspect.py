from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mvgcnn.cli import options as o


@o.with_flags(o.READING, "rig", "codes")
def inspect(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, a manual scoring or a model.")
    ],
    atlas: o.AtlasSource = None,
    picture: Annotated[
        Path | None,
        Option(metavar="PNG", help="Draw the mean frame, with the mask and the atlas over it."),
    ] = None,
    overwrite: o.Overwrite = False,
    **options: Any,
) -> None:
    """Show what a file holds and how it would be read."""
    from mvgcnn.data import Source
    from mvgcnn.inference import inspect_file
    from mvgcnn.storage import refuse_existing

    refuse_existing([picture] if picture else [], overwrite)
    inspect_file(Source.make(file, **options).with_atlas(atlas), picture, _print)


def _print(facts: dict[str, str]) -> None:
    for name, text in facts.items():
        print(f"{name + ':':<13}{text}".replace("\n", "\n" + " " * 13), flush=True)
