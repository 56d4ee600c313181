"""Removing the false short bouts that arise from scoring each epoch alone."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvgcnn.core import kernel
from mvgcnn.sleep.timeline import follows_on

PAPER_GAMMA = 2.0  # of the focal loss

_FLOOR = 1e-12
_EVIDENCE_WEIGHTS = 2 ** np.linspace(-1, 3, 33)
_MIN_COUNT_TO_FIT = 10  # of true transitions, and of epochs per stretch without a gap
_PRIOR_POWER_STEP = 0.25
_MAX_GROWTH = 1.25


@dataclass(frozen=True)
class Transitions:
    """The hidden Markov model that smoothing uses.

    Attributes:
        matrix: The probability of going from a state (row) to a state (column) in `step_s`.
        priors: The class priors, as the network saw them in training.
        evidence_weight: How much the network counts against the transitions. More keeps more
            short bouts.
    """

    matrix: list[list[float]]
    priors: list[float]
    step_s: float
    evidence_weight: float = 1.0

    @classmethod
    def learn(
        cls, labels: np.ndarray, follows: np.ndarray, priors: np.ndarray, step_s: float
    ) -> "Transitions":
        """Count the transitions in `labels` (epoch,). No transition gets probability 0.

        `follows` (epoch,) marks the epochs that directly follow another. Only those are counted.
        """
        counts = np.full((len(priors), len(priors)), 0.5)
        rows = np.flatnonzero(follows)
        np.add.at(counts, (labels[rows - 1], labels[rows]), 1)
        matrix = counts / counts.sum(axis=1, keepdims=True)
        return cls(matrix.tolist(), (priors / priors.sum()).tolist(), step_s)

    def for_step(self, step_s: float) -> np.ndarray:
        """Return the matrix for epochs of another length, with the same mean bout lengths."""
        identity = np.eye(len(self.priors))
        rates = np.array(self.matrix) - identity
        return identity + rates * min(step_s / self.step_s, 1 / max(-rates.min(), _FLOOR))


def paper_transitions() -> Transitions:
    """Return the transitions of the published model, between wake, NREM and REM.

    The probability of leaving a state comes from the human scorer's mean bout lengths (Table 3).
    The class priors are approximate: they reproduce the precisions, recalls and accuracy of
    Table 2. Wake is taken to lead to NREM, and REM to wake. NREM is taken to enter REM as often as
    REM is left.
    """
    leaving = 10 / np.array([47.0, 66.0, 81.0])
    priors = np.array([0.64, 0.30, 0.06])
    into_rem = priors[2] * leaving[2] / (priors[1] * leaving[1])
    next_state = np.array([[0, 0.99, 0.01], [1 - into_rem, 0, into_rem], [0.9, 0.1, 0]])
    matrix = np.diag(1 - leaving) + leaving[:, None] * next_state
    return Transitions(matrix.tolist(), priors.tolist(), 10.0)


def undo_focal_loss(outputs: np.ndarray, gamma: float) -> np.ndarray:
    """Turn the outputs (epoch, state) of a network trained with focal loss into probabilities.

    Its outputs q are too flat. At the minimum of the loss, each state's probability is inversely
    proportional to the slope of -(1 - q)^gamma ln q.
    """
    if not gamma:
        return outputs
    q = outputs.clip(_FLOOR, 1 - _FLOOR)
    slope = (1 - q) ** (gamma - 1) * ((1 - q) / q - gamma * np.log(q))
    inverse = 1 / np.maximum(slope, 1e-300)
    return inverse / inverse.sum(axis=1, keepdims=True)


def smoothed_path(
    probabilities: np.ndarray, follows: np.ndarray, transitions: Transitions, step_s: float
) -> np.ndarray:
    """Return the smoothed states (epoch,) for one recording's probabilities (epoch, state).

    The probabilities hold the class priors already, and the transitions bring them in again. So
    the probabilities are divided by the priors. That favours a rare state, and a small error that
    lasts for minutes then adds up to a false bout. So if a state comes out over a quarter more
    often than the network predicted it, it is divided by a lower and lower power of its prior.
    """
    state_count = len(transitions.priors)
    max_counts = _MAX_GROWTH * np.bincount(probabilities.argmax(axis=1), minlength=state_count)
    prior_powers = np.ones(state_count)
    while True:
        path = most_likely_path(probabilities, follows, transitions, step_s, prior_powers)
        too_many = (np.bincount(path, minlength=state_count) > max_counts) & (prior_powers > 0)
        if not too_many.any():
            return path
        prior_powers[too_many] -= _PRIOR_POWER_STEP


def most_likely_path(
    probabilities: np.ndarray,
    follows: np.ndarray,
    transitions: Transitions,
    step_s: float,
    prior_powers: np.ndarray | float = 1.0,
) -> np.ndarray:
    """Run Viterbi's algorithm on probabilities (epoch, state), and return the states (epoch,).

    It restarts at each epoch that does not directly follow another, by `follows` (epoch,).
    """
    priors = np.array(transitions.priors)
    # A state that training never saw has no evidence, however small its prior.
    favour = np.where(priors > 0, (priors.max() / np.maximum(priors, _FLOOR)) ** prior_powers, 0)
    evidence = transitions.evidence_weight * np.log(probabilities * favour + _FLOOR)
    log_matrix = np.log(transitions.for_step(step_s) + _FLOOR)
    return _viterbi(np.log(priors + _FLOOR), log_matrix, evidence, follows)


@kernel
def _viterbi(
    log_priors: np.ndarray, log_matrix: np.ndarray, evidence: np.ndarray, follows: np.ndarray
) -> np.ndarray:
    epochs, states = evidence.shape
    best = np.full((epochs, states), -np.inf)
    came_from = np.zeros((epochs, states), np.int64)
    for epoch in range(epochs):
        for state in range(states):
            for before in range(states):
                total = best[epoch - 1, before] if epoch else 0.0
                total += log_matrix[before, state] if follows[epoch] else log_priors[state]
                if total + evidence[epoch, state] > best[epoch, state]:
                    best[epoch, state] = total + evidence[epoch, state]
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
    `table` has the true labels as `manual`, and `probabilities` has the axes (epoch, state).
    """
    manual = table.manual.to_numpy()
    follows = follows_on(table, manual)
    recordings = table.groupby("recording", sort=False).indices.values()

    def count_changes(labels: np.ndarray, rows: np.ndarray) -> int:
        return int(((labels[1:] != labels[:-1]) & follows[rows[1:]]).sum())

    def count_after_smoothing(weight: float) -> int:
        trial = replace(transitions, evidence_weight=weight)
        count = 0
        for rows in recordings:
            path = smoothed_path(probabilities[rows], follows[rows], trial, trial.step_s)
            count += count_changes(path, rows)
        return count

    true_count = sum(count_changes(manual[rows], rows) for rows in recordings)
    epochs_per_stretch = len(table) / (~follows).sum()
    if min(true_count, epochs_per_stretch) < _MIN_COUNT_TO_FIT:
        return transitions
    index = bisect_left(_EVIDENCE_WEIGHTS[:-1].tolist(), true_count, key=count_after_smoothing)
    return replace(transitions, evidence_weight=float(_EVIDENCE_WEIGHTS[index]))


def merge_short_bouts(path: np.ndarray, probabilities: np.ndarray, min_epochs: int) -> np.ndarray:
    """Give each short bout, the shortest first, to the neighbour that is more probable there.

    A bout at an edge may only have been cut short. So it goes last, and while it is short it takes
    in no other bout. `path` has the axis (epoch,), and `probabilities` (epoch, state).

    With `min_epochs` = 2:  W W N W W N N R R  ->  W W W W W N N R R
                            W R W W            ->  W W W W
    """
    path = path.copy()
    while True:
        starts = np.append(0, np.flatnonzero(np.diff(path)) + 1)
        lengths = np.diff(starts, append=len(path))
        short = np.flatnonzero(lengths < min_epochs)
        if not len(short) or len(starts) == 1:
            return path
        at_edge = short[(short == 0) | (short == len(starts) - 1)]
        inner = np.setdiff1d(short, at_edge)
        choices = inner if len(inner) else at_edge
        bout = choices[lengths[choices].argmin()]
        neighbours = [other for other in (bout - 1, bout + 1) if 0 <= other < len(starts)]
        neighbours = [other for other in neighbours if other not in at_edge] or neighbours
        states = path[starts[neighbours]]
        epochs = slice(starts[bout], starts[bout] + lengths[bout])
        path[epochs] = states[probabilities[epochs, states].sum(axis=0).argmax()]
