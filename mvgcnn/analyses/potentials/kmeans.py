"""k-means from greedy k-means++ starts.

The algorithm is scikit-learn's. The search makes over 10,000 starts per channel on small arrays,
and there that library's overhead takes longer than the work itself. These kernels also let several
values of k be tried in parallel.
"""

from typing import NamedTuple

import numpy as np

from mvgcnn.core import kernel

_MOST_ITERATIONS = 300


class Clustering(NamedTuple):
    inertia: float
    labels: np.ndarray
    centres: np.ndarray


def k_means(features: np.ndarray, k: int, starts: int, seed: int, repeat: int = 0) -> Clustering:
    """Return the best of `starts` clusterings of `features` (event, component).

    Each value of `repeat` gives different random starts.
    """
    points = np.ascontiguousarray(features, np.float64)
    columns = np.ascontiguousarray(points.T)
    rng = np.random.default_rng([seed, k, starts, repeat])
    draws = rng.random((starts, k, 2 + int(np.log(k))))
    seeds = (points[_spread_events(points, columns, start_draws)] for start_draws in draws)
    clusterings = (Clustering(*_lloyd(columns, centres)) for centres in seeds)
    return min(clusterings, key=lambda clustering: clustering.inertia)


@kernel
def _squared_distances(columns: np.ndarray, centre: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for component in range(len(columns)):
        values, middle = columns[component], centre[component]
        for event in range(len(out)):
            out[event] += (values[event] - middle) ** 2


@kernel
def _spread_events(points: np.ndarray, columns: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Choose the events to start from. For each centre, the best of several trials is kept.

    `draws` (centre, trial) holds uniform random numbers.
    """
    count = len(points)
    chosen = np.empty(len(draws), np.int64)
    nearest, trial, best = np.empty(count), np.empty(count), np.empty(count)
    chosen[0] = int(draws[0, 0] * count)
    _squared_distances(columns, points[chosen[0]], nearest)
    for centre in range(1, len(draws)):
        cumulative, least = np.cumsum(nearest), np.inf
        for draw in draws[centre]:
            candidate = np.searchsorted(cumulative, draw * cumulative[-1])
            _squared_distances(columns, points[candidate], trial)
            total = 0.0
            for event in range(count):
                trial[event] = min(trial[event], nearest[event])
                total += trial[event]
            if total < least:
                least, chosen[centre] = total, candidate
                trial, best = best, trial
        nearest, best = best, nearest
    return chosen


@kernel
def _lloyd(columns: np.ndarray, centres: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    k, count = len(centres), columns.shape[1]
    distances, nearest = np.empty((k, count)), np.empty(count)
    labels, closest = np.full(count, -1), np.zeros(count, np.int64)
    sums, sizes, has_moved = np.zeros_like(centres), np.zeros(k), np.ones(k, np.bool_)
    for _ in range(_MOST_ITERATIONS):
        nearest[:] = np.inf
        for centre in range(k):
            to_centre = distances[centre]
            if has_moved[centre]:
                _squared_distances(columns, centres[centre], to_centre)
            for event in range(count):
                if to_centre[event] < nearest[event]:
                    nearest[event], closest[event] = to_centre[event], centre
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
