"""Labelling bursts as sighs or non-sighs, and the paper's tests of those labels."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.metrics import confusion_matrix
from sklearn.preprocessing import scale
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.contingency_tables import mcnemar

from mvgcnn.analyses.maxclique.graphs import MEASURES
from mvgcnn.core import InputError, check_choice, listing, notice

SIGH = "sigh"
NON_SIGH = "non-sigh"
START_METHODS = ("first", "best")
# The column of results.csv that holds the labels from each graph.
LABEL_COLUMNS = {"G": "G_label", "K": "label"}

_MIN_BURSTS = 3
_RANDOM_STARTS = 50
_EFFECTS = {
    "measure": "C(measure, Sum)",
    "label": "C(label, Sum)",
    "interaction": "C(measure, Sum):C(label, Sum)",
}


def label_sighs(measures: pd.DataFrame, graph: str = "K", start: str = "first") -> np.ndarray:
    """Label bursts by k-means on their z-scored clique number and number of maxcliques.

    The cluster with the larger values is called "sigh". There are always two clusters, even in a
    recording without sighs.

    Args:
        measures: One row per burst, in time order, with columns named as in `MEASURES`. At least
            three bursts are needed.
        graph: "K" to use the measures of K(G), or "G" to use those of G.
        start: "first" starts from the first two bursts that differ, which gives the paper's
            clusters. "best" keeps the tightest clusters of many starts.

    Returns:
        The label (burst,) of each burst, "sigh" or "non-sigh".

    Example:
        >>> from mvgcnn.analyses.maxclique import label_sighs
        >>> measures = {"K_clique_number": [24, 70, 26], "K_n_maxcliques": [60, 800, 75]}
        >>> label_sighs(pd.DataFrame(measures)).tolist()
        ['non-sigh', 'sigh', 'non-sigh']
    """
    check_choice("graph", graph, ("G", "K"))
    check_choice("start", start, START_METHODS)
    features = cluster_features(measures, graph)
    if len(features) < _MIN_BURSTS:
        raise InputError(
            f"k-means needs {_MIN_BURSTS} bursts and has {len(features)}. "
            "Give all bursts of the recording together."
        )
    unlike_first = np.flatnonzero((features != features[0]).any(axis=1))
    if not len(unlike_first):
        raise InputError(f"All bursts have the same measures of {graph}. Try a lower --decimate.")
    scores = scale(features)
    if start == "first":
        kmeans = KMeans(2, init=scores[[0, unlike_first[0]]], n_init=1, tol=0)
    else:
        kmeans = KMeans(2, n_init=_RANDOM_STARTS, random_state=0, tol=0)
    clusters = kmeans.fit_predict(scores)
    larger_cluster = kmeans.cluster_centers_.sum(axis=1).argmax()
    return np.where(clusters == larger_cluster, SIGH, NON_SIGH)


def cluster_features(measures: pd.DataFrame, graph: str) -> np.ndarray:
    """Return the clique number and the number of maxcliques (burst, 2) of the graph "G" or "K"."""
    return measures[[f"{graph}_clique_number", f"{graph}_n_maxcliques"]].to_numpy(float)


def boxcox_anova(results: pd.DataFrame) -> dict[str, Any]:
    """Compare sighs with non-sighs by a two-way ANOVA (measure x label, type III).

    All values first go through one Box-Cox transformation.

    Args:
        results: One row per burst, with the columns in `MEASURES` and `label`. Rows without a label
            are left out. Each label needs at least two bursts.

    Returns:
        A dictionary. "effects" has `F`, `df` and `p` for "measure", "label" and "interaction".
        "measures" has each measure's untransformed means and standard errors, with its `t` and
        `p_bonferroni`. "lambda" is the Box-Cox exponent, and "shift" was added to the values before
        the transformation. The other keys are the counts "sighs" and "non_sighs", "residual_df" and
        "residual_shapiro_p".

    Example:
        >>> from mvgcnn.analyses.maxclique import MEASURES, boxcox_anova
        >>> means = np.repeat([[20], [60]], 5, axis=0)
        >>> table = pd.DataFrame(np.random.default_rng(0).poisson(means, (10, 6)), columns=MEASURES)
        >>> anova = boxcox_anova(table.assign(label=["non-sigh"] * 5 + ["sigh"] * 5))
        >>> anova["residual_df"], bool(anova["effects"]["label"]["p"] < 0.001)
        (48, True)
    """
    results = _labelled_rows(results, ["label"])
    sighs, non_sighs = (int((results["label"] == label).sum()) for label in (SIGH, NON_SIGH))
    if min(sighs, non_sighs) < 2:
        raise InputError(
            f"The ANOVA needs 2 bursts per label, and has {sighs} sigh and {non_sighs} non-sigh."
        )
    if results.groupby("label")[list(MEASURES)].nunique().max(axis=None) == 1:
        raise InputError("The ANOVA needs bursts that differ within a label, and these do not.")
    values = results[["label", *MEASURES]].melt("label", var_name="measure")
    # Box-Cox needs values above 0, and a K(G) of one node has degree 0.
    shift = 1 if values["value"].min() == 0 else 0
    values["transformed"], exponent = stats.boxcox(values["value"].to_numpy(float) + shift)
    fit = ols("transformed ~ " + " + ".join(_EFFECTS.values()), values).fit()
    table = anova_lm(fit, typ=3)

    measures = {}
    standard_error = np.sqrt(fit.mse_resid * (1 / sighs + 1 / non_sighs))
    for name, rows in values.groupby("measure", sort=False):
        sigh = rows[rows["label"] == SIGH]
        non_sigh = rows[rows["label"] == NON_SIGH]
        t = (sigh["transformed"].mean() - non_sigh["transformed"].mean()) / standard_error
        measures[name] = {
            "sigh_mean": sigh["value"].mean(),
            "sigh_sem": sigh["value"].sem(),
            "non_sigh_mean": non_sigh["value"].mean(),
            "non_sigh_sem": non_sigh["value"].sem(),
            "t": t,
            "p_bonferroni": min(1.0, len(MEASURES) * 2 * stats.t.sf(abs(t), fit.df_resid)),
        }
    return {
        "sighs": sighs,
        "non_sighs": non_sighs,
        "lambda": exponent,
        "shift": shift,
        "residual_df": int(fit.df_resid),
        "residual_shapiro_p": stats.shapiro(fit.resid).pvalue,
        "effects": {
            name: {"F": table["F"][term], "df": int(table["df"][term]), "p": table["PR(>F)"][term]}
            for name, term in _EFFECTS.items()
        },
        "measures": measures,
    }


def compare_with_expert(results: pd.DataFrame) -> dict[str, Any]:
    """Compare the labels from G and from K(G) with an expert's labels.

    Tests of 2 x 2 tables use the continuity correction.

    Args:
        results: One row per burst, with the columns `G_label`, `label` (from K(G)) and `expert`.
            Rows that lack one of them are left out.

    Returns:
        A dictionary. "bursts" is the number of rows used. "classifiers" has the counts, errors and
        accuracy of "G", "K" and "expert". "chi_squared" tests whether the three find the same
        number of sighs, and "pairs" tests this for each pair. "mcnemar" tests the errors of G
        against those of K(G).

    Example:
        >>> from mvgcnn.analyses.maxclique import compare_with_expert
        >>> expert = ["sigh", "non-sigh", "non-sigh", "non-sigh"]
        >>> by_g = ["sigh", "sigh", "non-sigh", "non-sigh"]
        >>> table = pd.DataFrame({"expert": expert, "label": expert, "G_label": by_g})
        >>> compare_with_expert(table)["classifiers"]["G"]
        {'sighs': 2, 'non_sighs': 2, 'missed_sighs': 0, 'false_sighs': 1, 'accuracy': 0.75}
    """
    columns = LABEL_COLUMNS | {"expert": "expert"}
    results = _labelled_rows(results, list(columns.values()))
    if results.empty:
        raise InputError("No burst has both the expert's label and those of k-means.")
    is_sigh = {name: (results[column] == SIGH).to_numpy() for name, column in columns.items()}
    truth = is_sigh["expert"]
    pairs = {
        f"{first}_vs_{second}": _chi_squared([is_sigh[first], is_sigh[second]])
        for first, second in combinations(columns, 2)
    }
    for test in pairs.values():
        test["p_bonferroni"] = min(1.0, len(pairs) * test.pop("p"))
    return {
        "bursts": len(results),
        "classifiers": {name: _count_errors(labels, truth) for name, labels in is_sigh.items()},
        "chi_squared": _chi_squared(list(is_sigh.values())),
        "pairs": pairs,
        "mcnemar": _mcnemar(is_sigh["G"] == truth, is_sigh["K"] == truth),
    }


def label_recordings(table: pd.DataFrame, start: str, pool: bool) -> None:
    """Add the labels from both graphs to a table of measures. `pool` joins all recordings."""
    table["label"] = table["G_label"] = None
    recordings = [("All bursts", table)] if pool else table.groupby("recording", sort=False)
    for name, rows in recordings:
        for graph in ("K", "G"):
            try:
                table.loc[rows.index, LABEL_COLUMNS[graph]] = label_sighs(rows, graph, start)
            except InputError as error:
                notice("sighs_not_labelled", f"not labelled. {error}", name)


def summarize_labels(table: pd.DataFrame) -> dict[str, Any]:
    """Count and test the labels. A test that cannot be made is left out, with a notice."""
    summary = _count_labels(table)
    for key, column in (("recordings", "recording"), ("groups", "group")):
        grouped = table.groupby(column, sort=False)
        summary[key] = {name: _count_labels(rows) for name, rows in grouped}
    tests = {"anova": boxcox_anova}
    if "expert" in table:
        tests["expert"] = compare_with_expert
    for key, test in tests.items():
        try:
            summary[key] = test(table)
        except InputError as error:
            notice("test_skipped", f"{error} That test is left out.")
    return summary


def _count_labels(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "bursts": len(table),
        "sighs": int((table["label"] == SIGH).sum()),
        "non_sighs": int((table["label"] == NON_SIGH).sum()),
        "sighs_by_G": int((table["G_label"] == SIGH).sum()),
    }


def _labelled_rows(results: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    results = results.dropna(subset=columns)
    unknown = set(results[columns].to_numpy().ravel()) - {SIGH, NON_SIGH}
    if unknown:
        raise InputError(f"Unknown labels: {listing(unknown)}. Use {SIGH} and {NON_SIGH}.")
    return results


def _count_errors(is_sigh: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    return {
        "sighs": int(is_sigh.sum()),
        "non_sighs": int((~is_sigh).sum()),
        "missed_sighs": int((truth & ~is_sigh).sum()),
        "false_sighs": int((is_sigh & ~truth).sum()),
        "accuracy": float((is_sigh == truth).mean()),
    }


def _chi_squared(labellings: list[np.ndarray]) -> dict[str, float]:
    """Test whether several labellings (burst,) have the same number of sighs."""
    counts = np.array([[is_sigh.sum(), (~is_sigh).sum()] for is_sigh in labellings])
    # Equal counts need no test, and SciPy refuses them where they leave a column empty.
    if (counts == counts[0]).all():
        return {"chi2": 0.0, "df": len(counts) - 1, "p": 1.0}
    test = stats.chi2_contingency(counts)
    return {"chi2": test.statistic, "df": len(counts) - 1, "p": test.pvalue}


def _mcnemar(g_is_right: np.ndarray, k_is_right: np.ndarray) -> dict[str, float]:
    """Test whether G and K(G) make the same number of errors. Both arrays are (burst,)."""
    table = confusion_matrix(g_is_right, k_is_right, labels=[True, False])
    counts = {"only_G_right": int(table[0, 1]), "only_K_right": int(table[1, 0])}
    if table[0, 1] == table[1, 0]:  # in a tie, the continuity correction would create a difference
        return {**counts, "chi2": 0.0, "p": 1.0, "p_exact": 1.0}
    approximate = mcnemar(table, exact=False)
    p_exact = mcnemar(table, exact=True).pvalue
    return {**counts, "chi2": approximate.statistic, "p": approximate.pvalue, "p_exact": p_exact}
