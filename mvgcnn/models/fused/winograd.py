"""3 x 3 convolution by Winograd's F(4 x 4, 3 x 3): a quarter of the multiplications.

A 6 x 6 tile d and a filter g give 4 x 4 outputs as A' [(G g G') * (B' d B)] A. Summed over the
channels, the product in brackets is 36 small matrix products.
"""

import math

import numpy as np

from mvgcnn.core import kernel
from mvgcnn.models.fused.vectors import aligned_empty, multiply, tile_transform

Strips = tuple[np.ndarray, np.ndarray]  # room for one row of tiles, of the input and of the output

# Where the polynomials are evaluated, beside infinity. These round less than the usual 1 and 2.
_POINTS = np.array([0, 0.625, -0.625, 1.5, -1.5])


def _evaluation(terms: int) -> np.ndarray:
    """Return the matrix (6, term) that evaluates a polynomial at `_POINTS` and at infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


_A = _evaluation(4).astype(np.float32)
_B = np.linalg.inv(_evaluation(6)).round(12).astype(np.float32)
_G_TWICE = np.kron(_evaluation(3), _evaluation(3)).astype(np.float32)  # G on both sides
_input_to_tile = tile_transform(_B.T)
_tile_to_output = tile_transform(_A.T)
# Their transposes, for the gradients. Tiles of the input overlap.
_add_tile_to_input = tile_transform(_B, add=True)
_output_to_tile = tile_transform(_A)


def blank_input(side: int, channels: int) -> np.ndarray:
    """Allocate an image at `[1:, 1:]`, amid zeros: its padding, and what fills whole tiles."""
    padded = math.ceil(side / 4) * 4 + 2
    image = aligned_empty((padded, padded, channels))
    image[0] = image[:, 0] = image[side + 1 :] = image[:, side + 1 :] = 0
    return image


def blank_output(side: int, channels: int) -> np.ndarray:
    """Allocate an image at `[0:, 0:]`, with zeros that fill whole tiles.

    An odd last row and column are zeros too, since pooling gives them no gradient.
    """
    padded = math.ceil(side / 4) * 4
    even = side // 2 * 2
    image = aligned_empty((padded, padded, channels))
    image[even:] = image[:, even:] = 0
    return image


def blank_strips(side: int, inputs: int, outputs: int) -> Strips:
    """Allocate one row of tiles (6, 6, tile, channel) for the input, and one for the output."""
    count = math.ceil(side / 4)
    return aligned_empty((6, 6, count, inputs)), aligned_empty((6, 6, count, outputs))


def transform_filters(weight: np.ndarray) -> np.ndarray:
    """Turn weights (out, in, 3, 3) into the filters G g G', as (36, in, out)."""
    outputs, inputs = weight.shape[:2]
    filters = aligned_empty((36, inputs * outputs))
    by_position = np.ascontiguousarray(weight.transpose(2, 3, 1, 0)).reshape(9, -1)
    multiply(filters, _G_TWICE, by_position, False)
    return filters.reshape(36, inputs, outputs)


def transpose_filters(filters: np.ndarray) -> np.ndarray:
    """Copy filters (36, in, out) as (36, out, in), which `convolve_backward` takes."""
    result = aligned_empty(filters.swapaxes(1, 2).shape)
    result[:] = filters.swapaxes(1, 2)
    return result


def weight_gradient(filter_gradient: np.ndarray) -> np.ndarray:
    """Turn the gradient of the filters (36, in, out) into that of the weights (out, in, 3, 3)."""
    _, inputs, outputs = filter_gradient.shape
    weight = np.empty((9, inputs * outputs), np.float32)
    multiply(weight, _G_TWICE.T.copy(), filter_gradient.reshape(36, -1), False)
    return np.ascontiguousarray(weight.reshape(3, 3, inputs, outputs).transpose(3, 2, 0, 1))


@kernel
def convolve(image: np.ndarray, filters: np.ndarray, out: np.ndarray, strips: Strips) -> None:
    """Convolve `image`, a `blank_input`, into `out`, a `blank_output`. No bias is added."""
    count = len(out) // 4
    tiles, out_tiles = strips
    for top in range(0, len(out), 4):
        for tile in range(count):
            _input_to_tile(tiles[:, :, tile], image[top:, 4 * tile :])
        for k in range(36):
            multiply(out_tiles[k // 6, k % 6], tiles[k // 6, k % 6], filters[k], False)
        for tile in range(count):
            _tile_to_output(out[top:, 4 * tile :], out_tiles[:, :, tile])


@kernel
def convolve_backward(
    gradient: np.ndarray,
    image: np.ndarray,
    transposed_filters: np.ndarray,
    image_gradient: np.ndarray,
    filter_gradient: np.ndarray,
    strips: Strips,
) -> None:
    """Set `image_gradient` and add to `filter_gradient`, from the `gradient` of the output."""
    count = len(gradient) // 4
    tiles, out_tiles = strips
    image_gradient[:2] = 0
    for top in range(0, len(gradient), 4):
        for tile in range(count):
            _output_to_tile(out_tiles[:, :, tile], gradient[top:, 4 * tile :])
            _input_to_tile(tiles[:, :, tile], image[top:, 4 * tile :])
        for k in range(36):
            inputs = tiles[k // 6, k % 6]
            outputs = out_tiles[k // 6, k % 6]
            multiply(filter_gradient[k], inputs.T, outputs, True)
            multiply(inputs, outputs, transposed_filters[k], False)
        image_gradient[top + 2 : top + 6].fill(0)
        for tile in range(count):
            _add_tile_to_input(image_gradient[top:, 4 * tile :], tiles[:, :, tile])
