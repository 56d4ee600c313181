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
        statistics = t_tests(groups[first][:, None], groups[second][:, None]).iloc[0]
        rows.append([measure, "Welch", first, second, difference, *statistics])
    tests = pd.DataFrame(rows, columns=_PAIR_COLUMNS + _TEST_COLUMNS)
    tests["p_holm"] = adjusted(tests["p"], "holm")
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


def t_tests(values: np.ndarray, control: np.ndarray | None = None) -> pd.DataFrame:
    """Test each column of `values` (input, test) against `control` by Welch's test, or else 0.

    Returns one row per test: ci_low, ci_high, t, df and p. NaN values are left out. The row is NaN
    if a side has under two values, or if nothing varies.
    """
    sides = [values] if control is None else [values, control]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a side may be constant, or empty
        if control is None:
            test = stats.ttest_1samp(values, 0, nan_policy="omit")
        else:
            test = stats.ttest_ind(values, control, equal_var=False, nan_policy="omit")
        columns = [*test.confidence_interval(1 - ALPHA), test.statistic, test.df, test.pvalue]
        varies = [np.nanstd(side, axis=0) > 1e-12 * abs(np.nanmean(side, axis=0)) for side in sides]
    has_two = [np.isfinite(side).sum(axis=0) > 1 for side in sides]
    is_defined = np.any(varies, axis=0) & np.all(has_two, axis=0)
    return pd.DataFrame(np.where(is_defined, columns, np.nan).T, columns=_TEST_COLUMNS)


def adjusted(p: pd.Series, method: str) -> pd.Series:
    """Adjust a family of p-values by "holm" or "fdr_bh". Those that are NaN do not count."""
    result = p.astype(float)
    if p.notna().any():
        result[p.notna()] = multipletests(result.dropna(), method=method)[1]
    return result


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
