"""NWB's tables and its clock, and the manual scoring in a `TimeIntervals` table."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

import h5py
import numpy as np

from mvgcnn.core import AmbiguousError, InputError, listing, name_key, notice
from mvgcnn.io.arrays.hdf5 import Node, text_of
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.flags import FLAGS_NAME
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import (
    ARTIFACT,
    MODEL,
    STATE_COLUMNS,
    as_states,
    is_hypnogram,
    is_sleep_state,
)
from mvgcnn.timing import Clock

# What the files of `--export nwb` are read back by.
STATES_TABLE = "sleep_states"
FLAGS_TABLE = "frame_checks"
PLACEHOLDER_START = datetime(1970, 1, 1, tzinfo=UTC)
PLACEHOLDER_NOTE = "session_start_time is a placeholder: the real start is not known."

_INVALID_TIMES = "intervals/invalid_times"


def nwb_scoring(
    variables: Variables, mapping: dict[str, str], chosen: str | None = None, is_inner: bool = False
) -> ManualScoring | None:
    """Read the table or column `chosen`, or else the only table of sleep states.

    Its times are the file's. As the labels that a recording brings along (`is_inner`), which nobody
    asked for, a model's states are left out.
    """
    path = variables.path
    tables = groups_with(variables.file, "start_time", "stop_time")
    names = [name for name in tables if chosen in (None, name, last_name(name))]
    labels = {name: _read_labels(tables[name], mapping, bool(chosen)) for name in names}
    if chosen and not names:
        labels = {name: text_columns(table).get(chosen, []) for name, table in tables.items()}
    names = [name for name in labels if labels[name]]
    if is_inner:
        for name in [name for name in names if _is_predicted(tables[name]).any()]:
            sentence = f"the states in {last_name(name)} are a model's, so no manual scoring."
            notice("model_states_not_used", f"{sentence} They are not used.", path)
            names.remove(name)
    if chosen and not names:
        raise InputError(
            f"{path}: has no table of states {chosen!r}. Choose from {listing(tables)}."
        )
    if len(names) > 1:
        raise AmbiguousError(
            f"{path}: has several tables of states ({listing(names)}). Give one as the manual "
            f"scoring, as in --scoring {path.name}:{last_name(names[0])}."
        )
    if not names:
        return None
    table = tables[names[0]]
    texts = labels[names[0]]
    times = _read_times(table)
    # The column `source` is about the table's states, not about those that it was compared with.
    is_predicted = np.zeros(0, bool) if chosen == "manual" else _is_predicted(table)
    if _INVALID_TIMES in tables:
        invalid = _read_times(tables[_INVALID_TIMES])
        times = np.concatenate([times, invalid])
        texts += [ARTIFACT] * len(invalid)
    onset, end = times.T
    states = as_states(str(path), texts, mapping)

    def scoring_of(rows: np.ndarray | slice) -> ManualScoring:
        scoring = checked_scoring(str(path), states[rows], onset[rows], (end - onset)[rows])
        return replace(scoring, start=zero_clock(variables.file), simulated=is_simulated(table))

    scoring = replace(scoring_of(slice(None)), is_predicted=bool(is_predicted.any()))
    if scoring.is_predicted:
        notice("model_described", text_of(table.attribute("description", "")), path)
    if is_predicted.all() or not is_predicted.any():
        return scoring
    picked = scoring_of(np.flatnonzero(~is_predicted))
    return replace(scoring, picked=replace(picked, is_picked=True))


def is_simulated(table: Node) -> bool:
    """Tell whether a table is marked as coming from the simulator."""
    column = table.get("simulated")
    return bool(column and column.dtype.kind == "b" and column.read().any())


def frame_flags(file: Node, frames: int) -> list[str]:
    """Return each frame's flag in a file that mvgcnn wrote; none if it has no table of them."""
    table = file.get(f"intervals/{FLAGS_TABLE}")
    if table is None or not all(name in table for name in (FLAGS_NAME, "first_frame", "frames")):
        return []
    texts = text_columns(table).get(FLAGS_NAME, [])
    firsts, counts = (read_indices(table[name]) for name in ("first_frame", "frames"))
    if not len(texts) == len(firsts) == len(counts):
        raise table.damaged(f"the columns of {table.name} differ in length")
    flags = np.full(frames, "", object)
    for text, first, count in zip(texts, firsts, counts, strict=True):
        flags[first : first + count] = text
    return flags.tolist()


def groups_with(file: Node, *dataset_names: str) -> dict[str, Node]:
    """Return the groups that have all these datasets, by their paths."""
    return {
        node.name: node
        for node in file.descendants()
        if all(member and member.is_dataset for member in map(node.get, dataset_names))
    }


def text_columns(table: Node) -> dict[str, list[str]]:
    """Read a table's columns of text. In a ragged one, such as `tags`, + joins a row's texts."""
    columns = {}
    for name in table.member_names():
        column = table.get(name)
        is_text = column and len(column.shape) == 1 and column.dtype.kind in "OS"
        if column is None or not is_text or h5py.check_ref_dtype(column.dtype):
            continue
        texts = [text_of(value) for value in column.read()]
        if f"{name}_index" in table:
            ends = read_indices(table[f"{name}_index"]).tolist()
            texts = ["+".join(texts[start:end]) for start, end in pairwise([0, *ends])]
        columns[name] = texts
    return columns


def read_indices(dataset: Node) -> np.ndarray:
    """Read a vector of row numbers."""
    return np.nan_to_num(dataset.read_numbers()).astype(np.int64).ravel()


def zero_clock(file: Node) -> Clock | None:
    """Return the moment from which all the file's times count, unless it is our placeholder."""
    notes = file.get("general/notes")
    is_marked = notes and notes.size and PLACEHOLDER_NOTE in text_of(notes.read().flat[0])
    for dataset in map(file.get, ("timestamps_reference_time", "session_start_time")):
        if dataset and dataset.size:
            text = text_of(dataset.read().flat[0])
            with suppress(ValueError):
                moment = datetime.fromisoformat(text)
                return None if is_marked and moment == PLACEHOLDER_START else Clock.at(moment)
    return None


def _is_predicted(table: Node) -> np.ndarray:
    """Tell for each row whether a model gave its state. Without a column `source` it is empty."""
    sources = text_columns(table).get("source", []) if "source" in table else []
    if sources and len(sources) != table["start_time"].size:
        raise table.damaged(f"the columns of {table.name} differ in length")
    return np.array([source == MODEL for source in sources], bool)


def _read_times(table: Node) -> np.ndarray:
    """Read a table's start and stop times, as (row, 2)."""
    columns = [table[name].read_numbers().ravel() for name in ("start_time", "stop_time")]
    if len(columns[0]) != len(columns[1]):
        raise table.damaged(f"the start and stop times of {table.name} differ in number")
    return np.column_stack(columns)


def _read_labels(table: Node, mapping: dict[str, str], is_chosen: bool) -> list[str]:
    """Read the column of sleep states, or else one whose name says that it holds states."""
    columns = {
        # A row can have several tags, of which one is its state.
        name: [next(filter(is_sleep_state, text.split("+")), text) for text in texts]
        for name, texts in text_columns(table).items()
    }
    if last_name(table.name) == STATES_TABLE and "state" in columns:
        return columns["state"]  # also if only `manual` or `raw_state` looks like sleep
    usual_keys = [name_key(name) for name in STATE_COLUMNS]
    fitting = [name for name, texts in columns.items() if is_hypnogram(texts)]
    fitting = [name for name in fitting if name_key(name) in usual_keys] or fitting
    if len(fitting) > 1:
        raise AmbiguousError(
            f"{table.path}: /{table.name} has several columns of states ({listing(fitting)}). "
            "Export the one that is meant as a table of its own."
        )
    if fitting:
        return columns[fitting[0]]
    if is_chosen or mapping or "sleep" in table.name.lower():
        names = {name_key(name): name for name in table.member_names()}
        for name in filter(None, map(names.get, [*usual_keys, "tags"])):
            return columns.get(name) or [str(code) for code in table[name].read().ravel().tolist()]
    return []
