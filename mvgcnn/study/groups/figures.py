"""A comparison's figures. Every animal is a point, and a colour always means a state."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mvgcnn.analyses import ALPHA, t_tests
from mvgcnn.report import GREY, plain, state_colours, state_label, styled
from mvgcnn.sleep import DARK_PHASE_COLOUR, Lights
from mvgcnn.study.groups.design import Arm, Design
from mvgcnn.study.groups.measures import BOUT_EDGES_S
from mvgcnn.timing import DAY_S

# Each measure's name in a sentence, and on an axis.
TITLES = {
    "percent": ("{state} (% of time)", "{state} (%)"),
    "bouts_per_hour": ("{state} bouts per hour", "{state} bouts per h"),
    "mean_bout_s": ("Mean {state} bout (s)", "{state} bout (s)"),
    "transitions_per_hour": ("Transitions per hour", "Transitions per h"),
    "brief_awakenings_per_sleep_hour": (
        "Brief awakenings per hour of sleep",
        "Brief awakenings\nper h of sleep",
    ),
    "latency_s": ("Latency to lasting {state} (s)", "{state} latency (s)"),
    "hourly_percent": ("Hourly course of {state} (%)", "{state} (%)"),
}
_PHASE_TITLES = {"all": "All", "light": "Light", "dark": "Dark"}
# Each curve's marker, line and filling. None fills it with its colour.
_LINES = (("o", "-", None), ("s", "--", "white"), ("^", ":", None), ("D", "-.", "white"))


def p_text(p: float) -> str:
    """Write a p-value as a paper does."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


@styled
def points_figure(rows: pd.DataFrame, tests: pd.DataFrame, design: Design) -> Figure:
    """Draw rows of subjects.csv, with a panel for each measure, state and phase."""
    keys = list(dict.fromkeys(zip(rows.measure, rows.state, strict=True)))
    phases = [phase for phase in _PHASE_TITLES if phase in set(rows.phase)]
    by_arm = design.by_arm(rows, ["measure", "state", "phase"])
    longest = max(len(_name(arm)) for arm in by_arm)
    is_crowded = len(by_arm) > 4 or max(len(name) for arm in by_arm for name in arm) > 10
    panel_width = 0.6 + (0.42 if is_crowded else 0.72) * len(by_arm)
    names_height = 0.06 * longest if is_crowded else 0
    figure = Figure(
        figsize=(0.8 + len(phases) * panel_width, 0.5 + names_height + 1.95 * len(keys))
    )
    grid = figure.subplots(len(keys), len(phases), sharey="row", squeeze=False)
    colours = state_colours(list(rows.state.unique())) | {"all": "black"}
    contrasts = [contrast for contrast in design.contrasts(by_arm) if contrast.arms]
    significant = tests[tests.p_adjusted < ALPHA].set_index(
        ["measure", "state", "phase", "within", "control", "other"]
    )
    p_of = significant.p_adjusted.to_dict()
    for panels, (measure, state) in zip(grid, keys, strict=True):
        brackets = []
        for axes, phase in zip(panels, phases, strict=True):
            key = measure, state, phase
            values = {arm: table[key] for arm, table in by_arm.items()}
            _draw_arms(axes, values, colours[state])
            _name_arms(axes, values, is_crowded, is_last=(measure, state) == keys[-1])
            axes.set_facecolor(DARK_PHASE_COLOUR if phase == "dark" else "white")
            found = {c.arms: p_of.get((*key, c.within, *c.names)) for c in contrasts if c.arms}
            brackets.append({arms: p for arms, p in found.items() if p is not None})
        top = max(axes.dataLim.y1 for axes in panels)
        top = top if np.isfinite(top) and top > 0 else 1.0
        for axes, own in zip(panels, brackets, strict=True):
            _draw_brackets(axes, list(by_arm), own, top)
        panels[0].set_ylim(0, top * (1.06 + 0.14 * max(map(len, brackets))))
        panels[0].set_ylabel(TITLES[measure][1].format(state=state_label(state)))
    for axes, phase in zip(grid[0], phases, strict=True):
        axes.set_title(_PHASE_TITLES[phase] if len(phases) > 1 else "")
    figure.align_ylabels()
    return figure


@styled
def hourly_figure(rows: pd.DataFrame, design: Design, lights: Sequence[Lights]) -> Figure:
    """Draw the percentages in hourly.csv. If there are `lights`, hours count from lights-on."""
    hours = np.arange(rows.hour.min(), rows.hour.max() + 1)
    figure, grid = _curves(rows, "hour", dict(zip(hours, hours + 0.5, strict=True)), design)
    light_h = {(schedule.off_s - schedule.on_s) % DAY_S / 3600 for schedule in lights}
    for axes in grid.flat:
        if len(light_h) == 1:
            axes.axvspan(min(light_h), 24, color=DARK_PHASE_COLOUR, linewidth=0, zorder=0)
        axes.set_xlim(hours[0], hours[-1] + 1)
        axes.locator_params(axis="x", integer=True, steps=[1, 2, 3, 6, 10])
    for panels, state in zip(grid, rows.state.unique(), strict=True):
        panels[0].set_ylabel(f"{state_label(state)} (%)")
    for axes in grid[-1]:
        axes.set_xlabel("Hours since lights-on" if lights else "Hours of recording")
    return figure


@styled
def bout_lengths_figure(rows: pd.DataFrame, design: Design) -> Figure:
    """Draw the rows of bout_lengths.csv."""
    centres = {edge: index + 0.5 for index, edge in enumerate(BOUT_EDGES_S[:-1])}
    figure, grid = _curves(rows.assign(value=rows.percent), "from_s", centres, design)
    for panels, state in zip(grid, rows.state.unique(), strict=True):
        panels[0].set_ylabel(f"{state_label(state)} bouts (%)")
    for axes in grid[-1]:
        axes.set_xticks(range(len(BOUT_EDGES_S)), [*map(str, BOUT_EDGES_S[:-1]), "\N{INFINITY}"])
        axes.set_xlabel("Length of a bout (s)")
    return figure


def _draw_arms(axes: Axes, values: Mapping[Arm, pd.Series], colour: str) -> None:
    """Draw each animal as a point, joined to itself across conditions, and each mean's interval."""
    places: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for position, (arm, own) in enumerate(values.items()):
        x = position - 0.08 + np.linspace(-0.14, 0.14, len(own) + 2)[1:-1]
        axes.scatter(x, own, s=13, color=colour, linewidth=0, alpha=0.8, zorder=3, clip_on=False)
        for subject, point in zip(own.index, zip(x, own, strict=True), strict=True):
            places.setdefault((arm.group, subject), []).append(point)
        interval = t_tests(own.to_numpy()[:, None]).loc[0, ["ci_low", "ci_high"]]
        axes.plot([position + 0.22] * 2, interval, color="black", linewidth=1)
        axes.plot(position + 0.22, own.mean(), "_", color="black", markersize=8, mew=1.5)
    for points in places.values():
        axes.plot(*zip(*points, strict=True), color=GREY, linewidth=0.4, alpha=0.6)
    axes.set_xlim(-0.5, len(values) - 0.5)


def _name_arms(
    axes: Axes, values: Mapping[Arm, pd.Series], is_crowded: bool, is_last: bool
) -> None:
    """Write each arm's name and n. Crowded names stand upright, and only in the last line."""
    labels = []
    for arm, own in values.items():
        count = f"n = {own.count()}"
        if not is_crowded:
            labels.append("\n".join([*map(plain, filter(None, arm)), count]))
        else:
            labels.append(f"{_name(arm)}\n{count}" if is_last else count)
    rotation = 90 if is_crowded and is_last else 0
    axes.set_xticks(range(len(values)), labels, fontsize=7 if is_crowded else 8, rotation=rotation)


def _name(names: Iterable[str]) -> str:
    return plain(", ".join(filter(None, names)) or "all")


def _draw_brackets(
    axes: Axes, arms: list[Arm], p_values: Mapping[tuple[Arm, Arm], float], top: float
) -> None:
    for level, (pair, p) in enumerate(p_values.items()):
        x = [arms.index(arm) for arm in pair]
        y = top * (1.06 + 0.14 * level)
        axes.plot(x, [y, y], color="black", linewidth=0.7)
        axes.text(sum(x) / 2, y + 0.01 * top, p_text(p), ha="center", va="bottom", fontsize=7.5)


def _curves(
    rows: pd.DataFrame, column: str, places: Mapping[Any, float], design: Design
) -> tuple[Figure, np.ndarray]:
    """Draw `value` against `column`, with a line of panels for each state.

    With both groups and conditions, each group gets a panel. `places` gives each point's x.
    """
    states = list(rows.state.unique())
    has_both = len(design.groups) > 1 and len(design.conditions) > 1
    panel_of = {arm: design.groups.index(arm.group) if has_both else 0 for arm in design.arms}
    count = max(panel_of.values()) + 1
    legend_width = 1.1 + 0.065 * max(len(_name(arm[has_both:])) for arm in panel_of)
    width = 0.6 + count * (3.4 if has_both else 5) + legend_width
    figure = Figure(figsize=(width, 0.9 + 1.7 * len(states)))
    grid = figure.subplots(len(states), count, sharex=True, sharey="row", squeeze=False)
    colours = state_colours(states)
    x = np.array(list(places.values()))
    # The curves of a panel are its conditions, or else the arms. The first is the control.
    curves = list(dict.fromkeys(arm[has_both:] for arm in panel_of))
    if has_both:
        curves = [(condition,) for condition in design.conditions]
    for panels, state in zip(grid, states, strict=True):
        legend = {}
        counts: list[list[int]] = [[] for _ in panels]
        for arm, table in design.by_arm(rows[rows.state == state], [column]).items():
            table = table.set_axis(table.columns.get_level_values(0), axis=1)
            table = table.reindex(columns=list(places))
            number = curves.index(arm[has_both:])
            marker, line, fill = _LINES[max(number - 1, 0) % len(_LINES)]
            colour = GREY if number == 0 and len(curves) > 1 else colours[state]
            shift = 0.5 * (number - (len(curves) - 1) / 2) / len(curves)
            axes = panels[panel_of[arm]]
            axes.plot(x + shift, table.T, marker, color=colour, markersize=2, mew=0, alpha=0.45)
            style: dict[str, Any] = {"marker": marker, "linestyle": line, "mfc": fill, "ms": 4}
            drawn = axes.errorbar(
                x + shift, table.mean(), table.sem(), color=colour, lw=1.2, **style
            )
            animals = int(table.notna().any(axis=1).sum())
            counts[panel_of[arm]].append(animals)
            legend[_name(arm[has_both:]) + ("" if has_both else f", n = {animals}")] = drawn
        handles = list(legend.values())
        box = panels[-1].legend(
            handles, [" "] * len(handles), loc="upper left", bbox_to_anchor=(1, 1)
        )
        for text, label in zip(box.get_texts(), legend, strict=True):
            text.set_text(label)  # afterwards, or a name that begins with _ would be dropped
        panels[0].set_ylim(bottom=0)
        for axes, group, own in zip(
            panels, design.groups if has_both else (), counts, strict=False
        ):
            title = f"n = {', '.join(map(str, own))}"
            axes.set_title(f"{plain(group)}\n{title}" if state == states[0] else title, fontsize=9)
    figure.align_ylabels()
    return figure, grid
