"""Visibility graphs on a GPU."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from mvgcnn.core import log, notice, one_line
from mvgcnn.graphs.cpu import pack_on_cpu
from mvgcnn.graphs.definition import (
    TOLERANCE,
    GraphSettings,
    as_series,
    beyond_float_precision,
    heights,
)
from mvgcnn.graphs.packing import band_lengths, packed_size

# Scaled series (series, n) and what a rise is multiplied by at each lag -> (series, byte).
Builder = Callable[[Tensor, Tensor, GraphSettings], Tensor]


MEMORY_BUDGET_BYTES = 2**28  # of the GPU, for one block of series


def graphs_on(device: torch.device, series: Tensor, settings: GraphSettings) -> Tensor:
    """Return the packed graphs (..., byte), on `device`, of series (..., n) that are on the CPU."""
    if can_build_on(device):
        return pack_on_device(series.to(device, non_blocking=True), settings)
    return torch.from_numpy(pack_on_cpu(as_series(series.numpy()), settings)).to(device)


def pack_in_blocks(series: np.ndarray, settings: GraphSettings, device: str) -> np.ndarray:
    """Build the packed graphs (..., byte) of an array (..., n) on `device`, and fetch them."""
    *batch, n = series.shape
    rows = series.reshape(math.prod(batch), n)
    packed = np.empty((len(rows), packed_size(n)), np.uint8)
    block_size = max(1, MEMORY_BUDGET_BYTES // (32 * n + packed_size(n) + 1))
    for start in range(0, len(rows), block_size):
        block = slice(start, start + block_size)
        floats = rows[block] if rows.dtype in (np.float32, np.float64) else heights(rows[block])
        on_device = torch.tensor(np.ascontiguousarray(floats), device=device)
        packed[block] = pack_on_device(on_device, settings).cpu().numpy()
    for row in beyond_float_precision(rows):
        packed[row] = pack_on_cpu(rows[row], settings)
    return packed.reshape(*batch, packed_size(n))


def can_build_on(device: torch.device) -> bool:
    """Apple's GPUs, for one, have no float64."""
    return device.type == "cuda"


def pack_on_device(series: Tensor, settings: GraphSettings) -> Tensor:
    """Finite floats (..., n) -> packed graphs (..., byte), with the CPU kernel's bits."""
    return pack_by(builder_for(series.device, replace(settings, weight=None)), series, settings)


def pack_by(builder: Builder, series: Tensor, settings: GraphSettings) -> Tensor:
    *batch, n = series.shape
    if n < 2 or not series.numel():
        return series.new_zeros((*batch, packed_size(n)), dtype=torch.uint8)
    lags = torch.arange(1, n + 8, dtype=torch.float64, device=series.device)
    per_steps = torch.ones_like(lags) if settings.horizontal else lags.reciprocal()
    return builder(_heights(series.reshape(-1, n)), per_steps, settings).reshape(*batch, -1)


@cache
def builder_for(device: torch.device, settings: GraphSettings) -> Builder:
    """Return Triton's kernel if it gives the CPU's bits on `device`, else `pack_with_torch`."""
    series = awkward_series()
    try:
        from mvgcnn.graphs.gpu_triton import pack_with_triton

        log.info(f"Compiling and checking the graph kernel on {device}")
        packed = pack_by(pack_with_triton, torch.tensor(series, device=device), settings).cpu()
    except Exception as error:  # a missing compiler, an old driver, a GPU that it does not know
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "triton"
        reason = "Triton is not installed" if is_missing else f"Triton failed ({one_line(error)})"
    else:
        if np.array_equal(packed.numpy(), pack_on_cpu(series, settings)):
            return pack_with_triton
        reason = "Triton's kernel gave other graphs than the CPU"
    notice(
        "slow_gpu_graphs",
        f"{reason}, so graphs on {device} are built with torch operations. That is slower, and "
        "gives the same graphs. `mvgcnn doctor` checks and times it.",
    )
    return pack_with_torch


def awkward_series(n: int = 75) -> np.ndarray:
    """(series, n) on which kernels would most easily differ: ties, ramps and extreme sizes."""
    random = np.random.default_rng(0)
    noise, steps = random.normal(size=n), random.integers(-1, 2, n).cumsum()
    ramps = [np.linspace(-1, 3, n) + size * noise for size in (0, 1e-15, 1e-14)]
    ties = [steps * gain for gain in (0, 0.1, 1e300, 1e-300, 5e-324)]
    return np.array([noise, noise.cumsum(), (np.arange(n) - n / 2) ** 2, *ramps, *ties])


def _heights(rows: Tensor) -> Tensor:
    """As `heights` in `heights.py`."""
    values = rows.double().contiguous()
    exponent = -torch.frexp(values.abs().amax(dim=1, keepdim=True)).exponent.long()
    return values * _power_of_two(exponent // 2) * _power_of_two(exponent - exponent // 2)


def _power_of_two(exponent: Tensor) -> Tensor:
    """From its bits, since CUDA's pow need not be exact."""
    return ((exponent + 1023) << 52).view(torch.float64)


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
