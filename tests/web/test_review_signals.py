"""What the review page is given to draw, and how it finds the recordings."""

import json
import shutil
from datetime import time

import edfio
import numpy as np
import pytest

import mvgcnn
from mvgcnn.core import InputError, warn
from mvgcnn.data import DataSettings, Source
from mvgcnn.data.listing import manifest_sources
from mvgcnn.inference import Overrides
from mvgcnn.web import EegFiles, ReviewPage
from tests.builders import assert_refused, noise, small_model, write_traces
from tests.web.pages import by_person, label, scored


def peak_s(traces):
    """When the first trace is highest, within its epoch of 2 s."""
    return 2 * np.nanargmax(traces[0]) / (traces.shape[1] - 1)


def write_edf(path, spike_s, start=time(0)):
    eeg = 0.01 * noise(6000)
    eeg[round(100 * spike_s)] = 1
    channels = [("EMG", noise(12000), 200), ("Temp", noise(60), 1), ("EEG1", eeg, 100)]
    signals = [edfio.EdfSignal(values, rate_hz, label=name) for name, values, rate_hz in channels]
    stages = [
        edfio.EdfAnnotation(0, 10, "Sleep stage W"),
        edfio.EdfAnnotation(10, 50, "Sleep stage R"),
    ]
    edfio.Edf(signals, starttime=start, annotations=stages).write(path)
    return path


def test_traces_and_spectra_are_those_of_their_epoch(tmp_path):
    values = 0.1 * noise(2, 400)
    values[0, 67] = 5
    values[:, 200:220] += np.sin(2 * np.pi * 3 * np.arange(20) / 10)
    page = ReviewPage(scored(tmp_path, values))
    spiky, wavy = page.tiles([3, 10])
    assert peak_s(spiky["calcium"]["traces"]) == pytest.approx(0.7) and spiky["problems"] == []
    power = page.spectra(5, 15)["power"]
    assert power[:, 6].argmax() == 5 and abs(wavy["spectrogram"]["power"][4].argmax() - 6) <= 1


@pytest.mark.parametrize("by_clock", [False, True])
def test_eeg_lies_where_its_offset_or_the_clock_says(tmp_path, by_clock):
    out = scored(tmp_path)
    hypnogram = mvgcnn.score(tmp_path / "night.csv", tmp_path / "model.pt", start="10:00:00")
    hypnogram.write_report(out, overwrite=True)
    path = write_edf(tmp_path / "eeg.edf", 2.5, time(10, 0, 4 if by_clock else 30))
    page = ReviewPage(out, eeg=EegFiles([path], [] if by_clock else [4]))
    before, epoch = page.tiles([0, 3])
    assert [channel["names"] for channel in epoch["eeg"]] == [("EEG1",), ("EMG",)]
    assert peak_s(epoch["eeg"][0]["traces"]) == pytest.approx(0.5)
    assert np.isnan(before["eeg"][0]["traces"]).all()
    assert page.hypnogram()["texts"]["manual"] == ["unscored"] * 2 + ["wake"] * 5 + ["rem"] * 13


def test_bad_options_are_refused(cli, tmp_path):
    out, edf = scored(tmp_path), write_edf(tmp_path / "eeg.edf", 1)
    np.save(tmp_path / "eeg.npy", noise(2, 1000))
    assert_refused(cli("review", tmp_path), "hypnogram.csv")
    assert_refused(cli("review", out, "--eeg", edf, "--eeg-offset", 100), "outside")
    assert_refused(cli("review", out, "--eeg", tmp_path / "eeg.npy"), "--eeg-rate")
    assert_refused(cli("review", out, "--eeg-offset", 1), "need --eeg")
    assert_refused(cli("review", out, "--recording", tmp_path / "absent.csv"), "no such file")
    both = [tmp_path / "night.csv", write_traces(tmp_path / "day.csv", noise(2, 100))]
    mvgcnn.score(both, tmp_path / "model.pt").write_report(out, overwrite=True)
    assert_refused(cli("review", out, "--eeg", edf), "where each recording lies")
    (out / "sources.json").write_text('{"format_version": 2}')
    assert_refused(cli("review", out), "Upgrade")


def test_gradcam_is_the_models_own_and_only_of_that_model(tmp_path):
    out = scored(tmp_path)
    expected = mvgcnn.explain(tmp_path / "night.csv", tmp_path / "model.pt", epochs=[4]).gradcam[0]
    assert expected.any() and np.allclose(ReviewPage(out).gradcam(4)["map"], expected, atol=1e-5)
    other = small_model()
    other.network.dense.bias.data[0] += 3
    other.save(tmp_path / "model.pt")
    with pytest.raises(InputError, match="other probabilities"):
        ReviewPage(out).gradcam(4)


def test_recordings_are_found_after_a_move_or_by_name(tmp_path):
    (tmp_path / "a").mkdir()
    scored(tmp_path / "a")
    moved = (tmp_path / "a").rename(tmp_path / "b")
    page = ReviewPage(moved / "out")
    assert page.tiles([0])[0]["calcium"] and page.gradcam(0)
    renamed = (moved / "night.csv").rename(tmp_path / "renamed.csv")
    tile = ReviewPage(moved / "out").tiles([0])[0]
    assert tile["calcium"] is None and "--recording PATH" in tile["problems"][0]
    assert ReviewPage(moved / "out", Overrides([renamed])).tiles([0])[0]["problems"] == []
    write_traces(renamed, noise(2, 300, seed=1))
    problems = ReviewPage(moved / "out", Overrides([renamed])).tiles([0])[0]["problems"]
    assert "differs from the file" in problems[0] and "lasts 30 s" in problems[1]


def test_a_raw_movie_is_read_with_the_rig_that_it_was_scored_with(cli, tmp_path):
    np.save(tmp_path / "raw.npy", 1000 + 10 * noise(400, 8, 8))
    small_model().save(tmp_path / "model.pt")
    options = {"atlas": "grid:1x2", "rig": {"rate_hz": 10, "gsr": False}, "by_position": True}
    mvgcnn.score(tmp_path / "raw.npy", tmp_path, **options).write_report(tmp_path / "out")
    page = ReviewPage(tmp_path / "out")
    assert page.gradcam(3)  # which compares the probabilities
    label(page, dict(enumerate(["wake", "nrem"] * 3)), "raw.npy")
    offer = page.statistics(0)["fineTuning"]
    assert "data.atlas=grid:1x2" in offer["command"] and "finetune_rig.yaml" in offer["manifest"]
    assert "gsr: false" in (tmp_path / "out/finetune_rig.yaml").read_text()


def test_an_animal_of_a_study_with_a_rig_and_a_part_for_each_run(tmp_path):
    for run in (1, 2):
        np.save(tmp_path / f"raw{run}.npy", 1000 + 10 * noise(400, 8, 8, seed=run))
        (tmp_path / f"rig{run}.yaml").write_text(f"rate_hz: 10\nsigma: {run}\n")
    rows = "raw1.npy,m1,drug,rig1.yaml,,20\nraw2.npy,m1,drug,rig2.yaml,4,\n"
    (tmp_path / "study.csv").write_text("recording,subject,condition,rig,from_s,to_s\n" + rows)
    small_model().save(tmp_path / "model.pt")
    out = tmp_path / "out"
    mvgcnn.score_study(tmp_path / "study.csv", tmp_path, out, atlas="grid:1x2", by_position=True)
    with pytest.raises(InputError, match="holds a whole study"):
        ReviewPage(out)
    page = ReviewPage(out / "m1/drug")
    assert page.gradcam(3) and page.gradcam(10)  # which compares the probabilities
    assert page.tiles([0])[0]["problems"] == []
    for name in ("raw1.npy", "raw2.npy"):
        label(page, dict(enumerate(["wake", "nrem"] * 2, 2)), name)
    manifest = page.statistics(0)["fineTuning"]["manifestPath"]
    sources = manifest_sources(manifest, DataSettings())
    assert [(s.rig.sigma, s.from_s, s.to_s) for s in sources] == [(1, None, 20), (2, 4, None)]


def test_results_of_the_first_release_open(shared, tmp_path):
    stored = tmp_path / "stored"
    shutil.copytree(shared / "releases/1c3f0b1/stored", stored, copy_function=shutil.copyfile)
    for folder in stored.glob("*-scored"):
        folder.chmod(0o755)
    page = ReviewPage(stored / "traces-scored", Overrides(reading={"by_position": True, "gain": 1}))
    assert len(page.hypnogram()["onset"]) == 20 and page.tiles([19])[0]["problems"] == []
    assert page.gradcam(0)["map"].shape == (40, 40)
    label(page, {0: "rem"}, "traces.h5")
    assert by_person(stored / "traces-scored") == [(0, 2, "rem")]
    assert "--atlas" in ReviewPage(stored / "movie-scored").tiles([0])[0]["problems"][0]
    page = ReviewPage(stored / "movie-scored", Overrides(reading={"atlas": "grid:2x2"}))
    assert len(page.tiles([0])[0]["calcium"]["names"]) == 4


def test_an_edit_that_is_sent_twice_is_made_once(tmp_path):
    page = ReviewPage(scored(tmp_path))
    edit = {"number": 0, "recording": "night.csv", "onset_s": 2, "duration_s": 2, "before": []}
    for _ in range(2):
        assert page.save("tab", "", [edit | {"after": [[2, 2, "rem"]]}])["refused"] == []
    for after in ([[2, 2, "=1+1"]], [[2, 4, "rem"]], [[2, 2, "rem"]] * 2, [[2, np.nan, "rem"]]):
        with pytest.raises(InputError):
            page.save("other", "", [edit | {"after": after}])
    assert by_person(tmp_path / "out") == [(2, 2, "rem")]


@pytest.mark.parametrize(
    ("stored", "is_shown"),
    [
        (
            {"messages": [{"code": "odd", "sentence": "Old words.", "recording": "night.csv"}]},
            False,
        ),
        ({"messages": [{"code": "odd", "sentence": "Old words.", "recording": "b.csv"}]}, True),
        ({"warnings": ["It is odd."]}, False),
        ({"warnings": ["Something else."]}, True),
    ],
)
def test_a_warning_that_score_gave_is_no_new_problem(tmp_path, monkeypatch, stored, is_shown):
    out = scored(tmp_path)
    for message in stored.get("messages", ()):
        message["level"] = "warning"
    (out / "summary.json").write_text(json.dumps(stored))
    read = Source.read_traces
    monkeypatch.setattr(Source, "read_traces", lambda s: warn("odd", "It is odd.") or read(s))
    assert ReviewPage(out).tiles([0])[0]["problems"] == ["It is odd."] * is_shown


def test_the_fine_tuning_offer_does_not_read_a_recording_again(tmp_path, monkeypatch):
    page = ReviewPage(scored(tmp_path))
    label(page, dict(enumerate(["wake", "nrem"] * 3)))
    monkeypatch.delattr(Source, "read_traces")
    assert "rate_hz" not in page.statistics(0)["fineTuning"]["manifest"]
