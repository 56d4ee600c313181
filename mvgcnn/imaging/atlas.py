"""Atlases, which say which pixels make each region, and the regions' names."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mvgcnn.core import MAX_REGIONS, InputError, check_limit, listing, name_key, notice, warn
from mvgcnn.io import open_variables, read_image, read_table, report_unused, split_variable
from mvgcnn.storage import PUBLISHED_ATLAS, fetch_published_file

# The space that frames are registered to. The landmarks are (x, y), counted from 1.
ATLAS_SHAPE = (128, 128)
ATLAS_LANDMARKS = {"suture": (64.0, 19.0), "lambda": (64.0, 114.0)}

_AREAS = (
    "Frontal Cingulate M2 M1 Head Forepaw Hindpaw Barrel Shoulder Trunk Retrosplenial "
    "ParietalMedial ParietalLateral ParietalPosterior V2Medial V1 V2Lateral Auditory"
)
# The side comes from the id: the atlas file's own names put ids 10, 11 and 15 on the wrong one.
PAPER_REGIONS_BY_ID = {
    region_id: f"{side}-{area}"
    for side, first_id in (("L", 2), ("R", 22))
    for region_id, area in enumerate(_AREAS.split(), first_id)
}
PAPER_REGIONS = tuple(PAPER_REGIONS_BY_ID.values())

# The hash of the published label image as uint8, so that it is recognised in any file format.
_PUBLISHED_LABELS_SHA256 = "78cbeb37ca3f688abb29dce2705d7edba4103f0aac20c386999b1f7d90be8834"
_RESIZE_REMEDY = "If you resized it, do that again by nearest neighbour, without interpolation."
_MAX_SHARE_OF_BORDER = 0.75  # of the frame's, that one region fills
_MAX_SMEARED_SHARE = 0.1  # of the pixels at the regions' edges
_OTHER_SIDE = {"l": "r", "r": "l", "": ""}


@dataclass(frozen=True, eq=False)
class Atlas:
    """A label image with the names of its regions.

    Attributes:
        labels: Each pixel's index into `regions` (row, column), or -1 outside them all.
        source: Where it comes from, for messages.
    """

    labels: np.ndarray
    regions: tuple[str, ...]
    source: str
    simulated: bool = False

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.labels.shape[0], self.labels.shape[1]

    @property
    def key(self) -> str:
        """A hash that differs between atlases that would give different traces."""
        description = repr((self.frame_shape, self.regions, self.simulated)).encode()
        return hashlib.sha256(description + self.labels.astype("<i4").tobytes()).hexdigest()

    def regions_outside(self, mask: np.ndarray | None) -> tuple[str, ...]:
        """Name the regions that have no pixel under `mask` (row, column)."""
        present = np.unique(self.labels if mask is None else self.labels[mask])
        return tuple(name for index, name in enumerate(self.regions) if index not in present)

    def for_frames(self, frame_shape: tuple[int, int], mask: np.ndarray | None) -> "Atlas":
        """Return the atlas itself. Unlike a `Grid`, it does not depend on the frames."""
        return self


@dataclass(frozen=True)
class Grid:
    """Equal rectangles over frames of any size."""

    rows: int
    columns: int
    frame_shape = None
    simulated = False

    @property
    def key(self) -> str:
        """Its name, as `load_atlas` takes it."""
        return f"grid:{self.rows}x{self.columns}"

    def for_frames(self, frame_shape: tuple[int, int], mask: np.ndarray | None) -> Atlas:
        """Lay the grid over a frame. Rectangles wholly outside `mask` (row, column) are dropped."""
        height, width = frame_shape
        row = np.arange(height)[:, None] * self.rows // height
        cells = row * self.columns + np.arange(width) * self.columns // width
        kept = np.unique(cells if mask is None else cells[mask]).tolist()
        positions = {cell: divmod(cell, self.columns) for cell in kept}
        names = {cell: f"row{y + 1}_col{x + 1}" for cell, (y, x) in positions.items()}
        return _from_ids(cells, names, self.key)


AnyAtlas = Atlas | Grid


def load_atlas(source: str | Path) -> AnyAtlas:
    """Load a label image in which 0 is outside, "published", or a grid such as "grid:4x4".

    The paper's atlas gives its 36 regions. Other ids are named by a table beside the image
    (`atlas_names.csv` beside `atlas.png`, with columns id and name), or else `region_<id>`.
    """
    if str(source) == "published":
        source = fetch_published_file(PUBLISHED_ATLAS, None)
    if str(source).startswith("grid:"):
        size = re.fullmatch(r"grid:([1-9]\d?)x([1-9]\d?)", str(source))
        if not size:
            raise InputError(f"The atlas {source!r} is not a grid. Write rows x columns: grid:4x4.")
        return Grid(int(size[1]), int(size[2]))
    path = split_variable(Path(source))[0]
    variable, image = read_image(Path(source), ["AtlasSeeds", "atlas", "labels"])
    image = np.nan_to_num(image.astype(np.float64))
    if (image % 1).any() or not 0 < np.abs(image).max() < 2**31:
        raise InputError(
            f"{source}: is not a label image. Give each region a whole number, and the background "
            f"0. {_RESIZE_REMEDY}"
        )
    ids = [int(value) for value in np.unique(image) if value]
    check_limit(f"{source}, regions", len(ids), MAX_REGIONS, "Is it a label image?")
    _check_background(source, image)
    _warn_if_smeared(source, image, len(ids))
    names = _read_names_beside(path, ids)
    if names is None and _has_paper_labels(variable, image, ids):
        names = PAPER_REGIONS_BY_ID
    # Names are compared without their punctuation, so a minus sign would be lost.
    names = names or {id_: f"region_{id_}".replace("-", "minus_") for id_ in ids}
    return _from_ids(image, names, str(source), _is_simulated(path))


def published_atlas_or_none(consequence: str) -> AnyAtlas | None:
    """Load the published atlas. If that fails, as when offline, tell the user the `consequence`."""
    try:
        return load_atlas("published")
    except InputError as error:
        notice("atlas_unavailable", f"{consequence}; --atlas names a file of it. {error}")
        return None


def is_paper_atlas(atlas: AnyAtlas) -> bool:
    """Tell whether an atlas has the paper's 36 regions."""
    return isinstance(atlas, Atlas) and atlas.regions == PAPER_REGIONS


def side_and_area(name: str) -> tuple[str, str]:
    """Split a name into side ("l", "r" or "") and area. L-V1, left_v1 and `V1 L` give the same."""
    text = name.strip().casefold()
    if match := re.fullmatch(r"(l|r|left|right)[\W_]+(.+)", text):
        return match[1][0], name_key(match[2])
    if match := re.fullmatch(r"(.+?)[\W_]+(l|r|left|right)\)?", text):
        return match[2][0], name_key(match[1])
    return "", name_key(text)


def positions_of(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """Find each wanted region's index in `available`, however it is spelled; None if absent."""
    positions = {side_and_area(name): index for index, name in enumerate(available)}
    return [positions.get(side_and_area(name)) for name in wanted]


def select_regions(choice: str | Sequence[str], available: Sequence[str]) -> tuple[str, ...]:
    """Choose regions by "all", "left", "right" or names: a list, or one string joined with +."""
    groups = {"all": ("", "l", "r"), "left": ("l",), "right": ("r",)}
    chosen: list[str] = []
    for name in choice.split("+") if isinstance(choice, str) else map(str, choice):
        if sides := groups.get(name.lower()):
            matches = [region for region in available if side_and_area(region)[0] in sides]
        else:
            [position] = positions_of([name], available)
            matches = [] if position is None else [available[position]]
        if not matches:
            choices = f"all, left, right, or from {listing(available, 40)}"
            raise InputError(f"regions: the data has no {name!r}. Choose {choices}.")
        chosen += matches
    if not chosen:
        raise InputError("regions: the list is empty. Name at least one region.")
    return tuple(dict.fromkeys(chosen))


def choose_stand_ins(
    missing: Sequence[str], present: Sequence[str], atlas: AnyAtlas | None
) -> dict[str, str]:
    """Choose a region of `present` for each of `missing`. One that nothing fits is left out.

    The first choice is its mirror image, since the two hemispheres mostly act together. The second
    is its nearest neighbour in the atlas, or the mirror image of that.
    """
    by_key = {side_and_area(name): name for name in present}
    neighbours = _neighbours(missing, atlas) if atlas and missing else {}
    stand_ins = {}
    for name in missing:
        for side, area in map(side_and_area, [name, *neighbours.get(name, [])]):
            if stand_in := by_key.get((side, area)) or by_key.get((_OTHER_SIDE[side], area)):
                stand_ins[name] = stand_in
                break
    return stand_ins


def _neighbours(names: Sequence[str], atlas: AnyAtlas) -> dict[str, list[str]]:
    """List, for each name that the atlas has, all regions from the nearest centre on."""
    if isinstance(atlas, Grid):
        atlas = atlas.for_frames((atlas.rows, atlas.columns), None)
    indices = range(len(atlas.regions))
    centres = np.array([np.argwhere(atlas.labels == index).mean(axis=0) for index in indices])
    neighbours = {}
    for name, position in zip(names, positions_of(names, atlas.regions), strict=True):
        if position is not None:
            distances = np.linalg.norm(centres - centres[position], axis=1)
            neighbours[name] = [atlas.regions[index] for index in distances.argsort(kind="stable")]
    return neighbours


def _from_ids(
    image: np.ndarray, names: dict[int, str], source: str, simulated: bool = False
) -> Atlas:
    labels = np.full(image.shape, -1, np.int32)
    for index, region_id in enumerate(names):
        labels[image == region_id] = index
    return Atlas(labels, tuple(names.values()), source, simulated)


def _check_background(source: str | Path, image: np.ndarray) -> None:
    """Question an id that surrounds the others, as a background of -1 or 255 does."""
    border = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    ids, counts = np.unique(border, return_counts=True)
    outer = ids[counts.argmax()]
    if outer == 0 or counts.max() <= _MAX_SHARE_OF_BORDER * len(border) or not np.ptp(image):
        return
    fact = (
        f"{outer:.0f} fills the edge of the picture, as a background does, and only 0 is outside."
    )
    remedy = "Give the background 0, and each region another whole number."
    if outer < 0:
        raise InputError(f"{source}: {fact} {remedy}")
    warn("atlas_background", f"{fact} So it counts as a region. {remedy}", source)


def _warn_if_smeared(source: str | Path, image: np.ndarray, region_count: int) -> None:
    """Warn of the thin lines that interpolation draws between two regions, with ids in between."""
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(image, 1, "edge"), (3, 3))
    is_between = np.zeros(image.shape, bool)
    for line in (blocks[..., 1, :], blocks[..., :, 1]):
        is_between |= (line[..., 0] - image) * (image - line[..., 2]) > 0
    is_edge = np.ptp(blocks, axis=(2, 3)) > 0
    # Where no pixel lies inside an area, each may be a region of its own.
    is_smeared = is_between.sum() > _MAX_SMEARED_SHARE * is_edge.sum() and not is_edge.all()
    if is_smeared:
        sentence = (
            f"seems to be smeared by resizing: at the edges of its {region_count} regions, "
            f"{is_between.sum():,} pixels have an id between those of their neighbours, and count "
            f"for the wrong region. {_RESIZE_REMEDY}"
        )
        warn("atlas_smeared", sentence, source)


def _has_paper_labels(variable: str, image: np.ndarray, ids: list[int]) -> bool:
    digest = hashlib.sha256(image.astype(np.uint8).tobytes()).hexdigest()
    has_its_ids = set(PAPER_REGIONS_BY_ID) <= set(ids) <= set(range(1, 41))
    return has_its_ids and (variable == "AtlasSeeds" or digest == _PUBLISHED_LABELS_SHA256)


def _is_simulated(path: Path) -> bool:
    if path.suffix.lower() != ".mat":
        return False
    with open_variables(path) as variables:
        return variables.is_simulated


def _read_names_beside(path: Path, ids: list[int]) -> dict[int, str] | None:
    file = path.with_name(f"{path.stem}_names.csv")
    if not file.is_file():
        return None
    table = read_table(file, ["id", "name"])
    id_column, name_column = map(table.required_column, ("id", "name"))
    report_unused(table, used=[id_column, name_column])
    names: dict[int, str] = {}
    for row in table.rows():
        region_id = table.number(row, id_column)
        name = table.text(row, name_column)
        if region_id not in ids or region_id in names or not name or name in names.values():
            raise InputError(
                f"{file}, line {row.line}: needs an id that {path.name} has and a name, each "
                "used once. Correct that line."
            )
        names[int(region_id)] = name
    if unnamed := [region_id for region_id in ids if region_id not in names]:
        sentence = f"has no name for the ids {listing(unnamed)}, so those regions are left out."
        notice("regions_without_names", sentence, file)
    return names
