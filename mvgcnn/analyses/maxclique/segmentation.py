"""Finding the bursts of a long recording."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal, stats

from mvgcnn.analyses.maxclique.graphs import DECIMATE, as_one_channel
from mvgcnn.core import InputError, notice
from mvgcnn.timing import runs_of

# These three are fractions of a typical burst's height.
_PEAK_LEVEL = 0.35
_EDGE_LEVEL = 0.05
_RESTING_LEVEL = 0.15

_WINDOW_IN_HALF_WIDTHS = 12
_MIN_HEIGHT_IN_NOISE_SDS = 8
# A sigh's second phase follows at once, and is weaker than its first.
_SECOND_PHASE_GAP = 0.25
_SECOND_PHASE_HEIGHT = 2 / 3


@dataclass(frozen=True)
class Segmentation:
    """How `find_bursts` cuts a recording. A setting that is None takes its default.

    Lengths are in samples, and levels are in the unit of the signal.

    Attributes:
        threshold: The level that a burst's peak must pass. By default it lies 35 % of a typical
            burst's height above the baseline.
        offset: A burst starts and ends this far above the baseline. The default is 5 % of a typical
            burst's height.
        min_spacing: Bursts whose peaks are closer than this are joined. It is off by default.
        window: The baseline follows changes that are slower than this. It must be longer than any
            burst. The default is 12 times a typical burst's width at half height.
        smoothing: The length of the moving average in which bursts are sought. The graphs use the
            raw samples.

    Example:
        >>> from mvgcnn.analyses.maxclique import Segmentation, find_bursts
        >>> signal = np.zeros(6000)
        >>> signal[1000:1500] = np.hanning(500)
        >>> signal[4000:4500] = 2 * np.hanning(500)
        >>> find_bursts(signal, Segmentation(threshold=1.5)).tolist()  # only the higher burst
        [[4036, 4465]]
    """

    threshold: float | None = None
    offset: float | None = None
    min_spacing: int | None = None
    window: int | None = None
    smoothing: int = DECIMATE

    def __post_init__(self) -> None:
        for name in ("offset", "min_spacing", "window", "smoothing"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} is {value}. Give a number above 0.")


def find_bursts(
    recording: ArrayLike, settings: Segmentation | None = None, name: str = "The recording"
) -> np.ndarray:
    """Find the upward bursts of a long recording.

    A burst that is cut off by the start or end of the recording is left out, with a notice.

    Args:
        recording: One channel (sample,).
        settings: The levels and lengths to use. By default they are estimated from the recording.
        name: The name of the recording in notices.

    Returns:
        The intervals (burst, 2): each burst's first sample, and the sample after its last.

    Raises:
        InputError: If no whole burst is found.

    Example:
        >>> from mvgcnn.analyses.maxclique import find_bursts
        >>> signal = np.zeros(6000)
        >>> signal[1000:1500] = signal[4000:4500] = np.hanning(500)
        >>> find_bursts(signal).tolist()
        [[1036, 1465], [4036, 4465]]
    """
    settings = settings or Segmentation()
    smooth = ndimage.uniform_filter1d(as_one_channel(recording).astype(float), settings.smoothing)
    typical_height, half_width = _typical_burst(smooth, settings)
    window = settings.window or math.ceil(_WINDOW_IN_HALF_WIDTHS * half_width)
    height = smooth - ndimage.grey_opening(smooth, window)
    # The opening follows the lowest points of the noise, but the baseline is in its middle.
    height -= np.median(height[height <= _RESTING_LEVEL * typical_height])

    if settings.threshold is None:
        is_peak = height > _PEAK_LEVEL * typical_height
    else:
        is_peak = smooth > settings.threshold
    is_active = height > (settings.offset or _EDGE_LEVEL * typical_height)
    strong = [(start, stop) for start, stop in runs_of(is_active) if is_peak[start:stop].any()]
    bursts = _join_runs(strong, height, settings.min_spacing or 0)
    whole = [(start, stop) for start, stop in bursts if start > 0 and stop < len(smooth)]
    if not whole:
        raise InputError(
            f"No whole burst was found in a signal that runs from {smooth.min():.3g} to "
            f"{smooth.max():.3g}. Check --threshold and --offset; add --invert if bursts go down."
        )
    if len(whole) < len(bursts):
        outcome = f"segmentation left out {len(bursts) - len(whole)} of {len(bursts)} bursts"
        cause = "the start or end of the recording cuts them off"
        notice("bursts_cut_off", f"{outcome}, because {cause}.", name)
    return np.array(whole)


def _typical_burst(smooth: np.ndarray, settings: Segmentation) -> tuple[float, float]:
    """Return the median height of the prominent peaks, and their median width at half height."""
    lag = settings.smoothing
    if len(smooth) > lag:
        steps = smooth[lag:] - smooth[:-lag]
        noise = stats.median_abs_deviation(steps, scale="normal") / math.sqrt(2)
        # Percentiles, so that a brief artifact does not set the scale.
        min_prominence = _PEAK_LEVEL * np.ptp(np.percentile(smooth, [0.5, 99.5]))
        if settings.threshold is None:
            min_prominence = max(min_prominence, _MIN_HEIGHT_IN_NOISE_SDS * noise)
        _, peaks = signal.find_peaks(smooth, settings.threshold, prominence=min_prominence, width=0)
        if len(peaks["widths"]):
            return float(np.median(peaks["prominences"])), float(np.median(peaks["widths"]))
    raise InputError(
        "No burst stands out from the noise or passes --threshold. Give the level that peaks "
        "reach with --threshold, or add --invert if bursts go down."
    )


def _join_runs(
    runs: list[tuple[int, int]], height: np.ndarray, min_spacing: int
) -> list[tuple[int, int]]:
    """Join runs of active samples whose peaks are too close, or that are the phases of one sigh.

    `height` (sample,) is measured from the baseline.
    """
    if not runs:
        return []
    short_gap = _SECOND_PHASE_GAP * np.median([stop - start for start, stop in runs])
    bursts = runs[:1]
    for start, stop in runs[1:]:
        last_start, last_stop = bursts[-1]
        last_peak = last_start + height[last_start:last_stop].argmax()
        peak = start + height[start:stop].argmax()
        is_weaker = height[peak] < _SECOND_PHASE_HEIGHT * height[last_peak]
        is_second_phase = is_weaker and start - last_stop < short_gap
        if is_second_phase or peak - last_peak < min_spacing:
            bursts[-1] = (last_start, stop)
        else:
            bursts.append((start, stop))
    return bursts
