"""From a study's scorings to each animal's measures, and to the tests between arms."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn.analyses import adjusted
from mvgcnn.core import Messages, collect_messages, notice, readable, track
from mvgcnn.io import NOT_STATES, SLEEP_STATES, in_standard_order
from mvgcnn.sleep import Lights
from mvgcnn.study.groups.activity import GroupActivity, compare_activity
from mvgcnn.study.groups.checks import check_latencies, check_study, describe_animals
from mvgcnn.study.groups.design import ANIMAL_COLUMNS, TEST_COLUMNS, Design
from mvgcnn.study.groups.measures import bout_lengths, bouts_of, measures_by_hour, measures_by_phase
from mvgcnn.study.groups.scorings import Study, read_study

HOURLY = "hourly_percent"  # the measure of a test of the whole curve

_KEYS = ["measure", "state", "phase"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The sleep of a study's animals, and the tests between its groups. Made by `compare`.

    Attributes:
        subjects: A DataFrame with each animal's measures, as in subjects.csv.
        hourly: The same for each hour, as in hourly.csv.
        tests: One row per test, as in tests.csv. Judge by `p_adjusted`.
        bout_lengths: Each animal's bouts, counted by their length.
        activity_tests: With `activity`, the rows of activity_tests.csv; otherwise None.
        simulated: Whether any of the states come from the simulator, or from a model of it.

    Example:
        >>> comparison = mvgcnn.compare("groups.csv")
        >>> comparison.subjects.query("measure == 'percent' and state == 'nrem'").value.tolist()
        [50.0, 50.0, 50.0, 50.0]
    """

    subjects: pd.DataFrame
    hourly: pd.DataFrame
    tests: pd.DataFrame
    bout_lengths: pd.DataFrame
    activity: GroupActivity | None
    simulated: bool
    messages: Messages
    study: str
    animals: pd.DataFrame
    design: Design
    states: tuple[str, ...]
    lights: list[Lights]  # each different schedule; none unless all the animals have one
    by_lights: bool  # whether hours count from lights-on

    def __repr__(self) -> str:
        counts = f"{self.animals.subject.nunique()} animals: {len(self.tests)} tests"
        simulated = "; simulated" if self.simulated else ""
        return f"<Comparison of {counts}; warnings: {len(self.warnings)}{simulated}>"

    @property
    def warnings(self) -> list[str]:
        """A list of what spoils the comparison; empty if nothing is known to."""
        return self.messages.warnings

    @property
    def activity_tests(self) -> pd.DataFrame | None:
        """With `activity`, the rows of activity_tests.csv; otherwise None."""
        return self.activity.tests if self.activity else None


def compare_study(
    path: Path,
    controls: Sequence[str],
    *,
    given_lights: Lights | None,
    from_start: bool,
    defaults: dict[str, Any],
    bands_hz: Sequence[tuple[float, float]] | None,
    atlas: str | Path | None,
) -> Comparison:
    """Read, check, measure and test. The regions' activity is tested unless `bands_hz` is None."""
    with collect_messages() as messages:
        scorings = read_study(path, given_lights, defaults, bands_hz is not None, atlas)
        design = Design.of(list(scorings), controls)
        animals = describe_animals(scorings)
        check_study(path, scorings, design, animals)
        runs = [run for own in scorings.values() for run in own]
        lights = list(dict.fromkeys(run.lights for run in runs if run.lights))
        if not all(run.lights for run in runs):
            lights = []
        by_lights = bool(lights) and not from_start
        states = _states_of(scorings)
        subjects, hourly, lengths = _measure(scorings, states, bool(lights), by_lights)
        check_latencies(subjects)
        tests = _test(design, subjects, hourly)
        if len(design.arms) == 1:
            notice(
                "nothing_to_compare", "has one group and condition, so sleep is not tested.", path
            )
        of_regions = None if bands_hz is None else compare_activity(scorings, design, bands_hz)
    return Comparison(
        subjects=subjects,
        hourly=hourly,
        tests=tests,
        bout_lengths=lengths,
        activity=of_regions,
        simulated=any(run.simulated for run in runs),
        messages=messages,
        study=readable(str(path)),
        animals=animals,
        design=design,
        states=states,
        lights=lights,
        by_lights=by_lights,
    )


def distinct_phases(subjects: pd.DataFrame) -> pd.DataFrame:
    """Return the rows to test and to draw. A study's only phase would repeat those of "all"."""
    return subjects[subjects.phase == "all"] if subjects.phase.nunique() == 2 else subjects


def _states_of(study: Study) -> tuple[str, ...]:
    present = {state for runs in study.values() for run in runs for state in run.table.state}
    present -= set(NOT_STATES)
    return SLEEP_STATES if present <= set(SLEEP_STATES) else in_standard_order(present)


def _measure(
    study: Study, states: tuple[str, ...], has_lights: bool, by_lights: bool
) -> list[pd.DataFrame]:
    """Return the tables of subjects.csv, hourly.csv and bout_lengths.csv."""
    tables = {}
    for animal, runs in track(study.items(), "Measuring"):
        bouts = bouts_of(runs)
        tables[animal.subject, animal.group, animal.condition] = (
            measures_by_phase(bouts, runs, states, has_lights),
            measures_by_hour(bouts, runs, states, by_lights),
            bout_lengths(bouts, states),
        )
    joined = (
        pd.concat(own, keys=list(tables), names=ANIMAL_COLUMNS)
        for own in zip(*tables.values(), strict=True)
    )
    return [table.reset_index(ANIMAL_COLUMNS).reset_index(drop=True) for table in joined]


def _test(design: Design, subjects: pd.DataFrame, hourly: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of tests.csv. They are one family."""
    subjects = distinct_phases(subjects)
    tables = [
        contrast.t_tests().reset_index()
        for contrast in design.contrasts(design.by_arm(subjects, _KEYS))
    ]
    for state, rows in hourly[hourly.measure == "percent"].groupby("state", sort=False):
        for contrast in design.contrasts(design.by_arm(rows, ["hour"])):
            test = contrast.curve_test().dropna(subset="p")
            tables.append(test.assign(measure=HOURLY, state=state, phase="all"))
    columns = [*_KEYS, *TEST_COLUMNS]
    tests = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    return tests.assign(p_adjusted=adjusted(tests.p, "holm"))
