"""Fine-tuning on a person's corrected.csv, and what the tuned model remembers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mvgcnn
from tests.builders import wave, write_subjects

LABELS = "W" * 70 + "N" * 50 + "R" * 15 + "W" * 15
STATES = np.array([{"W": "wake", "N": "nrem", "R": "rem"}[letter] for letter in LABELS])
TEN_A_STATE = [*range(0, 70, 7), *range(70, 120, 5), *range(120, 130)]
AT_RANDOM = sorted(np.random.default_rng(0).choice(150, 30, replace=False))


@pytest.fixture(scope="module")
def initial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("initial")
    cohort = write_subjects(folder, [LABELS[::3]] * 4, lambda state, seed: wave(state, seed + 7777))
    return mvgcnn.train([*cohort, "model=lag", "select=last"], folder / "run").folder


def tuned(folder, initial, rows, *more, blind=False, states=STATES):
    """On a person's labels for these epochs of m0, by the command that the review page offers."""
    write_subjects(folder, [LABELS] * 2, wave)
    table = pd.DataFrame({"recording": "m0.csv", "onset_s": 2 * np.arange(150), "duration_s": 2})
    is_persons = table.index.isin(rows)
    table["state"] = np.where(is_persons, states, "wake")
    table["source"] = np.where(is_persons, "person", "model")
    if blind:
        table["blind_state"] = np.where(is_persons, states, "")
    table.to_csv(folder / "corrected.csv", index=False)
    holdout = "m1.csv,m1,\n" if "split.holdout=m1" in more else ""
    manifest = folder / "finetune.csv"
    manifest.write_text(f"recording,subject,scoring\nm0.csv,m0,corrected.csv\n{holdout}")
    settings = ["experiment=finetune", f"init={initial}", "freeze=true", "split=epoch"]
    return mvgcnn.train(
        [*settings, "data=manifest", f"data.path={manifest}", *more], folder / "run"
    )


def test_all_labels_are_fitted_on_and_each_is_judged_once(tmp_path, initial):
    run = tuned(tmp_path, initial, TEN_A_STATE, "split.holdout=m1")
    metrics, before = run.metrics, mvgcnn.load_model(initial)
    assert metrics["split"]["epochs"] == {"train": 30, "val": 30, "test": 30, "holdout": 150}
    assert pd.read_csv(run.folder / "predictions.csv").epoch.tolist() == TEN_A_STATE
    assert {"val_before_training", "test_before_training", "history", "best_pass"} <= set(metrics)
    assert metrics["holdout"]["kappa"] > 0.95 and "picked by hand" in metrics["verdict"][0]
    transitions = run.model.spec.transitions
    assert transitions.matrix == before.spec.transitions.matrix
    assert transitions.priors == pytest.approx([85 / 150, 50 / 150, 15 / 150], abs=0.03)
    assert not (scored := mvgcnn.score(tmp_path / "m1.csv", run.model)).warnings
    assert "trained_on" not in scored.table


def test_cross_validation_is_not_fooled_by_labels_that_say_nothing(tmp_path, initial):
    shuffled = np.random.default_rng(0).choice(["wake", "nrem", "rem"], 150)
    run = tuned(tmp_path, initial, range(0, 150, 3), states=shuffled)
    assert run.metrics["test"]["kappa"] < 0.2
    assert "no better than guessing" in run.metrics["verdict"][1]
    assert not run.metrics["verdict"][0].startswith("Fine-tuning has helped")


def test_six_labels_are_too_few_to_tell(tmp_path, initial):
    run = tuned(tmp_path, initial, [0, 10, 20, 80, 90, 100])
    assert all("too few labels to tell" in text for text in run.metrics["verdict"][:2])
    assert "1.00" not in repr(run)
    assert "Cohen" not in (run.folder / "report.html").read_text(encoding="utf-8")
    assert (mvgcnn.score(tmp_path / "m1.csv", run.model).labels[122:133] == "rem").all()


def test_labels_that_only_correct_draw_a_warning(tmp_path, initial):
    opposite = np.where(STATES == "wake", "nrem", "wake")
    run = tuned(tmp_path, initial, range(55, 85), states=opposite)
    assert any("labelled only its errors" in text for text in run.metrics["warnings"])
    assert "helped" not in run.metrics["verdict"][0]


@pytest.mark.parametrize(
    ("rows", "blind", "is_cleared"),
    [(TEN_A_STATE, False, False), (AT_RANDOM[::3], True, False), (AT_RANDOM, True, True)],
    ids=["picked", "ten blind", "thirty blind"],
)
def test_caveats_stay_until_fair_labels_clear_them(tmp_path, initial, rows, blind, is_cleared):
    model = mvgcnn.load_model(initial)
    caveats = {"simulated": True, "validation_kappa": 0.1, "rig_steps": ("detrending",)}
    model.spec = replace(model.spec, **caveats)
    model.save(tmp_path / "doubtful.pt")
    spec = tuned(tmp_path, tmp_path / "doubtful.pt", rows, blind=blind).model.spec
    kept = [getattr(spec, name) == value for name, value in caveats.items()]
    assert [*kept, spec.profile == model.spec.profile] == [not is_cleared] * 4


def test_agreement_on_a_learned_recording_says_so_under_any_name(tmp_path, initial):
    model = tuned(tmp_path, initial, TEN_A_STATE).model
    traces = mvgcnn.read_traces(tmp_path / "m0.csv")
    found = mvgcnn.score(traces.values, model, rate_hz=10, scoring=STATES)
    (warning,) = found.warnings
    assert "trained or tuned on this recording, with 30 of the 150 labelled epochs" in warning
    assert np.flatnonzero(found.table.trained_on).tolist() == TEN_A_STATE
    assert not mvgcnn.score(traces.values, model, rate_hz=10).warnings
    assert not mvgcnn.explain(traces.values, model, rate_hz=10, scoring=STATES).warnings
    (earlier, *_) = mvgcnn.load_model(initial).spec.trained_on
    assert earlier in model.spec.trained_on


def test_a_manifests_own_split_is_honoured(tmp_path, initial):
    write_subjects(tmp_path, [LABELS] * 3, wave)
    for subject in range(3):
        scoring = tmp_path / f"m{subject}_scoring.csv"
        pd.read_csv(scoring).iloc[TEN_A_STATE].to_csv(scoring, index=False)
    rows = "recording,subject,split\nm0.csv,a,train\nm1.csv,a,val\nm2.csv,b,test\n"
    (tmp_path / "cohort.csv").write_text(rows)
    settings = [
        f"init={initial}",
        "freeze=true",
        "data=manifest",
        f"data.path={tmp_path}/cohort.csv",
    ]
    run = mvgcnn.train(settings, tmp_path / "run")
    assert set(pd.read_csv(run.folder / "predictions.csv").recording) == {"m2.csv"}


@pytest.mark.parametrize("network", ["bandpower", "sequence"])
def test_two_states_and_other_networks(tmp_path, network):
    first = write_subjects(tmp_path / "first", [LABELS[::3]] * 4, wave)
    settings = [*first, f"model={network}", "task=wake_sleep"]
    initial = mvgcnn.train(settings, tmp_path / "initial").folder
    run = tuned(tmp_path, initial, TEN_A_STATE, "augment=rig")
    assert run.metrics["split"]["fits_on_all"] and not any(
        "block" in n for n in run.metrics["notices"]
    )
    assert mvgcnn.score(tmp_path / "m1.csv", run.model).agreement()["kappa"] > 0.9


def test_a_model_that_cannot_score_its_training_epochs_says_so(tmp_path):
    cohort = write_subjects(tmp_path, ["WNR" * 20] * 3, lambda _, seed: wave("N", seed))
    metrics = mvgcnn.train([*cohort, "trainer.max_epochs=1"], tmp_path / "run").metrics
    assert any("cannot score even its own training epochs" in text for text in metrics["warnings"])
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert page.index("agrees poorly") < page.index("cannot score even") < page.index("Cohen")
