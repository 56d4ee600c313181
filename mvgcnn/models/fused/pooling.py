"""Bias, Leaky ReLU and pooling in one pass over an image, and their gradients.

A pooled image lies at `[1:, 1:]` of its array, since the next convolution needs a border of zeros.
Its `corners` say which of the 2 x 2 pixels had each maximum: 0 and 1 above, 2 and 3 below.
"""

import numpy as np

from mvgcnn.core import kernel

SLOPE = np.float32(0.3)  # of the Leaky ReLU below zero, as in `PaperNetwork`


@kernel
def pool_row(
    upper: np.ndarray, lower: np.ndarray, bias: np.ndarray, out: np.ndarray, corners: np.ndarray
) -> None:
    """Pool two rows (column, channel) into one row of `out` and of `corners`.

    Of equal pixels the first wins, as in torch.
    """
    for x in range(len(corners)):
        for channel in range(len(bias)):
            top_left, top_right = upper[2 * x, channel], upper[2 * x + 1, channel]
            bottom_left, bottom_right = lower[2 * x, channel], lower[2 * x + 1, channel]
            top = top_right if top_right > top_left else top_left
            bottom = bottom_right if bottom_right > bottom_left else bottom_left
            value = (bottom if bottom > top else top) + bias[channel]
            out[x + 1, channel] = value if value > 0 else value * SLOPE
            top_corner = np.int32(top_right > top_left)
            bottom_corner = np.int32(2 + (bottom_right > bottom_left))
            corners[x, channel] = bottom_corner if bottom > top else top_corner


@kernel
def unpool_row(
    gradient: np.ndarray,
    out: np.ndarray,
    corners: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    bias_gradient: np.ndarray,
) -> None:
    """Send a pooled row's `gradient` (column, channel) back to the rows `upper` and `lower`.

    It adds to `bias_gradient` (channel,), and overwrites `gradient`.
    """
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
    """Fill `out` and `corners` with the rectified 2 x 2 maxima of `image` plus `bias`."""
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
    """Set `image_gradient` from that of `pool`'s `out`, and add to `bias_gradient`."""
    for y in range(len(corners)):
        upper, lower = image_gradient[2 * y], image_gradient[2 * y + 1]
        unpool_row(gradient[y + 1], out[y + 1], corners[y], upper, lower, bias_gradient)


@kernel
def average(image: np.ndarray, side: int, bias: np.ndarray, out: np.ndarray) -> None:
    """Add `bias`, rectify, and average the first `side` rows and columns into `out` (channel,)."""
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
    """Set `image_gradient` from that of `average`'s `out`, and add to `bias_gradient`."""
    per_pixel = gradient / np.float32(side**2)
    for y in range(side):
        row_total = np.zeros(len(bias), np.float32)
        for x in range(side):
            for channel in range(len(bias)):
                value = per_pixel[channel]
                value = value if image[y, x, channel] + bias[channel] > 0 else value * SLOPE
                image_gradient[y, x, channel] = value
                row_total[channel] += value
        bias_gradient += row_total
