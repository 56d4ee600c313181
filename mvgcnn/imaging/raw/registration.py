"""The linear steps."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from mvgcnn.core import InputError
from mvgcnn.imaging.atlas import ATLAS_LANDMARKS, ATLAS_SHAPE, Atlas
from mvgcnn.imaging.raw.frames import on_all_cores
from mvgcnn.imaging.rig import Point, Rig


@dataclass(frozen=True)
class Registration:
    """The rotation, scale and shift that move the anterior suture and lambda onto the atlas's.

    Points are (x, y) and count from 1, as in MATLAB. Two points cannot reveal a mirror image, so
    `flip` says whether the source is one.
    """

    weights: sparse.csr_array  # (atlas pixel, source pixel)
    covered: np.ndarray
    suture: complex  # in the source, as x + iy
    turn: complex  # from the atlas to the source
    flip: bool

    @classmethod
    def from_landmarks(
        cls, suture: Point, lambda_: Point, mask: np.ndarray, flip: bool = False
    ) -> "Registration":
        """Only pixels under `mask` contribute, so nothing outside it bleeds in."""
        check_landmarks(suture, lambda_, mask.shape)
        first, second = (complex(*point) for point in ATLAS_LANDMARKS.values())
        turn = (complex(*lambda_) - complex(*suture)) / (second - first)
        # Several samples a pixel when shrinking, so that every source pixel counts.
        count = max(1, int(np.ceil(abs(turn) - 0.1)))
        offsets = (np.arange(count) + 0.5) / count - 0.5
        y, x = np.indices(ATLAS_SHAPE).reshape(2, -1, 1) + 1
        samples = x + 1j * y + (offsets + 1j * offsets[:, None]).ravel() - first
        samples = -samples.conj() if flip else samples
        weights = _bilinear(complex(*suture) + turn * samples - (1 + 1j), mask)
        total = weights.sum(axis=1)
        covered = total >= 0.5 * count**2
        scale = sparse.diags_array(np.where(covered, 1 / np.maximum(total, 1e-12), 0))
        weights = sparse.csr_array(scale @ weights)
        return cls(weights, covered.reshape(ATLAS_SHAPE), complex(*suture), turn, flip)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """(frame, row, column) -> (frame, 128, 128), NaN where the mask does not reach."""
        moved = (self.weights @ frames.reshape(len(frames), -1).T).T.reshape(-1, *ATLAS_SHAPE)
        return np.where(self.covered, moved, np.nan)

    def labels_in_frame(self, labels: np.ndarray, frame_shape: tuple[int, ...]) -> np.ndarray:
        """An atlas's `labels` as they lie on the source frame; -1 outside them."""
        y, x = np.ogrid[1 : frame_shape[0] + 1, 1 : frame_shape[1] + 1]
        points = (x + 1j * y - self.suture) / self.turn
        points = (-points.conj() if self.flip else points) + complex(*ATLAS_LANDMARKS["suture"])
        row, column = (
            np.rint(part).astype(int).clip(0, len(labels) + 1)
            for part in (points.imag, points.real)
        )
        return np.pad(labels.astype(np.int16), 1, constant_values=-1)[row, column]


def check_landmarks(
    suture: Point, lambda_: Point, frame_shape: tuple[int, ...], whose: str = "The"
) -> None:
    height, width = frame_shape
    inside = all(0.5 <= x <= width + 0.5 and 0.5 <= y <= height + 0.5 for x, y in (suture, lambda_))
    if not inside or np.hypot(*np.subtract(suture, lambda_)) < 2:
        raise InputError(
            f"{whose} landmarks {suture} and {lambda_} must be two different points within the "
            f"frame, which is {width} wide and {height} high. Give each as x,y, from 1."
        )


def _bilinear(points: np.ndarray, mask: np.ndarray) -> sparse.csr_array:
    """`points` (target, sample) are column + 1j * row in the source, from 0."""
    (height, width), steps = mask.shape, np.array([0, 1])
    shares, places = [], []
    for position, size in ((points.imag, height), (points.real, width)):
        place = np.floor(position)[..., None].astype(np.int32) + steps
        shares.append((1 - np.abs(position[..., None] - place)) * ((place >= 0) & (place < size)))
        places.append(place.clip(0, size - 1))
    sources = (places[0][..., None] * width + places[1][..., None, :]).ravel()
    weights = (shares[0][..., None] * shares[1][..., None, :]).ravel() * mask.ravel()[sources]
    starts = np.arange(len(points) + 1) * 4 * points.shape[1]
    matrix = sparse.csr_array((weights, sources, starts), (len(points), mask.size))
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return matrix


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

        return np.array(on_all_cores(finish, range(len(frames))), np.float32)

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


def without_global_signal(traces: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Regress `overall` (frame,) out of `traces` (region, frame), keeping their means."""
    known = np.isfinite(overall)
    if not known.any():
        return traces
    centred = overall - overall[known].mean()
    power = centred[known] @ centred[known]
    slopes = traces[:, known] @ centred[known] / power if power > 0 else np.zeros(len(traces))
    return traces - slopes[:, None] * centred
