"""Low-pass filtering of windows, and the shape of an event."""

import numpy as np

from mvgcnn.analyses.potentials.settings import SHAPE_POINTS, Detector


def band_basis(points: int, harmonics: int) -> np.ndarray:
    """Return orthonormal sines and cosines (point, 1 + 2 x harmonics).

    Projecting on them gives the same as zeroing the higher frequencies of a DFT, but much faster.
    """
    angles = 2 * np.pi * np.outer(np.arange(points) / points, np.arange(1, harmonics + 1))
    waves = np.sqrt(2) * np.hstack([np.cos(angles), np.sin(angles)])
    return np.hstack([np.ones((points, 1)), waves]) / np.sqrt(points)


def shapes_of(windows: np.ndarray, detector: Detector) -> np.ndarray:
    """Turn `windows` (event, sample) into shapes (event, point).

    Each window is low-passed and resampled, and the mean of its outer thirds is subtracted.
    """
    samples = windows.shape[1]
    weights = windows @ band_basis(samples, detector.harmonics)
    shapes = weights @ band_basis(SHAPE_POINTS, detector.harmonics).T
    shapes *= np.sqrt(SHAPE_POINTS / samples)
    third = SHAPE_POINTS // 3
    baseline = (shapes[:, :third].mean(axis=1) + shapes[:, -third:].mean(axis=1)) / 2
    return shapes - baseline[:, None]


def shape_times_s(detector: Detector) -> np.ndarray:
    """Return the time (point,) of each point of a shape, measured from the peak."""
    return (np.arange(SHAPE_POINTS) / SHAPE_POINTS - 0.5) * detector.window_s
