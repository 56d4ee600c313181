"""Each choice that training makes has its effect, and a doubtful one is announced."""

import numpy as np
import pandas as pd
import pytest
import torch

import mvgcnn
from mvgcnn.data import splits
from mvgcnn.training import evaluation
from tests.builders import noise, read_json, train, wave, weights_of, write_subjects, write_traces


def test_a_recording_wholly_under_anesthesia_keeps_its_amplitude(tmp_path):
    def signal(state, seed):
        return noise(2, 20, seed=seed) * (0.1 if state == "anesthesia" else 1)

    labels = [(["wake"] * 5 + ["anesthesia"] * 5) * 3] * 4
    train(tmp_path / "run", *write_subjects(tmp_path, labels, signal), "model=bandpower")
    deep = 0.1 * noise(2, 400)
    hypnogram = mvgcnn.score(write_traces(tmp_path / "deep.csv", deep), tmp_path / "run")
    assert (hypnogram.labels.tolist(), hypnogram.warnings) == (["anesthesia"] * 20, [])
    # This is anesthesia times 1,000 or wake times 100, and nothing tells which.
    hypnogram = mvgcnn.score(write_traces(tmp_path / "deep.csv", 1000 * deep), tmp_path / "run")
    assert "a guess" in hypnogram.warnings[0]


def faint_wave(state, seed):
    """So faint that the states overlap."""
    return noise(2, 20, seed=seed + 500) + 0.4 * wave(state, seed)


def with_given_parts(folder, *parts):
    rows = "".join(f"m{at}.csv,m{at},{part}\n" for at, part in enumerate(parts))
    (folder / "cohort.csv").write_text("recording,subject,split\n" + rows)


@pytest.mark.parametrize("model", ["lag", "bandpower"])
def test_balancing_finds_a_rare_state(tmp_path, model):
    def signal(state, seed):
        return noise(2, 20, seed=seed + 500) + 0.25 * wave(state, seed)

    cohort = write_subjects(tmp_path, [("W" * 18 + "NN") * 12] * 4, signal)
    settings = (
        *cohort,
        f"model={model}",
        "task=wake_sleep",
        "select=loss",
        "trainer.max_epochs=3",
        "++model.batch_size=8",
    )
    called = {}
    for balance in ("none", "weights", "sampling"):
        metrics = train(tmp_path / balance, *settings, f"loss.balance={balance}")
        called[balance] = np.sum(metrics["test"]["confusion"], axis=0)[1]
        assert mvgcnn.load_model(tmp_path / balance).spec.loss.balance == balance
    assert min(called["weights"], called["sampling"]) > 1.5 * called["none"]


def test_calibration_brings_confidence_to_accuracy(tmp_path):
    cohort = write_subjects(tmp_path, [("W" * 5 + "N" * 5) * 20] * 4, faint_wave)
    settings = (
        *cohort,
        "model=lag",
        "task=wake_sleep",
        "loss.gamma=5",
        "trainer.max_epochs=2",
        "model.batch_size=8",
    )
    gaps = {}
    for calibrate in (True, False):
        train(tmp_path / str(calibrate), *settings, f"calibrate={calibrate}")
        subject = pd.read_csv(tmp_path / f"{calibrate}/predictions.csv").subject[0]
        hypnogram = mvgcnn.score(tmp_path / f"{subject}.csv", tmp_path / str(calibrate))
        gaps[calibrate] = abs(hypnogram.agreement()["accuracy"] - hypnogram.confidence.mean())
        assert hypnogram.focal_gamma == (0 if calibrate else 5)
    assert gaps[True] < gaps[False] / 2


@pytest.mark.parametrize("labels", [[0, 1] * 3, [0] * 200])
def test_no_temperature_is_fitted_on_too_little(labels):
    assert evaluation.fit_temperature(np.eye(2)[labels], np.array(labels)) == 1


def test_the_fitted_evidence_weight_keeps_brief_bouts(tmp_path):
    labels = [("W" * 30 + "N" * 30) * 5] * 2 + ["WWWWNNWWWWWNNNN" * 20] * 2
    cohort = write_subjects(tmp_path, labels, faint_wave)
    with_given_parts(tmp_path, "train", "train", "val", "test")
    train(tmp_path / "run", *cohort, "model=bandpower")
    smoothed = mvgcnn.score(tmp_path / "m3.csv", tmp_path / "run", smooth="hmm")
    assert smoothed.statistics()["transitions"] == pytest.approx(79, rel=0.3)


def test_epochs_start_where_the_manual_scoring_does(tmp_path):
    cohort = write_subjects(tmp_path, ["WN" * 20] * 4, wave, first_onset_s=1)
    assert train(tmp_path / "run", *cohort, "model=bandpower")["test"]["kappa"] == 1
    assert pd.read_csv(tmp_path / "run/predictions.csv").onset_s.tolist() == list(range(1, 81, 2))


@pytest.mark.parametrize("select", ["kappa", "accuracy", "loss"])
def test_the_best_pass_is_kept_and_not_the_last(tmp_path, select):
    cohort = write_subjects(tmp_path, ["WWNN" * 10] * 4, lambda _, seed: noise(2, 20, seed=seed))
    settings = ("model=lag", "model.batch_size=8", "trainer.max_epochs=8", f"select={select}")
    metrics = train(tmp_path / "run", *cohort, *settings, "seed=1")
    history = pd.DataFrame(metrics["history"]).set_index("pass")
    merit = -history.val_loss if select == "loss" else history[f"val_{select}"]
    assert merit[metrics["best_pass"]] == merit.max() > merit.iloc[-1]
    assert metrics["val"]["kappa"] == pytest.approx(
        history.val_kappa[metrics["best_pass"]], abs=1e-6
    )
    notices = mvgcnn.score(tmp_path / "m0.csv", tmp_path / "run").notices
    assert any(f"kappa of only {metrics['val']['kappa']:.2f}" in text for text in notices)
    last = torch.load(tmp_path / "run/checkpoints/last.ckpt", weights_only=True)["state_dict"]
    assert not torch.equal(
        last["network.dense.weight"], weights_of(tmp_path / "run")["dense.weight"]
    )


def test_validation_with_one_state_warns_and_selects_by_loss(tmp_path):
    cohort = write_subjects(tmp_path, ["WWNN" * 10, "N" * 60, "WWNN" * 10], faint_wave)
    with_given_parts(tmp_path, "train", "val", "test")
    metrics = train(tmp_path / "run", *cohort, "model=lag", "task=wake_sleep")
    assert metrics["select"] == "loss" and metrics["model"]["temperature"] == 1
    assert metrics["best_pass"] == 1 + np.argmin([own["val_loss"] for own in metrics["history"]])
    (warning,) = metrics["warnings"]
    assert "No validation epoch is wake" in warning
    assert warning in (tmp_path / "run/report.html").read_text()


def test_a_run_begun_on_an_unmended_split_goes_on_with_it(tmp_path, monkeypatch):
    cohort = write_subjects(tmp_path, ["W" * 12] * 3 + ["N" * 12] * 3, wave)
    settings = (*cohort, "model=lag", "trainer.max_epochs=2")
    with monkeypatch.context() as patch:
        patch.setattr(splits, "with_every_state", lambda parts, *_: parts)
        begun = train(tmp_path / "run", *settings)["split"]
    (tmp_path / "run/metrics.json").unlink()
    assert train(tmp_path / "run", *settings)["split"] == begun
    afresh = train(tmp_path / "run", *settings, "overwrite=true")["split"]
    assert (begun["epochs"]["val"], afresh["epochs"]["val"]) == (12, 24)


def test_a_held_out_recording_with_one_label_keeps_it(tmp_path):
    cohort = write_subjects(tmp_path, ["W" * 12] * 4 + ["N" * 12] * 4, wave)
    rows = "".join(f"m{at}.csv,m{at},{'wake' if at < 4 else 'nrem'}\n" for at in range(8))
    (tmp_path / "cohort.csv").write_text("recording,subject,state\n" + rows)
    for scoring in tmp_path.glob("*_scoring.csv"):
        scoring.unlink()
    settings = ("model=bandpower", "epoch.seconds=2", "split.holdout=m7", "task=wake_sleep")
    train(tmp_path / "run", *cohort, *settings)
    assert pd.read_csv(tmp_path / "run/holdout/hypnogram.csv").manual.tolist() == ["sleep"] * 12
    assert read_json(tmp_path / "run/holdout/summary.json")["agreement"]["accuracy"] == 1


@pytest.mark.parametrize("labels", ["W\n", "", None])
def test_a_run_shorter_than_an_epoch_is_left_out(tmp_path, labels):
    cohort = write_subjects(tmp_path, ["WWNN" * 5] * 4, wave)
    write_traces(tmp_path / "stub.csv", noise(2, 12))
    if labels is not None:
        (tmp_path / "stub_scoring.txt").write_text(labels)
    with (tmp_path / "cohort.csv").open("a") as manifest:
        manifest.write("stub.csv,m3\n")
    metrics = train(tmp_path / "run", *cohort, "model=bandpower", "split.holdout=m3")
    assert metrics["holdout"]["epochs"] == 20
    assert any("stub.csv" in text and "left out" in text for text in metrics["notices"])
