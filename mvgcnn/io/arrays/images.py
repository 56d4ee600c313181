"""Single pictures: masks, atlases and dark frames."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, listing, reading
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.recordings import MASK_NAMES
from mvgcnn.io.arrays.variables import split_variable
from mvgcnn.io.tables import TABLE_SUFFIXES, read_table
from mvgcnn.io.tiff.files import TIFF_SUFFIXES


def read_image(path: Path, usual_names: Sequence[str] = ()) -> tuple[str, np.ndarray]:
    """The name and values (row, column) of a file's picture. `file.mat:name` picks a variable."""
    path, chosen = split_variable(path)
    suffix = path.suffix.lower()
    if suffix in CONTAINER_SUFFIXES:
        with open_variables(path) as variables:
            pictures = [v for v in variables.arrays.values() if len(v.shape) == 2]
            pictures = [v for v in pictures if min(v.shape) > 1]
            usual = [v for v in variables.named(usual_names) if v in pictures]
            candidates = [variables.require(chosen)] if chosen else usual[:1] or pictures
            if len(candidates) != 1:
                raise InputError(
                    f"{path}: needs exactly one 2-D array, and has "
                    f"{listing(variables.arrays.values())}. Choose one as {path.name}:NAME."
                )
            name, image = candidates[0].name, variables.read(candidates[0])
    else:
        with reading(path, "a picture"):
            name, image = path.stem, _read_picture(path)
    if image.ndim == 3 and image.shape[2] in (3, 4) and (image[..., :3] == image[..., :1]).all():
        image = image[..., 0]
    if image.ndim != 2:
        raise InputError(f"{path}: is {image.shape}, not one grey picture. Save it in grey.")
    return name, image


def read_mask(path: Path) -> np.ndarray:
    return as_mask(read_image(path, MASK_NAMES)[1])


def as_mask(image: np.ndarray) -> np.ndarray:
    return np.nan_to_num(image.astype(np.float64)) != 0


def _read_picture(path: Path) -> np.ndarray:
    if path.suffix.lower() in TABLE_SUFFIXES:
        return read_table(path).numbers()
    if path.suffix.lower() in TIFF_SUFFIXES:
        import tifffile

        return tifffile.imread(path)
    from PIL import Image

    with Image.open(path, formats=["PNG", "BMP", "GIF"]) as picture:
        return np.asarray(picture)
