"""Visibility graphs of many short series at once, on whichever device suits them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import check_fits_memory, choose_device
from mvgcnn.graphs.cpu import pack_on_cpu
from mvgcnn.graphs.definition import (
    GraphSettings,
    as_series,
    edge_weights,
)
from mvgcnn.graphs.packing import unpack

# Of frames. The CPU builds this many in about the seconds that CUDA and Triton take to start.
_MIN_PAIRS_FOR_GPU = 3 * 10**9


def visibility_graph(
    series: ArrayLike,
    kind: str = "natural",
    device: str = "auto",
    *,
    penetrable_limit: int = 0,
    weight: str | None = None,
) -> np.ndarray:
    """Join the points of a series that can see each other. A point on the line of sight blocks it.

    Integers are treated exactly. For floats, a point that lies below the line by less than 8 to 16
    machine epsilons of the series' largest magnitude counts as on it. Gain and offset therefore
    change no edge, and a ramp gives a path. Float32 values are taken as exact.

    Args:
        series: Evenly sampled numbers (..., n). NaN and infinity are refused.
        kind: "natural" joins two points if the straight line between them clears all points
            between; "horizontal" if both are higher than all points between.
        device: "cpu", "cuda", "cuda:1" and so on, or "auto": CUDA only for billions of pairs of
            points. Every device gives the same result.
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
    bytes_per_pair = 26 if weight else 1.1
    check_fits_memory(
        f"Adjacency matrices of shape {(*values.shape, n)}",
        math.ceil(values.size * n * bytes_per_pair),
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
    """Build the graphs (..., byte) of series (..., n), in the layout that `packing.py` gives."""
    values = as_series(series)
    if device == "auto" and not is_worth_a_gpu(values.shape):
        device = "cpu"
    device = choose_device(device)
    if not device.startswith("cuda"):
        return pack_on_cpu(values, settings)

    from mvgcnn.graphs.gpu import pack_in_blocks  # imports torch

    return pack_in_blocks(values, settings, device)


def is_worth_a_gpu(shape: tuple[int, ...]) -> bool:
    """Tell whether a GPU would repay its start on the graphs of series shaped (..., n)."""
    return math.prod(shape) * shape[-1] / 2 >= _MIN_PAIRS_FOR_GPU
