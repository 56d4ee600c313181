"""Where epochs lie in time: gaps, bouts, and the light and the dark phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time
from typing import TypeAlias

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, notice
from mvgcnn.io import UNSCORED
from mvgcnn.timing import DAY_S, Clock, read_clock

PHASES = ("light", "dark")
Moment: TypeAlias = str | datetime | time

_MIN_GAP_S = 0.02  # epochs that are closer than this touch


def follows_on(table: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    """Mark each epoch that is scored, and starts just where a scored epoch ends."""
    recording = table.recording.to_numpy()
    onset_s = table.onset_s.to_numpy()
    gap_s = onset_s[1:] - (onset_s + table.duration_s.to_numpy())[:-1]
    touches = (recording[1:] == recording[:-1]) & (np.abs(gap_s) < _MIN_GAP_S)
    is_scored = labels != UNSCORED
    return np.append(False, touches & is_scored[1:] & is_scored[:-1])[: len(labels)]


def split_at_gaps(table: pd.DataFrame, labels: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each stretch without a gap. An unscored epoch is a stretch of its own."""
    first_rows = np.flatnonzero(~follows_on(table, labels))
    return np.split(np.arange(len(table)), first_rows)[1:]


def list_bouts(table: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    """Return one row per bout: subject, recording, onset_s, duration_s and state."""
    # Unscored epochs also form bouts, so only the times decide where the gaps are.
    continues_bout = follows_on(table, np.full(len(labels), ""))
    continues_bout[1:] &= labels[1:] == labels[:-1]
    first_rows = np.flatnonzero(~continues_bout)
    bouts = table.iloc[first_rows][["subject", "recording", "onset_s"]].reset_index(drop=True)
    duration_s = np.add.reduceat(table.duration_s.to_numpy(), first_rows)
    return bouts.assign(duration_s=duration_s, state=labels[first_rows])


def recorded_time_s(table: pd.DataFrame) -> np.ndarray:
    """Return each epoch's onset, with its subject's recordings laid end to end.

    The true gaps between the recordings are not known.
    """
    keys = [table.subject, table.recording]
    lengths_s = (table.onset_s + table.duration_s).groupby(keys, sort=False).max()
    offsets_s = lengths_s.groupby(level=0, sort=False).cumsum() - lengths_s
    return table.onset_s.to_numpy() + offsets_s.reindex(pd.MultiIndex.from_arrays(keys)).to_numpy()


@dataclass(frozen=True)
class Lights:
    """The times at which the lights go on and off, in seconds since midnight."""

    on_s: float
    off_s: float

    @property
    def times(self) -> list[str]:
        """Both times as text, such as "07:00" and "19:00"."""
        return [f"{s // 3600:02.0f}:{s % 3600 // 60:02.0f}" for s in (self.on_s, self.off_s)]

    def phase_at(self, time_of_day_s: np.ndarray) -> np.ndarray:
        """Return "light" or "dark" for each time."""
        is_light = (time_of_day_s - self.on_s) % DAY_S < (self.off_s - self.on_s) % DAY_S
        return np.where(is_light, *PHASES)

    def switches(self, first_s: float, last_s: float) -> np.ndarray:
        """Return when the lights change between two times. All count from the same midnight."""
        midnights_s = np.arange(first_s // DAY_S, last_s // DAY_S + 1) * DAY_S
        times_s = np.sort(np.add.outer(midnights_s, [self.on_s, self.off_s]).ravel())
        return times_s[(times_s > first_s) & (times_s < last_s)]


def read_lights(on: Moment | None, off: Moment | None) -> Lights | None:
    """Check and convert --lights-on and --lights-off. Return None if neither is given."""
    if on is None and off is None:
        return None
    if on is None or off is None:
        raise InputError("Give both --lights-on and --lights-off (lights_on=, lights_off=).")
    on_s = read_clock("--lights-on", on).time_of_day_s
    off_s = read_clock("--lights-off", off).time_of_day_s
    if on_s == off_s:
        raise InputError(f"The lights go on and off at the same time ({on}). Check both.")
    return Lights(on_s, off_s)


def read_start(start: Moment | None, recording_count: int) -> Clock | None:
    """Check and convert --start. Return None if it is not given."""
    if start is None:
        return None
    if recording_count > 1:
        raise InputError(
            f"--start is the start of one recording, and there are {recording_count}. The time "
            "between runs is not known, so take them one at a time."
        )
    return read_clock("--start", start)


def with_clock(
    table: pd.DataFrame, starts: Mapping[str, Clock], lights: Lights | None
) -> pd.DataFrame:
    """Add the columns `clock` and `phase`, for the recordings whose start is known."""
    if lights and not starts:
        raise InputError(
            f"{table.recording.iloc[0]}: has no clock times, so its light and dark phases are not "
            "known. Give the time of its start with --start (start= in Python)."
        )
    if not starts:
        return table
    clock, phase = np.full((2, len(table)), "", object)
    for name, start in starts.items():
        rows = (table.recording == name).to_numpy()
        onset_s, duration_s = table.loc[rows, ["onset_s", "duration_s"]].to_numpy().T
        clock[rows] = start.texts(onset_s)
        if start.changes:
            _notice_clock_change(name, start, lights)
        if lights:
            phase[rows] = lights.phase_at(start.time_of_day_s + onset_s + duration_s / 2)
    return table.assign(clock=clock, phase=phase) if lights else table.assign(clock=clock)


def _notice_clock_change(recording: str, start: Clock, lights: Lights | None) -> None:
    after_s, step_s = start.changes[0]
    direction = "forward" if step_s > 0 else "back"
    sentence = (
        f"the clocks go {direction} by {abs(step_s) / 60:g} minutes at {after_s:.10g} s. The "
        "column `clock` follows them, and onsets and durations are the time that really passed. "
        "The lights are taken to keep their 24-hour cycle, by the clock at the start"
    )
    if lights:
        later = Lights((lights.on_s + step_s) % DAY_S, (lights.off_s + step_s) % DAY_S)
        sentence += f": by the new clock they are on from {' to '.join(later.times)}"
    notice("clocks_changed", f"{sentence}.", recording)


def cut_by_phase(
    table: pd.DataFrame, starts: Mapping[str, Clock], lights: Lights
) -> dict[str, pd.DataFrame]:
    """Cut the rows that have a clock where the lights change, and return each phase's pieces."""
    tables = [table[:0].assign(phase="")]
    for name, rows in table[table.recording.isin(starts)].groupby("recording", sort=False):
        start_s = starts[str(name)].time_of_day_s
        onset_s = rows.onset_s.to_numpy()
        end_s = onset_s + rows.duration_s.to_numpy()
        cuts_s = lights.switches(start_s + onset_s[0], start_s + end_s[-1]) - start_s
        cut_rows = np.searchsorted(onset_s, cuts_s, "right") - 1
        cuts_s = cuts_s[(cuts_s > onset_s[cut_rows] + 1e-6) & (cuts_s < end_s[cut_rows] - 1e-6)]
        from_s = np.sort(np.append(onset_s, cuts_s))
        to_s = np.sort(np.append(end_s, cuts_s))
        pieces = rows.iloc[np.searchsorted(onset_s, from_s, "right") - 1]
        phase = lights.phase_at(start_s + (from_s + to_s) / 2)
        tables.append(pieces.assign(onset_s=from_s, duration_s=to_s - from_s, phase=phase))
    cut = pd.concat(tables, ignore_index=True)
    return {phase: cut[cut.phase == phase] for phase in PHASES if phase in set(cut.phase)}
