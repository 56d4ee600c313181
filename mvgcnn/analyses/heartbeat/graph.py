"""The paper's three measures of a series' natural visibility graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import linregress

from mvgcnn.core import InputError
from mvgcnn.graphs import mean_path_length, node_degrees, visibility_edges

MEASURES = ("km_slope", "mean_degree", "mean_path_length")


@dataclass(frozen=True, eq=False)
class SeriesGraph:
    """A visibility graph, with the least-squares line of degree k against magnitude M.

    Attributes:
        values: The series (node,).
        edges: The pairs of nodes (edge, 2) that see each other.
        degrees: The number of edges (node,) at each node.
        km_slope: The slope of the line, in degrees per unit of the series. For RR intervals the
            unit is one second.
        km_intercept: The degree that the line gives for a value of 0.
        km_r: Pearson's correlation between k and M.
        km_p: The p-value of that correlation.
        mean_degree: The mean of `degrees`.
        mean_path_length: The mean number of edges on the shortest path between two nodes.

    Example:
        >>> from mvgcnn.analyses.heartbeat import series_graph
        >>> graph = series_graph([3, 1, 2, 1])
        >>> graph.degrees, graph.mean_degree, round(graph.mean_path_length, 2)
        (array([2, 2, 3, 1]), 2.0, 1.33)
    """

    values: np.ndarray
    edges: np.ndarray
    degrees: np.ndarray
    km_slope: float
    km_intercept: float
    km_r: float
    km_p: float

    def __repr__(self) -> str:
        size = f"{len(self.values):,} nodes, {len(self.edges):,} edges"
        return f"<SeriesGraph: {size}, k-M slope {self.km_slope:.3g}>"

    @property
    def mean_degree(self) -> float:
        """The mean number of edges at a node."""
        return float(self.degrees.mean())

    @cached_property
    def mean_path_length(self) -> float:
        """The mean number of edges on the shortest path between two nodes.

        It is computed on first use, because the time needed grows with the square of the length.
        """
        return mean_path_length(self.edges, len(self.values))


def series_graph(series: ArrayLike) -> SeriesGraph:
    """Build the natural visibility graph of any series, without cleaning it.

    Args:
        series: At least three values (node,), which must not all be equal.

    Returns:
        The graph and its measures.

    Example:
        >>> from mvgcnn.analyses.heartbeat import series_graph
        >>> series_graph([3, 1, 2, 1])
        <SeriesGraph: 4 nodes, 4 edges, k-M slope 0.364>
    """
    edges = visibility_edges(series)
    values = np.asarray(series, np.float64)
    if len(values) < 3 or np.ptp(values) == 0:
        raise InputError("The series is constant or has under 3 values, so it has no k-M slope.")
    degrees = node_degrees(edges, len(values))
    line = linregress(values, degrees)
    fit = map(float, (line.slope, line.intercept, line.rvalue, line.pvalue))
    return SeriesGraph(values, edges, degrees, *fit)
