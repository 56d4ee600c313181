"""Visibility graphs of series that are on a GPU, which stay there. Nothing here waits for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from mvgcnn.core import log, notice, one_line
from mvgcnn.graphs.gpu_torch import pack_with_torch
from mvgcnn.graphs.packing import packed_size
from mvgcnn.graphs.settings import GraphSettings
from mvgcnn.graphs.visibility import packed_graphs

# Scaled series (series, n) and what a rise is multiplied by at each lag -> (series, byte).
Builder = Callable[[Tensor, Tensor, GraphSettings], Tensor]


def graphs_on(device: torch.device, series: Tensor, settings: GraphSettings) -> Tensor:
    """Series (..., n) on the CPU -> packed graphs (..., byte) on `device`."""
    if can_build_on(device):
        return pack_on_device(series.to(device, non_blocking=True), settings)
    return torch.from_numpy(packed_graphs(series.numpy(), settings, "cpu")).to(device)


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
    """Triton's kernel if it proves itself on this device, and else the torch operations."""
    try:
        from mvgcnn.graphs.gpu_triton import pack_with_triton

        log.info(f"Compiling and checking the graph kernel on {device}")
        if agrees_with_cpu(pack_with_triton, device, settings):
            return pack_with_triton
        reason = "Triton's kernel gave other graphs than the CPU"
    except Exception as error:  # a missing compiler, an old driver, a GPU that it does not know
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "triton"
        reason = "Triton is not installed" if is_missing else f"Triton failed ({one_line(error)})"
    notice(
        "slow_gpu_graphs",
        f"{reason}, so graphs on {device} are built with torch operations. That is slower, and "
        "gives the same graphs. `mvgcnn doctor` checks and times it.",
    )
    return pack_with_torch


def agrees_with_cpu(builder: Builder, device: torch.device, settings: GraphSettings) -> bool:
    series = awkward_series()
    found = pack_by(builder, torch.tensor(series, device=device), settings)
    return np.array_equal(found.cpu().numpy(), packed_graphs(series, settings, "cpu"))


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
