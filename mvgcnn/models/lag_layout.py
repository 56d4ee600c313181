"""Graphs as time x lag: for each frame, 32 edges, their weights, and four counts of longer ones."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from mvgcnn.core import kernel
from mvgcnn.graphs import LOWEST_BIT, bands_by_frame, edge_weights, unpack_lags
from mvgcnn.models.network import uses_fused_kernels

_SHORT_LAGS = 32
_LONG_LAGS_AFTER = (_SHORT_LAGS, 48, 72, 112)  # where each range of long edges begins
FEATURES = 2 * _SHORT_LAGS + len(_LONG_LAGS_AFTER)


def lag_layout(packed: Tensor, traces: Tensor, weight: str) -> Tensor:
    """Lay graphs out as (epoch, region, frame, feature). Counts become log(1 + count).

    `packed` is (epoch, region, byte), and `traces` (epoch, region, frame).
    """
    has_kernel = packed.is_cpu and weight == "angle" and traces.dtype == torch.float32
    if not (has_kernel and uses_fused_kernels()):
        return dense_lag_layout(packed, traces, weight)
    out = np.empty((*traces.shape, FEATURES), np.float32)
    _fill(packed.contiguous().numpy(), traces.contiguous().numpy(), out)
    return torch.from_numpy(out)


def dense_lag_layout(packed: Tensor, traces: Tensor, weight: str) -> Tensor:
    """Return the same as `lag_layout` through torch alone, for any device and weight."""
    bands = bands_by_frame(packed, traces.shape[-1], _SHORT_LAGS // 8)
    edges = unpack_lags(bands)
    short = edges[..., :_SHORT_LAGS].to(traces.dtype)
    ahead = pad(traces[..., 1:], (0, _SHORT_LAGS)).unfold(-1, _SHORT_LAGS, 1)
    lags = torch.arange(1, _SHORT_LAGS + 1, device=traces.device, dtype=traces.dtype)
    weights = edge_weights(weight, ahead - traces[..., None], lags, torch)
    ranges = edges.tensor_split(_LONG_LAGS_AFTER, dim=-1)[1:]
    counts = torch.stack([lag_range.sum(dim=-1, dtype=torch.int16) for lag_range in ranges], dim=-1)
    return torch.cat([short, short * weights, counts.to(traces.dtype).log1p()], dim=-1)


@kernel
def _fill(packed: np.ndarray, traces: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` by visiting only the edges, which are a tenth of the short pairs."""
    epochs, regions, frames = traces.shape
    for epoch in range(epochs):
        for region in range(regions):
            trace = traces[epoch, region]
            features = out[epoch, region]
            features[:] = 0
            position = 0
            long_range = -1
            # Each byte holds the edges of one frame at eight consecutive lags.
            for first_lag in range(1, frames, 8):
                long_range += first_lag - 1 in _LONG_LAGS_AFTER
                for frame in range(frames - first_lag):
                    lags_in_epoch = (1 << min(frames - frame - first_lag, 8)) - 1
                    byte = packed[epoch, region, position + frame] & lags_in_epoch
                    while byte:
                        lag = first_lag + LOWEST_BIT[byte]
                        byte &= byte - 1
                        if lag > _SHORT_LAGS:
                            features[frame, 2 * _SHORT_LAGS + long_range] += 1
                        else:
                            slope = (trace[frame + lag] - trace[frame]) / np.float32(lag)
                            features[frame, lag - 1] = 1
                            features[frame, _SHORT_LAGS + lag - 1] = np.arctan(slope)
                position += frames - first_lag
            for frame in range(frames):
                for feature in range(2 * _SHORT_LAGS, FEATURES):
                    if features[frame, feature]:
                        features[frame, feature] = np.log1p(features[frame, feature])
