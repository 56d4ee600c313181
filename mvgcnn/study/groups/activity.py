"""`compare --activity`: each region's level, power and connectivity, tested across animals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from mvgcnn.analyses import adjusted
from mvgcnn.core import InputError, listing, notice, track, warn
from mvgcnn.imaging import AnyAtlas
from mvgcnn.io import has_names, in_standard_order
from mvgcnn.results import read_results
from mvgcnn.study.cortex.bands import Band, bands_from
from mvgcnn.study.cortex.scored_traces import ScoredTraces
from mvgcnn.study.cortex.state_activity import CIRCULARITY, Activity, activity_of
from mvgcnn.study.groups.design import ANIMAL_COLUMNS, TEST_COLUMNS, Arm, Contrast, Design
from mvgcnn.study.groups.scorings import LABELS, Run, Study

KEYS = ["measure", "band", "state", "region", "other_region"]

_MAX_RATE_RATIO = 1.05


@dataclass(frozen=True, kw_only=True)
class GroupActivity:
    """The activity of a study's animals.

    Attributes:
        subjects: The rows of activity_subjects.csv.
        tests: Those of activity_tests.csv.
        global_signal: Each different sentence on whether it was regressed out.
    """

    subjects: pd.DataFrame
    tests: pd.DataFrame
    bands: list[Band]
    atlas: AnyAtlas | None
    global_signal: list[str]


def compare_activity(
    study: Study, design: Design, bands_hz: Sequence[tuple[float, float]] | None
) -> GroupActivity:
    """Measure one animal at a time, and test between arms and between states."""
    bands = bands_from(bands_hz)
    for run in chain(*study.values()):
        if not (run.is_of_results or run.source):
            remedy = (
                "Name that under `recording`, or compare the results of `mvgcnn score --study`."
            )
            raise InputError(f"{run.path}: has no traces for --activity. {remedy}")
    tables = []
    regions = {}
    steps = {}
    global_signal = set()
    rates_hz = []
    atlas = None
    for animal, runs in track(study.items(), "Activity"):
        activity = activity_of(list(map(_with_traces, runs)), str(animal))
        for band in bands if bands_hz else ():
            activity.check_band(band)
        values = pd.concat(_values(activity, bands))
        tables.append(values.assign(**vars(animal)))
        regions[activity.regions] = steps[frozenset(activity.rig_steps.items())] = str(animal)
        global_signal.add(activity.global_signal)
        rates_hz += [run.traces.stored_rate_hz for run in activity.runs]
        atlas = atlas or activity.atlas
    if len(regions) > 1 or not has_names(next(iter(regions))):
        cause = "The animals' regions differ, or have no names, and are matched by name or number."
        warn("unequal_regions", f"{cause} That means nothing unless they are the same places.")
    if len(steps) > 1:
        cause = f"The traces were not all prepared alike, as in {listing(steps.values(), 3)}."
        warn("unequal_rigs", f"{cause} That alone changes power and connectivity. Use like rigs.")
    subjects = pd.concat(tables, ignore_index=True)[[*ANIMAL_COLUMNS, *KEYS, "value"]].dropna()
    if max(rates_hz) > _MAX_RATE_RATIO * min(rates_hz):
        cause = f"The frame rates differ, from {min(rates_hz):g} to {max(rates_hz):g} Hz."
        warn("unequal_rigs", f"{cause} That alone changes the noise within a band. Use one rate.")
    if any(run.scored_by != LABELS for run in chain(*study.values())):
        notice("states_are_predicted", CIRCULARITY)
    _note_what_is_lacking(subjects, bands)
    return GroupActivity(
        subjects=subjects,
        tests=_test(design, subjects),
        bands=[band for band in bands if str(band) in set(subjects.band)],
        atlas=atlas,
        global_signal=sorted(global_signal),
    )


def _with_traces(run: Run) -> ScoredTraces:
    from mvgcnn.study.cortex import inputs  # torch would slow every comparison

    if run.source:
        return inputs.with_manual_scoring(run.source)
    (scored,) = inputs.traces_behind(read_results(run.path), names=[run.name])
    return replace(scored, states=run.table)


def _note_what_is_lacking(subjects: pd.DataFrame, bands: list[Band]) -> None:
    def animals_by_state(rows: pd.DataFrame) -> pd.Series:
        return rows.drop_duplicates([*ANIMAL_COLUMNS, "state"]).state.value_counts(sort=False)

    totals = animals_by_state(subjects)
    for band in bands:
        counts = animals_by_state(subjects[subjects.band == str(band)])
        counts = counts.reindex(totals.index, fill_value=0)
        if (counts < totals).any():
            needs = (
                f"{band} needs bouts of {band.window_s:.4g} s and a rate of {2 * band.high_hz:g} Hz"
            )
            shares = [f"{state} in {counts[state]} of {total}" for state, total in totals.items()]
            notice("band_left_out", f"{needs}. It is measured for {listing(shares)} results.")


def _values(activity: Activity, bands: list[Band]) -> Iterator[pd.DataFrame]:
    """Yield an animal's values, on the scales on which they are tested."""

    def by_region(table: pd.DataFrame) -> pd.DataFrame:
        rows = table.rename_axis("region").reset_index().melt("region", var_name="state")
        return rows.assign(other_region="")

    yield by_region(activity.level).assign(measure="level", band="")
    regions = np.array(activity.regions)
    first, second = np.triu_indices(len(regions), 1)
    for band in bands:
        power = activity.power_where_possible(band)
        decibels = 10 * np.log10(power.where(power > 0))
        yield by_region(decibels).assign(measure="power_db", band=str(band))
        for state in power:
            r = activity.connectivity(state, band.hz).to_numpy()[first, second]
            # A region that stands in for another has an r of 1, whose z is infinite.
            z = np.arctanh(np.where(np.abs(r) < 1 - 1e-9, r, np.nan))
            pairs = pd.DataFrame({"region": regions[first], "other_region": regions[second]})
            yield pairs.assign(value=z, state=state, measure="connectivity_z", band=str(band))


def _test(design: Design, subjects: pd.DataFrame) -> pd.DataFrame:
    """Test all. A family is one measure, between either arms or states."""
    by_arm = design.by_arm(subjects, KEYS)
    tables = [c.t_tests().reset_index().assign(between="arms") for c in design.contrasts(by_arm)]
    for contrast in _state_contrasts(by_arm, in_standard_order(subjects.state)):
        tests = contrast.t_tests().reset_index()
        tables.append(tests.assign(state=contrast.names[1], between="states"))
    columns = ["between", *KEYS, *TEST_COLUMNS]
    tests = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    families = tests.groupby(["between", "measure"]).p
    return tests.assign(p_adjusted=families.transform(lambda p: adjusted(p, "fdr_bh")))


def _state_contrasts(by_arm: dict[Arm, pd.DataFrame], states: Sequence[str]) -> Iterator[Contrast]:
    """Yield each state against the first, which is wake where there is any, within each arm."""
    for arm, table in by_arm.items():
        by_state = {state: table.xs(state, axis=1, level="state") for state in states}
        for state in states[1:]:
            control, other = by_state[states[0]].align(by_state[state], "inner", axis=1)
            yield Contrast(
                within=str(arm),
                names=(states[0], state),
                arms=None,
                is_paired=True,
                control=pd.DataFrame(control),
                other=pd.DataFrame(other),
            )
