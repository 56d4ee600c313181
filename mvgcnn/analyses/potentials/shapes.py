"""Low-pass filtering of windows, and the shape of an event."""

import numpy as np

from mvgcnn.analyses.potentials.settings import SHAPE_POINTS, Detector


def band_basis(points: int, harmonics: int) -> np.ndarray:
    """Orthonormal sines and cosines (point, 1 + 2 x harmonics).

    Projecting on these few is the same as zeroing the rest of a DFT, and much faster.
    """
    angles = 2 * np.pi * np.outer(np.arange(points) / points, np.arange(1, harmonics + 1))
    waves = np.sqrt(2) * np.hstack([np.cos(angles), np.sin(angles)])
    return np.hstack([np.ones((points, 1)), waves]) / np.sqrt(points)


def shapes_of(windows: np.ndarray, detector: Detector) -> np.ndarray:
    """(event, sample) -> (event, point): low-passed, less the mean of the outer thirds."""
    samples = windows.shape[1]
    weights = windows @ band_basis(samples, detector.harmonics)
    shapes = weights @ band_basis(SHAPE_POINTS, detector.harmonics).T
    shapes *= np.sqrt(SHAPE_POINTS / samples)
    third = SHAPE_POINTS // 3
    baseline = (shapes[:, :third].mean(axis=1) + shapes[:, -third:].mean(axis=1)) / 2
    return shapes - baseline[:, None]


def shape_times_s(detector: Detector) -> np.ndarray:
    """The time of each point of a shape, from its peak."""
    return (np.arange(SHAPE_POINTS) / SHAPE_POINTS - 0.5) * detector.window_s
