"""Figures of hypnograms, their statistics, their spectra and their confusion matrices."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mvgcnn.io import NOT_STATES, in_standard_order
from mvgcnn.report import GREY, mark_simulated, reference_title, state_colours, state_label, styled
from mvgcnn.sleep.spectra import BANDS_HZ
from mvgcnn.sleep.timeline import Lights
from mvgcnn.timing import DAY_S, Clock

DARK_PHASE_COLOUR = "#DFE2E8"
_CLOCK_STEPS_S = (1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200)


@styled
def hypnogram_figure(
    table: pd.DataFrame,
    states: Sequence[str],
    simulated: bool,
    starts: Mapping[str, Clock],
    lights: Lights | None,
) -> Figure:
    """Draw one panel for each column of labels, and one for the probabilities.

    `table` is one subject's, with the column time_s added.
    """
    is_model = "confidence" in table
    titles = {"state": "Labels", "manual": "Other labels"}
    if is_model:
        titles = {"manual": reference_title(simulated), "raw_state": "Unsmoothed", "state": "Model"}
    levels = {key: in_standard_order([*states, *table[key]]) for key in titles if key in table}
    heights = [0.26 * len(names) + 0.25 for names in levels.values()]
    if is_model:
        heights.append(1.1)  # for the probabilities
    figure = Figure(figsize=(9.4, sum(heights) + 0.7))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    end_s = table.time_s + table.duration_s
    unit_s, unit = _time_unit(end_s.max())
    start = table.time_s.to_numpy() / unit_s
    stop = end_s.to_numpy() / unit_s
    colours = state_colours([name for names in levels.values() for name in names])

    for axes, (column, names) in zip(panels, levels.items(), strict=False):
        _draw_bouts(axes, start, stop, table[column], {name: colours[name] for name in names})
        axes.set_ylabel(titles[column])
    if is_model:
        edges = np.column_stack([start, stop]).ravel()
        layers = [table[f"p_{state}"].fillna(0).to_numpy().repeat(2) for state in states]
        axes = panels[-1]
        axes.stackplot(edges, layers, colors=[colours[state] for state in states], linewidth=0)
        axes.set_yticks([1, 0.5, 0], ["0", "0.5", "1"])
        axes.set(ylabel="Probability", ylim=(1, 0))
    recordings = table.recording.to_numpy()
    for axes, boundary in product(panels, start[1:][recordings[1:] != recordings[:-1]]):
        axes.axvline(boundary, color="black", linewidth=0.7, linestyle="--")
    left = start[0] if start[0] > stop[0] - start[0] else min(0, start[0])  # a part starts late
    panels[-1].set(xlabel=f"Recorded time ({unit})", xlim=(left, stop.max()))
    if starts and lights:
        for axes, span_s in product(panels, _dark_spans_s(table, starts, lights)):
            axes.axvspan(*span_s / unit_s, color=DARK_PHASE_COLOUR, linewidth=0, zorder=0)
    if len(set(recordings)) == 1 and recordings[0] in starts:
        _add_clock_axis(panels[0], starts[recordings[0]], unit_s)
    figure.align_ylabels()
    return mark_simulated(figure, simulated)


@styled
def spectra_figure(
    frequency_hz: np.ndarray, curves: Mapping[str, Mapping[str, np.ndarray]], simulated: bool
) -> Figure:
    """Draw each state's power (frequency,), as in the paper's Fig. 4.

    Each entry of `curves` is a panel: its title, and its spectra by state.
    """
    figure = Figure(figsize=(1.4 + 3.9 * len(curves), 3))
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    colours = state_colours([state for by_state in curves.values() for state in by_state])
    is_known = np.isfinite([power for by_state in curves.values() for power in by_state.values()])
    max_hz = frequency_hz[is_known.any(axis=0)].max()
    for axes, (title, by_state) in zip(panels, curves.items(), strict=True):
        transform = axes.get_xaxis_transform()
        for band, (low, high) in BANDS_HZ.items():
            if high <= max_hz:
                axes.axvspan(low, high, color="#EEF0F2", linewidth=0)
                middle = (low + high) / 2
                axes.text(middle, 0.93, band, transform=transform, ha="center", color=GREY)
        for state, power in by_state.items():
            # The bins at 0 and at half the rate are half as wide as the others.
            decibels = 10 * np.log10(np.maximum(power[1:-1], 1e-300))
            axes.plot(frequency_hz[1:-1], decibels, color=colours[state], label=state_label(state))
        axes.margins(y=0.12)
        axes.set(title=title, xlabel="Frequency (Hz)", xlim=(0, max_hz))
    panels[0].set_ylabel("Power density (dB)")
    lines = {line.get_label(): line for axes in panels for line in axes.lines}
    figure.legend(lines.values(), lines, loc="outside right upper")
    return mark_simulated(figure, simulated)


@styled
def confusion_figure(
    confusion: np.ndarray, states: Sequence[str], names: tuple[str, str], simulated: bool = False
) -> Figure:
    """Draw a matrix (reference, other). Each cell gives its count and its share of the row.

    `names` has the title of the other labels, and then that of the reference.
    """
    side = min(1.7 + 0.62 * len(states), 9)
    figure = Figure(figsize=(side + 0.3, side))
    axes = figure.subplots()
    totals = confusion.sum(axis=1, keepdims=True)
    shares = confusion / np.maximum(totals, 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(confusion):
        text = f"{count:,}\n{shares[row, column]:.0%}" if totals[row, 0] else "0"
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    titles = [state_label(state) for state in states]
    axes.set_xticks(range(len(states)), titles)
    if max(map(len, titles)) > 8:
        axes.set_xticklabels(titles, rotation=30, ha="right")
    axes.set_yticks(range(len(states)), titles)
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return mark_simulated(figure, simulated)


@styled
def hours_figure(hours: Sequence[Mapping]) -> Figure:
    """Draw the minutes in each state, stacked, for the `hours` of the sleep statistics."""
    figure = Figure(figsize=(min(9.4, 3.2 + 0.3 * len(hours)), 2.3))
    axes = figure.subplots()
    numbers = [hour["hour"] for hour in hours]
    edges = np.append(numbers, numbers[-1] + 1) - 0.5
    minutes = pd.DataFrame([hour["seconds"] for hour in hours]) / 60
    colours = state_colours(list(minutes))
    bottom = np.zeros(len(hours))
    for state in minutes:
        if minutes[state].any() or state not in NOT_STATES:
            top = bottom + minutes[state].to_numpy()
            label = state_label(state)
            axes.stairs(top, edges, baseline=bottom, fill=True, color=colours[state], label=label)
            bottom = top
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Hour of recording", ylabel="Minutes", ylim=(0, 60))
    axes.set_xlim(numbers[0] - 0.6, numbers[-1] + 0.6)
    figure.legend(loc="outside right upper", reverse=True)
    return figure


@styled
def phases_figure(phases: Mapping[str, Mapping], simulated: bool) -> Figure:
    """Draw each state's share of the light and of the dark phase."""
    first_phase = next(iter(phases.values()))
    states = [state for state in first_phase["states"] if state not in NOT_STATES]
    figure = Figure(figsize=(1 + len(phases) * min(4.2, 0.9 + 0.55 * len(states)), 2.4))
    panels = figure.subplots(1, len(phases), sharey=True, squeeze=False)[0]
    colours = state_colours(states)
    titles = [state_label(state) for state in states]
    for axes, (phase, totals) in zip(panels, phases.items(), strict=True):
        shares = [100 * (totals["states"][state]["share"] or 0) for state in states]
        bars = axes.bar(titles, shares, color=[colours[state] for state in states])
        axes.bar_label(bars, fmt="%.0f")
        axes.set(title=f"{phase.capitalize()}, {totals['seconds'] / 3600:.3g} h", ylim=(0, 112))
        axes.set_facecolor(DARK_PHASE_COLOUR if phase == "dark" else "white")
    panels[0].set_ylabel("Share (%)")
    return mark_simulated(figure, simulated)


def _time_unit(length_s: float) -> tuple[int, str]:
    """Return the unit that suits a time axis of this length: its seconds and its name."""
    if length_s > 7200:
        return 3600, "h"
    return (60, "min") if length_s > 180 else (1, "s")


def _draw_bouts(
    axes: Axes, start: np.ndarray, stop: np.ndarray, states: pd.Series, colours: Mapping[str, str]
) -> None:
    """Draw each bout as a bar, on one level for each state in `colours`."""
    labels = states.to_numpy(str)
    is_break = (labels[1:] != labels[:-1]) | ~np.isclose(start[1:], stop[:-1], rtol=0, atol=1e-5)
    is_first = np.append(True, is_break)
    is_last = np.append(is_break, True)
    bouts = np.column_stack([start[is_first], stop[is_last] - start[is_first]])
    for level, (state, colour) in enumerate(colours.items()):
        spans = bouts[labels[is_first] == state].tolist()
        axes.broken_barh(spans, (level - 0.38, 0.76), color=colour, linewidth=0.15)
    axes.set_yticks(range(len(colours)), [state_label(state) for state in colours])
    axes.set_ylim(len(colours) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def _dark_spans_s(
    table: pd.DataFrame, starts: Mapping[str, Clock], lights: Lights
) -> Iterable[np.ndarray]:
    """Yield the start and the end of each dark phase, on the axis of `time_s`."""
    for name, rows in table[table.recording.isin(starts)].groupby("recording"):
        first_s = starts[str(name)].time_of_day_s + rows.onset_s.iloc[0]
        last_s = first_s - rows.onset_s.iloc[0] + (rows.onset_s + rows.duration_s).iloc[-1]
        edges_s = np.array([first_s, *lights.switches(first_s, last_s), last_s])
        spans_s = np.column_stack([edges_s[:-1], edges_s[1:]])
        is_dark = lights.phase_at(spans_s.mean(axis=1)) == "dark"
        yield from spans_s[is_dark] - first_s + rows.time_s.iloc[0]


def _add_clock_axis(axes: Axes, start: Clock, unit_s: float) -> None:
    """Add a second axis, with at most ten round times of day."""
    first_s, last_s = np.array(axes.get_xlim()) * unit_s + start.time_of_day_s
    whole_days_s = DAY_S * np.ceil((last_s - first_s) / 9 / DAY_S)
    step_s = next((step for step in _CLOCK_STEPS_S if last_s - first_s <= 9 * step), whole_days_s)
    times_of_day_s = np.arange(np.ceil(first_s / step_s), last_s // step_s + 1) * step_s
    ticks_s = (times_of_day_s - start.time_of_day_s).round(6)
    length = len("hh:mm:ss" if step_s < 60 else "hh:mm")
    texts = [text.split()[-1][:length] for text in start.texts(ticks_s)]
    top = axes.secondary_xaxis("top")
    top.set_xticks(ticks_s / unit_s, texts)
    top.set_xlabel("Time of day")
