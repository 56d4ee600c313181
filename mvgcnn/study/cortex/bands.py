"""The covariance of regions within a band of frequencies, which gives power and connectivity.

It comes from windows that lie wholly inside one bout. No filter runs over the recording, so nothing
reaches a bout from outside it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import detrend, get_window

from mvgcnn.core import InputError

_CYCLES = 3  # of the lowest frequency in a window, which keeps the window's own trend out
_MIN_BINS = 4
_MIN_WINDOW_S = 2.0


@dataclass(frozen=True)
class Band:
    """A band of frequencies."""

    low_hz: float
    high_hz: float

    @classmethod
    def of(cls, band_hz: Sequence[float]) -> "Band":
        """Check what a user gave as (low, high)."""
        try:
            low_hz, high_hz = map(float, band_hz)
        except (TypeError, ValueError):
            low_hz = high_hz = math.nan
        if not 0 < low_hz < high_hz < math.inf:
            raise InputError(f"{band_hz} is no band. Give two rising frequencies above 0 Hz.")
        return cls(low_hz, high_hz)

    def __str__(self) -> str:
        return f"{self.low_hz:g}-{self.high_hz:g} Hz"

    @property
    def hz(self) -> tuple[float, float]:
        """Both frequencies."""
        return self.low_hz, self.high_hz

    @property
    def window_s(self) -> float:
        """The length of its windows. All states and animals get the same, and so the same bias."""
        return max(_CYCLES / self.low_hz, _MIN_BINS / (self.high_hz - self.low_hz), _MIN_WINDOW_S)

    def fits(self, frames: int, rate_hz: float) -> bool:
        """Tell whether so many frames hold a window."""
        return frames >= round(self.window_s * rate_hz)

    def covariance(self, values: np.ndarray, rate_hz: float) -> np.ndarray:
        """Return the covariance (region, region) of a stretch (region, frame) by Welch's method."""
        size = round(self.window_s * rate_hz)
        room = values.shape[1] - size
        starts = np.linspace(0, room, math.ceil(2 * room / size) + 1).round().astype(int)
        taper = get_window("hann", size)
        step_hz = rate_hz / size
        centres_hz = np.fft.rfftfreq(size, 1 / rate_hz)
        # A bin at an edge of the band counts with the share of it that is inside.
        edges_hz = np.clip([centres_hz - step_hz / 2, centres_hz + step_hz / 2], *self.hz)
        shares = (edges_hz[1] - edges_hz[0]) / step_hz
        bins = np.flatnonzero(shares)
        total = np.zeros((len(values), len(values)))
        for start in starts:
            spectra = np.fft.rfft(detrend(values[:, start : start + size]) * taper)[:, bins]
            total += ((spectra * shares[bins]) @ spectra.conj().T).real
        return total * 2 / (size * np.sum(taper**2) * len(starts))


def bands_from(bands_hz: Sequence[Sequence[float]] | None) -> list[Band]:
    """Return the user's bands, or else the infraslow and the delta band."""
    return list(dict.fromkeys(map(Band.of, bands_hz or [(0.01, 0.08), (0.4, 4)])))


def describe_bands(bands: Sequence[Band]) -> Iterator[str]:
    """Yield the sentences of a methods paragraph that say how activity was measured."""
    yield "A region's level was the mean of its trace over a state, without artifacts and gaps."
    if bands:
        windows = " and ".join(f"{band} in windows of {band.window_s:.4g} s" for band in bands)
        yield (
            "Power and connectivity (Pearson's r within the band) came from Welch's cross-spectra, "
            f"with detrended Hann windows that lay wholly within one bout: {windows}."
        )
