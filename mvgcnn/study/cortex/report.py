"""`activity`, and the files that it writes: the tables, the figures and report.html."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import InputError, collect_messages, listing, notice, warn
from mvgcnn.data import Source
from mvgcnn.inference import Inputs
from mvgcnn.io import takes_options
from mvgcnn.report import Page, counted, state_colours, state_title
from mvgcnn.results import ResultsFolder
from mvgcnn.storage import write_json
from mvgcnn.study.cortex.bands import Band, bands_from, describe_bands
from mvgcnn.study.cortex.figures import map_for, matrices_figure, regions_figure, transitions_figure
from mvgcnn.study.cortex.inputs import read_scored_traces
from mvgcnn.study.cortex.state_activity import (
    AROUND_TRANSITION_S,
    CIRCULARITY,
    Activity,
    activity_of,
)


@takes_options(Source)
def activity(
    recording: Inputs,
    scoring: Any = None,
    atlas: str | Path | None = None,
    *,
    bands_hz: Sequence[tuple[float, float]] | None = None,
    around_s: float = AROUND_TRANSITION_S,
    out: str | Path | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Activity:
    """Measure what each region of one animal does in each state, as `mvgcnn activity` does.

    Args:
        recording: A results folder, or anything that `score` takes. Several runs are pooled.
        scoring: The states: a manual scoring, a list of labels, a `Hypnogram` or a results folder.
            By default the manual scoring in or beside the recording.
        atlas: The regions of a movie, and the map to draw on: a label image, "published" or a grid.
        bands_hz: For the report: the bands, each as (low, high). By default infraslow (0.01, 0.08)
            and delta (0.4, 4), where the recording can carry them.
        around_s: For the report: the seconds to average on either side of a transition.
        out: A folder for the report, the tables and the figures.
        overwrite: Replace earlier results in that folder.
        **options: Those of a `Source`, such as `rig` and `rate_hz`.

    Returns:
        The `Activity`.

    Example:
        >>> mvgcnn.activity("mouse1.csv", "mouse1_scoring.csv")
        <Activity of mouse1: 2 regions in wake/nrem>
    """
    bands = bands_from(bands_hz)
    if out:
        ResultsFolder(Path(out)).check_free_of_scorings(overwrite)
    with collect_messages() as messages:
        runs = read_scored_traces(recording, scoring, atlas, options)
        subjects = list(dict.fromkeys(run.subject for run in runs))
        if len(subjects) > 1:
            remedy = "If they are several, use `mvgcnn compare --activity`."
            warn("subjects_pooled", f"{listing(subjects, 4)} are pooled as one animal. {remedy}")
        if any(run.is_predicted for run in runs):
            notice("states_are_predicted", CIRCULARITY)
        result = activity_of(runs, listing(subjects, 3))
        if out and result.atlas and not map_for(result.regions, result.atlas):
            cause = f"The atlas does not have the regions {listing(result.regions, 3)} by name"
            notice("atlas_not_drawn", f"{cause}, so they are drawn as dots.")
        if out or bands_hz:
            bands = [band for band in bands if _can_carry(result, band, bool(bands_hz))]
    result = replace(result, messages=messages)
    if out:
        with ResultsFolder(Path(out)).replacing(overwrite) as folder:
            _write_report(result, bands, around_s, folder)
    return result


def _can_carry(result: Activity, band: Band, was_asked_for: bool) -> bool:
    """Tell whether any state can carry a band. If none can, refuse one that was asked for."""
    if was_asked_for:
        result.check_band(band)
    power = result.power_where_possible(band)
    lacking = [state for state in result.states if state not in power]
    if lacking:
        try:
            result.check_band(band, lacking)
        except InputError as error:
            notice("band_left_out", str(error))
    return not power.empty


def _write_report(result: Activity, bands: list[Band], around_s: float, folder: Path) -> None:
    page = Page(f"Activity of {result.name}", result.simulated, result.messages)
    page.text(f"The traces are taken as they are. {result.global_signal}")
    rows = []
    for state in result.states:
        row: dict[str, Any] = {
            "State": state_title(state),
            "Bouts": len(result.seconds_by_bout(state)),
        }
        for title, band in {"Time": None, **{f"Used for {band}": band for band in bands}}.items():
            row[f"{title} (min)"] = sum(result.seconds_by_bout(state, band)) / 60
        rows.append(row)
    page.table(
        pd.DataFrame(rows), "A band is measured only in the bouts that are long enough for it."
    )

    colours = state_colours(result.states)

    def by_region(table: pd.DataFrame, band: Band | None, scale: str, is_signed: bool) -> Figure:
        titled = table.rename(columns=lambda state: _panel_title(result, state, band))
        own_colours = [colours[str(state)] for state in table]
        return regions_figure(titled, result.atlas, scale, own_colours, is_signed=is_signed)

    page.heading("Level")
    level = result.level
    figure = by_region(level, None, "Mean level", level.min(axis=None) < 0 < level.max(axis=None))
    page.exported_figure(figure, level.reset_index(), folder / "level", "In the traces' units.")
    for band in bands:
        page.heading(str(band))
        name = str(band).replace(" ", "")
        power = result.power_where_possible(band)
        states = list(power)
        figure = by_region(10 * np.log10(power.where(power > 0)), band, "Power (dB)", False)
        caption = (
            "Power, in dB of the traces' units squared. The CSV file has it without the logarithm."
        )
        page.exported_figure(figure, power.reset_index(), folder / f"power_{name}", caption)
        if len(result.regions) > 1:
            matrices = {state: result.connectivity(state, band.hz) for state in states}
            panels = {_panel_title(result, state, band): r for state, r in matrices.items()}
            table = pd.concat(matrices, names=["state"]).reset_index()
            figure = matrices_figure(panels, "Pearson's r", limit=1)
            page.exported_figure(figure, table, folder / f"connectivity_{name}", "Connectivity.")
    page.heading("Around transitions")
    transitions = result.transitions(around_s)
    rule = f"A transition counts if both its states last {around_s:g} s without a break."
    if transitions.empty:
        page.text(f"{rule} None does; --around sets a shorter time.")
    else:
        caption = (
            f"{rule} Each region is shown around its own mean. Its time is that of the scoring."
        )
        page.exported_figure(
            transitions_figure(transitions, colours), transitions, folder / "transitions", caption
        )

    is_predicted = any(run.is_predicted for run in result.runs)
    source = "a model, applied to the same traces" if is_predicted else "a file of labels"
    sentences = [f"The states of one animal came from {source}.", *describe_bands(bands)]
    sentences.append(
        f"Traces were averaged over {around_s:g} s on either side of those transitions whose "
        "states lasted that long."
    )
    page.methods([*sentences, result.global_signal], ["zhang"] * is_predicted + ["scipy"])
    page.write(folder / "report.html")
    summary = {
        "activity_of": result.name,
        "simulated": result.simulated,
        "states_are_predicted": is_predicted,
    }
    summary["global_signal"] = result.global_signal
    write_json(folder / "summary.json", summary | result.messages.to_json())


def _panel_title(result: Activity, state: str, band: Band | None) -> str:
    return f"{state_title(state)}, {counted(len(result.seconds_by_bout(state, band)), 'bout')}"
