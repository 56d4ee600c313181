"""The paper's three measures of a series' natural visibility graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import linregress

from mvgcnn.errors import InputError
from mvgcnn.graphs import measures
from mvgcnn.graphs.edges import visibility_edges

MEASURES = ("km_slope", "mean_degree", "mean_path_length")


@dataclass(frozen=True, eq=False)
class SeriesGraph:
    """A visibility graph, and the least-squares line of degree k on magnitude M.

    Attributes:
        values: The series (n,).
        edges: Pairs (edge, 2) of its indices.
        degrees: The number of edges (n,) at each value.
        km_slope: Degrees per unit of the series; per second for RR intervals.
        km_r, km_p: Pearson's correlation of k with M, and its p-value.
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
        return float(self.degrees.mean())

    @cached_property
    def mean_path_length(self) -> float:
        """Computed when first asked for: its time grows with the square of the length."""
        return measures.mean_path_length(self.edges, len(self.values))


def series_graph(series: ArrayLike) -> SeriesGraph:
    """The graph of any series (n,), as it is."""
    edges = visibility_edges(series)
    values = np.asarray(series, np.float64)
    if len(values) < 3 or np.ptp(values) == 0:
        raise InputError("The series is constant or has under 3 values, so it has no k-M slope.")
    degrees = measures.degrees(edges, len(values))
    line = linregress(values, degrees)
    fit = map(float, (line.slope, line.intercept, line.rvalue, line.pvalue))
    return SeriesGraph(values, edges, degrees, *fit)
