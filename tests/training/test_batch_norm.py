"""A kept model has the batch-norm statistics of its own weights."""

import numpy as np
import pytest
import torch
from torch import nn

import mvgcnn
from mvgcnn.data import make_splits
from mvgcnn.training.config import compose_config, settings_from
from mvgcnn.training.loading import load_data
from tests.builders import train, wave, write_subjects


class Normed(nn.Module):
    """A user's network. Its second batch norm is held fixed, as in a pretrained backbone."""

    def __init__(self, regions, frames, states):
        super().__init__()
        self.dense, self.drop = nn.Linear(regions * frames**2, 4), nn.Dropout(0.5)
        self.norm, self.fixed = nn.BatchNorm1d(4, momentum=0.01), nn.BatchNorm1d(4)
        self.head = nn.Linear(4, states)

    def train(self, mode=True):
        super().train(mode).fixed.eval()
        return self

    def forward(self, stacks):
        return self.head(self.fixed(self.norm(self.drop(self.dense(stacks.flatten(1))))))


@pytest.mark.parametrize("model", ["lag", "sequence"])
def test_sixty_easy_epochs_are_learned(tmp_path, model):
    cohort = write_subjects(tmp_path, ["WWWWWNNNNNRRRRR" * 2] * 4, wave)
    metrics = train(tmp_path / "run", *cohort, f"model={model}", "select=last")
    assert metrics["split"]["epochs"]["train"] == 60
    assert metrics["test"]["kappa"] == metrics["history"][-1]["val_kappa"] == 1


def test_a_users_network_gets_the_statistics_of_its_training_epochs(tmp_path):
    settings = [*write_subjects(tmp_path, ["WNR" * 10] * 3, wave), "trainer.max_epochs=2"]
    custom = ["model=custom", f"model._target_={__name__}.Normed"]
    network = mvgcnn.train([*settings, *custom], tmp_path / "run").model.network
    stacks = torch.cat([batch for batch, _ in mvgcnn.data_module(settings).train_dataloader()])
    inputs = network.dense(stacks.flatten(1)).detach()
    np.testing.assert_allclose(network.norm.running_mean, inputs.mean(dim=0), atol=1e-5)
    np.testing.assert_allclose(network.norm.running_var, inputs.var(dim=0), rtol=1e-4)
    assert not network.fixed.running_mean.any()


@pytest.mark.parametrize(("balanced", "rem_share"), [(False, 0.1), (True, 1 / 3)])
def test_each_batch_of_the_sample_is_like_training(tmp_path, balanced, rem_share):
    cohort = write_subjects(tmp_path, ["W" * 50 + "N" * 40 + "R" * 10] * 3, wave)
    settings = settings_from(compose_config([*cohort, "model=sequence"]))
    data = load_data(settings, None)
    data.use(make_splits(data.cohort.epochs, settings.split)[0], balanced)
    batches = list(data.training_sample(0))
    assert len(batches) == 2 and all(len(graphs) <= 32 for graphs, *_ in batches)
    for *_, labels in batches:
        assert (labels == 2).float().mean() == pytest.approx(rem_share, abs=0.04)
