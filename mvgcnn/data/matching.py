"""Which rows of a recording are the regions that a network takes."""

from collections.abc import Sequence

import numpy as np

from mvgcnn.core import InputError, listing, notice, warn
from mvgcnn.data.sources import Source
from mvgcnn.imaging import choose_stand_ins, is_paper_atlas, positions_of
from mvgcnn.io import Traces, has_names

_FILL = "--fill-missing (fill_missing in Python or a manifest) lets other regions stand in."


def region_rows(
    source: Source, traces: Traces, regions: Sequence[str], source_regions: Sequence[str]
) -> np.ndarray:
    """Find the row of each region: by name if both sides have names, otherwise by position.

    `regions` are some or all of `source_regions`, the channels of the training data.
    """
    names, count, by_position = traces.regions, len(traces.values), source.by_position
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
                "regions_matched_by_position",
                f"regions cannot be matched by name, so they are taken in the "
                f"model's order ({listing(fitting[0], 3)}).",
                traces.path,
            )
        names = tuple(fitting[0])
    if source.fill_missing:
        return _filled(source, traces, regions, names)
    positions = positions_of(regions, names)
    if missing := [name for name, at in zip(regions, positions, strict=True) if at is None]:
        raise InputError(
            f"{traces.path}: lacks regions that the model expects: {listing(missing, 5)} (it has "
            f"{listing(names, 5)}). Use the model's atlas, rename the columns, or add "
            f"--by-position if they are in the model's order. {_FILL}"
        )
    rows = np.array(positions)
    if empty := [
        traces.regions[row] for row in rows if traces.regions[row] in traces.empty_regions
    ]:
        raise InputError(
            f"{traces.path}: no pixels lie under the mask in {listing(empty)}. To check the mask "
            f"and the registration, run `mvgcnn inspect {_inspect_options(source)} --picture "
            f"check.png`. If they are right, {_FILL}"
        )
    if blank := [traces.regions[row] for row in rows if np.isnan(traces.values[row]).all()]:
        notice(
            "regions_without_values",
            f"has no values for {listing(blank)}, so no epoch is scored. {_FILL}",
            traces.path,
        )
    return rows


def _inspect_options(source: Source) -> str:
    if source.rig and source.rig.landmarks and source.atlas and is_paper_atlas(source.atlas):
        return "MOVIE --rig RIG"
    return "MOVIE --rig RIG --atlas ATLAS" if source.rig else "MOVIE --atlas ATLAS"


def _filled(
    source: Source, traces: Traces, regions: Sequence[str], names: Sequence[str]
) -> np.ndarray:
    """Find the rows, with a stand-in for each region that is absent or has no value at all.

    `names` are those of the rows.
    """
    present = [
        name for name, row in zip(names, traces.values, strict=True) if np.isfinite(row).any()
    ]
    missing = [
        name for name, at in zip(regions, positions_of(regions, present), strict=True) if at is None
    ]
    others = choose_stand_ins(missing, present, source.atlas)
    if lost := [name for name in missing if name not in others]:
        raise InputError(
            f"{traces.path}: nothing can stand in for {listing(lost, 5)} (it has "
            f"{listing(present, 5)}). That takes the same area on the other side, or an --atlas "
            "that names both these regions and the recording's."
        )
    if missing:
        pairs = listing((f"{other} for {name}" for name, other in others.items()), 8)
        warn(
            "regions_filled",
            f"lacks {len(missing)} of the model's {len(regions)} regions, so others "
            f"stand in: {pairs}. That costs accuracy; a blind check in `mvgcnn review` tells how "
            "much is left.",
            traces.path,
        )
    return np.array(positions_of([others.get(name, name) for name in regions], names))
