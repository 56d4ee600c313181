"""The baseline without graphs: logistic regression on band powers."""

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.models.network import Network, Shape


class BandPowerNetwork(Network):
    """Log power of each region in bands spaced geometrically from 1 / epoch to half the rate."""

    description = "a logistic regression on the log band powers of each region"
    needs_graphs = False
    needs_traces = True
    is_regression = True

    def __init__(self, shape: Shape, bands: int = 12) -> None:
        super().__init__(shape)
        membership = band_membership(shape.frames, bands)
        self.membership: Tensor
        self.register_buffer("membership", membership, persistent=False)
        self.dense = nn.Linear(shape.regions * membership.shape[1], self.outputs)

    def embed(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        return (band_power(traces, self.membership) + 1e-9).log().flatten(1)


def band_membership(frames: int, bands: int) -> Tensor:
    """Mark the frequencies of each band: (frequency, band). Very short epochs get fewer bands."""
    bins = frames // 2 + 1
    edges = np.unique(np.geomspace(1, bins, bands + 1).round().astype(int))
    frequency = np.arange(bins)[:, None]
    return torch.from_numpy((edges[:-1] <= frequency) & (frequency < edges[1:])).float()


def band_power(traces: Tensor, membership: Tensor) -> Tensor:
    """Sum the power of traces (epoch, region, frame) in each band: (epoch, region, band)."""
    frames = traces.shape[-1]
    taper = torch.hann_window(frames, device=traces.device)
    power = torch.fft.rfft(traces * taper).abs().square() / frames
    return power.to(membership.dtype) @ membership
