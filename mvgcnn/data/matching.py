"""Which rows of a recording are the regions that a network takes."""

from collections.abc import Sequence

import numpy as np

from mvgcnn.errors import InputError, listing
from mvgcnn.imaging.regions import positions_of
from mvgcnn.io.recording import Traces, numbered_regions
from mvgcnn.notices import notice


def region_rows(
    traces: Traces,
    regions: Sequence[str],
    source_regions: Sequence[str],
    by_position: bool = False,
) -> np.ndarray:
    """By name where both sides have names, else by position.

    `regions` are some or all of `source_regions`, the channels of the training data.
    """
    count, is_numbered = (
        len(traces.values),
        tuple(source_regions) == numbered_regions(len(source_regions)),
    )
    names = traces.regions
    if names is None or is_numbered or by_position:
        fitting = [own for own in (source_regions, regions) if len(own) == count]
        if not fitting:
            raise InputError(
                f"{traces.path}: has {count} region(s), and the model expects {len(regions)} "
                f"({listing(regions, 4)}). Use the model's atlas, choose with --variable, or "
                "train a model on these regions."
            )
        if count > 1 and not by_position and (names is None) != is_numbered:
            notice(
                f"{traces.path}: regions cannot be matched by name, so they are taken in the "
                f"model's order ({listing(fitting[0], 3)})."
            )
        names = tuple(fitting[0])
    positions = positions_of(regions, names)
    if missing := [name for name, at in zip(regions, positions, strict=True) if at is None]:
        raise InputError(
            f"{traces.path}: lacks regions that the model expects: {listing(missing, 5)} (it has "
            f"{listing(names, 5)}). Use the model's atlas, rename the columns, or add "
            "--by-position if they are in the model's order."
        )
    rows = np.array(positions)
    if empty := [traces.names[row] for row in rows if traces.names[row] in traces.empty_regions]:
        raise InputError(
            f"{traces.path}: no pixels lie under the mask in {listing(empty)}. Check the mask and "
            "the registration with `mvgcnn inspect --picture`, or use a model without that region."
        )
    return rows
