"""Which animals are compared with which, and by which test."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from mvgcnn.analyses import t_tests
from mvgcnn.core import InputError, listing
from mvgcnn.study.animals import Animal

ANIMAL_COLUMNS = ["subject", "group", "condition"]
TEST_COLUMNS = [
    *("within", "control", "other", "n_control", "n_other", "mean_control", "mean_other"),
    *("difference", "ci_low", "ci_high", "test", "p", "p_adjusted", "t", "df"),
]
PERMUTATIONS = 9999


class Arm(NamedTuple):
    """The animals of one group in one condition."""

    group: str
    condition: str

    def __str__(self) -> str:
        return ", ".join(filter(None, self)) or "all"


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """Two sets of animals to compare, in tables with a row per subject and a column per value.

    Attributes:
        within: The group or the condition that is held fixed, "change", or "".
        names: Those of the control and of the other.
        arms: The two arms, unless changes are compared.
        is_paired: Whether both tables have the same subjects.
    """

    within: str
    names: tuple[str, str]
    arms: tuple[Arm, Arm] | None
    is_paired: bool
    control: pd.DataFrame
    other: pd.DataFrame

    def t_tests(self) -> pd.DataFrame:
        """Test each column by itself. The rows are indexed as the columns are."""
        control, other = self._complete()
        if self.is_paired:
            tests = t_tests((other - control).to_numpy()).assign(test="paired t")
        else:
            tests = t_tests(other.to_numpy(), control.to_numpy()).assign(test="Welch")
        return self._described(tests.set_axis(control.columns), control, other)

    def curve_test(self) -> pd.DataFrame:
        """Test all the columns as one curve, by permuting animals. Returns one row."""
        control, other = self._complete()
        is_shared = (control.count() > 1) & (other.count() > 1)
        control, other = (side.loc[:, is_shared].dropna(how="all") for side in (control, other))
        p = np.nan
        if is_shared.sum() > 1:
            p = _permutation_p(control.to_numpy(), other.to_numpy(), self.is_paired)
        means = (side.mean(axis=1).to_frame() for side in (control, other))
        return self._described(pd.DataFrame({"test": ["permutation"], "p": p}), *means)

    def _complete(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return both tables. If they are paired, a value counts only with its partner."""
        if not self.is_paired:
            return self.control, self.other
        return self.control.where(self.other.notna()), self.other.where(self.control.notna())

    def _described(
        self, tests: pd.DataFrame, control: pd.DataFrame, other: pd.DataFrame
    ) -> pd.DataFrame:
        return tests.assign(
            within=self.within,
            control=self.names[0],
            other=self.names[1],
            n_control=control.count(),
            n_other=other.count(),
            mean_control=control.mean(),
            mean_other=other.mean(),
            difference=other.mean() - control.mean(),
        ).reindex(columns=TEST_COLUMNS)


@dataclass(frozen=True)
class Design:
    """A study's animals, groups and conditions. The first of each of these is its control."""

    animals: tuple[Animal, ...]
    groups: tuple[str, ...]
    conditions: tuple[str, ...]

    @classmethod
    def of(cls, animals: Sequence[Animal], controls: Sequence[str]) -> "Design":
        """Find the groups and conditions, and put those that `controls` names first."""
        groups = list(dict.fromkeys(animal.group for animal in animals))
        conditions = list(dict.fromkeys(animal.condition for animal in animals))
        wanted = {str(name).strip().casefold() for name in controls}
        known = [name for name in (*groups, *conditions) if name]
        if unknown := wanted - {name.casefold() for name in known}:
            choices = f"Choose from {listing(known)}." if known else "Add those columns."
            raise InputError(f"--control {min(unknown)} is no group or condition. {choices}")
        for names in (groups, conditions):
            chosen = [name for name in names if name.casefold() in wanted]
            if len(chosen) > 1:
                raise InputError(f"--control names {' and '.join(chosen)}. Keep one of them.")
            names.sort(key=lambda name: name.casefold() not in wanted)
        return cls(tuple(animals), tuple(groups), tuple(conditions))

    @property
    def arms(self) -> dict[Arm, list[Animal]]:
        """The arms that have animals, with those."""
        arms: dict[Arm, list[Animal]] = {
            Arm(group, condition): [] for group in self.groups for condition in self.conditions
        }
        for animal in self.animals:
            arms[Arm(animal.group, animal.condition)].append(animal)
        return {arm: animals for arm, animals in arms.items() if animals}

    def by_arm(self, table: pd.DataFrame, keys: list[str]) -> dict[Arm, pd.DataFrame]:
        """Spread a table's `value`s into one per arm: a row per subject, and `keys` as columns."""
        columns = pd.MultiIndex.from_frame(table[keys].drop_duplicates())
        by_arm = {}
        for arm, animals in self.arms.items():
            rows = table[(table.group == arm.group) & (table.condition == arm.condition)]
            subjects = pd.Index([animal.subject for animal in animals], name="subject")
            values = np.full((len(subjects), len(columns)), np.nan)
            positions = columns.get_indexer(pd.MultiIndex.from_frame(rows[keys]))
            values[subjects.get_indexer(pd.Index(rows.subject)), positions] = rows.value
            by_arm[arm] = pd.DataFrame(values, subjects, columns)
        return by_arm

    def contrasts(self, by_arm: dict[Arm, pd.DataFrame]) -> Iterator[Contrast]:
        """Yield each group and each condition against its control, and then the changes."""
        control_group, *other_groups = self.groups
        control_condition, *other_conditions = self.conditions
        for condition in self.conditions:
            for group in other_groups:
                arms = Arm(control_group, condition), Arm(group, condition)
                if set(arms) <= set(by_arm):
                    yield Contrast(
                        within=condition if other_conditions else "",
                        names=(control_group, group),
                        arms=arms,
                        is_paired=False,
                        control=by_arm[arms[0]],
                        other=by_arm[arms[1]],
                    )
        changes = {}
        for group in self.groups:
            for condition in other_conditions:
                arms = Arm(group, control_condition), Arm(group, condition)
                if set(arms) <= set(by_arm):
                    before, after = by_arm[arms[0]].align(by_arm[arms[1]], "inner", axis=0)
                    changes[arms[1]] = after - before
                    yield Contrast(
                        within=group if other_groups else "",
                        names=(control_condition, condition),
                        arms=arms,
                        is_paired=True,
                        control=before,
                        other=after,
                    )
        for arm, change in changes.items():
            control = Arm(control_group, arm.condition)
            if arm != control and control in changes:
                # With one other condition, it goes without saying which change is meant.
                names = (control, arm) if other_conditions[1:] else (control.group, arm.group)
                yield Contrast(
                    within="change",
                    names=(str(names[0]), str(names[1])),
                    arms=None,
                    is_paired=False,
                    control=changes[control],
                    other=change,
                )


def _permutation_p(control: np.ndarray, other: np.ndarray, is_paired: bool) -> float:
    """Test curves (animal, point) by the sum of squared differences, each in its point's spread.

    SciPy permutes the animals' numbers, so that a curve stays whole. The sign of a paired animal's
    number says which way round its two curves are.
    """
    values = other - control if is_paired else np.concatenate([control, other])
    spread = np.nanmean(values**2, axis=0) if is_paired else np.nanvar(values, axis=0)
    values = values / np.sqrt(np.where(spread > 0, spread, 1))

    def statistic(*sides: np.ndarray, axis: int) -> np.ndarray:
        curves = [values[np.abs(side).astype(int) - 1] * np.sign(side)[..., None] for side in sides]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a side may lack a point
            means = [np.nanmean(side, axis=-2) for side in curves]
        return np.nansum((means[0] if is_paired else means[1] - means[0]) ** 2, axis=-1)

    numbers = np.arange(1, len(values) + 1)
    return stats.permutation_test(
        [numbers] if is_paired else np.split(numbers, [len(control)]),
        statistic,
        permutation_type="samples" if is_paired else "independent",
        vectorized=True,
        n_resamples=PERMUTATIONS,
        batch=1000,
        alternative="greater",
        rng=0,
    ).pvalue
