"""Cures for the fragmentation that comes of scoring each epoch alone."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvgcnn.kernels import kernel
from mvgcnn.sleep.bouts import stretches

_FLOOR = 1e-12
_EVIDENCE_WEIGHTS = 2 ** np.linspace(-1, 3, 33)
_FEWEST_TO_FIT = 10


@dataclass(frozen=True)
class Transitions:
    """
    Attributes:
        matrix: The probability of going from a state (row) to a state (column) in `step_s`.
        priors: The states' shares as the network saw them in training.
        evidence_weight: How much the network counts against the transitions. More keeps more
            short bouts.
    """

    matrix: list[list[float]]
    priors: list[float]
    step_s: float
    evidence_weight: float = 1.0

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
    evidence *= transitions.evidence_weight
    moves = np.log(transitions.for_step(step_s) + _FLOOR)
    return _viterbi(np.log(priors + _FLOOR), moves, evidence)


@kernel
def _viterbi(start: np.ndarray, moves: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    epochs, states = evidence.shape
    best, came_from = np.full((epochs, states), -np.inf), np.zeros((epochs, states), np.int64)
    for epoch in range(epochs):
        for state in range(states):
            for before in range(states):
                so_far = best[epoch - 1, before] + moves[before, state] if epoch else start[state]
                if so_far + evidence[epoch, state] > best[epoch, state]:
                    best[epoch, state] = so_far + evidence[epoch, state]
                    came_from[epoch, state] = before
    path = np.full(epochs, best[-1].argmax())
    for epoch in range(epochs - 1, 0, -1):
        path[epoch - 1] = came_from[epoch, path[epoch]]
    return path


def with_fitted_weight(
    transitions: Transitions, table: pd.DataFrame, probabilities: np.ndarray
) -> Transitions:
    """Weigh the evidence so that smoothing leaves as many transitions as there truly are.

    The most likely path drops brief bouts whenever it is in doubt, and so has too few.
    `table` has the true labels as `manual`.
    """
    manual = table.manual.to_numpy()
    parts = stretches(table, manual)
    true_count = sum(int((manual[rows[1:]] != manual[rows[:-1]]).sum()) for rows in parts)
    if min(true_count, len(table) / len(parts)) < _FEWEST_TO_FIT:
        return transitions

    def count(weight: float) -> int:
        trial = replace(transitions, evidence_weight=weight)
        paths = (most_likely_path(probabilities[rows], trial, trial.step_s) for rows in parts)
        return sum(int(np.count_nonzero(np.diff(path))) for path in paths)

    at = bisect_left(_EVIDENCE_WEIGHTS[:-1].tolist(), true_count, key=count)
    return replace(transitions, evidence_weight=float(_EVIDENCE_WEIGHTS[at]))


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
