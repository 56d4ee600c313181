"""EEG and EMG beside the calcium, on its time axis."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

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
from mvgcnn.web.review.signals import Signals

_MOST_CHANNELS = 4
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
    muscle = [name for name in electrodes if "emg" in name.lower()][: _MOST_CHANNELS // 2]
    brain = [name for name in electrodes if "emg" not in name.lower()]
    chosen = [*brain[: _MOST_CHANNELS - len(muscle)], *muscle]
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
