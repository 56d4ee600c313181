"""The kernels chained into one differentiable step: packed graphs -> 128 pooled features."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mvgcnn.core import run_in_shares
from mvgcnn.models.fused import pooling, sparse, winograd
from mvgcnn.models.fused.vectors import aligned_zeros
from mvgcnn.models.fused.winograd import Strips, blank_input, blank_output, blank_strips


def pooled_features(packed: Tensor, frames: int, parameters: list[Tensor]) -> Tensor:
    """`parameters` are the weight and bias of each convolution in turn."""
    keep = torch.is_grad_enabled() and any(parameter.requires_grad for parameter in parameters)
    return _Features.apply(packed, frames, keep, *parameters)


class _Activations:
    """What one epoch leaves behind for the backward pass."""

    ones: tuple[np.ndarray, np.ndarray]

    def __init__(self, frames: int) -> None:
        half, quarter = frames // 2, frames // 4
        self.first, self.first_corners = blank_input(half, 32), np.empty((half, half, 32), np.uint8)
        self.second = blank_input(quarter, 64)
        self.second_corners = np.empty((quarter, quarter, 64), np.uint8)
        self.third = blank_output(quarter, 128)


class _Layers:
    def __init__(self, frames: int, parameters: tuple[Tensor, ...]) -> None:
        arrays = [parameter.detach().numpy() for parameter in parameters]
        self.frames = frames
        self.patches = sparse.as_patches(arrays[0])
        self.filters = [winograd.transform_filters(weight) for weight in arrays[2::2]]
        self.biases = [bias.copy() for bias in arrays[1::2]]

    def forward(self, graphs: np.ndarray, out: np.ndarray, keep: bool) -> list[_Activations]:
        kept: list[_Activations] = []
        convolved, (rows, strips) = blank_output(self.frames // 2, 64), self._scratch()
        for stack, features in zip(graphs, out, strict=True):
            if keep or not kept:
                kept.append(_Activations(self.frames))
            activations = kept[-1]
            activations.ones = sparse.ones_by_row(stack, self.frames)
            sparse.convolve_and_pool(
                *activations.ones,
                self.patches,
                self.biases[0],
                activations.first,
                activations.first_corners,
                rows,
            )
            winograd.convolve(activations.first, self.filters[0], convolved, strips[0])
            pooling.pool(convolved, self.biases[1], activations.second, activations.second_corners)
            winograd.convolve(activations.second, self.filters[1], activations.third, strips[1])
            pooling.average(activations.third, self.frames // 4, self.biases[2], features)
        return kept

    def backward(self, kept: list[_Activations], gradients: np.ndarray) -> list[np.ndarray]:
        """The parameters' gradients, summed over these epochs."""
        half, quarter = self.frames // 2, self.frames // 4
        transposed = [winograd.transposed(filters) for filters in self.filters]
        rows, strips = self._scratch()
        patches = aligned_zeros(self.patches.shape)
        filters, biases = (
            [aligned_zeros(array.shape) for array in arrays]
            for arrays in (self.filters, self.biases)
        )
        first, second = blank_input(half, 32), blank_input(quarter, 64)
        convolved, third = blank_output(half, 64), blank_output(quarter, 128)
        for activations, gradient in zip(kept, gradients, strict=True):
            pooling.average_backward(
                gradient, activations.third, quarter, self.biases[2], third, biases[2]
            )
            winograd.convolve_backward(
                third, activations.second, transposed[1], second, filters[1], strips[1]
            )
            pooling.pool_backward(
                second, activations.second, activations.second_corners, convolved, biases[1]
            )
            winograd.convolve_backward(
                convolved, activations.first, transposed[0], first, filters[0], strips[0]
            )
            sparse.convolve_and_pool_backward(
                *activations.ones,
                first,
                activations.first,
                activations.first_corners,
                patches,
                biases[0],
                rows,
            )
        weights = [sparse.weight_gradient(patches), *map(winograd.weight_gradient, filters)]
        return [array for pair in zip(weights, biases, strict=True) for array in pair]

    def _scratch(self) -> tuple[np.ndarray, list[Strips]]:
        half, quarter = self.frames // 2, self.frames // 4
        strips = [blank_strips(half, 32, 64), blank_strips(quarter, 64, 128)]
        return sparse.blank_rows(self.frames), strips


class _Features(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, packed: Tensor, frames: int, keep: bool, *parameters: Tensor) -> Any:
        graphs, layers = packed.contiguous().numpy(), _Layers(frames, parameters)
        out = np.empty((len(graphs), 128), np.float32)
        shares = run_in_shares(lambda s: layers.forward(graphs[s], out[s], keep), len(graphs))
        context.layers = layers
        context.kept = [activations for share in shares for activations in share]
        return torch.from_numpy(out)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Any:
        layers, kept, incoming = context.layers, context.kept, gradient.contiguous().numpy()
        shares = run_in_shares(lambda s: layers.backward(kept[s], incoming[s]), len(kept))
        totals = [np.sum(share_gradients, axis=0) for share_gradients in zip(*shares, strict=True)]
        return None, None, None, *map(torch.from_numpy, totals)
