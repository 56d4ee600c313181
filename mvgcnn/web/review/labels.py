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
    StoredResults,
    by_person,
    read_corrected,
    read_results,
    take_in_hand_edits,
    with_corrections,
    write_corrected,
)
from mvgcnn.storage import file_stamp
from mvgcnn.timing import SLACK_S, outside, within

Piece = Sequence[Any]  # onset_s, duration_s and state; then the blind state, if there is one


@dataclass(frozen=True)
class Edit:
    """Replace a person's labels in a span of time, provided that they still are `before`.

    A tab numbers its edits, so that one that is sent twice is made once.
    """

    number: int
    recording: str
    onset_s: float
    duration_s: float
    before: list[Piece]
    after: list[Piece]


class Labels:
    """A results folder as it is on disk. `scoring` and `version` change with its two files."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._last_edits: dict[str, int] = {}
        self._states = {ARTIFACT}
        self.scoring = self.version = ""
        self._can_change = os.access(folder, os.W_OK)
        with collect_messages() as self.messages:
            self._read_if_changed()
            if not self._can_change:
                warn(
                    "read_only_folder",
                    "is read-only, so no label can be saved. Review a copy of it.",
                    folder,
                )

    @contextmanager
    def up_to_date(self) -> Iterator[None]:
        """Read what has changed on disk. Meanwhile no other thread or command changes it."""
        on_disk = ResultsFolder(self._folder).locked() if self._can_change else nullcontext()
        with self._lock, on_disk, collect_messages() as messages:
            self._read_if_changed()
            self.messages += messages
            yield

    def _read_if_changed(self) -> None:
        if (scoring := file_stamp(self._folder / HYPNOGRAM)) != self.scoring:
            self.results: StoredResults = read_results(self._folder)
            self.scoring, self.version = scoring, ""
        if file_stamp(self._folder / CORRECTED) != self.version:
            if self._can_change:
                self._take(take_in_hand_edits(self.results))
            else:
                self._take(read_corrected(self._folder, self.results.states))
            self._states |= {*self.results.states, *self.person.state}
            self._states |= set(self.person[BLIND_STATE]) - {""}

    def corrected(self) -> pd.DataFrame:
        return with_corrections(self.results, self.person)

    def pieces(self) -> list[tuple[Any, ...]]:
        """The person's rows, cut where the epochs end, each after the row of its epoch."""
        found: list[tuple[Any, ...]] = []
        for name, epochs in self.results.table.groupby("recording", sort=False):
            onset_s = epochs.onset_s.to_numpy()
            own = self.person[self.person.recording == name]
            parts = within(own, onset_s, onset_s + epochs.duration_s.to_numpy())
            rows = epochs.index[parts.span].tolist()
            found += [(row, *piece) for row, piece in zip(rows, _pieces(parts), strict=True)]
        return found

    def save(self, tab: str, edits: list[Edit]) -> tuple[str, list[int]]:
        """While `up_to_date`. Returns the version before, and the numbers of the refused edits."""
        version, person, refused = self.version, self.person, []
        edits = [edit for edit in edits if edit.number > self._last_edits.get(tab, -1)]
        if edits and not self._can_change:
            raise InputError(f"{self._folder}: is read-only. Review a copy of it.")
        for edit in edits:
            self._check(edit)
            if (changed := _edited(person, edit)) is None:
                refused.append(edit.number)
            else:
                person = changed
        if len(refused) < len(edits):
            self._take(write_corrected(self.results, person, self._rows))
        if edits:
            self._last_edits[tab] = edits[-1].number
        return version, refused

    def _take(self, rows: pd.DataFrame) -> None:
        self._rows, self.person = rows, by_person(rows)
        self.version = file_stamp(self._folder / CORRECTED)

    def _check(self, edit: Edit) -> None:
        is_valid = 0 < edit.duration_s < math.inf and math.isfinite(edit.onset_s)
        free_s = edit.onset_s
        for onset_s, duration_s, *states in edit.after:
            is_valid &= len(states) in (1, 2) and self._states.issuperset(states)
            is_valid &= duration_s > 0 and onset_s > free_s - SLACK_S
            free_s = onset_s + duration_s
        is_valid &= free_s < edit.onset_s + edit.duration_s + SLACK_S
        if not (is_valid and (self.results.table.recording == edit.recording).any()):
            raise InputError("A label does not fit these results. Load the page again.")


def _edited(person: pd.DataFrame, edit: Edit) -> pd.DataFrame | None:
    """None if someone else has changed that span."""
    own = person[person.recording == edit.recording].sort_values("onset_s")
    now = within(own, np.array([edit.onset_s]), np.array([edit.onset_s + edit.duration_s]))
    if not _are_same(_pieces(now), edit.before):
        return None
    span = pd.DataFrame([(edit.recording, edit.onset_s, edit.duration_s, "")], None, LABEL_COLUMNS)
    rows = [(edit.recording, *piece, "")[: len(PERSON_COLUMNS)] for piece in edit.after]
    after = pd.DataFrame(rows, None, PERSON_COLUMNS)
    rest = outside(person, span)
    return pd.concat([rest, after], ignore_index=True) if edit.after else rest


def _pieces(rows: pd.DataFrame) -> list[Piece]:
    cells = rows[[*TIMES, "state", BLIND_STATE]].to_numpy().tolist()
    return [piece if piece[-1] else piece[:-1] for piece in cells]


def _are_same(first: list[Piece], second: list[Piece]) -> bool:
    """Whether they give the same times the same states, however they are cut into pieces."""
    (states, times), (other_states, other_times) = _bouts(first), _bouts(second)
    return states == other_states and np.allclose(times, other_times, rtol=0, atol=SLACK_S)


def _bouts(pieces: list[Piece]) -> tuple[list[list[str]], list[list[float]]]:
    states, times = list[list[str]](), list[list[float]]()
    for onset_s, duration_s, *state in pieces:
        if states[-1:] == [state] and onset_s - times[-1][1] < SLACK_S:
            times[-1][1] = onset_s + duration_s
        else:
            states.append(state)
            times.append([onset_s, onset_s + duration_s])
    return states, times
