"""The loops over every pixel of every frame.

Each works on a tile of pixels at a time, whose arrays stay in the processor's cache, and has
inner loops of a fixed length, which the compiler unrolls. Polynomials are therefore taken in
groups of `TERMS` terms, named `a` to `e`. `values` is a block (cycle, channel, pixel), and `p`
counts the pixels of a tile.
"""

import numpy as np

from mvgcnn.core import kernel

TERMS = 5  # those of the usual order, 4

_TILE = 1024
_ROW = _TILE + 16  # so that the rows of a tile do not compete for one place in the cache
_FRAMES = 8
_ZERO, _ONE, _INFINITY = np.array([0, 1, np.inf], np.float32)


@kernel(fuses=True)
def add_moments(
    values: np.ndarray,
    channel: int,
    dark: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    fault_counts: np.ndarray,
) -> None:
    """Add a channel's light times `weights` (cycle, term) to `sums` (term, pixel).

    The first weight, which is 1 or -1, also goes to `fault_counts` (2, pixel): to its first row
    where a value is not finite, and to its second where it is not above the dark level.
    """
    count, term_count = weights.shape
    light = np.zeros((_FRAMES, _ROW), np.float32)
    tile_sums = np.empty(term_count * _ROW, np.float32)
    padded = np.zeros((count + _FRAMES, term_count), np.float32)
    padded[:count] = weights
    sign = np.int32(weights[0, 0])
    for first in range(0, len(dark), _TILE):
        last = min(first + _TILE, len(dark))
        tile_dark = dark[first:last]
        absent, unlit = fault_counts[0, first:last], fault_counts[1, first:last]
        tile_sums[:] = 0
        for group in range(0, count, _FRAMES):
            for cycle in range(min(_FRAMES, count - group)):
                frame = values[group + cycle, channel, first:last]
                target = light[cycle]
                for p in range(len(frame)):
                    value = np.float32(frame[p]) - tile_dark[p]
                    is_finite = abs(value) < _INFINITY
                    target[p] = value if is_finite else _ZERO
                    absent[p] += 0 if is_finite else sign
                    unlit[p] += 0 if value > _ZERO else sign
            for term in range(0, term_count, TERMS):
                factors = padded[group : group + _FRAMES, term : term + TERMS].copy()
                _add_products(light.reshape(-1), factors.reshape(-1), tile_sums[term * _ROW :])
        for term in range(len(sums)):
            total = sums[term, first:last]
            addition = tile_sums[term * _ROW :]
            for p in range(len(total)):
                total[p] += addition[p]


@kernel(fuses=True)
def _add_products(light: np.ndarray, factors: np.ndarray, sums: np.ndarray) -> None:
    """Add `factors` (cycle, term) times `light` (cycle, pixel) to `sums`. All three are flat."""
    for p in range(_TILE):
        a, b, c = sums[p], sums[_ROW + p], sums[2 * _ROW + p]
        d, e = sums[3 * _ROW + p], sums[4 * _ROW + p]
        for cycle in range(_FRAMES):
            value = light[cycle * _ROW + p]
            a += factors[cycle * TERMS] * value
            b += factors[cycle * TERMS + 1] * value
            c += factors[cycle * TERMS + 2] * value
            d += factors[cycle * TERMS + 3] * value
            e += factors[cycle * TERMS + 4] * value
        sums[p], sums[_ROW + p], sums[2 * _ROW + p] = a, b, c
        sums[3 * _ROW + p], sums[4 * _ROW + p] = d, e


@kernel(fuses=True)
def detrend(
    values: np.ndarray,
    channel: int,
    by_reference: bool,
    basis: np.ndarray,
    dark: np.ndarray,
    coefficients: np.ndarray,
    mask: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """Divide a channel's light by its trend, for the pixels from `start` to `stop`.

    The trend is `basis` (cycle, term) times `coefficients` (channel, term, pixel). With
    `by_reference` the result (cycle, pixel) is also divided by that of channel 1. Outside the
    `mask` it is 1.
    """
    result = np.empty((len(values), stop - start), np.float32)
    terms = np.zeros((2, basis.shape[1] * _ROW), np.float32)
    trend = np.empty(_TILE, np.float32)
    reference_trend = np.empty(_TILE, np.float32)
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        tile_dark = dark[first:last]
        is_inside = mask[first:last]
        for index in range(1 + by_reference):
            for term in range(basis.shape[1]):
                source = coefficients[channel + index, term, first:last]
                target = terms[index, term * _ROW :]
                for p in range(len(source)):
                    target[p] = source[p]
        for cycle in range(len(values)):
            frame = values[cycle, channel, first:last]
            target = result[cycle, first - start : last - start]
            _evaluate_trend(terms[0], basis[cycle], trend)
            if not by_reference:
                for p in range(len(frame)):
                    ratio = (np.float32(frame[p]) - tile_dark[p]) / trend[p]
                    target[p] = ratio if is_inside[p] else _ONE
                continue
            reference = values[cycle, 1, first:last]
            _evaluate_trend(terms[1], basis[cycle], reference_trend)
            for p in range(len(frame)):
                numerator = (np.float32(frame[p]) - tile_dark[p]) * reference_trend[p]
                ratio = numerator / ((np.float32(reference[p]) - tile_dark[p]) * trend[p])
                target[p] = ratio if is_inside[p] else _ONE
    return result


@kernel(fuses=True)
def _evaluate_trend(terms: np.ndarray, basis: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (pixel,) with `basis` (term,) times the flat `terms` (term, pixel)."""
    for term in range(0, len(basis), TERMS):
        a, b, c = basis[term], basis[term + 1], basis[term + 2]
        d, e = basis[term + 3], basis[term + 4]
        rows = terms[term * _ROW :]
        for p in range(_TILE):
            low = (out[p] if term else _ZERO) + a * rows[p] + b * rows[_ROW + p]
            high = c * rows[2 * _ROW + p] + d * rows[3 * _ROW + p] + e * rows[4 * _ROW + p]
            out[p] = low + high


@kernel(fuses=True)
def weighted_sums(values: np.ndarray, neighbours: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Filter `values` (cycle, pixel) in time. `neighbours` and `weights` are (new cycle, tap)."""
    result = np.zeros((len(neighbours), values.shape[1]), np.float32)
    for cycle in range(len(neighbours)):
        target = result[cycle]
        for tap in range(neighbours.shape[1]):
            source = values[neighbours[cycle, tap]]
            weight = weights[cycle, tap]
            for p in range(len(source)):
                target[p] += weight * source[p]
    return result
