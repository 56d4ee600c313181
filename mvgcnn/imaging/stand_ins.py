"""Which region can stand in for one that a recording lacks."""

from collections.abc import Sequence

import numpy as np

from mvgcnn.imaging.atlas import AnyAtlas, Grid
from mvgcnn.imaging.regions import positions_of, side_and_area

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

    chosen = {}
    for name in missing:
        choices = (itself_or_mirror(other) for other in [name, *_by_distance(name, atlas)])
        if other := next(filter(None, choices), None):
            chosen[name] = other
    return chosen


def _by_distance(name: str, atlas: AnyAtlas | None) -> list[str]:
    """List the atlas's regions by how far their centres are from that of `name`."""
    if isinstance(atlas, Grid):
        atlas = atlas.for_frames((atlas.rows, atlas.columns), None)
    if atlas is None or (own := positions_of([name], atlas.regions)[0]) is None:
        return []
    centres = np.array(
        [np.argwhere(atlas.labels == index).mean(axis=0) for index in range(len(atlas.regions))]
    )
    distances = np.linalg.norm(centres - centres[own], axis=1)
    return [atlas.regions[index] for index in distances.argsort(kind="stable")]
