"""The arrays, figures and page of an explanation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from mvgcnn.explanation.explanation import Explanation
from mvgcnn.graphs import visibility_graph
from mvgcnn.imaging import Atlas, draw_cortex, painted_atlas_figure, positions_of
from mvgcnn.report import (
    COLOURS,
    Page,
    mark_simulated,
    plain,
    save_figure,
    state_colours,
    state_label,
    state_title,
    styled,
)
from mvgcnn.storage import atomic_path, write_csv

_MAX_EPOCHS_SHOWN = 3
_PAPER_REGIONS_SHOWN = ("L-M1", "L-Barrel", "L-V1")
_GRADCAM_COLOURS = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}

_TITLE = "What the model looks at"
# Each figure's heading and caption, by the name of its file.
_SECTIONS = {
    "epoch": ("One epoch", "From regions to graphs, as in the paper's Fig. 1."),
    "gradcam": (
        "Grad-CAM",
        "The most confident epochs of each state, as in the paper's Fig. 6. Edges are darker the "
        "more regions have them.",
    ),
    "attention_by_lag": (
        "Attention by time lag",
        "The mean of the maps at each distance from the diagonal.",
    ),
    "region_importance": (
        "Region importance",
        "How far each state's log-odds fall when one region's frames are shuffled in time.",
    ),
}
_STRIPS_CAPTION = (
    "The most confident epochs of each state, with the traces of a few regions. Darker moments "
    "speak more for that state. This network's maps tell when, and not in which region or at "
    "which lag."
)
_CONTEXT_REMARKS = {
    "gradcam": " They leave out what the neighbouring epochs and the regions' levels contribute.",
    "region_importance": " That is done in the neighbouring epochs too, and the level is removed.",
}


def write_results(explanation: Explanation, folder: Path) -> None:
    """Write the tables, the maps, the figures and report.html into `folder`."""
    table = explanation.epochs
    simulated = explanation.simulated
    write_csv(folder / "epochs.csv", table, simulated=simulated)
    importance = explanation.region_importance.reset_index()
    write_csv(folder / "region_importance.csv", importance, simulated=simulated)
    by_lag = explanation.attention_by_lag
    if explanation.gradcam is not None and by_lag is not None:
        write_csv(folder / "attention_by_lag.csv", by_lag.reset_index(), simulated=simulated)
        columns = {name: table[name].to_numpy(str) for name in ("recording", "state")}
        if simulated:
            columns["simulated"] = np.array(True)
        with atomic_path(folder / "gradcam.npz") as temporary, temporary.open("wb") as file:
            epochs = table.epoch.to_numpy()
            np.savez_compressed(file, gradcam=explanation.gradcam, epoch=epochs, **columns)

    page = Page(_TITLE, simulated, explanation.messages, explanation.failures)
    page.details(explanation.details)
    rows_by_state = explanation.rows_by_state.items()
    counts = ", ".join(f"{len(rows)} {state_title(state)}" for state, rows in rows_by_state)
    page.text(f"Each epoch is explained for the state that the model predicts: {counts}.")
    spec = explanation.model.spec
    for name, figure in draw_figures(explanation, with_lags=not spec.attends_to_time_only).items():
        heading, caption = _SECTIONS[name]
        if spec.attends_to_time_only and name == "gradcam":
            caption = _STRIPS_CAPTION
        if spec.has_context:
            caption += _CONTEXT_REMARKS.get(name, "")
        save_figure(figure, folder / name)
        page.heading(heading)
        page.figure(figure, caption)
    page.write(folder / "report.html")


def draw_figures(explanation: Explanation, *, with_lags: bool) -> dict[str, Figure]:
    """Draw the figures, by the names of their files. attention_by_lag is drawn only `with_lags`."""
    figures = {"epoch": _epoch_figure(explanation)}
    if explanation.gradcam is not None:
        figures["gradcam"] = _gradcam_figure(explanation, explanation.gradcam)
    by_lag = explanation.attention_by_lag
    if with_lags and by_lag is not None:
        figures["attention_by_lag"] = _lag_figure(explanation, by_lag)
    figures["region_importance"] = _importance_figure(explanation)
    return figures


@styled
def _epoch_figure(explanation: Explanation) -> Figure:
    """Draw the paper's Fig. 1 for the most confident epoch: atlas, traces and graphs."""
    model = explanation.model
    row = int(explanation.epochs.confidence.argmax())
    shown = _regions_to_show(model.regions)
    atlas, atlas_indices = _atlas_with_all_regions(explanation)
    widths = [1.5, 1.7, 1] if atlas else [1.7, 1]
    figure = Figure(figsize=(2.15 * sum(widths), 0.9 + 1.85 * len(shown)))
    grid = figure.add_gridspec(len(shown), len(widths), width_ratios=widths)
    if atlas:
        axes = figure.add_subplot(grid[:, 0], title="Atlas")
        for region, colour in zip(shown, COLOURS, strict=False):
            pixels = np.ma.masked_not_equal(atlas.labels, atlas_indices[region])
            axes.imshow(pixels, cmap=ListedColormap([colour]), interpolation="nearest", zorder=1)
        draw_cortex(axes, atlas)

    seconds = model.frames / model.rate_hz
    time_s = np.arange(model.frames) * seconds / model.frames
    graphs = _graphs(explanation, row)
    for line, region in enumerate(shown):
        left = figure.add_subplot(grid[line, -2], title="" if line else "Region trace")
        left.plot(time_s, explanation.traces[row, region], color=COLOURS[line], linewidth=1)
        left.set(ylabel=plain(model.regions[region]), xlim=(0, seconds))
        right = figure.add_subplot(grid[line, -1], title="" if line else "Visibility (white)")
        _draw_matrix(right, graphs[region], seconds, cmap="gray", interpolation="nearest")
        right.set_ylabel("Time (s)")
    left.set_xlabel("Time (s)")
    right.set_xlabel("Time (s)")
    state = state_title(explanation.epochs.state[row])
    figure.suptitle(plain(f"{state}: {_epoch_title(explanation, row)}"))
    figure.align_ylabels()
    return mark_simulated(figure, explanation.simulated)


@styled
def _gradcam_figure(explanation: Explanation, maps: np.ndarray) -> Figure:
    """Draw the paper's Fig. 6. Each state has a column of its most confident epochs."""
    model = explanation.model
    columns = {
        state: explanation.epochs.confidence[rows].nlargest(_MAX_EPOCHS_SHOWN).index
        for state, rows in explanation.rows_by_state.items()
    }
    height = max(map(len, columns.values()))
    if model.spec.attends_to_time_only:
        figure = Figure(figsize=(1.8 + 2.7 * len(columns), 0.8 + 1.7 * height))
    else:
        figure = Figure(figsize=(1.2 + 2.45 * len(columns), 0.6 + 2.45 * height))
    grid = figure.subplots(height, len(columns), squeeze=False)
    panels: dict[int, Axes] = {}  # by the epoch's row in the explanation
    for column, (state, rows) in zip(grid.T, columns.items(), strict=True):
        _label_column(column, state, len(rows))
        panels.update(zip(rows, column, strict=False))
    for row, axes in panels.items():
        axes.set_title(plain(_epoch_title(explanation, row)), fontsize=8)

    seconds = model.frames / model.rate_hz
    if model.spec.attends_to_time_only:
        shown = _regions_to_show(model.regions)
        traces = explanation.traces[:, shown]
        # One scale for all panels, so that their sizes can be compared.
        ranges = np.ptp(traces[list(panels)], axis=2).max(axis=0)
        traces = (traces - traces.mean(axis=2, keepdims=True)) / np.maximum(ranges, 1e-300)[:, None]
        for row, axes in panels.items():
            image = _draw_strip(axes, maps[row].diagonal(), traces[row], seconds)
        for axes in grid[:, 0]:
            axes.set_yticks(range(len(shown)), [plain(model.regions[region]) for region in shown])
    else:
        for row, axes in panels.items():
            image = _draw_matrix(axes, maps[row], seconds, **_GRADCAM_COLOURS)
            edges = np.zeros((model.frames, model.frames, 4))  # black, with an opacity
            edges[..., 3] = 0.75 * _graphs(explanation, row).mean(axis=0)
            _draw_matrix(axes, edges, seconds, interpolation="nearest")
        for axes in grid[:, 0]:
            axes.set_ylabel("Time (s)")
    figure.colorbar(image, ax=grid, label="Grad-CAM", shrink=0.9 / height**0.5)
    return mark_simulated(figure, explanation.simulated)


@styled
def _lag_figure(explanation: Explanation, by_lag: pd.DataFrame) -> Figure:
    """Draw each state's mean Grad-CAM against the time lag."""
    figure = Figure(figsize=(4.8, 3.1))
    axes = figure.subplots()
    colours = state_colours(list(by_lag))
    lag_s = by_lag.index
    for state in by_lag:
        axes.plot(lag_s, by_lag[state], color=colours[state], label=state_label(state))
    axes.set(xlabel="Time lag (s)", ylabel="Mean Grad-CAM", xlim=(0, lag_s[-1]), ylim=(0, None))
    axes.legend()
    if explanation.model.spec.attends_to_time_only:
        caveat = "This cannot show which lags matter: the model's Grad-CAM has only a\ntime axis."
        axes.set_title(f"{caveat} Differences between these curves mean nothing.", fontsize=9)
    return mark_simulated(figure, explanation.simulated)


@styled
def _importance_figure(explanation: Explanation) -> Figure:
    """Draw each state's region importances on the atlas, or as bars if there is none."""
    importance = explanation.region_importance
    scale_title = "Fall in log-odds"
    atlas, atlas_indices = _atlas_with_all_regions(explanation)
    if atlas:
        painted = importance.set_axis(atlas_indices).reindex(range(len(atlas.regions)))
        by_state = {state_title(state): painted[state].to_numpy() for state in painted}
        return painted_atlas_figure(
            atlas, by_state, scale_title, simulated=explanation.simulated, signed=True
        )

    region_count, state_count = importance.shape
    figure = Figure(figsize=(1.4 + 2.2 * state_count, min(1.2 + 0.15 * region_count, 30)))
    panels = figure.subplots(1, state_count, sharex=True, sharey=True, squeeze=False)[0]
    colours = state_colours(list(importance))
    for axes, state in zip(panels, importance, strict=True):
        axes.barh(range(region_count), importance[state].to_numpy(), color=colours[state])
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set(title=state_label(state), xlabel=scale_title)
        axes.set_ylim(region_count - 0.3, -0.7)
    names = [plain(name) for name in importance.index]
    panels[0].set_yticks(range(region_count), names, fontsize=7)
    return mark_simulated(figure, explanation.simulated)


def _draw_matrix(axes: Axes, matrix: np.ndarray, seconds: float, **style: Any) -> AxesImage:
    """Draw a matrix (frame, frame) in a box, with time on both axes."""
    axes.spines[:].set_visible(True)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return axes.imshow(matrix, extent=(0, seconds, seconds, 0), **style)


def _draw_strip(axes: Axes, strip: np.ndarray, traces: np.ndarray, seconds: float) -> AxesImage:
    """Draw Grad-CAM (frame,) above traces (region, frame), and faintly behind them."""
    lanes = np.arange(len(traces))
    bottom = lanes[-1] + 0.7
    style: dict[str, Any] = {**_GRADCAM_COLOURS, "aspect": "auto"}
    axes.imshow(strip[None], extent=(0, seconds, bottom, -0.7), alpha=0.15, **style)
    image = axes.imshow(strip[None], extent=(0, seconds, -0.7, -1.1), **style)
    time_s = (np.arange(len(strip)) + 0.5) * seconds / len(strip)
    axes.plot(time_s, lanes - traces.T, color="black", linewidth=0.7)
    axes.set(xlim=(0, seconds), ylim=(bottom, -1.1), yticks=[])
    return image


def _label_column(column: Sequence[Axes], state: str, count: int) -> None:
    """Name a state's column and its time axis, and hide its panels beyond `count`."""
    for axes in column[count:]:
        axes.set_axis_off()
    above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    font: dict[str, Any] = {"ha": "center", "size": 11, "weight": "bold"}
    column[0].annotate(state_label(state), xy=(0.5, 1), xytext=(0, 20), **above, **font)
    column[count - 1].set_xlabel("Time (s)")


def _regions_to_show(regions: tuple[str, ...]) -> list[int]:
    """Return the indices of the paper's three regions, or else of the first, middle and last."""
    if set(_PAPER_REGIONS_SHOWN) <= set(regions):
        return [regions.index(name) for name in _PAPER_REGIONS_SHOWN]
    return sorted({0, len(regions) // 2, len(regions) - 1})


def _graphs(explanation: Explanation, row: int) -> np.ndarray:
    """Return one epoch's adjacency matrices (region, frame, frame), without weights."""
    graph = explanation.model.spec.graph
    traces = explanation.traces[row]
    return visibility_graph(traces, graph.kind, penetrable_limit=graph.penetrable_limit)


def _epoch_title(explanation: Explanation, row: int) -> str:
    epoch = explanation.epochs.iloc[row]
    name = epoch.recording
    if len(name) > 21:
        name = f"\N{HORIZONTAL ELLIPSIS}{name[-20:]}"
    return f"{name}, {epoch.onset_s:g} s, p = {epoch.confidence:.2f}"


def _atlas_with_all_regions(explanation: Explanation) -> tuple[Atlas | None, list[Any]]:
    """Return the atlas and the indices of the model's regions in it; no atlas if it lacks any."""
    if isinstance(explanation.atlas, Atlas):
        indices = positions_of(explanation.model.regions, explanation.atlas.regions)
        if None not in indices:
            return explanation.atlas, indices
    return None, []
