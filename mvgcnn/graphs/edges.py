"""The visibility graph of one long series, as a list of edges, and measures of such a graph.

The measures take a connected, undirected graph as its edges (edge, 2) and its number of nodes.
"""

import random
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import MAX_EDGES, InputError, check_fits_memory, check_limit, kernel, track
from mvgcnn.graphs.definition import (
    TOLERANCE,
    GraphSettings,
    as_series,
    beyond_float_precision,
    to_heights,
)

_NODES_PER_STEP = 256


def visibility_edges(series: ArrayLike, kind: str = "natural") -> np.ndarray:
    """List the edges of one long series. Time and memory grow with the edges, not with n squared.

    Args:
        series: Evenly sampled finite numbers (n,).
        kind: "natural" or "horizontal", as in `visibility_graph`.

    Returns:
        The edges (edge, 2), as sorted pairs i < j.

    Example:
        >>> mvgcnn.visibility_edges([3, 1, 2, 0]).tolist()
        [[0, 1], [0, 2], [1, 2], [2, 3]]
    """
    horizontal = GraphSettings(kind).horizontal
    values = as_series(series)
    if values.ndim != 1:
        raise InputError(f"visibility_edges takes one series shaped (n,), not {values.shape}.")
    search: Any = _search_horizontal if horizontal else _search_natural
    if len(beyond_float_precision(values[None])):
        # The same search, uncompiled, on Python's unbounded integers.
        seen, ends = search.py_func(values.tolist(), 0, MAX_EDGES)
    else:
        seen, ends = search(to_heights(values[None])[0], TOLERANCE, MAX_EDGES)
    remedy = "Remove its trend or cut it into parts."
    check_limit("Edges of this series", len(seen), MAX_EDGES, remedy)
    check_fits_memory("The edge list", 16 * len(seen), "Cut the series into parts.")
    return _as_pairs(seen, ends)


def node_degrees(edges: np.ndarray, nodes: int) -> np.ndarray:
    """Count the edges (node,) of each node."""
    return np.bincount(edges.ravel(), minlength=nodes)


def mean_path_length(edges: np.ndarray, nodes: int) -> float:
    """Return the number of edges on a shortest path, averaged over all pairs of nodes."""
    graph = _as_igraph(edges, nodes)
    # A node's closeness is one over its mean distance. It is computed in steps, so that a
    # day-long series can show its progress.
    closeness = []
    for start in track(range(0, nodes, _NODES_PER_STEP), "Path lengths"):
        closeness += graph.closeness(range(start, min(start + _NODES_PER_STEP, nodes)))
    return float(np.mean(1 / np.array(closeness)))


def spring_layout(edges: np.ndarray, nodes: int) -> np.ndarray:
    """Return positions (node, 2) for a drawing in which well-connected nodes lie together."""
    graph = _as_igraph(edges, nodes)
    # igraph uses Python's random generator. A fixed seed gives the same picture every time.
    callers_state = random.getstate()
    random.seed(0)
    try:
        start = graph.layout_circle().coords
        return np.array(graph.layout_fruchterman_reingold(seed=start, grid=False).coords)
    finally:
        random.setstate(callers_state)


def _as_igraph(edges: np.ndarray, nodes: int) -> Any:
    import igraph  # slow to import, and `visibility_edges` does not need it

    return igraph.Graph(nodes, edges.tolist())


@kernel
def _search_natural(
    y: np.ndarray, tolerance: float, max_edges: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return `seen` and `ends`, such that point i sees `seen[ends[i + 1] : ends[i]]` on its right.

    It works from right to left. The next point that i sees after j is one that j sees, and those
    rise ever more steeply, so a binary search among them finds it.
    """
    n = len(y)
    seen = np.empty(4 * n + 16, np.int64)
    ends = np.zeros(n + 1, np.int64)
    count = 0
    for i in range(n - 2, -1, -1):
        if count > max_edges:
            break
        if count + n - i > len(seen):
            seen = np.concatenate((seen, np.empty(len(seen), np.int64)))
        j = i + 1
        while True:
            seen[count] = j
            count += 1
            blocking = y[j] - y[i] + tolerance
            low = ends[j + 1]
            high = ends[j]
            while low < high:
                middle = (low + high) // 2
                k = int(seen[middle])
                if (y[k] - y[i]) * (j - i) > blocking * (k - i):
                    high = middle
                else:
                    low = middle + 1
            if low == ends[j]:
                break
            j = int(seen[low])
        ends[i] = count
    return seen[:count], ends


@kernel
def _search_horizontal(
    y: np.ndarray, tolerance: float, max_edges: int
) -> tuple[np.ndarray, np.ndarray]:
    """Do the same for horizontal sight, which gives fewer than 2n edges and so needs no limit.

    The next point that i sees after a lower j is the first one above j.
    """
    n = len(y)
    seen = np.empty(2 * n, np.int64)
    ends = np.zeros(n + 1, np.int64)
    first_above = np.full(n, n)
    count = 0
    for i in range(n - 2, -1, -1):
        j = i + 1
        is_blocked = False
        while j < n:
            if not is_blocked and count < len(seen):
                seen[count] = j
                count += 1
            if y[j] - y[i] > tolerance:
                break
            is_blocked = is_blocked or y[j] - y[i] + tolerance >= 0
            j = int(first_above[j])
        first_above[i] = j
        ends[i] = count
    return seen[:count], ends


@kernel
def _as_pairs(seen: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Turn the result of a search into sorted edges (edge, 2)."""
    pairs = np.empty((len(seen), 2), np.int64)
    row = 0
    for i in range(len(ends) - 1):
        for position in range(ends[i + 1], ends[i]):
            pairs[row, 0] = i
            pairs[row, 1] = seen[position]
            row += 1
    return pairs
