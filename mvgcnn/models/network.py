"""What every network has in common: its base class, its loss, and how exactly it computes."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from mvgcnn.core import InputError
from mvgcnn.graphs import GraphSettings

_switching = threading.RLock()  # torch's switches are shared by all the threads of a process

FUSED_KERNELS_VARIABLE = "MVGCNN_FUSED_KERNELS"


@dataclass(frozen=True)
class Shape:
    """The numbers of regions, frames and states of a network, and its kind of graph."""

    regions: int
    frames: int
    states: int
    graph: GraphSettings


class Network(nn.Module):
    """The base of all networks. It maps epochs to one logit for each state.

    A subclass takes the `Shape`, and then its options as keywords that have defaults. It writes
    `embed`, and has a layer `dense = nn.Linear(features, self.outputs)`. Once it is listed in
    `NETWORKS`, it can be trained, saved, scored with and explained.

    The rest of mvgcnn never tests a network's name. It asks the class, by the attributes and class
    methods below, which a subclass may override.

    Attributes:
        description: What a methods paragraph calls it.
        needs_graphs: Whether it takes visibility graphs. If not, none are built.
        needs_traces: Whether it takes the traces. With a weighted graph, every network gets them.
        is_regression: Whether `dense` has its only weights. It is then fitted as a logistic
            regression, without passes and without the focal loss.
        attends_to_time_only: Whether `attention_layer` has one time axis, and not two.
        wraps_user_class: Whether it is built around a class that the user names.
        avoids_batches_of_one: Whether a last training batch of one epoch joins the batch before.
            Batch norm over features without a time axis needs that.
        added_options: Options that a released version did not have. A run that was begun without
            one of them resumes without it, and so with the constructor's default.
        outputs: The number of logits. With two states there is only that of the second.
    """

    description = "a custom neural network"
    needs_graphs = True
    needs_traces = False
    is_regression = False
    attends_to_time_only = False
    wraps_user_class = False
    avoids_batches_of_one = False
    added_options: tuple[str, ...] = ()

    @classmethod
    def context_for(cls, options: Mapping[str, Any]) -> int:
        """Return how many epochs on either side of its target the network sees."""
        return 0

    @classmethod
    def scales_each_region(cls, options: Mapping[str, Any]) -> bool:
        """Tell whether a network with context takes each region relative to its own spread."""
        return False

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self.outputs = 1 if shape.states == 2 else shape.states

    @property
    def device(self) -> torch.device:
        """The device that holds the weights."""
        return next(self.parameters()).device

    def embed(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        """Return the features (epoch, feature) that the last layer takes.

        An input that the network does not need may be empty.

        Args:
            packed: The packed graphs (epoch, region, byte).
            traces: (epoch, region, frame), each around its own mean, in units of the training
                set's mean absolute step. With context, relative to the recording's `Baseline`.
            context: Only with context: each target's neighbours among these epochs, as
                `with_neighbours` returns them. The result then has one row per target.
        """
        raise NotImplementedError

    def forward(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        """Return the logits (epoch, output) for the inputs of `embed`."""
        return self.last_layer()(self.embed(packed, traces, *context))

    def plain(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        """Return the same as `forward`, through torch's own layers, on which hooks work."""
        return self(packed, traces, *context)

    def runs_fused(self) -> bool:
        """Tell whether `forward` now uses compiled kernels in place of torch's threads."""
        return False

    def public_module(self) -> nn.Module:
        """Return the module that users see, and whose weights a model file holds."""
        return self

    def last_layer(self) -> nn.Module:
        """Return the layer that gives the logits, and that `freeze=true` trains."""
        return self.get_submodule("dense")

    def ends_in_linear_layer(self) -> bool:
        """Tell whether the logits are those of a linear layer over the features of `embed`."""
        return True

    def attention_layer(self) -> nn.Module | None:
        """Return the layer that Grad-CAM looks at, or None if the network has no Grad-CAM."""
        return None

    def check_attention_layer(self, layer: nn.Module) -> None:
        """Refuse a layer that the user chose, if Grad-CAM cannot work on it."""

    def attention_as_matrix(self, attention: Tensor) -> Tensor:
        """Turn Grad-CAM's result at a layer (epoch, 1, ...) into maps (epoch, frame, frame)."""
        if attention.ndim != 4:
            raise InputError(
                "Grad-CAM needs a layer whose output is (epoch, channel, row, column)."
            )
        return interpolate(attention, size=self.shape.frames, mode="bilinear")[:, 0]


def state_logits(outputs: Tensor) -> Tensor:
    """Turn a network's outputs (epoch, output) into logits (epoch, state).

    A single logit z becomes (0, z), whose softmax is the sigmoid of z.
    """
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs


class FocalLoss(nn.Module):
    """The focal loss of Lin et al., which weighs hard epochs more than easy ones.

    It is the mean of -w (1 - p)^gamma log p, where p and w belong to the true state. The paper has
    gamma = 2 and w = 0.25 for every state. With gamma = 0 it is cross-entropy.
    """

    def __init__(self, gamma: float, state_weights: Tensor) -> None:
        super().__init__()
        self.gamma = gamma
        self.state_weights: Tensor
        self.register_buffer("state_weights", state_weights, persistent=False)

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Return the loss of logits (epoch, state) for the true states (epoch,)."""
        log_p = logits.float().log_softmax(dim=1).gather(1, labels[:, None])[:, 0]
        # At p = 1 a gamma below 1 would have an infinite gradient.
        focus = (1 - log_p.exp()).clamp(min=1e-12) ** self.gamma
        return -(self.state_weights[labels] * focus * log_p).mean()


def uses_fused_kernels() -> bool:
    """Tell whether the compiled CPU kernels may be used. The user can switch them off."""
    return os.environ.get(FUSED_KERNELS_VARIABLE, "").lower() not in ("0", "false", "no", "off")


@contextmanager
def without_tf32() -> Iterator[None]:
    """Compute in full float32 on a GPU, and restore the caller's settings afterwards.

    With TF32, which is cuDNN's default, probabilities would move by about 5e-4.

    Since 2.9 torch has two sets of switches, and refuses to show the older ones once the newer
    were used. So this uses the set that the caller does.
    """
    cudnn: Any = torch.backends.cudnn
    with _switching, ExitStack() as restore:
        try:
            was_allowed = cudnn.allow_tf32
            matmul_precision = torch.get_float32_matmul_precision()
        except RuntimeError:
            for backend in (cudnn.conv, cudnn.rnn, torch.backends.cuda.matmul):
                restore.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
                backend.fp32_precision = "ieee"
        else:
            restore.callback(setattr, cudnn, "allow_tf32", was_allowed)
            cudnn.allow_tf32 = False
            if matmul_precision != "highest":
                restore.callback(torch.set_float32_matmul_precision, matmul_precision)
                torch.set_float32_matmul_precision("highest")
        yield


@contextmanager
def allowing_backward(network: nn.Module) -> Iterator[None]:
    """Switch cuDNN off for a recurrent network. In eval mode it refuses their backward pass."""
    was_enabled = torch.backends.cudnn.enabled
    if any(isinstance(layer, nn.RNNBase) for layer in network.modules()):
        torch.backends.cudnn.enabled = False  # `cudnn.flags` would also switch TF32 back on
    try:
        yield
    finally:
        torch.backends.cudnn.enabled = was_enabled
