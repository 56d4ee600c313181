"""Grad-CAM through captum. As in the paper it differentiates the class score, not the softmax."""

import warnings

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.models.network import Network


def attention_maps(
    network: Network, layer: nn.Module, packed: Tensor, traces: Tensor, state: int, raw: bool
) -> np.ndarray:
    from captum.attr import LayerGradCam

    # captum wants an input of floats; the graphs themselves need no gradient.
    def score(_: Tensor) -> Tensor:
        outputs = network.plain(packed.clone(), traces.clone())
        return outputs[:, 0] * (2 * state - 1) if network.outputs == 1 else outputs[:, state]

    with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*did not already require gradients")
        stand_in = torch.zeros(len(packed), device=packed.device)
        maps = LayerGradCam(score, layer).attribute(stand_in, relu_attributions=True).detach()
    if raw:
        return maps[:, 0].cpu().numpy()
    matrices = network.attention_as_matrix(maps)
    peak = matrices.amax(dim=(1, 2), keepdim=True)
    return (matrices / torch.where(peak > 0, peak, 1)).cpu().numpy()
