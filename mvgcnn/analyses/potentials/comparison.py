"""Comparing detected events with true ones, with labelled ones, and between periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import binom

from mvgcnn.core import InputError

TOLERANCE_S = 0.015  # the detector's resolution at the paper's settings

_MIN_ENRICHMENT = 10
_SIGNIFICANCE = 0.01
_MIN_EXAMPLES = 2
_TAG_COLUMNS = ["class", "label", "examples", "expected", "enrichment", "p", "rule", "tagged"]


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
        """The number of listed events that were detected."""
        return int((self.matches >= 0).sum())

    @property
    def precision(self) -> float:
        """The fraction of detected events that are listed."""
        return self.matched / self.detected if self.detected else math.nan

    @property
    def recall(self) -> float:
        """The fraction of listed events that were detected."""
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
    detected = np.asarray(detected_s, np.float64)
    listed = np.asarray(listed_s, np.float64)
    if not all(times.ndim == 1 and np.isfinite(times).all() for times in (detected, listed)):
        raise InputError("Event times must be plain lists of seconds, with none missing.")
    check_tolerance(tolerance_s)
    reach = tolerance_s + 1e-9
    waiting = np.argsort(detected)[::-1].tolist()  # the unmatched detections, earliest last
    matches = np.full(len(listed), -1)
    for event in np.argsort(listed):
        while waiting and detected[waiting[-1]] < listed[event] - reach:
            waiting.pop()
        if waiting and detected[waiting[-1]] <= listed[event] + reach:
            matches[event] = waiting.pop()
    return Agreement(matches, len(detected))


def check_tolerance(tolerance_s: float) -> None:
    """Refuse a tolerance that cannot be meant as seconds."""
    if not 0 < tolerance_s <= 1:
        raise InputError(f"The tolerance is {tolerance_s:g} s; give seconds, such as 0.015.")


def tag_classes(classes: ArrayLike, labels: Sequence[str | None]) -> pd.DataFrame:
    """Name classes after the few labelled events that fall into them.

    A class needs at least two examples of a label. By the paper's rule, it must also hold ten times
    as many as chance would give. A class with over a tenth of all events cannot meet that rule, so
    a binomial test at p < 0.01 is accepted too.

    Args:
        classes: The class (event,) of each event.
        labels: The label (event,) of each event, or None if it has no label. Most are None.

    Returns:
        One row for each class and label that occur together, with the columns `class`, `label`,
        `examples`, `expected`, `enrichment`, `p`, `rule` and `tagged`. `rule` is "tenfold",
        "binomial" or empty. `tagged` is True for the label that the class takes.

    Example:
        >>> from mvgcnn.analyses.potentials import tag_classes
        >>> classes = [1] * 95 + [2] * 5
        >>> labels = [None] * 97 + ["npCDP"] * 3
        >>> tag_classes(classes, labels)[["class", "label", "enrichment", "rule", "tagged"]]
           class  label  enrichment     rule  tagged
        0      2  npCDP        20.0  tenfold    True
    """
    numbers = np.asarray(classes)
    if numbers.shape != (len(labels),):
        raise InputError(
            f"{numbers.size} classes and {len(labels)} labels; give one of each per event."
        )
    events = pd.DataFrame({"class": numbers, "label": pd.Series(list(labels), dtype=object)})
    table = events.groupby(["class", "label"]).size().rename("examples").reset_index()
    if table.empty:
        return pd.DataFrame(columns=_TAG_COLUMNS).astype({"tagged": bool})
    share = table["class"].map(events["class"].value_counts(normalize=True))
    label_total = table.groupby("label")["examples"].transform("sum")
    table["expected"] = share * label_total
    table["enrichment"] = table["examples"] / table["expected"]
    table["p"] = binom.sf(table["examples"] - 1, label_total, share)
    is_enough = table["examples"] >= _MIN_EXAMPLES
    rules = [table["enrichment"] >= _MIN_ENRICHMENT, table["p"] < _SIGNIFICANCE]
    table["rule"] = np.select([is_enough & met for met in rules], ["tenfold", "binomial"], "")
    winners = table[table["rule"] != ""].groupby("class")["enrichment"].idxmax()
    table["tagged"] = table.index.isin(winners)
    return table


def rms_distance(first: ArrayLike, second: ArrayLike) -> float:
    """Measure how much two histograms of classes differ, by the paper's Eq. A3 and A4.

    Classes that are empty in both histograms are skipped.

    Args:
        first: The number of events (class,) in each class in one period.
        second: The number of events (class,) in each class in another period.

    Returns:
        A value near 1 if both are samples of the same mixture of classes, and well above 1 if they
        are not. It is NaN if either histogram is empty.

    Example:
        >>> from mvgcnn.analyses.potentials import rms_distance
        >>> round(rms_distance([100, 50, 20], [88, 60, 25]), 1)
        0.8
        >>> round(rms_distance([100, 50, 20], [20, 50, 100]), 1)
        6.0
    """
    first = np.asarray(first, np.float64)
    second = np.asarray(second, np.float64)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError(
            f"The histograms are shaped {first.shape} and {second.shape}; give one count per class."
        )
    counts = np.stack([first, second])
    if not ((counts >= 0) & (counts == counts.round())).all():
        raise InputError("A histogram holds something other than counts; give numbers of events.")
    if not (first.any() and second.any()):
        return math.nan
    scale = first.sum() / second.sum()
    first, second = counts[:, counts.any(axis=0)]
    significances = (first - scale * second) / np.sqrt(first + scale**2 * second)
    return float(np.std(significances))
