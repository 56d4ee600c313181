"""Bias, Leaky ReLU and pooling in one sweep. Pooled images lie at `[1:, 1:]` of their arrays."""

import numpy as np

from mvgcnn.core import kernel

SLOPE = np.float32(0.3)


@kernel
def pool_row(
    upper: np.ndarray, lower: np.ndarray, bias: np.ndarray, out: np.ndarray, corners: np.ndarray
) -> None:
    """The 2 x 2 maximum, and which corner had it. Of equal ones the first wins, as in torch."""
    for x in range(len(corners)):
        for channel in range(len(bias)):
            a, b = upper[2 * x, channel], upper[2 * x + 1, channel]
            c, d = lower[2 * x, channel], lower[2 * x + 1, channel]
            top, bottom = b if b > a else a, d if d > c else c
            value = (bottom if bottom > top else top) + bias[channel]
            out[x + 1, channel] = value if value > 0 else value * SLOPE
            first, second = np.int32(b > a), np.int32(2 + (d > c))
            corners[x, channel] = second if bottom > top else first


@kernel
def unpool_row(
    gradient: np.ndarray,
    out: np.ndarray,
    corners: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    bias_gradient: np.ndarray,
) -> None:
    """Overwrites `gradient`."""
    width, channels = corners.shape
    total = np.zeros(channels, np.float32)
    for x in range(width):
        for channel in range(channels):
            value = gradient[x + 1, channel]
            value = value if out[x + 1, channel] > 0 else value * SLOPE
            gradient[x + 1, channel] = value
            total[channel] += value
    bias_gradient += total
    for corner in range(4):
        row = upper if corner < 2 else lower
        for x in range(width):
            for channel in range(channels):
                value = gradient[x + 1, channel]
                has_won = corners[x, channel] == corner
                row[2 * x + corner % 2, channel] = value if has_won else np.float32(0)


@kernel
def pool(image: np.ndarray, bias: np.ndarray, out: np.ndarray, corners: np.ndarray) -> None:
    for y in range(len(corners)):
        pool_row(image[2 * y], image[2 * y + 1], bias, out[y + 1], corners[y])


@kernel
def pool_backward(
    gradient: np.ndarray,
    out: np.ndarray,
    corners: np.ndarray,
    image_gradient: np.ndarray,
    bias_gradient: np.ndarray,
) -> None:
    for y in range(len(corners)):
        upper, lower = image_gradient[2 * y], image_gradient[2 * y + 1]
        unpool_row(gradient[y + 1], out[y + 1], corners[y], upper, lower, bias_gradient)


@kernel
def average(image: np.ndarray, side: int, bias: np.ndarray, out: np.ndarray) -> None:
    total = np.zeros(len(bias))
    for y in range(side):
        row_total = np.zeros(len(bias), np.float32)
        for x in range(side):
            for channel in range(len(bias)):
                value = image[y, x, channel] + bias[channel]
                row_total[channel] += value if value > 0 else value * SLOPE
        total += row_total
    for channel in range(len(bias)):
        out[channel] = total[channel] / side**2


@kernel
def average_backward(
    gradient: np.ndarray,
    image: np.ndarray,
    side: int,
    bias: np.ndarray,
    image_gradient: np.ndarray,
    bias_gradient: np.ndarray,
) -> None:
    share = gradient / np.float32(side**2)
    for y in range(side):
        row_total = np.zeros(len(bias), np.float32)
        for x in range(side):
            for channel in range(len(bias)):
                value = share[channel]
                value = value if image[y, x, channel] + bias[channel] > 0 else value * SLOPE
                image_gradient[y, x, channel] = value
                row_total[channel] += value
        bias_gradient += row_total
