import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from mvgcnn.analyses.maxclique import MEASURES, burst_graphs

LENGTHS = (400, 2000, 420, 380, 2100, 440)
LABELS = ["sigh" if length > 1000 else "non-sigh" for length in LENGTHS]
STOPS = np.cumsum(np.add(LENGTHS, 1000))
INTERVALS = list(zip(STOPS - LENGTHS, STOPS, strict=True))


def burst(length):
    noise = np.random.default_rng(length).normal(0, 0.02, length)
    return (np.interp(np.arange(length), [0, 60, length], [0, 1, 0]) + noise).round(4)


@cache
def graphs_of(length):
    return burst_graphs(burst(length))


def measures_of(lengths):
    return [list(graphs_of(length).measures.values()) for length in lengths]


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rat").mkdir()
    for number, length in enumerate(LENGTHS, 8):
        np.savetxt(tmp_path / f"rat/b{number}.txt", burst(length), fmt="%.4f")
    return tmp_path / "rat"


@pytest.fixture
def recording(tmp_path):
    signal = np.random.default_rng(0).normal(0, 0.01, STOPS[-1] + 1000).round(4)
    for start, stop in INTERVALS:
        signal[start:stop] = burst(stop - start)
    return write(tmp_path / "long.csv", "time_s,xii", ((n / 1000, y) for n, y in enumerate(signal)))


@pytest.fixture
def analyze(cli, tmp_path, monkeypatch):
    """Runs the command without its figures, which take most of its time."""
    monkeypatch.setattr("mvgcnn.analyses.maxclique.run.fill_report", lambda *_: None)

    def run(*arguments):
        out = tmp_path / "out"
        outcome = cli("analyze", "maxclique", *arguments, "--out", out, "--overwrite")
        if out.exists():
            outcome.table = pd.read_csv(out / "results.csv")
            outcome.summary = json.loads((out / "summary.json").read_text())
        return outcome

    return run


def test_the_real_bursts_give_the_exact_measures_and_the_papers_sighs(analyze, shared):
    outcome = analyze(shared / "data/xii-nerve")
    assert outcome.status == 0
    expected = pd.read_csv(shared / "data/xii-nerve/expected.csv", index_col="file")
    table = outcome.table.set_index("file").loc[expected.index]
    for name in MEASURES:
        assert table[name].tolist() == expected[f"exact_{name}"].tolist()
    assert (table["label"] == "sigh").tolist() == (expected["sigh_cluster"] == 1).tolist()
    counts = {
        key: (group["sighs"], group["bursts"]) for key, group in outcome.summary["groups"].items()
    }
    assert counts == {"exp1-control": (3, 17), "exp1-bombesin": (6, 27), "exp2-control": (5, 39)}


@pytest.mark.draws
def test_a_bad_file_is_reported_and_the_rest_is_written(cli, folder, tmp_path, figures):
    (folder / "bad.txt").write_text("0.5\n" * 50 + "nan\n" + "0.7\n" * 50)
    expert = write(
        folder / "labels.csv", "file,label", ((f"b{n}", s) for n, s in enumerate(LABELS, 8))
    )
    out = tmp_path / "out"
    outcome = cli("analyze", "maxclique", folder, "--expert", expert, "--out", out)
    assert outcome.status == 1
    assert "bad.txt: The series holds NaN" in outcome.err
    table = pd.read_csv(out / "results.csv")
    assert table.iloc[:, 0].tolist() == [f"b{number}.txt" for number in range(8, 14)]
    assert table[list(MEASURES)].to_numpy().tolist() == measures_of(LENGTHS)
    assert table["label"].tolist() == table["expert"].tolist() == LABELS
    page = (out / "report.html").read_text()
    assert all(word in page for word in ("bad.txt", "Box-Cox", "McNemar"))
    assert page.count("<img") == len(list(out.glob("figures/*.png"))) == 3

    non_sighs, sighs = (table[table["label"] == label] for label in ("non-sigh", "sigh"))
    g_axes, k_axes = figures["graphs"].axes[2:]
    typical = graphs_of(sighs.sort_values("K_n_maxcliques")["n_samples"].iloc[1])
    assert g_axes.get_title().startswith("Sigh")
    np.testing.assert_array_equal(g_axes.lines[0].get_ydata(), typical.points)
    assert len(g_axes.collections[0].get_segments()) == len(typical.g_edges)
    assert len(k_axes.collections[0].get_segments()) == len(typical.k_edges)
    trace, _, k_clusters = figures["clusters_1_rat"].axes
    colours = {}
    for line, rows in zip(k_clusters.lines, (non_sighs, sighs), strict=True):
        np.testing.assert_array_equal(
            line.get_xydata(), rows[["K_clique_number", "K_n_maxcliques"]]
        )
        colours[rows["label"].iloc[0]] = line.get_color()
    for line, length, label in zip(trace.lines[1:], LENGTHS, LABELS, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), burst(length))
        assert line.get_color() == colours[label]
    for axes, name in zip(figures["measures"].axes, MEASURES, strict=True):
        dots = [line.get_ydata().tolist() for line in axes.lines[:2]]
        assert dots == [non_sighs[name].tolist(), sighs[name].tolist()]


def test_the_bursts_of_a_long_recording_are_drawn_at_their_times(cli, recording, tmp_path, figures):
    marks = write(tmp_path / "marks.csv", "start_sample,stop_sample", INTERVALS)
    cli("analyze", "maxclique", recording, "--intervals", marks, "--out", tmp_path / "out")
    whole, *bursts = figures["clusters_1_long_csv"].axes[0].lines
    np.testing.assert_allclose(whole.get_xydata(), pd.read_csv(recording))
    for line, (start, stop) in zip(bursts, INTERVALS, strict=True):
        np.testing.assert_array_equal(line.get_xydata(), whole.get_xydata()[start:stop])


def test_one_burst_is_measured_and_drawn_but_not_labelled(cli, folder, tmp_path):
    outcome = cli("analyze", "maxclique", folder / "b8.txt", "--draw-all", "--out", tmp_path / "o")
    assert outcome.status == 0
    assert "not labelled" in outcome.err
    assert pd.read_csv(tmp_path / "o/results.csv")["label"].isna().all()
    assert len(list(tmp_path.glob("o/graphs/*.png"))) == 1


def test_a_time_column_is_not_taken_for_the_signal(analyze, tmp_path):
    np.savetxt(tmp_path / "two.txt", np.column_stack([np.arange(400) / 1000, -burst(400)]))
    table = analyze(tmp_path / "two.txt", "--invert").table
    assert table[list(MEASURES)].to_numpy().tolist() == measures_of([400])


def test_two_signals_need_a_choice(analyze, tmp_path):
    both = write(tmp_path / "both.csv", "a,b", zip(burst(420), burst(400), strict=False))
    assert "--variable" in analyze(both).err
    table = analyze(both, "--variable", "b").table
    assert table[list(MEASURES)].to_numpy().tolist() == measures_of([400])


def test_each_recording_is_clustered_alone_unless_pooled(analyze, folder):
    rows = [(f"b{n}.txt", "control", "two" if n in (8, 10, 11) else "one") for n in range(8, 14)]
    manifest = write(folder / "list.csv", "file,group,recording", rows)
    assert set(analyze(manifest).table.query("recording == 'two'")["label"]) == set(LABELS)
    assert analyze(manifest, "--pool").table["label"].tolist() == LABELS


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("start_sample,stop_sample", INTERVALS),
        ("Start (ms),End (ms)", INTERVALS),
        ("onset,duration", [(a / 1000, (b - a) / 1000) for a, b in INTERVALS]),
        ("file,start_s,stop_s", [("long.csv", a / 1000, b / 1000) for a, b in INTERVALS]),
    ],
)
def test_intervals_cut_out_the_bursts(analyze, recording, tmp_path, header, rows):
    marks = write(tmp_path / "marks.csv", header, rows)
    outcome = analyze(marks) if "file" in header else analyze(recording, "--intervals", marks)
    assert outcome.table[list(MEASURES)].to_numpy().tolist() == measures_of(LENGTHS)
    assert outcome.table["start_s"].tolist() == [start / 1000 for start, _ in INTERVALS]


def test_segmented_bursts_can_be_labelled_and_read_back(analyze, recording, tmp_path):
    expert = write(tmp_path / "expert.csv", "burst,label", [(5, "Sigh"), (1, "non sigh"), (3, 1)])
    found = analyze(recording, "--segment", "--expert", expert)
    assert found.table["label"].tolist() == LABELS
    assert found.table["expert"].fillna("").tolist() == ["non-sigh", "", "sigh", "", "sigh", ""]
    assert found.summary["expert"]["classifiers"]["K"]["missed_sighs"] == 1
    earlier = (tmp_path / "out/results.csv").rename(tmp_path / "earlier.csv")
    again = analyze(recording, "--intervals", earlier, "--expert", earlier)
    pd.testing.assert_frame_equal(again.table, found.table)


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        (["--intervals"], "start,stop\n1,2\n", "seconds or samples"),
        (["--intervals"], "start_s,stop_s\n1,2\n5,99\n", "line 3: samples 5000 to 99000"),
        (["--intervals"], "start_s,stop_s\n1,2\n5,\n", "lacks its start or its end"),
        (["--intervals"], "start_sample,stop_sample\n1.5,200\n", "whole numbers"),
        (["--intervals"], "from,until\n1,2\n", "marks no intervals"),
        (["--intervals"], "file,start_s,stop_s\nother.csv,1,2\n", "none is among the inputs"),
        (["--segment", "--intervals"], "start_s,stop_s\n1,2\n", "Give one"),
        (["--segment", "--expert"], "label\nsigh\n", "1 rows for"),
        (["--segment", "--expert"], "burst,label\n1,sigh?\n", "is not a label"),
        (["--segment", "--expert"], "burst,label\n1,sigh\n1,sigh\n", "repeated"),
        (["--threshold", "1", "--expert"], "label\nsigh\n", "need --segment"),
    ],
)
def test_bad_tables_and_options_are_refused(analyze, recording, tmp_path, options, text, message):
    (tmp_path / "table.csv").write_text(text)
    outcome = analyze(recording, *options, tmp_path / "table.csv")
    assert outcome.status == 1
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_label_that_fits_two_files_is_refused(analyze, folder, tmp_path):
    (tmp_path / "other").mkdir()
    np.savetxt(tmp_path / "other/b8.txt", burst(400))
    expert = write(tmp_path / "expert.csv", "file,label", [("b8.txt", "sigh")])
    assert "Write its folder" in analyze(folder, tmp_path / "other", "--expert", expert).err


def test_a_refused_burst_keeps_its_place_in_a_long_recording(analyze, recording, tmp_path):
    marks = write(tmp_path / "marks.csv", "start_sample,stop_sample", INTERVALS)
    counts = [measures[-1] for measures in measures_of(LENGTHS)]
    outcome = analyze(recording, "--intervals", marks, "--max-cliques", max(counts) - 1)
    refused = counts.index(max(counts))
    assert outcome.status == 1
    assert f"long.csv, burst {refused + 1}: K(G) has more maxcliques" in outcome.err
    assert outcome.table["stop_sample"].tolist() == STOPS.tolist()
    assert outcome.table["label"].isna().tolist() == [index == refused for index in range(6)]
