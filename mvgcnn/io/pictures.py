"""Single pictures: atlases, dark frames, and masks, which are checked against their movie."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from mvgcnn.core import AmbiguousError, InputError, damaged_error, listing, notice, reading, warn
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.arrays.recordings import MASK_NAMES
from mvgcnn.io.arrays.variables import Variable, Variables, split_variable
from mvgcnn.io.tables import TABLE_SUFFIXES, read_table
from mvgcnn.io.tiff.files import TIFF_SUFFIXES
from mvgcnn.io.tiff.stacks import check_frame_size, check_whole, open_tiff

_LABEL_CHOICE = re.compile(r"(?:(.*)=)?(\d+)")  # as in mask.png:1, or masks.mat:labels=1
_WHOLE_FRAME = 0.99
_MAX_FAINT_SHARE = 0.05
_CLEARLY_DARKER = 0.9


class _Picture(NamedTuple):
    """A picture as it is stored: grey (row, column), or in colour (row, column, 3)."""

    name: str
    values: np.ndarray
    is_transparent: np.ndarray | bool = False


def read_image(path: Path, usual_names: Sequence[str] = ()) -> tuple[str, np.ndarray]:
    """Read an atlas or a dark frame. Return its name and its values (row, column).

    `file.mat:name` picks a variable. Otherwise one of `usual_names` is preferred. Transparent
    pixels are 0.
    """
    name, values, is_transparent = _read_picture(*split_variable(path), usual_names)
    if values.ndim != 2:
        raise InputError(f"{path}: is in colour. Save it in grey, with one value for each part.")
    return name, np.where(is_transparent, 0, values)


def read_mask(path: Path) -> np.ndarray:
    """Read a mask's values (row, column), which are 0 outside. `file.png:1` picks one label."""
    file, chosen = split_variable(path)
    choice = _LABEL_CHOICE.fullmatch(chosen or "")
    _, values, is_transparent = _read_picture(file, choice[1] if choice else chosen, MASK_NAMES)
    if values.ndim == 3:
        values = values.astype(np.int64) @ [2**16, 2**8, 1]  # a number for each colour
    values = np.nan_to_num(np.where(is_transparent, 0, values))
    if np.any(is_transparent) and not values.any():  # black paint on a transparent layer
        values = np.logical_not(is_transparent)
    if choice and int(choice[2]) not in values:
        labels = listing(f"{label:.10g}" for label in np.unique(values))
        raise InputError(f"{file}: has no label {choice[2]}. Choose one of {labels}.")
    return values == int(choice[2]) if choice else values


def checked_mask(values: np.ndarray, source: Path, movie: Movie) -> np.ndarray:
    """Return where a mask (row, column) is not 0, and question one that does not fit its movie.

    `source` names the mask as `read_mask` takes it.
    """
    if values.shape != movie.frame_shape:
        raise InputError(
            f"{source}: the mask is {values.shape} and the frames of {movie.path.name} are "
            f"{movie.frame_shape}. Give a mask of the frames' size with --mask."
        )
    values = np.nan_to_num(values.astype(np.float64))
    mask = values != 0
    labels = np.unique(values[mask])
    if mask.all() and len(labels) == 2 and labels[0] > 0 and not (labels % 1).any():
        raise _which_label_error(values, source, movie)
    if mask.mean() > _WHOLE_FRAME and len(labels) > 1:
        sentence = (
            f"covers the whole frame, though it holds {len(labels)} different values. All that is "
            "not 0 counts as brain, so set the background to 0, or choose the brain's label with "
            f"--mask {_with_label(source, 'LABEL')}."
        )
        warn("mask_covers_frame", sentence, source)
    elif len(labels) == 2 and (label := _label_of_background(values, labels, movie)):
        brain = labels[labels != label][0]
        sentence = (
            f"its label {label:g} counts as brain, and in {movie.path.name} is as dark as the "
            f"outside. Choose the other alone with --mask {_with_label(source, f'{brain:.10g}')}."
        )
        warn("mask_covers_frame", sentence, source)
    elif faint := _faint_pixels(values[mask]):
        sentence = (
            f"has {faint:,} faint pixels beside its full ones, as after JPEG or resizing, and they "
            "count as brain. Save it in black and white only."
        )
        warn("mask_smeared", sentence, source)
    elif _is_darker(mask, movie):
        sentence = (
            f"in {movie.path.name}, the inside of this mask is darker than its outside. If it "
            f"marks the background, choose its other part with --mask {_with_label(source, 0)}."
        )
        warn("mask_inverted", sentence, source)
    return mask


def _label_of_background(values: np.ndarray, labels: np.ndarray, movie: Movie) -> float | None:
    """Return the one of two labels that is darker than the other, and no brighter than 0 is."""
    for label, other in (labels, labels[::-1]):
        is_label = values == label
        is_darker = _is_darker(is_label, movie, than=values == other)
        if is_darker and other % 1 == 0 and not _is_darker(values == 0, movie, than=is_label):
            return label
    return None


def _faint_pixels(inside: np.ndarray) -> int:
    """Count the faint values in a mask that is otherwise at full strength, if they are many."""
    if len(np.unique(inside)) < 5:
        return 0
    faint = int((inside < inside.max() / 4).sum())
    is_drawn_in_white = np.median(inside) > 0.9 * inside.max()
    return faint if is_drawn_in_white and faint > _MAX_FAINT_SHARE * len(inside) else 0


def _which_label_error(values: np.ndarray, source: Path, movie: Movie) -> InputError:
    first, second = np.unique(values).astype(int)
    hint = ""
    for label, other in ((first, second), (second, first)):
        if _is_darker(values == other, movie):
            hint = f" In {movie.path.name}, label {label} is the brighter part."
    choices = " or ".join(f"--mask {_with_label(source, label)}" for label in (first, second))
    return AmbiguousError(
        f"{source}: has the labels {first} and {second} and no 0, so it is not clear which is the "
        f"brain.{hint} Choose with {choices}."
    )


def _with_label(source: Path, label: object) -> str:
    file, chosen = split_variable(source)
    choice = _LABEL_CHOICE.fullmatch(chosen or "")
    variable = choice[1] if choice else chosen
    return f"{file}:{variable}={label}" if variable else f"{file}:{label}"


def _is_darker(is_inside: np.ndarray, movie: Movie, than: np.ndarray | None = None) -> bool:
    """Tell whether some pixels get clearly less light than the others. dF/F cannot show that."""
    others = ~is_inside if than is None else than
    light = movie.sample_of_light() if is_inside.any() and others.any() else None
    if light is None:
        return False
    light = np.nan_to_num(light)
    return bool(np.median(light[is_inside]) < _CLEARLY_DARKER * np.median(light[others]))


def _read_picture(path: Path, variable: str | None, usual_names: Sequence[str]) -> _Picture:
    name = path.stem
    if path.suffix.lower() in CONTAINER_SUFFIXES:
        with open_variables(path) as variables:
            array = (
                variables.require(variable) if variable else _only_picture(variables, usual_names)
            )
            name = array.name
            values = variables.read(array)
    elif variable:
        raise InputError(f"{path}: is one picture, and has no part {variable!r}. Leave that out.")
    elif path.suffix.lower() in TABLE_SUFFIXES:
        values = read_table(path).numbers()
    elif path.suffix.lower() in TIFF_SUFFIXES:
        values = _read_tiff(path)
    else:
        values = _read_with_pillow(path)
    if not values.size:
        raise damaged_error(path, "a picture", "it has no pixels")
    is_transparent: np.ndarray | bool = False
    if values.ndim == 3 and values.shape[2] in (2, 4):
        opacity = values[..., -1]
        is_transparent = opacity < opacity.max() / 2
        values = values[..., :-1]
    if values.ndim == 3 and values.shape[2] <= 3 and (values == values[..., :1]).all():
        values = values[..., 0]
    if values.ndim != 2 and values.shape[2:] != (3,):
        raise InputError(f"{path}: is {values.shape}, not one picture. Save a single one, in grey.")
    return _Picture(name, values, is_transparent)


def _only_picture(variables: Variables, usual_names: Sequence[str]) -> Variable:
    arrays = variables.arrays.values()
    pictures = [array for array in arrays if _is_flat_picture(array.shape)]
    usual = [array for array in variables.named(usual_names) if array in pictures]
    pictures = usual[:1] or pictures
    if len(pictures) != 1:
        raise InputError(
            f"{variables.path}: needs exactly one 2-D array, and has {listing(arrays)}. "
            f"Choose one as {variables.path.name}:NAME."
        )
    return pictures[0]


def _is_flat_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) > 1 and shape[2:] in ((), (1,)) and min(shape[:2]) > 1


def _read_tiff(path: Path) -> np.ndarray:
    with open_tiff(path) as tiff:
        page = tiff.pages.first
        check_frame_size(page)
        check_whole(page)
        with reading(path, "a picture"):
            len(tiff.pages)  # ends a chain of pages that runs in a circle
            values = page.asarray()
            colours = page.colormap if page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
            is_planar = page.axes == "SYX"
            shape = tiff.series[0].shape
    if math.prod(shape) != page.size:
        raise InputError(f"{path}: is {shape}, not one picture. Save a single one.")
    if is_planar:
        return np.moveaxis(values, 0, -1)
    if colours is None or colours.shape[:-1] != (3,) or values.dtype.kind not in "ub":
        return values
    return _through_palette(path, values, colours.T >> (8 if colours.max() > 255 else 0))


def _read_with_pillow(path: Path) -> np.ndarray:
    """Return the values, with any transparency as their last plane."""
    from PIL import Image

    with reading(path, "a picture"), Image.open(path, formats=["PNG", "BMP", "GIF"]) as picture:
        values = np.asarray(picture)
        count = getattr(picture, "n_frames", 1)
        palette = picture.getpalette() if picture.mode == "P" else None
        has_key_colour = "transparency" in picture.info
        opacity = np.asarray(picture.convert("RGBA"))[..., 3] if has_key_colour else None
    if count > 1:
        raise InputError(f"{path}: holds {count} pictures. Save a single one.")
    if palette:
        values = _through_palette(path, values, np.reshape(palette, (-1, 3)))
    return values if opacity is None else np.dstack([values, opacity])


def _through_palette(path: Path, indices: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """Return the numbers that a picture with a palette (entry, 3) means.

    They are its indices, as in a label image. But a program that shrinks a file may put the
    entries in any order, and then only black shows what is outside.
    """
    indices = indices.astype(np.int64)
    with suppress(IndexError):  # a palette that is too short says nothing
        shown = palette[indices].astype(np.int64)
        is_black = ~shown.any(axis=-1)
        if not (is_black & (indices > 0)).any() or not palette[0].any():
            return indices
        if np.array_equal(palette[:, 0], np.arange(255, -1, -1)):
            sentence = "has ImageJ's inverting LUT, so what it shows as white is 0, the outside."
            notice("inverting_lut", sentence, path)
            return indices
        is_grey = (shown == shown[..., :1]).all()
        return shown[..., 0] if is_grey else np.where(is_black, 0, indices + 1)
    return indices
