"""The keys of the dictionaries that the statistics return and that summary.json holds."""

from typing import NotRequired, TypedDict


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
