"""Giving batch norm the statistics that fit a network's present weights.

Its running averages lag some tens of steps behind the weights. In a run of few steps they never
catch up, and the model is then wrong in use although its training loss looks perfect.
"""

from collections.abc import Iterable

import torch
from torch import nn
from torch.nn.modules.batchnorm import _NormBase

from mvgcnn.data import Batch


def learning_norms(network: nn.Module) -> list[_NormBase]:
    """List the layers that now update running statistics. Those that are held fixed do not."""
    norms = (layer for layer in network.modules() if isinstance(layer, _NormBase))
    return [layer for layer in norms if layer.training and layer.track_running_stats]


@torch.no_grad()
def measure_statistics(
    network: nn.Module, norms: list[_NormBase], batches: Iterable[Batch]
) -> None:
    """Replace the running statistics of `norms` by their mean over the batches.

    The network must be in eval mode, so that dropout is off as it is in use.
    """
    momenta = [layer.momentum for layer in norms]
    for count, (*inputs, _) in enumerate(batches, 1):
        for layer in norms:
            layer.train().momentum = 1 / count
        network(*inputs)
    for layer, momentum in zip(norms, momenta, strict=True):
        layer.eval().momentum = momentum
