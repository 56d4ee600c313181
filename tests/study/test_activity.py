"""`activity` and `compare --activity` find planted values, and nothing leaks into them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import signal, stats

import mvgcnn
from mvgcnn import InputError
from mvgcnn.study.cortex.bands import Band
from tests.builders import assert_refused, noise, read_json, small_model, write_traces

RATE_HZ = 10
DELTA = (0.4, 4)
STATES = np.repeat(["wake", "nrem"] * 4, 6)  # epochs of 10 s, in bouts of a minute
IS_NREM = np.repeat(STATES == "nrem", 10 * RATE_HZ)
TIME_S = np.arange(len(IS_NREM)) / RATE_HZ


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wave(frequency_hz, phase=0):
    return np.sin(2 * np.pi * frequency_hz * TIME_S + phase)


def planted():
    """In NREM the level is 5, and the delta waves have amplitudes 2 and 4, and are 60° apart."""
    wake = np.array([wave(2), -wave(2)])
    nrem = 5 + np.array([2 * wave(2), 4 * wave(2, np.pi / 3)])
    return np.where(IS_NREM, nrem, wake) + 3 * wave(4.8) + 3 * wave(1 / 60)


def activity_of(values, labels=STATES, **options):
    return mvgcnn.activity(values, list(labels), rate_hz=RATE_HZ, axes="rt", **options)


def assert_planted(activity):
    np.testing.assert_allclose(activity.power(DELTA), [[0.5, 2], [0.5, 8]], rtol=0.01)
    assert activity.connectivity("NREM", DELTA).iloc[0, 1] == pytest.approx(0.5, abs=0.005)
    assert activity.connectivity("wake", DELTA).iloc[1, 0] == pytest.approx(-1, abs=0.005)


def test_planted_values_are_found():
    activity = activity_of(planted())
    assert activity.states == ("wake", "nrem") and activity.warnings == []
    np.testing.assert_allclose(activity.level, [[0, 5], [0, 5]], atol=1e-6)
    assert_planted(activity)


@pytest.mark.parametrize("band_hz", [DELTA, (0.01, 0.08), (2, 2.5)])
def test_a_band_equals_a_filter_on_one_long_bout(band_hz):
    mixed = np.array([[1, 0, 0], [1, 1, 0], [-1, 0, 2]]) @ noise(3, 400_000)
    filtered = signal.sosfiltfilt(signal.butter(20, band_hz, "band", fs=10, output="sos"), mixed)
    np.testing.assert_allclose(Band(*band_hz).covariance(mixed, 10), np.cov(filtered), 0.06, 0.001)


@pytest.mark.parametrize("how", ["artifact", "unscored", "exclude", "nan", "gap"])
def test_nothing_leaks_from_frames_without_a_state(how):
    def measured(size):
        table = pd.DataFrame(planted().T, columns=["a", "b"]).assign(time_s=TIME_S)
        labels = STATES.astype(object)
        options = {}
        is_hit = (TIME_S >= 80) & (TIME_S < 90)
        table.loc[is_hit, ["a", "b"]] += size * noise(100, 2)
        if how == "exclude":
            Path("skip.csv").write_text("onset_s,duration_s\n80,10\n")
            options["exclude"] = "skip.csv"
        elif how == "nan":
            table.loc[is_hit, "a"] = np.nan
        elif how == "gap":
            table = table[~is_hit]
            table.loc[table.time_s >= 90, ["a", "b"]] += (
                size * (table.time_s < 120).to_frame().values[800:]
            )
        else:
            labels[8] = how
        return mvgcnn.activity(table, list(labels), **options)

    clean, spoiled = measured(0), measured(1e6)
    assert_planted(spoiled)
    np.testing.assert_allclose(spoiled.power(DELTA), clean.power(DELTA), rtol=1e-6)
    counts = spoiled.transitions().groupby("after").n.max().to_dict()
    assert counts == {"nrem": 3, "wake": 3}  # the first NREM now lasts only 20 s
    if how != "gap":  # across which the level jumps
        pd.testing.assert_frame_equal(spoiled.level, clean.level)
        pd.testing.assert_frame_equal(spoiled.transitions(), clean.transitions())


def test_the_average_around_transitions():
    values = np.array([IS_NREM * 2.0, TIME_S])
    table = activity_of(values).transitions(5).set_index(["after", "region", "time_s"])
    step = table.loc["nrem", "channel_1"]
    assert step["mean"].tolist() == [0] * 50 + [2] * 50 and set(step.n) == {4}
    ramp = table.loc["wake", "channel_2", 1.0]
    assert (ramp["mean"], ramp["sem"]) == pytest.approx((241, stats.sem([121, 241, 361])))


def test_a_band_that_the_rate_or_the_bouts_cannot_carry():
    activity = activity_of(planted())
    for band_hz, words in [
        ((6, 8), "nothing above 5 Hz"),
        ((0.01, 0.08), "needs bouts of 300 s, and the longest of wake, nrem lasts 60 s"),
        ((1, 1.01), "needs bouts of 400 s"),
        ((4, 1), "is no band"),
    ]:
        with pytest.raises(InputError, match=words):
            activity.power(band_hz)
    activity = activity_of(planted(), ["wake"] * 46 + ["nrem"] * 2)
    assert activity.power((0.01, 0.08)).isna().all().to_dict() == {"wake": False, "nrem": True}
    assert "the longest of nrem lasts 20 s" in activity.warnings[0]
    with pytest.raises(InputError, match="lasts 20 s"):
        activity.connectivity("nrem", (0.01, 0.08))


def test_an_empty_or_flat_region_spoils_no_other():
    activity = activity_of(np.vstack([planted(), [TIME_S * np.nan, TIME_S * 0 + 0.7]]))
    assert activity.power().nrem.tolist() == pytest.approx([2, 8, np.nan, 0], 0.01, nan_ok=True)
    assert activity.connectivity("nrem").notna().sum().tolist() == [2, 2, 0, 0]


def test_a_part_and_an_offset():
    values = np.array([TIME_S, -TIME_S])
    activity = activity_of(values, from_s=100, to_s=130, scoring_offset_s=5, scoring_epoch_s=10)
    assert activity.level.iloc[0].to_dict() == pytest.approx({"wake": 127.45, "nrem": 112.45})


@pytest.mark.draws("svg", "pdf")
@pytest.mark.parametrize("gsr", [True, False])
def test_a_results_folder_of_a_raw_movie(cli, gsr):
    np.save("raw.npy", 1000 + noise(600, 8, 8).cumsum(axis=0))
    small_model().save("model.pt")
    options = {"atlas": "grid:1x2", "rig": {"rate_hz": 10, "gsr": gsr}}
    labels = ["artifact"] + ["wake"] * 29
    hypnogram = mvgcnn.score("raw.npy", "model.pt", scoring=labels, by_position=True, **options)
    hypnogram.write_report("results")
    rows = "raw.npy,0,30,wake,person\nraw.npy,30,30,rem,person\n"
    Path("results/corrected.csv").write_text("recording,onset_s,duration_s,state,source\n" + rows)
    outcome = cli("activity", "results", "--around", 5, "--out", "out")
    assert outcome.status == 0 and ("had been regressed" in outcome.out) == gsr, outcome.err
    assert "what the model used to tell them apart" in Path("out/report.html").read_text()
    assert "0.01-0.08 Hz needs bouts of 300 s" in outcome.err
    values = mvgcnn.read_traces("raw.npy", **options).values
    expected = np.transpose([values[:, 20:300].mean(axis=1), values[:, 300:].mean(axis=1)])
    np.testing.assert_allclose(pd.read_csv("out/level.csv")[["wake", "rem"]], expected)
    for stem in ("level", "power_0.4-4Hz", "connectivity_0.4-4Hz", "transitions"):
        assert "row1_col2" in Path(f"out/{stem}.csv").read_text()
        assert "row1_col2" in Path(f"out/{stem}.svg").read_text().partition("<text")[2]
        assert Path(f"out/{stem}.pdf").read_bytes().startswith(b"%PDF")

    assert_refused(cli("activity", "results", "--band", "6-8", "--out", "b"), "nothing above 5 Hz")
    assert_refused(cli("activity", "results", "--out", "results", "--overwrite"), "holds a scoring")
    Path("raw.npy").rename("moved.npy")
    assert_refused(cli("activity", "results", "--out", "b"), "--scoring FOLDER")
    np.testing.assert_allclose(mvgcnn.activity("moved.npy", "results").level, expected)


def test_whose_states_they_are(cli):
    write_traces(Path("run.csv"), planted())
    assert_refused(cli("activity", "run.csv", "--out", "out"), "has no states")
    hypnogram = mvgcnn.score("run.csv", small_model())
    hypnogram.to_csv("states.csv")
    for scoring, is_predicted in ((hypnogram, True), ("states.csv", True), (list(STATES), False)):
        mvgcnn.activity("run.csv", scoring, out="out", overwrite=True)
        summary = read_json(Path("out/summary.json"))
        assert summary["states_are_predicted"] == is_predicted
        assert "do not say whether" in summary["global_signal"]


@pytest.mark.draws
def test_compare_finds_a_planted_difference_and_controls_false_discoveries(cli):
    regions = tuple("abcdef")
    small_model(regions).save("model.pt")
    rows = []
    for number in range(10):
        values = noise(6, len(TIME_S), seed=number).cumsum(axis=1) / 10
        values[0] *= np.where(IS_NREM & (number >= 5), 2, 1)  # 6 dB
        values[1] += IS_NREM * values[2]
        rows.append((write_traces(Path(f"m{number}.csv"), values, regions), number, number // 5))
    pd.DataFrame(rows, columns=["recording", "subject", "group"]).to_csv("study.csv", index=False)
    mvgcnn.score_study("study.csv", "model.pt", "out")
    for number in range(10):
        columns = {"onset_s": 10 * np.arange(48), "duration_s": 10, "state": STATES}
        table = pd.DataFrame(columns).assign(recording=f"m{number}.csv", source="person")
        table.to_csv(f"out/{number}/corrected.csv", index=False)
    tests = mvgcnn.compare("out/study.csv", activity=True, out="compared").activity_tests
    found = tests[(tests.p_adjusted < 0.05) & (tests.measure != "level")]
    assert found[["between", "measure", "state", "region", "other_region"]].to_numpy().tolist() == [
        ["arms", "power_db", "nrem", "a", ""],
        ["states", "power_db", "nrem", "b", ""],
        ["states", "connectivity_z", "nrem", "b", "c"],
        ["states", "power_db", "nrem", "a", ""],
        ["states", "power_db", "nrem", "b", ""],
        ["states", "connectivity_z", "nrem", "b", "c"],
    ]
    np.testing.assert_allclose(found.difference, [6, 3, 0.88, 6, 3, 0.88], rtol=0.1)
    for _, family in tests.groupby(["between", "measure"]):
        np.testing.assert_allclose(family.p_adjusted, stats.false_discovery_control(family.p))
    assert "Benjamini" in Path("compared/report.html").read_text()

    Path("labels.csv").write_text("scoring,subject\nout/0/corrected.csv,a\nm.txt,b\n")
    Path("m.txt").write_text("wake\nnrem\n")
    assert_refused(cli("compare", "labels.csv", "--activity", "--out", "b"), "has no traces")


def test_compare_takes_recordings_with_manual_scorings():
    rows = ["recording,scoring,subject,scoring_epoch_s"]
    for number, step in enumerate([1, 1, 2]):
        values = planted() + 0.01 * noise(2, len(TIME_S), seed=number)
        write_traces(Path(f"m{number}.csv"), values.repeat(step, axis=1), rate_hz=10 * step)
        Path(f"m{number}.txt").write_text("\n".join(STATES))
        rows.append(f"m{number}.csv,m{number}.txt,m{number},10")
    Path("study.csv").write_text("\n".join(rows))
    comparison = mvgcnn.compare("study.csv", activity=True)
    power = comparison.activity_tests.query("measure == 'power_db'")
    assert power.difference.tolist() == pytest.approx([6.02, 12.04], abs=0.05)
    assert "rates differ, from 10 to 20 Hz" in " ".join(comparison.warnings)
    assert "a model's" not in " ".join(comparison.messages.notices)


def test_real_cells_are_most_active_in_rem(shared):
    """These hypothalamic neurons are known for that."""
    run = shared / "data/miniscope-sleep/mch12/run_01"
    options = {"rate_hz": 10, "variable": "dataArrayEnv", "axes": "tr"}
    activity = mvgcnn.activity(run / "dFFnormalized.mat", run / "scoring.csv", **options)
    values = scipy.io.loadmat(run / "dFFnormalized.mat")["dataArrayEnv"]
    scoring = pd.read_csv(run / "scoring.csv")
    bouts = scoring[scoring.state == "rem"][["onset_s", "duration_s"]].to_numpy() * 10
    frames = np.concatenate([values[round(at) : round(at + length)] for at, length in bouts])
    np.testing.assert_allclose(activity.level.rem, frames.mean(axis=0), rtol=1e-5)
    assert activity.level.mean().idxmax() == "rem"
