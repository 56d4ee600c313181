"""Figures of values by region, by pair of regions, and around transitions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from mvgcnn.imaging import AnyAtlas, Atlas, Grid, painted_atlas_figure, positions_of
from mvgcnn.report import GREY, plain, state_label, styled

_MAX_NAMES = 50
_PANELS_IN_A_ROW = 3


def map_for(regions: Sequence[str], atlas: AnyAtlas | None) -> Atlas | None:
    """Return the atlas as a picture to draw on, if it has all these regions by name."""
    if isinstance(atlas, Grid):
        atlas = atlas.for_frames((8 * atlas.rows, 8 * atlas.columns), None)
    return atlas if atlas and None not in positions_of(regions, atlas.regions) else None


@styled
def regions_figure(
    table: pd.DataFrame,
    atlas: AnyAtlas | None,
    scale_title: str,
    colours: Sequence[str],
    *,
    is_signed: bool,
    marks: pd.DataFrame | None = None,
) -> Figure:
    """Draw each column of a table (region, panel) on the atlas, or as dots if it has none.

    `colours` are those of the panels' states, and `marks` the cells to point out. If it
    `is_signed`, its scale lies around 0.
    """
    values = table.to_numpy()
    is_marked = np.zeros(values.shape, bool) if marks is None else marks.to_numpy()
    atlas = map_for(list(table.index), atlas)
    if atlas:
        indices = positions_of(list(table.index), atlas.regions)

        def in_atlas_order(cells: np.ndarray, empty: Any) -> dict[str, np.ndarray]:
            ordered = pd.DataFrame(cells, indices, table.columns)
            ordered = ordered.reindex(range(len(atlas.regions)), fill_value=empty)
            return {str(title): column.to_numpy() for title, column in ordered.items()}

        panels = in_atlas_order(values, np.nan)
        marked = in_atlas_order(is_marked, False)
        options: dict[str, Any] = {"signed": is_signed, "from_zero": False, "marks": marked}
        return painted_atlas_figure(atlas, panels, scale_title, False, **options)
    figure = Figure(figsize=(min(9.4, 1.4 + 2.4 * len(colours)), 1.1 + 0.13 * min(len(table), 60)))
    row = figure.subplots(1, len(colours), sharex=True, sharey=True, squeeze=False)[0]
    for index, axes in enumerate(row):
        own = values[:, index]
        axes.plot(own, range(len(own)), "o", color=colours[index], markersize=4)
        marked_rows = np.flatnonzero(is_marked[:, index])
        axes.plot(own[marked_rows], marked_rows, "o", color="black", markersize=7, fillstyle="none")
        if is_signed:
            axes.axvline(0, color=GREY, linewidth=0.7)
        axes.grid(axis="y", color="#EEF0F2")
        axes.set(title=plain(table.columns[index]), xlabel=scale_title, ylim=(len(own) - 0.5, -0.5))
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    _name_regions(row[0].yaxis, list(table.index))
    return figure


@styled
def matrices_figure(
    panels: Mapping[str, pd.DataFrame],
    scale_title: str,
    marks: Mapping[str, pd.DataFrame] | None = None,
    limit: float | None = None,
) -> Figure:
    """Draw tables (region, region) on one scale around 0, with a dot where `marks` are true."""
    regions = list(next(iter(panels.values())).index)
    side = 2.7 if len(regions) > 12 else 1.9
    figure, grid = _panels(len(panels), side, side + 0.7)
    limit = limit or np.nanmax(np.abs(list(panels.values())), initial=1e-9)
    for axes, (title, matrix) in zip(grid, panels.items(), strict=True):
        image = axes.imshow(matrix, "RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
        if marks:
            rows, columns = np.nonzero(marks[title].to_numpy())
            axes.plot(
                columns, rows, "o", color="black", markersize=min(4, 50 / len(regions)), mew=0
            )
        axes.set(title=plain(title), facecolor="#C4C8CE")
        _name_regions(axes.xaxis, regions, rotation=90)
        _name_regions(axes.yaxis, regions)
        axes.label_outer()
    figure.colorbar(image, ax=grid, label=scale_title, shrink=0.6)
    return figure


@styled
def transitions_figure(table: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    """Draw the result of `Activity.transitions`: a picture (region, time) for each kind."""
    regions = list(table.region.unique())
    kinds = table.groupby(["before", "after", "n"], sort=False)
    means = [rows["mean"].to_numpy().reshape(len(regions), -1) for _, rows in kinds]
    means = [values - values.mean(axis=1, keepdims=True) for values in means]
    limit = np.nanquantile(np.abs(means), 0.99)
    figure, grid = _panels(len(means), 2.6, min(3.3, 1.4 + 0.1 * len(regions)))
    extent = table.time_s.min(), -table.time_s.min(), len(regions) - 0.5, -0.5
    for axes, ((before, after, count), _), values in zip(grid, kinds, means, strict=True):
        style: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "extent": extent}
        image = axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, **style)
        axes.axvline(0, color="black", linewidth=0.7)
        for state, span in ((before, (0, 0.5)), (after, (0.5, 1))):
            bar = {"color": colours[state], "linewidth": 4, "solid_capstyle": "butt"}
            axes.plot(span, (1.03, 1.03), transform=axes.transAxes, clip_on=False, **bar)
        axes.set_title(f"{state_label(before)} to {state_label(after)}, n = {count}", pad=12)
        axes.set_xlabel("Time (s)")
        _name_regions(axes.yaxis, regions)
        axes.tick_params(labelleft=grid.index(axes) % _PANELS_IN_A_ROW == 0)
    figure.colorbar(image, ax=grid, label="Change from the region's mean", shrink=0.7)
    return figure


def _panels(count: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    """Make a figure with so many panels of about this size in inches, in rows."""
    columns = min(count, _PANELS_IN_A_ROW)
    rows = -(-count // columns)
    figure = Figure(figsize=(1.6 + width * columns, 0.3 + height * rows))
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _name_regions(axis: Axis, regions: Sequence[str], rotation: float = 0) -> None:
    step = -(-len(regions) // _MAX_NAMES)
    size = 8 if len(regions) <= 12 else 5
    labels = list(map(plain, regions[::step]))
    axis.set_ticks(range(0, len(regions), step), labels, fontsize=size, rotation=rotation)
    axis.set_tick_params(length=0)
