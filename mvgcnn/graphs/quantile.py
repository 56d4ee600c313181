"""Quantile graphs: the nodes are a series' quantiles, and the arcs its moves between them."""

import numpy as np

from mvgcnn.kernels import kernel


def quantile_nodes(series: np.ndarray, quantiles: int) -> np.ndarray:
    """The node (n,) of each value of `series` (n,), from 0. A value on a border goes above it."""
    # The border between two neighbours in sorted order admits the upper one and not the lower,
    # so that value can stand for it. Integer ranks keep rounding out of the decision.
    ranks = -(-np.arange(1, quantiles) * (len(series) - 1) // quantiles)
    return np.searchsorted(np.sort(series)[ranks], series, side="right").astype(np.uint16)


@kernel
def transition_matrix(nodes: np.ndarray, quantiles: int, lag: int) -> np.ndarray:
    """The chance (from, to) of each move over `lag` steps. A node never left has a row of zeros."""
    matrix = np.zeros((quantiles, quantiles))
    origins, targets = nodes[: len(nodes) - lag], nodes[lag:]
    for move in range(len(origins)):
        matrix[origins[move], targets[move]] += 1
    for row in matrix:
        row /= max(row.sum(), 1.0)
    return matrix


def mean_jump(matrices: np.ndarray) -> np.ndarray:
    """The mean jump length (...) of transition matrices (..., from, to), in quantiles.

    Each node counts equally. Those without an arc are left out, as a walk never leaves from them.
    """
    nodes = np.arange(matrices.shape[-1])
    total = np.einsum("...ij,ij->...", matrices, np.abs(nodes[:, None] - nodes).astype(float))
    with np.errstate(invalid="ignore"):
        return np.asarray(total / matrices.any(axis=-1).sum(axis=-1))
