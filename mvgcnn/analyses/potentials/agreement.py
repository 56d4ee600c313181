"""Comparing detected events with a list of true events."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import InputError

TOLERANCE_S = 0.015  # the detector's resolution at the paper's settings


@dataclass(frozen=True)
class Agreement:
    """How well the detected events match a list of true events.

    Attributes:
        matches: For each listed event (listed,), the index of its detection, or -1 if it has none.
        detected: The number of detected events.
        matched: The number of listed events that were detected.
        precision: The fraction of detected events that are listed. It is NaN if there are none.
        recall: The fraction of listed events that were detected. It is NaN if there are none.

    Example:
        >>> from mvgcnn.analyses.potentials import agreement
        >>> score = agreement(detected_s=[1.0, 2.0, 3.0, 4.0], listed_s=[2.01, 4.0])
        >>> score.matches, score.precision, score.recall
        (array([1, 3]), 0.5, 1.0)
    """

    matches: np.ndarray
    detected: int

    def __repr__(self) -> str:
        counts = f"{self.matched:,} of {len(self.matches):,} listed events matched"
        return f"<Agreement: {counts}, {self.detected:,} detected>"

    @property
    def matched(self) -> int:
        return int((self.matches >= 0).sum())

    @property
    def precision(self) -> float:
        return self.matched / self.detected if self.detected else math.nan

    @property
    def recall(self) -> float:
        return self.matched / len(self.matches) if len(self.matches) else math.nan


def agreement(
    detected_s: ArrayLike, listed_s: ArrayLike, tolerance_s: float = TOLERANCE_S
) -> Agreement:
    """Match detected events to listed events, one to one, making as many pairs as possible.

    Args:
        detected_s: The times (detected,) of the detected events.
        listed_s: The times (listed,) of the true events.
        tolerance_s: The largest difference between the two times of a pair.

    Returns:
        The pairs, with the precision and recall.

    Example:
        >>> from mvgcnn.analyses.potentials import agreement
        >>> agreement(detected_s=[1.0, 2.0, 3.0], listed_s=[1.01, 2.5])
        <Agreement: 1 of 2 listed events matched, 3 detected>
    """
    detected, listed = np.asarray(detected_s, np.float64), np.asarray(listed_s, np.float64)
    if not all(times.ndim == 1 and np.isfinite(times).all() for times in (detected, listed)):
        raise InputError("Event times must be plain lists of seconds, with none missing.")
    check_tolerance(tolerance_s)
    reach = tolerance_s + 1e-9
    waiting = np.argsort(detected)[::-1].tolist()
    matches = np.full(len(listed), -1)
    for event in np.argsort(listed):
        while waiting and detected[waiting[-1]] < listed[event] - reach:
            waiting.pop()
        if waiting and detected[waiting[-1]] <= listed[event] + reach:
            matches[event] = waiting.pop()
    return Agreement(matches, len(detected))


def check_tolerance(tolerance_s: float) -> None:
    if not 0 < tolerance_s <= 1:
        raise InputError(f"The tolerance is {tolerance_s:g} s; give seconds, such as 0.015.")
