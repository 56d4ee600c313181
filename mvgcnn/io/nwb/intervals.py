"""The manual scoring in a `TimeIntervals` table."""

from dataclasses import replace

import h5py
import numpy as np

from mvgcnn.core import AmbiguousError, InputError, listing, name_key, reading
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import ARTIFACT, STATE_COLUMNS, as_states, is_hypnogram, is_sleep_state
from mvgcnn.io.nwb.tables import groups_with, text_columns, zero_clock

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
