from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mvgcnn.analyses.potentials import load_dictionaries, simulate
from mvgcnn.analyses.potentials.dictionary import Stability

FIXTURE = Path(__file__).parents[1] / "fixtures/dictionary-v1.json"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """The command without its figures, which take most of its time; one test draws them."""
    monkeypatch.setattr("mvgcnn.analyses.potentials.report._channel_figures", lambda *_: ())
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: cli("analyze", "potentials", *arguments, "--out=out", "--overwrite")


@pytest.fixture
def short(tmp_path):
    simulation = simulate(20, channels=2, seed=20)
    simulation = replace(simulation, channels=("L6", "L7"))
    simulation.save(tmp_path / "short.npz")
    return simulation


@pytest.mark.draws
def test_an_experiment_from_manifest_to_report(cli, tmp_path, figures):
    parts = {
        "ctrl.npz": simulate(150, seed=21),
        "capsa.npz": simulate(150, mixture=(0.1, 0.1, 0.15, 0.3, 0.1, 0.25), seed=22),
    }
    for name, simulation in parts.items():
        simulation.save(tmp_path / name)
    listed = pd.concat(part.events.assign(file=name) for name, part in parts.items())
    listed.to_csv(tmp_path / "events.csv", index=False)
    few = listed[listed["label"].isin(["large n", "large np"])].groupby("label").head(5)
    few.to_csv(tmp_path / "labels.csv", index=False)
    (tmp_path / "m.csv").write_text("file\nctrl.npz\ncapsa.npz\n")
    out = tmp_path / "out"
    tables = ["--events", tmp_path / "events.csv", "--labels", tmp_path / "labels.csv"]
    search = ["--k", "5-6", "--repeats", 4]
    done = cli("analyze", "potentials", tmp_path / "m.csv", "--out", out, *tables, *search)

    assert done.status == 0, done.err
    assert "(simulated)" in done.out
    results = pd.read_csv(out / "results.csv")
    assert results.columns[0] == "file"
    assert len(results) == pd.read_csv(out / "detection.csv")["events"].sum()
    assert pd.read_csv(out / "detection.csv")["threshold_uv"].nunique() == 1
    assert (pd.read_csv(out / "agreement.csv")[["recall", "precision"]] >= 0.85).all(axis=None)
    assert pd.read_csv(out / "rms.csv")["rms"].item() > 3
    for tag in ("large n", "large np"):
        planted = (listed["label"] == tag).sum()
        assert (results["tag"] == tag).sum() == pytest.approx(planted, abs=3)
    saved = load_dictionaries(out / "dictionary.json")["channel_1"]
    assert sorted(saved.tags.values()) == ["large n", "large np"]
    assert saved.simulated
    report = (out / "report.html").read_text()
    assert "Simulated." in report
    assert report.count("<img") == len(list(out.glob("figures/*.svg"))) == 5

    trace, noise_test = figures["01-channel_1-detection"].axes
    excerpt, marks = trace.lines
    np.testing.assert_array_equal(excerpt.get_ydata(), parts["ctrl.npz"].signals_uv[0, : 5 * 1670])
    np.testing.assert_allclose(
        marks.get_xdata(), results.query("file == 'ctrl.npz' and time_s < 5")["time_s"]
    )
    windows = pd.read_csv(out / "detection.csv")[["smooth", "clean"]].sum()
    accepted, refused = (len(line.get_xdata()) for line in noise_test.lines[:2])
    assert (accepted, accepted + refused) == (windows["clean"], windows["smooth"])
    curve, chosen = figures["01-channel_1-stability"].axes[0].lines[:2]
    np.testing.assert_allclose(curve.get_xydata(), pd.read_csv(out / "stability.csv")[["k", "ami"]])
    assert chosen.get_xdata()[0] == len(saved)
    prototypes = [axes.lines[1].get_ydata() for axes in figures["01-channel_1-classes"].axes]
    np.testing.assert_array_equal(prototypes, saved.prototypes)
    panels = figures["01-channel_1-period-histograms"].axes
    heights = [bar.get_height() for axes in panels for bar in axes.containers[0]]
    np.testing.assert_allclose(heights, pd.read_csv(out / "histograms.csv")["share"])
    rms = pd.read_csv(out / "rms.csv")["rms"].item()
    matrix = figures["01-channel_1-period-rms"].axes[0].images[0].get_array()
    np.testing.assert_allclose(matrix.filled(0), [[0, rms], [rms, 0]])


def test_a_saved_dictionary_gives_the_classes_it_was_learnt_with(run, short, tmp_path):
    assert run("short.npz", "--k", 4, "--window", 0.2, "--threshold", 50).status == 0
    learnt = pd.read_csv("out/results.csv")
    Path("out/dictionary.json").rename("d.json")
    replace(short, signals_uv=short.signals_uv[::-1] / -1000, channels=("l7", "l6")).save("b.npz")
    assert run("b.npz", "--dictionary", "d.json", "--invert").status == 0
    applied = pd.read_csv("out/results.csv").sort_values(["channel", "time_s"], ignore_index=True)
    columns = ["channel", "time_s", "amplitude_uv", "class"]
    pd.testing.assert_frame_equal(applied[columns], learnt[columns])


def test_the_threshold_is_in_the_recordings_unit(run, short):
    pd.DataFrame({"t": np.arange(33400) / 1670, "v": short.signals_uv[0] / 1e6}).to_csv("v.csv")
    assert run("v.csv", "--threshold", 120e-6, "--unit", "V", "--dictionary", FIXTURE).status == 0
    assert pd.read_csv("out/detection.csv")["threshold_uv"].item() == pytest.approx(120)
    assert 70 < pd.read_csv("out/results.csv")["amplitude_uv"].min() < 160


def test_periods_divide_a_recording(run, short):
    Path("p.csv").write_text(
        "Period;Start (ms);End (ms)\nb;0;4000,5\na;5000;12000\nB;15000;20000\n"
    )
    done = run("short.npz", "--dictionary", FIXTURE, "--periods", "p.csv")
    assert "lacks L7" in done.err
    times = pd.read_csv("out/results.csv")["time_s"]
    counts = pd.read_csv("out/histograms.csv").groupby("name", sort=False)["events"].sum()
    expected = [("b", ((times < 4.0005) | (times >= 15)).sum()), ("a", times.between(5, 12).sum())]
    assert list(counts.items()) == expected


@pytest.mark.parametrize(
    ("confirmed", "message"), [((), "no k gave equivalent"), ((4, 6), "k = 4 is more stable")]
)
def test_a_doubtful_k_is_pointed_out(run, short, monkeypatch, confirmed, message):
    curve = Stability({4: 1.0, 5: 0.8, 6: 0.9}, (4, 6), confirmed)
    monkeypatch.setattr(
        "mvgcnn.analyses.potentials.dictionary._measure_stability", lambda *_: curve
    )
    assert message in run("short.npz").err


def test_groups_are_pooled(run, short):
    for name in ("b", "c"):
        short.save(f"{name}.npz")
    Path("m.csv").write_text("file,group\nshort.npz,control\nb.npz,control\nc.npz,drug\n")
    assert run("m.csv", "--dictionary", FIXTURE).status == 0
    counts = pd.read_csv("out/histograms.csv").groupby("name")["events"].sum()
    assert counts["control"] == 2 * counts["drug"] == 2 * counts["c.npz"] > 0
    assert pd.read_csv("out/rms.csv")["by"].tolist() == ["period"] * 3 + ["group"]


def test_one_bad_file_is_reported_and_the_rest_finish(run, short):
    Path("cut.npz").write_bytes(Path("short.npz").read_bytes()[:999])
    replace(short, signals_uv=short.signals_uv / 1000).save("mv.npz")
    done = run("short.npz", "cut.npz", "mv.npz", "--k", 4)
    assert done.status == 1
    assert "mv.npz: its SD" in done.err
    assert set(pd.read_csv("out/results.csv")["file"]) == {"short.npz"}
    assert "cut.npz" in Path("out/report.html").read_text()


def test_tables_and_results_in_the_input_folder_are_no_recordings(run, short):
    Path("e.csv").write_text("channel,time_s\nL6,1\n")
    for _ in range(2):
        assert run(".", "--dictionary", FIXTURE, "--events", "e.csv").status == 0


@pytest.mark.draws("png", "svg", "pdf")
def test_a_recording_without_events_or_with_a_dead_channel_still_reports(cli, short, tmp_path):
    short.signals_uv[1] = 0
    short.save(tmp_path / "dead.npz")
    out = tmp_path / "out"
    done = cli("analyze", "potentials", tmp_path / "dead.npz", "--threshold", 9000, "--out", out)
    assert done.status == 0
    assert "L7 is flat" in done.err
    assert "L6: has no classes" in done.err
    assert pd.read_csv(out / "results.csv").empty
    for ending, start in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        assert (out / f"figures/01-L6-detection.{ending}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("option", "table", "message"),
    [
        ("--events", "time_s\n1\n", "column `channel`"),
        ("--events", "channel,when\nL6,1\n", "no column 'time_s'"),
        ("--events", "channel,time_s\nL6,1500\n", "line 2: is at 1500 s"),
        ("--events", "channel,time_s\nL6,1\nL6,\n", "line 3: the time is ''"),
        ("--events", "channel,time_s\nL6,1\nL6,1.0\n", "line 3: repeats"),
        ("--events", "channel,time_s\n1,1\n", "with L6, L7"),
        ("--events", "file,channel,time_s\nother,L6,1\n", "is about other"),
        ("--labels", "channel,time_s\nL6,1\n", "no column 'label'"),
        ("--periods", "period,start_s,end_s\na,5,2\n", "line 2: ends at 2 s"),
        ("--periods", "period,start_s,end_s\na,0,9\nb,8,12\n", "line 3: overlaps"),
        ("--dictionary", "period\n", "cannot be read as a dictionary"),
    ],
)
def test_a_bad_table_is_refused(run, short, option, table, message):
    Path("t.csv").write_text(table)
    done = run("short.npz", option, "t.csv")
    assert done.status == 1
    assert "t.csv" in done.err.splitlines()[-1]
    assert message in done.err.splitlines()[-1]
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["short.npz", "--k", "many"], "such as 4-25"),
        (["short.npz", "--unit", "pA"], "uV, mV, V"),
        (["short.npz", "--threshold", -5], "above 0"),
        (["short.npz", "--tolerance", 15], "give seconds"),
        (["short.npz", "--rate", 20], "short.npz, L6: The rate is 20 Hz"),
        (["short.npz", "--dictionary", FIXTURE, "--k", 5], "fixes the classes"),
        (["bare.npy"], "--rate"),
    ],
)
def test_a_bad_option_is_refused(run, short, arguments, message):
    np.save("bare.npy", short.signals_uv[0])
    done = run(*arguments)
    assert done.status == 1
    assert message in done.err
