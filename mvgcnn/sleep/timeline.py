"""Where epochs lie in time: gaps, bouts, and the light and the dark phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time
from typing import TypeAlias

import numpy as np
import pandas as pd

from mvgcnn.core import InputError
from mvgcnn.io import UNSCORED
from mvgcnn.timing import DAY_S, Clock, read_clock

_TOUCHING_S = 0.02


def follows_on(table: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    """Whether each epoch is scored and starts just where a scored one ends."""
    recording, onset = table.recording.to_numpy(), table.onset_s.to_numpy()
    end, scored = onset + table.duration_s.to_numpy(), labels != UNSCORED
    touches = (recording[1:] == recording[:-1]) & (np.abs(onset[1:] - end[:-1]) < _TOUCHING_S)
    return np.append(False, touches & scored[1:] & scored[:-1])[: len(labels)]


def split_at_gaps(table: pd.DataFrame, labels: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each stretch without a gap. An unscored epoch is a stretch of its own."""
    first_rows = np.flatnonzero(~follows_on(table, labels))
    return np.split(np.arange(len(table)), first_rows)[1:]


def list_bouts(table: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    """One row a bout: subject, recording, onset_s, duration_s and state."""
    # Unscored epochs also form bouts, so only the times decide where the gaps are.
    goes_on = follows_on(table, np.full(len(labels), ""))
    goes_on[1:] &= labels[1:] == labels[:-1]
    firsts = np.flatnonzero(~goes_on)
    found = table.iloc[firsts][["subject", "recording", "onset_s"]].reset_index(drop=True)
    durations = np.add.reduceat(table.duration_s.to_numpy(), firsts)
    return found.assign(duration_s=durations, state=labels[firsts])


def recorded_time_s(table: pd.DataFrame) -> np.ndarray:
    """Each epoch's onset with its subject's runs laid end to end; their true gaps are unknown."""
    keys = [table.subject, table.recording]
    lengths = (table.onset_s + table.duration_s).groupby(keys, sort=False).max()
    before = lengths.groupby(level=0, sort=False).cumsum() - lengths
    return table.onset_s.to_numpy() + before.reindex(pd.MultiIndex.from_arrays(keys)).to_numpy()


PHASES = ("light", "dark")
Moment: TypeAlias = str | datetime | time


@dataclass(frozen=True)
class Lights:
    """When the lights go on and off, in seconds since midnight."""

    on_s: float
    off_s: float

    def __str__(self) -> str:
        return "on from {} to {}".format(*self.times)

    @property
    def times(self) -> list[str]:
        return [f"{s // 3600:02.0f}:{s % 3600 // 60:02.0f}" for s in (self.on_s, self.off_s)]

    def phase_at(self, time_of_day_s: np.ndarray) -> np.ndarray:
        is_light = (time_of_day_s - self.on_s) % DAY_S < (self.off_s - self.on_s) % DAY_S
        return np.where(is_light, *PHASES)

    def switches(self, first_s: float, last_s: float) -> np.ndarray:
        """The changes between two times, all in seconds since one midnight."""
        days = np.arange(first_s // DAY_S, last_s // DAY_S + 1)[:, None] * DAY_S
        times = np.sort((days + np.array([self.on_s, self.off_s])).ravel())
        return times[(times > first_s) & (times < last_s)]


def read_lights(on: Moment | None, off: Moment | None) -> Lights | None:
    if on is None and off is None:
        return None
    if on is None or off is None:
        raise InputError("Give both --lights-on and --lights-off (lights_on=, lights_off=).")
    on_s = read_clock("--lights-on", on).time_of_day_s
    off_s = read_clock("--lights-off", off).time_of_day_s
    if on_s == off_s:
        raise InputError(f"The lights go on and off at the same time ({on}). Check both.")
    return Lights(on_s, off_s)


def read_start(start: Moment | None, recordings: int) -> Clock | None:
    if start is not None and recordings > 1:
        raise InputError(
            f"--start is the start of one recording, and there are {recordings}. The time between "
            "runs is not known, so take them one at a time."
        )
    return None if start is None else read_clock("--start", start)


def with_clock(
    table: pd.DataFrame, starts: Mapping[str, Clock], lights: Lights | None
) -> pd.DataFrame:
    """Add the columns `clock` and `phase`, for the recordings whose start is known."""
    if lights and not starts:
        raise InputError(
            f"{table.recording.iloc[0]}: has no clock times, so its light and dark phases are not "
            "known. Give the time of its start with --start (start= in Python)."
        )
    clock, phase = np.full((2, len(table)), "", object)
    for name, start in starts.items():
        rows = (table.recording == name).to_numpy()
        onset_s, duration_s = table.onset_s.to_numpy()[rows], table.duration_s.to_numpy()[rows]
        clock[rows] = start.texts(onset_s)
        if lights:
            phase[rows] = lights.phase_at(start.time_of_day_s + onset_s + duration_s / 2)
    return table.assign(
        **({"clock": clock} if starts else {}), **({"phase": phase} if lights else {})
    )


def cut_by_phase(table: pd.DataFrame, starts: Mapping[str, Clock], lights: Lights) -> pd.DataFrame:
    """The rows that have a clock, cut where the lights change, each with its `phase`."""
    parts = [table[:0].assign(phase="")]
    for name, rows in table[table.recording.isin(starts)].groupby("recording", sort=False):
        midnight_s, onset_s = -starts[str(name)].time_of_day_s, rows.onset_s.to_numpy()
        end_s = onset_s + rows.duration_s.to_numpy()
        cuts = lights.switches(onset_s[0] - midnight_s, end_s[-1] - midnight_s) + midnight_s
        within = np.searchsorted(onset_s, cuts, "right") - 1
        cuts = cuts[(cuts > onset_s[within] + 1e-6) & (cuts < end_s[within] - 1e-6)]
        firsts, lasts = np.sort(np.append(onset_s, cuts)), np.sort(np.append(end_s, cuts))
        pieces = rows.iloc[np.searchsorted(onset_s, firsts, "right") - 1]
        phase = lights.phase_at((firsts + lasts) / 2 - midnight_s)
        parts.append(pieces.assign(onset_s=firsts, duration_s=lasts - firsts, phase=phase))
    return pd.concat(parts, ignore_index=True)
