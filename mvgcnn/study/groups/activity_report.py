"""The part of a comparison's report that `--activity` adds."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.analyses import ALPHA
from mvgcnn.core import track
from mvgcnn.io import in_standard_order
from mvgcnn.report import Page, state_colours, state_title
from mvgcnn.storage import write_csv
from mvgcnn.study.cortex.bands import describe_bands
from mvgcnn.study.cortex.figures import matrices_figure, regions_figure
from mvgcnn.study.groups.activity import GroupActivity

_TITLES = {
    "level": ("Level", "Difference in level"),
    "power_db": ("Power", "Difference (dB)"),
    "connectivity_z": ("Connectivity", "Difference in Fisher's z"),
}


def add_activity(page: Page, activity: GroupActivity, folder: Path) -> None:
    """Write the tables, and add a figure for each measure and band."""
    write_csv(folder / "activity_subjects.csv", activity.subjects, simulated=page.simulated)
    write_csv(folder / "activity_tests.csv", activity.tests, simulated=page.simulated)
    page.heading("Activity of the regions")
    page.text(" ".join(activity.global_signal))
    page.text(
        "Where traces are relative to their recording's mean, a state's level also depends on how "
        "much of the recording that state fills."
    )
    tests = activity.tests
    regions = list(activity.subjects.region.unique())
    families = tests.groupby(["between", "measure"], sort=False).p_adjusted
    counts = families.agg(Tests="count", Significant=lambda p: (p < ALPHA).sum()).reset_index()
    counts["measure"] = [_TITLES[measure][0] for measure in counts.measure]
    caption = "Each row is one family, whose false discovery rate is held at 5 %."
    page.table(
        counts.rename(columns=str.capitalize).replace("arms", "groups or conditions"), caption
    )

    # Between states, each arm's contrasts share a figure.
    tests = tests.dropna(subset="p")
    names = (
        tests.other
        + " against "
        + tests.control
        + (", within " + tests.within).where(tests.within != "", "")
    )
    titles = names.where(tests.between == "arms", "Between states, within " + tests.within)
    for number, (title, own) in enumerate(track(tests.groupby(titles, sort=False), "Drawing"), 1):
        page.subheading(title)
        for (measure, band), rows in own.groupby(["measure", "band"], sort=False):
            name, scale = _TITLES[str(measure)]
            panels = {_panel_title(part): part for _, part in rows.groupby("state", sort=False)}
            draw = _draw_pairs if measure == "connectivity_z" else _draw_regions
            stem = "_".join(
                filter(None, ["activity", str(number), str(measure), str(band).replace(" ", "")])
            )
            caption = f"{name}{', ' if band else ''}{band}. Black marks an adjusted p under 0.05."
            figure = draw(panels, regions, activity, scale)
            page.exported_figure(figure, rows, folder / "figures" / stem, caption)


def describe_activity_tests(activity: GroupActivity) -> Iterator[str]:
    """Yield the sentences for the methods paragraph."""
    yield from describe_bands(activity.bands)
    yield from activity.global_signal
    yield (
        "Each animal's level, power in dB and Fisher's z of connectivity were compared between "
        "groups by Welch's t-test, and between conditions and states by paired t-tests. "
        "The false discovery rate was held at 5 % "
        "for each of these measures over all regions, bands, states and contrasts, separately for "
        "the tests between states (Benjamini and Hochberg 1995)."
    )


def _panel_title(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    title = state_title(first.state)
    if first.between == "states":
        title += f" \N{MINUS SIGN} {state_title(first.control)}"
    if first.test == "Welch":
        return f"{title}, n = {rows.n_other.max()} and {rows.n_control.max()}"
    return f"{title}, n = {rows.n_other.max()}"


def _draw_regions(
    panels: dict[str, pd.DataFrame], regions: list[str], activity: GroupActivity, scale: str
) -> Figure:
    def table(column: str) -> pd.DataFrame:
        columns = {title: rows.set_index("region")[column] for title, rows in panels.items()}
        return pd.DataFrame(columns).reindex(regions)

    marks = table("p_adjusted") < ALPHA
    of_state = state_colours(in_standard_order(activity.subjects.state.unique()))
    colours = [of_state[rows.state.iloc[0]] for rows in panels.values()]
    differences = table("difference")
    return regions_figure(differences, activity.atlas, scale, colours, is_signed=True, marks=marks)


def _draw_pairs(
    panels: dict[str, pd.DataFrame], regions: list[str], activity: GroupActivity, scale: str
) -> Figure:
    def matrix(rows: pd.DataFrame, column: str) -> pd.DataFrame:
        half = rows.pivot(index="region", columns="other_region", values=column)
        half = half.reindex(index=regions, columns=regions)
        return half.fillna(half.T)

    differences = {title: matrix(rows, "difference") for title, rows in panels.items()}
    marks = {title: matrix(rows, "p_adjusted") < ALPHA for title, rows in panels.items()}
    return matrices_figure(differences, scale, marks)
