"""A recording with its states, and the unbroken stretches of one state in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvgcnn.imaging import AnyAtlas
from mvgcnn.io import NOT_STATES, Traces
from mvgcnn.sleep import list_bouts
from mvgcnn.timing import runs_of


@dataclass(frozen=True)
class Stretch:
    """Usable frames of one state, from `start` to before `stop`."""

    state: str
    start: int
    stop: int


@dataclass(frozen=True, kw_only=True)
class ScoredTraces:
    """One recording and its states.

    Attributes:
        traces: Evenly spaced, with their rate.
        is_usable: Whether each frame was recorded, is not left out and has all its values.
        states: Rows with onset_s, duration_s and state.
        is_predicted: Whether the states are a model's.
    """

    traces: Traces
    is_usable: np.ndarray
    states: pd.DataFrame
    subject: str
    atlas: AnyAtlas | None
    is_predicted: bool

    def stretches(self) -> list[Stretch]:
        """List the bouts in order, cut at all frames that are not usable."""
        table = self.states.assign(subject="", recording="")
        bouts = list_bouts(table, table.state.to_numpy(str))
        bouts = bouts[~bouts.state.isin(NOT_STATES)]
        times_s = np.column_stack([bouts.onset_s, bouts.onset_s + bouts.duration_s])
        frames = np.rint(times_s * self.traces.stored_rate_hz).clip(0).astype(int)
        return [
            Stretch(state, first + start, first + stop)
            for state, (first, last) in zip(bouts.state, frames.tolist(), strict=True)
            for start, stop in runs_of(self.is_usable[first:last])
        ]
