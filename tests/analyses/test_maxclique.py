from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mvgcnn.analyses.maxclique import (
    MEASURES,
    Segmentation,
    boxcox_anova,
    burst_graphs,
    compare_with_expert,
    find_bursts,
    label_sighs,
)
from mvgcnn.core import InputError, collect_messages


def slow_maxcliques(count, edges):
    cliques, level = set(), {frozenset([node]) for node in range(count)}
    while level:
        larger = {
            clique: {
                clique | {node}
                for node in range(count)
                if all((min(node, member), max(node, member)) in edges for member in clique)
            }
            for clique in level
        }
        cliques |= {clique for clique in level if not larger[clique]}
        level = set().union(*larger.values())
    return sorted(tuple(sorted(clique)) for clique in cliques)


def slow_measures(count, edges):
    cliques = slow_maxcliques(count, edges)
    degree = max(sum(node in edge for edge in edges) for node in range(count))
    return [degree, max(map(len, cliques)), len(cliques)]


@pytest.mark.parametrize("seed", range(12))
def test_graphs_equal_their_definitions(seed):
    y = np.random.default_rng(seed).integers(0, 9, 16).tolist()
    g = {
        (a, b)
        for a, b in combinations(range(len(y)), 2)
        if all(y[c] < y[b] + (y[a] - y[b]) * Fraction(b - c, b - a) for c in range(a + 1, b))
    }
    cliques = slow_maxcliques(len(y), g)
    k = {(a, b) for a, b in combinations(range(len(cliques)), 2) if {*cliques[a]} & {*cliques[b]}}
    graphs = burst_graphs(np.repeat(y, 3) / 10, decimate=3)
    assert graphs.maxcliques == cliques
    assert set(map(tuple, graphs.k_edges.tolist())) == k
    expected = slow_measures(len(y), g) + slow_measures(len(cliques), k)
    assert graphs.measures == dict(zip(MEASURES, expected, strict=True))


def test_the_papers_worked_example():
    graphs = burst_graphs([1, 1.3, 1.7, 2.2, 1.5, 1.7, 0.8], decimate=1)
    assert graphs.maxcliques == [(0, 1, 2, 3), (3, 4, 5), (5, 6)]
    assert list(graphs.measures.values()) == [5, 4, 3, 2, 2, 2]


def test_the_clique_limit_is_exact():
    walk = np.random.default_rng(0).normal(size=100).cumsum()
    count = burst_graphs(walk, 1).measures["K_n_maxcliques"]
    assert burst_graphs(walk, 1, max_cliques=count).measures["K_n_maxcliques"] == count
    with pytest.raises(InputError, match=f"limit of {count - 1}.*--max-cliques"):
        burst_graphs(walk, 1, max_cliques=count - 1)


@pytest.mark.parametrize(
    ("burst", "message"),
    [
        (np.zeros(1501), "Points after decimation.*--segment"),
        (np.arange(1000.0) ** 2, "Edges of G"),
        (np.sin(np.arange(700) / 30), "G has more maxcliques"),
        (np.sin(np.arange(300) / 30), r"Edges of K\(G\)"),
        ([1, 2], "Lower --decimate"),
        ([1, 2, np.nan, 3], "NaN at index 2"),
        (np.ones((5, 2)), "one channel"),
    ],
)
def test_unusable_bursts_are_refused(burst, message):
    with pytest.raises(InputError, match=message):
        burst_graphs(burst, decimate=1)


def k_measures(*rows):
    return pd.DataFrame(rows, columns=["K_clique_number", "K_n_maxcliques"])


def test_sighs_are_the_larger_cluster_wherever_they_come():
    small, large = (20, 50), (80, 900)
    assert list(label_sighs(k_measures(large, small, small))) == ["sigh", "non-sigh", "non-sigh"]
    assert list(label_sighs(k_measures(small, small, large))) == ["non-sigh", "non-sigh", "sigh"]
    with pytest.raises(InputError, match="same measures"):
        label_sighs(k_measures(small, small, small))


@pytest.fixture(scope="module")
def nerve(shared):
    """Each recording's expected values and bursts."""
    folder = shared / "data/xii-nerve"
    return {
        name: (rows, [np.loadtxt(folder / file) for file in rows["file"]])
        for name, rows in pd.read_csv(folder / "expected.csv").groupby("recording")
    }


def test_the_best_start_gives_the_tightest_clusters(nerve):
    def spread(scores, labels):
        return sum(
            scores[labels == label].var(axis=0).sum() * (labels == label).sum()
            for label in {*labels}
        )

    gains = []
    for expected, _ in nerve.values():
        scores = stats.zscore(expected[["K_clique_number", "K_n_maxcliques"]].to_numpy())
        first, best = (label_sighs(expected, start=start) for start in ("first", "best"))
        gains.append(spread(scores, first) - spread(scores, best))
    assert min(gains) > -1e-9
    assert max(gains) > 0.1


@pytest.mark.parametrize(
    ("gap", "noise", "drift"), [(5000, 0.01, 0), (500, 0.01, 0), (5000, 0.05, 0), (3000, 0.02, 1)]
)
def test_segmentation_finds_every_real_burst(nerve, gap, noise, drift):
    rng = np.random.default_rng(0)
    for _, bursts in nerve.values():
        level, height = np.median([(burst[0], np.ptp(burst)) for burst in bursts], axis=0)
        rests = rng.normal(level, noise * height, (len(bursts) + 1, gap))
        joined = np.concatenate([rests[0], *map(np.append, bursts, rests[1:])])
        found = find_bursts(joined + np.linspace(0, drift * height, len(joined)))
        lengths = np.array([len(burst) for burst in bursts])
        stops = np.cumsum(lengths + gap)
        assert len(found) == len(bursts)
        overlap = np.minimum(found[:, 1], stops) - np.maximum(found[:, 0], stops - lengths)
        assert (overlap > 0.75 * lengths).all()
        assert (overlap > 0.9 * (found[:, 1] - found[:, 0])).all()


def humps(heights, length=20_000):
    """A hump of 600 samples at each start, on a noisy baseline of 5."""
    signal = np.random.default_rng(0).normal(5, 0.01, length)
    for start, height in heights.items():
        signal[start : start + 600] += height * np.sin(np.linspace(0, np.pi, 600))
    return signal


def starts(signal, **settings):
    return find_bursts(signal, Segmentation(**settings))[:, 0].round(-2).tolist()


def test_segmentation_settings():
    signal = humps({1000: 1, 4000: 2, 7000: 1, 8000: 1, 12000: 0.2, 16000: 1, 16650: 0.5})
    assert starts(signal) == [1000, 4000, 7000, 8000, 16000]
    assert starts(signal, threshold=5.1) == [1000, 4000, 7000, 8000, 12000, 16000]
    assert starts(signal, threshold=6.5) == [4000]
    assert starts(signal, min_spacing=1500) == [1000, 4000, 7000, 16000]
    assert starts(signal, offset=0.6)[0] == 1100
    assert find_bursts(signal)[-1, 1] > 17_200  # the second phase is part of the burst


def test_an_artifact_does_not_hide_the_bursts():
    signal = humps({1000: 1, 4000: 1, 7000: 1})
    signal[4300] += 500
    assert starts(signal) == [1000, 4000, 7000]


def test_a_cut_burst_is_left_out_with_a_notice():
    with collect_messages() as messages:
        assert starts(humps({0: 1, 4200: 1, 8200: 1})[200:]) == [4000, 8000]
    assert "left out 1" in messages.notices[0]


@pytest.mark.parametrize("signal", [humps({}), np.ones(5000), np.ones(3)])
def test_no_bursts_are_made_up(signal):
    with pytest.raises(InputError, match="No burst"):
        find_bursts(signal)


def test_anova_equals_the_formulas_for_cell_means():
    is_sigh = np.arange(30) < 7
    noise = np.random.default_rng(0).normal(0, 0.3, (30, 6))
    values = np.exp(2 + np.arange(6) / 2 + np.outer(is_sigh, np.arange(6) / 8) + noise)
    table = pd.DataFrame(values, columns=MEASURES)
    anova = boxcox_anova(table.assign(label=np.where(is_sigh, "sigh", "non-sigh")))

    assert anova["lambda"] == pytest.approx(stats.boxcox_normmax(values.ravel(), method="mle"))
    transformed = (values ** anova["lambda"] - 1) / anova["lambda"]
    sigh, other = transformed[is_sigh], transformed[~is_sigh]
    error = (7 * sigh.var(axis=0) + 23 * other.var(axis=0)).sum() / 168 * (1 / 7 + 1 / 23)
    difference, total = sigh.mean(0) - other.mean(0), sigh.mean(0) + other.mean(0)
    assert anova["residual_df"] == 168
    assert {name: test["F"] for name, test in anova["effects"].items()} == pytest.approx(
        {
            "measure": total.var(ddof=1) / error,
            "label": 6 * difference.mean() ** 2 / error,
            "interaction": difference.var(ddof=1) / error,
        }
    )
    p = np.minimum(1, 12 * stats.t.sf(abs(difference) / np.sqrt(error), 168))
    assert [test["p_bonferroni"] for test in anova["measures"].values()] == pytest.approx(p)
    assert anova["measures"][MEASURES[0]]["sigh_sem"] == pytest.approx(stats.sem(values[:7, 0]))


def labellings(**sighs):
    return pd.DataFrame(
        {
            key: ["sigh" if index in positions else "non-sigh" for index in range(182)]
            for key, positions in sighs.items()
        }
    )


def test_the_papers_counts_give_its_chi_squared():
    result = compare_with_expert(
        labellings(expert=range(20), G_label=range(61), label=range(3, 23))
    )
    assert result["chi_squared"]["chi2"] == pytest.approx(40.84, abs=0.005)
    assert result["pairs"]["G_vs_expert"]["chi2"] == pytest.approx(25.41, abs=0.005)
    assert result["pairs"]["K_vs_expert"] == {"chi2": 0, "df": 1, "p_bonferroni": 1}
    assert result["classifiers"]["G"]["false_sighs"] == 41
    assert result["classifiers"]["K"]["missed_sighs"] == 3
    paired = result["mcnemar"]
    assert (paired["only_G_right"], paired["only_K_right"]) == (3, 38)
    assert paired["chi2"] == pytest.approx((38 - 3 - 1) ** 2 / 41)
    assert paired["p_exact"] == pytest.approx(stats.binomtest(3, 41).pvalue)


def test_equal_classifiers_do_not_differ():
    result = compare_with_expert(labellings(expert=range(9), G_label=range(5), label=range(5)))
    assert (result["mcnemar"]["chi2"], result["mcnemar"]["p"]) == (0, 1)


def test_unknown_labels_are_refused():
    with pytest.raises(InputError, match="Unknown labels: 1"):
        compare_with_expert(labellings(G_label=range(5), label=range(5)).assign(expert=1))
