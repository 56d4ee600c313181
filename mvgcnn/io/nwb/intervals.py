"""NWB's tables and its clock, and the manual scoring in a `TimeIntervals` table."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from mvgcnn.core import AmbiguousError, InputError, listing, name_key, reading
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import ARTIFACT, STATE_COLUMNS, as_states, is_hypnogram, is_sleep_state
from mvgcnn.timing import Clock

_INVALID = "intervals/invalid_times"


def nwb_scoring(
    variables: Variables, mapping: dict[str, str], chosen: str | None = None
) -> ManualScoring | None:
    """The table `chosen`, or else the only one of sleep states. Its times are the file's."""
    path, file = variables.path, variables.file
    with reading(path, "an NWB file"):
        tables = groups_with(file, "start_time", "stop_time")
        named = {n: t for n, t in tables.items() if chosen in (None, n, last_name(n))}
        labels = {name: _labels(table, mapping, bool(chosen)) for name, table in named.items()}
        found = {name: texts for name, texts in labels.items() if texts}
        if chosen and not found:
            raise InputError(
                f"{path}: has no table of states {chosen!r}. Choose from {listing(tables)}."
            )
        if len(found) > 1:
            raise AmbiguousError(
                f"{path}: has several tables of states ({listing(found)}). Give one as the manual "
                f"scoring, as in --scoring {path.name}:{last_name(next(iter(found)))}."
            )
        if not found:
            return None
        name, texts = found.popitem()
        used = [tables[name], *([tables[_INVALID]] if _INVALID in tables else [])]
        onset, end = (
            np.concatenate([t[key][()] for t in used]) for key in ("start_time", "stop_time")
        )
        texts += [ARTIFACT] * sum(len(table["start_time"]) for table in used[1:])
    scoring = checked_scoring(str(path), as_states(str(path), texts, mapping), onset, end - onset)
    return replace(scoring, start=zero_clock(file))


def _labels(table: h5py.Group, mapping: dict[str, str], is_chosen: bool) -> list[str] | None:
    """The column of sleep states, or else one whose name says that it holds states."""
    columns = text_columns(table)
    for name, texts in columns.items():
        # A row can have several tags, of which one is its state.
        parts = (text.split("+") for text in texts)
        columns[name] = [next(filter(is_sleep_state, tags), "+".join(tags)) for tags in parts]
    usual = [name_key(name) for name in STATE_COLUMNS]
    fitting = [name for name, texts in columns.items() if is_hypnogram(texts)]
    fitting = [name for name in fitting if name_key(name) in usual] or fitting
    if len(fitting) > 1:
        raise AmbiguousError(
            f"{table.file.filename}: {table.name} has several columns of states "
            f"({listing(fitting)}). Export the one that is meant as a table of its own."
        )
    if fitting:
        return columns[fitting[0]]
    if not (is_chosen or mapping or "sleep" in table.name.lower()):
        return None
    keys = {name_key(name): name for name in table}
    for key in map(name_key, (*STATE_COLUMNS, "tags")):
        if key in keys:
            return columns.get(keys[key]) or [str(code) for code in table[keys[key]][()].tolist()]
    return None


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def groups_with(file: h5py.File, *members: str) -> dict[str, h5py.Group]:
    """The groups that have these datasets, by their paths."""
    found = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Group) and all(
            isinstance(node.get(member), h5py.Dataset) for member in members
        ):
            found[name] = node

    file.visititems(visit)
    return found


def text_columns(table: h5py.Group) -> dict[str, list[str]]:
    """The columns of text. Of a ragged one, such as `tags`, a row's texts are joined by +."""
    columns = {}
    for name, column in table.items():
        if isinstance(column, h5py.Dataset) and column.ndim == 1 and column.dtype.kind in "OS":
            if h5py.check_ref_dtype(column.dtype):
                continue
            texts = [text_of(value) for value in column[()]]
            if f"{name}_index" in table:
                ends = table[f"{name}_index"][()].tolist()
                texts = ["+".join(texts[a:b]) for a, b in zip([0, *ends], ends, strict=False)]
            columns[name] = texts
    return columns


def zero_clock(file: h5py.File) -> Clock | None:
    """The moment from which all the file's times count."""
    for name in ("timestamps_reference_time", "session_start_time"):
        with suppress(KeyError, ValueError, IndexError):
            return Clock.at(datetime.fromisoformat(text_of(np.ravel(file[name][()])[0])))
    return None
