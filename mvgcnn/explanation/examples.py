"""Choosing the epochs to explain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from mvgcnn.core import InputError
from mvgcnn.models import Predictor
from mvgcnn.sleep import Hypnogram


@dataclass(frozen=True)
class Examples:
    """Rows of a hypnogram, and for each row the predictor of its recording."""

    table: pd.DataFrame
    predictors: list[Predictor]
    simulated: bool

    @property
    def traces(self) -> np.ndarray:
        """(epoch, region, frame), in the training data's units."""
        found = zip(self.predictors, self.table.epoch, strict=True)
        return np.concatenate([one.windows(np.array([at])) * one.gain for one, at in found])

    def of_state(self, state: str) -> Iterator[tuple[np.ndarray, Predictor, np.ndarray]]:
        """For each recording: the rows of that state, their predictor and their epochs."""
        rows = np.flatnonzero(self.table.state == state)
        for _, group in groupby(rows, lambda row: id(self.predictors[row])):
            own = np.array(list(group))
            yield own, self.predictors[own[0]], self.table.epoch.to_numpy()[own]


def choose_examples(
    hypnogram: Hypnogram, predictor: Predictor, most: int, chosen: Sequence[int]
) -> Examples:
    """The epochs `chosen`, or else up to `most` of each state."""
    table = hypnogram.table
    scorable = table[table.reason == ""]
    if absent := sorted(set(chosen) - set(scorable.epoch)):
        raise InputError(
            f"{table.recording.iloc[0]}: epoch {absent[0]} is unscored or does not exist. "
            f"Choose from 0 to {len(table) - 1}."
        )
    table = (
        table.iloc[list(chosen)] if chosen else scorable.iloc[_evenly_spaced_rows(scorable, most)]
    )
    predictor = predictor.keeping(table.epoch.to_numpy())
    return Examples(table, [predictor] * len(table), hypnogram.simulated)


def join_examples(parts: list[Examples], most: int | None) -> Examples:
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if table.empty:
        raise InputError(
            "No epoch could be scored, so there is nothing to explain. Check the input."
        )
    rows = _evenly_spaced_rows(table, most) if most else np.arange(len(table))
    predictors = [predictor for part in parts for predictor in part.predictors]
    simulated = any(part.simulated for part in parts)
    return Examples(
        table.iloc[rows].reset_index(drop=True), [predictors[row] for row in rows], simulated
    )


def _evenly_spaced_rows(table: pd.DataFrame, most: int) -> np.ndarray:
    """Choose up to `most` rows of each state, evenly spaced in time.

    If a manual scoring confirms some rows of a state, only those are used.
    """
    chosen: list[int] = []
    for state in table.state.unique():
        called = (table.state == state).to_numpy()
        confirmed = called & (table.manual == state).to_numpy() if "manual" in table else called
        rows = np.flatnonzero(confirmed if confirmed.any() else called)
        chosen += list(
            rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
        )
    return np.array(sorted(chosen), int)
