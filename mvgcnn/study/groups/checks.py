"""What spoils a comparison: too few animals, and differences between arms other than in sleep."""

from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import listing, warn
from mvgcnn.io import NOT_STATES, PERSON
from mvgcnn.storage import read_json
from mvgcnn.study.animals import Animal
from mvgcnn.study.groups.design import Design
from mvgcnn.study.groups.scorings import Run, Study
from mvgcnn.timing import DAY_S

_MIN_ANIMALS = 3
_MAX_UNSCORED_DIFFERENCE = 5  # percentage points between two arms
_MAX_UNSCORED = 25  # percent of one animal
_MAX_LENGTH_RATIO = 1.25
_MAX_SHIFT_H = 0.9  # so that recordings which are an hour apart are found
_MINUTES = DAY_S // 60


def describe_animals(study: Study) -> pd.DataFrame:
    """Return the rows of animals.csv: how much of each was scored, and by whom."""
    rows = []
    for animal, runs in study.items():
        table = pd.concat([run.table for run in runs])
        seconds = table.duration_s
        rows.append(
            vars(animal)
            | {
                "runs": len(runs),
                "hours": seconds.sum() / 3600,
                "unscored_percent": 100
                * seconds[table.state.isin(NOT_STATES)].sum()
                / seconds.sum(),
                "corrected_percent": 100 * seconds[table.source == PERSON].sum() / seconds.sum(),
                "scored_by": "; ".join(dict.fromkeys(run.scored_by for run in runs)),
            }
        )
    return pd.DataFrame(rows)


def check_study(path: Path, study: Study, design: Design, animals: pd.DataFrame) -> None:
    """Warn of all that spoils the comparison. `animals` is from `describe_animals`."""
    _check_numbers(path, design)
    _check_scorers(study)
    by_animal = animals.set_axis(list(study))
    columns = ["hours", "unscored_percent", "corrected_percent"]
    means = pd.DataFrame(
        {str(arm): by_animal.loc[own, columns].mean() for arm, own in design.arms.items()}
    ).T

    def by_arm(column: str, unit: str) -> str:
        return "; ".join(f"{arm} {value:.3g} {unit}" for arm, value in means[column].items())

    if np.ptp(means.unscored_percent) > _MAX_UNSCORED_DIFFERENCE:
        cause = f"Artifact and unscored time differs: {by_arm('unscored_percent', '%')}."
        effect = "It is seldom spread evenly over the states, and it cuts bouts short."
        warn("unequal_unscored", f"{cause} {effect} Label it in `mvgcnn review` where you can.")
    poor = by_animal.index[by_animal.unscored_percent > _MAX_UNSCORED]
    if len(poor):
        cause = f"Over {_MAX_UNSCORED} % is artifact or unscored in {_names(list(poor))}."
        warn("much_unscored", f"{cause} Check those, and leave them out with `include` if need be.")
    if means.corrected_percent.max() > 0 == means.corrected_percent.min():
        cause = f"A person's corrections cover {by_arm('corrected_percent', '%')}."
        remedy = "Review all alike, or give each folder's hypnogram.csv as its `scoring`."
        warn("unequal_corrections", f"{cause} A difference may be the corrections'. {remedy}")
    if means.hours.max() > _MAX_LENGTH_RATIO * means.hours.min():
        cause = f"The recordings differ in length: {by_arm('hours', 'h')} an animal."
        warn("unequal_lengths", f"{cause} Choose equal parts with `from_s` and `to_s`.")
    _check_times_of_day(study, design)


def check_latencies(subjects: pd.DataFrame) -> None:
    """Warn of the animals that never fell asleep, since a test of latency has to leave them out."""
    rows = subjects[(subjects.measure == "latency_s") & subjects.value.isna()]
    if len(rows):
        names = listing(dict.fromkeys(rows.subject), 6)
        cause = f"No lasting NREM, and so no latency, in {names} ({listing(rows.phase.unique())})."
        warn("latency_undefined", f"{cause} The mean of the others is too short; do not report it.")


def _check_numbers(path: Path, design: Design) -> None:
    counts = {str(arm): len(animals) for arm, animals in design.arms.items()}
    first, *others = design.conditions
    has = {(animal.subject, animal.condition) for animal in design.animals}
    unpaired = [
        f"{subject} lacks {condition}"
        for subject in dict.fromkeys(animal.subject for animal in design.animals)
        for condition in design.conditions
        if (subject, condition) not in has
    ]
    if unpaired:
        outcome = "A paired test leaves those out. If animals had only one each, call it `group`."
        warn("unpaired_animals", f"{listing(unpaired, 6)}. {outcome}")
        for arm, animals in design.arms.items():
            if arm.condition in others:
                counts[f"{arm}, paired"] = sum((a.subject, first) in has for a in animals)
    few = [f"{arm}: {count}" for arm, count in counts.items() if count < _MIN_ANIMALS]
    if few:
        effect = "A test of two animals means little, and one has none. Add animals."
        warn("few_animals", f"There are under three animals ({'; '.join(few)}). {effect}")
    summary = read_json(path.with_name("summary.json")) if path.name == "study.csv" else {}
    if "study" in summary and summary["failed"]:
        names = listing((failure.partition(": ")[0] for failure in summary["failed"]), 6)
        remedy = "The study's report says why. Mend that, and score it again."
        warn("animals_not_scored", f"lacks {names}, whose scoring failed. {remedy}", path)


def _check_scorers(study: Study) -> None:
    def kinds(key: Callable[[Run], object], title: Callable[[Run], str]) -> list[str]:
        """Describe each different value of `key`, with the animals that have it."""
        found: dict[object, tuple[str, list[Animal]]] = {}
        for animal, runs in study.items():
            for run in runs:
                if key(run) is not None:
                    found.setdefault(key(run), (title(run), []))[1].append(animal)
        return [f"{title} for {_names(animals)}" for title, animals in found.values()]

    lengths = kinds(
        lambda run: run.epoch_s and round(run.epoch_s, 1), lambda run: f"{run.epoch_s:.3g} s"
    )
    if len(lengths) > 1:
        effect = "Shorter epochs give more and shorter bouts, so compare only the percentages."
        warn("unequal_epochs", f"The epochs differ in length: {'; '.join(lengths)}. {effect}")
    scorers = kinds(lambda run: run.method, lambda run: run.scored_by)
    if len(scorers) > 1:
        effect = "A difference may be theirs, and not the animals'. Score all in the same way."
        warn("unequal_scorers", f"The states come from {'; and from '.join(scorers)}. {effect}")
    unlit = [animal for animal, runs in study.items() if not all(run.lights for run in runs)]
    if 0 < len(unlit) < len(study):
        cause = (
            f"The times of the lights are not known for {_names(unlit)}, so no phase is compared."
        )
        warn("lights_unknown", f"{cause} Give --lights-on and --lights-off.")


def _check_times_of_day(study: Study, design: Design) -> None:
    runs = [run for own in study.values() for run in own]
    if not all(run.start for run in runs):
        return
    by_lights = all(run.lights for run in runs)
    coverage = {
        arm: np.mean([_minutes_covered(study[animal], by_lights) for animal in animals], axis=0)
        for arm, animals in design.arms.items()
    }
    for first, second in combinations(coverage, 2):
        # How far the one's minutes must be moved around the clock, on average, to be the other's.
        excess = np.cumsum(coverage[first] - coverage[second])
        shift_h = np.abs(excess - np.median(excess)).sum() / 60
        if shift_h > _MAX_SHIFT_H:
            warn(
                "unequal_hours",
                f"{first} and {second} were recorded at other hours of the day, {shift_h:.1f} h "
                "apart on average, and sleep changes over the day. Choose the same hours with "
                "`from_s` and `to_s`.",
            )
            return


def _minutes_covered(runs: list[Run], by_lights: bool) -> np.ndarray:
    """Return the share (minute of the day,) of an animal's time that falls in each minute."""
    counts = np.zeros(_MINUTES)
    for run in runs:
        assert run.start
        zero_s = run.lights.on_s if by_lights and run.lights else 0
        first_s = run.start.time_of_day_s + run.table.onset_s.iloc[0] - zero_s
        times_s = first_s + np.arange(0, run.table.duration_s.sum(), 60)
        np.add.at(counts, (times_s // 60).astype(int) % _MINUTES, 1)
    return counts / counts.sum()


def _names(animals: list[Animal]) -> str:
    return listing(dict.fromkeys(animal.folder.as_posix() for animal in animals), 4)
