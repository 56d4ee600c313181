"""Finding the bursts of a long recording."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal, stats

from mvgcnn.analyses.maxclique.graphs import DECIMATE, one_series
from mvgcnn.errors import InputError
from mvgcnn.notices import notice

# These three are fractions of a typical burst's height.
_PEAK = 0.35
_EDGE = 0.05
_RESTING = 0.15

_WINDOW_IN_HALF_WIDTHS = 12
_LEAST_HEIGHT_IN_NOISE_SDS = 8
# A sigh's second phase follows at once, and is weaker than its first.
_SECOND_PHASE_GAP = 0.25
_SECOND_PHASE_HEIGHT = 2 / 3


@dataclass(frozen=True)
class Segmentation:
    """What is None is estimated from the recording. Lengths are in samples.

    Attributes:
        threshold: The level that a burst's peak must pass, in the signal's units.
        offset: A burst starts and ends this far above the baseline.
        min_spacing: Bursts whose peaks are closer than this are joined.
        window: The baseline follows what is slower than this. It must exceed the longest burst.
        smoothing: The moving average on which bursts are sought. Graphs use the raw samples.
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
    """The upward bursts of a recording (sample,), as (burst, 2): first sample, one past the last.

    A burst that the recording's start or end cuts off is left out, with a notice under `name`.
    """
    settings = settings or Segmentation()
    smooth = ndimage.uniform_filter1d(one_series(recording).astype(float), settings.smoothing)
    typical_height, half_width = _typical_burst(smooth, settings)
    window = settings.window or math.ceil(_WINDOW_IN_HALF_WIDTHS * half_width)
    height = smooth - ndimage.grey_opening(smooth, window)
    # The opening follows the lowest points of the noise, but the baseline is in its middle.
    height -= np.median(height[height <= _RESTING * typical_height])

    if settings.threshold is None:
        is_peak = height > _PEAK * typical_height
    else:
        is_peak = smooth > settings.threshold
    is_active = height > (settings.offset or _EDGE * typical_height)
    runs = np.flatnonzero(np.diff(is_active, prepend=False, append=False)).reshape(-1, 2)
    strong = [(int(start), int(stop)) for start, stop in runs if is_peak[start:stop].any()]
    bursts = _joined(strong, height, settings.min_spacing or 0)
    whole = [(start, stop) for start, stop in bursts if start > 0 and stop < len(smooth)]
    if not whole:
        raise InputError(
            f"No whole burst was found in a signal that runs from {smooth.min():.3g} to "
            f"{smooth.max():.3g}. Check --threshold and --offset; add --invert if bursts go down."
        )
    if len(whole) < len(bursts):
        notice(f"{name}: left out {len(bursts) - len(whole)} burst(s) cut off by its start or end.")
    return np.array(whole)


def _typical_burst(smooth: np.ndarray, settings: Segmentation) -> tuple[float, float]:
    """Return the median height of the prominent peaks, and their median width at half height."""
    lag = settings.smoothing
    if len(smooth) > lag:
        steps = smooth[lag:] - smooth[:-lag]
        noise = stats.median_abs_deviation(steps, scale="normal") / math.sqrt(2)
        # Percentiles, so that a brief artifact does not set the scale.
        least = _PEAK * np.ptp(np.percentile(smooth, [0.5, 99.5]))
        if settings.threshold is None:
            least = max(least, _LEAST_HEIGHT_IN_NOISE_SDS * noise)
        _, peaks = signal.find_peaks(smooth, height=settings.threshold, prominence=least, width=0)
        if len(peaks["widths"]):
            return float(np.median(peaks["prominences"])), float(np.median(peaks["widths"]))
    raise InputError(
        "No burst stands out from the noise or passes --threshold. Give the level that peaks "
        "reach with --threshold, or add --invert if bursts go down."
    )


def _joined(
    runs: list[tuple[int, int]], height: np.ndarray, min_spacing: int
) -> list[tuple[int, int]]:
    if not runs:
        return []
    short_gap = _SECOND_PHASE_GAP * np.median([stop - start for start, stop in runs])
    bursts = runs[:1]
    for start, stop in runs[1:]:
        last_start, last_stop = bursts[-1]
        last_peak = last_start + height[last_start:last_stop].argmax()
        peak = start + height[start:stop].argmax()
        is_weaker = height[peak] < _SECOND_PHASE_HEIGHT * height[last_peak]
        if peak - last_peak < min_spacing or (is_weaker and start - last_stop < short_gap):
            bursts[-1] = (last_start, stop)
        else:
            bursts.append((start, stop))
    return bursts
