from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def example(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write it into.")],
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the files of an earlier example.")
    ] = False,
) -> None:
    """Write a small simulated study, for the tutorial. Nothing is downloaded."""
    from mvgcnn.data import EXAMPLE_CONTENTS, write_example

    write_example(folder, overwrite)
    print(f"A simulated study is in {folder}:")
    for name, content in EXAMPLE_CONTENTS.items():
        print(f"  {name:<17}{content}")
