"""`--export nwb`: what pynwb finds in the files, and what mvgcnn reads back."""

import pickle
import shutil
import sys
import weakref
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
import scipy.io

import mvgcnn
from mvgcnn import InputError
from mvgcnn.core import collect_messages
from mvgcnn.data import Source
from mvgcnn.io import read_manual_scoring
from mvgcnn.results import checked_metadata
from tests.builders import (
    assert_refused,
    noise,
    read_json,
    small_model,
    told,
    write_cohort,
    write_traces,
)

SCORE = ("score", "--model", "model.pt", "--export", "nwb", "--out", "out")
MOUSE = {"subject_id": "m7", "species": "Mus musculus", "sex": "female", "age": "12 weeks"}
FILE = Path("out/nwb/m0.nwb")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cohort(tmp_path, subjects=3)
    small_model().save("model.pt")


@pytest.fixture
def opened():
    """Validate a file, and open it with pynwb."""
    readers = []

    def read(path=FILE):
        assert pynwb.validate(path=str(path)) == []
        readers.append(pynwb.NWBHDF5IO(path))
        return readers[-1].read()

    yield read
    for reader in readers:
        reader.close()


def export(hypnogram, **metadata):
    summary = hypnogram.write_report("out", export=["nwb"], nwb=metadata, overwrite=True)
    return {m["code"]: m["sentence"] for m in summary["messages"] if m["code"].startswith("nwb")}


def states_in(file):
    return file.intervals["sleep_states"].to_dataframe()


def test_the_shortest_command_uses_the_published_model(cli, published_model, monkeypatch, opened):
    monkeypatch.setattr(mvgcnn, "load_model", lambda name, *_, **__: models[name])
    models = {"published": published_model}
    scipy.io.savemat("run.mat", {"x": noise(36, 340)})  # it states no rate
    outcome = cli("score", "run.mat", "--export", "nwb", "--out", "results")
    assert outcome.status == 0 and outcome.err.count("states no rate") == 1
    series = opened("results/nwb/run.nwb").processing["ophys"]["traces"]
    assert (series.rate, series.data.shape) == (16.8, (340, 36))


def test_states_probabilities_and_traces_come_back(opened):
    hypnogram = mvgcnn.score("m0.csv", "model.pt", smooth="hmm", start="2024-03-01 19:00+01:00")
    assert export(hypnogram, **MOUSE, experimenter=["Last, First", "Other, Name"]) == {}
    file = opened()
    table = states_in(file)
    assert table.state.tolist() == hypnogram.labels.tolist()
    assert table.stop_time.tolist() == list(range(2, 50, 2))
    assert np.array_equal(table[["p_wake", "p_nrem", "p_rem"]], hypnogram.probabilities)
    assert set(table.source) == {"model"} and "model.pt; smoothing: hmm" in file.notes
    assert file.session_start_time == datetime(2024, 3, 1, 18, tzinfo=UTC)
    assert (file.subject.subject_id, file.subject.sex, file.subject.age) == ("m7", "F", "P12W")
    assert file.experimenter == ("Last, First", "Other, Name")

    with collect_messages():
        traces, labels = mvgcnn.read_traces(FILE), mvgcnn.read_hypnogram(FILE)
    assert np.array_equal(traces.values, mvgcnn.read_traces("m0.csv").values)
    assert (traces.regions, traces.rate_hz, traces.simulated) == (("a", "b"), 10, False)
    columns = ["onset_s", "duration_s", "state", "clock"]
    assert labels.table[columns].values.tolist() == hypnogram.table[columns].values.tolist()


def test_nothing_is_made_up(cli, opened):
    outcome = cli(*SCORE, "m0.csv")
    assert "lack: subject_id, species, sex, age or date_of_birth" in outcome.err
    assert "placeholder" in " ".join(read_json(Path("out/summary.json"))["warnings"])
    file = opened()
    assert file.subject is None and not file.imaging_planes and not file.devices
    assert file.session_start_time.year == 1970 and "is a placeholder" in file.notes
    assert mvgcnn.read_traces(FILE).timing.start is None
    assert "clock" not in mvgcnn.read_hypnogram(FILE).table


@pytest.mark.parametrize(
    ("start", "zone", "written"),
    [
        ("19:00", "+01:00", None),
        ("2024-03-01 19:00", None, None),
        ("01/03/2024 19:00+01:00", None, None),  # January or March
        ("2024-10-27 02:30", "Europe/Berlin", None),  # this hour came twice
        ("2024-07-01 19:00", "Europe/Berlin", "2024-07-01T19:00:00+02:00"),
        ("2024-07-01 19:00-05:00", "+01:00", "2024-07-01T19:00:00-05:00"),
    ],
)
def test_only_a_certain_start_is_written(start, zone, written, opened):
    messages = export(mvgcnn.score("m0.csv", "model.pt", start=start), timezone=zone)
    assert ("nwb_start_unknown" in messages) == (written is None)
    assert opened().session_start_time.isoformat() == (written or "1970-01-01T00:00:00+00:00")


def test_a_start_that_was_corrected_in_the_file_is_read():
    export(mvgcnn.score("m0.csv", "model.pt"))
    with h5py.File(FILE, "r+") as file:
        file["timestamps_reference_time"][()] = "2024-03-01T19:00:00+01:00"
    assert str(mvgcnn.read_traces(FILE).timing.start) == "2024-03-01 19:00:00"


def test_a_models_states_do_not_pass_for_a_manual_scoring(cli):
    first = mvgcnn.score("m0.csv", "model.pt")
    export(first)
    again = mvgcnn.score(FILE, "model.pt")
    assert again.manual is None and "are a model's" in " ".join(again.notices)
    assert np.array_equal(again.probabilities, first.probabilities)
    for states in (FILE, FILE.parents[1] / "hypnogram.csv"):
        assert "a model's states" in str(mvgcnn.score(FILE, "model.pt", scoring=states).warnings)
    Path("own.csv").write_text(f"recording,subject\n{FILE},a\n")
    assert_refused(cli("train", "data=manifest", "data.path=own.csv"), "has no manual scoring")
    with told():
        assert read_manual_scoring(Path(f"{FILE}:manual")).labels.tolist() == first.manual.tolist()


@pytest.mark.parametrize("name", ["out/bouts.csv", "hypnogram.csv", "m0.nwb"])
def test_stats_keeps_the_mark_of_a_model(cli, name, opened):
    export(mvgcnn.score("m0.csv", "model.pt"))
    shutil.copy(FILE, ".")
    shutil.copy("out/hypnogram.csv", ".")
    assert cli("stats", name, "--export", "nwb", "--out", "stats").status == 0
    file = opened("stats/nwb/m0.nwb")
    assert set(states_in(file).source) == {"model"}
    assert ("model.pt" in file.notes) == (name != "hypnogram.csv")


def test_stats_writes_only_states(cli, opened):
    Path("bouts.csv").write_text("onset_s,duration_s,state\n0,7.5,W\n7.5,60,NREM\n90,4,artifact\n")
    assert cli("stats", "bouts.csv", "--export=nwb", "--nwb=sex=m", "--out=out").status == 0
    file = opened("out/nwb/bouts.nwb")
    assert not file.processing and file.subject.sex == "M"
    rows = [[0, 7.5, "wake"], [7.5, 67.5, "nrem"], [90, 94, "artifact"]]
    assert states_in(file).values.tolist() == rows
    with told():
        assert read_manual_scoring(Path("out/nwb/bouts.nwb")).times()[1].tolist() == [7.5, 60, 4]


def test_a_persons_corrections_stay_apart(cli):
    rows = "onset_s,duration_s,state,source\n0,2,wake,model\n2,2,nrem,person\n4,2,rem,model\n"
    Path("corrected.csv").write_text(rows)
    assert cli("stats", "corrected.csv", "--export=nwb", "--out=out").status == 0
    scoring = read_manual_scoring(Path("out/nwb/corrected.nwb"))
    assert scoring.labels.tolist() == ["wake", "nrem", "rem"]
    assert (scoring.picked.labels.tolist(), scoring.picked.onset_s.tolist()) == (["nrem"], [2])


def test_other_states_than_sleep_are_not_swapped_for_the_manual_ones():
    hypnogram = mvgcnn.score("m0.csv", small_model(states=("up/down", "quiet")))
    export(hypnogram)
    assert mvgcnn.read_hypnogram(FILE).labels.tolist() == hypnogram.labels.tolist()


def test_gaps_exclusions_and_a_part_keep_their_times(opened):
    pd.read_csv("m0.csv").drop([50, *range(200, 260)]).to_csv("m0.csv", index=False)
    Path("bad.csv").write_text("onset_s,end_s\n30,33\n")
    hypnogram = mvgcnn.score("m0.csv", "model.pt", exclude="bad.csv", from_s=4, to_s=40)
    export(hypnogram)
    table = states_in(opened())
    assert (table.start_time.min(), table.stop_time.max()) == (4, 40)
    assert table.start_time[table.state == "unscored"].tolist() == [20, 22, 24, 30, 32]
    before, after = mvgcnn.read_traces("m0.csv", exclude="bad.csv"), mvgcnn.read_traces(FILE)
    for name in ("values", "times_s", "flags"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
    again = mvgcnn.score(FILE, "model.pt", from_s=4, to_s=40)
    np.testing.assert_array_equal(again.probabilities, hypnogram.probabilities)
    assert again.table.reason.tolist() == hypnogram.table.reason.tolist()


def test_jittered_stamps_and_stored_epochs_are_scored_alike_again():
    table = pd.read_csv("m0.csv")
    table.assign(time_s=500 + table.time_s + 0.004 * noise(480)).to_csv("jitter.csv", index=False)
    scipy.io.savemat("cut.mat", {"x": noise(12, 2, 20), "fs": 10.03})
    for name, options in (("jitter.csv", {}), ("cut.mat", {"axes": "ert"})):
        first = mvgcnn.score(name, "model.pt", **options)
        export(pickle.loads(pickle.dumps(first)))
        path = f"out/nwb/{Path(name).stem}.nwb"
        times_s = mvgcnn.read_traces(name, **options).times_s
        assert np.array_equal(mvgcnn.read_traces(path).times_s, times_s)
        assert np.array_equal(mvgcnn.score(path, "model.pt").probabilities, first.probabilities)


def test_a_raw_movie_is_written_as_its_traces(shared, opened):
    movie, rig = shared / "data/anesthesia-movie", {"rate_hz": 25, "mask": "auto"}
    traces = mvgcnn.read_traces(movie, "grid:2x2", rig=rig)
    export(mvgcnn.score(movie, small_model(traces.regions), "grid:2x2", rig=rig))
    path = "out/nwb/anesthesia-movie.nwb"
    assert "raw movie with" in opened(path).processing["ophys"]["traces"].description
    np.testing.assert_array_equal(mvgcnn.read_traces(path).values, traces.values)


@pytest.mark.parametrize("is_recording_simulated", [False, True])
def test_simulated_results_and_warnings_are_marked(is_recording_simulated, opened):
    traces = mvgcnn.read_traces("m0.csv")
    traces.simulated = is_recording_simulated
    export(mvgcnn.score(traces, small_model(simulated=True)), session_description="Mine.")
    file = opened()
    assert file.session_description == "SIMULATED. Mine."
    assert is_recording_simulated or "Warning: " in file.notes
    assert mvgcnn.read_hypnogram(FILE).simulated
    assert mvgcnn.read_traces(FILE).simulated == is_recording_simulated


def test_arrays_are_written_unless_they_have_changed():
    arrays = [noise(2, 100, seed=seed) for seed in range(2)]
    hypnogram = mvgcnn.score(arrays, "model.pt", rate_hz=10)
    assert "nwb_one_subject" in export(hypnogram, subject_id="m7")
    assert np.array_equal(mvgcnn.read_traces("out/nwb/array_2.nwb").values, arrays[1])
    arrays[1] *= 2
    with pytest.raises(InputError, match="array: has changed since it was scored"):
        hypnogram.write_report("other", export=["nwb"])
    assert not Path("other").exists()


def test_one_recordings_traces_are_in_memory_at_a_time(monkeypatch):
    read_traces, seen, alive = Source.read_traces, [], []

    def watched(source):
        alive.append(sum(values() is not None for values in seen))
        traces = read_traces(source)
        traces.values = traces.values.copy()  # so that its views keep this very array alive
        seen.append(weakref.ref(traces.values))
        return traces

    monkeypatch.setattr(Source, "read_traces", watched)
    export(mvgcnn.score(["m0.csv", "m1.csv", "m2.csv"], "model.pt"))
    assert alive[3:] == [0, 0, 0]


def test_names_in_any_script(opened):
    write_traces(Path("Mäuse 鼠.csv"), noise(2, 60), ("ü", "鼠"))
    export(mvgcnn.score("Mäuse 鼠.csv", small_model(("ü", "鼠"))), lab="Müller")
    assert opened("out/nwb/Mäuse_鼠.nwb").lab == "Müller"
    assert mvgcnn.read_traces("out/nwb/Mäuse_鼠.nwb").regions == ("ü", "鼠")


@pytest.mark.parametrize(
    ("key", "given", "written"),
    [
        ("age", "3 Months", "P3M"),
        ("age", "p10w/", "P10W/"),
        ("weight", "24.5g", "24.5 g"),
        ("date_of_birth", "2024-03-01 00:00:00", "2024-03-01"),
        ("date_of_birth", "1.3.2024", "2024-03-01"),
        ("date_of_birth", "45262", None),
        ("age", "12", None),
        ("age", "P", None),
        ("species", "mouse", None),
        ("sex", "1", None),
        ("subject_id", "a/b", None),
        ("date_of_birth", "01/03/2024", None),
        ("timezone", "Berlin", None),
        ("timezone", "Europe", None),
        ("timezone", "+1", None),
    ],
)
def test_metadata_gets_dandis_form_or_is_refused(key, given, written):
    if written:
        assert checked_metadata({key: given}) == {key: written}
    else:
        with pytest.raises(InputError, match=f"`{key}` is '.*'. Give"):
            checked_metadata({key: given})


def test_faults_are_reported_before_the_model_is_loaded(cli, monkeypatch):
    Path("model.pt").unlink()
    assert_refused(cli(*SCORE, "m0.csv", "--nwb", "gender=F"), "'gender'", "sex")
    assert_refused(cli(*SCORE, "m0.csv", "--nwb", "sex"), "KEY=VALUE")
    assert_refused(cli("score", "m0.csv", "--nwb=sex=F", "--out=out"), "Add --export nwb")
    monkeypatch.setitem(sys.modules, "pynwb", None)
    assert_refused(cli(*SCORE, "m0.csv"), 'pip install "mvgcnn[nwb]"')


STUDY = """recording,subject,start,Sex,age,genotype
m0.csv,a,2024-03-01 19:00,f,84 days,WT
m1.csv,a,2024-03-02 19:00,,85 days,
m2.csv,b,,m,,KO
"""


def test_a_study_takes_metadata_from_its_table(opened):
    def statuses(table, **metadata):
        Path("study.csv").write_text(table)
        metadata = {"species": "Mus musculus", "timezone": "UTC", "sex": "U"} | metadata
        animals = mvgcnn.score_study("study.csv", "model.pt", "out", export="nwb", nwb=metadata)
        return animals.status.tolist()

    with collect_messages() as messages:
        assert statuses(STUDY) == ["scored", "scored"]
    assert not {"columns_unused", "column_misspelt"} & {message.code for message in messages}
    assert pd.read_csv("out/study.csv").genotype.tolist() == ["WT", "KO"]
    file = opened("out/a/nwb/m1.nwb")
    subject = file.subject
    assert (subject.subject_id, subject.sex, subject.age) == ("a", "F", "P85D")
    assert file.session_start_time == datetime(2024, 3, 2, 19, tzinfo=UTC)
    assert "with the study's `start`" in Path("out/b/summary.json").read_text()

    assert statuses(STUDY.replace(",m,", ",o,")) == ["unchanged", "scored"]
    assert opened("out/b/nwb/m2.nwb").subject.sex == "O"
    with pytest.raises(InputError, match=r"(?s)2 faults.*line 3: the `sex`.*line 4: NWB's `age`"):
        statuses(STUDY.replace(",,85", ",m,85").replace(",,KO", ",12,KO"))
    with pytest.raises(InputError, match="is the column `subject`"):
        statuses(STUDY, subject_id="x")
