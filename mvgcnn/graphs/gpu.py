"""Visibility graphs on a GPU, from Triton's kernel. Where that fails, the CPU builds them.

The kernel does the arithmetic of `cpu.py`. Graphs of tensors stay on their device, and after the
check on first use nothing waits for it. Only `pack_in_blocks` fetches its results.

`pack_with_torch` is the same in torch operations, against which `mvgcnn doctor` checks the CPU. It
moves 80 MB per epoch, so a GPU would gain nothing by it.
"""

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
    to_heights,
)
from mvgcnn.graphs.packing import band_lengths, packed_size

# A builder takes heights (series, n), the factors (lag,) that turn a rise into a slope, and the
# settings. It returns packed graphs (series, byte).
Builder = Callable[[Tensor, Tensor, GraphSettings], Tensor]


MEMORY_BUDGET_BYTES = 2**28  # of the GPU, for one block of series


def graphs_on(device: torch.device, series: Tensor, settings: GraphSettings) -> Tensor:
    """Return the packed graphs (..., byte), on `device`, of series (..., n) that are on the CPU."""
    kernel = kernel_on(device, settings)
    if kernel:
        return pack_by(kernel, series.to(device, non_blocking=True), settings)
    packed = torch.from_numpy(pack_on_cpu(as_series(series.numpy()), settings))
    return packed.to(device, non_blocking=device.type == "cuda")


def pack_in_blocks(series: np.ndarray, settings: GraphSettings, device: str) -> np.ndarray:
    """Build the packed graphs (..., byte) of an array (..., n) on `device`, and fetch them."""
    kernel = kernel_on(torch.device(device), settings)
    if not kernel:
        return pack_on_cpu(series, settings)
    *batch, n = series.shape
    rows = series.reshape(math.prod(batch), n)
    packed = np.empty((len(rows), packed_size(n)), np.uint8)
    block_size = max(1, MEMORY_BUDGET_BYTES // (32 * n + packed_size(n) + 1))
    for start in range(0, len(rows), block_size):
        block = slice(start, start + block_size)
        floats = rows[block] if rows.dtype in (np.float32, np.float64) else to_heights(rows[block])
        on_device = torch.tensor(np.ascontiguousarray(floats), device=device)
        packed[block] = pack_by(kernel, on_device, settings).cpu().numpy()
    for row in beyond_float_precision(rows):
        packed[row] = pack_on_cpu(rows[row], settings)
    return packed.reshape(*batch, packed_size(n))


def can_build_on(device: torch.device) -> bool:
    """Tell whether graphs can be built on a device. Apple's GPUs, for one, have no float64."""
    return device.type == "cuda"


def kernel_on(device: torch.device, settings: GraphSettings) -> Builder | None:
    """Return the kernel that builds these graphs on a device, or None if the CPU must."""
    return builder_for(device, replace(settings, weight=None)) if can_build_on(device) else None


def pack_by(builder: Builder, series: Tensor, settings: GraphSettings) -> Tensor:
    """Build the packed graphs (..., byte) of finite floats (..., n) with a certain builder."""
    *batch, n = series.shape
    if n < 2 or not series.numel():
        return series.new_zeros((*batch, packed_size(n)), dtype=torch.uint8)
    lags = torch.arange(1, n + 8, dtype=torch.float64, device=series.device)
    per_steps = torch.ones_like(lags) if settings.horizontal else lags.reciprocal()
    return builder(_to_heights(series.reshape(-1, n)), per_steps, settings).reshape(*batch, -1)


@cache
def builder_for(device: torch.device, settings: GraphSettings) -> Builder | None:
    """Return Triton's kernel if it gives the CPU's bits on `device`, else None."""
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
        f"{reason}, so the CPU builds the graphs for {device}. They are the same graphs. "
        "`mvgcnn doctor` checks and times it.",
    )
    return None


def awkward_series(n: int = 75) -> np.ndarray:
    """Make (series, n) on which kernels would most easily differ: ties, ramps, extreme sizes."""
    random = np.random.default_rng(0)
    noise = random.normal(size=n)
    steps = random.integers(-1, 2, n).cumsum()
    ramps = [np.linspace(-1, 3, n) + size * noise for size in (0, 1e-15, 1e-14)]
    ties = [steps * gain for gain in (0, 0.1, 1e300, 1e-300, 5e-324)]
    return np.array([noise, noise.cumsum(), (np.arange(n) - n / 2) ** 2, *ramps, *ties])


def pack_with_torch(heights: Tensor, per_steps: Tensor, settings: GraphSettings) -> Tensor:
    """Build graphs with torch operations, within the memory budget. This is a `Builder`."""
    n = heights.shape[1]
    # About ten float64 arrays of (n, 9) are alive at once, beside the result and its bands.
    bytes_per_series = 8 * n * (90 + settings.penetrable_limit) + 2 * packed_size(n)
    blocks = heights.split(max(1, MEMORY_BUDGET_BYTES // bytes_per_series))
    return torch.cat([_pack_bands(block, per_steps, settings) for block in blocks])


def _pack_bands(y: Tensor, per_steps: Tensor, settings: GraphSettings) -> Tensor:
    """Build the packed graphs (series, byte) of heights (series, n), a band of lags at a time."""
    n = y.shape[1]
    windows = torch.nn.functional.pad(y, (0, 8), value=-torch.inf).unfold(1, 8, 1)
    bit_values = 2 ** torch.arange(8, dtype=torch.uint8, device=y.device)
    # The steepest slopes so far, steepest first: sight may pass all but the last of them.
    steepest = [torch.full_like(y, -torch.inf)] * (settings.penetrable_limit + 1)
    bands = []
    for length in band_lengths(n):
        lag = n - length
        rise = windows[:, lag:n] - y[:, :length, None]
        scale = per_steps[lag - 1 : lag + 7]
        blocking = (rise + TOLERANCE) * scale
        for rank, so_far in enumerate(steepest):
            running = torch.cat([so_far[:, :length, None], blocking], dim=2).cummax(dim=2).values
            obstacle = running[..., :-1]
            steepest[rank] = running[..., -1].clone()
            blocking = torch.minimum(blocking, obstacle)
        slope = rise.clamp(max=0) if settings.horizontal else rise * scale
        bands.append(((slope > obstacle) * bit_values).sum(dim=2, dtype=torch.uint8))
    return torch.cat(bands, dim=1)


def _to_heights(rows: Tensor) -> Tensor:
    """Scale each row (series, n) as `to_heights` does."""
    values = rows.double().contiguous()
    exponent = -torch.frexp(values.abs().amax(dim=1, keepdim=True)).exponent.long()
    return values * _power_of_two(exponent // 2) * _power_of_two(exponent - exponent // 2)


def _power_of_two(exponent: Tensor) -> Tensor:
    """Make the power from its bits, since CUDA's pow need not be exact."""
    return ((exponent + 1023) << 52).view(torch.float64)
