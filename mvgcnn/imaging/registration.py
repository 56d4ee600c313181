"""Bringing frames into the atlas's space from two landmarks."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mvgcnn.errors import InputError

ATLAS_SHAPE = (128, 128)
ATLAS_LANDMARKS = {"suture": (64.0, 19.0), "lambda": (64.0, 114.0)}

Point = tuple[float, float]


@dataclass(frozen=True)
class Registration:
    """The rotation, scale and shift that move the anterior suture and lambda onto the atlas's.

    Points are (x, y) and count from 1, as in MATLAB. Two points cannot reveal a mirror image.
    """

    weights: sparse.csr_array  # (atlas pixel, source pixel)
    covered: np.ndarray

    @classmethod
    def from_landmarks(cls, suture: Point, lambda_: Point, mask: np.ndarray) -> "Registration":
        """Only pixels under `mask` contribute, so nothing outside it bleeds in."""
        height, width = mask.shape
        inside = all(
            0.5 <= x <= width + 0.5 and 0.5 <= y <= height + 0.5 for x, y in (suture, lambda_)
        )
        if not inside or np.hypot(*np.subtract(suture, lambda_)) < 2:
            raise InputError(
                f"The landmarks {suture} and {lambda_} must be two different points within the "
                f"frame, which is {width} wide and {height} high. Give each as x,y, from 1."
            )
        first, second = (complex(*point) for point in ATLAS_LANDMARKS.values())
        turn = (complex(*lambda_) - complex(*suture)) / (second - first)
        # Several samples a pixel when shrinking, so that every source pixel counts.
        count = max(1, int(np.ceil(abs(turn) - 0.1)))
        offsets = (np.arange(count) + 0.5) / count - 0.5
        y, x = np.indices(ATLAS_SHAPE).reshape(2, -1, 1) + 1
        samples = x + 1j * y + (offsets + 1j * offsets[:, None]).ravel()
        weights = _bilinear(complex(*suture) + turn * (samples - first) - (1 + 1j), mask)
        total = weights.sum(axis=1)
        covered = total >= 0.5 * count**2
        scale = sparse.diags_array(np.where(covered, 1 / np.maximum(total, 1e-12), 0))
        return cls(sparse.csr_array(scale @ weights), covered.reshape(ATLAS_SHAPE))

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """(frame, row, column) -> (frame, 128, 128), NaN where the mask does not reach."""
        moved = (self.weights @ frames.reshape(len(frames), -1).T).T.reshape(-1, *ATLAS_SHAPE)
        return np.where(self.covered, moved, np.nan)


def _bilinear(points: np.ndarray, mask: np.ndarray) -> sparse.csr_array:
    """`points` (target, sample) are column + 1j * row in the source, from 0."""
    target = np.broadcast_to(np.arange(len(points))[:, None], points.shape)
    weights = sparse.csr_array((len(points), mask.size))
    for step in (0, 1, 1j, 1 + 1j):
        column = np.floor(points.real + step.real).astype(int)
        row = np.floor(points.imag + step.imag).astype(int)
        share = (1 - abs(points.real - column)) * (1 - abs(points.imag - row))
        used = (
            (row >= 0)
            & (row < mask.shape[0])
            & (column >= 0)
            & (column < mask.shape[1])
            & (share > 0)
        )
        used[used] = mask[row[used], column[used]]
        source = row[used] * mask.shape[1] + column[used]
        weights += sparse.csr_array((share[used], (target[used], source)), weights.shape)
    return weights
