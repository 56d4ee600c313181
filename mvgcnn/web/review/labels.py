"""Saving a person's labels, while other tabs and commands may be changing the same folder."""

import math
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, collect_messages, warn
from mvgcnn.io import ARTIFACT, BLIND_STATE
from mvgcnn.results import (
    CORRECTED,
    HYPNOGRAM,
    LABEL_COLUMNS,
    PERSON_COLUMNS,
    TIMES,
    ResultsFolder,
    by_person,
    read_corrected,
    read_results,
    take_in_hand_edits,
    write_corrected,
)
from mvgcnn.storage import file_stamp
from mvgcnn.timing import SLACK_S, outside, within

Piece = Sequence[Any]  # onset_s, duration_s and state; then the blind state, if there is one


@dataclass(frozen=True, kw_only=True)
class Edit:
    """A request to replace a person's labels in a span of time, if they still are `before`.

    A tab numbers its edits, so that one that is sent twice is made once.
    """

    number: int
    recording: str
    onset_s: float
    duration_s: float
    before: list[Piece]
    after: list[Piece]


class Labels:
    """The model's states and a person's labels, as a results folder holds them on disk.

    Attributes:
        results: The model's scoring.
        person: The person's rows of corrected.csv.
        scoring: A stamp that changes whenever hypnogram.csv does.
        version: The same for corrected.csv.
    """

    def __init__(self, folder: Path) -> None:
        self.scoring = self.version = ""
        self._folder = folder
        self._lock = threading.Lock()
        self._last_edit_numbers: dict[str, int] = {}  # by tab
        self._allowed_states = {ARTIFACT}
        self._is_writable = os.access(folder, os.W_OK)
        with collect_messages() as self.messages:
            self._read_if_changed()
            if not self._is_writable:
                sentence = "is read-only, so no label can be saved. Review a copy of it."
                warn("read_only_folder", sentence, folder)

    @contextmanager
    def up_to_date(self) -> Iterator["Labels"]:
        """Read what has changed on disk. Meanwhile no other thread or command changes it."""
        file_lock = ResultsFolder(self._folder).locked() if self._is_writable else nullcontext()
        with self._lock, file_lock, collect_messages() as messages:
            self._read_if_changed()
            self.messages += messages
            yield self

    def pieces(self) -> list[tuple[Any, ...]]:
        """Cut the person's rows where the epochs end. Each piece starts with its epoch's row."""
        pieces: list[tuple[Any, ...]] = []
        for name, epochs in self.results.table.groupby("recording", sort=False):
            onset_s = epochs.onset_s.to_numpy()
            own = self.person[self.person.recording == name]
            cut = within(own, onset_s, onset_s + epochs.duration_s.to_numpy())
            rows = epochs.index[cut.span].tolist()
            pieces += [(row, *piece) for row, piece in zip(rows, _as_pieces(cut), strict=True)]
        return pieces

    def save(self, tab: str, edits: list[Edit]) -> list[int]:
        """Make a tab's edits, and return the numbers of those refused. Call it in `up_to_date`."""
        edits = [edit for edit in edits if edit.number > self._last_edit_numbers.get(tab, -1)]
        if not edits:
            return []
        if not self._is_writable:
            raise InputError(f"{self._folder}: is read-only. Review a copy of it.")
        person = self.person
        refused = []
        for edit in edits:
            self._check(edit)
            if _is_unchanged(person, edit):
                person = _apply(person, edit)
            else:
                refused.append(edit.number)
        if len(refused) < len(edits):
            self._set_rows(write_corrected(self.results, person, self._rows))
        self._last_edit_numbers[tab] = edits[-1].number
        return refused

    def _read_if_changed(self) -> None:
        scoring = file_stamp(self._folder / HYPNOGRAM)
        if scoring != self.scoring:
            self.results = read_results(self._folder)
            self.scoring = scoring
            self.version = ""
        if file_stamp(self._folder / CORRECTED) != self.version:
            if self._is_writable:
                self._set_rows(take_in_hand_edits(self.results))
            else:
                self._set_rows(read_corrected(self._folder, self.results.states))
            self._allowed_states |= {*self.results.states, *self.person.state}
            self._allowed_states |= set(self.person[BLIND_STATE]) - {""}

    def _set_rows(self, rows: pd.DataFrame) -> None:
        self._rows = rows
        self.person = by_person(rows)
        self.version = file_stamp(self._folder / CORRECTED)

    def _check(self, edit: Edit) -> None:
        """Refuse an edit unless its pieces have known states, and lie in order within its span."""
        is_valid = 0 < edit.duration_s < math.inf and math.isfinite(edit.onset_s)
        end_s = edit.onset_s
        for onset_s, duration_s, *states in edit.after:
            is_valid &= len(states) in (1, 2) and self._allowed_states.issuperset(states)
            is_valid &= duration_s > 0 and onset_s > end_s - SLACK_S
            end_s = onset_s + duration_s
        is_valid &= end_s < edit.onset_s + edit.duration_s + SLACK_S
        if not (is_valid and (self.results.table.recording == edit.recording).any()):
            raise InputError("A label does not fit these results. Load the page again.")


def _is_unchanged(person: pd.DataFrame, edit: Edit) -> bool:
    """Tell whether an edit's span still has the labels `before`, however they are cut up."""
    own = person[person.recording == edit.recording].sort_values("onset_s")
    current = within(own, np.array([edit.onset_s]), np.array([edit.onset_s + edit.duration_s]))
    states, times_s = _as_bouts(_as_pieces(current))
    old_states, old_times_s = _as_bouts(edit.before)
    return states == old_states and np.allclose(times_s, old_times_s, rtol=0, atol=SLACK_S)


def _apply(person: pd.DataFrame, edit: Edit) -> pd.DataFrame:
    """Return a person's rows with the edit's span replaced."""
    span = pd.DataFrame([(edit.recording, edit.onset_s, edit.duration_s, "")], None, LABEL_COLUMNS)
    kept = outside(person, span)
    if not edit.after:
        return kept
    rows = [(edit.recording, *piece, "")[: len(PERSON_COLUMNS)] for piece in edit.after]
    return pd.concat([kept, pd.DataFrame(rows, columns=PERSON_COLUMNS)], ignore_index=True)


def _as_pieces(rows: pd.DataFrame) -> list[Piece]:
    pieces = rows[[*TIMES, "state", BLIND_STATE]].to_numpy().tolist()
    return [piece if piece[-1] else piece[:-1] for piece in pieces]


def _as_bouts(pieces: list[Piece]) -> tuple[list[list[str]], list[list[float]]]:
    """Join touching pieces of the same states. Return each bout's states, and its start and end."""
    states: list[list[str]] = []
    times_s: list[list[float]] = []
    for onset_s, duration_s, *piece_states in pieces:
        if states and states[-1] == piece_states and onset_s - times_s[-1][1] < SLACK_S:
            times_s[-1][1] = onset_s + duration_s
        else:
            states.append(piece_states)
            times_s.append([onset_s, onset_s + duration_s])
    return states, times_s
