"""The kernels chained into one differentiable step, from packed graphs to 128 pooled features."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mvgcnn.core import run_in_shares
from mvgcnn.models.fused import pooling, sparse, winograd
from mvgcnn.models.fused.vectors import aligned_zeros
from mvgcnn.models.fused.winograd import Strips, blank_input, blank_output, blank_strips


def pooled_features(packed: Tensor, frames: int, parameters: list[Tensor]) -> Tensor:
    """Take packed graphs (epoch, region, byte) through the convolutions, to (epoch, 128).

    `parameters` are the weight and the bias of each convolution in turn.
    """
    keep = torch.is_grad_enabled() and any(parameter.requires_grad for parameter in parameters)
    return _Features.apply(packed, frames, keep, *parameters)


class _Features(torch.autograd.Function):
    """The step as torch sees it. Each thread takes a share of the epochs."""

    @staticmethod
    def forward(context: Any, packed: Tensor, frames: int, keep: bool, *parameters: Tensor) -> Any:
        graphs = packed.contiguous().numpy()
        layers = _Layers(frames, parameters)
        out = np.empty((len(graphs), 128), np.float32)
        kept = run_in_shares(lambda rows: layers.forward(graphs[rows], out[rows], keep), len(out))
        context.layers = layers
        context.kept = [activations for share in kept for activations in share]
        return torch.from_numpy(out)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Any:
        kept = context.kept
        incoming = gradient.contiguous().numpy()
        backward = context.layers.backward
        shares = run_in_shares(lambda rows: backward(kept[rows], incoming[rows]), len(kept))
        totals = [np.sum(gradients, axis=0) for gradients in zip(*shares, strict=True)]
        return None, None, None, *map(torch.from_numpy, totals)


class _Activations:
    """What one epoch leaves for the backward pass: the input, and each layer's result."""

    ones: tuple[np.ndarray, np.ndarray]  # from `ones_by_row`

    def __init__(self, half: int, quarter: int) -> None:
        self.pooled1 = blank_input(half, 32)
        self.corners1 = np.empty((half, half, 32), np.uint8)
        self.pooled2 = blank_input(quarter, 64)
        self.corners2 = np.empty((quarter, quarter, 64), np.uint8)
        self.convolved3 = blank_output(quarter, 128)


class _Layers:
    """The parameters in the kernels' layouts. A number in a name is that of its layer."""

    def __init__(self, frames: int, parameters: tuple[Tensor, ...]) -> None:
        arrays = [parameter.detach().numpy() for parameter in parameters]
        self.frames = frames
        self.sides = frames // 2, frames // 4  # of the images that layers 2 and 3 take
        self.patches = sparse.as_patches(arrays[0])
        self.filters = [winograd.transform_filters(weight) for weight in arrays[2::2]]
        self.biases = [bias.copy() for bias in arrays[1::2]]

    def forward(self, graphs: np.ndarray, out: np.ndarray, keep: bool) -> list[_Activations]:
        """Fill `out` (epoch, 128). Unless `keep`, each epoch overwrites the same activations."""
        half, quarter = self.sides
        filters2, filters3 = self.filters
        bias1, bias2, bias3 = self.biases
        rows, strips2, strips3 = self._scratch()
        convolved2 = blank_output(half, 64)
        kept: list[_Activations] = []
        for stack, features in zip(graphs, out, strict=True):
            if keep or not kept:
                kept.append(_Activations(half, quarter))
            epoch = kept[-1]
            epoch.ones = sparse.ones_by_row(stack, self.frames)
            sparse.convolve_and_pool(
                *epoch.ones, self.patches, bias1, epoch.pooled1, epoch.corners1, rows
            )
            winograd.convolve(epoch.pooled1, filters2, convolved2, strips2)
            pooling.pool(convolved2, bias2, epoch.pooled2, epoch.corners2)
            winograd.convolve(epoch.pooled2, filters3, epoch.convolved3, strips3)
            pooling.average(epoch.convolved3, quarter, bias3, features)
        return kept

    def backward(self, kept: list[_Activations], gradients: np.ndarray) -> list[np.ndarray]:
        """Return the parameters' gradients, summed over these epochs. `d_x` is x's gradient."""
        half, quarter = self.sides
        transposed2, transposed3 = map(winograd.transpose_filters, self.filters)
        bias3 = self.biases[2]
        rows, strips2, strips3 = self._scratch()
        d_patches = aligned_zeros(self.patches.shape)
        d_filters2, d_filters3 = (aligned_zeros(filters.shape) for filters in self.filters)
        d_bias1, d_bias2, d_bias3 = (aligned_zeros(bias.shape) for bias in self.biases)
        d_pooled1 = blank_input(half, 32)
        d_pooled2 = blank_input(quarter, 64)
        d_convolved2 = blank_output(half, 64)
        d_convolved3 = blank_output(quarter, 128)
        for epoch, d_out in zip(kept, gradients, strict=True):
            pooling.average_backward(d_out, epoch.convolved3, quarter, bias3, d_convolved3, d_bias3)
            winograd.convolve_backward(
                d_convolved3, epoch.pooled2, transposed3, d_pooled2, d_filters3, strips3
            )
            pooling.pool_backward(d_pooled2, epoch.pooled2, epoch.corners2, d_convolved2, d_bias2)
            winograd.convolve_backward(
                d_convolved2, epoch.pooled1, transposed2, d_pooled1, d_filters2, strips2
            )
            sparse.convolve_and_pool_backward(
                *epoch.ones, d_pooled1, epoch.pooled1, epoch.corners1, d_patches, d_bias1, rows
            )
        d_weight1 = sparse.weight_gradient(d_patches)
        d_weight2, d_weight3 = map(winograd.weight_gradient, (d_filters2, d_filters3))
        return [d_weight1, d_bias1, d_weight2, d_bias2, d_weight3, d_bias3]

    def _scratch(self) -> tuple[np.ndarray, Strips, Strips]:
        """Allocate one thread's working memory for each of the three layers."""
        half, quarter = self.sides
        rows = sparse.blank_rows(self.frames)
        return rows, blank_strips(half, 32, 64), blank_strips(quarter, 64, 128)
