"""The picture by which a raw movie's mask, atlas and frames are checked."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mvgcnn.imaging.atlas import ATLAS_LANDMARKS
from mvgcnn.imaging.figures import direction_of_right, draw_frame, outlines
from mvgcnn.imaging.rig import MIRRORING
from mvgcnn.io import Traces
from mvgcnn.report import GREY, mark_simulated, styled
from mvgcnn.timing import runs_of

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
