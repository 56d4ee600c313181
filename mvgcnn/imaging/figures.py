"""Pictures of the cortex, and the one by which a raw movie's mask, atlas and frames are checked.

`labels` (row, column) holds each pixel's region index, and -1 outside the regions. Directions are
complex numbers x + iy, with y counted downwards.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure

from mvgcnn.imaging.atlas import ATLAS_LANDMARKS, Atlas, side_and_area
from mvgcnn.imaging.rig import MIRRORING
from mvgcnn.io import Traces
from mvgcnn.report import GREY, mark_simulated, plain, styled
from mvgcnn.timing import runs_of

Layers = Sequence[tuple[np.ndarray, str]]  # label images, each with the colour of its outlines

_MAX_NAMES = 20  # on either side of a painted atlas


@styled
def checks_figure(traces: Traces) -> Figure:
    """Draw a raw movie's mean frame with its mask and atlas, and each frame's light and shift."""
    checks = traces.checks
    assert checks is not None
    has_frames = checks.levels is not None  # an SVD has none
    figure = Figure(figsize=(9.4 if has_frames else 4.6, 4))
    halves = figure.subfigures(1, 1 + has_frames, squeeze=False)[0]
    is_mirrored = checks.steps.get(MIRRORING)
    if checks.landmarks is None or is_mirrored is None:
        right = direction_of_right(checks.labels, traces.regions)
    else:
        suture, lambda_ = checks.landmarks
        right = complex(*(lambda_ - suture)) * (1j if is_mirrored else -1j)
    title = "Mean frame, mask (blue)" + ("" if checks.labels is None else " and atlas (orange)")
    axes = halves[0].subplots()
    _draw_frame(axes, checks.mean_frame, title, outlines(checks.mask, checks.labels), right)
    if checks.landmarks is not None:
        box = {"facecolor": "white", "linewidth": 0, "pad": 1}
        for name, (x, y) in zip(ATLAS_LANDMARKS, checks.landmarks - 1, strict=True):
            axes.plot(x, y, "+", color="#FF3B30", markersize=9)
            axes.annotate(
                name, (x, y), (7, 4), textcoords="offset points", color="#B3261E", bbox=box
            )
    if has_frames:
        _draw_time_courses(halves[1], traces)
    return mark_simulated(figure, traces.simulated)


@styled
def frame_figure(frame: np.ndarray, title: str, layers: Layers, right: complex | None) -> Figure:
    """Draw a frame (row, column) with outlines. `right` is the direction of the mouse's right."""
    figure = Figure(figsize=(4.6, 3.9))
    _draw_frame(figure.subplots(), frame, title, layers, right)
    return figure


@styled
def painted_atlas_figure(
    atlas: Atlas,
    panels: Mapping[str, np.ndarray],
    scale_title: str,
    simulated: bool,
    signed: bool = False,
    *,
    from_zero: bool = True,
    marks: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """Paint the atlas once for each array of values (region,), on one scale. NaN stays grey.

    The painted regions are named: those on the left at the first panel, the others at the last.
    Those that are true in a panel's `marks` (region,) get a black outline.
    """
    figure = Figure(figsize=(2.2 + 2.5 * len(panels), 3.7), layout="compressed")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    known = np.concatenate([values[np.isfinite(values)] for values in panels.values()])
    if signed or not len(known):
        high = np.abs(known).max(initial=1e-9)
        low = -high
    elif from_zero:
        high = max(known.max(), 0.01)
        low = min(known.min(), 0)
    else:
        low, high = known.min(), known.max()
    colours = "RdBu_r" if signed else "viridis"
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        painted = np.where(atlas.labels >= 0, values[atlas.labels], np.nan)
        image = axes.imshow(
            painted, colours, vmin=low, vmax=high, interpolation="nearest", zorder=1
        )
        _draw_regions(axes, atlas.labels, GREY if signed else "white")
        if marks:
            is_marked = marks[title][atlas.labels] & (atlas.labels >= 0)
            limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
            _draw_outlines(axes, np.where(is_marked, atlas.labels, -1), "black", 1.1)
            axes.set(**limits)
        if direction_of_right(atlas.labels, atlas.regions) is None:  # or the names tell the sides
            _draw_sides(axes, None)
        axes.set_title(plain(title))
    _name_regions(row[0], row[-1], atlas, np.fmax.reduce(np.abs(list(panels.values()))))
    length = min(0.7, 0.9 / len(panels))
    bar = figure.colorbar(image, ax=list(row), label=scale_title, location="bottom", shrink=length)
    bar.ax.ticklabel_format(axis="x", scilimits=(-2, 4))  # or long numbers run into each other
    return mark_simulated(figure, simulated)


def draw_cortex(axes: Axes, atlas: Atlas) -> None:
    """Draw the regions in grey, to be painted over, and mark the sides."""
    _draw_sides(axes, direction_of_right(atlas.labels, atlas.regions))
    _draw_regions(axes, atlas.labels, "white")


def outlines(mask: np.ndarray | None, labels: np.ndarray | None) -> Layers:
    """Return the layers to draw over a frame: the atlas in orange and the mask in blue."""
    mask_labels = None if mask is None else mask.astype(int) - 1
    layers = [(labels, "#FFB000"), (mask_labels, "#00B7FF")]
    return [(image, colour) for image, colour in layers if image is not None]


def direction_of_right(labels: np.ndarray | None, regions: Sequence[str]) -> complex | None:
    """Tell from the regions' names where the mouse's right lies in a picture.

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


def _draw_regions(axes: Axes, labels: np.ndarray, outline_colour: str) -> None:
    axes.imshow(np.ma.masked_less(labels, 0), ListedColormap(["#E4E6E9"]), interpolation="nearest")
    _draw_outlines(axes, labels, outline_colour, 0.5)
    rows, columns = np.nonzero(labels >= 0)
    axes.set(xlim=(columns.min() - 1, columns.max() + 1), ylim=(rows.max() + 1, rows.min() - 1))
    axes.set_axis_off()


def _name_regions(left: Axes, right: Axes, atlas: Atlas, sizes: np.ndarray) -> None:
    """Write the regions' names in two columns, each with a line to its region.

    Where there are too many, those with the largest `sizes` (region,) are named. NaN is never.
    """
    # Every `score` loads this file, and would wait for these.
    from scipy.ndimage import distance_transform_edt
    from scipy.optimize import linear_sum_assignment

    centres = {}
    for region in np.argsort(-sizes)[: min(np.isfinite(sizes).sum(), 2 * _MAX_NAMES)]:
        depth = distance_transform_edt(np.pad(atlas.labels == region, 1))[1:-1, 1:-1]
        if depth.any():  # a pixel deep inside, since a bent region's mean may lie outside it
            pixels = np.argwhere(depth >= 0.8 * depth.max()) @ [1j, 1]
            centres[plain(atlas.regions[region])] = pixels[np.abs(pixels - pixels.mean()).argmin()]
    first, last = left.get_xlim()
    bottom, top = left.get_ylim()
    for axes, x, align in ((left, first, "right"), (right, last, "left")):
        is_left = align == "right"
        names = [name for name in centres if (centres[name].real < (first + last) / 2) == is_left]
        names = names[:_MAX_NAMES]
        points = np.array([centres[name] for name in names])
        slots = x + 1j * np.linspace(top, bottom, 2 * len(names) + 1)[1::2]
        # The lines that are shortest in sum never cross.
        _, order = linear_sum_assignment(np.abs(points[:, None] - slots))
        for name, point, slot in zip(names, points, slots[order], strict=True):
            line = [point.real, x], [point.imag, slot.imag]
            axes.plot(*line, "o-", color="#333333", lw=0.3, ms=1.2, markevery=[0], clip_on=False)
            axes.text(x, slot.imag, f" {name} ", ha=align, va="center", size=7)


def _draw_frame(
    axes: Axes, frame: np.ndarray, title: str, layers: Layers, right: complex | None
) -> None:
    """Draw a grey picture with outlines over it. Its axes count from 1."""
    _draw_sides(axes, right)
    known = frame[np.isfinite(frame)]
    low, high = np.percentile(known, [0.5, 99.5]) if known.size else (0, 1)
    axes.imshow(frame, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
    axes.set(title=plain(title), xlabel="x", ylabel="y", facecolor="#DDE6F0")
    for axis, size in zip((axes.yaxis, axes.xaxis), frame.shape, strict=True):
        ticks = sorted({max(1, quarters * size // 4) for quarters in range(5)})
        axis.set_ticks([tick - 1 for tick in ticks], [str(tick) for tick in ticks])
    for labels, colour in layers:
        _draw_outlines(axes, labels, colour, 0.6)


def _draw_outlines(axes: Axes, labels: np.ndarray, colour: str, width: float) -> None:
    padded = np.pad(labels.astype(int), 1, constant_values=-1)
    edges = [
        np.argwhere(np.diff(padded[:, 1:-1], axis=0))[:, None] + [(0, 0), (0, 1), (np.nan, np.nan)],
        np.argwhere(np.diff(padded[1:-1], axis=1))[:, None] + [(0, 0), (1, 0), (np.nan, np.nan)],
    ]
    # One line with breaks is drawn and saved many times faster than thousands of lines.
    y, x = np.concatenate(edges).reshape(-1, 2).T - 0.5
    axes.plot(x, y, color=colour, linewidth=width, solid_capstyle="projecting", snap=False)
    axes.set(xlim=(-0.5, labels.shape[1] - 0.5), ylim=(labels.shape[0] - 0.5, -0.5))


def _draw_sides(axes: Axes, right: complex | None) -> None:
    """Write L and R at the edges. Without a direction they are as in the atlas, and say so."""
    direction = right or 1
    direction *= 0.46 / max(abs(direction.real), abs(direction.imag))
    # Toward the front, where a picture of the cortex has room.
    forward = 0.85j * direction.conjugate() if abs(direction.imag) < 0.05 else 0
    texts = {"L": -direction.conjugate() + forward, "R": direction.conjugate() + forward}
    if right is None:
        texts["L and R are assumed"] = -0.47j
    box = {"facecolor": "white", "linewidth": 0, "pad": 1.5, "alpha": 0.85}
    for text, point in texts.items():
        label = axes.text(0.5 + point.real, 0.5 + point.imag, text, transform=axes.transAxes)
        label.set(ha="center", va="center", size=11 if len(text) == 1 else 7, bbox=box, zorder=5)


def _draw_time_courses(figure: SubFigure, traces: Traces) -> None:
    """Plot each frame's brightness above its shift, and shade the flagged frames."""
    checks = traces.checks
    assert checks is not None and checks.levels is not None and checks.shifts is not None
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    times = np.arange(len(checks.levels)) if traces.times_s is None else traces.times_s
    unit = "Frame" if traces.times_s is None else "Time (s)"
    for channel, levels in enumerate(checks.levels.T):
        top.plot(times, levels, linewidth=0.7, label=f"Channel {channel}")
    top.set(ylabel="Brightness above dark", title="Each frame")
    bottom.set(ylabel="Shift (pixels)", xlabel=unit, xlim=(times[0], times[-1]))
    if np.isfinite(checks.shifts).any():
        bottom.plot(times, checks.shifts[:, 1], linewidth=0.6, color="black", label="x")
        bottom.plot(times, checks.shifts[:, 0], linewidth=0.6, color=GREY, label="y")
        limit = 1.1 * max(1, np.nanmax(np.abs(checks.shifts)))
        bottom.set_ylim(-limit, limit)
    else:
        text = "Too little detail to tell"
        bottom.text(0.5, 0.5, text, ha="center", color=GREY, transform=bottom.transAxes)
    for axes, label in ((top, "Flagged"), (bottom, None)):
        if traces.flags is not None:
            runs = runs_of(traces.flags != "")
            spans = [(times[start], times[stop - 1] - times[start]) for start, stop in runs]
            style = {"color": "#F4B6B0", "linewidth": 1.5, "zorder": 0, "label": label}
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2)
