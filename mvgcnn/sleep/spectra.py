"""Multitaper spectra with the paper's settings: a time-bandwidth product of 3, and 5 tapers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

BANDS_HZ = {"delta": (0.4, 4.0), "theta": (6.0, 8.0)}


@dataclass(frozen=True)
class Spectra:
    """The power spectrum of each epoch.

    `power` (epoch, frequency) is in the signal's units squared per Hz. It is NaN in unscored
    epochs, and above half the rate at which an epoch was recorded.
    """

    frequency_hz: np.ndarray
    power: np.ndarray

    def by_state(self, labels: np.ndarray, states: Sequence[str]) -> dict[str, np.ndarray]:
        """Return each state's mean spectrum, up to the frequency that all its epochs reach."""
        is_usable = np.isfinite(self.power).any(axis=1)
        spectra = {state: self.power[is_usable & (labels == state)] for state in states}
        return {state: power.mean(axis=0) for state, power in spectra.items() if len(power)}

    def band_powers(self, labels: np.ndarray, states: Sequence[str]) -> dict[str, dict[str, Any]]:
        """Return each state's power in each band, or None if the band exceeds half the rate."""
        frequency = self.frequency_hz

        def band_power(power: np.ndarray, low: float, high: float) -> float | None:
            if high > frequency[np.isfinite(power)].max():
                return None
            return float(power[(frequency >= low) & (frequency <= high)].sum() * frequency[1])

        return {
            state: {band: band_power(power, *limits) for band, limits in BANDS_HZ.items()}
            for state, power in self.by_state(labels, states).items()
        }


def epoch_power(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    """Compute the one-sided power density (epoch, frequency) of windows (epoch, region, frame).

    It is the mean over the regions.
    """
    frames = windows.shape[-1]
    half_bandwidth = min(3.0, frames / 4)
    tapers = slepian_tapers(frames, half_bandwidth, int(2 * half_bandwidth - 1))
    centred = windows - windows.mean(axis=-1, keepdims=True)
    power = sum((np.abs(np.fft.rfft(centred * taper)) ** 2).mean(axis=1) for taper in tapers)
    density = power / (len(tapers) * rate_hz)
    density[:, 1 : (frames + 1) // 2] *= 2
    return density


def slepian_tapers(frames: int, half_bandwidth: float, count: int) -> np.ndarray:
    """Return the tapers (taper, frame) of SciPy's `dpss`, up to their sign and order.

    `dpss` itself is in scipy.signal, whose import would add a second to every `score`.
    """
    from scipy.linalg import eigh_tridiagonal

    index = np.arange(frames)
    diagonal = ((frames - 1) / 2 - index) ** 2 * np.cos(2 * np.pi * half_bandwidth / frames)
    off_diagonal = index[1:] * (frames - index[1:]) / 2
    largest = (frames - count, frames - 1)
    return eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=largest)[1].T
