"""A burst's visibility graph G, its maxclique graph K(G), and their measures."""

from dataclasses import dataclass

import igraph
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mvgcnn.core import InputError, check_limit
from mvgcnn.graphs import as_series, visibility_edges

MEASURES = tuple(
    f"{graph}_{measure}"
    for graph in "GK"
    for measure in ("max_degree", "clique_number", "n_maxcliques")
)
DECIMATE = 20
MAX_CLIQUES = 100_000

_MIN_POINTS = 3
_MAX_POINTS = 1_500
_MAX_G_EDGES = 50_000
_MAX_K_NODES = 3_000
_MAX_K_EDGES = 250_000
_USE_FEWER_POINTS = (
    "Raise --decimate, or cut a long recording into bursts with --segment or --intervals."
)
_TOO_MANY_CLIQUES = "Sighs have the most, so look at this burst. Raise --decimate or --max-cliques."


@dataclass(frozen=True)
class BurstGraphs:
    """The visibility graph G of one burst, and its maxclique graph K(G).

    A maxclique is a set of nodes that are all joined to each other, and to which no further node
    can be added.

    Attributes:
        points: The samples (point,) that were kept. They are the nodes of G.
        g_edges: The pairs of points (edge, 2) that see each other.
        maxcliques: The maxcliques of G, in time order. They are the nodes of K(G).
        k_edges: The pairs of maxcliques (edge, 2) that share a point.
        measures: The value of each name in `MEASURES`: the maximum degree, the clique number and
            the number of maxcliques, of G and of K(G).

    Example:
        >>> from mvgcnn.analyses.maxclique import burst_graphs
        >>> graphs = burst_graphs([1, 1.3, 1.7, 2.2, 1.5, 1.7, 0.8], decimate=1)
        >>> graphs.maxcliques, graphs.k_edges.tolist()
        ([(0, 1, 2, 3), (3, 4, 5), (5, 6)], [[0, 1], [1, 2]])
    """

    points: np.ndarray
    g_edges: np.ndarray
    maxcliques: list[tuple[int, ...]]
    k_edges: np.ndarray
    measures: dict[str, int]

    def __repr__(self) -> str:
        g_size = f"{len(self.points):,} nodes, {len(self.g_edges):,} edges"
        k_size = f"{len(self.maxcliques):,} nodes, {len(self.k_edges):,} edges"
        return f"<BurstGraphs: G has {g_size}; K(G) has {k_size}>"


def burst_graphs(
    burst: ArrayLike, decimate: int = DECIMATE, max_cliques: int = MAX_CLIQUES
) -> BurstGraphs:
    """Build and measure the visibility graph G of a burst and its maxclique graph K(G).

    Args:
        burst: Evenly spaced samples (sample,).
        decimate: Keep one sample in this many, without filtering. The paper keeps one in 20.
        max_cliques: The search stops as soon as K(G) has more maxcliques than this.

    Returns:
        Both graphs and their six measures.

    Raises:
        InputError: If fewer than three points are kept, or a graph is too large.

    Example:
        >>> from mvgcnn.analyses.maxclique import burst_graphs
        >>> graphs = burst_graphs([1, 1.3, 1.7, 2.2, 1.5, 1.7, 0.8], decimate=1)
        >>> graphs
        <BurstGraphs: G has 7 nodes, 10 edges; K(G) has 3 nodes, 2 edges>
        >>> graphs.measures["G_clique_number"]
        4
    """
    if decimate < 1 or max_cliques < 1:
        raise InputError(f"decimate is {decimate} and max_cliques {max_cliques}; give 1 or more.")
    samples = as_one_channel(burst)
    points = samples[::decimate]
    if len(points) < _MIN_POINTS:
        raise InputError(
            f"Keeping 1 in {decimate} of {len(samples)} samples leaves {len(points)}, and a graph "
            f"needs {_MIN_POINTS}. Lower --decimate, or give a longer burst."
        )
    check_limit("Points after decimation", len(points), _MAX_POINTS, _USE_FEWER_POINTS)

    g_edges = visibility_edges(points)
    check_limit("Edges of G", len(g_edges), _MAX_G_EDGES, _USE_FEWER_POINTS)
    g = igraph.Graph(len(points), g_edges.tolist())
    g_maxcliques = _maxcliques(g, "G", _MAX_K_NODES, _USE_FEWER_POINTS)
    maxcliques = sorted(tuple(sorted(clique)) for clique in g_maxcliques)
    k_edges = _overlapping_pairs(maxcliques)
    check_limit("Edges of K(G)", len(k_edges), _MAX_K_EDGES, _USE_FEWER_POINTS)
    k = igraph.Graph(len(maxcliques), k_edges.tolist())
    k_maxcliques = _maxcliques(k, "K(G)", max_cliques, _TOO_MANY_CLIQUES)
    values = (*_measures(g, maxcliques), *_measures(k, k_maxcliques))
    measures = dict(zip(MEASURES, values, strict=True))
    return BurstGraphs(points, g_edges, maxcliques, k_edges, measures)


def as_one_channel(series: ArrayLike) -> np.ndarray:
    """Return `series` as a finite array (sample,), or refuse it."""
    values = as_series(series)
    if values.ndim != 1:
        raise InputError(f"The signal is shaped {values.shape}. Give one channel, (sample,).")
    return values


def _maxcliques(graph: igraph.Graph, name: str, limit: int, remedy: str) -> list[tuple[int, ...]]:
    # Their number can grow exponentially, so the search stops one past the limit.
    cliques = graph.maximal_cliques(max_results=limit + 1)
    if len(cliques) > limit:
        raise InputError(f"{name} has more maxcliques than the limit of {limit:,}. {remedy}")
    return cliques


def _overlapping_pairs(cliques: list[tuple[int, ...]]) -> np.ndarray:
    """Return the pairs (edge, 2) of cliques that share a node."""
    members = np.concatenate(cliques)
    clique_indices = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    membership = sparse.csr_array((np.ones(len(members), bool), (clique_indices, members)))
    return np.argwhere(np.triu((membership @ membership.T).toarray(), 1))


def _measures(graph: igraph.Graph, maxcliques: list[tuple[int, ...]]) -> tuple[int, int, int]:
    return graph.maxdegree(), max(map(len, maxcliques)), len(maxcliques)
