"""Float32 arrays that start on a cache line. A vector across two lines costs twice as much."""

import math

import numpy as np

_LINE_BYTES = 64


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    size = 4 * math.prod(shape)
    space = np.empty(size + _LINE_BYTES, np.uint8)
    start = -space.ctypes.data % _LINE_BYTES
    return space[start : start + size].view(np.float32).reshape(shape)


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    array = aligned_empty(shape)
    array.fill(0)
    return array
