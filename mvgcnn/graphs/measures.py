"""Measures of a connected, undirected graph, given as edges (edge, 2) and a number of nodes."""

import random

import igraph
import numpy as np

from mvgcnn.core import track

_NODES_PER_STEP = 256


def node_degrees(edges: np.ndarray, nodes: int) -> np.ndarray:
    return np.bincount(edges.ravel(), minlength=nodes)


def mean_path_length(edges: np.ndarray, nodes: int) -> float:
    """Return the number of edges on a shortest path, averaged over all pairs of nodes."""
    graph = igraph.Graph(nodes, edges.tolist())
    # A node's closeness is one over its mean distance. It is computed in steps, so that a
    # day-long series can show its progress.
    closeness = []
    for start in track(range(0, nodes, _NODES_PER_STEP), "Path lengths"):
        closeness += graph.closeness(range(start, min(start + _NODES_PER_STEP, nodes)))
    return float(np.mean(1 / np.array(closeness)))


def spring_layout(edges: np.ndarray, nodes: int) -> np.ndarray:
    """Return positions (node, 2) for a drawing in which well-connected nodes lie together."""
    graph = igraph.Graph(nodes, edges.tolist())
    # igraph uses Python's random generator. A fixed seed gives the same picture every time.
    callers_state = random.getstate()
    random.seed(0)
    try:
        start = graph.layout_circle().coords
        return np.array(graph.layout_fruchterman_reingold(seed=start, grid=False).coords)
    finally:
        random.setstate(callers_state)
