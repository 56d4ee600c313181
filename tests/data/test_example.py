"""The study that `mvgcnn example` writes. tests/manual follows the tutorial through it."""

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from mvgcnn.data import EXAMPLE_CONTENTS, example
from mvgcnn.data.simulated import simulate_run
from tests.builders import read_json


@pytest.fixture(scope="module")
def study(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("example") / "my study"
    outcome = cli("example", folder)
    assert outcome.status == 0 and "simulated" in outcome.out
    return folder


def test_it_writes_what_it_lists(study):
    assert {path.name for path in study.iterdir()} == set(EXAMPLE_CONTENTS)


def test_the_rig_recovers_the_activity_that_was_filmed(study):
    planted, states = simulate_run(np.random.default_rng(example._MOUSE_SEED), "sleep", 90)
    traces = mvgcnn.preprocess(study / "raw.tif", rig=study / "rig.yaml", gsr=False)
    assert traces.simulated and not traces.warnings and traces.flags is None
    correlations = np.corrcoef(planted, traces.values)[:36, 36:]
    assert (correlations.argmax(axis=1) == np.arange(36)).all()
    assert correlations.diagonal().min() > 0.8
    scoring = mvgcnn.read_hypnogram(study / "raw_scoring.csv")
    assert list(scoring.labels) == states and set(states) == {"wake", "nrem", "rem"}
    assert scoring.simulated and scoring.warnings == []


def test_the_eeg_tells_the_states_as_the_tutorial_says(study):
    signals = pd.read_csv(study / "eeg.csv")
    sizes = signals.groupby(signals.time_s // 10).std()
    states = np.select([sizes["EMG (uV)"] > 20, sizes["EEG (uV)"] > 80], ["wake", "nrem"], "rem")
    assert list(states) == list(pd.read_csv(study / "raw_scoring.csv").state)


def test_nothing_is_replaced_unasked(cli, study, tmp_path):
    (tmp_path / "rig.yaml").write_text("mine")
    outcome = cli("example", tmp_path)
    assert outcome.status == 1 and "rig.yaml" in outcome.err and "--overwrite" in outcome.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "is a file" in cli("example", tmp_path / "rig.yaml").err

    assert cli("example", tmp_path, "--overwrite").status == 0
    for name in ("rig.yaml", "raw.tif", "cohort/sim6.csv"):
        assert (tmp_path / name).read_bytes() == (study / name).read_bytes()


@pytest.mark.parametrize(
    "command",
    [
        "stats raw_scoring.csv",
        "analyze quantile eeg.csv --variable EEG(uV)",
        "analyze maxclique eeg.csv --variable EEG(uV) --intervals BURSTS",
    ],
)
def test_other_commands_mark_what_they_make_of_it(cli, study, tmp_path, monkeypatch, command):
    monkeypatch.chdir(study)
    bursts = tmp_path / "bursts.csv"
    bursts.write_text("start_s,stop_s\n0,10\n100,110\n200,230\n")
    words = [bursts if word == "BURSTS" else word for word in command.split()]
    outcome = cli(*words, "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    assert "(simulated)</title>" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    tables = list(tmp_path.glob("out/*.csv"))
    assert tables and all(pd.read_csv(table).simulated.all() for table in tables)
    assert all(read_json(path)["simulated"] for path in tmp_path.glob("out/summary.json"))
