"""Visibility graphs of many short series at once."""

import math
import re
import shutil
import sys

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import InputError, check_fits_memory, run_in_shares
from mvgcnn.graphs.cpu import exact_edges, pack_on_cpu
from mvgcnn.graphs.definition import (
    GraphSettings,
    as_series,
    beyond_float_precision,
    edge_weights,
    heights,
)
from mvgcnn.graphs.packing import pack, packed_size, unpack

_POINTS_A_BLOCK = 2**16
_GPU_BYTES_A_BLOCK = 2**28
_PAIRS_WORTH_A_GPU = 10**8


def visibility_graph(
    series: ArrayLike,
    kind: str = "natural",
    device: str = "auto",
    *,
    penetrable_limit: int = 0,
    weight: str | None = None,
) -> np.ndarray:
    """Join the points of a series that can see each other. A point on the line of sight blocks it.

    Args:
        series: Evenly sampled finite numbers (..., n). Integers are treated exactly.
        kind: "natural" joins two points if the straight line between them clears all points
            between; "horizontal" if both are higher than all points between.
        device: "cpu", "cuda", "cuda:1" and so on, or "auto": CUDA for large batches if present.
            Every device gives the same result.
        penetrable_limit: How many blocking points a line of sight may pass through.
        weight: "slope", "angle" (its arctangent), "v_distance" (the rise), any of these with
            "abs_" before it, or "h_distance" (the lag). Signs run from the earlier point to the
            later. An edge can have weight 0.

    Returns:
        Symmetric adjacency matrices (..., n, n) with an empty diagonal. They are bool, or float64
        if `weight` is given.

    Example:
        >>> mvgcnn.visibility_graph([3, 1, 2, 0]).astype(int)
        array([[0, 1, 1, 0],
               [1, 0, 1, 0],
               [1, 1, 0, 1],
               [0, 0, 1, 0]])
    """
    settings = GraphSettings(kind, penetrable_limit, weight)
    values = as_series(series)
    n = values.shape[-1]
    check_fits_memory(
        f"Adjacency matrices of shape {(*values.shape, n)}",
        math.ceil(values.size * n * (26 if weight else 1.1)),
        "Use visibility_edges for a long series, or pass fewer series at a time.",
    )
    adjacency = unpack(packed_graphs(values, settings, device), n)
    if weight is None:
        return adjacency
    y = values.astype(np.float64)
    lag = np.arange(n) - np.arange(n)[:, None]
    rise = (y[..., None, :] - y[..., :, None]) * np.sign(lag)
    return np.where(adjacency, edge_weights(weight, rise, np.maximum(abs(lag), 1), np), 0.0)


def packed_graphs(series: ArrayLike, settings: GraphSettings, device: str = "auto") -> np.ndarray:
    """Series (..., n) -> bit-packed graphs (..., byte); `packing.py` gives the layout."""
    values = as_series(series)
    n = values.shape[-1]
    rows = values.reshape(math.prod(values.shape[:-1]), n)
    device = choose_device(device, worth_a_gpu=len(rows) * n * n / 2 >= _PAIRS_WORTH_A_GPU)
    if device == "cpu":
        packed = _pack_on_all_cores(rows, settings)
    else:
        packed = _pack_on_gpu(rows, settings, device)
    for row in beyond_float_precision(rows):
        adjacency = np.zeros((n, n), np.bool_)
        for edge in exact_edges(rows[row], settings):
            adjacency[edge] = True
        packed[row] = pack(adjacency)
    return packed.reshape(*values.shape[:-1], packed_size(n))


def _pack_on_all_cores(rows: np.ndarray, settings: GraphSettings) -> np.ndarray:
    packed = np.empty((len(rows), packed_size(rows.shape[1])), np.uint8)
    block = max(1, _POINTS_A_BLOCK // max(1, rows.shape[1]))

    def fill(share: slice) -> None:
        for start in range(share.start, share.stop, block):
            part = slice(start, min(start + block, share.stop))
            pack_on_cpu(rows[part], settings, packed[part])

    run_in_shares(fill, len(rows))
    return packed


def _pack_on_gpu(rows: np.ndarray, settings: GraphSettings, device: str) -> np.ndarray:
    import torch

    from mvgcnn.graphs.gpu import pack_on_device

    n = rows.shape[1]
    packed = np.empty((len(rows), packed_size(n)), np.uint8)
    block = max(1, _GPU_BYTES_A_BLOCK // (32 * n + packed_size(n) + 1))
    for start in range(0, len(rows), block):
        part = slice(start, start + block)
        floats = rows[part] if rows.dtype in (np.float32, np.float64) else heights(rows[part])
        on_device = torch.tensor(np.ascontiguousarray(floats), device=device)
        packed[part] = pack_on_device(on_device, settings).cpu().numpy()
    return packed


def choose_device(device: object, worth_a_gpu: bool) -> str:
    name = str(device)
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise InputError(f"device is {name!r}; choose auto, cpu, cuda or cuda:N.")
    if name == "auto":
        # Importing torch takes seconds, so look for a driver first.
        may_have_gpu = "torch" in sys.modules or shutil.which("nvidia-smi")
        return "cuda" if worth_a_gpu and may_have_gpu and _gpu_count() else "cpu"
    if name != "cpu" and int(name[5:] or 0) >= (count := _gpu_count()):
        found = f"{count} CUDA GPU(s), counted from 0" if count else "no CUDA GPU"
        raise InputError(f"device is {name!r}, but torch finds {found}. Use cpu or auto.")
    return name


def _gpu_count() -> int:
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0
