"""Hypnograms, spectra and confusion matrices."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mvgcnn.io import NOT_STATES, in_standard_order
from mvgcnn.report import (
    GREY,
    mark_simulated,
    plain,
    reference_title,
    state_colours,
    state_title,
    styled,
)
from mvgcnn.sleep.timeline import Lights
from mvgcnn.timing import DAY_S, Clock

_DARK = "#DFE2E8"
_CLOCK_STEPS_S = (1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200)


@styled
def hypnogram_figure(
    table: pd.DataFrame,
    states: Sequence[str],
    simulated: bool,
    starts: Mapping[str, Clock] | None = None,
    lights: Lights | None = None,
) -> Figure:
    """`table` is a hypnogram's, with the column time_s."""
    is_model = "confidence" in table
    titles = {"manual": reference_title(simulated), "raw_state": "Unsmoothed", "state": "Model"}
    titles = titles if is_model else {"state": "Labels", "manual": "Other labels"}
    rows = {
        column: in_standard_order([*states, *table[column]]) for column in titles if column in table
    }
    heights = [0.26 * len(names) + 0.25 for names in rows.values()]
    if is_model:
        heights.append(1.1)  # for the probabilities
    figure = Figure(figsize=(9.4, sum(heights) + 0.7))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    end_s = float((table.time_s + table.duration_s).max())
    unit_s, unit = (3600, "h") if end_s > 7200 else (60, "min") if end_s > 180 else (1, "s")
    start = table.time_s.to_numpy() / unit_s
    stop = (table.time_s + table.duration_s).to_numpy() / unit_s
    colours = state_colours([name for names in rows.values() for name in names])

    for axes, (column, names) in zip(panels, rows.items(), strict=False):
        _draw_states(axes, start, stop, table[column].to_numpy(str), names, colours)
        axes.set_ylabel(titles[column])
    if is_model:
        probabilities = [table[f"p_{state}"].fillna(0).to_numpy().repeat(2) for state in states]
        layer_colours = [colours[state] for state in states]
        panels[-1].stackplot(
            np.column_stack([start, stop]).ravel(), probabilities, colors=layer_colours, linewidth=0
        )
        panels[-1].set(
            ylabel="Probability", ylim=(1, 0), yticks=[1, 0.5, 0], yticklabels=["0", "0.5", "1"]
        )
    recordings = table.recording.to_numpy()
    for axes in panels:
        for time in start[1:][recordings[1:] != recordings[:-1]]:
            axes.axvline(time, color="black", linewidth=0.7, linestyle="--")
    panels[-1].set(xlabel=f"Recorded time ({unit})", xlim=(min(0, start[0]), end_s / unit_s))
    if starts and lights:
        _shade_dark(panels, table, starts, lights, unit_s)
    if starts and len(set(recordings)) == 1 and recordings[0] in starts:
        _add_clock(panels[0], starts[recordings[0]], unit_s)
    figure.align_ylabels()
    return mark_simulated(figure, simulated)


def _shade_dark(
    panels: Iterable[Axes],
    table: pd.DataFrame,
    starts: Mapping[str, Clock],
    lights: Lights,
    unit_s: float,
) -> None:
    for name, rows in table[table.recording.isin(starts)].groupby("recording"):
        first_s = starts[str(name)].time_of_day_s + rows.onset_s.iloc[0]
        last_s = first_s - rows.onset_s.iloc[0] + (rows.onset_s + rows.duration_s).iloc[-1]
        edges = np.array([first_s, *lights.switches(first_s, last_s), last_s])
        is_dark = lights.phase_at((edges[1:] + edges[:-1]) / 2) == "dark"
        places = (edges - first_s + rows.time_s.iloc[0]) / unit_s
        for axes, at in product(panels, np.flatnonzero(is_dark)):
            axes.axvspan(*places[at : at + 2], color=_DARK, linewidth=0, zorder=0)


def _add_clock(axes: Axes, start: Clock, unit_s: float) -> None:
    """A second axis with round times of day."""
    first_s, last_s = np.array(axes.get_xlim()) * unit_s + start.time_of_day_s
    step_s = next((s for s in _CLOCK_STEPS_S if last_s - first_s <= 9 * s), None)
    step_s = step_s or DAY_S * np.ceil((last_s - first_s) / 9 / DAY_S)
    after_s = np.arange(np.ceil(first_s / step_s), last_s // step_s + 1) * step_s
    after_s = (after_s - start.time_of_day_s).round(6)
    texts = [text.split()[-1][: 8 if step_s < 60 else 5] for text in start.texts(after_s)]
    top = axes.secondary_xaxis("top")
    top.set_xticks(after_s / unit_s, texts)
    top.set_xlabel("Time of day")


def _draw_states(
    axes: Axes,
    start: np.ndarray,
    stop: np.ndarray,
    labels: np.ndarray,
    names: Sequence[str],
    colours: Mapping[str, str],
) -> None:
    changes = (labels[1:] != labels[:-1]) | ~np.isclose(start[1:], stop[:-1], rtol=0, atol=1e-5)
    first, last = np.append(True, changes), np.append(changes, True)
    for level, name in enumerate(names):
        is_state = labels[first] == name
        spans = list(
            zip(start[first][is_state], (stop[last] - start[first])[is_state], strict=True)
        )
        axes.broken_barh(spans, (level - 0.38, 0.76), color=colours[name], linewidth=0.15)
    axes.set_yticks(range(len(names)), [plain(state_title(name)) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


@styled
def spectra_figure(
    frequency_hz: np.ndarray,
    curves: Mapping[str, Mapping[str, np.ndarray]],
    bands_hz: Mapping[str, tuple[float, float]],
    simulated: bool,
) -> Figure:
    """One panel for each entry of `curves`, with one line for each state (the paper's Fig. 4)."""
    figure = Figure(figsize=(1.4 + 3.9 * len(curves), 3))
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    colours = state_colours([state for by_state in curves.values() for state in by_state])
    known = np.isfinite([power for by_state in curves.values() for power in by_state.values()])
    highest_hz = frequency_hz[known.any(axis=0)].max()
    for axes, (title, by_state) in zip(panels, curves.items(), strict=True):
        for band, (low, high) in bands_hz.items():
            if high <= highest_hz:
                axes.axvspan(low, high, color="#EEF0F2", linewidth=0)
                place = axes.get_xaxis_transform()
                axes.text((low + high) / 2, 0.93, band, transform=place, ha="center", color=GREY)
        for state, power in by_state.items():
            # The bins at 0 and at half the rate are half as wide as the others.
            decibels = 10 * np.log10(np.maximum(power[1:-1], 1e-300))
            axes.plot(
                frequency_hz[1:-1], decibels, color=colours[state], label=plain(state_title(state))
            )
        axes.margins(y=0.12)
        axes.set(title=title, xlabel="Frequency (Hz)", xlim=(0, highest_hz))
    panels[0].set_ylabel("Power density (dB)")
    lines = {line.get_label(): line for axes in panels for line in axes.lines}
    figure.legend(lines.values(), lines, loc="outside right upper")
    return mark_simulated(figure, simulated)


@styled
def confusion_figure(
    confusion: np.ndarray, states: Sequence[str], names: tuple[str, str], simulated: bool = False
) -> Figure:
    """Rows are the reference, `names[1]`. Each cell gives its count and its share of the row."""
    side = min(1.7 + 0.62 * len(states), 9)
    figure = Figure(figsize=(side + 0.3, side))
    axes = figure.subplots()
    totals = confusion.sum(axis=1, keepdims=True)
    shares = confusion / np.maximum(totals, 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(confusion):
        text = f"{count:,}" + (f"\n{shares[row, column]:.0%}" if totals[row, 0] else "")
        colour = "white" if shares[row, column] > 0.55 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    titles = [plain(state_title(state)) for state in states]
    is_long = max(map(len, titles)) > 8
    axes.set_xticks(
        range(len(states)),
        titles,
        rotation=30 if is_long else 0,
        ha="right" if is_long else "center",
    )
    axes.set_yticks(range(len(states)), titles)
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    return mark_simulated(figure, simulated)


@styled
def hours_figure(hours: Sequence[Mapping]) -> Figure:
    figure = Figure(figsize=(min(9.4, 3.2 + 0.3 * len(hours)), 2.3))
    axes = figure.subplots()
    minutes = (
        pd.DataFrame([hour["seconds"] for hour in hours], [hour["hour"] for hour in hours]) / 60
    )
    colours, below = state_colours(list(minutes)), np.zeros(len(hours))
    for state, state_minutes in minutes.items():
        if state_minutes.any() or state not in NOT_STATES:
            title = plain(state_title(str(state)))
            edges = np.append(minutes.index, minutes.index[-1] + 1) - 0.5
            colour = colours[str(state)]
            axes.stairs(
                below + state_minutes, edges, baseline=below, fill=True, color=colour, label=title
            )
            below = below + state_minutes.to_numpy()
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Hour of recording", ylabel="Minutes", ylim=(0, 60))
    axes.set_xlim(minutes.index[0] - 0.6, minutes.index[-1] + 0.6)
    figure.legend(loc="outside right upper", reverse=True)
    return figure


@styled
def phases_figure(phases: Mapping[str, Mapping], simulated: bool) -> Figure:
    """Each state's share of the light and of the dark phase."""
    states = [s for s in next(iter(phases.values()))["states"] if s not in NOT_STATES]
    figure = Figure(figsize=(1 + len(phases) * min(4.2, 0.9 + 0.55 * len(states)), 2.4))
    panels = figure.subplots(1, len(phases), sharey=True, squeeze=False)[0]
    colours, titles = state_colours(states), [plain(state_title(state)) for state in states]
    for axes, (phase, totals) in zip(panels, phases.items(), strict=True):
        shares = [100 * (totals["states"][state]["share"] or 0) for state in states]
        axes.bar_label(axes.bar(titles, shares, color=[colours[s] for s in states]), fmt="%.0f")
        axes.set(title=f"{phase.capitalize()}, {totals['seconds'] / 3600:.3g} h", ylim=(0, 112))
        axes.set_facecolor(_DARK if phase == "dark" else "white")
    panels[0].set_ylabel("Share (%)")
    return mark_simulated(figure, simulated)
