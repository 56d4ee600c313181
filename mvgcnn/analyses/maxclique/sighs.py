"""Labelling bursts as sighs or non-sighs, and the paper's tests of those labels."""

from itertools import combinations
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.preprocessing import scale
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.contingency_tables import mcnemar

from mvgcnn.analyses.maxclique.graphs import MEASURES
from mvgcnn.core import InputError, check_choice, listing


class Effect(TypedDict):
    """The F-test of one term of the ANOVA."""

    F: float
    df: int
    p: float


class MeasureComparison(TypedDict):
    """One measure in sighs and in non-sighs. Only `t` and its p-value use transformed values."""

    sigh_mean: float
    sigh_sem: float
    non_sigh_mean: float
    non_sigh_sem: float
    t: float
    p_bonferroni: float


# The class syntax does not allow a key named `lambda`.
Anova = TypedDict(
    "Anova",
    {
        "sighs": int,
        "non_sighs": int,
        "lambda": float,
        "shift": int,
        "residual_df": int,
        "residual_shapiro_p": float,
        "effects": dict[str, Effect],
        "measures": dict[str, MeasureComparison],
    },
)


class ClassifierScore(TypedDict):
    """One set of labels, judged by the expert's labels."""

    sighs: int
    non_sighs: int
    missed_sighs: int
    false_sighs: int
    accuracy: float


class ChiSquared(TypedDict):
    """A test of whether several sets of labels have the same number of sighs."""

    chi2: float
    df: int
    p: float


class PairTest(TypedDict):
    """The same test for two sets of labels, corrected for the number of pairs."""

    chi2: float
    df: int
    p_bonferroni: float


class McNemar(TypedDict):
    """A test of whether G and K(G) make the same number of errors."""

    only_G_right: int
    only_K_right: int
    chi2: float
    p: float
    p_exact: float


class ExpertComparison(TypedDict):
    """The result of `compare_with_expert`."""

    bursts: int
    classifiers: dict[str, ClassifierScore]
    chi_squared: ChiSquared
    pairs: dict[str, PairTest]
    mcnemar: McNemar


class Counts(TypedDict):
    """How many bursts there are, and how many have each label."""

    bursts: int
    sighs: int
    non_sighs: int
    sighs_by_G: int


class Summary(Counts):
    """The counts and tests of a whole analysis. A test that could not be made is absent."""

    recordings: dict[str, Counts]
    groups: dict[str, Counts]
    anova: NotRequired[Anova]
    expert: NotRequired[ExpertComparison]


SIGH, NON_SIGH = "sigh", "non-sigh"
START_METHODS = ("first", "best")

_MIN_BURSTS = 3
_RANDOM_STARTS = 50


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
    features = measures[[f"{graph}_clique_number", f"{graph}_n_maxcliques"]].to_numpy(float)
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
    return np.where(clusters == kmeans.cluster_centers_.sum(axis=1).argmax(), SIGH, NON_SIGH)


_EFFECTS = {
    "measure": "C(measure, Sum)",
    "label": "C(label, Sum)",
    "interaction": "C(measure, Sum):C(label, Sum)",
}
_CLASSIFIERS = {"G": "G_label", "K": "label"}


def boxcox_anova(results: pd.DataFrame) -> Anova:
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
    results = _labelled(results, ["label"])
    sighs, others = (int((results["label"] == label).sum()) for label in (SIGH, NON_SIGH))
    if min(sighs, others) < 2:
        raise InputError(
            f"The ANOVA needs 2 bursts of each label, and has {sighs} sigh and {others} non-sigh."
        )
    if results.groupby("label")[list(MEASURES)].nunique().max(axis=None) == 1:
        raise InputError("The ANOVA needs bursts that differ within a label, and these do not.")
    long = results[["label", *MEASURES]].melt("label", var_name="measure")
    # Box-Cox needs values above 0, and a K(G) of one node has degree 0.
    shift = 1 if long["value"].min() == 0 else 0
    long["transformed"], exponent = stats.boxcox(long["value"].to_numpy(float) + shift)
    fit = ols("transformed ~ " + " + ".join(_EFFECTS.values()), long).fit()
    table = anova_lm(fit, typ=3)

    measures: dict[str, MeasureComparison] = {}
    standard_error = np.sqrt(fit.mse_resid * (1 / sighs + 1 / others))
    for name in MEASURES:
        sigh, other = (
            long[(long["measure"] == name) & (long["label"] == label)] for label in (SIGH, NON_SIGH)
        )
        t = (sigh["transformed"].mean() - other["transformed"].mean()) / standard_error
        measures[name] = {
            "sigh_mean": sigh["value"].mean(),
            "sigh_sem": sigh["value"].sem(),
            "non_sigh_mean": other["value"].mean(),
            "non_sigh_sem": other["value"].sem(),
            "t": t,
            "p_bonferroni": min(1.0, len(MEASURES) * 2 * stats.t.sf(abs(t), fit.df_resid)),
        }
    return {
        "sighs": sighs,
        "non_sighs": others,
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


def compare_with_expert(results: pd.DataFrame) -> ExpertComparison:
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
    columns = _CLASSIFIERS | {"expert": "expert"}
    results = _labelled(results, list(columns.values()))
    if results.empty:
        raise InputError("No burst has both the expert's label and those of k-means.")
    is_sigh = {name: (results[column] == SIGH).to_numpy() for name, column in columns.items()}
    truth = is_sigh["expert"]
    names = list(combinations(columns, 2))
    pairs: dict[str, PairTest] = {}
    for first, second in names:
        test = _chi_squared([is_sigh[first], is_sigh[second]])
        corrected = min(1.0, len(names) * test["p"])
        pairs[f"{first}_vs_{second}"] = PairTest(
            chi2=test["chi2"], df=test["df"], p_bonferroni=corrected
        )
    return {
        "bursts": len(results),
        "classifiers": {
            name: {
                "sighs": int(says_sigh.sum()),
                "non_sighs": int((~says_sigh).sum()),
                "missed_sighs": int((truth & ~says_sigh).sum()),
                "false_sighs": int((says_sigh & ~truth).sum()),
                "accuracy": float((says_sigh == truth).mean()),
            }
            for name, says_sigh in is_sigh.items()
        },
        "chi_squared": _chi_squared(list(is_sigh.values())),
        "pairs": pairs,
        "mcnemar": _mcnemar(is_sigh["G"] == truth, is_sigh["K"] == truth),
    }


def _labelled(results: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    results = results.dropna(subset=columns)
    if unknown := set(results[columns].to_numpy().ravel()) - {SIGH, NON_SIGH}:
        raise InputError(f"Unknown labels: {listing(unknown)}. Use {SIGH} and {NON_SIGH}.")
    return results


def _chi_squared(labellings: list[np.ndarray]) -> ChiSquared:
    counts = np.array([[is_sigh.sum(), (~is_sigh).sum()] for is_sigh in labellings])
    # Equal counts need no test, and scipy refuses them where they leave a column empty.
    statistic, p = (0.0, 1.0) if (counts == counts[0]).all() else stats.chi2_contingency(counts)[:2]
    return {"chi2": statistic, "df": len(counts) - 1, "p": p}


def _mcnemar(g_right: np.ndarray, k_right: np.ndarray) -> McNemar:
    table = [[int((g & k).sum()) for k in (k_right, ~k_right)] for g in (g_right, ~g_right)]
    only_g, only_k = table[0][1], table[1][0]
    test = McNemar(only_G_right=only_g, only_K_right=only_k, chi2=0.0, p=1.0, p_exact=1.0)
    if only_g != only_k:  # in a tie, the continuity correction would create a difference
        approximate = mcnemar(table, exact=False)
        test["chi2"], test["p"] = approximate.statistic, approximate.pvalue
        test["p_exact"] = mcnemar(table, exact=True).pvalue
    return test
