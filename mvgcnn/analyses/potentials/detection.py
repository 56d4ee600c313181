"""The sliding-window detector and its four tests: height, centring, smoothness, signal to noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from mvgcnn.core import InputError

SHAPE_POINTS = 120  # whatever the sampling rate, so that a dictionary suits any recording

_STEPS_PER_WINDOW = 12
_SAMPLES_PER_BLOCK = 2**16  # a block of windows stays in the processor's cache
# This multiple of the lower quartile of window heights is about 7 SD of Gaussian noise in the band.
_AUTOMATIC_THRESHOLD = 2.3


@dataclass(frozen=True)
class Detector:
    """The settings of `detect`. The defaults are the paper's.

    Attributes:
        window_s: The length of the sliding window, and of an event's shape.
        band_hz: Frequencies below this count as signal, and the others as noise.
        smoothness: A peak must be this many times higher than either outer quarter of its window.
        invert: Whether to look for minima instead of maxima.

    Example:
        >>> from mvgcnn.analyses.potentials import Detector, detect, simulate
        >>> downward_uv = -simulate(30).signals_uv[0]
        >>> detect(downward_uv, 1670, threshold_uv=35, detector=Detector(invert=True))
        <Events: 80 potentials, threshold 35 uV>
    """

    window_s: float = 0.18
    band_hz: float = 50.0
    smoothness: float = 1.5
    invert: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.window_s <= 10:
            raise InputError(f"The window is {self.window_s:g} s; give seconds, such as 0.18.")
        if not 2 < self.window_s * self.band_hz <= SHAPE_POINTS / 2:
            raise InputError(
                f"The band is {self.band_hz:g} Hz; for a window of {self.window_s:g} s give over "
                f"{2 / self.window_s:.3g} and up to {SHAPE_POINTS / 2 / self.window_s:.3g} Hz."
            )
        if not 0 <= self.smoothness < math.inf:
            raise InputError(f"The smoothness is {self.smoothness:g}; give 0 or more, such as 1.5.")

    @property
    def harmonics(self) -> int:
        """The number of a window's frequencies below `band_hz`, not counting 0 Hz."""
        return math.ceil(self.window_s * self.band_hz - 1e-9) - 1

    def window_samples(self, rate_hz: float) -> int:
        """Return the length of a window in whole samples."""
        return math.floor(self.window_s * rate_hz + 1e-6)


@dataclass(frozen=True)
class Events:
    """The potentials that `detect` found in one channel. `len(events)` is their number.

    Attributes:
        times_s: The time (event,) of each peak, from the first sample.
        shapes: The shapes (event, point) in microvolts, with the peak upward and in the middle.
        threshold_uv: The threshold that was given or estimated.
        detector: The settings that were used.
        passed: The number of windows at the start, and the number left after each test.
        sd_uv: The raw SD (candidate,) of each window that reached the signal-to-noise test.
        band_share: The fraction (candidate,) of each such window's energy that lies in the band.
        amplitudes_uv: The height (event,) of each peak above its baseline.

    Example:
        >>> from mvgcnn.analyses.potentials import detect, simulate
        >>> simulation = simulate(30)
        >>> events = detect(simulation.signals_uv[0], simulation.rate_hz, threshold_uv=35)
        >>> events.shapes.shape, events.times_s[:3].round(2)
        ((80, 120), array([0.52, 0.81, 1.08]))
    """

    times_s: np.ndarray
    shapes: np.ndarray
    threshold_uv: float
    detector: Detector
    passed: dict[str, int]
    sd_uv: np.ndarray
    band_share: np.ndarray

    def __repr__(self) -> str:
        return f"<Events: {len(self):,} potentials, threshold {self.threshold_uv:g} uV>"

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def amplitudes_uv(self) -> np.ndarray:
        """The height (event,) of each peak above its baseline."""
        return self.shapes[:, SHAPE_POINTS // 2]


def detect(
    signal_uv: ArrayLike,
    rate_hz: float,
    threshold_uv: float | None = None,
    detector: Detector | None = None,
) -> Events:
    """Find the potentials in one channel. Windows that hold a missing sample are skipped.

    Args:
        signal_uv: The signal (sample,) in microvolts.
        rate_hz: Its sampling rate.
        threshold_uv: The height that a low-passed window must exceed, from its minimum to its
            maximum. By default it is estimated from the noise.
        detector: The other settings. The default is `Detector()`.

    Returns:
        The times and shapes of the potentials.

    Example:
        >>> from mvgcnn.analyses.potentials import detect, simulate
        >>> simulation = simulate(30)
        >>> detect(simulation.signals_uv[0], simulation.rate_hz, threshold_uv=35)
        <Events: 80 potentials, threshold 35 uV>
    """
    detector = detector or Detector()
    signal = _prepare_signal(signal_uv, rate_hz, detector)
    if threshold_uv is not None and not 0 < threshold_uv < math.inf:
        raise InputError(f"The threshold is {threshold_uv:g}; give a height above 0.")
    samples = detector.window_samples(rate_hz)
    step = samples // _STEPS_PER_WINDOW
    middle = samples // 2
    every_window = sliding_window_view(signal, samples)
    windows = every_window[::step]
    peak_index, height, flank, band_energy = _measure_windows(windows, detector.harmonics)
    threshold_uv = threshold_uv or _estimate_threshold(height)

    is_high = height > threshold_uv
    off_centre = np.abs(peak_index - middle)
    is_centred = is_high & (off_centre <= step)
    smooth = np.flatnonzero(is_centred & (height > detector.smoothness * flank))
    raw = windows[smooth]
    sd_uv = raw.std(axis=1)
    band_share = band_energy[smooth] / np.einsum("ij,ij->i", raw, raw)
    clean = smooth[band_share >= min_band_share(sd_uv)]

    peaks = _merge_peaks(clean * step + peak_index[clean], off_centre[clean], step)
    peaks = peaks[(peaks >= middle) & (peaks - middle < len(every_window))]
    shapes = _shapes(every_window[peaks - middle], detector)
    is_whole = np.isfinite(shapes).all(axis=1)
    passed = {
        "windows": int(np.isfinite(height).sum()),
        "high": int(is_high.sum()),
        "centred": int(is_centred.sum()),
        "smooth": len(smooth),
        "clean": len(clean),
    }
    times_s = peaks[is_whole] / rate_hz
    return Events(times_s, shapes[is_whole], threshold_uv, detector, passed, sd_uv, band_share)


def min_band_share(sd_uv: np.ndarray) -> np.ndarray:
    """Return the share of energy in the band that a window with this SD needs to be accepted.

    This is the paper's curve, whose formula takes millivolts. Below 14 uV it accepts any window.
    """
    decay = np.exp(-50 * np.maximum(sd_uv, 1e-6) / 1000)
    return 0.96 * (1 - 2 * decay) / (1 - decay)


def shape_times_s(detector: Detector) -> np.ndarray:
    """Return the time (point,) of each point of a shape, measured from the peak."""
    return (np.arange(SHAPE_POINTS) / SHAPE_POINTS - 0.5) * detector.window_s


def _prepare_signal(signal_uv: ArrayLike, rate_hz: float, detector: Detector) -> np.ndarray:
    """Check the signal (sample,), and return it centred, with peaks upward and NaN in any gap."""
    signal = np.array(signal_uv, np.float64)
    if signal.ndim != 1:
        raise InputError(f"The signal has shape {signal.shape}; give one channel at a time.")
    min_rate_hz = max(2 * detector.band_hz, _STEPS_PER_WINDOW / detector.window_s)
    if not min_rate_hz < rate_hz < math.inf:
        raise InputError(
            f"The rate is {rate_hz:g} Hz, and this window and band need over {min_rate_hz:.4g} Hz. "
            "Check the rate, or choose a longer window and a narrower band."
        )
    if len(signal) < detector.window_samples(rate_hz):
        raise InputError(
            f"The signal lasts {len(signal) / rate_hz:.3g} s, less than one window. "
            "Check the rate and the order of the axes."
        )
    is_finite = np.isfinite(signal)
    known = signal[is_finite]
    if not len(known) or known.min() == known.max():
        raise InputError("The signal is flat or empty. Leave this channel out.")
    signal[~is_finite] = np.nan
    # An offset would count as energy in the band, and let every artifact pass.
    signal -= np.median(known)
    return -signal if detector.invert else signal


def _measure_windows(windows: np.ndarray, harmonics: int) -> tuple[np.ndarray, ...]:
    """Low-pass `windows` (window, sample), and return four arrays (window,).

    They are the position of the peak, the height of the peak, the mean height of the higher outer
    quarter, and the energy. Heights are measured from the window's minimum.
    """
    count, samples = windows.shape
    basis = _band_basis(samples, harmonics)
    quarter = samples // 4
    quarter_means = np.stack([basis[:quarter].mean(axis=0), basis[-quarter:].mean(axis=0)], axis=1)
    peak_index = np.empty(count, np.int64)
    height, flank, energy = np.empty((3, count))
    rows = 1 + _SAMPLES_PER_BLOCK // samples
    for start in range(0, count, rows):
        block = slice(start, start + rows)
        weights = np.ascontiguousarray(windows[block]) @ basis
        filtered = weights @ basis.T
        lowest = filtered.min(axis=1)
        peak_index[block] = filtered.argmax(axis=1)
        height[block] = filtered[np.arange(len(filtered)), peak_index[block]] - lowest
        flank[block] = (weights @ quarter_means).max(axis=1) - lowest
        energy[block] = np.einsum("ij,ij->i", weights, weights)
    return peak_index, height, flank, energy


def _estimate_threshold(heights: np.ndarray) -> float:
    """Estimate a threshold from the heights (window,), most of which are those of noise."""
    known = heights[np.isfinite(heights)]
    if not len(known):
        raise InputError("Every window holds a missing sample. Fill the gaps in the signal.")
    # Flat stretches, as when an amplifier saturates, say nothing about the noise.
    moving = known[known >= 1e-9 * known.max()]
    return float(f"{_AUTOMATIC_THRESHOLD * np.quantile(moving, 0.25):.3g}")


def _merge_peaks(peaks: np.ndarray, off_centre: np.ndarray, reach: int) -> np.ndarray:
    """Keep, of the `peaks` (peak,) within `reach` of each other, the one least off centre."""
    order = np.argsort(peaks, kind="stable")
    peaks = peaks[order]
    cluster = np.cumsum(np.diff(peaks, prepend=peaks[:1]) > reach)
    best_first = np.lexsort((off_centre[order], cluster))
    _, first_of_cluster = np.unique(cluster[best_first], return_index=True)
    return peaks[best_first[first_of_cluster]]


def _shapes(windows: np.ndarray, detector: Detector) -> np.ndarray:
    """Turn `windows` (event, sample) into shapes (event, point).

    Each window is low-passed and resampled, and the mean of its outer thirds is subtracted.
    """
    samples = windows.shape[1]
    weights = windows @ _band_basis(samples, detector.harmonics)
    shapes = weights @ _band_basis(SHAPE_POINTS, detector.harmonics).T
    shapes *= np.sqrt(SHAPE_POINTS / samples)
    third = SHAPE_POINTS // 3
    baseline = (shapes[:, :third].mean(axis=1) + shapes[:, -third:].mean(axis=1)) / 2
    return shapes - baseline[:, None]


def _band_basis(points: int, harmonics: int) -> np.ndarray:
    """Return orthonormal sines and cosines (point, 1 + 2 x harmonics).

    Projecting on them gives the same as zeroing the higher frequencies of a DFT, but much faster.
    """
    angles = 2 * np.pi * np.outer(np.arange(points) / points, np.arange(1, harmonics + 1))
    waves = np.sqrt(2) * np.hstack([np.cos(angles), np.sin(angles)])
    return np.hstack([np.ones((points, 1)), waves]) / np.sqrt(points)
