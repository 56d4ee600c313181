"""Pictures of the cortex."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from mvgcnn.imaging.atlas import ATLAS_LANDMARKS, Atlas, side_and_area
from mvgcnn.imaging.rig import MIRRORING
from mvgcnn.io import Traces
from mvgcnn.report import GREY, mark_simulated, plain, styled
from mvgcnn.timing import runs_of

Layers = Sequence[tuple[np.ndarray, str]]


def outlines(mask: np.ndarray | None, labels: np.ndarray | None) -> Layers:
    """What `draw_frame` draws over a picture: the atlas in orange and the mask in blue."""
    layers = [(labels, "#FFB000"), (None if mask is None else mask.astype(int) - 1, "#00B7FF")]
    return [(image, colour) for image, colour in layers if image is not None]


def draw_outlines(axes: Axes, labels: np.ndarray, colour: str, width: float = 0.6) -> None:
    padded = np.pad(labels.astype(int), 1, constant_values=-1)
    edges = [
        np.argwhere(np.diff(padded[:, 1:-1], axis=0))[:, None] + [(0, 0), (0, 1), (np.nan, np.nan)],
        np.argwhere(np.diff(padded[1:-1], axis=1))[:, None] + [(0, 0), (1, 0), (np.nan, np.nan)],
    ]
    # One line with breaks is drawn and saved many times faster than thousands of lines.
    y, x = np.concatenate(edges).reshape(-1, 2).T - 0.5
    axes.plot(x, y, color=colour, linewidth=width, solid_capstyle="projecting", snap=False)
    axes.set(xlim=(-0.5, labels.shape[1] - 0.5), ylim=(labels.shape[0] - 0.5, -0.5))


def direction_of_right(labels: np.ndarray | None, regions: Sequence[str]) -> complex | None:
    """Tell from the regions' names where the mouse's right lies in a picture, as x + iy.

    Returns None unless regions of both sides are in it.
    """
    if labels is None:
        return None
    centres = []
    for side in "lr":
        indices = [index for index, name in enumerate(regions) if side_and_area(name)[0] == side]
        rows, columns = np.nonzero(np.isin(labels, indices))
        if not len(rows):
            return None
        centres.append(complex(columns.mean(), rows.mean()))
    return centres[1] - centres[0] or None


def draw_sides(axes: Axes, right: complex | None) -> None:
    """Write L and R at the edges. Without a direction they are as in the atlas, and say so."""
    direction = right or 1
    direction *= 0.46 / max(abs(direction.real), abs(direction.imag))
    # Toward the front, where a picture of the cortex has room.
    forward = 0.85j * direction.conjugate() if abs(direction.imag) < 0.05 else 0
    texts = {"L": -direction.conjugate() + forward, "R": direction.conjugate() + forward}
    if right is None:
        texts["L and R are assumed"] = -0.47j
    for text, point in texts.items():
        axes.text(
            0.5 + point.real,
            0.5 + point.imag,
            text,
            transform=axes.transAxes,
            ha="center",
            va="center",
            size=11 if len(text) == 1 else 7,
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1.5, "alpha": 0.85},
            zorder=5,
        )


def draw_cortex(axes: Axes, atlas: Atlas) -> None:
    """The regions in grey, to be painted over."""
    labels = atlas.labels
    draw_sides(axes, direction_of_right(labels, atlas.regions))
    axes.imshow(
        np.ma.masked_less(labels, 0), cmap=ListedColormap(["#E4E6E9"]), interpolation="nearest"
    )
    draw_outlines(axes, labels, "white", 0.8)
    rows, columns = np.nonzero(labels >= 0)
    axes.set(xlim=(columns.min() - 1, columns.max() + 1), ylim=(rows.max() + 1, rows.min() - 1))
    axes.set_axis_off()


@styled
def painted_atlas_figure(
    atlas: Atlas,
    panels: Mapping[str, np.ndarray],
    scale_title: str,
    simulated: bool,
    signed: bool = False,
) -> Figure:
    """One panel for each array of values by region, on one scale. NaN stays grey."""
    labels, figure = atlas.labels, Figure(figsize=(1.1 + 2.9 * len(panels), 3.4))
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    known = np.concatenate([values[np.isfinite(values)] for values in panels.values()])
    reach = np.abs(known).max(initial=1e-9)
    if signed or not len(known):
        low, high = -reach, reach
    else:
        low, high = min(known.min(), 0), max(known.max(), 0.01)
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        painted = np.where(labels >= 0, values[labels], np.nan)
        colours = "RdBu_r" if signed else "viridis"
        image = axes.imshow(
            painted, cmap=colours, vmin=low, vmax=high, interpolation="nearest", zorder=1
        )
        draw_cortex(axes, atlas)
        if signed:
            draw_outlines(axes, labels, "#8A8F98", 0.4)
        axes.set_title(plain(title))
    figure.colorbar(image, ax=list(row), label=scale_title, shrink=0.7)
    return mark_simulated(figure, simulated)


@styled
def frame_figure(frame: np.ndarray, title: str, layers: Layers, right: complex | None) -> Figure:
    figure = Figure(figsize=(4.6, 3.9))
    draw_frame(figure.subplots(), frame, title, layers, {}, right)
    return figure


def draw_frame(
    axes: Axes,
    frame: np.ndarray,
    title: str,
    layers: Layers,
    marks: Mapping[str, Sequence[float]],
    right: complex | None,
) -> None:
    """A grey picture, with label images outlined over it and named points (x, y), from 1.

    `right` is the direction of the mouse's right, if it is known.
    """
    draw_sides(axes, right)
    known = frame[np.isfinite(frame)]
    low, high = np.percentile(known, [0.5, 99.5]) if known.size else (0, 1)
    axes.imshow(frame, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
    axes.set(title=plain(title), xlabel="x", ylabel="y", facecolor="#DDE6F0")
    for axis, size in ((axes.xaxis, frame.shape[1]), (axes.yaxis, frame.shape[0])):
        ticks = sorted({1, size // 4 or 1, size // 2 or 1, 3 * size // 4 or 1, size})
        axis.set_ticks([tick - 1 for tick in ticks], [str(tick) for tick in ticks])
    for labels, colour in layers:
        draw_outlines(axes, labels, colour)
    for name, (x, y) in marks.items():
        axes.plot(x - 1, y - 1, "+", color="#FF3B30", markersize=9)
        label = {"color": "#B3261E", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1}}
        axes.annotate(name, (x - 1, y - 1), (7, 4), textcoords="offset points", **label)  # type: ignore[arg-type]


_FLAGGED = "#F4B6B0"


@styled
def checks_figure(traces: Traces) -> Figure:
    checks = traces.checks
    assert checks is not None
    figure = Figure(figsize=(4.6 if checks.levels is None else 9.4, 4))
    left, *right = figure.subfigures(1, 1 + (checks.levels is not None), squeeze=False)[0]
    points = [] if checks.landmarks is None else checks.landmarks.tolist()
    title = "Mean frame, mask (blue)" + ("" if checks.labels is None else " and atlas (orange)")
    marks = dict(zip(ATLAS_LANDMARKS, points, strict=False))
    draw_frame(
        left.subplots(),
        checks.mean_frame,
        title,
        outlines(checks.mask, checks.labels),
        marks,
        _right(traces),
    )
    if right:
        _draw_frames(right[0].subplots(2, sharex=True, height_ratios=[3, 2]), traces)
    return mark_simulated(figure, traces.simulated)


def _right(traces: Traces) -> complex | None:
    """Find where the mouse's right lies in the frame: by the landmarks, or else by the atlas."""
    assert traces.checks is not None
    landmarks, is_mirrored = traces.checks.landmarks, traces.rig_steps.get(MIRRORING)
    if landmarks is None or is_mirrored is None:
        return direction_of_right(traces.checks.labels, traces.regions)
    backwards = complex(*(landmarks[1] - landmarks[0]))
    return backwards * (1j if is_mirrored else -1j)


def _draw_frames(panels: np.ndarray, traces: Traces) -> None:
    checks, times = traces.checks, traces.times_s
    assert checks is not None and checks.levels is not None and checks.shifts is not None
    unit = "Frame" if times is None else "Time (s)"
    times = np.arange(len(checks.levels)) if times is None else times
    for channel, level in enumerate(checks.levels.T):
        panels[0].plot(times, level, linewidth=0.7, label=f"Channel {channel}")
    panels[0].set(ylabel="Brightness above dark", title="Each frame")
    panels[1].set(ylabel="Shift (pixels)", xlabel=unit, xlim=(times[0], times[-1]))
    if np.isfinite(checks.shifts).any():
        for shift, name, colour in zip(checks.shifts.T[::-1], "xy", ("black", GREY), strict=True):
            panels[1].plot(times, shift, linewidth=0.6, color=colour, label=name)
        reach = 1.1 * max(1, np.nanmax(np.abs(checks.shifts)))
        panels[1].set_ylim(-reach, reach)
    else:
        panels[1].text(
            0.5,
            0.5,
            "Too little detail to tell",
            ha="center",
            color=GREY,
            transform=panels[1].transAxes,
        )
    if traces.flags is not None:
        _shade(panels, times, traces.flags != "")
    for axes in panels:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2)


def _shade(panels: np.ndarray, times: np.ndarray, is_flagged: np.ndarray) -> None:
    spans = [(times[start], times[stop - 1] - times[start]) for start, stop in runs_of(is_flagged)]
    axes: Axes
    for axes, label in zip(panels, ("Flagged", None), strict=True):
        place = axes.get_xaxis_transform()
        axes.broken_barh(
            spans, (0, 1), transform=place, color=_FLAGGED, linewidth=1.5, zorder=0, label=label
        )
