"""Cures for the fragmentation that comes of scoring each epoch alone."""

from dataclasses import dataclass

import numpy as np

_FLOOR = 1e-12


@dataclass(frozen=True)
class Transitions:
    """
    Attributes:
        matrix: The probability of going from a state (row) to a state (column) in `step_s`.
        priors: The states' shares as the network saw them in training.
    """

    matrix: list[list[float]]
    priors: list[float]
    step_s: float

    @classmethod
    def learn(
        cls, labels: np.ndarray, follows_on: np.ndarray, priors: np.ndarray, step_s: float
    ) -> "Transitions":
        """Count over the epochs that directly follow another. Nothing is made impossible."""
        counts = np.full((len(priors), len(priors)), 0.5)
        later = np.flatnonzero(follows_on)
        np.add.at(counts, (labels[later - 1], labels[later]), 1)
        matrix = counts / counts.sum(axis=1, keepdims=True)
        return cls(matrix.tolist(), (priors / priors.sum()).tolist(), step_s)

    def for_step(self, step_s: float) -> np.ndarray:
        """The matrix for epochs of another length, with the same mean bout lengths."""
        identity = np.eye(len(self.priors))
        rates = np.array(self.matrix) - identity
        return identity + rates * min(step_s / self.step_s, 1 / max(-rates.min(), _FLOOR))


def paper_transitions() -> Transitions:
    """For the published model: wake, NREM and REM.

    The chance of leaving a state comes from the human scorer's mean bout lengths (Table 3). The
    shares are approximate: they reproduce the precisions, recalls and accuracy of Table 2. Wake is
    taken to lead to NREM and REM to wake, and NREM to enter REM as often as REM is left.
    """
    leaving, shares = 10 / np.array([47.0, 66.0, 81.0]), np.array([0.64, 0.30, 0.06])
    into_rem = shares[2] * leaving[2] / (shares[1] * leaving[1])
    where_to = np.array([[0, 0.99, 0.01], [1 - into_rem, 0, into_rem], [0.9, 0.1, 0]])
    matrix = np.diag(1 - leaving) + leaving[:, None] * where_to
    return Transitions(matrix.tolist(), shares.tolist(), 10.0)


def most_likely_path(
    probabilities: np.ndarray, transitions: Transitions, step_s: float
) -> np.ndarray:
    """Viterbi over probabilities (epoch, state) without a gap.

    The network's probabilities hold the training priors already, and the transitions bring them
    in again, so they are divided out.
    """
    priors = np.array(transitions.priors)
    # A state that training never saw has no evidence, however small its prior.
    evidence = np.log(np.where(priors > 0, probabilities / np.maximum(priors, _FLOOR), 0) + _FLOOR)
    moves = np.log(transitions.for_step(step_s) + _FLOOR)
    best, came_from = np.log(probabilities[0] + _FLOOR), np.zeros(probabilities.shape, int)
    for epoch in range(1, len(probabilities)):
        options = best[:, None] + moves
        came_from[epoch] = options.argmax(axis=0)
        best = options.max(axis=0) + evidence[epoch]
    path = [int(best.argmax())]
    for choices in came_from[:0:-1]:
        path.append(int(choices[path[-1]]))
    return np.array(path[::-1])


def merge_short_bouts(
    path: np.ndarray, probabilities: np.ndarray, fewest_epochs: int
) -> np.ndarray:
    """Give each short bout, the shortest first, to the neighbour that is more probable there.

    With `fewest_epochs` = 2:  W W N W W N N R R  ->  W W W W W N N R R
    """
    path = path.copy()
    while True:
        edges = np.concatenate([[0], np.flatnonzero(np.diff(path)) + 1, [len(path)]])
        shortest = np.diff(edges).argmin()
        start, stop = edges[shortest : shortest + 2]
        if stop - start >= fewest_epochs or len(edges) == 2:
            return path
        neighbours = [path[at] for at in (start - 1, stop) if 0 <= at < len(path)]
        path[start:stop] = neighbours[probabilities[start:stop, neighbours].sum(axis=0).argmax()]
