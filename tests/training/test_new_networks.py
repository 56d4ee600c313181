"""A subclass of `Network` and an entry in `NETWORKS` are all that a built-in model needs."""

import numpy as np
import pandas as pd
import pytest
import torch
from hydra.core.config_store import ConfigStore
from torch import nn

import mvgcnn
from mvgcnn.models import NETWORKS, Network
from tests.builders import assert_refused, noise, same_weights, write_cohort


class StepNetwork(Network):
    """The mean absolute step of each region, at a few lags."""

    needs_graphs = False
    needs_traces = True

    def __init__(self, shape, lags=3):
        super().__init__(shape)
        self.lags = lags
        self.dense = nn.Linear(shape.regions * lags, self.outputs)

    def embed(self, packed, traces, *_):
        steps = [traces[..., lag:] - traces[..., :-lag] for lag in range(1, self.lags + 1)]
        return torch.cat([step.abs().mean(dim=-1) for step in steps], dim=1)


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setitem(ConfigStore.instance().repo, "model", {})
    return lambda name, network: monkeypatch.setitem(NETWORKS, name, network)


def test_a_new_network_trains_saves_scores_and_explains(cli, register, tmp_path):
    register("steps", StepNetwork)
    settings = *write_cohort(tmp_path), "model=steps", "model.lr=0.1", "model.options.lags=5"
    assert cli("train", *settings, f"hydra.run.dir={tmp_path / 'run'}").status == 0
    model = mvgcnn.load_model(tmp_path / "run")
    assert (type(model.network), model.network.lags) == (StepNetwork, 5)
    predictions = pd.read_csv(tmp_path / "run/predictions.csv")
    hypnogram = mvgcnn.score(tmp_path / predictions.recording[0], model)
    np.testing.assert_allclose(hypnogram.table.p_wake, predictions.p_wake, atol=1e-5)
    assert hypnogram.agreement()["kappa"] > 0.8
    explanation = mvgcnn.explain(tmp_path / "m0.csv", model, per_state=1)
    assert explanation.gradcam is None and explanation.region_importance.abs().to_numpy().max() > 0
    assert_refused(cli("train", "model=step"), "sequence, steps")


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("sequence", "model.options.context=3 model.options.width=32 model.options.version=2"),
        ("bandpower", "model.options.bands=12"),
    ],
)
def test_a_renamed_network_behaves_as_the_original(register, tmp_path, name, choices):
    register("renamed", type("Renamed", (NETWORKS[name],), {}))
    # One subject, so that a network with context needs a split by block.
    settings = [*write_cohort(tmp_path, subjects=1), *choices.split(), "trainer.max_epochs=1"]
    settings += ["select=last", "++model.lr=0.01", "++model.batch_size=8", "++model.weight_decay=0"]
    original = mvgcnn.train([*settings, f"model={name}"], tmp_path / "original")
    renamed = mvgcnn.train([*settings, "model=renamed"], tmp_path / "renamed")

    assert renamed.metrics["model"]["network"] == "renamed"
    assert renamed.metrics | {"model": None} == original.metrics | {"model": None}
    assert same_weights(original.folder, renamed.folder)
    for capability in ("has_context", "focal_gamma", "amplitude", "attends_to_time_only"):
        assert getattr(renamed.model.spec, capability) == getattr(original.model.spec, capability)
    epochs = noise(6, 2, 20) * [[1], [3]]
    assert np.array_equal(renamed.model.predict_proba(epochs), original.model.predict_proba(epochs))
    assert np.array_equal(
        renamed.model.region_importance(epochs, "wake"),
        original.model.region_importance(epochs, "wake"),
    )
    with pytest.raises(mvgcnn.InputError, match="data_module gives graphs"):
        mvgcnn.data_module([*settings, "model=renamed"])


def test_bad_options_are_the_users_fault_and_a_broken_network_is_ours(register, tmp_path):
    class Broken(Network):
        def __init__(self, shape, lags=3):
            raise ValueError("a slip in the constructor")

    register("steps", StepNetwork)
    register("broken", Broken)
    settings = [*write_cohort(tmp_path), "model.options.lags=-1"]
    with pytest.raises(mvgcnn.InputError, match="cannot take the options"):
        mvgcnn.train([*settings, "model=steps"], tmp_path / "a")
    with pytest.raises(ValueError, match="a slip") as raised:
        mvgcnn.train([*settings, "model=broken"], tmp_path / "b")
    assert not isinstance(raised.value, mvgcnn.InputError)
