"""Grad-CAM through captum. As in the paper it differentiates the class score, not the softmax."""

import warnings

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.core import InputError
from mvgcnn.models.network import Network


def attention_maps(
    network: Network, layer: nn.Module, inputs: list[Tensor], state: int, raw: bool
) -> np.ndarray:
    """With context, `inputs` must have one target."""
    from captum.attr import LayerGradCam

    packed = inputs[0]

    # captum wants an input of floats; the graphs themselves need no gradient.
    def score(_: Tensor, epochs: slice) -> Tensor:
        outputs = network.plain(*(part[epochs].clone() for part in inputs))
        return outputs[:, 0] * (2 * state - 1) if network.outputs == 1 else outputs[:, state]

    def signed_maps(epochs: slice) -> Tensor:
        stand_in = torch.zeros(len(inputs[-1][epochs]), device=packed.device)
        method = LayerGradCam(score, layer)
        return method.attribute(stand_in, additional_forward_args=(epochs,)).detach()

    with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*did not already require gradients")
        maps = signed_maps(slice(None))
        if network.context:
            if layer not in network.get_submodule("convolutions").modules():
                raise InputError("Grad-CAM needs one of this network's layers in `convolutions`.")
            maps = maps[inputs[-1][:, network.context]]
        elif len(maps) != len(packed):
            # The layer takes regions as a batch, in an unknown order. So sum each epoch's maps.
            singly = (signed_maps(slice(at, at + 1)) for at in range(len(packed)))
            maps = torch.stack([of_epoch.sum(dim=0) for of_epoch in singly])
        maps = maps.relu()
    if raw:
        return maps[:, 0].cpu().numpy()
    matrices = network.attention_as_matrix(maps)
    peak = matrices.amax(dim=(1, 2), keepdim=True)
    return (matrices / torch.where(peak > 0, peak, 1)).cpu().numpy()
