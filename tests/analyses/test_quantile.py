import numpy as np
import pandas as pd
import pytest

from mvgcnn.analyses.quantile import Settings, quantile_graphs, quantile_study, welch_tests
from mvgcnn.analyses.quantile.run import run_quantile
from mvgcnn.core import InputError, collect_messages
from mvgcnn.io import ReadOptions

SMALL = Settings(quantiles=8, lag=2, max_lag=5, samples=0)


def naive_matrix(signal, quantiles, lag):
    borders = np.quantile(signal, np.arange(1, quantiles) / quantiles)
    nodes = [sum(value >= border for border in borders) for value in signal]
    counts = np.zeros((quantiles, quantiles))
    for t in range(len(signal) - lag):
        counts[nodes[t], nodes[t + lag]] += 1
    return np.array([row / row.sum() if row.any() else row for row in counts])


def naive_jump(matrix):
    distances = np.array([[abs(i - j) for j in range(len(matrix))] for i in range(len(matrix))])
    return np.trace(distances @ matrix.T) / sum(row.any() for row in matrix)


def walks(count, length=200):
    return np.random.default_rng(0).normal(size=(count, length)).cumsum(axis=1)


@pytest.mark.parametrize("length", [200, 201, 203])
@pytest.mark.parametrize("tied", [False, True])
def test_graphs_match_the_definition(length, tied):
    signal = walks(1, length)[0]
    signal = (signal / 3).round() if tied else signal
    graphs = quantile_graphs(signal, SMALL)
    expected = [naive_matrix(signal, 8, lag) for lag in range(1, 6)]
    np.testing.assert_allclose([graphs.matrix(lag) for lag in range(1, 6)], expected)
    np.testing.assert_allclose(graphs.curve(), [naive_jump(matrix) for matrix in expected])
    assert graphs.mean_jump() == pytest.approx(naive_jump(expected[1]))


def test_a_study_matches_its_signals_one_by_one():
    signals = walks(7)
    study = quantile_study([quantile_graphs(signal, SMALL) for signal in signals], "babbaba")
    matrices = np.array([[naive_matrix(s, 8, lag) for lag in range(1, 6)] for s in signals])
    jumps = np.array([[naive_jump(matrix) for matrix in of_signal] for of_signal in matrices])
    np.testing.assert_allclose(study.curves, jumps)
    np.testing.assert_allclose(study.table["mean_jump"], jumps[:, 1])
    for group, rows in {"a": [1, 4, 6], "b": [0, 2, 3, 5]}.items():
        medians = np.median(matrices[rows], axis=0)
        np.testing.assert_allclose(study.median_matrices[group], medians)
        np.testing.assert_allclose(study.median_curves[group], [naive_jump(m) for m in medians])
        np.testing.assert_allclose(study.mean_curves[group], jumps[rows].mean(axis=0))


def test_ties_give_a_defined_result_and_a_note():
    with collect_messages() as messages:
        graphs = quantile_graphs([0, 1] * 100, SMALL)
    assert graphs.empty_quantiles == 6
    assert (graphs.mean_jump(1), graphs.mean_jump(2)) == (4, 0)
    assert "6 of 8 quantiles empty" in messages.notices[0]


def test_only_the_chosen_stretch_counts():
    signal = walks(1)[0]
    padded = np.concatenate([[np.nan] * 3, signal, [np.nan] * 50])
    graphs = quantile_graphs(padded, Settings(8, 2, 5, samples=200, skip=3))
    np.testing.assert_allclose(graphs.matrix(), naive_matrix(signal, 8, 2))


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (np.ones(200), "is flat"),
        (np.r_[np.zeros(199), 5], "so tied at 0"),
        (np.r_[np.arange(99), np.nan], "sample 100 is missing"),
        (np.ma.masked_equal(np.arange(99), 4), "sample 5 is missing"),
        (np.arange(20), "need 21"),
        (walks(2), r"\(2, 200\)"),
        (["a"] * 99, "real numbers"),
    ],
)
def test_unusable_signals_are_refused(signal, message):
    with pytest.raises(InputError, match=message):
        quantile_graphs(signal, SMALL)


@pytest.mark.parametrize(
    "bad", [{"quantiles": 1}, {"quantiles": 5000}, {"lag": 101}, {"lag": 1.5}, {"samples": 99}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError):
        Settings(**bad)


def test_a_study_refuses_what_does_not_match():
    one, other = quantile_graphs(walks(1)[0], SMALL), quantile_graphs(walks(1)[0])
    with pytest.raises(InputError, match="differ"):
        quantile_study([one, other])
    with pytest.raises(InputError, match="2 signals and 1 groups"):
        quantile_study([one, one], ["a"])
    with pytest.raises(InputError, match="from 1 to 199"):
        one.matrix(0)


def test_bonn_gives_the_papers_differences(shared):
    files = sorted((shared / "data/bonn-eeg").glob("[ZONF]/*.txt"))
    graphs = [quantile_graphs(np.loadtxt(file), Settings(max_lag=4)) for file in files]
    study = quantile_study(graphs, [file.parent.name for file in files])
    tests = welch_tests(study.table, "mean_jump").set_index(["first", "second"])
    for pair, difference, t in [(("O", "N"), 4.5389, 37.2897), (("Z", "F"), 2.9658, 19.7085)]:
        assert tests.loc[pair, "difference"] == pytest.approx(difference, rel=0.01)
        assert tests.loc[pair, "t"] == pytest.approx(t, rel=0.015)


@pytest.mark.draws
def test_the_command_finishes_the_good_files(cli, tmp_path, figures):
    signals, out = walks(4), tmp_path / "out"
    names = ["a/s2.txt", "a/s10.txt", "b/s1.txt", "b/s2.txt"]
    for name, signal in zip([*names, "b/flat.txt"], [*signals, np.ones(200)], strict=True):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(tmp_path / "in" / name, signal)
    outcome = cli("analyze", "quantile", tmp_path / "in", "--quantiles", 8, "--out", out)
    assert outcome.status == 1
    assert "flat.txt: is flat" in outcome.err
    assert "flat.txt: is flat" in (out / "report.html").read_text()
    results = pd.read_csv(out / "results.csv")
    assert results.iloc[:, :2].values.tolist() == [[name, name[0]] for name in names]
    matrices = [naive_matrix(signal, 8, 4) for signal in signals]
    np.testing.assert_allclose(results["mean_jump"], [naive_jump(matrix) for matrix in matrices])
    np.testing.assert_allclose(pd.read_csv(out / "curves.csv")["lag_4"], results["mean_jump"])
    medians = np.load(out / "median_matrices.npz")["matrices"]
    np.testing.assert_allclose(medians[1, 3], np.median(matrices[2:], axis=0))
    assert pd.read_csv(out / "tests.csv")["test"].tolist() == ["Welch"]
    assert len(list((out / "figures").glob("*.svg"))) == 4

    dots = [group.get_offsets()[:, 1] for group in figures["mean_jump"].axes[0].collections]
    np.testing.assert_allclose(np.concatenate(dots), results["mean_jump"])
    curves = pd.read_csv(out / "group_curves.csv")
    for axes, column in zip(figures["curves"].axes, ("of_median_matrix", "mean"), strict=True):
        *lines, lag_line = axes.lines
        drawn = np.concatenate([line.get_xydata() for line in lines])
        np.testing.assert_allclose(drawn, curves[["lag", column]])
        assert lag_line.get_xdata()[0] == 4
    images = [axes.images[0].get_array() for axes in figures["matrices"].axes[:2]]
    np.testing.assert_array_equal(images, medians[:, 3])
    examples = [axes.lines[0].get_ydata() for axes in figures["signals"].axes]
    np.testing.assert_allclose(examples, signals[[0, 2]])


def test_a_run_returns_what_it_wrote(tmp_path):
    files, out = [tmp_path / "walk.txt", tmp_path / "flat.txt"], tmp_path / "out"
    np.savetxt(files[0], walks(1)[0])
    np.savetxt(files[1], np.ones(200))
    run = run_quantile(files, out, SMALL, ReadOptions())
    pd.testing.assert_frame_equal(run.table, pd.read_csv(run.folder / "results.csv"))
    pd.testing.assert_frame_equal(run.summary, pd.read_csv(run.folder / "groups.csv"))
    assert "flat.txt: is flat" in run.failures[0]
    assert repr(run) == f"<AnalysisRun: 1 rows in {out / 'results.csv'}, 1 failed>"


def test_several_channels_need_a_choice(cli, tmp_path):
    pd.DataFrame(walks(2).T, columns=["Fz", "Cz"]).to_csv(tmp_path / "eeg.csv", index=False)
    outcome = cli("analyze", "quantile", tmp_path / "eeg.csv", "--out", tmp_path / "out")
    assert outcome.status == 1
    assert "(Fz, Cz)" in outcome.err
    assert "--variable" in outcome.err
    assert not (tmp_path / "out").exists()
