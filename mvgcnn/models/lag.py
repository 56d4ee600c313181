"""A network over graphs laid out as time x lag."""

from torch import Tensor, nn

from mvgcnn.core import InputError
from mvgcnn.models.lag_layout import FEATURES, lag_layout
from mvgcnn.models.network import Network, Shape


class LagNetwork(Network):
    """Three dilated convolutions along time.

    About 95 % of the edges span at most 32 frames. Each frame of each region is described by its
    edges at those lags, by their angles (or the graph's own weights), and by the number of its
    longer edges in four ranges. One small projection serves all regions.
    """

    needs_traces = True
    attends_to_time_only = True

    def __init__(self, shape: Shape, width: int = 64) -> None:
        super().__init__(shape)
        per_region = max(8, width // shape.regions)
        self.project = nn.Linear(FEATURES, per_region)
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

    def embed(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        layout = lag_layout(packed, traces, self.shape.graph.weight or "angle")
        x = nn.functional.leaky_relu(self.project(layout), 0.1)
        mixed = self.mix(x.transpose(1, 2).flatten(2)).transpose(1, 2)  # (epoch, width, frame)
        return self.convolutions(mixed).mean(dim=2)

    def attention_layer(self) -> nn.Module:
        return self.convolutions[-1]

    def attention_as_matrix(self, attention: Tensor) -> Tensor:
        if attention.shape[1:] != (1, self.shape.frames):
            raise InputError("Grad-CAM needs one of this network's layers in `convolutions`.")
        # The layer has only a time axis, so a pair of frames gets the mean of its two.
        return (attention + attention.transpose(1, 2)) / 2
