"""Fast k-means, and measures of how alike two clusterings are. Labels count from 0.

The algorithm of k-means is scikit-learn's. The search makes over 10,000 starts per channel on small
arrays, and there that library's overhead takes longer than the work itself. These kernels also let
several values of k be tried in parallel. They take the features twice: as `points` (event,
component), and as `columns` (component, event).
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln

from mvgcnn.core import kernel

_MAX_ITERATIONS = 300


def k_means(
    features: np.ndarray, k: int, starts: int, seed: int, repeat: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Cluster `features` (event, component) from several greedy k-means++ starts.

    Each value of `repeat` gives different random starts.

    Returns:
        The labels (event,) and the centres (class, component) of the tightest clustering.
    """
    points = np.ascontiguousarray(features, np.float64)
    columns = np.ascontiguousarray(points.T)
    rng = np.random.default_rng([seed, k, starts, repeat])
    draws_by_start = rng.random((starts, k, 2 + int(np.log(k))))
    start_events = (_choose_start_events(points, columns, draws) for draws in draws_by_start)
    clusterings = (_lloyd(columns, points[events]) for events in start_events)
    _, labels, centres = min(clusterings, key=lambda clustering: clustering[0])
    return labels, centres


def mean_ami(labellings: list[np.ndarray]) -> float:
    """Return the max-normalised adjusted mutual information (AMI), averaged over all pairs.

    Each labelling is (event,). scikit-learn gives the same values, but too slowly: a search needs
    17,160 pairs per channel.
    """
    log_factorial = gammaln(np.arange(len(labellings[0]) + 1) + 1)
    scores = [
        _ami(_contingency(first, second), log_factorial)
        for index, first in enumerate(labellings)
        for second in labellings[:index]
    ]
    return float(np.mean(scores))


def equivalent(first: np.ndarray, second: np.ndarray, overlap: float) -> bool:
    """Tell whether the classes of two labellings (event,) can be paired off.

    Each pair must share more than the fraction `overlap` of its events.
    """
    shared = _contingency(first, second)
    rows, columns = linear_sum_assignment(shared, maximize=True)
    larger = np.maximum(shared.sum(axis=1)[rows], shared.sum(axis=0)[columns])
    return len(shared) == len(shared.T) and bool((shared[rows, columns] > overlap * larger).all())


@kernel
def _squared_distances(columns: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (event,) with each event's squared distance from `centre` (component,)."""
    out[:] = 0
    for component in range(len(columns)):
        values = columns[component]
        coordinate = centre[component]
        for event in range(len(out)):
            out[event] += (values[event] - coordinate) ** 2


@kernel
def _choose_start_events(points: np.ndarray, columns: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Choose the events to start from. For each centre, the best of several trials is kept.

    `draws` (centre, trial) holds uniform random numbers.
    """
    count = len(points)
    chosen = np.empty(len(draws), np.int64)
    nearest = np.empty(count)
    trial = np.empty(count)
    best = np.empty(count)
    chosen[0] = int(draws[0, 0] * count)
    _squared_distances(columns, points[chosen[0]], nearest)
    for centre in range(1, len(draws)):
        cumulative = np.cumsum(nearest)
        best_total = np.inf
        for draw in draws[centre]:
            candidate = np.searchsorted(cumulative, draw * cumulative[-1])
            _squared_distances(columns, points[candidate], trial)
            total = 0.0
            for event in range(count):
                trial[event] = min(trial[event], nearest[event])
                total += trial[event]
            if total < best_total:
                best_total = total
                chosen[centre] = candidate
                trial, best = best, trial
        nearest, best = best, nearest
    return chosen


@kernel
def _lloyd(columns: np.ndarray, centres: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Move `centres` (class, component) until they settle, and return inertia, labels, centres."""
    k = len(centres)
    count = columns.shape[1]
    distances = np.empty((k, count))
    nearest = np.empty(count)
    labels = np.full(count, -1)
    closest = np.zeros(count, np.int64)
    sums = np.zeros_like(centres)
    sizes = np.zeros(k)
    has_moved = np.ones(k, np.bool_)
    for _ in range(_MAX_ITERATIONS):
        nearest[:] = np.inf
        for centre in range(k):
            to_centre = distances[centre]
            if has_moved[centre]:
                _squared_distances(columns, centres[centre], to_centre)
            for event in range(count):
                if to_centre[event] < nearest[event]:
                    nearest[event] = to_centre[event]
                    closest[event] = centre
        has_moved[:] = False
        for event in range(count):
            if closest[event] == labels[event]:
                continue
            for centre, sign in ((labels[event], -1), (closest[event], 1)):
                if centre >= 0:
                    for component in range(len(columns)):
                        sums[centre, component] += sign * columns[component, event]
                    sizes[centre] += sign
                    has_moved[centre] = True
            labels[event] = closest[event]
        if not has_moved.any():
            break
        for centre in range(k):
            if sizes[centre]:
                for component in range(len(columns)):
                    centres[centre, component] = sums[centre, component] / sizes[centre]
    return nearest.sum(), labels, centres


def _contingency(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Count the events (first class, second class) that each pair of classes shares."""
    rows = int(first.max()) + 1
    columns = int(second.max()) + 1
    return np.bincount(first * columns + second, minlength=rows * columns).reshape(rows, columns)


@kernel
def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return -(shares * np.log(shares)).sum()


@kernel
def _ami(shared: np.ndarray, log_factorial: np.ndarray) -> float:
    """Compute the AMI of one contingency table `shared` (first class, second class)."""
    rows = shared.sum(axis=1)
    columns = shared.sum(axis=0)
    total = shared.sum()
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
    row_entropy = _entropy(rows)
    column_entropy = _entropy(columns)
    mutual = row_entropy + column_entropy - _entropy(shared.ravel())
    return (mutual - expected) / (max(row_entropy, column_entropy) - expected)
