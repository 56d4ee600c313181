"""The paper's preprocessing, step by step on the whole movie, in plain NumPy."""

import numpy as np
from scipy import ndimage, signal

from mvgcnn.imaging import Registration


def processed_movie(frames, channels, dark, mask, reference=1, landmarks=None, kept=slice(None)):
    """(frame, row, column) of the cycles `kept`, NaN outside the mask."""
    cycles = len(frames) // channels
    time = np.linspace(-1, 1, cycles)[kept]

    def detrended(channel):
        light = frames[channel::channels][:cycles][kept] - np.float64(dark)
        powers, flat = np.vander(time, 5), light.reshape(len(time), -1)
        return light / (powers @ (np.linalg.pinv(powers) @ flat)).reshape(light.shape)

    ratio = detrended(0) if reference is None else detrended(0) / detrended(reference)
    logs = np.log(np.where(mask, ratio / ratio.mean(axis=0), 1))
    kernel = np.outer(*[signal.windows.gaussian(5, 1.2)] * 2)
    coverage = ndimage.convolve(mask * 1.0, kernel, mode="constant")[mask]
    smooth = np.array([ndimage.convolve(f, kernel, mode="constant")[mask] for f in logs]) / coverage
    overall = smooth.mean(axis=1) - smooth.mean()
    movie = np.full(logs.shape, np.nan)
    movie[:, mask] = smooth - np.outer(overall, overall @ smooth / (overall @ overall))
    return Registration(*landmarks, mask).apply(movie) if landmarks else movie


def region_traces(movie, labels):
    known = np.isfinite(movie[0])
    return np.array(
        [movie[:, known & (labels == region)].mean(axis=1) for region in range(labels.max() + 1)]
    )
