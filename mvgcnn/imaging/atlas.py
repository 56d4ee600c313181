"""Atlases and their regions."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mvgcnn.core import MAX_REGIONS, InputError, check_limit, listing, name_key, notice
from mvgcnn.io import open_variables, read_image, read_table, split_variable
from mvgcnn.storage import PUBLISHED_ATLAS, fetch_published_file

_AREAS = (
    "Frontal Cingulate M2 M1 Head Forepaw Hindpaw Barrel Shoulder Trunk Retrosplenial "
    "ParietalMedial ParietalLateral ParietalPosterior V2Medial V1 V2Lateral Auditory"
)
# The side comes from the id: the atlas file's own names put ids 10, 11 and 15 on the wrong one.
PAPER_REGIONS_BY_ID = {
    first_id + at: f"{side}-{area}"
    for side, first_id in (("L", 2), ("R", 22))
    for at, area in enumerate(_AREAS.split())
}
PAPER_REGIONS = tuple(PAPER_REGIONS_BY_ID.values())

_SIDE_FIRST = re.compile(r"(l|r|left|right)[\W_]+(.+)")
_SIDE_LAST = re.compile(r"(.+?)[\W_]+(l|r|left|right)\)?")


def side_and_area(name: str) -> tuple[str, str]:
    """Split a name into side ("l", "r" or "") and area. L-V1, left_v1 and `V1 L` give the same."""
    text = name.strip().casefold()
    if match := _SIDE_FIRST.fullmatch(text):
        return match[1][0], name_key(match[2])
    if match := _SIDE_LAST.fullmatch(text):
        return match[2][0], name_key(match[1])
    return "", name_key(text)


def positions_of(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    places = {side_and_area(name): at for at, name in enumerate(available)}
    return [places.get(side_and_area(name)) for name in wanted]


def select_regions(choice: str | Sequence[str], available: Sequence[str]) -> tuple[str, ...]:
    """`choice` is all, left, right, or names: a list, or one string joined with +."""
    names = choice.split("+") if isinstance(choice, str) else [str(name) for name in choice]
    chosen: list[str] = []
    for name in names:
        if name.lower() in ("all", "left", "right"):
            sides = ("", "l", "r") if name.lower() == "all" else (name[0].lower(),)
            found = [region for region in available if side_and_area(region)[0] in sides]
        else:
            found = [available[at] for at in positions_of([name], available) if at is not None]
        if not found:
            raise InputError(
                f"regions: the data has no {name!r}. Choose all, or from {listing(available, 40)}."
            )
        chosen += found
    if not chosen:
        raise InputError("regions: the list is empty. Name at least one region.")
    return tuple(dict.fromkeys(chosen))


# The hash of the published label image as uint8, so that it is recognised in any file format.
_PUBLISHED_LABELS_SHA256 = "78cbeb37ca3f688abb29dce2705d7edba4103f0aac20c386999b1f7d90be8834"


@dataclass(frozen=True, eq=False)
class Atlas:
    """`labels` (row, column) holds each pixel's index into `regions`, or -1 outside them all."""

    labels: np.ndarray
    regions: tuple[str, ...]
    source: str
    simulated: bool = False

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.labels.shape[0], self.labels.shape[1]

    @property
    def key(self) -> str:
        """A hash that differs between atlases that would give different traces."""
        described = repr((self.frame_shape, self.regions, self.simulated)).encode()
        return hashlib.sha256(described + self.labels.astype("<i4").tobytes()).hexdigest()

    def regions_outside(self, mask: np.ndarray | None) -> tuple[str, ...]:
        present = np.unique(self.labels if mask is None else self.labels[mask])
        return tuple(name for at, name in enumerate(self.regions) if at not in present)

    def for_frames(self, frame_shape: tuple[int, int], mask: np.ndarray | None) -> "Atlas":
        return self


@dataclass(frozen=True)
class Grid:
    """Equal rectangles over frames of any size. Those wholly outside the mask are dropped."""

    rows: int
    columns: int
    frame_shape = None
    simulated = False

    @property
    def key(self) -> str:
        return f"grid:{self.rows}x{self.columns}"

    def for_frames(self, frame_shape: tuple[int, int], mask: np.ndarray | None) -> Atlas:
        height, width = frame_shape
        row = np.arange(height)[:, None] * self.rows // height
        cells = row * self.columns + np.arange(width) * self.columns // width
        kept = np.unique(cells if mask is None else cells[mask])
        names = {int(c): f"row{c // self.columns + 1}_col{c % self.columns + 1}" for c in kept}
        return _from_ids(cells, names, self.key)


AnyAtlas = Atlas | Grid


def load_atlas(source: str | Path) -> AnyAtlas:
    """A label image in which 0 is outside, "published", or a grid such as `grid:4x4`.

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
    if (image % 1).any() or image.min() < 0 or not 0 < image.max() < 2**31:
        raise InputError(
            f"{source}: is not a label image. Give each region a whole number above 0, "
            "and the background 0."
        )
    ids = [int(value) for value in np.unique(image) if value]
    check_limit(f"{source}, regions", len(ids), MAX_REGIONS, "Is it a label image?")
    names = _names_beside(path, ids)
    if names is None and _has_paper_labels(variable, image, ids):
        names = PAPER_REGIONS_BY_ID
    names = names or {value: f"region_{value}" for value in ids}
    return _from_ids(image, names, str(source), _is_simulated(path))


def published_atlas_or_none(consequence: str) -> AnyAtlas | None:
    """Load the published atlas. If that fails, as when offline, tell the user the `consequence`."""
    try:
        return load_atlas("published")
    except InputError as error:
        notice("atlas_unavailable", f"{consequence}; --atlas names a file of it. {error}")
        return None


def is_paper_atlas(atlas: AnyAtlas) -> bool:
    return isinstance(atlas, Atlas) and atlas.regions == PAPER_REGIONS


def _from_ids(
    image: np.ndarray, names: dict[int, str], source: str, simulated: bool = False
) -> Atlas:
    labels = np.full(image.shape, -1, np.int32)
    for index, value in enumerate(names):
        labels[image == value] = index
    return Atlas(labels, tuple(names.values()), source, simulated)


def _has_paper_labels(variable: str, image: np.ndarray, ids: list[int]) -> bool:
    digest = hashlib.sha256(image.astype(np.uint8).tobytes()).hexdigest()
    has_its_ids = set(PAPER_REGIONS_BY_ID) <= set(ids) <= set(range(1, 41))
    return has_its_ids and (variable == "AtlasSeeds" or digest == _PUBLISHED_LABELS_SHA256)


def _is_simulated(path: Path) -> bool:
    if path.suffix.lower() != ".mat":
        return False
    with open_variables(path) as variables:
        return variables.is_simulated


def _names_beside(path: Path, ids: list[int]) -> dict[int, str] | None:
    file = path.with_name(f"{path.stem}_names.csv")
    if not file.is_file():
        return None
    table = read_table(file, ["id", "name"])
    id_column, name_column = table.required_column("id"), table.required_column("name")
    names: dict[int, str] = {}
    for row in table.rows():
        value, name = table.number(row, id_column), table.text(row, name_column)
        if value not in ids or value in names or not name or name in names.values():
            raise InputError(
                f"{file}, line {row.line}: needs an id that {path.name} has and a name, each "
                "used once. Correct that line."
            )
        names[int(value)] = name
    return names


ATLAS_SHAPE = (128, 128)


ATLAS_LANDMARKS = {"suture": (64.0, 19.0), "lambda": (64.0, 114.0)}


_OTHER_SIDE = {"l": "r", "r": "l"}


def choose_stand_ins(
    missing: Sequence[str], present: Sequence[str], atlas: AnyAtlas | None
) -> dict[str, str]:
    """Choose a region of `present` for each of `missing`. One that nothing fits is left out.

    The first choice is its mirror image, since the two hemispheres mostly act together. The second
    is its nearest neighbour in the atlas, or the mirror image of that.
    """
    by_key = {side_and_area(name): name for name in present}

    def itself_or_mirror(name: str) -> str | None:
        side, area = side_and_area(name)
        return by_key.get((side, area)) or by_key.get((_OTHER_SIDE.get(side, ""), area))

    neighbours = _neighbours(missing, atlas)
    chosen = {}
    for name in missing:
        choices = (itself_or_mirror(other) for other in [name, *neighbours.get(name, [])])
        if other := next(filter(None, choices), None):
            chosen[name] = other
    return chosen


def _neighbours(names: Sequence[str], atlas: AnyAtlas | None) -> dict[str, list[str]]:
    """List for each name that the atlas has all its regions, from the nearest centre on."""
    if atlas is None or not names:
        return {}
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
