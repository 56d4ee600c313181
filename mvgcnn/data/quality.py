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
_OF_THE_RECORDING = ("recorded_rate_hz", "recording_epochs")
_LAGS = 8
_CHANCE = 1e-6  # the chance that white noise is taken for a signal
_FILTER_RIPPLE = 0.03  # the autocorrelation that resampling and cameras leave in noise
_FEWEST_FRAMES = 20  # with fewer frames, a weak signal looks like noise
_RARE = 0.02
_WELL_BELOW = 0.7
_TAIL = 0.005
_MARGINS = {
    "fast_share": np.log(1.25),
    "autocorrelation": 0.05,
    "region_correlation": 0.1,
    "region_coupling": 0.05,
    "relative_size": np.log(2),
}
_DARK_SIZE = 0.1  # of the rest of the recording, for what looks like noise
_BLACK_SIZE = 0.01  # the same, whatever it looks like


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
        """`epochs` has the columns of `measure_epochs`, and `state`."""
        bounds = {}
        for name in DOUBTS:
            is_log = name in _ON_LOG_SCALE
            values = np.log(epochs[name]) if is_log else epochs[name]
            # Take the range of each state, since all of a rare state could lie in the tails.
            by_state = values.groupby(epochs.state)
            low, high = by_state.quantile(_TAIL).min(), by_state.quantile(1 - _TAIL).max()
            margin = _MARGINS[name]
            # The fewer the epochs, the less of the true range they show.
            margin += (high - low) * 10 / len(epochs)
            extent = np.array([low - margin, high + margin])
            bounds[name] = (np.exp(extent) if is_log else extent).tolist()
        noise_share = epochs.like_noise.groupby(epochs.state).mean().max()
        rate_hz, length = (float(epochs[name].median()) for name in _OF_THE_RECORDING)
        return cls(bounds, float(noise_share), rate_hz, length)

    def doubts(self, measures: pd.DataFrame) -> np.ndarray:
        """How each epoch is unlike those of training; "" where it is not."""
        found = np.full(len(measures), "", object)
        for name, (low, high) in reversed(self.bounds.items()):
            found[measures[name] < low], found[measures[name] > high] = DOUBTS[name]
        return found


def without_signal(
    measures: pd.DataFrame, profile: TrainingProfile | None, regions: int
) -> np.ndarray:
    """Which epochs plainly hold nothing but noise."""
    smallest = profile.bounds.get("relative_size", [_DARK_SIZE])[0] if profile else _DARK_SIZE
    is_dark = measures.relative_size < min(_DARK_SIZE, smallest)
    if profile and profile.noise_share < _RARE:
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
    """Measures of the epochs `chosen`, which must have no flat region.

    Columns:
        fast_share: The share of power in the upper half of the spectrum; 0.5 in white noise.
        autocorrelation: The root mean square over the first eight lags; near 0 in white noise.
        region_correlation: The mean over pairs of regions.
        region_coupling: The root mean square of the same correlations, whatever their sign.
        mean_step: The mean absolute step from frame to frame, in the file's units.
        relative_size: That step, as a multiple of its upper quartile in the recording.
        like_noise: Whether the epoch cannot be told from white noise, as it was recorded.
        recorded_autocorrelation, recorded_rate_hz: These two before any upsampling.
        recording_epochs: How many are chosen.
    """
    parts = []
    for block in list(epochs.blocks(chosen)) or [chosen]:
        windows = epochs.windows(block)
        part = _measure(windows).assign(mean_step=mean_steps(windows))
        # Upsampling makes noise smooth.
        recorded = _measure(epochs.recorded_windows(block)) if epochs.is_upsampled else part
        parts.append(
            part.assign(
                like_noise=recorded.like_noise, recorded_autocorrelation=recorded.autocorrelation
            )
        )
    measures = pd.concat(parts).set_axis(chosen)
    return measures.assign(
        relative_size=measures.mean_step / measures.mean_step.quantile(0.75),
        recorded_rate_hz=epochs.traces.rate_hz,
        recording_epochs=len(chosen),
    )


def _measure(windows: np.ndarray) -> pd.DataFrame:
    """`windows` is (epoch, region, frame). Every region counts the same, whatever its size."""
    _, regions, frames = windows.shape
    unit = windows - windows.mean(axis=-1, keepdims=True)
    # Noise drifts too, as a camera warms up.
    ramp = np.arange(frames) - (frames - 1) / 2
    unit -= np.einsum("erf,f->er", unit, ramp / max(ramp @ ramp, 1))[..., None] * ramp
    unit /= np.maximum(np.linalg.norm(unit, axis=-1, keepdims=True), 1e-300)

    # The taper keeps slow waves from leaking into the fast half.
    power = (np.abs(np.fft.rfft(unit * np.hanning(frames + 2)[1:-1])) ** 2).sum(axis=1) + 1e-300
    fast_share = power[:, power.shape[1] // 2 :].sum(axis=1) / power.sum(axis=1)

    lags = range(1, max(1, min(_LAGS, frames // 4)) + 1)
    # Taking out the mean and the drift lowers the autocorrelation of noise by 2 / frames.
    by_lag = [np.einsum("erf,erf->e", unit[..., lag:], unit[..., :-lag]) for lag in lags]
    autocorrelation = np.sqrt(np.mean((np.array(by_lag) / regions + 2 / frames) ** 2, axis=0))

    region_correlation = region_coupling = np.zeros(len(windows))
    if pairs := regions * (regions - 1):
        region_correlation = ((unit.sum(axis=1) ** 2).sum(axis=1) - regions) / pairs
        # Both products have the same sum of squares, so the smaller one is taken.
        narrow = unit if regions <= frames else unit.swapaxes(1, 2)
        squares = ((narrow @ narrow.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
        region_coupling = np.sqrt(np.maximum(squares - regions, 0) / pairs)

    # Regions that move together count as fewer, so chance alone gives more autocorrelation.
    independent = regions / (1 + (regions - 1) * region_correlation**2)
    by_chance = np.sqrt(chdtri(len(lags), _CHANCE) / (len(lags) * frames * independent))
    is_white = (autocorrelation < by_chance + _FILTER_RIPPLE) & (fast_share > 0.25)
    return pd.DataFrame(
        {
            "fast_share": fast_share,
            "autocorrelation": autocorrelation,
            "region_correlation": region_correlation,
            "region_coupling": region_coupling,
            "like_noise": is_white & (frames >= _FEWEST_FRAMES),
        }
    )
