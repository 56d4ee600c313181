"""Visibility as torch operations, for a GPU on which Triton does not work.

It is the arithmetic of `cpu.py`, a band of eight lags at a time.
"""

import torch
from torch import Tensor

from mvgcnn.graphs.heights import TOLERANCE
from mvgcnn.graphs.packing import band_lengths, packed_size
from mvgcnn.graphs.settings import GraphSettings

MEMORY_BUDGET_BYTES = 2**28


def pack_with_torch(heights: Tensor, per_steps: Tensor, settings: GraphSettings) -> Tensor:
    """See `Builder` in `gpu.py`."""
    n = heights.shape[1]
    # About ten float64 arrays of (n, 9) are alive at once, beside the result and its bands.
    bytes_a_series = 8 * n * (90 + settings.penetrable_limit) + 2 * packed_size(n)
    batches = heights.split(max(1, MEMORY_BUDGET_BYTES // bytes_a_series))
    return torch.cat([_pack(batch, per_steps, settings) for batch in batches])


def _pack(y: Tensor, per_steps: Tensor, settings: GraphSettings) -> Tensor:
    n = y.shape[1]
    windows = torch.nn.functional.pad(y, (0, 8), value=-torch.inf).unfold(1, 8, 1)
    bit_values = 2 ** torch.arange(8, dtype=torch.uint8, device=y.device)
    steepest = [torch.full_like(y, -torch.inf)] * (settings.penetrable_limit + 1)
    bands = []
    for length in band_lengths(n):
        lag = n - length
        rise = windows[:, lag:n] - y[:, :length, None]
        scale = per_steps[lag - 1 : lag + 7]
        blocking = (rise + TOLERANCE) * scale
        for rank, so_far in enumerate(steepest):
            running = torch.cat([so_far[:, :length, None], blocking], dim=2).cummax(dim=2).values
            obstacle, steepest[rank] = running[..., :-1], running[..., -1].clone()
            blocking = torch.minimum(blocking, obstacle)
        slope = rise.clamp(max=0) if settings.horizontal else rise * scale
        bands.append(((slope > obstacle) * bit_values).sum(dim=2, dtype=torch.uint8))
    return torch.cat(bands, dim=1)
