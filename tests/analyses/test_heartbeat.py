import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

from mvgcnn.analyses.heartbeat import (
    Intervals,
    Settings,
    analyze_heartbeat,
    coloured_noise,
    noise_reference,
    series_graph,
)
from mvgcnn.core import InputError, collect_messages
from mvgcnn.graphs import spring_layout
from tests import naive


def milliseconds(count=300, seed=0):
    return np.random.default_rng(seed).integers(760, 840, count)


def test_measures_match_the_definition():
    series = milliseconds(40)
    adjacency = naive.visibility(series)
    graph = series_graph(series / 1000)
    np.testing.assert_array_equal(graph.degrees, adjacency.sum(axis=1))
    line = np.polyfit(series / 1000, adjacency.sum(axis=1), 1)
    assert (graph.km_slope, graph.km_intercept) == pytest.approx(tuple(line))
    assert graph.mean_degree == pytest.approx(adjacency.sum() / 40)
    assert graph.mean_path_length == pytest.approx(shortest_path(adjacency).sum() / (40 * 39))


def test_path_length_of_a_long_chain():
    # On a dome each point sees only its neighbours.
    assert series_graph(-(np.arange(600) ** 2)).mean_path_length == pytest.approx(601 / 3)


def test_a_graph_is_drawn_the_same_way_every_time():
    edges = series_graph(milliseconds(40)).edges
    np.testing.assert_array_equal(spring_layout(edges, 40), spring_layout(edges, 40))


def test_cleaning_says_what_it_removed_up_to_the_last_interval_used():
    seconds = milliseconds() / 1000
    seconds[[0, 10, 20, 21, 30, 250]] = 1.3, np.nan, 0.5, 1.1, 5.0, 0.1
    ectopic = np.arange(300) == 40
    result = analyze_heartbeat(Intervals(seconds, ectopic=ectopic), Settings(length=100))
    assert dict(zip(result.removed["interval"], result.removed["reason"], strict=True)) == {
        1: "outlier",
        11: "missing",
        21: "outlier",
        22: "outlier",
        31: "out_of_range",
        41: "ectopic",
    }
    expected = np.delete(seconds, [0, 10, 20, 21, 30, 40])[:100]
    np.testing.assert_array_equal(result.graph.values, expected)
    assert (result.summary()["removed"], result.summary()["removed_outlier"]) == (6, 3)


def test_the_summary_has_the_columns_of_results_csv():
    measures = "km_slope mean_degree mean_path_length km_intercept km_r km_p mean_rr_s sd_rr_s"
    removed = "removed removed_missing removed_out_of_range removed_ectopic removed_outlier"
    expected = f"{measures} intervals {removed} origin".split()
    assert list(analyze_heartbeat(milliseconds()).summary()) == expected


def test_without_cleaning_the_chosen_stretch_is_used_as_it_is():
    series = milliseconds()
    series[60] = 5000
    result = analyze_heartbeat(series, Settings(length=100, skip=50, clean=False))
    np.testing.assert_array_equal(result.graph.values, series[50:150] / 1000)


def test_a_short_or_noisy_series_gets_a_note():
    series = milliseconds()
    series[::6] = 400
    with collect_messages() as messages:
        analyze_heartbeat(series)
    assert "removed 50 of 300" in messages.notices[0]
    assert "250 intervals to use, not 1,500" in messages.notices[1]


@pytest.mark.parametrize(
    ("series", "settings", "message"),
    [
        (milliseconds(10), {}, "has 10 intervals"),
        (milliseconds(), {"skip": 400}, "has 0 intervals"),
        ([0.8] * 99, {}, "all intervals are 0.8 s"),
        (60_000 / milliseconds(), {}, "heart rates"),
        (milliseconds().cumsum(), {}, "--beat-times"),
        (milliseconds() / 320, {}, "300 out of range"),
        (np.r_[milliseconds(), np.nan], {"clean": False}, "interval 301 is missing"),
        (np.ones((2, 99)), {}, "shaped"),
        ("rr.txt", {}, "read_intervals"),
        (milliseconds(), {"length": 5}, "30 or more"),
        (milliseconds(), {"tolerance": 20}, "share"),
        (milliseconds(), {"shortest_s": 300, "longest_s": 2000}, "give seconds"),
    ],
)
def test_unusable_input_is_refused(series, settings, message):
    with pytest.raises(InputError, match=message):
        analyze_heartbeat(series, Settings(**settings))


@pytest.mark.parametrize("beta", [0, 1, 2])
def test_noise_has_its_colour(beta):
    noise = coloured_noise(beta, 2**14)
    power = np.abs(np.fft.rfft(noise)[1:]) ** 2
    slope = np.polyfit(np.log(np.arange(1, len(power) + 1)), np.log(power), 1)[0]
    assert slope == pytest.approx(-beta, abs=0.05)
    assert (noise.min(), noise.max()) == (0, 1)


def test_noise_gives_the_papers_mean_degrees():
    means = noise_reference().groupby("group", sort=False)["mean_degree"].mean()
    assert means.tolist() == pytest.approx([5.8249, 7.0797, 14.2925], rel=0.03)


@pytest.mark.parametrize(("group", "slope"), [("nsr2db", 47.38), ("chf2db", 137.73)])
def test_physionet_gives_the_papers_slopes(shared, group, slope):
    files = (shared / "data/nsr-chf" / group).glob("*.txt")
    slopes = [analyze_heartbeat(np.loadtxt(file)).graph.km_slope for file in files]
    assert np.mean(slopes) == pytest.approx(slope, rel=0.1)


@pytest.mark.draws
def test_the_command_on_a_manifest_with_a_bad_file(cli, tmp_path, monkeypatch, figures):
    # Drawing long examples would be most of this test's time.
    monkeypatch.setattr(
        "mvgcnn.analyses.heartbeat.report.coloured_noise", lambda beta: coloured_noise(beta, 50)
    )
    series, out = [milliseconds(seed=seed) for seed in range(3)], tmp_path / "out"
    series[0][5] = 100
    for number, values in enumerate(series):
        np.savetxt(tmp_path / f"{number}.txt", values)
    (tmp_path / "bad.txt").write_text("0.8\n0.81\n0.79\n")
    rows = "0.txt,rest,\n1.txt,rest,\n2.txt,walk,0\n2.txt,walk,150\nbad.txt,walk,\n"
    (tmp_path / "cohort.csv").write_text("file,group,skip\n" + rows)
    options = ["--length", 100, "--noise", 3, "--out", out]
    outcome = cli("analyze", "heartbeat", tmp_path / "cohort.csv", *options)
    assert outcome.status == 1
    assert "bad.txt: has 3 intervals" in (out / "report.html").read_text()
    results = pd.read_csv(out / "results.csv")
    assert list(results)[:5] == ["file", "group", "km_slope", "mean_degree", "mean_path_length"]
    used = [np.delete(series[0], 5), series[1], series[2], series[2][150:]]
    slopes = [series_graph(values[:100] / 1000).km_slope for values in used]
    assert results["km_slope"].tolist() == pytest.approx(slopes)
    assert pd.read_csv(out / "removed.csv").values.tolist() == [["0.txt", 6, 0.1, "out_of_range"]]
    assert pd.read_csv(out / "tests.csv")["test"].tolist() == ["Student"] * 3
    assert pd.read_csv(out / "noise_tests.csv")["test"].tolist() == ["Fisher LSD"] * 6
    assert len(list((out / "figures").glob("*.pdf"))) == 4

    measures = ["km_slope", "mean_degree", "mean_path_length"]
    for axes, measure in zip(figures["measures"].axes, measures, strict=True):
        rest, walk = (dots.get_offsets()[:, 1] for dots in axes.collections)
        np.testing.assert_allclose([*rest, *walk], results[measure])
        assert [label.get_text() for label in axes.get_xticklabels()] == ["rest", "walk"]

    steeper = int(slopes[1] > slopes[0])  # of two recordings, the later one in order is drawn
    graph = series_graph(used[steeper][:100] / 1000)
    tachogram, scatter, drawing = figures["examples"].axes[:3]
    np.testing.assert_array_equal(tachogram.lines[0].get_ydata(), graph.values)
    ticks = [tick[0, 0] for tick in tachogram.collections[0].get_segments()]
    assert ticks == [[6], []][steeper]
    np.testing.assert_array_equal(
        scatter.collections[0].get_offsets().T, [graph.values, graph.degrees]
    )
    assert scatter.lines[0].get_slope() == graph.km_slope
    assert len(drawing.collections[0].get_segments()) == len(graph.edges)

    noise = pd.read_csv(out / "noise.csv")
    slope_histograms, _, by_value = figures["noise"].axes
    edges = np.concatenate([patch.get_xy()[:, 0] for patch in slope_histograms.patches])
    assert (edges.min(), edges.max()) == pytest.approx(tuple(noise["km_slope"].agg(["min", "max"])))
    dots = np.concatenate([dots.get_offsets() for dots in by_value.collections])
    np.testing.assert_allclose(dots, noise[["mean_value", "mean_degree"]])
    for beta, axes in enumerate(figures["noise_examples"].axes[::3]):
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), coloured_noise(beta, 50))
