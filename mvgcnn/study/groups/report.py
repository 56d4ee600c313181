"""`compare`, and the files that it writes: the tables, the figures and report.html."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn.analyses import ALPHA
from mvgcnn.core import InputError
from mvgcnn.io import check_scoring_times
from mvgcnn.report import Page, shown, state_title
from mvgcnn.results import ResultsFolder
from mvgcnn.sleep import Moment, read_lights
from mvgcnn.storage import write_csv, write_json
from mvgcnn.study.groups.activity_report import add_activity, describe_activity_tests
from mvgcnn.study.groups.comparison import HOURLY, Comparison, compare_study, distinct_phases
from mvgcnn.study.groups.design import PERMUTATIONS
from mvgcnn.study.groups.figures import (
    TITLES,
    bout_lengths_figure,
    hourly_figure,
    p_text,
    points_figure,
)
from mvgcnn.study.groups.measures import BRIEF_AWAKENING_S, LASTING_NREM_S
from mvgcnn.study.groups.scorings import LABELS

_MAX_FINDINGS = 5
# The figures of points: each one's file, heading and measures.
_SECTIONS = {
    "percent": ("Time in each state", ["percent"]),
    "bouts_per_hour": ("Number of bouts", ["bouts_per_hour"]),
    "mean_bout": ("Mean length of bouts", ["mean_bout_s"]),
    "continuity": (
        "Transitions, awakenings and latency",
        ["transitions_per_hour", "brief_awakenings_per_sleep_hour", "latency_s"],
    ),
}
_CURVES = "Small points are animals, and lines join the means, with their standard errors."


def compare(
    study: str | Path,
    control: str | Sequence[str] | None = None,
    *,
    lights_on: Moment | None = None,
    lights_off: Moment | None = None,
    from_start: bool = False,
    activity: bool = False,
    bands_hz: Sequence[tuple[float, float]] | None = None,
    atlas: str | Path | None = None,
    codes: str | None = None,
    scoring_epoch_s: float | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Test whether a study's groups or conditions sleep differently, as `mvgcnn compare` does.

    Args:
        study: A table with `scoring` and `subject`, and `group` or `condition` or both. A scoring
            is a results folder or a manual scoring. `score_study` writes such a table.
        control: The control group, the control condition, or a list of both. By default the first
            of each in the table.
        lights_on: When the lights go on, such as "07:00". By default as in the results folders.
        lights_off: When the lights go off.
        from_start: Count hours from the start of each recording, and not from lights-on.
        activity: Also test each region's level, power and connectivity. A manual scoring then
            needs its `recording` in the table.
        bands_hz: For `activity`: the bands, each as (low, high). By default infraslow and delta.
        atlas: For `activity` with manual scorings: the regions of the movies, and the map.
        codes: What bare numbers in manual scorings mean, where the table does not say.
        scoring_epoch_s: The epoch length of labels without times, where the table does not say.
        out: A folder for the report, the tables and the figures.
        overwrite: Replace earlier results in that folder.

    Returns:
        The `Comparison`. Read its `warnings` before you use it.

    Example:
        >>> mvgcnn.compare("groups.csv", control="WT").tests.other.unique().tolist()
        ['KO']
    """
    path = Path(study, "study.csv") if Path(study).is_dir() else Path(study)
    check_scoring_times(scoring_epoch_s, None)
    if (bands_hz or atlas) and not activity:
        raise InputError("--band and --atlas are for the activity of regions. Add --activity.")
    if out:
        ResultsFolder(Path(out)).check_free_of_scorings(overwrite)
    controls = [control] if isinstance(control, str | int) else control or ()
    defaults = {"codes": codes, "scoring_epoch_s": scoring_epoch_s}
    comparison = compare_study(
        path,
        controls,
        given_lights=read_lights(lights_on, lights_off),
        from_start=from_start,
        defaults=defaults,
        bands_hz=(bands_hz or ()) if activity else None,
        atlas=atlas,
    )
    if out:
        with ResultsFolder(Path(out)).replacing(overwrite) as folder:
            _write_report(comparison, folder)
    return comparison


def verdict(comparison: Comparison) -> list[str]:
    """Say which differences are significant, in a sentence each."""
    lines = _verdict_on_sleep(comparison)
    if comparison.activity:
        for between, p in comparison.activity.tests.groupby("between").p_adjusted:
            title = "states" if between == "states" else "groups or conditions"
            lines.append(
                f"Activity between {title}: {(p < ALPHA).sum():,} of {p.count():,} tests are "
                "significant at a false discovery rate of 5 %."
            )
    return lines


def _verdict_on_sleep(comparison: Comparison) -> list[str]:
    tests = comparison.tests.dropna(subset="p")
    if tests.empty:
        return [
            "Sleep was not tested. That takes two groups or conditions, of two or more animals "
            "whose values vary."
        ]
    family = f"after Holm's adjustment for all {len(tests)} tests of sleep"
    found = tests[tests.p_adjusted < ALPHA]
    if found.empty:
        caution = "That does not show that they sleep alike: the intervals say what is ruled out."
        return [f"No difference is significant {family}. {caution}"]
    # The percentages first, since they depend least on how the states were scored.
    found = found.sort_values("measure", key=lambda names: names != "percent", kind="stable")
    count = f"{len(found)} differences are" if len(found) > 1 else "One difference is"
    lines = [f"{count} significant {family}."]
    if comparison.warnings:
        lines[0] += " Read the warnings before you believe that."
    lines += [_finding(test) for test in found.head(_MAX_FINDINGS).itertuples()]
    if len(found) > _MAX_FINDINGS:
        lines.append(f"tests.csv has {len(found) - _MAX_FINDINGS} more.")
    return lines


def _write_report(comparison: Comparison, folder: Path) -> None:
    simulated = comparison.simulated
    for name in ("subjects", "hourly", "tests", "bout_lengths", "animals"):
        write_csv(folder / f"{name}.csv", getattr(comparison, name), simulated=simulated)
    summary = {"compared": comparison.study, "simulated": simulated, "verdict": verdict(comparison)}
    write_json(folder / "summary.json", summary | comparison.messages.to_json())

    outcome, *findings = verdict(comparison)
    page = Page("Comparison", simulated, comparison.messages, verdict=[outcome])
    for finding in findings:
        page.text(finding)
    page.details({"study": comparison.study})
    _add_figures(page, comparison, folder / "figures")
    _add_tests(page, comparison)
    if comparison.activity:
        add_activity(page, comparison.activity, folder)
    page.heading("Animals")
    animals = comparison.animals.replace("", None).dropna(axis=1, how="all")
    titles = {"unscored_percent": "unscored (%)", "corrected_percent": "by a person (%)"}
    animals = animals.rename(columns=titles | {"scored_by": "scored by"})
    caption = "Unscored includes artifact. “By a person” is the share of corrections of a model."
    page.table(animals.rename(columns=str.capitalize), caption, max_rows=len(animals))
    is_used = {
        "zhang": (comparison.animals.scored_by != LABELS).any(),
        "holm": comparison.tests.p.notna().any(),
        "fdr": comparison.activity is not None,
    }
    used = [key for key in is_used if is_used[key]]
    page.methods(list(_methods(comparison)), [*used, "scipy", "statsmodels"])
    page.write(folder / "report.html")


def _add_figures(page: Page, comparison: Comparison, folder: Path) -> None:
    design = comparison.design
    subjects = distinct_phases(comparison.subjects)
    caption = "Each point is an animal. Black marks the mean and its 95 % interval."
    if len(design.conditions) > 1:
        caption += " Grey lines join an animal's conditions."
    caption += " An adjusted p is shown where it is under 0.05."
    for name, (heading, measures) in _SECTIONS.items():
        rows = subjects[subjects.measure.isin(measures)]
        page.heading(heading)
        figure = points_figure(rows, comparison.tests, design)
        page.exported_figure(figure, rows, folder / name, caption)
    hourly = comparison.hourly[comparison.hourly.measure == "percent"]
    if hourly.hour.nunique() > 1:
        page.heading("Hour by hour")
        figure = hourly_figure(hourly, design, comparison.lights if comparison.by_lights else [])
        days = " Several days of one animal are pooled." if comparison.by_lights else ""
        page.exported_figure(figure, hourly, folder / "hourly", _CURVES + days)
    page.heading("Distribution of bout lengths")
    figure = bout_lengths_figure(comparison.bout_lengths, design)
    page.exported_figure(figure, comparison.bout_lengths, folder / "bout_lengths", _CURVES)


def _add_tests(page: Page, comparison: Comparison) -> None:
    if len(comparison.tests):
        page.heading("All tests")
        page.text(
            f"The adjusted p is Holm's, over all {comparison.tests.p.count()} tests below that "
            "have a p. The intervals are not adjusted. A dash marks too few or constant values."
        )
    curves = comparison.tests[comparison.tests.measure == HOURLY]
    if len(curves) and _smallest_p(curves, comparison) * comparison.tests.p.count() > ALPHA:
        page.text(
            f"With so few animals, the p of an hourly course cannot fall under "
            f"{_smallest_p(curves, comparison):.2g}, and so can hardly be significant once it "
            "is adjusted."
        )
    for _, tests in comparison.tests.groupby(["within", "control", "other"], sort=False):
        first = next(tests.itertuples())
        page.subheading(_contrast_title(first))
        table = {
            "Measure": [_measure_title(test) for test in tests.itertuples()],
            "n": tests.n_control.astype(str) + ", " + tests.n_other.astype(str),
            f"Mean, {first.control}": tests.mean_control,
            f"Mean, {first.other}": tests.mean_other,
            "Difference": tests.difference,
            "95 % interval": [_interval(test) for test in tests.itertuples()],
            "p": tests.p,
            "Adjusted p": tests.p_adjusted,
        }
        cells = pd.DataFrame(table)
        for column in ("n", "95 % interval"):  # so that each test takes one line
            cells[column] = cells[column].replace(" ", "\N{NO-BREAK SPACE}", regex=True)
        page.table(cells, f"Tests: {', '.join(tests.test.unique())}.")


def _smallest_p(curves: pd.DataFrame, comparison: Comparison) -> float:
    """Return the smallest p that any of these permutation tests could have given."""
    orders = []
    for control, first, second in zip(
        curves.control, curves.n_control, curves.n_other, strict=True
    ):
        is_paired = control in comparison.design.conditions
        count = 2**first if is_paired else math.comb(first + second, first)
        orders.append(count / 2 if first == second else count)  # the two sides can be swapped
    return 1 / min(max(orders), PERMUTATIONS + 1)


def _finding(test: Any) -> str:
    opening = f"{_measure_title(test)}; {_contrast_title(test)}:"
    result = f"adjusted {p_text(test.p_adjusted)}"
    if test.measure == HOURLY:
        return f"{opening} the curves differ ({result})."
    means = f"{shown(test.mean_other)} against {shown(test.mean_control)}"
    difference = f"a difference of {shown(test.difference)} (95 % interval {_interval(test)}"
    return f"{opening} {means}, {difference}; {result})."


def _measure_title(test: Any) -> str:
    title = TITLES[test.measure][0].format(state=state_title(test.state))
    return title if test.phase == "all" else f"{title}, {test.phase} phase"


def _contrast_title(test: Any) -> str:
    if test.within == "change":
        return f"The change in {test.other} against that in {test.control}"
    return f"{test.other} against {test.control}" + (
        f", within {test.within}" if test.within else ""
    )


def _interval(test: Any) -> str | None:
    return None if pd.isna(test.ci_low) else f"{shown(test.ci_low)} to {shown(test.ci_high)}"


def _methods(comparison: Comparison) -> Iterator[str]:
    design = comparison.design
    animals = comparison.animals
    counts = "; ".join(f"{arm}: n = {len(own)}" for arm, own in design.arms.items())
    scorers = " or ".join(animals.scored_by.unique())
    yield f"The states of {animals.subject.nunique()} animals ({counts}) came from {scorers}."
    if any(message.code == "rows_left_out" for message in comparison.messages):
        yield "Further recordings were excluded."
    if (animals.scored_by != LABELS).any():
        yield "Models were applied with mvgcnn, which builds on Zhang et al. (2022)."
    if animals.corrected_percent.any():
        share = shown(animals.corrected_percent.mean())
        yield f"A person labelled or confirmed {share} % of the time, and those labels were used."
    yield "Percentages and rates refer to the time that had a state."
    yield "A bout was an unbroken stretch of one state, and ended at an artifact or a gap."
    yield (
        f"A brief awakening was wake of at most {BRIEF_AWAKENING_S} s between two bouts of sleep, "
        f"and the latency was the time to the first NREM bout of at least {LASTING_NREM_S} s."
    )
    if comparison.lights:
        times = " or ".join(" to ".join(schedule.times) for schedule in comparison.lights)
        yield f"The lights were on from {times}, and bouts were cut where they changed."
    tests = comparison.tests.dropna(subset="p")
    if len(tests):
        yield "The animal was the unit of analysis."
        if len(design.groups) > 1:
            yield f"Groups were compared with {design.groups[0]} by Welch's t-test."
        if len(design.conditions) > 1:
            yield f"Conditions were compared with {design.conditions[0]} by a paired t-test."
        if (tests.within == "change").any():
            yield "The animals' changes were compared between groups by Welch's t-test."
        if (tests.measure == HOURLY).any():
            yield (
                "Hourly courses were compared by the sum of their squared standardised "
                f"differences, in up to {PERMUTATIONS:,} permutations of whole animals."
            )
        yield (
            f"The p-values are two-sided, and were adjusted for all {len(tests)} tests of sleep "
            "(Holm 1979). The 95 % confidence intervals were not adjusted."
        )
    if comparison.activity:
        yield from describe_activity_tests(comparison.activity)
