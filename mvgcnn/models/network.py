"""What every network has in common."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from mvgcnn.core import InputError
from mvgcnn.graphs import GraphSettings

FUSED_KERNELS_VARIABLE = "MVGCNN_FUSED_KERNELS"


@dataclass(frozen=True)
class Shape:
    """What a network takes and gives."""

    regions: int
    frames: int
    states: int
    graph: GraphSettings


class Network(nn.Module):
    """Maps epochs to one logit for each state. With two states it gives only that of the second.

    `forward` takes the packed graphs (epoch, region, byte) and the traces (epoch, region, frame)
    in units of the training set's mean absolute step. What a network does not need may be empty.

    One with a `context` of some epochs on either side takes the traces relative to their
    recording's `Baseline`, and thirdly each target's neighbours, as `with_neighbours` gives them.
    """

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
        return next(self.parameters()).device

    def embed(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        """What the last layer takes: (epoch, feature)."""
        raise NotImplementedError

    def forward(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        return self.last_layer()(self.embed(packed, traces, *context))

    def plain(self, packed: Tensor, traces: Tensor, *context: Tensor) -> Tensor:
        """The same as `forward`, through torch's own layers, on which hooks work."""
        return self(packed, traces, *context)

    def runs_fused(self) -> bool:
        """Whether `forward` now uses compiled kernels in place of torch's threads."""
        return False

    def public_module(self) -> nn.Module:
        """The module that users see, and whose weights a model file holds."""
        return self

    def last_layer(self) -> nn.Module:
        """The layer that gives the states' logits, and that `freeze=true` trains."""
        return self.get_submodule("dense")

    def ends_in_linear_layer(self) -> bool:
        """Whether its logits are those of a linear layer over what `embed` gives."""
        return True

    def attention_layer(self) -> nn.Module | None:
        """The layer that Grad-CAM looks at, or None if there is none."""
        return None

    def check_attention_layer(self, layer: nn.Module) -> None:
        """Refuse a layer that the user chose, if Grad-CAM cannot work on it."""

    def attention_as_matrix(self, attention: Tensor) -> Tensor:
        """Grad-CAM's (epoch, 1, ...) at a layer -> (epoch, frame, frame)."""
        if attention.ndim != 4:
            raise InputError(
                "Grad-CAM needs a layer whose output is (epoch, channel, row, column)."
            )
        return interpolate(attention, size=self.shape.frames, mode="bilinear")[:, 0]


def state_logits(outputs: Tensor) -> Tensor:
    """(epoch, state). The softmax of (0, z) is the sigmoid of a single logit z."""
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs


class FocalLoss(nn.Module):
    """The mean of -w (1 - p)^gamma log p, where p and w belong to the true state.

    The paper has gamma = 2 and w = 0.25 for every state. With gamma = 0 it is cross-entropy.
    """

    def __init__(self, gamma: float, state_weights: Tensor) -> None:
        super().__init__()
        self.gamma = gamma
        self.state_weights: Tensor
        self.register_buffer("state_weights", state_weights, persistent=False)

    def forward(self, logits: Tensor, labels: Tensor) -> Tensor:
        log_p = logits.float().log_softmax(dim=1).gather(1, labels[:, None])[:, 0]
        # At p = 1 a gamma below 1 would have an infinite gradient.
        focus = (1 - log_p.exp()).clamp(min=1e-12) ** self.gamma
        return -(self.state_weights[labels] * focus * log_p).mean()


def uses_fused_kernels() -> bool:
    return os.environ.get(FUSED_KERNELS_VARIABLE, "").lower() not in ("0", "false", "no", "off")


@contextmanager
def without_tf32() -> Iterator[None]:
    """Afterwards the caller's own settings are as they were.

    Since 2.9 torch has two sets of switches, and refuses to show the older ones once the newer
    were used. So this uses the set that the caller does.
    """
    cudnn: Any = torch.backends.cudnn
    with ExitStack() as restore:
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
