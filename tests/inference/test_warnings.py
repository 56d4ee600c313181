"""What cannot be scored is not, and what should be distrusted says so."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal

import mvgcnn
from mvgcnn.core import Message
from mvgcnn.data import NO_SIGNAL, quality, simulate_run
from tests.builders import noise, read_json, small_model, train, write_traces


def scored(folder, values, model, rate_hz=16.8, **options):
    np.save(folder / "run.npy", values)
    return mvgcnn.score(folder / "run.npy", model, rate_hz=rate_hz, axes="rt", **options)


def as_run(reference):
    return reference["traces"].swapaxes(0, 1).reshape(36, -1)


@pytest.fixture(scope="module")
def simulated_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train(folder, "data.mice=5", "data.runs=1", "data.epochs=90", "model=bandpower")
    model = mvgcnn.load_model(folder)
    return mvgcnn.Model(model.network, replace(model.spec, simulated=False))


@pytest.mark.parametrize("rate_hz", [10, 16.8, 40])
def test_camera_noise_gets_no_stage(published_model, tmp_path, rate_hz):
    hypnogram = scored(tmp_path, 300 + noise(36, int(60 * rate_hz)), published_model, rate_hz)
    assert hypnogram.labels.tolist() == ["unscored"] * 6
    assert hypnogram.review().reason.tolist() == [NO_SIGNAL]
    assert "6 of 6 epochs hold only noise" in hypnogram.warnings[-1]


@pytest.mark.parametrize("size", [0.001, 1, 30])
def test_only_the_dark_stretch_is_unscored(published_model, awake_mouse, tmp_path, size):
    values = awake_mouse[:, : 12 * 168].copy()
    values[:, 3 * 168 : 5 * 168] = size * values.std() * noise(36, 2 * 168)
    table = scored(tmp_path, values, published_model, smooth="hmm").table
    assert table.epoch[table.state == "unscored"].tolist() == [3, 4]
    assert set(table.reason) == {"", NO_SIGNAL}


def test_drifting_noise_is_noise_and_filtered_noise_is_doubted(published_model, tmp_path):
    values = noise(36, 6 * 168)
    drifting = scored(tmp_path, values + np.linspace(12, 0, 6 * 168), published_model)
    assert set(drifting.labels) == {"unscored"}
    for cutoff_hz in (6, 3, 1):
        filtered = scipy.signal.sosfilt(
            scipy.signal.butter(4, cutoff_hz, fs=16.8, output="sos"), values
        )
        assert (
            "is unlike the training data" in scored(tmp_path, filtered, published_model).warnings[0]
        )


def test_a_stretch_of_next_to_nothing_is_unscored(published_model, reference, tmp_path):
    values = as_run(reference).copy()
    values[:, 168:336] *= 0.001
    values[:, 672:840] *= 0.05
    table = scored(tmp_path, values, published_model).table
    assert table.epoch[table.state == "unscored"].tolist() == [1]
    assert table.epoch[table.doubt.str.startswith("far smaller")].tolist() == [4]


@pytest.mark.parametrize("shape", [(3, 40), (30, 24)])
def test_the_measures_equal_their_definitions(shape):
    window = noise(*shape).cumsum(axis=1) + noise(shape[1], seed=1)
    found = quality._measure(window[None]).iloc[0]
    plain = scipy.signal.detrend(window)
    pairs = np.corrcoef(plain)[~np.eye(shape[0], dtype=bool)]
    assert found.region_correlation == pytest.approx(pairs.mean())
    assert found.region_coupling == pytest.approx(np.sqrt((pairs**2).mean()))
    lags = range(1, min(8, shape[1] // 4) + 1)
    by_lag = np.array([np.mean([row[k:] @ row[:-k] / (row @ row) for row in plain]) for k in lags])
    assert found.autocorrelation == pytest.approx(np.sqrt(((by_lag + 2 / shape[1]) ** 2).mean()))


def test_the_reference_run_draws_no_doubt(published_model, reference, tmp_path):
    hypnogram = scored(tmp_path, as_run(reference), published_model)
    assert set(hypnogram.table.doubt) == set(hypnogram.table.reason) == {""}
    assert hypnogram.warnings == []


def test_the_published_weights_bring_their_bounds_into_any_file(published_model, tmp_path):
    bare = replace(published_model.spec, profile=None, loss=None)
    mvgcnn.Model(published_model.network, bare).save(tmp_path / "model.pt")
    assert mvgcnn.load_model(tmp_path).spec == published_model.spec != bare


def test_warnings_stand_apart_from_notes_everywhere(cli, shared, checkpoint, tmp_path):
    values = scipy.io.loadmat(shared / "data/parcel-traces/data_animal1.mat")["x"][:36, :1000]
    scipy.io.savemat(tmp_path / "run.mat", {"x": values, "fs": 10.0})
    outcome = cli("score", tmp_path / "run.mat", "--model", checkpoint, "--out", tmp_path / "out")
    summary, page = read_json(tmp_path / "out/summary.json"), tmp_path / "out/report.html"
    upsampled, unlike = summary["warnings"]
    assert "upsampled from 10 Hz" in upsampled and "unlike the training data in 10 of 10" in unlike
    for text in summary["warnings"]:
        assert outcome.err.count(f"Warning: {text}") == 1 and text not in summary["notices"]
    assert page.read_text().index("upsampled") < page.read_text().index("<strong>Notes")
    table = pd.read_csv(tmp_path / "out/hypnogram.csv")
    assert set(table.state) == {"wake"} and table.doubt.notna().all()
    assert pd.read_csv(tmp_path / "out/review.csv").duration_s.sum() == 100
    power = summary["band_power"]["wake"]
    assert power["theta"] is None and power["delta"] > 0


def test_the_summary_has_each_messages_code_also_from_the_cache(cli, tmp_path, monkeypatch):
    small_model().save(tmp_path / "model.pt")
    time_s = np.delete(np.arange(400) / 10, range(100, 160))
    table = pd.DataFrame({"time_s": time_s, "a": np.sin(time_s), "b": np.cos(time_s)})
    table.to_csv(tmp_path / "gap.csv", index=False)
    write_traces(tmp_path / "slow.csv", noise(2, 200).cumsum(axis=1), rate_hz=5)
    recordings = tmp_path / "gap.csv", tmp_path / "slow.csv"

    def summary_in(out):
        assert cli("score", *recordings, "--model", tmp_path / "model.pt", "--out", out).status == 0
        return read_json(out / "summary.json")

    first = summary_in(tmp_path / "first")
    (from_reader,) = mvgcnn.read_traces(recordings[0]).messages
    monkeypatch.delattr("mvgcnn.data.cache.open_untimed")
    assert summary_in(tmp_path / "second") == first

    messages = first["messages"]
    kinds = {(message["level"], message["code"], message["recording"]) for message in messages}
    assert ("warning", "upsampled", "slow.csv") in kinds
    assert ("warning", "upsampled", "gap.csv") not in kinds
    assert ("notice", from_reader.code, "gap.csv") in kinds  # the reader is not run again
    for level in ("warning", "notice"):
        texts = {str(Message(**message)) for message in messages if message["level"] == level}
        assert isinstance(first[f"{level}s"], list) and set(first[f"{level}s"]) == texts != set()


def test_a_model_knows_its_own_kind_of_data(simulated_model, tmp_path):
    values, labels = simulate_run(np.random.default_rng(7), "sleep", 150)
    hypnogram = scored(tmp_path, values, simulated_model)
    is_artifact, is_doubtful = np.array(labels) == "artifact", hypnogram.table.doubt != ""
    assert "unscored" not in hypnogram.labels
    assert is_artifact.any() and is_doubtful[is_artifact].all()
    assert is_doubtful[~is_artifact].mean() < 0.03
    assert not any("unlike" in text for text in hypnogram.warnings)

    noisy = scored(tmp_path, values + 0.5 * values.std() * noise(*values.shape), simulated_model)
    assert "unscored" not in noisy.labels
    assert "more fast activity or noise" in noisy.warnings[0]


@pytest.mark.parametrize("mouse", ["mch10", "mch12"])
def test_silent_cells_are_scored_by_a_model_that_knows_them(shared, tmp_path, mouse):
    folder = shared / "data/miniscope-sleep"
    train(tmp_path, "data=manifest", f"data.path={folder}/cohort_{mouse}.csv", "model=bandpower")
    runs, options = sorted(folder.glob(f"{mouse}/*/*.mat")), {"rate_hz": 10, "axes": "tr"}
    hypnogram = mvgcnn.score(runs, tmp_path, variable="dataArrayEnv", **options)
    assert "unscored" not in hypnogram.labels
    assert not any("unlike" in text for text in hypnogram.warnings)

    values = scipy.io.loadmat(runs[0])["dataArrayEnv"].T
    values[:, 1000:1200] = 0.01 * np.abs(np.diff(values)).mean() * noise(len(values), 200)
    table = scored(tmp_path, values, tmp_path, 10).table
    assert table.epoch[table.state == "unscored"].tolist() == [10, 11]


def test_a_model_without_a_profile_scores_noise_and_says_so(tmp_path):
    hypnogram = mvgcnn.score(write_traces(tmp_path / "x.csv", noise(2, 400)), small_model())
    assert "unscored" not in hypnogram.labels
    assert "looks like noise" in hypnogram.warnings[0]
    assert any("cannot be compared" in text for text in hypnogram.notices)


def test_each_subject_keeps_its_own_warnings(tmp_path):
    wave = np.sin(np.arange(400) / 3) + 0.1 * noise(2, 400)
    paths = [write_traces(tmp_path / f"{rate}.csv", wave, rate_hz=rate) for rate in (5, 10)]
    model = small_model()
    model.network.dense.bias.data[0] = 5  # or every epoch would be near a tie
    hypnogram = mvgcnn.score(paths, model)
    assert len(hypnogram.warnings) == len(hypnogram.of_subject("5").warnings) == 1
    assert hypnogram.of_subject("10").warnings == []


def test_no_expert_scoring_draws_a_warning(shared):
    files = [
        *shared.glob("data/mouse-hypnograms/sub-*.tsv"),
        *shared.glob("data/miniscope-sleep/*/*/scoring.csv"),
    ]
    assert len(files) == 45
    assert [text for file in files for text in mvgcnn.read_hypnogram(file).warnings] == []


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("R" * 40, "100% of 7 minutes is REM"),
        (("WW" + "N" * 8 + "R" * 10) * 18, "50% of 60 minutes is REM"),
        (("W" * 20 + "R" * 3 + "N" * 20) * 4, "entered from wake 4 times out of 4"),
        ("W" * 300 + "N" * 100 + "R" * 70, "REM bout lasts 12 minutes"),
        ("N" * 500, "NREM bout lasts 83 minutes"),
        ("N" * 5 + "R" * 25, None),
        ("W" * 2000, None),
    ],
    ids=["all REM", "half REM", "from wake", "long REM", "long NREM", "one bout", "awake"],
)
def test_a_hypnogram_that_no_mouse_has(tmp_path, labels, words):
    (tmp_path / "s.txt").write_text("\n".join(labels))
    warnings = mvgcnn.read_hypnogram(tmp_path / "s.txt").warnings
    assert [words in text for text in warnings] == ([True] if words else [])


def test_wrong_codes_are_noticed(cli, shared, tmp_path):
    file = shared / "data/mouse-hypnograms/sub-070_task-sleep_run-1_events.tsv"
    outcome = cli("stats", file, "--codes=accusleep", "--out", tmp_path)
    assert (
        "Warning:" in outcome.err and "codes" in read_json(tmp_path / "summary.json")["warnings"][0]
    )
