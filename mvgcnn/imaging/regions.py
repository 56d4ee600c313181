"""The names of regions, and choosing among them."""

import re
from collections.abc import Sequence

from mvgcnn.core import InputError, listing, name_key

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
