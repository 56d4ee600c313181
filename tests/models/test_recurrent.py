"""Grad-CAM of a user's recurrent network."""

import numpy as np
import pytest
import torch
from torch import nn

from mvgcnn.models import Model, ModelSpec
from tests.builders import noise


class Recurrent(nn.Module):
    def __init__(self, regions, frames, states):
        super().__init__()
        self.convolution = nn.Conv2d(regions, 4, 3, padding=1)
        self.memory = nn.GRU(4, 8, batch_first=True, num_layers=2, dropout=0.5)
        self.dense = nn.Linear(8, states)

    def forward(self, stacks):
        rows = self.convolution(stacks).mean(dim=3).transpose(1, 2)
        return self.dense(self.memory(rows)[0].mean(dim=1))


def as_cudnn_does(layer, _, outputs):
    def refuse(_):
        raise RuntimeError("cudnn RNN backward can only be called in training mode")

    if torch.backends.cudnn.enabled and not layer.training and outputs[0].requires_grad:
        outputs[0].register_hook(refuse)


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_gradcam_goes_back_through_a_recurrent_layer_without_dropout(device):
    names = ("a", "b")
    layout = {"rate_hz": 10.0, "epoch_s": 2.0, "step_s": 2.0, "source_regions": names}
    spec = ModelSpec(("wake", "nrem"), names, network="custom", **layout)
    torch.manual_seed(0)
    model = Model(spec.build_network(Recurrent), spec)
    epochs = noise(3, 2, 20)
    expected = [model.gradcam(epochs, state) for state in model.states]
    model.network.to(device).memory.register_forward_hook(as_cudnn_does)
    maps = [model.gradcam(epochs, state) for state in model.states]
    np.testing.assert_allclose(maps, expected, atol=1e-4)
    assert np.max(maps) == 1 and torch.backends.cudnn.enabled
