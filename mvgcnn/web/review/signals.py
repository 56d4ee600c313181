"""Signals as the review page draws them, and the EEG and EMG that it shows beside the calcium."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, advising, listing, notice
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

_MAX_POINTS = 600  # of one trace in one epoch
_SPECTROGRAM_COLUMNS = 8  # per epoch
_MIN_WINDOW_S = 2.0
_USUAL_WINDOW_FRAMES = 48
_MIN_WINDOW_FRAMES = 16
_MAX_HZ = 25.0
_SAMPLED_WINDOWS = 200  # from which the usual level and spectrum are estimated
_MAX_SPECTRUM_CHANNELS = 64
_MAX_EEG_CHANNELS = 4
_ELECTRODES = re.compile("eeg|ecog|lfp|emg", re.I)


@dataclass(frozen=True, eq=False)
class Signals:
    """Channels of one rate, on a recording's time axis.

    Attributes:
        values: (channel, frame). They begin `offset_s` after the recording does.
        scoring: The manual scoring inside their file, on the recording's time axis.
    """

    names: Sequence[str]
    values: np.ndarray
    rate_hz: float
    epoch_s: float
    _: KW_ONLY
    offset_s: float = 0.0
    scoring: ManualScoring | None = None
    _baselines: dict[int, tuple[np.ndarray, float]] = field(default_factory=dict)  # by frames

    def traces(self, onset_s: float, duration_s: float) -> dict[str, Any]:
        """Return the `names`, and one epoch's `traces` (channel, point).

        They reach to the next epoch's first frame, and a usual large swing is 1 high.
        """
        frames = round(duration_s * self.rate_hz) + 1
        window = self._windows(np.array([onset_s + duration_s / 2]), frames)[0]
        level, swing = self._level_and_swing
        return {"names": self.names, "traces": envelope((window - level) / swing, _MAX_POINTS)}

    def spectrogram(self, onset_s: float, duration_s: float) -> dict[str, Any]:
        """Return the `spectra` of evenly spaced windows within one epoch."""
        columns = np.arange(_SPECTROGRAM_COLUMNS) + 0.5
        centres_s = onset_s + columns * duration_s / _SPECTROGRAM_COLUMNS
        window_s = max(_MIN_WINDOW_S, _USUAL_WINDOW_FRAMES / self.rate_hz)
        return self.spectra(centres_s, min(duration_s, window_s))

    def spectra(self, centres_s: np.ndarray, window_s: float) -> dict[str, Any]:
        """Return the `power` (window, frequency) against the recording's median, mostly -1 to 1.

        Power falls steeply with frequency in every state, which would hide their differences.
        """
        frames = max(_MIN_WINDOW_FRAMES, round(window_s * self.rate_hz))
        if frames not in self._baselines:
            sample = pd.DataFrame(self._log_power(self._sample_times_s, frames))
            spread = 1.4 * (sample - sample.median()).abs().stack().quantile(0.9)
            self._baselines[frames] = sample.median().to_numpy(), spread if spread > 0 else 1.0
        median, spread = self._baselines[frames]
        power = (self._log_power(centres_s, frames) - median) / spread
        return {"power": power.astype(np.float32), "topHz": min(self.rate_hz / 2, _MAX_HZ)}

    @cached_property
    def _sample_times_s(self) -> np.ndarray:
        length_s = self.values.shape[1] / self.rate_hz
        return self.offset_s + np.linspace(0, length_s, _SAMPLED_WINDOWS + 2)[1:-1]

    @cached_property
    def _level_and_swing(self) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's usual level and usual large swing, both (channel, 1)."""
        frames = max(2, round(2 * self.epoch_s * self.rate_hz))
        windows = self._windows(self._sample_times_s, frames)
        low, high = (pd.DataFrame(extreme.reduce(windows, -1)) for extreme in (np.fmin, np.fmax))
        level = ((low + high) / 2).median().to_numpy()
        swing = (high - low).quantile(0.9).to_numpy()
        return level[:, None], np.where(swing > 0, swing, 1)[:, None]

    def _log_power(self, centres_s: np.ndarray, frames: int) -> np.ndarray:
        """Compute the log power (window, frequency), averaged over the channels with values."""
        channels = np.flatnonzero(np.isfinite(self._level_and_swing[0])).tolist() or [0]
        channels = channels[:: len(channels) // _MAX_SPECTRUM_CHANNELS + 1]
        # Windows are moved inwards, so that the first and last epoch have a whole spectrogram.
        times_s = centres_s - self.offset_s
        length_s = self.values.shape[1] / self.rate_hz
        half_s = frames / self.rate_hz / 2
        is_inside = (times_s >= 0) & (times_s <= length_s)
        times_s = np.where(is_inside, times_s.clip(half_s, length_s - half_s), times_s)
        windows = self._windows(times_s + self.offset_s, frames)
        power = epoch_power(windows[:, channels], self.rate_hz)
        is_shown = np.fft.rfftfreq(frames, 1 / self.rate_hz) <= _MAX_HZ
        return np.log10(np.where(power > 0, power, np.nan)[:, is_shown])

    def _windows(self, centres_s: np.ndarray, frames: int) -> np.ndarray:
        """Cut out windows (window, channel, frame), with NaN beyond the ends."""
        first_frames = np.floor((centres_s - self.offset_s) * self.rate_hz - frames / 2 + 0.75)
        indices = first_frames.astype(np.int64)[:, None] + np.arange(frames)
        clipped = indices.clip(0, self.values.shape[1] - 1)
        values = self.values[:, clipped]
        return np.where((indices == clipped) & np.isfinite(values), values, np.nan).swapaxes(0, 1)


@dataclass(frozen=True)
class EegFiles:
    """The --eeg options: one file for all recordings or for each, and maybe an offset for each."""

    paths: Sequence[Path] = ()
    offsets_s: Sequence[float] = ()
    variable: str | None = None
    rate_hz: float | None = None


def read_eeg(files: EegFiles, table: pd.DataFrame) -> dict[str, list[Signals]]:
    """Read the EEG and EMG of each recording in `table`.

    Each channel is a `Signals` of its own, since their rates may differ. EMG comes last.
    """
    if not files.paths:
        if files.offsets_s or files.variable or files.rate_hz:
            raise InputError("--eeg-offset, --eeg-variable and --eeg-rate need --eeg.")
        return {}
    recordings = dict(list(table.groupby("recording", sort=False)))
    count = len(recordings)
    if len(files.paths) not in (1, count) or len(files.offsets_s) not in (0, count):
        raise InputError(
            f"The recordings are {listing(recordings, 4)} ({count} in all). Give --eeg once or "
            "once for each, and --eeg-offset once for each, in that order."
        )
    by_file = {path: _read_channels(path, files) for path in dict.fromkeys(files.paths)}
    by_recording = {}
    for index, (name, epochs) in enumerate(recordings.items()):
        channels = by_file[files.paths[index % len(files.paths)]]
        offset_s = files.offsets_s[index] if files.offsets_s else None
        offset_s = _settle_offset_s(channels[0], epochs, offset_s, is_shared=len(by_file) < count)
        epoch_s = float(epochs.duration_s.iloc[0])
        scoring = channels[0].scoring
        scoring = scoring and scoring.timed(epoch_s).shifted(offset_s)
        alignment: dict[str, Any] = {"offset_s": offset_s, "scoring": scoring}
        by_recording[str(name)] = [
            Signals(channel.regions, channel.values, channel.stored_rate_hz, epoch_s, **alignment)
            for channel in channels
        ]
    return by_recording


def _read_channels(path: Path, files: EegFiles) -> list[Traces]:
    """Read the channels to show, each as `Traces` of one row."""
    options = ReadOptions(files.variable, files.rate_hz)
    with advising({"--variable": "--eeg-variable", "--rate": "--eeg-rate"}, ["--eeg-variable"]):
        if path.suffix.lower() == ".edf" and (names := options.names or signal_names(path)):
            chosen = _choose_channels(path, names, options)
            groups = [read_signals(path, ReadOptions(name, files.rate_hz)) for name in chosen]
        else:
            groups = [read_signals(path, options)]
    if groups[0].rate_hz is None:
        raise InputError(f"{path}: states no rate. Give it with --eeg-rate.")
    channels = {}
    for group in groups:
        timing = replace(group.timing, epoch_frames=None)
        for name, row in zip(group.regions, group.values, strict=True):
            values = row[None].astype(np.float32)
            channels[name] = Traces(
                path, values, (name,), group.stored_rate_hz, scoring=group.scoring, timing=timing
            )
    return [channels[name] for name in _choose_channels(path, list(channels), options)]


def _choose_channels(path: Path, names: Sequence[str], options: ReadOptions) -> list[str]:
    """Return all `names` if the user chose them, and else a few electrodes."""
    if options.names:
        return list(names)
    electrodes = list(filter(_ELECTRODES.search, names)) or list(names)
    muscle = [name for name in electrodes if "emg" in name.lower()][: _MAX_EEG_CHANNELS // 2]
    brain = [name for name in electrodes if "emg" not in name.lower()]
    chosen = [*brain[: _MAX_EEG_CHANNELS - len(muscle)], *muscle]
    if len(chosen) < len(names):
        sentence = f"{listing(chosen)} are shown; --eeg-variable chooses others."
        notice("eeg_channels_chosen", sentence, path)
    return chosen


def _settle_offset_s(
    eeg: Traces, epochs: pd.DataFrame, offset_s: float | None, is_shared: bool
) -> float:
    """Return when the EEG begins in a recording: as the user says, else by the clock, else at 0."""
    check_scoring_times(None, offset_s)
    name = epochs.recording.iloc[0]
    end_s = epochs.onset_s.iloc[-1] + epochs.duration_s.iloc[-1]
    if offset_s is None and eeg.timing.start and (start := start_of(epochs)):
        offset_s = eeg.timing.start.delay_after(start, eeg.length_s, end_s)
        sentence = f"by the clock it begins {offset_s:g} s after {name}; see --eeg-offset."
        notice("eeg_aligned_by_clock", sentence, eeg.path)
    if offset_s is None and is_shared:
        raise InputError(
            f"{eeg.path}: it is not known where each recording lies in it. Give --eeg-offset once "
            "for each recording, or --eeg once for each."
        )
    if offset_s is None:
        sentence = f"is taken to start with {name}; --eeg-offset changes that."
        notice("common_start_assumed", sentence, eeg.path)
        offset_s = 0.0
    if not -eeg.length_s < offset_s < end_s:
        raise InputError(
            f"{eeg.path}: runs from {offset_s:g} to {offset_s + eeg.length_s:g} s, which is "
            f"outside the {end_s:g} s of {name}. Check the file, or give --eeg-offset."
        )
    return offset_s
