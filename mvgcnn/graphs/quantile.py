"""Quantile graphs: the nodes are a series' quantiles, and the arcs its moves between them."""

import numpy as np

from mvgcnn.core import kernel


def quantile_nodes(series: np.ndarray, quantiles: int) -> np.ndarray:
    """Return the node (sample,) of each value in `series` (sample,), counted from 0.

    A value that lies on a border belongs to the quantile above the border.
    """
    # A border lies between two sorted values, and only the upper value reaches it. That value
    # can therefore serve as the border. Integer ranks avoid rounding errors.
    ranks = -(-np.arange(1, quantiles) * (len(series) - 1) // quantiles)
    return np.searchsorted(np.sort(series)[ranks], series, side="right").astype(np.uint16)


@kernel
def transition_matrix(nodes: np.ndarray, quantiles: int, lag: int) -> np.ndarray:
    """Return the probability (from, to) of each move between `nodes` (sample,) over `lag` steps.

    A node from which no move starts has a row of zeros.
    """
    matrix = np.zeros((quantiles, quantiles))
    origins = nodes[: len(nodes) - lag]
    targets = nodes[lag:]
    for move in range(len(origins)):
        matrix[origins[move], targets[move]] += 1
    for row in matrix:
        row /= max(row.sum(), 1.0)
    return matrix


def mean_jump(matrices: np.ndarray) -> np.ndarray:
    """Return the mean jump length (...) of transition matrices (..., from, to), in quantiles.

    Each node counts equally. Nodes without an arc are left out, since no move starts from them.
    """
    nodes = np.arange(matrices.shape[-1])
    total = np.einsum("...ij,ij->...", matrices, np.abs(nodes[:, None] - nodes).astype(float))
    with np.errstate(invalid="ignore"):
        return np.asarray(total / matrices.any(axis=-1).sum(axis=-1))
