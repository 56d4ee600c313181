"""Whether an epoch holds a signal at all, and whether it is like those of training.

No fixed threshold suits every model: a single silent cell looks like camera noise, and a cortex
never does. So a model stores a `TrainingProfile`, and epochs are compared with that.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from mvgcnn.data.epochs import Epochs, mean_steps

# The doubts for an epoch below and above each measure's bounds. No measure depends on the units.
DOUBTS = {
    "fast_share": ("smoother than in training", "more fast activity or noise than in training"),
    "autocorrelation": ("more like noise than in training", "slower than in training"),
    "region_correlation": (
        "regions less alike than in training",
        "regions more alike than in training",
    ),
    "region_coupling": (
        "regions more independent than in training",
        "regions more coupled than in training",
    ),
    "relative_size": (
        "far smaller than the rest of the recording",
        "far larger than the rest of the recording",
    ),
}
NO_SIGNAL = "no signal: only noise, as with the light off"

_ON_LOG_SCALE = ("fast_share", "relative_size")
_MAX_LAG = 8
_FALSE_ALARM_CHANCE = 1e-6  # the chance that white noise is taken for a signal
_FILTER_RIPPLE = 0.03  # the autocorrelation that resampling and cameras leave in noise
_MIN_FRAMES = 20  # with fewer frames, a weak signal looks like noise
_RARE_NOISE_SHARE = 0.02
_WELL_BELOW = 0.7  # as a factor of the lowest usual autocorrelation in training
_TAIL_SHARE = 0.005  # of each state's training epochs, at either end, that count as unusual
# How far the bounds lie beyond the usual range.
_MARGINS = {
    "fast_share": np.log(1.25),
    "autocorrelation": 0.05,
    "region_correlation": 0.1,
    "region_coupling": 0.05,
    "relative_size": np.log(2),
}
# Below these values of `relative_size`, an epoch has no signal.
_DARK_SIZE = 0.1  # if it looks like noise
_BLACK_SIZE = 0.01  # whatever it looks like


@dataclass(frozen=True)
class TrainingProfile:
    """What a model's training epochs looked like.

    Attributes:
        bounds: The lowest and highest usual value of each measure in `DOUBTS`.
        noise_share: The share of epochs that look like white noise, in the state that has most.
        recorded_rate_hz: The rate at which most were recorded, before any resampling.
        recording_epochs: How many usable epochs the median recording had; None if not known.
    """

    bounds: dict[str, list[float]]
    noise_share: float
    recorded_rate_hz: float
    recording_epochs: float | None = None

    @classmethod
    def learn(cls, epochs: pd.DataFrame) -> "TrainingProfile":
        """Make it from training epochs, a table with `state` and the measures of each epoch."""
        bounds = {}
        for name in DOUBTS:
            is_log = name in _ON_LOG_SCALE
            values = np.log(epochs[name]) if is_log else epochs[name]
            # Take the range of each state, since all of a rare state could lie in the tails.
            by_state = values.groupby(epochs.state)
            low = by_state.quantile(_TAIL_SHARE).min()
            high = by_state.quantile(1 - _TAIL_SHARE).max()
            # The fewer the epochs, the less of the true range they show.
            margin = _MARGINS[name] + (high - low) * 10 / len(epochs)
            extent = np.array([low - margin, high + margin])
            bounds[name] = (np.exp(extent) if is_log else extent).tolist()
        noise_share = epochs.like_noise.groupby(epochs.state).mean().max()
        rate_hz = float(epochs.recorded_rate_hz.median())
        return cls(bounds, float(noise_share), rate_hz, float(epochs.recording_epochs.median()))

    def doubts(self, measures: pd.DataFrame) -> np.ndarray:
        """Return how each epoch is unlike those of training; "" where it is not."""
        doubts = np.full(len(measures), "", object)
        for name, (low, high) in reversed(self.bounds.items()):  # so that the first one wins
            below, above = DOUBTS[name]
            doubts[measures[name] < low] = below
            doubts[measures[name] > high] = above
        return doubts


def without_signal(
    measures: pd.DataFrame, profile: TrainingProfile | None, regions: int
) -> np.ndarray:
    """Mark the epochs that plainly hold nothing but noise. `regions` is their number."""
    smallest = profile.bounds.get("relative_size", [_DARK_SIZE])[0] if profile else _DARK_SIZE
    is_dark = measures.relative_size < min(_DARK_SIZE, smallest)
    if profile and profile.noise_share < _RARE_NOISE_SHARE:
        # Loud noise that all regions share is the mouse moving, which is only unusual.
        is_shared = (measures.region_correlation > 0.5) & (measures.relative_size > 0.5)
        is_movement = is_shared | ((regions == 1) & (measures.relative_size > 2))
        # Just below the training range, a weak signal in much noise is more likely than none.
        lowest = _WELL_BELOW * profile.bounds["autocorrelation"][0]
        is_below = measures.recorded_autocorrelation < lowest
        is_dark |= is_below & ~is_movement
    is_black = measures.relative_size < min(_BLACK_SIZE, smallest)
    return ((measures.like_noise & is_dark) | is_black).to_numpy()


def measure_epochs(epochs: Epochs, chosen: np.ndarray) -> pd.DataFrame:
    """Return a table of measures for the `chosen` epochs, which must have no flat region.

    Columns:
        fast_share: The share of power in the upper half of the spectrum; 0.5 in white noise.
        autocorrelation: The root mean square over the first eight lags; near 0 in white noise.
        region_correlation: The mean over pairs of regions.
        region_coupling: The root mean square of the same correlations, whatever their sign.
        mean_step: The mean absolute step from frame to frame, in the file's units.
        relative_size: That step, as a multiple of its upper quartile in the recording.
        like_noise: Whether the epoch cannot be told from white noise, as it was recorded.
        recorded_autocorrelation, recorded_rate_hz: Both as they were before any upsampling.
        recording_epochs: The number of chosen epochs.
    """
    tables = []
    for block in epochs.blocks(chosen) or [chosen]:
        windows = epochs.windows(block)
        table = _measure(windows).assign(mean_step=mean_steps(windows))
        # Upsampling makes noise smooth.
        recorded = _measure(epochs.recorded_windows(block)) if epochs.is_upsampled else table
        table["like_noise"] = recorded.like_noise
        tables.append(table.assign(recorded_autocorrelation=recorded.autocorrelation))
    measures = pd.concat(tables).set_axis(chosen)
    return measures.assign(
        relative_size=measures.mean_step / measures.mean_step.quantile(0.75),
        recorded_rate_hz=epochs.traces.rate_hz,
        recording_epochs=len(chosen),
    )


def _measure(windows: np.ndarray) -> pd.DataFrame:
    """Measure `windows` (epoch, region, frame). All regions count the same, large or small."""
    _, regions, frames = windows.shape
    normed = windows - windows.mean(axis=-1, keepdims=True)
    # Noise drifts too, as a camera warms up.
    ramp = np.arange(frames) - (frames - 1) / 2
    normed -= np.einsum("erf,f->er", normed, ramp / max(ramp @ ramp, 1))[..., None] * ramp
    normed /= np.maximum(np.linalg.norm(normed, axis=-1, keepdims=True), 1e-300)

    # The taper keeps slow waves from leaking into the fast half.
    taper = np.hanning(frames + 2)[1:-1]
    power = (np.abs(np.fft.rfft(normed * taper)) ** 2).sum(axis=1) + 1e-300
    fast_share = power[:, power.shape[1] // 2 :].sum(axis=1) / power.sum(axis=1)

    lags = range(1, max(1, min(_MAX_LAG, frames // 4)) + 1)
    # Taking out the mean and the drift lowers the autocorrelation of noise by 2 / frames.
    by_lag = [np.einsum("erf,erf->e", normed[..., lag:], normed[..., :-lag]) for lag in lags]
    autocorrelation = np.sqrt(np.mean((np.array(by_lag) / regions + 2 / frames) ** 2, axis=0))

    region_correlation = region_coupling = np.zeros(len(windows))
    pairs = regions * (regions - 1)
    if pairs:
        region_correlation = ((normed.sum(axis=1) ** 2).sum(axis=1) - regions) / pairs
        # Both products have the same sum of squares, so the smaller one is taken.
        narrow = normed if regions <= frames else normed.swapaxes(1, 2)
        squares = ((narrow @ narrow.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
        region_coupling = np.sqrt(np.maximum(squares - regions, 0) / pairs)

    # Regions that move together count as fewer, so chance alone gives more autocorrelation.
    independent = regions / (1 + (regions - 1) * region_correlation**2)
    by_chance = np.sqrt(chdtri(len(lags), _FALSE_ALARM_CHANCE) / (len(lags) * frames * independent))
    is_white = (autocorrelation < by_chance + _FILTER_RIPPLE) & (fast_share > 0.25)
    return pd.DataFrame(
        {
            "fast_share": fast_share,
            "autocorrelation": autocorrelation,
            "region_correlation": region_correlation,
            "region_coupling": region_coupling,
            "like_noise": is_white & (frames >= _MIN_FRAMES),
        }
    )
