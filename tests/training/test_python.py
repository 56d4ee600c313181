"""Training from Python, with a network, callbacks, an optimizer or a Trainer of one's own."""

import logging
import os
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose, initialize_config_dir
from torch import nn

import mvgcnn
from mvgcnn import InputError
from mvgcnn.training.config import CONF
from tests.builders import assert_refused, noise, read_json, same_weights, write_cohort

LIGHTNING = "pytorch_lightning.callbacks"
NETWORKS = """
from torch import nn

class Net(nn.Module):
    def __init__(self, regions, frames, states, width=8):
        super().__init__()
        self.head = nn.LazyLinear(states)  # before the layers that feed it
        self.second = nn.Conv2d(width, width, 3, padding=1)
        self.first = nn.Conv2d(regions, width, 3, padding=1)
        self.drop, self.rectify = nn.Dropout(0.1), nn.ReLU(inplace=True)

    def forward(self, stacks):
        images = self.rectify(self.second(self.first(stacks).relu()))
        return self.head(self.drop(images.view(len(stacks), images.shape[1], -1).mean(dim=2)))

class Shared(nn.Module):
    def __init__(self, regions, frames, states):
        super().__init__()
        self.conv = nn.Conv2d(1, 4, 3, padding=1)
        self.head = nn.Sequential(nn.BatchNorm1d(4 * regions), nn.Linear(4 * regions, states))

    def forward(self, stacks):
        images = self.conv(stacks.transpose(0, 1).flatten(0, 1)[:, None]).relu().mean(dim=(2, 3))
        return self.head(images.unflatten(0, (-1, len(stacks))).transpose(0, 1).flatten(1))

class Pooled(nn.Sequential):
    def __init__(self, regions, frames, states):
        layers = nn.Conv2d(regions, 4, 3), nn.Conv2d(4, states, 1), nn.AdaptiveAvgPool2d(1)
        super().__init__(*layers, nn.Flatten())

class Flat(nn.Sequential):
    def __init__(self, regions, frames, states, extra=0):
        super().__init__(nn.Flatten(), nn.Linear(regions * frames**2, states + extra))
"""


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    (tmp_path / "lab_nets.py").write_text(NETWORKS)
    monkeypatch.chdir(tmp_path)
    yield list(write_cohort(tmp_path))
    sys.modules.pop("lab_nets", None)


def custom(name="Net"):
    return ["model=custom", f"model._target_=lab_nets.{name}"]


def surroundings():
    loggers = [logging.getLogger(name) for name in ("", "mvgcnn", "pytorch_lightning")]
    return (
        (Path.cwd(), list(sys.argv), list(sys.path), list(warnings.filters)),
        [(logger.level, list(logger.handlers)) for logger in loggers],
        (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)),
        (torch.get_rng_state().tolist(), torch.get_num_threads()),
    )


def test_train_twice_leaves_everything_as_it_was(cohort, tmp_path):
    settings, train = [*cohort, "model=lag", "trainer.max_epochs=1"], mvgcnn.train
    with initialize_config_dir(str(CONF), version_base="1.3"):  # the caller's own Hydra
        before = surroundings()
        first, second = train(settings, out="a"), train([*settings, "hydra.run.dir=b"])
        assert surroundings() == before
        assert compose("config").seed == 0
    assert (first.folder, second.folder) == (tmp_path / "a", tmp_path / "b")
    assert first.metrics == read_json(tmp_path / "a/metrics.json") and same_weights(
        *[tmp_path / n for n in "ab"]
    )
    assert first.model.states == ("wake", "nrem", "rem") and "test kappa" in repr(first)


def test_a_cross_validation_has_a_model_for_each_fold(cohort):
    run = mvgcnn.train([*cohort, "model=bandpower", "split=kfold", "split.folds=2"], out="cv")
    assert [fold.model.spec.network for fold in run.folds] == ["bandpower"] * 2
    with pytest.raises(InputError, match="each fold"):
        _ = run.model
    with pytest.raises(InputError, match=r"A Run is not a model"):
        mvgcnn.score("m0.csv", run)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["-m", "seed=0,1"], "sweep"),
        (["seed=0,1"], "sweep"),
        (["experiment=epoch_length"], "sweep"),
        (["epoch.second=4"], "Did you mean epoch.seconds"),
        (["model=bandpower", "model.lr=0.1"], "belongs to another choice"),
        ("model=lag", "as a list"),
        (["model=custom"], "model._target_ must be given"),
        (["+model._target_=lab_nets.Net"], "go together"),
        (custom("Absent"), "lab_nets.Absent cannot be imported"),
        (["callbacks.stop.monitor=val_loss"], "callbacks.stop needs a class"),
        (["callbacks.stop._target_=torch.nn.ReLU"], "is not a Callback"),
        ([f"callbacks.stop._target_={LIGHTNING}.EarlyStopping"], "cannot be built.*monitor"),
        (["optimizer._target_=torch.optim.SGD", "optimizer.speed=2"], "cannot be built.*speed"),
    ],
)
def test_a_mistake_is_an_input_error_before_any_data_are_read(cohort, home, settings, message):
    with pytest.raises(InputError, match=message):
        mvgcnn.train(settings, out="run")
    assert not list(home.iterdir())


def test_a_custom_network_from_training_to_figures(cli, cohort, tmp_path):
    settings = [
        *cohort,
        *custom(),
        "model.options.width=12",
        "model.lr=0.01",
        "model.batch_size=4",
        "trainer.max_epochs=12",
        "task=wake_sleep",
    ]
    run = mvgcnn.train(settings, out="run")
    assert run.metrics["test"]["kappa"] > 0.8
    network_class = type(run.model.network)
    assert network_class.__name__ == "Net" and run.model.network.first.out_channels == 12

    predictions = pd.read_csv("run/predictions.csv")
    model = mvgcnn.load_model("run/model.pt", network=network_class)
    found = mvgcnn.score(predictions.recording[0], model)
    np.testing.assert_allclose(found.table.p_wake, predictions.p_wake, atol=1e-5)

    model.network = model.network.cpu()
    traces = noise(3, 2, 20)
    stacks = torch.tensor(mvgcnn.visibility_graph(traces)).float()
    expected = model.network(stacks).softmax(dim=1).detach()
    np.testing.assert_allclose(model.predict_proba(traces), expected, atol=1e-6)
    assert model.gradcam_layer() is model.network.second
    images = model.network.second(model.network.first(stacks).relu())
    (slopes,) = torch.autograd.grad(
        model.network.head(images.relu().mean(dim=(2, 3)))[:, 1].sum(), images
    )
    maps = (slopes.mean(dim=(2, 3), keepdim=True) * images).sum(dim=1).relu().detach()
    assert maps.any()
    np.testing.assert_allclose(model.gradcam(traces, "sleep", raw=True), maps, atol=1e-7)
    assert not np.allclose(model.gradcam(traces, "sleep", raw=True, layer="first"), maps)
    with pytest.raises(InputError, match="needs a layer whose output"):
        model.gradcam(traces, "sleep", layer="head")

    del sys.modules["lab_nets"]
    arguments = ("m0.csv", "--model", "run/model.pt", "--out", "out")
    assert_refused(cli("score", *arguments), "lab_nets.Net", "--network")
    assert "custom (lab_nets.Net)" in cli("inspect", "run/model.pt").out
    assert "lab_nets" not in sys.modules
    assert_refused(cli("score", *arguments, "--network=lab_nets.Flat"), "Flat must take")
    assert cli("explain", *arguments, "--network=lab_nets.Net", "--per-state=1").status == 0
    assert np.load("out/gradcam.npz")["gradcam"].shape == (2, 20, 20)


def test_a_custom_network_without_a_convolution_and_its_fine_tuning(cohort):
    settings = [*cohort, *custom("Flat"), "trainer.max_epochs=1"]
    first = mvgcnn.train(settings, out="first")
    found = mvgcnn.explain("m0.csv", first.model, per_state=1)
    assert found.gradcam is None and found.region_importance.abs().to_numpy().max() > 0
    second = mvgcnn.train([*settings, "init=first", "freeze=true", "task=wake_sleep"], out="second")
    assert second.model.network[1].out_features == 2
    with pytest.raises(InputError, match=r"must return logits .* \(2, 3\), and returns \(2, 4\)"):
        mvgcnn.train([*settings, "model.options.extra=1"], out="third")


@pytest.mark.parametrize(("name", "passes"), [("Net", 1), ("Pooled", 2)])
def test_a_last_layer_that_is_no_regression_is_trained_in_passes(cohort, name, passes):
    settings = [*cohort, *custom(name), "trainer.max_epochs=2"]
    before = mvgcnn.train(settings, out="first").model.network.state_dict()
    run = mvgcnn.train([*settings, "init=first", "freeze=true"], out="second")
    after = run.model.network.state_dict()
    assert sum(not torch.equal(before[key], after[key]) for key in after) == 2
    assert len(run.metrics["history"]) == passes


def test_one_convolution_for_all_regions_and_batch_norm(cohort):
    # 48 training epochs would leave a last batch of one.
    settings = [*cohort, *custom("Shared"), "model.batch_size=47", "trainer.max_epochs=1"]
    model, traces = mvgcnn.train(settings, out="run").model, noise(3, 2, 20)
    for state in ("wake", "nrem"):
        singly = [model.gradcam(traces[at : at + 1], state)[0] for at in range(3)]
        np.testing.assert_allclose(model.gradcam(traces, state), singly, atol=1e-5)
    with pytest.raises(InputError, match="not an instance"):
        mvgcnn.load_model("run", network=model.network)


@pytest.mark.parametrize("model", [custom(), ["model=sequence"]], ids=["custom", "sequence"])
def test_ctrl_c_stays_ctrl_c_and_dropout_and_augmentation_resume_exactly(cohort, tmp_path, model):
    settings, handler = (
        [*cohort, *model, "augment=rig", "trainer.max_epochs=2"],
        signal.getsignal(signal.SIGINT),
    )
    with pytest.raises(KeyboardInterrupt):
        mvgcnn.train([*settings, "callbacks.key._target_=tests.builders.Interrupt"], out="broken")
    assert signal.getsignal(signal.SIGINT) is handler
    assert same_weights(
        mvgcnn.train(settings, "broken").folder, mvgcnn.train(settings, "whole").folder
    )


def test_lightnings_callbacks_see_the_metrics(cohort, tmp_path):
    settings = [
        *(*cohort, "model=lag", "trainer.max_epochs=20"),
        f"callbacks.stop._target_={LIGHTNING}.EarlyStopping",
        *(
            "callbacks.stop.monitor=val_loss",
            "callbacks.stop.min_delta=9",
            "callbacks.stop.patience=2",
        ),
        f"+callbacks.keep={{_target_:{LIGHTNING}.ModelCheckpoint,monitor:val_kappa,mode:max,dirpath:kept}}",
        "logger._target_=pytorch_lightning.loggers.CSVLogger",
        "logger.name=mine",
    ]
    history = pd.DataFrame(mvgcnn.train(settings, out="run").metrics["history"])
    assert len(history) == 3
    (kept,) = (tmp_path / "kept").glob("*.ckpt")
    assert kept.name.startswith(f"epoch={history.val_kappa.idxmax()}-")
    logged = pd.read_csv("run/mine/version_0/metrics.csv")
    np.testing.assert_allclose(logged[list(history)], history, atol=1e-6)
    os.remove("run/metrics.json")  # as after a crash: it stays stopped
    assert len(mvgcnn.train(settings, out="run").metrics["history"]) == 3


def test_another_optimizer_follows_the_released_keys(cohort):
    settings = [*cohort, "model=lag", "trainer.max_epochs=1", "model.lr=0.07"]
    mvgcnn.train([*settings, "optimizer._target_=torch.optim.SGD", "optimizer.momentum=0.5"], "run")
    checkpoint = torch.load("run/checkpoints/last.ckpt", weights_only=True)
    (group,) = checkpoint["optimizer_states"][0]["param_groups"]
    assert (group["momentum"], group["initial_lr"], group["weight_decay"]) == (0.5, 0.07, 0.05)
    assert group["lr"] < 0.07


@pytest.mark.parametrize("graph", ["natural", "weighted"])
def test_the_data_module_gives_the_stacks_that_training_sees(cohort, graph):
    settings = [*cohort, f"graph={graph}", "model.batch_size=24"]
    data = mvgcnn.data_module(settings)
    ((stacks, labels),) = data.test_dataloader()
    run = mvgcnn.train([*settings, *custom("Flat"), "trainer.max_epochs=1"], out="run")
    predictions = pd.read_csv("run/predictions.csv")
    assert [data.states[label] for label in labels] == predictions.manual.tolist()
    found = nn.functional.softmax(run.model.network(stacks), dim=1).detach()
    np.testing.assert_allclose(found[:, 0], predictions.p_wake, atol=1e-5)
    assert (stacks.dtype, len(data.train_dataloader().dataset)) == (torch.float32, 48)
