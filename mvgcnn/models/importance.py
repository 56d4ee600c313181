"""Each region's importance, by ablation through captum. Grad-CAM sums over regions."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor


def ablation_importance(
    logits_of: Callable[[np.ndarray], Tensor], traces: np.ndarray, state: int
) -> np.ndarray:
    """How far the log-odds of `state` fall when a region's frames are shuffled: (epoch, region).

    Shuffling keeps the region's values and destroys their order in time. A flat trace would be
    simpler, but its graph is unlike any that the network has seen.
    """
    from captum.attr import FeatureAblation

    def log_odds(ablated: Tensor) -> Tensor:
        logits = logits_of(ablated.numpy()).double().cpu()
        others = torch.cat([logits[:, :state], logits[:, state + 1 :]], dim=1)
        return logits[:, state] - others.logsumexp(dim=1)

    _, regions, frames = traces.shape
    inputs = torch.tensor(np.ascontiguousarray(traces), dtype=torch.float64)
    shuffled = inputs[..., np.random.default_rng(0).permutation(frames)]
    by_region = torch.arange(regions)[None, :, None]
    with torch.no_grad():
        drops = FeatureAblation(log_odds).attribute(inputs, shuffled, feature_mask=by_region)
    return drops[..., 0].numpy()
