"""Figures of cord dorsum potentials."""

import math
import textwrap
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mvgcnn.report import COLOURS, GREY, plain, styled

_BLUE, _RED, _GREEN = COLOURS[:3]


@styled
def detection(
    excerpt_uv: np.ndarray,
    rate_hz: float,
    events_s: np.ndarray,
    candidates: np.ndarray,
    is_accepted: np.ndarray,
    curve: np.ndarray,
) -> Figure:
    """Draw the start of a recording, and the signal-to-noise test.

    `candidates` and `curve` are (point, 2): a window's SD, and the share of its energy in the band.
    """
    figure = Figure(figsize=(9, 2.9))
    trace, test = figure.subplots(1, 2, width_ratios=[2.1, 1], gridspec_kw={"wspace": 0.06})
    times_s = np.arange(len(excerpt_uv)) / rate_hz
    trace.plot(times_s, excerpt_uv, color="#555555", linewidth=0.5)
    if np.isfinite(excerpt_uv).any():  # one artifact must not flatten the potentials
        low, high = np.nanpercentile(excerpt_uv, [0.5, 99.5])
        margin = 0.4 * (high - low) or 1
        trace.set_ylim(low - margin, high + margin)
    marked = events_s[events_s <= times_s[-1]]
    near_top = np.full(len(marked), 0.97)
    trace.plot(marked, near_top, "v", color=_BLUE, transform=trace.get_xaxis_transform())
    trace.set(xlabel="Time (s)", ylabel="Potential (µV)", xlim=(0, len(excerpt_uv) / rate_hz))
    for chosen, colour, name in ((is_accepted, _BLUE, "Accepted"), (~is_accepted, _RED, "Refused")):
        test.plot(*candidates[chosen].T, ".", color=colour, ms=2, label=name, rasterized=True)
    test.plot(*curve.T, color="black", linewidth=1)
    test.set(xlabel="SD of the window (µV)", ylabel="Share of energy in the band", ylim=(0, 1.02))
    test.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=4)
    return figure


@styled
def stability(
    ami: Mapping[int, float], peaks: Collection[int], confirmed: Collection[int], chosen: int
) -> Figure:
    figure = Figure(figsize=(6.5, 2.8))
    axes = figure.subplots()
    axes.plot(list(ami), list(ami.values()), ".-", color=GREY)
    axes.axvline(chosen, color=_GREEN, linestyle=":", label=f"Chosen: k = {chosen}")
    others = [k for k in peaks if k not in confirmed]
    for ks, face, name in ((confirmed, _BLUE, "Confirmed peak"), (others, "white", "Other peak")):
        if ks:
            axes.plot(list(ks), [ami[k] for k in ks], "o", color=_BLUE, mfc=face, label=name)
    axes.set(xlabel="Number of classes, k", ylabel="Mean AMI")
    axes.set_xticks(list(ami)[:: math.ceil(len(ami) / 12)])
    figure.legend(loc="outside right upper")
    return figure


@styled
def classes(
    times_s: np.ndarray, prototypes_uv: np.ndarray, spreads_uv: np.ndarray, titles: Sequence[str]
) -> Figure:
    """Draw each prototype with its spread. `prototypes_uv` and `spreads_uv` are (class, point)."""
    figure, panels = _panels(len(titles), 6, (1.45, 1.7), "From the peak (ms)", "Potential (µV)")
    for axes, mean, spread, title in zip(panels, prototypes_uv, spreads_uv, titles, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.fill_between(times_s * 1000, mean - spread, mean + spread, alpha=0.25, linewidth=0)
        axes.plot(times_s * 1000, mean)
        axes.set_title(_wrapped(title, 20), fontsize=9)
    return figure


@styled
def histograms(shares: np.ndarray, names: Sequence[str]) -> Figure:
    """Draw `shares` (period, class). The outline of the first period is drawn over the others."""
    figure, panels = _panels(len(names), 3, (2.9, 1.9), "Class", "Share of events")
    numbers = np.arange(1, shares.shape[1] + 1)
    for index, axes in enumerate(panels):
        axes.bar(numbers, shares[index], color=COLOURS[5])
        if index:
            axes.bar(numbers, shares[0], fill=False, linewidth=0.8)
        axes.set_title(_wrapped(names[index], 36), fontsize=9)
        axes.set_xticks(numbers[:: math.ceil(len(numbers) / 12)])
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


@styled
def distances(rms: np.ndarray, names: Sequence[str]) -> Figure:
    """Draw the distances `rms` (period, period), which are NaN where there is nothing to show."""
    side = 1.8 + 0.42 * len(names)
    figure = Figure(figsize=(side + 1.3, side))
    axes = figure.subplots()
    top = np.nanmax(rms, initial=6)
    figure.colorbar(axes.imshow(rms, cmap="Blues", vmin=0, vmax=top), label="RMS", shrink=0.8)
    for (row, column), value in np.ndenumerate(rms):
        text = "\N{EN DASH}" if np.isnan(value) else f"{value:.{1 if value >= 10 else 2}f}"
        colour = "white" if value > 0.6 * top else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
    labels = [plain(name if len(name) <= 22 else f"…{name[-21:]}") for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), labels)
    axes.spines[:].set_visible(False)
    return figure


def _panels(
    count: int, most_columns: int, inches: tuple[float, float], x_label: str, y_label: str
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(0.5 + inches[0] * columns, 0.6 + inches[1] * rows))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes in grid.flat[count:]:
        axes.remove()
    panels = list(grid.flat[:count])
    for axes in panels[-columns:]:
        axes.set_xlabel(x_label)
    for axes in grid[:, 0]:
        axes.set_ylabel(y_label)
    return figure, panels


def _wrapped(text: str, width: int) -> str:
    lines = (textwrap.fill(line, width, max_lines=3) for line in text.splitlines())
    return plain("\n".join(lines))
