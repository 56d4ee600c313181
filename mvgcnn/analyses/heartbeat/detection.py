"""Finding the beats in an ECG, by wfdb's XQRS detector.

That is made for people. A rat's or a mouse's ECG is slowed down to their pace, by telling the
detector a lower sampling rate.
"""

import math

import numpy as np

from mvgcnn.core import track

_MAX_DETECTOR_HZ = 400  # its wavelet has a fixed width in samples, and fails far above this rate
_MIN_DETECTOR_HZ = 200  # for a slowed ECG
_BLOCK_S = 600
_OVERLAP_S = 10

_HUMAN_S = 0.8  # the usual interval
_FASTEST_HUMAN_S = 0.3
_INTERVAL_RANGE_S = (0.06, 2.0)
_WINDOW_S = 6
_WINDOWS_PER_BLOCK = 15
_MIN_CORRELATION = 0.25


def detect_beats(ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the sample number (beat,) of each beat in `ecg` (sample,).

    The work is done in blocks, which shows progress and lets the detector adapt to each block.
    """
    step = math.ceil(rate_hz / _MAX_DETECTOR_HZ)
    block = step * round(_BLOCK_S * rate_hz / step)
    overlap = step * round(_OVERLAP_S * rate_hz / step)
    beats_by_block = []
    for start in track(range(0, len(ecg), block), "Finding beats"):
        first = max(0, start - overlap)
        beats = first + _detect_in_block(ecg[first : start + block + overlap], rate_hz)
        beats_by_block.append(beats[(beats >= start) & (beats < start + block)])
    return np.concatenate(beats_by_block)


def _detect_in_block(ecg: np.ndarray, true_hz: float) -> np.ndarray:
    from scipy.signal import resample_poly
    from wfdb.processing import xqrs_detect

    interval_s = _usual_interval_s(ecg, true_hz)
    rate_hz = true_hz
    up = 1
    if interval_s < _FASTEST_HUMAN_S:
        rate_hz = true_hz * interval_s / _HUMAN_S
        up = math.ceil(_MIN_DETECTOR_HZ / rate_hz)
    step = math.ceil(rate_hz / _MAX_DETECTOR_HZ)
    centred = ecg - np.median(ecg)
    # If the detector cannot learn the size of the beats, it expects peaks of about 1.
    scaled = centred / (np.quantile(np.abs(centred), 0.995) or 1)
    resampled = resample_poly(scaled, up, step)
    beats = xqrs_detect(resampled, rate_hz * up / step, verbose=False).astype(np.int64) * step // up
    if (step == 1 and rate_hz == true_hz) or not len(beats):
        return beats
    # Back at the full rate, each beat moves to the peak next to it.
    nearby = np.clip(beats[:, None] + np.arange(-2 * step, 2 * step + 1), 0, len(ecg) - 1)
    upright = scaled[nearby] * np.sign(np.median(scaled[beats]))
    return nearby[np.arange(len(beats)), upright.argmax(axis=1)]


def _usual_interval_s(ecg: np.ndarray, rate_hz: float) -> float:
    """Estimate the time between beats to detect at, from windows all over `ecg` (sample,).

    A window without a clear rhythm counts as human, so that noise never speeds up the detector.
    """
    length = min(len(ecg), round(_WINDOW_S * rate_hz))
    starts = np.linspace(0, len(ecg) - length, _WINDOWS_PER_BLOCK).astype(int)
    periods_s = [_period_s(ecg[start : start + length], rate_hz) for start in starts]
    fast_s, usual_s = np.quantile([period_s or _HUMAN_S for period_s in periods_s], [0.2, 0.5])
    # The detector bears beats that are too slow, and skips those that are too fast.
    return float(fast_s if usual_s < 1.5 * _FASTEST_HUMAN_S else usual_s)


def _period_s(ecg: np.ndarray, rate_hz: float) -> float | None:
    """Return the first lag at which the steep slopes of the QRS complexes repeat, if they do."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import correlate, find_peaks

    slopes = gaussian_filter1d(ecg, 0.002 * rate_hz, order=1)
    # This smooths away the ripple of mains hum, and allows for intervals that vary.
    energy = gaussian_filter1d(slopes**2, 0.012 * rate_hz)
    energy -= gaussian_filter1d(energy, 0.25 * rate_hz)  # bursts of muscle noise
    correlation = correlate(energy, energy)[len(energy) - 1 :]
    shortest, longest = (round(limit_s * rate_hz) for limit_s in _INTERVAL_RANGE_S)
    lags, _ = find_peaks(correlation[:longest], height=_MIN_CORRELATION * correlation[0])
    lags = lags[lags >= shortest]
    if not len(lags):
        return None
    return lags[np.argmax(correlation[lags] >= 0.6 * correlation[lags].max())] / rate_hz
