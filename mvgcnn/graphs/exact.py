"""Visibility in Python's unbounded arithmetic, for integers too far apart for float64."""

from bisect import insort
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from mvgcnn.graphs.settings import GraphSettings


def exact_edges(series: np.ndarray, settings: GraphSettings) -> Iterator[tuple[int, int]]:
    y = series.tolist()
    for i in range(len(y)):
        steepest: list[Fraction] = []
        for j in range(i + 1, len(y)):
            slope = Fraction(y[j] - y[i], 1 if settings.horizontal else j - i)
            sight = min(slope, Fraction(0)) if settings.horizontal else slope
            if len(steepest) <= settings.penetrable_limit or sight > steepest[0]:
                yield i, j
            insort(steepest, slope)
            steepest = steepest[-settings.penetrable_limit - 1 :]
