"""Opening a TIFF file or folder as variables."""

from pathlib import Path

from mvgcnn.core import InputError
from mvgcnn.io.arrays.variables import Variables
from mvgcnn.io.tiff.files import stacks_in
from mvgcnn.io.tiff.folders import movie_folder, stacks_in_folder


def read_tiff(path: Path) -> Variables:
    """One variable for each movie. If there is only one, it is called `frames`."""
    folder, variables = movie_folder(path), Variables(path, "TIFF")
    for stack in stacks_in_folder(folder) if folder else stacks_in(path):
        if stack.frames * stack.channels == 1:
            raise InputError(
                f"{path}: holds one picture, not a movie. Give its folder if each file is a frame."
            )
        variables.add(stack.as_variable())
    return variables
