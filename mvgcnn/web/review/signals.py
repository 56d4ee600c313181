"""Signals as the review page draws them: calcium, EEG and EMG."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, listing, notice
from mvgcnn.io import (
    ManualScoring,
    ReadOptions,
    Traces,
    check_scoring_times,
    read_signals,
    signal_names,
)
from mvgcnn.results import start_of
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


_MAX_EEG_CHANNELS = 4
_ELECTRODES = re.compile("eeg|ecog|lfp|emg", re.I)


@dataclass(frozen=True)
class EegFiles:
    """One file for all recordings or one for each, and an offset for each or for none."""

    paths: Sequence[Path] = ()
    offsets_s: Sequence[float] = ()
    variable: str | None = None
    rate_hz: float | None = None


@dataclass(frozen=True)
class Eeg:
    """`channels` has one channel each, since their rates may differ. EMG comes last."""

    channels: list[Signals]
    scoring: ManualScoring | None


def read_eeg(files: EegFiles, table: pd.DataFrame) -> dict[str, Eeg]:
    """By recording, for the epochs in `table`."""
    if not files.paths:
        if files.offsets_s or files.variable or files.rate_hz:
            raise InputError("--eeg-offset, --eeg-variable and --eeg-rate need --eeg.")
        return {}
    recordings = dict(list(table.groupby("recording", sort=False)))
    count = len(recordings)
    if len(files.paths) not in (1, count) or len(files.offsets_s) not in (0, count):
        raise InputError(
            f"There are {count} recording(s): {listing(recordings, 4)}. Give --eeg once or once "
            "for each, and --eeg-offset once for each, in that order."
        )
    read = {path: _channels(path, files) for path in dict.fromkeys(files.paths)}
    found = {}
    for at, (name, epochs) in enumerate(recordings.items()):
        channels = read[files.paths[at % len(files.paths)]]
        given_s = files.offsets_s[at] if files.offsets_s else None
        offset_s = _offset_s(channels[0], epochs, given_s, len(read) < count)
        epoch_s, scoring = float(epochs.duration_s.iloc[0]), channels[0].scoring
        found[str(name)] = Eeg(
            [
                Signals(one.regions, one.values, one.stored_rate_hz, epoch_s, offset_s)
                for one in channels
            ],
            scoring and scoring.timed(epoch_s).shifted(offset_s),
        )
    return found


def _channels(path: Path, files: EegFiles) -> list[Traces]:
    options = ReadOptions(files.variable, files.rate_hz)
    try:
        if path.suffix.lower() == ".edf" and (names := options.names or signal_names(path)):
            chosen = _chosen(path, names, options)
            parts = [read_signals(path, ReadOptions(name, files.rate_hz)) for name in chosen]
        else:
            parts = [read_signals(path, options)]
    except InputError as error:
        raise InputError(f"{error} For --eeg, use --eeg-variable and --eeg-rate.") from error
    if parts[0].rate_hz is None:
        raise InputError(f"{path}: states no rate. Give it with --eeg-rate.")
    channels = {
        name: Traces(
            path,
            row[None].astype(np.float32),
            (name,),
            part.stored_rate_hz,
            scoring=part.scoring,
            timing=replace(part.timing, epoch_frames=None),
        )
        for part in parts
        for name, row in zip(part.regions, part.values, strict=True)
    }
    return [channels[name] for name in _chosen(path, list(channels), options)]


def _chosen(path: Path, names: Sequence[str], options: ReadOptions) -> list[str]:
    if options.names:
        return list(names)
    electrodes = list(filter(_ELECTRODES.search, names)) or list(names)
    muscle = [name for name in electrodes if "emg" in name.lower()][: _MAX_EEG_CHANNELS // 2]
    brain = [name for name in electrodes if "emg" not in name.lower()]
    chosen = [*brain[: _MAX_EEG_CHANNELS - len(muscle)], *muscle]
    if len(chosen) < len(names):
        notice(
            "eeg_channels_chosen",
            f"{listing(chosen)} are shown; --eeg-variable chooses others.",
            path,
        )
    return chosen


def _offset_s(eeg: Traces, epochs: pd.DataFrame, given_s: float | None, is_shared: bool) -> float:
    first, last = epochs.iloc[0], epochs.iloc[-1]
    name, end_s, offset_s = first.recording, last.onset_s + last.duration_s, given_s
    check_scoring_times(None, given_s)
    if offset_s is None and eeg.timing.start and (start := start_of(epochs)):
        offset_s = eeg.timing.start.delay_after(start, eeg.length_s, end_s)
        notice(
            "eeg_aligned_by_clock",
            f"by the clock it begins {offset_s:g} s after {name}; see --eeg-offset.",
            eeg.path,
        )
    if offset_s is None and is_shared:
        raise InputError(
            f"{eeg.path}: it is not known where each recording lies in it. Give --eeg-offset once "
            "for each recording, or --eeg once for each."
        )
    if offset_s is None:
        notice(
            "common_start_assumed",
            f"is taken to start with {name}; --eeg-offset changes that.",
            eeg.path,
        )
        offset_s = 0.0
    if not -eeg.length_s < offset_s < end_s:
        raise InputError(
            f"{eeg.path}: runs from {offset_s:g} to {offset_s + eeg.length_s:g} s, which is "
            f"outside the {end_s:g} s of {name}. Check the file, or give --eeg-offset."
        )
    return offset_s
