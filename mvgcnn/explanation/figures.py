"""What the network sees, and where it looks."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from mvgcnn.imaging import Atlas, draw_cortex
from mvgcnn.report import COLOURS, mark_simulated, plain, state_colours, state_title, styled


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
