"""The steps that are linear in a frame: smoothing, registration and the regions' means."""

import numpy as np
from scipy import ndimage, sparse

from mvgcnn.imaging.atlas import Atlas
from mvgcnn.imaging.raw.frames import on_all_cores
from mvgcnn.imaging.raw.registration import Registration
from mvgcnn.imaging.rig import Rig

_RADIUS = 2  # of the 5 x 5 Gaussian


class Projection:
    """From a raw frame to the space of the result.

    Attributes:
        covered: The pixels of the result that the mask reaches.
    """

    def __init__(self, rig: Rig, mask: np.ndarray) -> None:
        self.mask, self._sigma = mask, rig.sigma
        self.registration = rig.landmarks and Registration.from_landmarks(
            *rig.landmarks, mask, rig.flip
        )
        self.covered = self.registration.covered if self.registration else mask
        # Dividing by the blurred mask keeps what lies outside it from bleeding in.
        self._scale = mask / np.maximum(self._blurred(mask.astype(np.float64)), 1e-300)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """Float32 (frame, row, column), NaN outside the mask."""

        def finish(at: int) -> np.ndarray:
            smooth = self._blurred(np.where(self.mask, frames[at], 0)) * self._scale
            smooth = np.where(self.mask, smooth, np.nan)
            return self.registration.apply(smooth[None])[0] if self.registration else smooth

        return np.array(on_all_cores(finish, len(frames)), np.float32)

    def matrix(self, atlas: Atlas | None) -> sparse.csr_array:
        """(region + 1, pixel): `apply` and each region's mean in one; last the mask's mean."""
        count = len(atlas.regions) if atlas else 0
        means = sparse.csr_array((count, self.covered.size))
        if atlas:
            pixels = np.flatnonzero(self.covered & (atlas.labels >= 0))
            labels = atlas.labels.ravel()[pixels]
            means = sparse.csr_array(
                (1 / np.bincount(labels)[labels], (labels, pixels)), means.shape
            )
        means = means @ self.registration.weights if self.registration else means
        whole = sparse.csr_array(self.mask.reshape(1, -1) / self.mask.sum())
        means = sparse.vstack([means, whole], "csr")
        return sparse.vstack(
            [self._before_smoothing(means[[at]]) for at in range(count + 1)], "csr"
        )

    def _before_smoothing(self, weights: sparse.csr_array) -> sparse.csr_array:
        """The weights of raw pixels that come to the same as `weights` of smoothed ones."""
        if not (weights.nnz and self._sigma):
            return weights
        places = np.array(np.unravel_index(weights.indices, self.mask.shape))
        low, high = np.maximum(places.min(axis=1) - _RADIUS, 0), places.max(axis=1) + _RADIUS + 1
        box = tuple(map(slice, low, high))
        image = np.zeros(self.mask[box].shape)
        image[*(places - low[:, None])] = weights.data
        image = self._blurred(image * self._scale[box]) * self.mask[box]
        rows, columns = np.nonzero(image)
        pixels = np.ravel_multi_index((rows + low[0], columns + low[1]), self.mask.shape)
        return sparse.csr_array((image[rows, columns], pixels, [0, len(pixels)]), weights.shape)

    def _blurred(self, images: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(
            images, self._sigma, mode="constant", radius=_RADIUS, axes=(-2, -1)
        )


class StripWeights:
    """A matrix's part for one strip of pixels, dense, with only the rows that reach into it."""

    def __init__(self, matrix: sparse.csc_array, strip: slice) -> None:
        part = matrix[:, strip]
        self.strip, self.rows = strip, np.unique(part.indices)
        self._weights = part.tocsr()[self.rows].toarray().astype(np.float32)

    def times(self, values: np.ndarray) -> np.ndarray:
        """(cycle, pixel) -> (row, cycle)."""
        return self._weights @ values.T


def without_global_signal(traces: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Regress `overall` (frame,) out of `traces` (region, frame), keeping their means."""
    known = np.isfinite(overall)
    if not known.any():
        return traces
    centred = overall - overall[known].mean()
    power = centred[known] @ centred[known]
    slopes = traces[:, known] @ centred[known] / power if power > 0 else np.zeros(len(traces))
    return traces - slopes[:, None] * centred
