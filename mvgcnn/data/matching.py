"""Which rows of a recording are the regions that a network takes."""

from collections.abc import Sequence

import numpy as np

from mvgcnn.errors import InputError, listing
from mvgcnn.imaging.regions import positions_of
from mvgcnn.io.recording import Traces, has_names
from mvgcnn.notices import notice


def region_rows(
    traces: Traces,
    regions: Sequence[str],
    source_regions: Sequence[str],
    by_position: bool = False,
) -> np.ndarray:
    """Find the row of each region: by name if both sides have names, otherwise by position.

    `regions` are some or all of `source_regions`, the channels of the training data.
    """
    names, count = traces.regions, len(traces.values)
    if by_position or not (has_names(names) and has_names(source_regions)):
        fitting = [expected for expected in (source_regions, regions) if len(expected) == count]
        if not fitting and traces.values.shape[1] in (len(source_regions), len(regions)):
            raise InputError(
                f"{traces.path}: has {count} region(s) of {traces.values.shape[1]} frames, so its "
                "axes are probably the other way round. Say so with --axes (axes= in Python)."
            )
        if not fitting:
            raise InputError(
                f"{traces.path}: has {count} region(s), and the model expects {len(regions)} "
                f"({listing(regions, 4)}). Use the model's atlas, choose with --variable, or "
                "train a model on these regions."
            )
        if count > 1 and not by_position and has_names(names) != has_names(source_regions):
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
    if empty := [
        traces.regions[row] for row in rows if traces.regions[row] in traces.empty_regions
    ]:
        raise InputError(
            f"{traces.path}: no pixels lie under the mask in {listing(empty)}. Check the mask and "
            "the registration with `mvgcnn inspect --picture`, or use a model without that region."
        )
    return rows
