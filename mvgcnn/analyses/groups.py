"""Tests of whether a measure differs between groups.

The tables passed in have one row per input, and a column `group`.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from mvgcnn.core import InputError, listing, notice

ALPHA = 0.05

_PAIR_COLUMNS = ["measure", "test", "first", "second", "difference"]
_TEST_COLUMNS = ["ci_low", "ci_high", "t", "df", "p"]


def values_by_group(table: pd.DataFrame, measure: str) -> dict[str, np.ndarray]:
    """Return the values (input,) of each group, in the order in which the groups first appear."""
    for column in ("group", measure):
        if column not in table:
            raise InputError(f"The table has no column {column!r}, only {listing(table, 30)}.")
    if table["group"].isna().any() or not np.isfinite(table[measure].to_numpy(float)).all():
        raise InputError(f"Some rows lack their group or their {measure}. Drop those rows first.")
    groups = table.groupby("group", sort=False, observed=True)[measure]
    return {str(group): values.to_numpy(float) for group, values in groups}


def describe_groups(table: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Return the size, mean, SD, SEM and median, in one row for each measure and group."""
    rows = []
    for measure in measures:
        for group, values in values_by_group(table, measure).items():
            statistics = pd.Series(values).agg(["mean", "std", "sem", "median"])
            rows.append([measure, group, len(values), *statistics])
    return pd.DataFrame(rows, columns=["measure", "group", "n", "mean", "sd", "sem", "median"])


def welch_tests(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Compare each pair of groups with Welch's t-test, which allows unequal variances.

    Groups with only one row are left out, with a notice.

    Args:
        table: One row per input, with the column `group` and the column `measure`.
        measure: The name of the column to compare.

    Returns:
        One row per pair, with the columns `measure`, `test`, `first` (the group with the higher
        mean), `second`, `difference`, its 95 % interval `ci_low` and `ci_high`, `t`, `df`, `p`,
        `p_holm` and `significant`. `p_holm` is corrected for the number of pairs, and a pair is
        significant if it is below 0.05.

    Example:
        >>> from mvgcnn.analyses.quantile import welch_tests
        >>> table = pd.DataFrame({"group": list("aaabbb"), "value": [1, 2, 3, 6, 8, 10]})
        >>> welch_tests(table, "value")[["first", "second", "difference", "p_holm"]].round(3)
          first second  difference  p_holm
        0     b      a         6.0    0.02
    """
    groups = _testable_groups(table, measure)
    rows = []
    for first, second in _pairs_with_higher_first(groups):
        difference = groups[first].mean() - groups[second].mean()
        statistics = _welch_statistics(groups[first], groups[second])
        rows.append([measure, "Welch", first, second, difference, *statistics])
    tests = pd.DataFrame(rows, columns=_PAIR_COLUMNS + _TEST_COLUMNS).assign(p_holm=math.nan)
    has_p = tests["p"].notna()
    if has_p.any():
        tests.loc[has_p, "p_holm"] = multipletests(tests["p"][has_p], method="holm")[1]
    return tests.assign(significant=tests["p_holm"] < ALPHA)


def pooled_tests(table: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """Compare two groups with Student's t-test, or more with a one-way ANOVA and Fisher's LSD.

    With two groups, the ANOVA and the LSD both equal Student's test. Groups with only one row are
    left out, with a notice.

    Args:
        table: One row per input, with the column `group` and a column for each measure.
        measures: The names of the columns to compare.

    Returns:
        One row for each measure and pair, with the columns `measure`, `test`, `first` (the group
        with the higher mean), `second`, `difference`, its 95 % interval `ci_low` and `ci_high`,
        `t`, `df`, `p`, `anova_f`, `anova_p` and `significant`. A pair is significant only if both
        `p` and `anova_p` are below 0.05.

    Example:
        >>> from mvgcnn.analyses.heartbeat import pooled_tests
        >>> table = pd.DataFrame({"group": list("aaabbb"), "value": [1, 2, 3, 6, 8, 10]})
        >>> pooled_tests(table, ["value"])[["test", "first", "difference", "p"]].round(3)
              test first  difference     p
        0  Student     b         6.0  0.01
    """
    rows = [row for measure in measures for row in _pooled_rows(table, measure)]
    tests = pd.DataFrame(rows, columns=[*_PAIR_COLUMNS, *_TEST_COLUMNS, "anova_f", "anova_p"])
    return tests.assign(significant=(tests["p"] < ALPHA) & (tests["anova_p"] < ALPHA))


def _welch_statistics(higher: np.ndarray, lower: np.ndarray) -> list[float]:
    """Return the values of `_TEST_COLUMNS`. They are NaN if both groups are constant."""
    if np.ptp(higher) == np.ptp(lower) == 0:
        return [math.nan] * len(_TEST_COLUMNS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # one group may be constant
        test = stats.ttest_ind(higher, lower, equal_var=False)
    return [*test.confidence_interval(1 - ALPHA), test.statistic, test.df, test.pvalue]


def _pooled_rows(table: pd.DataFrame, measure: str) -> Iterator[list[Any]]:
    """Yield one row of `pooled_tests` for each pair of groups."""
    groups = _testable_groups(table, measure)
    if len(groups) < 2:
        return
    df = sum(len(values) - 1 for values in groups.values())
    variance = anova_f = anova_p = math.nan
    if any(np.ptp(values) for values in groups.values()):
        variance = sum(len(values) * values.var() for values in groups.values()) / df
        anova_f, anova_p = stats.f_oneway(*groups.values())
    name = "Student" if len(groups) == 2 else "Fisher LSD"
    for first, second in _pairs_with_higher_first(groups):
        difference = groups[first].mean() - groups[second].mean()
        standard_error = math.sqrt(variance * (1 / len(groups[first]) + 1 / len(groups[second])))
        margin = stats.t.isf(ALPHA / 2, df) * standard_error
        t = difference / standard_error
        statistics = [difference - margin, difference + margin, t, df, 2 * stats.t.sf(t, df)]
        yield [measure, name, first, second, difference, *statistics, anova_f, anova_p]


def _testable_groups(table: pd.DataFrame, measure: str) -> dict[str, np.ndarray]:
    groups = values_by_group(table, measure)
    single = [group for group, values in groups.items() if len(values) < 2]
    if single and len(groups) > 1:
        notice("group_of_one", f"Groups of one input are left out of the tests: {listing(single)}.")
    return {group: values for group, values in groups.items() if group not in single}


def _pairs_with_higher_first(groups: dict[str, np.ndarray]) -> Iterator[list[str]]:
    for pair in combinations(groups, 2):
        yield sorted(pair, key=lambda group: -groups[group].mean())
