import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols

from mvgcnn.analyses.groups import describe_groups, pooled_tests, welch_tests
from mvgcnn.core import InputError, collect_messages

LOW, MIDDLE, HIGH = [1.0, 2, 4, 3], [2.0, 5, 3, 4, 6], [9.0, 14, 7]


def table(**groups):
    rows = [(group, value) for group, values in groups.items() for value in values]
    return pd.DataFrame(rows, columns=["group", "x"])


def test_groups_are_described_in_order_of_appearance():
    summary = describe_groups(table(z=[1, 2, 6], a=[4]), ["x"])
    assert summary["group"].tolist() == ["z", "a"]
    values = summary.loc[0, ["n", "mean", "sd", "sem", "median"]].tolist()
    assert values == pytest.approx([3, 3, 7**0.5, (7 / 3) ** 0.5, 2])
    assert np.isnan(summary.loc[1, "sd"])


def test_welch_follows_its_formula_with_the_higher_mean_first():
    (test,) = welch_tests(table(low=LOW, high=HIGH), "x").itertuples()
    one, other = np.var(HIGH, ddof=1) / 3, np.var(LOW, ddof=1) / 4
    df = (one + other) ** 2 / (one**2 / 2 + other**2 / 3)
    assert (test.first, test.second, test.difference) == ("high", "low", 7.5)
    assert (test.t, test.df) == pytest.approx((7.5 / (one + other) ** 0.5, df))
    assert test.ci_high == pytest.approx(7.5 + stats.t.ppf(0.975, df) * (one + other) ** 0.5)


def test_holm_multiplies_the_smallest_p_by_the_number_of_pairs():
    tests = welch_tests(table(a=LOW, b=MIDDLE, c=HIGH), "x").sort_values("p")
    assert tests["p_holm"].iloc[0] == pytest.approx(3 * tests["p"].iloc[0])


def test_two_groups_get_students_test():
    (test,) = pooled_tests(table(low=LOW, high=HIGH), ["x"]).itertuples()
    expected = stats.ttest_ind(HIGH, LOW)
    assert test.test == "Student"
    assert (test.t, test.p, test.ci_low) == pytest.approx(
        (expected.statistic, expected.pvalue, expected.confidence_interval().low)
    )


def test_lsd_equals_the_contrasts_of_a_linear_model():
    data = table(a=LOW, b=MIDDLE, c=HIGH)
    model = ols("x ~ group", data).fit()
    expected = model.t_test_pairwise("group").result_frame
    tests = pooled_tests(data, ["x"])
    assert (tests["first"] + "-" + tests["second"]).tolist() == expected.index.tolist()
    assert tests["p"].tolist() == pytest.approx(expected["P>|t|"].tolist())
    assert tests["ci_low"].tolist() == pytest.approx(expected["Conf. Int. Low"].tolist())
    assert tests["anova_f"].tolist() == pytest.approx([model.fvalue] * 3)
    assert tests["significant"].tolist() == [False, True, True]


def test_lsd_claims_nothing_without_the_anova():
    base = np.array([-1.0, 0, 1])
    data = table(low=base - 1, high=base + 1, **dict.fromkeys("abcdef", base))
    tests = pooled_tests(data, ["x"])
    assert tests["p"].min() < 0.05 < tests["anova_p"].min()
    assert not tests["significant"].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("run", [lambda t: welch_tests(t, "x"), lambda t: pooled_tests(t, ["x"])])
def test_groups_that_cannot_be_tested(run):
    assert run(table(a=LOW)).empty
    constant = run(table(a=[1, 1], b=[2, 2]))
    assert constant["p"].isna().tolist() == [True]
    assert not constant["significant"].any()
    with collect_messages() as messages:
        assert len(run(table(a=LOW, b=HIGH, lone=[3]))) == 1
    assert "lone" in messages.notices[0]
    with pytest.raises(InputError, match="lack"):
        run(table(a=LOW, b=[1, np.nan]))
