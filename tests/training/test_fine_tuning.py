import numpy as np
import pandas as pd
import pytest
import torch

import mvgcnn
from tests.builders import noise, small_model, train, wave, weights_of, write_cohort, write_subjects

LABELS = "W" * 50 + "N" * 50 + "R" * 20 + "W" * 30


def test_the_frozen_fit_makes_an_untrained_network_useful(tmp_path):
    small_model().save(tmp_path / "initial.pt")
    cohort = write_subjects(tmp_path, ["WNR" * 10] * 3, wave)
    run = mvgcnn.train(
        [*cohort, f"init={tmp_path / 'initial.pt'}", "freeze=true"], tmp_path / "run"
    )
    assert run.model.spec.focal_gamma == 0 and run.metrics["test"]["kappa"] > 0.8
    assert run.metrics["history"][0]["val_kappa"] == run.metrics["val"]["kappa"]
    assert run.metrics["verdict"][0].startswith("Fine-tuning has helped")


def test_labels_that_say_nothing_give_no_confidence(tmp_path):
    small_model().save(tmp_path / "initial.pt")
    cohort = write_subjects(tmp_path, ["WNR" * 10] * 3, lambda _, seed: wave("N", seed))
    train(tmp_path / "run", *cohort, f"init={tmp_path / 'initial.pt'}", "freeze=true")
    assert pd.read_csv(tmp_path / "run/predictions.csv").confidence.mean() < 0.55


@pytest.mark.parametrize("freeze", [True, False])
@pytest.mark.parametrize("model", ["lag", "sequence"])
def test_three_labelled_stretches_of_one_recording_are_enough(tmp_path, model, freeze):
    first = write_subjects(tmp_path / "first", ["WWWNNNRRR" * 4] * 3, lambda s, seed: wave(s, seed))
    train(tmp_path / "initial", *first, f"model={model}")
    # Another rig, on which the initial model is always wrong.
    other = {"W": "R", "N": "W", "R": "N"}
    cohort = write_subjects(tmp_path, [LABELS], lambda state, seed: wave(other[state], seed))
    (tmp_path / "m0_scoring.csv").write_text(
        "onset_s,duration_s,state\n20,24,wake\n140,24,nrem\n210,24,rem\n"
    )
    settings = "experiment=finetune", f"init={tmp_path / 'initial'}", f"freeze={freeze}"
    metrics = train(tmp_path / "run", *cohort, *settings)
    assert metrics["data"]["epochs"] == {"wake": 12, "nrem": 12, "rem": 12}
    assert not any("worse" in text for text in metrics["warnings"])
    labels = mvgcnn.score(tmp_path / "m0.csv", tmp_path / "run").labels
    assert (
        np.mean([label[0].upper() == state for label, state in zip(labels, LABELS, strict=True)])
        > 0.9
    )
    before, after = weights_of(tmp_path / "initial"), weights_of(tmp_path / "run")
    assert torch.equal(before["mix.weight"], after["mix.weight"]) == freeze


def test_a_model_that_got_worse_says_so(tmp_path):
    cohort = write_cohort(tmp_path, subjects=3)
    metrics = train(tmp_path / "first", *cohort, "model=lag", "model.batch_size=4")
    (subject,) = metrics["split"]["subjects"]["train"]
    scoring = pd.read_csv(tmp_path / f"{subject}_scoring.csv")
    scoring.assign(state=scoring.state.to_numpy()[::-1]).to_csv(
        tmp_path / f"{subject}_scoring.csv", index=False
    )
    metrics = train(tmp_path / "second", *cohort, f"init={tmp_path / 'first'}", "freeze=true")
    (warning,) = metrics["warnings"]
    assert "made the model worse" in warning and "from 1.00 to -1.00" in warning
    assert "made the model worse" in (tmp_path / "second/report.html").read_text()


def test_the_initial_model_is_judged_as_score_would_use_it(tmp_path):
    def by_size(gain):
        return lambda state, seed: (
            gain * {"W": 1, "N": 4}[state] * noise(2, 20, seed=seed).cumsum(1)
        )

    first = write_subjects(tmp_path / "first", ["WN" * 16] * 3, by_size(1))
    train(tmp_path / "initial", *first, "model=lag", "model.batch_size=4")
    cohort = write_subjects(tmp_path, ["WN" * 16] * 3, by_size(5))
    metrics = train(tmp_path / "run", *cohort, f"init={tmp_path / 'initial'}", "freeze=true")
    (subject,) = metrics["split"]["subjects"]["val"]
    scored = mvgcnn.score(tmp_path / f"{subject}.csv", tmp_path / "initial").agreement()["kappa"]
    assert metrics["val_before_training"]["kappa"] == scored < 0.3 < 0.8 < metrics["val"]["kappa"]


@pytest.fixture
def initial(tmp_path):
    first = write_subjects(tmp_path / "first", ["WWWNNNRRR" * 4] * 3, wave)
    train(tmp_path / "initial", *first, "model=lag", "trainer.max_epochs=1")
    return "experiment=finetune", f"init={tmp_path / 'initial'}"


def test_stretches_that_touch_are_cut_up_and_a_lost_state_is_said(tmp_path, initial):
    cohort = write_subjects(tmp_path, [LABELS], wave)
    (tmp_path / "m0_scoring.csv").write_text("onset_s,duration_s,state\n10,20,wake\n30,20,nrem\n")
    metrics = train(tmp_path / "run", *cohort, *initial, "freeze=true")
    assert metrics["data"]["epochs"] == {"wake": 10, "nrem": 10}
    assert [text for text in metrics["warnings"] if "is rem" in text and "never predict" in text]
    assert "initial" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_training_all_layers_says_if_it_spoilt_the_last_one(tmp_path, initial):
    settings = *initial, "model.lr=10", "trainer.max_epochs=1"
    metrics = train(tmp_path / "run", *write_subjects(tmp_path, [LABELS], wave), *settings)
    assert any("freeze=true gives that model" in text for text in metrics["warnings"])
