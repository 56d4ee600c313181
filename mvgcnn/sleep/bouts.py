"""Bouts, and the gaps that end them."""

import numpy as np
import pandas as pd

from mvgcnn.io import UNSCORED

_TOUCHING_S = 0.02


def follows_on(table: pd.DataFrame, labels: np.ndarray) -> np.ndarray:
    """Whether each epoch is scored and starts just where a scored one ends."""
    recording, onset = table.recording.to_numpy(), table.onset_s.to_numpy()
    end, scored = onset + table.duration_s.to_numpy(), labels != UNSCORED
    touches = (recording[1:] == recording[:-1]) & (np.abs(onset[1:] - end[:-1]) < _TOUCHING_S)
    return np.append(False, touches & scored[1:] & scored[:-1])[: len(labels)]


def stretches(table: pd.DataFrame, labels: np.ndarray) -> list[np.ndarray]:
    """The rows of each run of scored epochs without a gap."""
    parts = np.split(np.arange(len(table)), np.flatnonzero(~follows_on(table, labels))[1:])
    return [rows for rows in parts if len(rows) and labels[rows[0]] != UNSCORED]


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
