"""A network over graphs laid out as time x lag."""

import torch
from torch import Tensor, nn

from mvgcnn.graphs.weights import edge_weights
from mvgcnn.models.network import Network, Shape, bands_by_frame, unpack_lags

_SHORT_LAGS = 32
_LONG_BANDS = (slice(4, 6), slice(6, 9), slice(9, 14), slice(14, None))  # lags 33-48, -72, -112, on
_FEATURES = 2 * _SHORT_LAGS + len(_LONG_BANDS)


class LagNetwork(Network):
    """Three dilated convolutions along time.

    About 95 % of the edges span at most 32 frames. Each frame of each region is described by its
    edges at those lags, by their angles (or the graph's own weights), and by the number of its
    longer edges in four ranges. One small projection serves all regions.
    """

    needs_traces = True

    def __init__(self, shape: Shape, width: int = 64) -> None:
        super().__init__(shape)
        per_region = max(8, width // shape.regions)
        self.project = nn.Linear(_FEATURES, per_region)
        self.mix = nn.Linear(shape.regions * per_region, width)
        layers: list[nn.Module] = []
        for dilation in (1, 2, 4):
            layers += [
                nn.Conv1d(width, width, 5, padding=2 * dilation, dilation=dilation, bias=False),
                nn.BatchNorm1d(width),
                nn.LeakyReLU(0.1),
            ]
        self.convolutions = nn.Sequential(*layers)
        self.dense = nn.Linear(width, self.outputs)
        bits = unpack_lags(torch.arange(256, dtype=torch.uint8)[:, None]).float()
        self.bits: Tensor
        self.register_buffer("bits", bits, persistent=False)

    def layout(self, packed: Tensor, traces: Tensor) -> Tensor:
        """(epoch, region, frame, feature): edges by lag, their weights, and long edges' counts."""
        bands = bands_by_frame(packed, self.shape.frames, _SHORT_LAGS // 8).int()
        edges = nn.functional.embedding(bands[..., : _SHORT_LAGS // 8], self.bits).flatten(-2)
        ahead = nn.functional.pad(traces[..., 1:], (0, _SHORT_LAGS)).unfold(-1, _SHORT_LAGS, 1)
        lags = torch.arange(1, _SHORT_LAGS + 1, device=traces.device, dtype=traces.dtype)
        weight = self.shape.graph.weight or "angle"
        weights = edge_weights(weight, ahead - traces[..., None], lags, torch)
        counts = self.bits.sum(dim=1)[bands.transpose(-1, -2)]
        long = torch.stack([counts[..., own, :].sum(dim=-2) for own in _LONG_BANDS], dim=-1)
        return torch.cat([edges, edges * weights, long.log1p()], dim=-1)

    def forward(self, packed: Tensor, traces: Tensor) -> Tensor:
        x = nn.functional.leaky_relu(self.project(self.layout(packed, traces)), 0.1)
        x = self.mix(x.transpose(1, 2).flatten(2))
        return self.dense(self.convolutions(x.transpose(1, 2)).mean(dim=2))

    def attention_layer(self) -> nn.Module:
        return self.convolutions[-1]

    def attention_as_matrix(self, attention: Tensor) -> Tensor:
        # The layer has only a time axis, so a pair of frames gets the mean of its two.
        return (attention + attention.transpose(1, 2)) / 2
