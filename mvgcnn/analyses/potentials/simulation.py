"""Simulated potentials with noise and artifacts. No real recording is public."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from mvgcnn.core import InputError
from mvgcnn.storage import atomic_path

# A shape is a sum of Gaussian curves, each given as (height in microvolts, delay in ms, SD in ms).
# A negative potential (n) points upward.
_SHAPES = {
    "small n": ((45, 0, 9),),
    "medium n": ((90, 0, 10),),
    "broad n": ((95, 0, 20),),
    "large n": ((160, 0, 12),),
    "small np": ((65, 0, 9), (-35, 40, 16)),
    "large np": ((135, 0, 10), (-65, 42, 18)),
}
_MIXTURE = (0.28, 0.22, 0.14, 0.1, 0.16, 0.1)
_HALF_SPAN_S = 0.15
_MIN_GAP_S = 0.15
_MEAN_GAP_S = 0.35
_ARTIFACT_SHARE = 0.08
_SIZE_SD = 0.05


@dataclass(frozen=True)
class Simulation:
    """The signals that `simulate` made, and what was planted in them.

    Attributes:
        signals_uv: The signals (channel, sample) in microvolts.
        rate_hz: Their sampling rate.
        channels: The name of each channel.
        events: One row per planted potential, with the columns `channel`, `time_s` and `label`.
        artifacts: The same columns for the planted artifacts, which a detector should refuse.

    Example:
        >>> from mvgcnn.analyses.potentials import simulate
        >>> simulate(10).events.head(2).round(2)
             channel  time_s     label
        0  channel_1    0.60  medium n
        1  channel_1    1.61  medium n
    """

    signals_uv: np.ndarray
    rate_hz: float
    channels: tuple[str, ...]
    events: pd.DataFrame
    artifacts: pd.DataFrame

    def __repr__(self) -> str:
        size = f"{len(self.channels)} channel(s) of {self.signals_uv.shape[1] / self.rate_hz:g} s"
        planted = f"{len(self.events):,} potentials, {len(self.artifacts):,} artifacts"
        return f"<Simulation: {size}, {planted}>"

    def save(self, path: Path | str) -> None:
        """Write the signals to an NPZ file. The commands read it, and report it as simulated.

        Args:
            path: The file to write.

        Example:
            >>> from mvgcnn.analyses.potentials import simulate
            >>> simulate(10, channels=2).save("simulated.npz")
            >>> with np.load("simulated.npz") as saved:
            ...     print(saved["signals"].shape)
            (2, 16700)
        """
        arrays: dict[str, Any] = {"signals": self.signals_uv, "signals@axes": "rt"}
        arrays |= {"rate_hz": self.rate_hz, "channels": self.channels, "simulated": True}
        with atomic_path(Path(path)) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)


def simulate(
    duration_s: float = 600.0,
    channels: int = 1,
    rate_hz: float = 1670.0,
    mixture: Sequence[float] = _MIXTURE,
    noise_uv: float = 8.0,
    seed: int = 0,
) -> Simulation:
    """Simulate independent channels with about 2.6 potentials per second, as in the paper.

    Args:
        duration_s: The length of the signals.
        channels: The number of channels.
        rate_hz: The sampling rate, at least 500 Hz.
        mixture: The relative frequencies of six shapes. The first four are small, medium, broad and
            large negative potentials. The last two are small and large negative-positive
            potentials.
        noise_uv: The SD of the white noise. Slow noise and mains hum grow in proportion to it.
        seed: The seed of the random generator.

    Returns:
        The signals, with tables of the planted potentials and artifacts.

    Example:
        >>> from mvgcnn.analyses.potentials import simulate
        >>> simulate(10, channels=2)
        <Simulation: 2 channel(s) of 10 s, 49 potentials, 3 artifacts>
    """
    weights = np.asarray(mixture, np.float64)
    if weights.shape != (len(_SHAPES),) or not (weights.min() >= 0 and weights.sum() > 0):
        raise InputError(f"The mixture is {mixture}; give {len(_SHAPES)} weights of 0 or more.")
    if not (duration_s >= 1 and channels >= 1 and rate_hz >= 500 and noise_uv >= 0):
        raise InputError("Simulate at least 1 s of 1 channel at 500 Hz, with noise of 0 or more.")
    rng = np.random.default_rng(seed)
    names = tuple(f"channel_{number + 1}" for number in range(channels))
    signals = np.empty((channels, round(duration_s * rate_hz)))
    half = round(_HALF_SPAN_S * rate_hz)
    times_ms = np.arange(-half, half + 1) / rate_hz * 1000
    templates = {
        name: sum(_gaussian(times_ms, *curve) for curve in curves)
        for name, curves in _SHAPES.items()
    }
    labels = [*_SHAPES, "burst", "spike"]
    shape_probabilities = weights / weights.sum() * (1 - _ARTIFACT_SHARE)
    probabilities = [*shape_probabilities, _ARTIFACT_SHARE / 2, _ARTIFACT_SHARE / 2]
    rows = []
    for name, signal in zip(names, signals, strict=True):
        signal[:] = noise_uv * _noise(rng, len(signal), rate_hz)
        gaps = rng.exponential(_MEAN_GAP_S - _MIN_GAP_S, int(duration_s / _MIN_GAP_S))
        peaks = half + (np.cumsum(gaps + _MIN_GAP_S) * rate_hz).astype(int)
        peaks = peaks[peaks + half < len(signal)]
        peak_labels = rng.choice(labels, len(peaks), p=probabilities)
        for peak, label in zip(peaks, peak_labels, strict=True):
            wave = templates[label] if label in _SHAPES else _artifact(rng, label, times_ms)
            signal[peak - half : peak + half + 1] += rng.normal(1, _SIZE_SD) * wave
            rows.append((name, peak / rate_hz, str(label)))
    planted = pd.DataFrame(rows, columns=["channel", "time_s", "label"])
    is_event = planted["label"].isin(list(_SHAPES))
    events = planted[is_event].reset_index(drop=True)
    artifacts = planted[~is_event].reset_index(drop=True)
    return Simulation(signals, rate_hz, names, events, artifacts)


def _gaussian(times_ms: np.ndarray, height: float, delay_ms: float, sd_ms: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((times_ms - delay_ms) / sd_ms) ** 2)


def _noise(rng: np.random.Generator, samples: int, rate_hz: float) -> np.ndarray:
    """Return the sum of white noise (SD 1), noise below 5 Hz (SD 0.5) and 60 Hz hum."""
    memory = np.exp(-2 * np.pi * 5 / rate_hz)
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(samples))
    hum = np.sin(2 * np.pi * (60 * np.arange(samples) / rate_hz + rng.random()))
    return rng.standard_normal(samples) + 0.5 * slow + 0.25 * hum


def _artifact(rng: np.random.Generator, kind: str, times_ms: np.ndarray) -> np.ndarray:
    """Return a spike or a burst of noise.

    After the low-pass filter both look like potentials, so only the signal-to-noise test refuses
    them.
    """
    if kind == "spike":
        return _gaussian(times_ms, rng.uniform(600, 1500), 0, 0.8)
    crackle = rng.standard_normal(len(times_ms)) * _gaussian(times_ms, rng.uniform(100, 200), 0, 20)
    return crackle + _gaussian(times_ms, rng.uniform(50, 120), 0, 12)
