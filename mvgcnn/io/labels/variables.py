"""Manual scorings among the variables of a MAT, HDF5 or NumPy file."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, listing, name_key, notice, warn
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import (
    STATE_COLUMNS,
    UNSCORED,
    as_states,
    code_key,
    known_state,
    parse_codes,
)
from mvgcnn.io.labels.tables import table_scorings
from mvgcnn.io.tables import table_of_data_frame

_TIMES = re.compile("(onset|start|duration|end|stop)(time)?(s|sec|seconds)?")
CODES_REMEDY = "To use other codes, also give this file as the manual scoring, with those codes."


def embedded_scoring(variables: Variables) -> ManualScoring | None:
    """The labels inside a run: PhysioNet's `scoringindex_file`, or texts called `scoring`."""
    source = str(variables.path)
    for variable in variables.named(["scoringindex_file"]):
        numbers = [str(number) for number in variables.read(variable).ravel().tolist()]
        if {code_key(number) for number in numbers} <= {*parse_codes("physionet"), "nan"}:
            return ManualScoring(source, as_states(source, numbers, parse_codes("physionet")))
        notice(
            "unknown_codes", f"its labels have other codes than PhysioNet's. {CODES_REMEDY}", source
        )
    for name in [*variables.texts, *variables.tables]:
        if last_name(name) == "scoring" and _size(variables, name):
            return replace(next(iter(_scorings(variables, name, {}).values())), start=None)
    return None


def variable_scorings(
    variables: Variables, mapping: dict[str, str], chosen: str | None = None
) -> dict[str, ManualScoring]:
    found = None if chosen else buzcode_scoring(variables, mapping)
    if found is None and not (mapping or chosen or variables.tables):
        found = embedded_scoring(variables)
    if found is not None:
        return {variables.path.name: found}
    vectors = [name for name, variable in variables.arrays.items() if variable.is_vector]
    candidates = [*variables.tables, *vectors, *variables.texts]
    keys = [chosen] if chosen else ["scoring", "scoringindex_file", *STATE_COLUMNS]
    named = [
        name
        for key in keys
        for name in candidates
        if name == key or name_key(last_name(name)) == name_key(key)
    ]
    likely = named[:1] or ([] if chosen else list(variables.tables) or candidates)
    if len(likely) != 1:
        unread = f"; not readable: {variables.describe_unread()}" if variables.unread else ""
        raise InputError(
            f"{variables.path}: it is not clear which variable holds the labels (candidates: "
            f"{listing(candidates)}{unread}). Choose one as {variables.path.name}:NAME."
        )
    return _scorings(variables, likely[0], mapping)


def _size(variables: Variables, name: str) -> int:
    return (variables.tables[name] if name in variables.tables else variables.texts[name]).size


def _scorings(variables: Variables, name: str, mapping: dict[str, str]) -> dict[str, ManualScoring]:
    path, source = variables.path, str(variables.path)
    if name in variables.tables:
        return table_scorings(table_of_data_frame(path, variables.tables[name]), mapping)

    if name in variables.texts:
        cells = variables.texts[name]
        if cells.ndim == 2 and cells.shape[0] > 1 and cells.shape[1] > 2:
            warn(
                "label_columns_ignored",
                f"only the first column of {name} is read. Save any times in a table.",
                path,
            )
        texts = _texts(cells)
    else:
        texts = [str(code) for code in variables.read(variables.arrays[name]).ravel().tolist()]
    struct = name.removesuffix(last_name(name))
    times = {
        last_name(other): variables.read(variable).ravel()
        for other, variable in variables.arrays.items()
        if other == struct + last_name(other)
        and _TIMES.fullmatch(name_key(last_name(other)))
        and variable.size == len(texts)
    }
    if not times:
        return {path.name: ManualScoring(source, as_states(source, texts, mapping))}
    table = table_of_data_frame(path, pd.DataFrame(times | {"state": texts}))
    return table_scorings(table, mapping)


def _texts(cells: np.ndarray) -> list[str]:
    """The first column of LabChart's cell, a vector of texts, or a row of one letter an epoch."""
    if cells.size == 1 and not known_state(text := str(cells.flat[0])):
        words = text.replace(",", " ").split()
        return words if any(len(w) > 2 and known_state(w) for w in words) else list(text)
    is_pair = cells.shape[1:] == (2,) and not known_state(str(cells[0, 1]) or "remark")
    is_table = cells.ndim == 2 and (cells.shape[0] > 1 or is_pair)
    return (cells[:, 0] if is_table else cells.ravel()).tolist()


_INTERVALS = re.compile(r"SleepState\.ints\.(\w+?)state")
_USUAL_NAMES = {1: "wake", 3: "nrem", 5: "rem"}


def buzcode_scoring(variables: Variables, mapping: dict[str, str]) -> ManualScoring | None:
    """Bouts, from the state of each second if the file has that, and else from its intervals."""
    source, arrays = str(variables.path), variables.arrays
    if {"SleepState.idx.states", "SleepState.idx.timestamps"} <= set(arrays):
        names, onset, end = _from_samples(variables, mapping)
    elif found := [match for name in arrays if (match := _INTERVALS.fullmatch(name))]:
        names, onset, end = _from_intervals(variables, {match[0]: match[1] for match in found})
    else:
        return None
    return checked_scoring(source, as_states(source, names, mapping), onset, end - onset)


def _from_samples(
    variables: Variables, mapping: dict[str, str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    codes, times = (
        variables.read(variables.arrays[f"SleepState.idx.{name}"]).ravel().astype(float)
        for name in ("states", "timestamps")
    )
    if len(codes) != len(times) or len(times) < 2:
        raise InputError(f"{variables.path}: its states and times do not match. Save it again.")
    stated = variables.texts.get("SleepState.idx.statenames", np.array([])).ravel().tolist()
    names = {0: UNSCORED} | (
        {at: name for at, name in enumerate(stated, 1) if name} or _USUAL_NAMES
    )
    step = float(np.median(np.diff(times)))
    # Seconds that count from 1 are each named by their end.
    starts, codes = times - (step if times[0] >= step else 0), np.nan_to_num(codes)
    changes = np.flatnonzero((np.diff(codes) != 0) | (np.diff(times) > 1.5 * step))
    firsts, lasts = np.append(0, changes + 1), np.append(changes, len(codes) - 1)
    texts = [mapping.get(f"{code:g}") or names.get(code, f"{code:g}") for code in codes[firsts]]
    return texts, starts[firsts], starts[lasts] + step


def _from_intervals(
    variables: Variables, states: dict[str, str]
) -> tuple[list[str], np.ndarray, np.ndarray]:
    parts = [variables.read(variables.arrays[name]).astype(float) for name in states]
    if any(part.shape[-1:] != (2,) for part in parts):
        raise InputError(f"{variables.path}: its intervals are not pairs of times. Save it again.")
    names = [
        n for n, part in zip(states.values(), parts, strict=True) for _ in range(part.size // 2)
    ]
    onset, end = np.concatenate([part.reshape(-1, 2) for part in parts]).T
    gaps = np.sort(onset)[1:] - np.sort(end)[:-1]
    # An interval usually names its first and its last second.
    if gaps.min(initial=1) >= 1:
        return (names, onset - 1, end) if onset.min() >= 1 else (names, onset, end + 1)
    return names, onset, end
