"""The arrays, figures and page of an explanation."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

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
    state_title,
    styled,
)
from mvgcnn.storage import atomic_path, write_csv

_ROWS_SHOWN = 3
_PAPERS_THREE = ("L-M1", "L-Barrel", "L-V1")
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
_STRIPS = (
    "The most confident epochs of each state, with the traces of a few regions. Darker moments "
    "speak more for that state. This network's maps tell when, and not in which region or at "
    "which lag."
)
_WITH_CONTEXT = {
    "gradcam": " They leave out what the neighbouring epochs and the regions' levels contribute.",
    "region_importance": " That is done in the neighbouring epochs too, and the level is removed.",
}


def write_results(explanation: Explanation, folder: Path) -> None:
    table = explanation.epochs
    write_csv(
        folder / "epochs.csv", table.assign(simulated=True) if explanation.simulated else table
    )
    write_csv(folder / "region_importance.csv", explanation.region_importance.reset_index())
    if explanation.gradcam is not None and (by_lag := explanation.attention_by_lag) is not None:
        write_csv(folder / "attention_by_lag.csv", by_lag.reset_index())
        with atomic_path(folder / "gradcam.npz") as temporary, temporary.open("wb") as file:
            texts = {name: table[name].to_numpy(str) for name in ("recording", "state")}
            np.savez_compressed(
                file, gradcam=explanation.gradcam, epoch=table.epoch.to_numpy(), **texts
            )

    title = "What the model looks at"
    page = Page(
        title,
        explanation.simulated,
        explanation.messages,
        explanation.failures,
    )
    page.details(explanation.details)
    counts = ", ".join(
        f"{len(rows)} {state_title(state)}" for state, rows in explanation.rows_by_state.items()
    )
    page.text(f"Each epoch is explained for the state that the model gives it: {counts}.")
    spec = explanation.model.spec
    for name, figure in draw(explanation).items():
        heading, caption = _SECTIONS[name]
        if spec.attends_to_time_only and name == "attention_by_lag":
            continue
        if spec.attends_to_time_only and name == "gradcam":
            caption = _STRIPS
        if spec.has_context:
            caption += _WITH_CONTEXT.get(name, "")
        save_figure(figure, folder / name)
        page.heading(heading)
        page.figure(figure, caption)
    page.write(folder / "report.html")


def draw(explanation: Explanation) -> dict[str, Figure]:
    model, drawn = explanation.model, {"epoch": _epoch_figure(explanation)}
    if explanation.gradcam is not None and (by_lag := explanation.attention_by_lag) is not None:
        drawn["gradcam"] = _gradcam_figure(explanation, explanation.gradcam)
        drawn["attention_by_lag"] = lag_figure(
            by_lag.index, by_lag, explanation.simulated, not model.spec.attends_to_time_only
        )
    return drawn | {"region_importance": _importance_figure(explanation)}


def _gradcam_figure(explanation: Explanation, maps: np.ndarray) -> Figure:
    model, shown = explanation.model, _regions_to_show(explanation.model.regions)

    def panel(row: int) -> tuple[str, np.ndarray, np.ndarray]:
        if model.spec.attends_to_time_only:
            return _title(explanation, row), explanation.traces[row, shown], maps[row].diagonal()
        return _title(explanation, row), _graphs(explanation, row).mean(axis=0), maps[row]

    panels = {
        state: [
            panel(row) for row in explanation.epochs.confidence[rows].nlargest(_ROWS_SHOWN).index
        ]
        for state, rows in explanation.rows_by_state.items()
    }
    seconds = model.frames / model.rate_hz
    if model.spec.attends_to_time_only:
        names = [model.regions[index] for index in shown]
        return gradcam_strips_figure(panels, names, seconds, explanation.simulated)
    return gradcam_figure(panels, seconds, explanation.simulated)


def _regions_to_show(regions: tuple[str, ...]) -> list[int]:
    if set(_PAPERS_THREE) <= set(regions):
        return [regions.index(name) for name in _PAPERS_THREE]
    return sorted({0, len(regions) // 2, len(regions) - 1})


def _graphs(explanation: Explanation, row: int) -> np.ndarray:
    graph = explanation.model.spec.graph
    return visibility_graph(
        explanation.traces[row], graph.kind, penetrable_limit=graph.penetrable_limit
    )


def _title(explanation: Explanation, row: int) -> str:
    epoch = explanation.epochs.iloc[row]
    name = epoch.recording
    name = name if len(name) < 22 else f"\N{HORIZONTAL ELLIPSIS}{name[-20:]}"
    return f"{name}, {epoch.onset_s:g} s, p = {epoch.confidence:.2f}"


def _atlas_with_all_regions(explanation: Explanation) -> tuple[Atlas, np.ndarray] | None:
    """Return the atlas and the indices of the model's regions in it; None if it lacks any."""
    if not isinstance(explanation.atlas, Atlas):
        return None
    places = positions_of(explanation.model.regions, explanation.atlas.regions)
    return None if None in places else (explanation.atlas, np.array(places))


def _epoch_figure(explanation: Explanation) -> Figure:
    regions, row = explanation.model.regions, int(explanation.epochs.confidence.argmax())
    shown = _regions_to_show(regions)
    on_atlas = _atlas_with_all_regions(explanation)
    return epoch_figure(
        [regions[at] for at in shown],
        explanation.traces[row, shown],
        _graphs(explanation, row)[shown],
        explanation.model.frames / explanation.model.rate_hz,
        (on_atlas[0], on_atlas[1][shown].tolist()) if on_atlas else None,
        f"{state_title(explanation.epochs.state[row])}: {_title(explanation, row)}",
        explanation.simulated,
    )


def _importance_figure(explanation: Explanation) -> Figure:
    drops, scale = explanation.region_importance, "Fall in log-odds"
    if not (on_atlas := _atlas_with_all_regions(explanation)):
        by_state = {state: drops[state].to_numpy() for state in drops}
        return importance_bars_figure(
            explanation.model.regions, by_state, scale, explanation.simulated
        )
    atlas, places = on_atlas
    painted = drops.set_axis(places).reindex(range(len(atlas.regions)))
    panels = {state_title(state): painted[state].to_numpy() for state in painted}
    return painted_atlas_figure(atlas, panels, scale, explanation.simulated, signed=True)


def _time_square(axes: Axes, seconds: float) -> tuple[float, float, float, float]:
    axes.spines[:].set_visible(True)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return 0, seconds, seconds, 0


@styled
def gradcam_figure(
    examples: Mapping[str, Sequence[tuple[str, np.ndarray, np.ndarray]]],
    seconds: float,
    simulated: bool,
) -> Figure:
    """The paper's Fig. 6. Each state has a column of (title, mean adjacency, map)."""
    rows = max(map(len, examples.values()))
    figure = Figure(figsize=(1.2 + 2.45 * len(examples), 0.6 + 2.45 * rows))
    grid = figure.subplots(rows, len(examples), squeeze=False)
    for column, (state, state_examples) in zip(grid.T, examples.items(), strict=True):
        _finish_column(column, state, len(state_examples))
        for axes, (title, edges, attention) in zip(column, state_examples, strict=False):
            extent = _time_square(axes, seconds)
            image = axes.imshow(attention, cmap="YlOrRd", vmin=0, vmax=1, extent=extent)
            ink = np.zeros((*edges.shape, 4))
            ink[..., 3] = 0.75 * edges
            axes.imshow(ink, extent=extent, interpolation="nearest")
            axes.set_title(plain(title), fontsize=8)
    for axes in grid[:, 0]:
        axes.set_ylabel("Time (s)")
    figure.colorbar(image, ax=grid, label="Grad-CAM", shrink=0.9 / rows**0.5)
    return mark_simulated(figure, simulated)


@styled
def gradcam_strips_figure(
    examples: Mapping[str, Sequence[tuple[str, np.ndarray, np.ndarray]]],
    regions: Sequence[str],
    seconds: float,
    simulated: bool,
) -> Figure:
    """Draw Grad-CAM that has only a time axis. A state has a column of (title, traces, strip)."""
    rows = max(map(len, examples.values()))
    figure = Figure(figsize=(1.8 + 2.7 * len(examples), 0.8 + 1.7 * rows))
    grid = figure.subplots(rows, len(examples), squeeze=False)
    # One scale for all panels, so that their sizes can be compared.
    everything = np.array([traces for column in examples.values() for _, traces, _ in column])
    scales = np.maximum(np.ptp(everything, axis=2).max(axis=0), 1e-300)[:, None]
    lanes = np.arange(len(regions))
    for column, (state, state_examples) in zip(grid.T, examples.items(), strict=True):
        _finish_column(column, state, len(state_examples))
        for axes, (title, traces, strip) in zip(column, state_examples, strict=False):
            colours = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1, "aspect": "auto"}
            axes.imshow(
                strip[None], extent=(0, seconds, lanes[-1] + 0.7, -0.7), alpha=0.15, **colours
            )
            image = axes.imshow(strip[None], extent=(0, seconds, -0.7, -1.1), **colours)
            heights = (traces - traces.mean(axis=1, keepdims=True)) / scales
            time_s = (np.arange(len(strip)) + 0.5) * seconds / len(strip)
            axes.plot(time_s, lanes - heights.T, color="black", linewidth=0.7)
            axes.set(xlim=(0, seconds), ylim=(lanes[-1] + 0.7, -1.1), yticks=[])
            axes.set_title(plain(title), fontsize=8)
    for axes in grid[:, 0]:
        axes.set_yticks(lanes, [plain(name) for name in regions])
    figure.colorbar(image, ax=grid, label="Grad-CAM", shrink=0.9 / rows**0.5)
    return mark_simulated(figure, simulated)


def _finish_column(column: Sequence[Axes], state: str, count: int) -> None:
    """Name a state's column and its time axis, and hide its panels beyond `count`."""
    for axes in column[count:]:
        axes.set_axis_off()
    column[0].annotate(
        plain(state_title(state)),
        (0.5, 1),
        (0, 20),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        size=11,
        weight="bold",
    )
    column[count - 1].set_xlabel("Time (s)")


@styled
def lag_figure(
    lag_s: np.ndarray, attention: Mapping[str, np.ndarray], simulated: bool, has_lags: bool = True
) -> Figure:
    figure = Figure(figsize=(4.8, 3.1))
    axes, colours = figure.subplots(), state_colours(list(attention))
    for state, values in attention.items():
        axes.plot(lag_s, values, color=colours[state], label=plain(state_title(state)))
    axes.set(xlabel="Time lag (s)", ylabel="Mean Grad-CAM", xlim=(0, lag_s[-1]), ylim=(0, None))
    axes.legend()
    if not has_lags:
        axes.set_title(
            "This cannot show which lags matter: the model's Grad-CAM has only a\n"
            "time axis. Differences between these curves mean nothing.",
            fontsize=9,
        )
    return mark_simulated(figure, simulated)


@styled
def importance_bars_figure(
    regions: Sequence[str], importance: Mapping[str, np.ndarray], scale_title: str, simulated: bool
) -> Figure:
    figure = Figure(figsize=(1.4 + 2.2 * len(importance), min(1.2 + 0.15 * len(regions), 30)))
    row = figure.subplots(1, len(importance), sharex=True, sharey=True, squeeze=False)[0]
    colours = state_colours(list(importance))
    for axes, (state, values) in zip(row, importance.items(), strict=True):
        axes.barh(range(len(regions)), values, color=colours[state])
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set(
            title=plain(state_title(state)), xlabel=scale_title, ylim=(len(regions) - 0.3, -0.7)
        )
    row[0].set_yticks(range(len(regions)), [plain(name) for name in regions], fontsize=7)
    return mark_simulated(figure, simulated)


@styled
def epoch_figure(
    regions: Sequence[str],
    traces: np.ndarray,
    adjacency: np.ndarray,
    seconds: float,
    atlas: tuple[Atlas, Sequence[int]] | None,
    title: str,
    simulated: bool,
) -> Figure:
    """The paper's Fig. 1, for a few regions. `atlas` comes with their indices in it."""
    ratios = [1.5, 1.7, 1] if atlas else [1.7, 1]
    figure = Figure(figsize=(2.15 * sum(ratios), 0.9 + 1.85 * len(regions)))
    grid = figure.add_gridspec(len(regions), len(ratios), width_ratios=ratios)
    if atlas:
        axes, labels = figure.add_subplot(grid[:, 0]), atlas[0].labels
        for index, colour in zip(atlas[1], COLOURS, strict=False):
            region_pixels = np.ma.masked_not_equal(labels, index)
            axes.imshow(
                region_pixels, cmap=ListedColormap([colour]), interpolation="nearest", zorder=1
            )
        draw_cortex(axes, atlas[0])
        axes.set_title("Atlas")
    time_s = np.arange(traces.shape[1]) * seconds / traces.shape[1]
    for row, name in enumerate(regions):
        line, square = figure.add_subplot(grid[row, -2]), figure.add_subplot(grid[row, -1])
        line.plot(time_s, traces[row], color=COLOURS[row], linewidth=1)
        line.set(ylabel=plain(name), xlim=(0, seconds), title="" if row else "Region trace")
        square.imshow(
            adjacency[row],
            cmap="gray",
            extent=_time_square(square, seconds),
            interpolation="nearest",
        )
        square.set(ylabel="Time (s)", title="" if row else "Visibility (white)")
    line.set_xlabel("Time (s)")
    square.set_xlabel("Time (s)")
    figure.suptitle(plain(title))
    figure.align_ylabels()
    return mark_simulated(figure, simulated)
