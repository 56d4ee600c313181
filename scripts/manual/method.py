"""The pictures of docs/explanation/method.md, from the tutorial's mouse and model."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch.nn.functional import max_pool2d

import mvgcnn
from manual.pictures import save
from mvgcnn.report import COLOURS, GREY, mark_simulated, state_colours, state_title, styled

_REGION = "L-V1"
_FRAMES_SHOWN = 16
_MAPS_SHOWN = 4


def draw(study: Path, pictures: Path) -> None:
    """Draw each state's most confident epoch of those that the tutorial explained."""
    model = mvgcnn.load_model(study / "results/finetuned-1/model.pt")
    explanation = mvgcnn.explain(study / "raw.tif", model, rig=study / "mouse.yaml")
    best = explanation.epochs.groupby("state").confidence.idxmax()
    epochs = {state: explanation.traces[best[state]] for state in model.states}
    traces = {state: epoch[model.regions.index(_REGION)] for state, epoch in epochs.items()}
    figures = {
        "lines-of-sight": _lines_of_sight(traces["nrem"][:_FRAMES_SHOWN]),
        "states": _states(traces, model.epoch_s),
        "stack": _stack(epochs["nrem"], model.regions),
        "network": _network(epochs["nrem"], model),
    }
    for name, figure in figures.items():
        save(mark_simulated(figure, True), pictures / f"{name}.png")
    save(study / "maps/epoch.png", pictures / "epoch.png")


@styled
def _lines_of_sight(trace: np.ndarray) -> Figure:
    figure = Figure(figsize=(8, 3.1))
    towers, matrix = figure.subplots(1, 2, width_ratios=[1.8, 1])
    adjacency = mvgcnn.visibility_graph(trace)
    frames = np.arange(len(trace))
    heights = trace - trace.min() + 0.2 * np.ptp(trace)
    peak = adjacency.sum(axis=0).argmax()
    towers.bar(frames, heights, width=0.18, color=GREY)
    for pair in np.argwhere(np.triu(adjacency)):
        colour = COLOURS[1] if peak in pair else COLOURS[0]
        towers.plot(pair, heights[pair], "o-", color=colour, linewidth=1, markersize=3)
        matrix.plot(pair, pair[::-1], "s", color=colour, markersize=7)
    towers.set(xlabel="Frame", ylabel="Calcium", xticks=frames, yticks=[])
    towers.set_title(f"Lines of sight; those of frame {peak} are orange")
    ends = (-0.5, len(trace) - 0.5)
    matrix.set(xlim=ends, ylim=ends[::-1], xticks=frames[::3], yticks=frames[::3], aspect=1)
    matrix.set(title="Adjacency matrix", xlabel="Frame", ylabel="Frame")
    matrix.spines[:].set_visible(True)
    return figure


@styled
def _states(traces: dict[str, np.ndarray], seconds: float) -> Figure:
    figure = Figure(figsize=(8, 3.9))
    grid = figure.subplots(2, len(traces), sharex=True, sharey="row", height_ratios=[1, 2.6])
    colours = state_colours(list(traces))
    for (above, below), (state, trace) in zip(grid.T, traces.items(), strict=True):
        times_s = np.linspace(0, seconds, len(trace), endpoint=False)
        above.plot(times_s, trace - trace.mean(), color=colours[state], linewidth=1)
        above.set(title=state_title(state), yticks=[])
        adjacency = mvgcnn.visibility_graph(trace)
        below.imshow(adjacency, cmap="Greys", extent=(0, seconds, seconds, 0), aspect="auto")
        below.set_xlabel("Time (s)")
    grid[0, 0].set_ylabel(_REGION)
    grid[1, 0].set_ylabel("Time (s)")
    return figure


@styled
def _stack(epoch: np.ndarray, regions: tuple[str, ...]) -> Figure:
    figure = Figure(figsize=(7, 4))
    axes = figure.subplots()
    graphs = mvgcnn.visibility_graph(epoch)
    step = np.array([0.04, 0.012])
    _pile(axes, graphs, step)
    for index in (0, 17, 35):
        corner = index * step + [1, 0]
        arrow = {"arrowstyle": "-", "color": GREY}
        axes.annotate(regions[index], corner, corner + np.array([0.1, -0.1]), arrowprops=arrow)
    axes.text(0.5, -0.03, f"{graphs.shape[-1]} frames", ha="center", va="top")
    axes.set(xlim=(-0.02, 2.8), ylim=(-0.15, 1.45), aspect=1)
    axes.axis("off")
    return figure


@styled
def _network(epoch: np.ndarray, model: mvgcnn.Model) -> Figure:
    network = model.network
    with torch.no_grad():
        stack = torch.from_numpy(mvgcnn.visibility_graph(epoch)).float()
        first = network.rectify(max_pool2d(network.conv1(stack), 2))
        second = network.rectify(max_pool2d(network.conv2(first), 2))
        third = network.last_rectify(network.conv3(second))
    figure = Figure(figsize=(9, 2.7))
    panels = figure.subplots(1, 6, width_ratios=[1.5, 1.2, 1, 1, 0.45, 1.1])
    layers = {"The stack": stack, "Layer 1": first, "Layer 2": second, "Layer 3": third}
    for axes, (title, maps) in zip(panels, layers.items(), strict=False):
        liveliest = maps[maps.std(dim=(1, 2)).argsort(descending=True)[:_MAPS_SHOWN]]
        _pile(axes, liveliest.numpy(), np.array([0.07, 0.07]))
        axes.set(xlim=(-0.02, 1.25), ylim=(-0.02, 1.25), aspect=1)
        axes.axis("off")
        kind = "matrices" if maps is stack else "maps"
        count, rows, columns = maps.shape
        axes.set_title(f"{title}\n{count} {kind} of {rows} x {columns}", fontsize=9)
    means = third.mean(dim=(1, 2)).numpy()
    panels[4].imshow(means[:, None], cmap="Greys", aspect=6 / len(means), interpolation="nearest")
    panels[4].set_title(f"{len(means)}\nmeans", fontsize=9)
    panels[4].axis("off")
    colours = state_colours(model.states)
    titles = [state_title(state) for state in model.states]
    probabilities = model.predict_proba(epoch[None])[0]
    bars = panels[5].bar(titles, probabilities, color=[colours[state] for state in model.states])
    panels[5].bar_label(bars, fmt="%.2f")
    panels[5].set(ylim=(0, 1.15), yticks=[], box_aspect=1)
    panels[5].spines["left"].set_visible(False)
    panels[5].set_title("Probabilities", fontsize=9)
    for left, right in pairwise(panels):
        arrow = {"arrowstyle": "->", "color": GREY}
        left.annotate("", (0, 0.5), (1, 0.5), right.transAxes, left.transAxes, arrow)
    figure.get_layout_engine().set(wspace=0.06)
    return figure


def _pile(axes: Axes, images: np.ndarray, step: np.ndarray) -> None:
    """Draw images (image, row, column) as a pile of cards, with the first in front."""
    for index, image in enumerate(images):
        x, y = index * step
        axes.imshow(image, cmap="Greys", extent=(x, x + 1, y, y + 1), zorder=-2 * index)
        outline = [x, x + 1, x + 1, x, x], [y, y, y + 1, y + 1, y]
        axes.plot(*outline, color=GREY, linewidth=0.6, zorder=1 - 2 * index)
