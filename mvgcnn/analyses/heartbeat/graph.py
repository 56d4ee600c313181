"""The paper's measures of a series' visibility graph, and their reference values on noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import linregress

from mvgcnn.core import InputError, track
from mvgcnn.graphs import mean_path_length, node_degrees, visibility_edges

MEASURES = ("km_slope", "mean_degree", "mean_path_length")
NOISE_MEASURES = ("km_slope", "mean_degree")
# The paper prints 0.5 for white noise, but its results are those of an exponent of 0.
EXPONENTS = {"white": 0.0, "pink": 1.0, "Brownian": 2.0}


@dataclass(frozen=True, eq=False)
class SeriesGraph:
    """A visibility graph, with the least-squares line of degree k against magnitude M.

    Attributes:
        values: The series (node,).
        edges: The pairs of nodes (edge, 2) that see each other.
        degrees: The number of edges (node,) at each node.
        km_slope: The slope of the line, in edges per unit of the series. For RR intervals the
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


def coloured_noise(
    beta: float, length: int = 1024, seed: int | np.random.Generator = 0
) -> np.ndarray:
    """Make Gaussian noise whose power is proportional to frequency ** -beta.

    Args:
        beta: 0 gives white noise, 1 pink noise and 2 Brownian noise.
        length: The number of samples.
        seed: A seed, or the random generator to use.

    Returns:
        The noise (sample,), scaled to run from 0 to 1.

    Example:
        >>> from mvgcnn.analyses.heartbeat import coloured_noise
        >>> noise = coloured_noise(beta=1, length=256)
        >>> noise.shape, float(noise.min()), float(noise.max())
        ((256,), 0.0, 1.0)
    """
    if length < 3 or not abs(beta) <= 10:
        raise InputError(
            f"Noise needs a length over 2 and beta within 10, not {length} and {beta}."
        )
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(length))
    spectrum[1:] *= np.arange(1, len(spectrum)) ** (-beta / 2)
    noise = np.fft.irfft(spectrum, length)
    return (noise - noise.min()) / np.ptp(noise)


def noise_reference(series: int = 100, length: int = 1024, seed: int = 0) -> pd.DataFrame:
    """Measure the visibility graphs of white, pink and Brownian noise, as the paper does.

    Args:
        series: The number of series of each colour.
        length: The number of samples in each series.
        seed: The seed of the random generator.

    Returns:
        One row per series, with the columns `group` (its colour), `km_slope`, `mean_degree` and
        `mean_value`.

    Example:
        >>> from mvgcnn.analyses.heartbeat import noise_reference
        >>> table = noise_reference(series=5)
        >>> table.groupby("group", sort=False)["mean_degree"].mean().round(1).to_dict()
        {'white': 5.8, 'pink': 7.1, 'Brownian': 15.3}
    """
    if series < 2 or seed < 0:
        raise InputError(f"Give 2 or more series and a seed from 0, not {series} and {seed}.")
    generator = np.random.default_rng(seed)
    rows = []
    for colour in track([colour for colour in EXPONENTS for _ in range(series)], "Noise"):
        graph = series_graph(coloured_noise(EXPONENTS[colour], length, generator))
        rows.append((colour, graph.km_slope, graph.mean_degree, graph.values.mean()))
    return pd.DataFrame(rows, columns=["group", *NOISE_MEASURES, "mean_value"])
