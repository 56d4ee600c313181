"""The networks over graphs laid out as time x lag: for one epoch, and with its neighbours."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from mvgcnn.core import InputError
from mvgcnn.data import ABSENT
from mvgcnn.models.bandpower import band_membership, band_power
from mvgcnn.models.lag_layout import FEATURES, lag_layout
from mvgcnn.models.network import Network, Shape

DEFAULT_CONTEXT = 8
MAX_CONTEXT = 100

_SUMMARIES = 4  # level, rise, SD and mean step
_BANDS = 4
_MIN_SIZE = 0.05
_NEEDS_CONVOLUTION = "Grad-CAM needs one of this network's layers in `convolutions`."


class LagNetwork(Network):
    """Three dilated convolutions along time.

    About 95 % of the edges span at most 32 frames. Each frame of each region is described by its
    edges at those lags, by their angles (or the graph's own weights), and by the number of its
    longer edges in four ranges. One small projection serves all regions.
    """

    description = "a network that convolves the edges at each lag along time (mvgcnn's lag model)"
    needs_traces = True
    attends_to_time_only = True

    def __init__(self, shape: Shape, width: int = 64) -> None:
        super().__init__(shape)
        per_region = max(8, width // shape.regions)
        self.project = nn.Linear(FEATURES, per_region)
        self.mix = nn.Linear(shape.regions * per_region, width)
        self.convolutions = nn.Sequential()
        for dilation in (1, 2, 4):
            self.convolutions += nn.Sequential(
                nn.Conv1d(width, width, 5, padding=2 * dilation, dilation=dilation, bias=False),
                nn.BatchNorm1d(width),
                nn.LeakyReLU(0.1),
            )
        self.dense = nn.Linear(width, self.outputs)

    def embed(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        layout = lag_layout(packed, traces, self.shape.graph.weight or "angle")
        projected = nn.functional.leaky_relu(self.project(layout), 0.1)
        mixed = self.mix(projected.transpose(1, 2).flatten(2))  # (epoch, frame, width)
        return self.convolutions(mixed.transpose(1, 2)).mean(dim=2)

    def attention_layer(self) -> nn.Module:
        return self.convolutions[-1]

    def attention_as_matrix(self, attention: Tensor) -> Tensor:
        if attention.shape[1:] != (1, self.shape.frames):
            raise InputError(_NEEDS_CONVOLUTION)
        # The layer has only a time axis, so a pair of frames gets the mean of its two.
        return (attention + attention.transpose(1, 2)) / 2


class SequenceNetwork(LagNetwork):
    """Each epoch's lag features and levels, and a GRU that runs toward it from either side.

    The GRU starts afresh `context` epochs away. So a result depends on those epochs and on the
    recording's baseline, and never on how the recording was cut into batches.

    Version 2 scales each region by its own spread. It adds band powers, and each summary's mean
    over the regions. Version 1 is for the models that were stored without a version.
    """

    description = "a recurrent network over each epoch and its neighbours (mvgcnn's sequence model)"
    added_options = ("version",)

    @classmethod
    def context_for(cls, options: Mapping[str, Any]) -> int:
        context = options.get("context", DEFAULT_CONTEXT)
        if type(context) is not int or not 0 < context <= MAX_CONTEXT:
            raise InputError(
                f"model.options.context is {context!r}; give 1 to {MAX_CONTEXT} epochs."
            )
        return context

    @classmethod
    def scales_each_region(cls, options: Mapping[str, Any]) -> bool:
        return options.get("version") == 2

    def __init__(
        self, shape: Shape, width: int = 32, context: int = DEFAULT_CONTEXT, version: int = 1
    ) -> None:
        super().__init__(shape, width)
        if version not in (1, 2):
            raise ValueError(f"There is no version {version}.")
        self.context = context
        self.version = version
        membership = band_membership(shape.frames, _BANDS)
        self.band_means: Tensor
        self.register_buffer("band_means", membership / membership.sum(dim=0), persistent=False)
        summaries = shape.regions * _SUMMARIES
        if version == 2:
            summaries = (1 + shape.regions) * (_SUMMARIES + membership.shape[1])
        self.levels = nn.Linear(summaries, width)
        self.dropout = nn.Dropout(0.1)
        self.from_before = nn.GRUCell(width, width)
        self.from_after = nn.GRUCell(width, width)
        self.dense = nn.Linear(3 * width, self.outputs)

    def embed(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        (neighbours,) = context
        features = super().embed(packed, traces) + self.levels(self._summaries(traces))
        sequences = self.dropout(features)[neighbours]  # (target, neighbour, feature)
        is_present = (neighbours != ABSENT)[..., None]
        target = sequences[:, self.context]
        before = after = torch.zeros_like(target)
        for step in range(self.context + 1):
            before = self.from_before(sequences[:, step], before) * is_present[:, step]
            after = self.from_after(sequences[:, -1 - step], after) * is_present[:, -1 - step]
        return self.dropout(torch.cat([target, before, after], dim=1))

    def check_attention_layer(self, layer: nn.Module) -> None:
        if layer not in self.convolutions.modules():
            raise InputError(_NEEDS_CONVOLUTION)

    def _summaries(self, traces: Tensor) -> Tensor:
        """Return what graphs lack: each region's level, rise, SD, mean step and band powers."""
        first, second = (half.mean(dim=-1) for half in traces.tensor_split(2, dim=-1))
        levels = [(first + second) / 2, second - first]
        sizes = [traces.std(dim=-1), traces.diff(dim=-1).abs().mean(dim=-1)]
        if self.version == 2:
            centred = traces - traces.mean(dim=-1, keepdim=True)
            sizes += band_power(centred, self.band_means).sqrt().unbind(dim=-1)
        compressed = [(level / 2).asinh() for level in levels]
        compressed += [(size + _MIN_SIZE).log() for size in sizes]
        summaries = torch.stack(compressed, dim=1)  # (epoch, summary, region)
        if self.version == 2:
            summaries = torch.cat([summaries, summaries.mean(dim=2, keepdim=True)], dim=2)
        return summaries.flatten(1)
