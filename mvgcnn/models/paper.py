"""The network of Zhang et al. 2022."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool2d

from mvgcnn.graphs import adjacency_stacks
from mvgcnn.models.fused.features import pooled_features
from mvgcnn.models.network import Network, Shape, uses_fused_kernels


class PaperNetwork(Network):
    """Three 3 x 3 convolutions (32, 64, 128 filters) over the regions' adjacency matrices.

    Each has a Leaky ReLU with Keras's slope of 0.3, the first two a 2 x 2 maximum, the last a
    global average; then one dense layer. 103,139 parameters for 36 regions and three states.
    """

    description = "the two-dimensional convolutional network of Zhang et al. (2022)"

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.conv1 = nn.Conv2d(shape.regions, 32, 3, padding=1)
        self.conv2 = nn.Conv2d(32, 64, 3, padding=1)
        self.conv3 = nn.Conv2d(64, 128, 3, padding=1)
        self.rectify = nn.LeakyReLU(0.3)
        self.last_rectify = nn.LeakyReLU(0.3)
        self.dense = nn.Linear(128, self.outputs)
        for layer in (self.conv1, self.conv2, self.conv3, self.dense):
            assert layer.bias is not None
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        if not self._can_fuse():
            return self.plain(packed, traces)
        features = self.embed(packed, traces)
        # A matrix product would wake torch's threads, which then spin beside ours for a while.
        return (features[:, None] * self.dense.weight).sum(dim=2) + self.dense.bias

    def embed(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        if not self._can_fuse():
            return self._plain_features(packed, traces)
        parameters = [weights for layer in self._convolutions for weights in layer.parameters()]
        return pooled_features(packed, self.shape.frames, parameters)

    @property
    def _convolutions(self) -> tuple[Any, ...]:
        return self.conv1, self.conv2, self.conv3

    def _can_fuse(self) -> bool:
        if not self.runs_fused():
            return False  # first, since looking at the biases would wait for a GPU
        # With a bias of zero, as in the first step, empty areas lie exactly on the Leaky ReLU's
        # kink, and the fused kernels' rounding would choose their gradient.
        return not torch.is_grad_enabled() or all(layer.bias.any() for layer in self._convolutions)

    def runs_fused(self) -> bool:
        weight = self.conv1.weight
        is_float32 = weight.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
        is_unweighted = self.shape.graph.weight is None
        return weight.is_cpu and is_float32 and is_unweighted and uses_fused_kernels()

    def plain(self, packed: Tensor, traces: Tensor, *_: Tensor) -> Tensor:
        return self.dense(self._plain_features(packed, traces))

    def _plain_features(self, packed: Tensor, traces: Tensor) -> Tensor:
        images = adjacency_stacks(
            packed,
            traces,
            self.shape.frames,
            self.shape.graph.weight,
            dtype=self.conv1.weight.dtype,
            memory_format=torch.channels_last,
        )
        # Leaky ReLU keeps order, so pooling first gives the same with a quarter of the work.
        images = self.rectify(max_pool2d(self.conv1(images), 2))
        images = self.rectify(max_pool2d(self.conv2(images), 2))
        return self.last_rectify(self.conv3(images)).mean(dim=(2, 3))

    def attention_layer(self) -> nn.Module:
        return self.last_rectify
