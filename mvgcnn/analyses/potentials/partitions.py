"""How alike two clusterings of the same events are. Labels count from 0."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln

from mvgcnn.core import kernel


def mean_ami(labelings: list[np.ndarray]) -> float:
    """Return the max-normalised adjusted mutual information (AMI), averaged over all pairs.

    scikit-learn gives the same values, but too slowly: a search needs 17,160 pairs per channel.
    """
    log_factorial = gammaln(np.arange(len(labelings[0]) + 1) + 1)
    scores = [
        _ami(_contingency(first, second), log_factorial)
        for index, first in enumerate(labelings)
        for second in labelings[:index]
    ]
    return float(np.mean(scores))


def equivalent(first: np.ndarray, second: np.ndarray, overlap: float) -> bool:
    """Say whether the classes form pairs that each share more than `overlap` of their events."""
    shared = _contingency(first, second)
    rows, columns = linear_sum_assignment(shared, maximize=True)
    larger = np.maximum(shared.sum(axis=1)[rows], shared.sum(axis=0)[columns])
    return len(shared) == len(shared.T) and bool((shared[rows, columns] > overlap * larger).all())


def _contingency(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    rows, columns = int(first.max()) + 1, int(second.max()) + 1
    return np.bincount(first * columns + second, minlength=rows * columns).reshape(rows, columns)


@kernel
def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return -(shares * np.log(shares)).sum()


@kernel
def _ami(shared: np.ndarray, log_factorial: np.ndarray) -> float:
    rows, columns, total = shared.sum(axis=1), shared.sum(axis=0), shared.sum()
    expected = 0.0
    for a in rows:
        for b in columns:
            # A chance overlap is hypergeometric. Terms further from its mean are negligible.
            mean = a * b / total
            reach = 10 * math.sqrt(mean) + 10
            ways = log_factorial[a] + log_factorial[total - a] - log_factorial[total]
            ways += log_factorial[b] + log_factorial[total - b]
            lowest = max(1, a + b - total, int(mean - reach))
            for n in range(lowest, min(a, b, int(mean + reach)) + 1):
                orders = log_factorial[n] + log_factorial[a - n] + log_factorial[b - n]
                chance = math.exp(ways - orders - log_factorial[total - a - b + n])
                expected += chance * n / total * math.log(n / mean)
    first, second = _entropy(rows), _entropy(columns)
    mutual = first + second - _entropy(shared.ravel())
    return (mutual - expected) / (max(first, second) - expected)
