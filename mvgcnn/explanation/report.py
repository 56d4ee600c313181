"""The arrays, figures and page of an explanation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from mvgcnn.explanation.explanation import Explanation, means_by_lag
from mvgcnn.graphs import visibility_graph
from mvgcnn.imaging import Atlas, draw_cortex, painted_atlas_figure, positions_of
from mvgcnn.models import describe_network
from mvgcnn.report import (
    OTHER_COLOURS,
    Page,
    cited_in,
    counted,
    jitter,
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

_IMPORTANCE = "Fall in log-odds"
_TITLE = "What the model looks at"
# Each figure's heading and caption, by the name of its file.
_SECTIONS = {
    "epoch": (
        "One epoch",
        "From regions to graphs, as in the paper's Fig. 1. Each black dot is an edge.",
    ),
    "gradcam": (
        "Grad-CAM",
        "The most confident epochs of each state, as in the paper's Fig. 6. Grey dots are edges, "
        "darker the more regions have them. Confidence is the model's probability for the state.",
    ),
    "attention_by_lag": (
        "Attention by time lag",
        "The maps' mean at each distance from the diagonal. Each thin line is one {unit}, and "
        "thick lines are means over all epochs.",
    ),
    "region_importance": (
        "Region importance",
        "How far each state's log-odds fall when one region's frames are shuffled in time.",
    ),
    "region_spread": ("Spread of region importance", "The same values as on the atlas."),
}
_POINTS_CAPTION = " Each point is one {unit}, and bars are means over all epochs."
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
    for name, values in _tables(explanation).items():
        write_csv(folder / f"{name}.csv", values, simulated=simulated)
    if explanation.gradcam is not None:
        columns = {name: table[name].to_numpy(str) for name in ("recording", "state")}
        if simulated:
            columns["simulated"] = np.array(True)
        with atomic_path(folder / "gradcam.npz") as temporary, temporary.open("wb") as file:
            epochs = table.epoch.to_numpy()
            np.savez_compressed(file, gradcam=explanation.gradcam, epoch=epochs, **columns)

    page = Page(_TITLE, simulated, explanation.messages, explanation.failures)
    page.details(explanation.details)
    is_at_limit = table.state.value_counts().max() == explanation.per_state
    advice = " To take more, raise --per-state." if is_at_limit else ""
    page.text(" ".join(_describe_choice(explanation)) + advice)
    spec = explanation.model.spec
    figures = draw_figures(explanation, with_lags=not spec.attends_to_time_only)
    for name, figure in figures.items():
        heading, caption = _SECTIONS[name]
        if spec.attends_to_time_only and name == "gradcam":
            caption = _STRIPS_CAPTION
        if spec.has_context:
            caption += _CONTEXT_REMARKS.get(name, "")
        if name == list(figures)[-1]:  # the bars, with or without an atlas before them
            caption += _POINTS_CAPTION
        save_figure(figure, folder / name)
        page.heading(heading)
        page.figure(figure, caption.format(unit=_unit(explanation)))
    sentences = _methods(explanation)
    page.methods(sentences, [*cited_in(sentences), "torch", "captum"])
    page.write(folder / "report.html")


def draw_figures(explanation: Explanation, *, with_lags: bool) -> dict[str, Figure]:
    """Draw the figures, by the names of their files. attention_by_lag is drawn only `with_lags`."""
    figures = {"epoch": _epoch_figure(explanation)}
    if explanation.gradcam is not None:
        figures["gradcam"] = _gradcam_figure(explanation, explanation.gradcam)
    by_lag = explanation.attention_by_lag
    if with_lags and by_lag is not None:
        figures["attention_by_lag"] = _lag_figure(explanation, by_lag)
    atlas, atlas_indices = _atlas_with_all_regions(explanation)
    if atlas:
        figures["region_importance"] = _painted_figure(explanation, atlas, atlas_indices)
    figures["region_spread" if atlas else "region_importance"] = _bars_figure(explanation)
    return figures


def _describe_choice(explanation: Explanation) -> list[str]:
    """Say how many epochs are explained, and why those."""
    epochs = explanation.epochs
    rows_by_state = explanation.rows_by_state.items()
    counts = ", ".join(f"{len(rows)} {state_title(state)}" for state, rows in rows_by_state)
    scored = counted(explanation.scored_epochs, "scored epoch")
    sentences = [
        f"We explained {len(epochs):,} of {scored}, each for the state that the model predicted "
        f"({counts}; {counted(epochs.subject.nunique(), 'subject')})."
    ]
    if explanation.per_state is None:
        return [*sentences, "They were picked by hand."]
    sentences.append(f"Up to {explanation.per_state} per state were taken, spread evenly in time.")
    if "manual" in epochs and (epochs.manual == epochs.state).any():
        sentences.append("Where the labels confirmed some epochs of a state, only those were used.")
    return sentences


def _methods(explanation: Explanation) -> list[str]:
    spec = explanation.model.spec
    sentences = [
        f"Epochs of {spec.epoch_s:g} s were classified from {counted(len(spec.regions), 'region')} "
        f"at {spec.rate_hz:g} Hz.",
        *describe_network(spec.network, spec.graph),
    ]
    if explanation.model.source == "published":
        sentences.append("It had the authors' published weights.")
    sentences += _describe_choice(explanation)
    if explanation.gradcam is not None:
        layer = explanation.details.get("layer")
        where = f"the layer {layer}" if layer else "the last convolution"
        sentences.append(
            f"Grad-CAM (Selvaraju et al., 2017) was computed for the state's logit at {where}, "
            "and each map was scaled to its maximum."
        )
    sentences.append(
        "A region's importance was the fall in the state's log-odds when that region's frames "
        "were shuffled in time, by one fixed permutation, averaged over the state's epochs."
    )
    if spec.has_context:
        sentences.append("It was shuffled in the neighbouring epochs too, and lost its level.")
    return sentences


def _tables(explanation: Explanation) -> dict[str, pd.DataFrame]:
    """Return the explained epochs and the values of all figures, by the names of their files."""
    regions = explanation.model.regions
    shown = _regions_to_show(regions)

    def traces_of(row: int) -> list[pd.DataFrame]:
        traces = explanation.traces[row]
        return [_over_time(explanation, row, "trace", traces[i], regions[i]) for i in shown]

    row = int(explanation.epochs.confidence.argmax())
    graphs = _graphs(explanation, row)
    edges = [_over_time(explanation, row, "edge", graphs[i], regions[i]) for i in shown]
    points = _region_points(explanation).melt(value_name="importance", ignore_index=False)
    tables = {
        "epochs": explanation.epochs,
        "epoch": pd.concat([*traces_of(row), *edges]),
        "region_importance": explanation.region_importance.reset_index(),
        "region_spread": points.reset_index(),
    }
    by_lag = explanation.attention_by_lag
    if explanation.gradcam is None or by_lag is None:
        return tables
    tables["attention_by_lag"] = by_lag.reset_index()
    is_strip = explanation.model.spec.attends_to_time_only
    if not is_strip:
        lines = _lag_lines(explanation, by_lag).melt(value_name="gradcam", ignore_index=False)
        tables["attention_spread"] = lines.reset_index()
    panels = []
    for row in np.concatenate(list(_most_confident(explanation).values())):
        attention = explanation.gradcam[row].astype(float).round(4)  # or the file is twice as large
        if is_strip:
            panels.append(_over_time(explanation, row, "gradcam", attention.diagonal()))
            panels += traces_of(row)
        else:
            shares = _graphs(explanation, row).mean(axis=0).round(4)
            panels.append(_over_time(explanation, row, "gradcam", attention))
            panels.append(_over_time(explanation, row, "edge_share", shares))
    return tables | {"gradcam": pd.concat(panels)}


def _over_time(
    explanation: Explanation, row: int, kind: str, values: np.ndarray, region: str = ""
) -> pd.DataFrame:
    """Tabulate one epoch's values (frame,) or (frame, frame), with a column for each time."""
    time_s = np.arange(values.shape[-1]) / explanation.model.rate_hz
    table = pd.DataFrame(np.atleast_2d(values).astype(float), columns=[f"{t:g}" for t in time_s])
    names = explanation.epochs.loc[row, ["state", "recording", "epoch"]].to_dict()
    names |= {"kind": kind, "region": region, "time_s": time_s if values.ndim == 2 else np.nan}
    return pd.concat([pd.DataFrame(names, table.index), table], axis=1)


def _unit(explanation: Explanation) -> str:
    """Return what a point stands for. The epochs of one subject are not independent samples."""
    return "subject" if explanation.epochs.subject.nunique() > 1 else "epoch"


def _by_unit(explanation: Explanation, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
    """Average values (epoch, column) into a row for each state and point."""
    keys = ["subject"] if _unit(explanation) == "subject" else ["subject", "recording", "epoch"]
    index = pd.MultiIndex.from_frame(explanation.epochs[["state", *keys]])
    return pd.DataFrame(values, index, columns).groupby(level=index.names).mean()


def _region_points(explanation: Explanation) -> pd.DataFrame:
    regions = explanation.region_importance.index
    return _by_unit(explanation, explanation.importance_by_epoch, regions)


def _lag_lines(explanation: Explanation, by_lag: pd.DataFrame) -> pd.DataFrame:
    assert explanation.gradcam is not None
    return _by_unit(explanation, means_by_lag(explanation.gradcam), by_lag.index)


def _size(explanation: Explanation, state: str) -> str:
    """State the n of a state."""
    subjects = explanation.epochs.subject[explanation.epochs.state == state]
    epochs = counted(len(subjects), "epoch")
    if _unit(explanation) == "epoch":
        return f"n = {epochs}"
    return f"n = {counted(subjects.nunique(), 'subject')}, {epochs}"


def _most_confident(explanation: Explanation) -> dict[str, pd.Index]:
    """Return the rows of the epochs that the Grad-CAM figure shows for each state."""
    return {
        state: explanation.epochs.confidence[rows].nlargest(_MAX_EPOCHS_SHOWN).index
        for state, rows in explanation.rows_by_state.items()
    }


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
        for region, colour in zip(shown, OTHER_COLOURS, strict=False):
            pixels = np.ma.masked_not_equal(atlas.labels, atlas_indices[region])
            axes.imshow(pixels, cmap=ListedColormap([colour]), interpolation="nearest", zorder=1)
        draw_cortex(axes, atlas)

    seconds = model.frames / model.rate_hz
    time_s = np.arange(model.frames) * seconds / model.frames
    graphs = _graphs(explanation, row)
    for line, region in enumerate(shown):
        left = figure.add_subplot(grid[line, -2], title="" if line else "Region trace")
        left.plot(time_s, explanation.traces[row, region], color=OTHER_COLOURS[line], linewidth=1)
        left.set(ylabel=plain(model.regions[region]), xlim=(0, seconds))
        right = figure.add_subplot(grid[line, -1], title="" if line else "Visibility graph")
        _draw_matrix(right, graphs[region], seconds, cmap="gray_r", interpolation="nearest")
        right.set_ylabel("Time (s)")
    left.set_xlabel("Time (s)")
    right.set_xlabel("Time (s)")
    state = state_title(explanation.epochs.state[row])
    figure.suptitle(plain(f"{state}: {_epoch_title(explanation, row, ', ')}"))
    figure.align_ylabels()
    return mark_simulated(figure, explanation.simulated)


@styled
def _gradcam_figure(explanation: Explanation, maps: np.ndarray) -> Figure:
    """Draw the paper's Fig. 6. Each state has a column of its most confident epochs."""
    model = explanation.model
    columns = _most_confident(explanation)
    height = max(map(len, columns.values()))
    if model.spec.attends_to_time_only:
        figure = Figure(figsize=(1.8 + 2.7 * len(columns), 0.8 + 1.85 * height))
    else:
        figure = Figure(figsize=(1.2 + 2.45 * len(columns), 0.6 + 2.65 * height))
    grid = figure.subplots(height, len(columns), squeeze=False)
    panels: dict[int, Axes] = {}  # by the epoch's row in the explanation
    for column, (state, rows) in zip(grid.T, columns.items(), strict=True):
        _label_column(column, state, len(rows))
        panels.update(zip(rows, column, strict=False))
    for row, axes in panels.items():
        axes.set_title(plain(_epoch_title(explanation, row, "\n")), fontsize=8)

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
            # Few regions share a long edge, so a linear scale would hide it.
            edges[..., 3] = 0.9 * np.sqrt(_graphs(explanation, row).mean(axis=0))
            _draw_matrix(axes, edges, seconds, interpolation="nearest")
        for axes in grid[:, 0]:
            axes.set_ylabel("Time (s)")
    figure.colorbar(image, ax=grid, label="Grad-CAM", shrink=0.9 / height**0.5)
    return mark_simulated(figure, explanation.simulated)


@styled
def _lag_figure(explanation: Explanation, by_lag: pd.DataFrame) -> Figure:
    """Draw each state's mean Grad-CAM against the time lag."""
    figure = Figure(figsize=(6.8, 3.1))
    axes = figure.subplots()
    colours = state_colours(list(by_lag))
    lag_s = by_lag.index
    lines = _lag_lines(explanation, by_lag)
    opacity = 0.5 if _unit(explanation) == "subject" else 0.2
    for state in by_lag:
        thin = [np.column_stack([lag_s, line]) for line in lines.loc[state].to_numpy()]
        axes.add_collection(LineCollection(thin, color=colours[state], lw=0.5, alpha=opacity))
        label = f"{state_label(state)} ({_size(explanation, state)})"
        axes.plot(lag_s, by_lag[state], color=colours[state], linewidth=2, label=label, zorder=3)
    axes.set(xlabel="Time lag (s)", ylabel="Mean Grad-CAM", xlim=(0, lag_s[-1]), ylim=(0, None))
    figure.legend(loc="outside right upper")
    if explanation.model.spec.attends_to_time_only:
        caveat = "This cannot show which lags matter: the model's Grad-CAM has only a\ntime axis."
        axes.set_title(f"{caveat} Differences between these curves mean nothing.", fontsize=9)
    return mark_simulated(figure, explanation.simulated)


def _painted_figure(explanation: Explanation, atlas: Atlas, atlas_indices: list[int]) -> Figure:
    """Paint each state's mean region importances on the atlas."""
    painted = explanation.region_importance.set_axis(atlas_indices)
    painted = painted.reindex(range(len(atlas.regions)))
    panels = {
        f"{state_title(state)}\n{_size(explanation, state)}": painted[state].to_numpy()
        for state in painted
    }
    return painted_atlas_figure(atlas, panels, _IMPORTANCE, explanation.simulated, signed=True)


@styled
def _bars_figure(explanation: Explanation) -> Figure:
    """Draw each state's mean region importances as bars, under the points that they sum up."""
    importance = explanation.region_importance
    points = _region_points(explanation)
    region_count, state_count = importance.shape
    figure = Figure(figsize=(1.4 + 2.2 * state_count, min(1.4 + 0.16 * region_count, 30)))
    panels = figure.subplots(1, state_count, sharex=True, sharey=True, squeeze=False)[0]
    colours = state_colours(list(importance))
    for axes, state in zip(panels, importance, strict=True):
        axes.barh(range(region_count), importance[state].to_numpy(), color=colours[state])
        values = points.loc[state].to_numpy()
        y = np.arange(region_count) + jitter(len(values), 0.6)[:, None]
        size = 9 if _unit(explanation) == "subject" else 3
        axes.scatter(values.ravel(), y.ravel(), size, "black", alpha=0.55, lw=0, zorder=3)
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set(title=f"{state_label(state)}\n{_size(explanation, state)}", xlabel=_IMPORTANCE)
        axes.use_sticky_edges = False  # or a bar's foot would cut the points at zero in half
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
    column[0].annotate(state_label(state), xy=(0.5, 1), xytext=(0, 30), **above, **font)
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


def _epoch_title(explanation: Explanation, row: int, separator: str) -> str:
    epoch = explanation.epochs.iloc[row]
    name = epoch.recording
    if len(name) > 21:
        name = f"\N{HORIZONTAL ELLIPSIS}{name[-20:]}"
    return f"{name}, {epoch.onset_s:g} s{separator}confidence {epoch.confidence:.2f}"


def _atlas_with_all_regions(explanation: Explanation) -> tuple[Atlas | None, list[Any]]:
    """Return the atlas and the indices of the model's regions in it; no atlas if it lacks any."""
    if isinstance(explanation.atlas, Atlas):
        indices = positions_of(explanation.model.regions, explanation.atlas.regions)
        if None not in indices:
            return explanation.atlas, indices
    return None, []
