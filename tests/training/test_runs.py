import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose, initialize_config_dir
from sklearn.metrics import cohen_kappa_score

import mvgcnn
from mvgcnn.training.config import CONF, settings_from
from mvgcnn.training.evaluation import fit_temperature
from tests.builders import (
    TINY,
    assert_refused,
    noise,
    read_json,
    same_weights,
    train,
    weights_of,
    write_cohort,
    write_traces,
)

CHOICES = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


@pytest.fixture
def cohort(tmp_path):
    return write_cohort(tmp_path / "Daten (ü)=1")


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_composes(choice):
    path = ["data.path=x"] if choice in ("data=folder", "data=manifest") else []
    target = ["model._target_=torch.nn.Identity"] if choice == "model=custom" else []
    with initialize_config_dir(str(CONF), version_base="1.3"):
        settings_from(compose("config", [choice, *path, *target])).check()


def test_the_papers_settings():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        s = settings_from(compose("config", ["experiment=paper"]))
    assert (s.data.source, s.split.method, s.select, s.trainer["max_epochs"]) == (
        "physionet",
        "epoch",
        "accuracy",
        100,
    )
    assert (s.model.lr, s.model.batch_size, s.model.schedule, s.loss.gamma, s.loss.weight) == (
        1e-4,
        4,
        "constant",
        2,
        0.25,
    )


def test_a_simulated_run_is_marked_and_scoring_agrees_with_training(tmp_path):
    metrics = train(tmp_path, *TINY, "logger=tensorboard")
    predictions = pd.read_csv(tmp_path / "predictions.csv")
    assert metrics["simulated"] and predictions.simulated.all() and metrics["paper"] is None
    assert "Simulated." in (tmp_path / "report.html").read_text()
    assert list(tmp_path.glob("logs/*/events.out.*"))
    assert metrics["test"]["epochs"] == len(predictions)
    assert metrics["test"]["kappa"] == pytest.approx(
        cohen_kappa_score(predictions.manual, predictions.state)
    )
    hypnogram = mvgcnn.score(f"{metrics['data']['path']}/{predictions.subject[0]}", tmp_path)
    assert hypnogram.simulated
    np.testing.assert_allclose(
        hypnogram.table.p_rem[predictions.epoch], predictions.p_rem, atol=1e-6
    )


@pytest.mark.parametrize(
    "choices",
    [
        ["model=paper", "loss.balance=weights"],
        ["model=lag", "graph=penetrable", "loss.balance=sampling", "model.batch_size=8"],
        ["model=bandpower"],
        ["model=sequence", "graph=weighted", "loss.balance=sampling", "model.batch_size=8"],
        ["graph=weighted", "task=wake_sleep", "regions=[b]"],
        ["graph=horizontal", "+trainer.gradient_clip_val=1.0"],
    ],
    ids=lambda choices: choices[0],
)
def test_each_model_learns_and_scores_as_it_was_tested(tmp_path, cohort, choices):
    metrics = train(tmp_path / "run", *cohort, *choices)
    assert metrics["test"]["kappa"] > 0.8
    predictions = pd.read_csv(tmp_path / "run/predictions.csv")
    hypnogram = mvgcnn.score(tmp_path / "Daten (ü)=1" / predictions.recording[0], tmp_path / "run")
    np.testing.assert_allclose(hypnogram.table.p_wake, predictions.p_wake, atol=1e-5)
    assert hypnogram.agreement()["kappa"] == metrics["test"]["kappa"]


@pytest.mark.parametrize(
    ("model", "precision"),
    [("paper", "bf16-mixed"), ("lag", "bf16-true"), ("lag", "64-true"), ("sequence", "bf16-mixed")],
)
def test_other_precisions(tmp_path, cohort, model, precision):
    settings = f"model={model}", f"trainer.precision={precision}", "trainer.max_epochs=1"
    metrics = train(tmp_path / "run", *cohort, *settings)
    assert 0 < metrics["history"][0]["train_loss"] < 1
    assert weights_of(tmp_path / "run")["dense.weight"].dtype == torch.float32


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("check_val_every_n_epoch=2", "every pass is validated"),
        ("limit_val_batches=0", "every pass is validated"),
        ("limit_val_batches=0.01", "limit_val_batches"),
        ("val_check_interval=100", "val_check_interval"),
        ("max_steps=1", "before its first pass"),
    ],
)
def test_trainer_settings_that_cannot_work(cli, tmp_path, cohort, setting, message):
    outcome = cli("train", *cohort, f"+trainer.{setting}", f"hydra.run.dir={tmp_path / 'run'}")
    assert_refused(outcome, message)


def test_a_log_that_cannot_be_written(cli, tmp_path):
    (tmp_path / "train.log").mkdir()  # permissions would not stop root
    assert_refused(cli("train", f"hydra.run.dir={tmp_path}"), "train.log", "hydra.run.dir")


def test_the_seed_decides_the_result(tmp_path, cohort):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        train(tmp_path / name, *cohort, "trainer.max_epochs=2", f"seed={seed}", "split.seed=0")
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert not same_weights(tmp_path / "a", tmp_path / "c")


@pytest.mark.parametrize("model", ["lag", "bandpower"])
def test_nothing_fitted_sees_test_data(tmp_path, model):
    settings = (*write_cohort(tmp_path), f"model={model}", "trainer.max_epochs=2")
    (subject,) = train(tmp_path / "a", *settings)["split"]["subjects"]["test"]
    write_traces(tmp_path / f"{subject}.csv", 50 * noise(2, 480))
    (tmp_path / f"{subject}_scoring.csv").write_text(
        "onset,duration,state\n" + "".join(f"{2 * n},2,{'WNR'[n % 3]}\n" for n in range(24))
    )
    assert train(tmp_path / "b", *settings)["test"]["states"]["rem"]["epochs"] == 8
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert mvgcnn.load_model(tmp_path / "a").spec == mvgcnn.load_model(tmp_path / "b").spec


def test_cross_validation_tests_every_subject_once(tmp_path, cohort):
    metrics = train(tmp_path / "cv", *cohort, "model=bandpower", "split=loso")
    assert [fold["subjects"] for fold in metrics["folds"]] == [["m0"], ["m1"], ["m2"], ["m3"]]
    assert metrics["test"]["epochs"] == len(pd.read_csv(tmp_path / "cv/predictions.csv")) == 96
    low, high = metrics["test"]["interval_95"]["kappa"]
    assert low <= metrics["test"]["kappa"] <= high
    for fold in (tmp_path / "cv").glob("fold-*"):
        subjects = read_json(fold / "metrics.json")["split"]["subjects"]
        assert sorted(name for part in subjects.values() for name in part) == [
            "m0",
            "m1",
            "m2",
            "m3",
        ]


def test_fine_tuning_the_published_model(tmp_path, checkpoint):
    metrics = train(tmp_path, *TINY, "experiment=finetune", f"init={checkpoint}", "freeze=true")
    before, after = mvgcnn.load_model(checkpoint).network.state_dict(), weights_of(tmp_path)
    assert [name for name in after if not torch.equal(before[name], after[name])] == [
        "dense.weight",
        "dense.bias",
    ]
    assert metrics["test_before_training"]["epochs"] == metrics["test"]["epochs"]


def test_fine_tuning_for_other_units_rate_and_states(tmp_path, cohort):
    train(tmp_path / "first", *cohort, "model=lag", "model.batch_size=8")
    other = write_cohort(tmp_path / "lab", gain=1000, rate_hz=25)
    metrics = train(tmp_path / "second", *other, f"init={tmp_path / 'first'}", "task=wake_sleep")
    assert (metrics["model"]["network"], metrics["model"]["rate_hz"]) == ("lag", 10)
    assert metrics["test"]["kappa"] > 0.8


def test_the_temperature_undoes_overconfidence():
    logits = 2 * noise(4000, 3)
    labels = (logits + np.random.default_rng(1).gumbel(size=logits.shape)).argmax(axis=1)
    assert fit_temperature(3 * logits, labels) == pytest.approx(3, rel=0.05)


def test_real_wide_field_traces_train_and_score(cli, shared, tmp_path):
    folder = shared / "data/parcel-traces"
    metrics = train(
        tmp_path / "run",
        "data=manifest",
        f"data.path={folder}/cohort.csv",
        "epoch.seconds=2",
        "trainer.max_epochs=1",
    )
    assert any("falls back" in text for text in metrics["notices"])
    assert (
        cli(
            "score",
            folder / "data_animal1.mat",
            "--model",
            tmp_path / "run/model.pt",
            "--scoring",
            folder / "whisking.csv",
            "--out",
            tmp_path / "out",
        ).status
        == 0
    )
    summary = read_json(tmp_path / "out/summary.json")
    assert (summary["agreement"]["epochs"], list(summary["states"])) == (200, ["quiet", "whisking"])


def test_a_finished_run_is_not_overwritten_unasked(cli, tmp_path, cohort):
    settings = (*cohort, "model=bandpower", f"hydra.run.dir={tmp_path / 'run'}")
    assert cli("train", *settings).status == 0
    config = (tmp_path / "run/config.yaml").read_text()
    assert_refused(cli("train", *settings), "overwrite=true")
    assert_refused(cli("train", *settings, "seed=5"), "other settings", "seed")
    assert_refused(cli("train", *settings, "overwrite=true", "data.path=typo.csv"), "typo.csv")
    assert_refused(cli("train", *settings, "overwrite=true", f"init={tmp_path}/run"), "replaced")
    assert (tmp_path / "run/config.yaml").read_text() == config
    (tmp_path / "run/metrics.json").unlink()
    write_traces(tmp_path / "Daten (ü)=1/m0.csv", noise(2, 480))
    assert_refused(cli("train", *settings), "has changed since")
    assert train(tmp_path / "run", *settings[:-1], "seed=5", "overwrite=true")["seed"] == 5


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("epoch.second=4", "Did you mean epoch.seconds?"),
        ("model=lags", "bandpower, custom, lag, paper"),
        ("data=folder", "data.path"),
        ("epoch.seconds=four", "epoch.seconds"),
        ("model.lr=-1", "above 0"),
        ("regions", "--help"),
        ("regions=1", "all, left, right"),
        ("trainer.max_epochs=1.5", "whole number"),
        ("trainer.num_nodes=two", "trainer.num_nodes is 'two'"),
        ("~trainer.devices", "trainer.devices must be given"),
        ("trainer.accelerator=abacus", "trainer settings cannot be used"),
        ("task.states=[wake,nrem,wake]", "twice"),
        ("graph.kind=odd", "natural, horizontal"),
    ],
)
def test_a_typo_gets_one_message(cli, tmp_path, setting, message):
    assert_refused(cli("train", setting, f"hydra.run.dir={tmp_path}"), message)
