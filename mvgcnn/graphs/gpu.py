"""Visibility in torch, for CUDA: the arithmetic of `cpu.py`, a band of eight lags at a time."""

import numpy as np
import torch

from mvgcnn.graphs.heights import TOLERANCE
from mvgcnn.graphs.packing import band_lengths, packed_size
from mvgcnn.graphs.settings import GraphSettings

MEMORY_BUDGET_BYTES = 2**30


def pack_with_torch(
    heights: np.ndarray,
    settings: GraphSettings,
    device: str,
    memory_budget_bytes: int = MEMORY_BUDGET_BYTES,
) -> np.ndarray:
    """Scaled series (series, n) -> packed graphs (series, byte)."""
    n = heights.shape[1]
    packed = np.zeros((len(heights), packed_size(n)), np.uint8)
    if n < 2:
        return packed
    if torch.device(device).type == "cuda":
        memory_budget_bytes = min(memory_budget_bytes, torch.cuda.mem_get_info(device)[0] // 2)
    # About ten float64 arrays of (n, 9) are alive at once, beside the result and its bands.
    bytes_a_series = 8 * n * (90 + settings.penetrable_limit) + 2 * packed_size(n)
    batch = max(1, memory_budget_bytes // bytes_a_series)
    for start in range(0, len(heights), batch):
        y = torch.from_numpy(heights[start : start + batch]).to(device)
        packed[start : start + batch] = _pack(y, settings).cpu().numpy()
    return packed


def _pack(y: torch.Tensor, settings: GraphSettings) -> torch.Tensor:
    n = y.shape[1]
    windows = torch.nn.functional.pad(y, (0, 8), value=-torch.inf).unfold(1, 8, 1)
    per_step = np.ones(n + 8) if settings.horizontal else 1.0 / np.arange(1, n + 9)
    per_steps = torch.from_numpy(per_step).to(y.device)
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
