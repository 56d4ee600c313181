"""The steps that are linear in a frame: smoothing, registration and the regions' means."""

import numpy as np
from scipy import ndimage, sparse

from mvgcnn.core import InputError
from mvgcnn.imaging.atlas import ATLAS_LANDMARKS, ATLAS_SHAPE, Atlas
from mvgcnn.imaging.raw.frames import on_all_cores
from mvgcnn.imaging.rig import Point, Rig

_RADIUS = 2  # of the 5 x 5 Gaussian
_ATLAS_SUTURE, _ATLAS_LAMBDA = (complex(*point) for point in ATLAS_LANDMARKS.values())


class Registration:
    """The rotation, scale and shift that move the anterior suture and lambda onto the atlas's.

    Points are (x, y) and count from 1, as in MATLAB. Inside, they are complex numbers x + iy. Two
    points cannot reveal a mirror image, so `flip` says whether the raw frame is one. Only pixels
    under `mask` (row, column) contribute, so nothing outside it bleeds in.

    Attributes:
        weights: The matrix (atlas pixel, raw pixel).
        covered: The pixels of the atlas (row, column) that the mask reaches.
    """

    def __init__(self, suture: Point, lambda_: Point, mask: np.ndarray, flip: bool = False) -> None:
        check_landmarks(suture, lambda_, mask.shape)
        self._flip = flip
        self._suture = complex(*suture)
        # This factor rotates and scales from the atlas to the raw frame.
        self._factor = (complex(*lambda_) - self._suture) / (_ATLAS_LAMBDA - _ATLAS_SUTURE)
        # Several samples per pixel when shrinking, so that every raw pixel counts.
        count = max(1, int(np.ceil(abs(self._factor) - 0.1)))
        offsets = (np.arange(count) + 0.5) / count - 0.5
        y, x = np.indices(ATLAS_SHAPE).reshape(2, -1, 1) + 1
        samples = x + 1j * y + (offsets + 1j * offsets[:, None]).ravel() - _ATLAS_SUTURE
        samples = self._mirrored(samples)
        weights = _bilinear_weights(self._suture + self._factor * samples - (1 + 1j), mask)
        totals = weights.sum(axis=1)
        self.covered = (totals >= 0.5 * count**2).reshape(ATLAS_SHAPE)
        scale = np.where(self.covered.ravel(), 1 / np.maximum(totals, 1e-12), 0)
        self.weights = sparse.csr_array(sparse.diags_array(scale) @ weights)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """Register `frames` (frame, row, column). Pixels that the mask does not reach are NaN."""
        moved = (self.weights @ frames.reshape(len(frames), -1).T).T.reshape(-1, *ATLAS_SHAPE)
        return np.where(self.covered, moved, np.nan)

    def labels_in_frame(self, labels: np.ndarray, frame_shape: tuple[int, ...]) -> np.ndarray:
        """Return an atlas's `labels` (row, column) as they lie on the raw frame; -1 outside."""
        y, x = np.ogrid[1 : frame_shape[0] + 1, 1 : frame_shape[1] + 1]
        points = self._mirrored((x + 1j * y - self._suture) / self._factor) + _ATLAS_SUTURE
        rows, columns = np.rint([points.imag, points.real]).astype(int).clip(0, len(labels) + 1)
        return np.pad(labels.astype(np.int16), 1, constant_values=-1)[rows, columns]

    def _mirrored(self, points: np.ndarray) -> np.ndarray:
        return -points.conj() if self._flip else points


class Projection:
    """Smoothing and any registration, which take a raw frame to the space of the result.

    Attributes:
        mask: The raw pixels (row, column) that are used.
        covered: The pixels of the result (row, column) that the mask reaches.
    """

    def __init__(self, rig: Rig, mask: np.ndarray) -> None:
        self.mask = mask
        self.registration = Registration(*rig.landmarks, mask, rig.flip) if rig.landmarks else None
        self.covered = self.registration.covered if self.registration else mask
        self._sigma = rig.sigma
        # Dividing by the blurred mask keeps what lies outside it from bleeding in.
        self._scale = mask / np.maximum(self._blurred(mask.astype(np.float64)), 1e-300)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """Smooth and register `frames` (frame, row, column). Returns float32, NaN off the mask."""

        def apply_to(frame: np.ndarray) -> np.ndarray:
            smooth = self._blurred(np.where(self.mask, frame, 0)) * self._scale
            smooth = np.where(self.mask, smooth, np.nan)
            return self.registration.apply(smooth[None])[0] if self.registration else smooth

        return np.array(on_all_cores(apply_to, frames), np.float32)

    def matrix(self, atlas: Atlas | None) -> sparse.csr_array:
        """Join `apply` and the regions' means into one matrix (region + 1, raw pixel).

        Its last row gives the global signal: the mean over the mask.
        """
        means = sparse.csr_array(self.mask.reshape(1, -1) / self.mask.sum())
        if atlas:
            pixels = np.flatnonzero(self.covered & (atlas.labels >= 0))
            labels = atlas.labels.ravel()[pixels]
            shape = (len(atlas.regions), self.covered.size)
            regions = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, pixels)), shape)
            if self.registration:
                regions = regions @ self.registration.weights
            means = sparse.vstack([regions, means], "csr")
        rows = [self._before_smoothing(means[[row]]) for row in range(means.shape[0])]
        return sparse.vstack(rows, "csr")

    def _before_smoothing(self, weights: sparse.csr_array) -> sparse.csr_array:
        """Return the weights of raw pixels that do the same as `weights` of smoothed ones."""
        if not (weights.nnz and self._sigma):
            return weights
        positions = np.array(np.unravel_index(weights.indices, self.mask.shape))
        corner = np.maximum(positions.min(axis=1) - _RADIUS, 0)
        box = tuple(map(slice, corner, positions.max(axis=1) + _RADIUS + 1))
        image = np.zeros(self.mask[box].shape)
        image[*(positions - corner[:, None])] = weights.data
        image = self._blurred(image * self._scale[box]) * self.mask[box]
        rows, columns = np.nonzero(image)
        pixels = np.ravel_multi_index((rows + corner[0], columns + corner[1]), self.mask.shape)
        return sparse.csr_array((image[rows, columns], pixels, [0, len(pixels)]), weights.shape)

    def _blurred(self, image: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(image, self._sigma, mode="constant", radius=_RADIUS)


def check_landmarks(
    suture: Point, lambda_: Point, frame_shape: tuple[int, ...], prefix: str = "The"
) -> None:
    """Refuse landmarks that lie outside the frame or on one point. `prefix` begins the message."""
    height, width = frame_shape
    inside = all(0.5 <= x <= width + 0.5 and 0.5 <= y <= height + 0.5 for x, y in (suture, lambda_))
    if not inside or np.hypot(*np.subtract(suture, lambda_)) < 2:
        raise InputError(
            f"{prefix} landmarks {suture} and {lambda_} must be two different points within the "
            f"frame, which is {width} wide and {height} high. Give each as x,y, from 1."
        )


def _bilinear_weights(points: np.ndarray, mask: np.ndarray) -> sparse.csr_array:
    """Return the matrix (target, raw pixel) that sums the interpolated values at `points`.

    `points` (target, sample) are column + 1j * row in the raw frame, from 0.
    """

    def two_nearest(positions: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        indices = np.floor(positions)[..., None].astype(np.int32) + np.array([0, 1])
        shares = (1 - np.abs(positions[..., None] - indices)) * ((indices >= 0) & (indices < size))
        return indices.clip(0, size - 1), shares

    rows, row_shares = two_nearest(points.imag, mask.shape[0])
    columns, column_shares = two_nearest(points.real, mask.shape[1])
    pixels = (rows[..., None] * mask.shape[1] + columns[..., None, :]).ravel()
    weights = (row_shares[..., None] * column_shares[..., None, :]).ravel() * mask.ravel()[pixels]
    starts = np.arange(len(points) + 1) * 4 * points.shape[1]
    matrix = sparse.csr_array((weights, pixels, starts), (len(points), mask.size))
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return matrix
