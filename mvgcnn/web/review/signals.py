"""Signals as the review page draws them: traces of one epoch, and spectrograms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.sleep import epoch_power
from mvgcnn.web.encoding import envelope

_MOST_POINTS = 600  # of one trace in one epoch
_COLUMNS = 8  # of one epoch's spectrogram
_WINDOW_S, _USUAL_FRAMES, _FEWEST_FRAMES = 2.0, 48, 16
_HIGHEST_HZ = 25.0
_SAMPLED_WINDOWS = 200
_MOST_CHANNELS = 64  # in a spectrum


@dataclass(frozen=True, eq=False)
class Signals:
    """Channels of one rate. `values` (channel, frame) begin `offset_s` after the recording does."""

    names: Sequence[str]
    values: np.ndarray
    rate_hz: float
    epoch_s: float
    offset_s: float = 0.0
    _usual_spectra: dict[int, tuple[np.ndarray, float]] = field(default_factory=dict)

    def traces(self, onset_s: float, duration_s: float) -> np.ndarray:
        """(channel, point), up to the next epoch's first frame. A usual large swing is 1 high."""
        frames = round(duration_s * self.rate_hz) + 1
        window = self._windows(np.array([onset_s + duration_s / 2]), frames)[0]
        level, swing = self._level_and_swing
        return envelope((window - level) / swing, _MOST_POINTS)

    def spectrogram(self, onset_s: float, duration_s: float) -> dict[str, Any]:
        """Within one epoch."""
        centres_s = onset_s + (np.arange(_COLUMNS) + 0.5) * duration_s / _COLUMNS
        return self.spectra(
            centres_s, min(duration_s, max(_WINDOW_S, _USUAL_FRAMES / self.rate_hz))
        )

    def spectra(self, centres_s: np.ndarray, window_s: float) -> dict[str, Any]:
        """`power` (window, frequency) is against the recording's median, mostly from -1 to 1.

        Power falls steeply with frequency in every state, which would hide their differences.
        """
        frames = max(_FEWEST_FRAMES, round(window_s * self.rate_hz))
        if frames not in self._usual_spectra:
            sample = pd.DataFrame(self._log_power(self._sample_s, frames))
            reach = 1.4 * (sample - sample.median()).abs().stack().quantile(0.9)
            self._usual_spectra[frames] = sample.median().to_numpy(), reach if reach > 0 else 1.0
        usual, reach = self._usual_spectra[frames]
        power = (self._log_power(centres_s, frames) - usual) / reach
        return {"power": power.astype(np.float32), "topHz": min(self.rate_hz / 2, _HIGHEST_HZ)}

    @cached_property
    def _sample_s(self) -> np.ndarray:
        length_s = self.values.shape[1] / self.rate_hz
        return self.offset_s + np.linspace(0, length_s, _SAMPLED_WINDOWS + 2)[1:-1]

    @cached_property
    def _level_and_swing(self) -> tuple[np.ndarray, np.ndarray]:
        windows = self._windows(self._sample_s, max(2, round(2 * self.epoch_s * self.rate_hz)))
        low, high = (pd.DataFrame(extreme.reduce(windows, -1)) for extreme in (np.fmin, np.fmax))
        level, swing = ((low + high) / 2).median().to_numpy(), (high - low).quantile(0.9).to_numpy()
        return level[:, None], np.where(swing > 0, swing, 1)[:, None]

    def _log_power(self, centres_s: np.ndarray, frames: int) -> np.ndarray:
        """The mean over the channels that have values."""
        known = np.flatnonzero(np.isfinite(self._level_and_swing[0]))
        known = known[:: len(known) // _MOST_CHANNELS + 1] if len(known) else np.array([0])
        # Moved inwards, so that the first and the last epoch have their whole spectrogram.
        times_s, length_s = centres_s - self.offset_s, self.values.shape[1] / self.rate_hz
        half_s = frames / self.rate_hz / 2
        inside_s = np.minimum(np.maximum(times_s, half_s), length_s - half_s)
        times_s = np.where((times_s >= 0) & (times_s <= length_s), inside_s, times_s)
        power = epoch_power(self._windows(times_s + self.offset_s, frames)[:, known], self.rate_hz)
        is_shown = np.fft.rfftfreq(frames, 1 / self.rate_hz) <= _HIGHEST_HZ
        return np.log10(np.where(power > 0, power, np.nan)[:, is_shown])

    def _windows(self, centres_s: np.ndarray, frames: int) -> np.ndarray:
        """(window, channel, frame), with NaN beyond the ends."""
        firsts = np.floor((centres_s - self.offset_s) * self.rate_hz - frames / 2 + 0.75)
        places = firsts.astype(np.int64)[:, None] + np.arange(frames)
        inside = places.clip(0, self.values.shape[1] - 1)
        values = self.values[:, inside]
        return np.where((places == inside) & np.isfinite(values), values, np.nan).swapaxes(0, 1)
