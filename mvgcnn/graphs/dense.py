"""Packed graphs as dense torch tensors, on whichever device they are."""

import torch
from torch import Tensor, nn

from mvgcnn.graphs.definition import edge_weights
from mvgcnn.graphs.packing import band_lengths


def bands_by_frame(packed: Tensor, frames: int, min_bands: int = 0) -> Tensor:
    """Rearrange packed graphs (..., byte) as (..., frame, band), with zeros beyond their ends."""
    lengths = band_lengths(frames)
    bands = packed.new_zeros(*packed.shape[:-1], max(frames // 8 + 1, min_bands), frames)
    for band, band_bytes in enumerate(packed.split(list(lengths), dim=-1)):
        bands[..., band, : band_bytes.shape[-1]] = band_bytes
    return bands.transpose(-1, -2)


def unpack_lags(bands: Tensor) -> Tensor:
    """Unpack bytes (..., band) into zeros and ones (..., lag). The first is that of lag 1."""
    shifts = torch.arange(8, dtype=torch.uint8, device=bands.device)
    return ((bands[..., None] >> shifts) & 1).flatten(-2)


def adjacency_stacks(
    packed: Tensor,
    traces: Tensor,
    frames: int,
    weight: str | None,
    *,
    dtype: torch.dtype = torch.float32,
    memory_format: torch.memory_format = torch.contiguous_format,
) -> Tensor:
    """Unpack graphs (epoch, region, byte) into matrices (epoch, region, frame, frame).

    `traces` (epoch, region, frame) are needed only for a `weight`.
    """
    stacks = _lags_as_matrix(unpack_lags(bands_by_frame(packed, frames))[..., :frames])
    stacks = stacks.to(dtype, memory_format=memory_format)
    if not weight:
        return stacks
    position = torch.arange(frames, device=stacks.device)
    lag = position - position[:, None]
    rise = (traces[..., None, :] - traces[..., :, None]) * lag.sign()
    return stacks * edge_weights(weight, rise, lag.abs().clamp(min=1), torch).to(dtype)


def _lags_as_matrix(by_lag: Tensor) -> Tensor:
    """Turn (..., frame, lag), with as many lags as frames, into symmetric (..., frame, frame)."""
    frames = by_lag.shape[-1]
    # Reading rows of n + 1 back as rows of n moves row i to the right by i.
    sheared = nn.functional.pad(by_lag, (1, 0)).flatten(-2)[..., : frames * frames]
    upper = sheared.unflatten(-1, (frames, frames)).triu(1)
    return upper + upper.transpose(-1, -2)
