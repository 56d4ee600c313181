"""The loops over every pixel of every frame.

Each works on a tile of pixels at a time, whose arrays stay in the processor's cache, and has
inner loops of a fixed length, which the compiler unrolls. Polynomials are therefore taken in
groups of `TERMS` terms. `values` is a block (cycle, channel, pixel).
"""

import numpy as np

from mvgcnn.core import kernel

TERMS = 5  # those of the usual order, 4

_TILE = 1024
_ROW = _TILE + 16  # so that the rows of a tile do not compete for one place in the cache
_FRAMES = 8
_ZERO, _ONE, _INFINITY = np.float32(0), np.float32(1), np.float32(np.inf)


@kernel(fuses=True)
def add_moments(
    values: np.ndarray,
    column: int,
    dark: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    faults: np.ndarray,
) -> None:
    """Add the light times `weights` (cycle, term) to `sums` (term, pixel).

    The first weight, which is 1 or -1, also goes to `faults` (2, pixel): to its first row where a
    value is not finite, and to its second where it is not above the dark level.
    """
    count = len(values)
    light, part = (
        np.zeros((_FRAMES, _ROW), np.float32),
        np.empty(weights.shape[1] * _ROW, np.float32),
    )
    padded = np.zeros((count + _FRAMES, weights.shape[1]), np.float32)
    padded[:count] = weights
    sign = np.int32(weights[0, 0])
    for first in range(0, len(dark), _TILE):
        last = min(first + _TILE, len(dark))
        level, absent, unlit = dark[first:last], faults[0, first:last], faults[1, first:last]
        part[:] = 0
        for group in range(0, count, _FRAMES):
            for at in range(min(_FRAMES, count - group)):
                frame, target = values[group + at, column, first:last], light[at]
                for p in range(len(frame)):
                    value = np.float32(frame[p]) - level[p]
                    is_finite = abs(value) < _INFINITY
                    target[p] = value if is_finite else _ZERO
                    absent[p] += 0 if is_finite else sign
                    unlit[p] += 0 if value > _ZERO else sign
            for term in range(0, weights.shape[1], TERMS):
                factors = padded[group : group + _FRAMES, term : term + TERMS].copy()
                _add_products(light.reshape(-1), factors.reshape(-1), part[term * _ROW :])
        for term in range(len(sums)):
            total, new = sums[term, first:last], part[term * _ROW :]
            for p in range(len(total)):
                total[p] += new[p]


@kernel(fuses=True)
def _add_products(light: np.ndarray, factors: np.ndarray, part: np.ndarray) -> None:
    for p in range(_TILE):
        a, b, c = part[p], part[_ROW + p], part[2 * _ROW + p]
        d, e = part[3 * _ROW + p], part[4 * _ROW + p]
        for at in range(_FRAMES):
            value, row = light[at * _ROW + p], at * TERMS
            a, b, c = (
                a + factors[row] * value,
                b + factors[row + 1] * value,
                c + factors[row + 2] * value,
            )
            d, e = d + factors[row + 3] * value, e + factors[row + 4] * value
        part[p], part[_ROW + p], part[2 * _ROW + p] = a, b, c
        part[3 * _ROW + p], part[4 * _ROW + p] = d, e


@kernel(fuses=True)
def detrended(
    values: np.ndarray,
    column: int,
    by_reference: bool,
    basis: np.ndarray,
    dark: np.ndarray,
    trends: np.ndarray,
    mask: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """(cycle, pixel): one channel's light over its trend, and 1 outside the `mask`.

    With `by_reference` it is also divided by the same of channel 1.
    """
    result = np.empty((len(values), stop - start), np.float32)
    terms = np.zeros((2, basis.shape[1] * _ROW), np.float32)
    own, other = np.empty(_TILE, np.float32), np.empty(_TILE, np.float32)
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        level, inside = dark[first:last], mask[first:last]
        for which in range(1 + by_reference):
            for term in range(basis.shape[1]):
                source, target = (
                    trends[column + which, term, first:last],
                    terms[which, term * _ROW :],
                )
                for p in range(len(source)):
                    target[p] = source[p]
        for at in range(len(values)):
            frame, target = values[at, column, first:last], result[at, first - start : last - start]
            _evaluate(terms[0], basis[at], own)
            if not by_reference:
                for p in range(len(frame)):
                    ratio = (np.float32(frame[p]) - level[p]) / own[p]
                    target[p] = ratio if inside[p] else _ONE
                continue
            reference = values[at, 1, first:last]
            _evaluate(terms[1], basis[at], other)
            for p in range(len(frame)):
                above = (np.float32(frame[p]) - level[p]) * other[p]
                ratio = above / ((np.float32(reference[p]) - level[p]) * own[p])
                target[p] = ratio if inside[p] else _ONE
    return result


@kernel(fuses=True)
def _evaluate(terms: np.ndarray, basis: np.ndarray, out: np.ndarray) -> None:
    for term in range(0, len(basis), TERMS):
        a, b, c, d, e = (
            basis[term],
            basis[term + 1],
            basis[term + 2],
            basis[term + 3],
            basis[term + 4],
        )
        rows = terms[term * _ROW :]
        for p in range(_TILE):
            first = (out[p] if term else _ZERO) + a * rows[p] + b * rows[_ROW + p]
            out[p] = first + (
                c * rows[2 * _ROW + p] + d * rows[3 * _ROW + p] + e * rows[4 * _ROW + p]
            )


@kernel(fuses=True)
def filtered(values: np.ndarray, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row of `near`, the weighted sum of those cycles of `values` (cycle, pixel)."""
    result = np.zeros((len(near), values.shape[1]), np.float32)
    for at in range(len(near)):
        for tap in range(near.shape[1]):
            source, target, weight = values[near[at, tap]], result[at], weights[at, tap]
            for p in range(len(source)):
                target[p] += weight * source[p]
    return result
