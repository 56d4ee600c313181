"""3 x 3 convolution by Winograd's F(4 x 4, 3 x 3): a quarter of the multiplications.

A 6 x 6 tile d and a filter g give 4 x 4 outputs as A' [(G g G') * (B' d B)] A. Summed over the
channels, the product in brackets is 36 small matrix products.
"""

import numpy as np

from mvgcnn.kernels import kernel
from mvgcnn.models.fused.vectors import multiply

# Where the polynomials are evaluated, beside infinity. These round less than the usual 1 and 2.
_POINTS = np.array([0, 0.625, -0.625, 1.5, -1.5])


def _evaluation(terms: int) -> np.ndarray:
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


_A = _evaluation(4).astype(np.float32)
_B = np.linalg.inv(_evaluation(6)).astype(np.float32)
_G_TWICE = np.kron(_evaluation(3), _evaluation(3)).astype(np.float32)
_A_TRANSPOSED, _B_TRANSPOSED = _A.T.copy(), _B.T.copy()


def blank_input(side: int, channels: int) -> np.ndarray:
    """Zeros for an image at `[1:, 1:]`: its padding, and room to fill whole tiles."""
    padded = -(-side // 4) * 4 + 2
    return np.zeros((padded, padded, channels), np.float32)


def blank_output(side: int, channels: int) -> np.ndarray:
    """Zeros for an image at `[0:, 0:]`, with room to fill whole tiles."""
    padded = -(-side // 4) * 4
    return np.zeros((padded, padded, channels), np.float32)


def transform_filters(weight: np.ndarray) -> np.ndarray:
    """(out, in, 3, 3) -> (36, in, out)."""
    outputs, inputs = weight.shape[:2]
    filters = np.empty((36, inputs * outputs), np.float32)
    multiply(
        filters, _G_TWICE, np.ascontiguousarray(weight.transpose(2, 3, 1, 0)).reshape(9, -1), False
    )
    return filters.reshape(36, inputs, outputs)


def weight_gradient(filter_gradient: np.ndarray) -> np.ndarray:
    """(36, in, out) -> (out, in, 3, 3)."""
    _, inputs, outputs = filter_gradient.shape
    weight = np.empty((9, inputs * outputs), np.float32)
    multiply(weight, _G_TWICE.T.copy(), filter_gradient.reshape(36, -1), False)
    return np.ascontiguousarray(weight.reshape(3, 3, inputs, outputs).transpose(3, 2, 0, 1))


@kernel
def _to_tiles(matrix: np.ndarray, strip: np.ndarray, work: np.ndarray, tiles: np.ndarray) -> None:
    """tiles[:, :, t] = matrix @ strip[:, 4t : 4t + size] @ matrix', for a strip of `size` rows."""
    size = len(strip)
    multiply(work.reshape(6, -1), matrix, strip.reshape(size, -1), False)
    for row in range(6):
        for tile in range(tiles.shape[2]):
            multiply(tiles[row, :, tile], matrix, work[row, 4 * tile : 4 * tile + size], False)


@kernel
def _from_tiles(matrix: np.ndarray, tiles: np.ndarray, work: np.ndarray, strip: np.ndarray) -> None:
    """The transpose of `_to_tiles`. Tiles of six overlap, so those are added to the strip."""
    size = len(strip)
    overlap = size > 4
    if overlap:
        work[:] = 0
    for row in range(6):
        for tile in range(tiles.shape[2]):
            multiply(work[row, 4 * tile : 4 * tile + size], matrix, tiles[row, :, tile], overlap)
    multiply(strip.reshape(size, -1), matrix, work.reshape(6, -1), overlap)


@kernel
def _scratch(image: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    _, width, channels = image.shape
    return np.empty((6, width, channels), np.float32), np.empty((6, 6, count, channels), np.float32)


@kernel
def convolve(image: np.ndarray, filters: np.ndarray, out: np.ndarray) -> None:
    count = len(out) // 4
    (work, tiles), (out_work, out_tiles) = _scratch(image, count), _scratch(out, count)
    for top in range(0, len(out), 4):
        _to_tiles(_B_TRANSPOSED, image[top : top + 6], work, tiles)
        for k in range(36):
            multiply(out_tiles[k // 6, k % 6], tiles[k // 6, k % 6], filters[k], False)
        _from_tiles(_A_TRANSPOSED, out_tiles, out_work, out[top : top + 4])


@kernel
def convolve_backward(
    gradient: np.ndarray,
    image: np.ndarray,
    transposed_filters: np.ndarray,
    image_gradient: np.ndarray,
    filter_gradient: np.ndarray,
) -> None:
    """Set `image_gradient`, and add to `filter_gradient`."""
    count = len(gradient) // 4
    (work, tiles), (out_work, out_tiles) = _scratch(image, count), _scratch(gradient, count)
    image_gradient[:] = 0
    for top in range(0, len(gradient), 4):
        _to_tiles(_A, gradient[top : top + 4], out_work, out_tiles)
        _to_tiles(_B_TRANSPOSED, image[top : top + 6], work, tiles)
        for k in range(36):
            inputs, outputs = tiles[k // 6, k % 6], out_tiles[k // 6, k % 6]
            multiply(filter_gradient[k], inputs.T, outputs, True)
            multiply(inputs, outputs, transposed_filters[k], False)
        _from_tiles(_B, tiles, work, image_gradient[top : top + 6])
