"""Multitaper spectra with the paper's settings: a time-bandwidth product of 3, and 5 tapers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

BANDS_HZ = {"delta": (0.4, 4.0), "theta": (6.0, 8.0)}


@dataclass(frozen=True)
class Spectra:
    """`power` (epoch, frequency) is in the signal's units squared per Hz; NaN if unscored."""

    frequency_hz: np.ndarray
    power: np.ndarray

    def by_state(self, labels: np.ndarray, states: Sequence[str]) -> dict[str, np.ndarray]:
        usable = np.isfinite(self.power).all(axis=1)
        members = {state: usable & (labels == state) for state in states}
        return {state: self.power[own].mean(axis=0) for state, own in members.items() if own.any()}

    def band_powers(self, labels: np.ndarray, states: Sequence[str]) -> dict[str, dict[str, Any]]:
        """None for a band that lies beyond half the frame rate."""
        frequency = self.frequency_hz
        return {
            state: {
                band: float(power[(frequency >= low) & (frequency <= high)].sum() * frequency[1])
                if high <= frequency[-1]
                else None
                for band, (low, high) in BANDS_HZ.items()
            }
            for state, power in self.by_state(labels, states).items()
        }


def epoch_power(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    """(epoch, region, frame) -> one-sided density (epoch, frequency), the mean over regions."""
    from scipy.signal.windows import dpss

    frames = windows.shape[-1]
    half_bandwidth = min(3.0, frames / 4)
    tapers = dpss(frames, half_bandwidth, int(2 * half_bandwidth - 1))
    centred = windows - windows.mean(axis=-1, keepdims=True)
    power = sum((np.abs(np.fft.rfft(centred * taper)) ** 2).mean(axis=1) for taper in tapers)
    density = power / (len(tapers) * rate_hz)
    density[:, 1 : (frames + 1) // 2] *= 2
    return density
