"""Choosing the epochs to explain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.errors import InputError
from mvgcnn.inference.scoring import Scored


@dataclass(frozen=True)
class Examples:
    """Rows of a hypnogram, and their traces (epoch, region, frame) in the training data's units."""

    table: pd.DataFrame
    traces: np.ndarray
    simulated: bool

    def of_state(self, state: str) -> np.ndarray:
        return np.flatnonzero(self.table.state == state)


def examples_of(scored: Scored, most: int, chosen: list[int]) -> Examples:
    """The epochs `chosen`, or else up to `most` of each state."""
    table, prepared = scored.hypnogram.table, scored.prepared
    scorable = np.flatnonzero(table.reason == "")
    if absent := sorted(set(chosen) - set(scorable)):
        raise InputError(
            f"{prepared.epochs.traces.path}: epoch {absent[0]} is unscored or does not exist. "
            f"Choose from 0 to {len(table) - 1}."
        )
    table = table.iloc[chosen or scorable]
    table = table if chosen else table.iloc[_spread(table, most)]
    traces = prepared.windows(table.epoch.to_numpy()) * scored.gain
    return Examples(table, traces, scored.hypnogram.simulated)


def joined(parts: list[Examples], most: int | None) -> Examples:
    table = pd.concat([part.table for part in parts], ignore_index=True)
    if table.empty:
        raise InputError(
            "No epoch could be scored, so there is nothing to explain. Check the input."
        )
    rows = _spread(table, most) if most else np.arange(len(table))
    traces = np.concatenate([part.traces for part in parts])[rows]
    return Examples(
        table.iloc[rows].reset_index(drop=True), traces, any(p.simulated for p in parts)
    )


def _spread(table: pd.DataFrame, most: int) -> np.ndarray:
    """Of each state, rows evenly spread in time; those that a manual scoring confirms, if any."""
    rows: list[Any] = []
    for state in table.state.unique():
        called = (table.state == state).to_numpy()
        confirmed = called & (table.manual == state).to_numpy() if "manual" in table else called
        own = np.flatnonzero(confirmed if confirmed.any() else called)
        rows += list(own[np.linspace(0, len(own) - 1, min(most, len(own))).round().astype(int)])
    return np.array(sorted(rows), int)
