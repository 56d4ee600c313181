"""What spoils a comparison: too few animals, and differences between arms other than in sleep."""

from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import Messages, listing, notice, tell, warn
from mvgcnn.io import NOT_STATES, PERSON
from mvgcnn.sleep import implausible_sleep
from mvgcnn.storage import read_json
from mvgcnn.study.animals import Animal
from mvgcnn.study.groups.design import Design
from mvgcnn.study.groups.scorings import Run, Study
from mvgcnn.timing import DAY_S

_MIN_ANIMALS = 3
_MAX_UNSCORED_DIFFERENCE = 5  # percentage points between two arms
_MAX_UNSCORED = 25  # percent of one animal
_MIN_MINUTES = 5
_MIN_CHANGES_TO_RECOGNISE = 20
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
    _check_numbers(design)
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
    _check_lengths(by_animal.hours, means.hours)
    _check_times_of_day(study, design)
    _check_states(study, design)
    _repeat_what_scoring_left_out(path)


def check_latencies(subjects: pd.DataFrame) -> None:
    """Warn of the animals that never fell asleep, since a test of latency has to leave them out."""
    rows = subjects[(subjects.measure == "latency_s") & subjects.value.isna()]
    if len(rows):
        names = listing(dict.fromkeys(rows.subject), 6)
        cause = f"No lasting NREM, and so no latency, in {names} ({listing(rows.phase.unique())})."
        warn("latency_undefined", f"{cause} The mean of the others is too short; do not report it.")


def _check_numbers(design: Design) -> None:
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


def _repeat_what_scoring_left_out(path: Path) -> None:
    summary = read_json(path.with_name("summary.json")) if path.name == "study.csv" else {}
    if "study" not in summary:
        return
    tell(*(message for message in Messages.from_json(summary) if message.code == "rows_left_out"))
    if summary["failed"]:
        names = listing((failure.partition(": ")[0] for failure in summary["failed"]), 6)
        remedy = "The study's report says why. Mend that, and score it again."
        warn("animals_not_scored", f"lacks {names}, whose scoring failed. {remedy}", path)


def _check_lengths(of_animals: pd.Series, of_arms: pd.Series) -> None:
    """Both are in hours."""
    remedy = "Choose equal parts with `from_s` and `to_s`."
    odd = of_animals[np.abs(np.log2(of_animals / of_animals.median())) > 1]
    if of_arms.max() > _MAX_LENGTH_RATIO * of_arms.min():
        lengths = "; ".join(f"{arm} {hours:.3g} h" for arm, hours in of_arms.items())
        warn("unequal_lengths", f"The recordings differ in length: {lengths} an animal. {remedy}")
    elif len(odd):
        usual = f"under half or over twice the usual {of_animals.median():.3g} h"
        warn("unequal_lengths", f"{_names(list(odd.index))}: {usual}. {remedy}")
    short = of_animals[of_animals < _MIN_MINUTES / 60]
    if len(short):
        cause = f"Under {_MIN_MINUTES} minutes are used of {_names(list(short.index))}."
        warn("short_recordings", f"{cause} Check that `from_s` and `to_s` are in seconds.")


def _check_states(study: Study, design: Design) -> None:
    tables = {
        animal: pd.concat([run.table.assign(recording=str(n)) for n, run in enumerate(runs)])
        for animal, runs in study.items()
    }
    of_arms = {
        arm: {state for animal in animals for state in tables[animal].state} - set(NOT_STATES)
        for arm, animals in design.arms.items()
    }
    for arm, states in of_arms.items():
        if absent := sorted(set().union(*of_arms.values()) - states):
            remedy = "Check that their scorer or their codes could give it."
            warn("state_absent", f"No animal of {arm} has any {listing(absent)}. {remedy}")

    problems = {}
    alike: dict[object, list[Animal]] = {}
    for animal, table in tables.items():
        labels = table.state.to_numpy(str)
        if found := implausible_sleep(table.assign(subject=""), labels):
            problems[animal] = found[0].sentence
        if (labels[1:] != labels[:-1]).sum() >= _MIN_CHANGES_TO_RECOGNISE:
            alike.setdefault(hash((*labels, *table.duration_s)), []).append(animal)
    if problems:
        animal, sentence = next(iter(problems.items()))
        counts = "; ".join(
            f"{arm}: {len(set(animals) & set(problems))} of {len(animals)}"
            for arm, animals in design.arms.items()
        )
        warn(
            "implausible_sleep",
            f"Some scorings are doubtful ({counts}): {_names(list(problems))}. In {animal}, "
            f"{sentence} If that is so in only some groups or conditions, they may have been "
            "scored differently, which changes bouts and transitions most.",
        )
    for animals in (animals for animals in alike.values() if len(animals) > 1):
        warn("identical_scorings", f"{_names(animals)} have the same states. Is one a copy?")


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
    timed = {animal: runs for animal, runs in study.items() if all(run.start for run in runs)}
    remedy = "Give each row's `start`."
    if not timed and len(design.arms) > 1:
        cause = (
            "The times of day are not known, so it is not checked that all share the same hours."
        )
        notice("clocks_unknown", f"{cause} {remedy}")
    elif timed and len(timed) < len(study):
        names = _names([animal for animal in study if animal not in timed])
        warn("unequal_hours", f"The time of day is not known for {names}, and may differ. {remedy}")
    by_lights = all(run.lights for runs in study.values() for run in runs)

    def shift(only_start: bool) -> str | None:
        """Describe the first two arms whose hours differ."""
        coverage = {}
        for arm, animals in design.arms.items():
            if own := [timed[animal] for animal in animals if animal in timed]:
                minutes = [_minutes_covered(runs, by_lights, only_start) for runs in own]
                coverage[arm] = np.mean(minutes, axis=0)
        for first, second in combinations(coverage, 2):
            # How far the one's minutes must move around the clock, on average, to be the other's.
            excess = np.cumsum(coverage[first] - coverage[second])
            shift_h = np.abs(excess - np.median(excess)).sum() / 60
            if shift_h > _MAX_SHIFT_H:
                return f"{first} and {second} are {shift_h:.1f} h apart on average"
        return None

    remedy = "Choose the same hours with `from_s` and `to_s`."
    if apart := shift(only_start=False):
        warn("unequal_hours", f"In the time of day, {apart}, and sleep changes with it. {remedy}")
    elif apart := shift(only_start=True):
        effect = "That changes latencies, and hours that count from the start."
        warn("unequal_hours", f"In the time at which they begin, {apart}. {effect} {remedy}")


def _minutes_covered(runs: list[Run], by_lights: bool, only_start: bool) -> np.ndarray:
    """Return the share (minute,) of an animal's time, or its start, in each minute of a day."""
    counts = np.zeros(_MINUTES)
    for run in runs[:1] if only_start else runs:
        assert run.start
        zero_s = run.lights.on_s if by_lights and run.lights else 0
        first_s = run.start.time_of_day_s + run.table.onset_s.iloc[0] - zero_s
        times_s = first_s + np.arange(0, 1 if only_start else run.table.duration_s.sum(), 60)
        np.add.at(counts, (times_s // 60).astype(int) % _MINUTES, 1)
    return counts / counts.sum()


def _names(animals: list[Animal]) -> str:
    return listing(dict.fromkeys(animal.folder.as_posix() for animal in animals), 4)
