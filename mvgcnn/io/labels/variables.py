"""Manual scorings among the variables of a MAT, HDF5 or NumPy file, buzcode's included."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, listing, name_key, notice, warn
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.labels.intervals import checked_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring, Scorings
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

CODES_REMEDY = "To use other codes, also give this file as the manual scoring, with those codes."

_TIME_NAME = re.compile("(onset|start|duration|end|stop)(time)?(s|sec|seconds)?")
_BUZCODE_SAMPLES = ("SleepState.idx.states", "SleepState.idx.timestamps")
_BUZCODE_INTERVALS = re.compile(r"SleepState\.ints\.(\w+?)state")
_BUZCODE_STATES = {1: "wake", 3: "nrem", 5: "rem"}

_Bouts = tuple[list[str], np.ndarray, np.ndarray]  # each bout's label, onset and end


def embedded_scoring(variables: Variables) -> ManualScoring | None:
    """Return the labels inside a recording: PhysioNet's `scoringindex_file`, or `scoring`."""
    source = str(variables.path)
    codes = parse_codes("physionet")
    for variable in variables.named(["scoringindex_file"]):
        texts = [str(number) for number in variables.read(variable).ravel().tolist()]
        if set(map(code_key, texts)) <= {*codes, "nan"}:
            return ManualScoring(source, as_states(source, texts, codes))
        sentence = f"its labels have other codes than PhysioNet's. {CODES_REMEDY}"
        notice("unknown_codes", sentence, source)
    for name, content in [*variables.texts.items(), *variables.tables.items()]:
        if last_name(name) == "scoring" and content.size:
            first, *_ = _read_variable(variables, name, {}).values()
            return replace(first, start=None)
    return None


def variable_scorings(variables: Variables, codes: dict[str, str], chosen: str | None) -> Scorings:
    """Return the manual scorings in the `chosen` variable or the likeliest one, by recording."""
    scoring = None if chosen else _buzcode_scoring(variables, codes)
    if scoring is None and not (codes or chosen or variables.tables):
        scoring = embedded_scoring(variables)
    if scoring is not None:
        return {variables.path.name: scoring}
    vectors = [name for name, variable in variables.arrays.items() if variable.is_vector]
    candidates = [*variables.tables, *vectors, *variables.texts]
    for key in [chosen] if chosen else ["scoring", "scoringindex_file", *STATE_COLUMNS]:
        for name in candidates:
            if name == key or name_key(last_name(name)) == name_key(key):
                return _read_variable(variables, name, codes)
    likely = list(variables.tables) or candidates
    if chosen or len(likely) != 1:
        unread = f"; not readable: {variables.describe_unread()}" if variables.unread else ""
        raise InputError(
            f"{variables.path}: it is not clear which variable holds the labels (candidates: "
            f"{listing(candidates)}{unread}). Choose one as {variables.path.name}:NAME."
        )
    return _read_variable(variables, likely[0], codes)


def _read_variable(variables: Variables, name: str, codes: dict[str, str]) -> Scorings:
    """Read a table, or a list of labels with any times that lie beside it in the same struct."""
    path = variables.path
    if name in variables.tables:
        return table_scorings(table_of_data_frame(path, variables.tables[name]), codes)
    if name in variables.texts:
        cells = variables.texts[name]
        if cells.ndim == 2 and cells.shape[0] > 1 and cells.shape[1] > 2:
            sentence = f"only the first column of {name} is read. Save any times in a table."
            warn("label_columns_ignored", sentence, path)
        texts = _labels_in_cells(cells)
    else:
        texts = [str(code) for code in variables.read(variables.arrays[name]).ravel().tolist()]

    struct = name.removesuffix(last_name(name))
    columns: dict[str, object] = {}
    for other, variable in variables.arrays.items():
        field = last_name(other)
        is_time = other == struct + field and _TIME_NAME.fullmatch(name_key(field))
        if is_time and variable.size == len(texts):
            columns[field] = variables.read(variable).ravel()
    if not columns:
        return {path.name: ManualScoring(str(path), as_states(str(path), texts, codes))}
    columns["state"] = texts
    return table_scorings(table_of_data_frame(path, pd.DataFrame(columns)), codes)


def _labels_in_cells(cells: np.ndarray) -> list[str]:
    """Read the first column of LabChart's cells, a vector of texts, or one letter per epoch."""
    if cells.size == 1 and not known_state(str(cells.flat[0])):
        text = str(cells.flat[0])
        words = text.replace(",", " ").split()
        return words if any(len(word) > 2 and known_state(word) for word in words) else list(text)
    # One row of two cells is a label and a remark, unless the second cell is a state too.
    has_remark = cells.shape[1:] == (2,) and not known_state(str(cells[0, 1]) or "remark")
    is_table = cells.ndim == 2 and (cells.shape[0] > 1 or has_remark)
    return (cells[:, 0] if is_table else cells.ravel()).tolist()


def _buzcode_scoring(variables: Variables, codes: dict[str, str]) -> ManualScoring | None:
    """Read buzcode's SleepState: the state of each second if it has that, or else its intervals."""
    source = str(variables.path)
    matches = filter(None, map(_BUZCODE_INTERVALS.fullmatch, variables.arrays))
    states_by_name = {match[0]: match[1] for match in matches}
    if set(_BUZCODE_SAMPLES) <= set(variables.arrays):
        texts, onset_s, end_s = _bouts_of_samples(variables, codes)
    elif states_by_name:
        texts, onset_s, end_s = _bouts_of_intervals(variables, states_by_name)
    else:
        return None
    return checked_scoring(source, as_states(source, texts, codes), onset_s, end_s - onset_s)


def _bouts_of_samples(variables: Variables, codes: dict[str, str]) -> _Bouts:
    arrays = (variables.read(variables.arrays[name]) for name in _BUZCODE_SAMPLES)
    numbers, times_s = (array.ravel().astype(float) for array in arrays)
    if len(numbers) != len(times_s) or len(times_s) < 2:
        raise InputError(f"{variables.path}: its states and times do not match. Save it again.")
    numbers = np.nan_to_num(numbers)
    stated = variables.texts.get("SleepState.idx.statenames", np.array([])).ravel().tolist()
    names = {number: name for number, name in enumerate(stated, 1) if name} or _BUZCODE_STATES
    names = {0: UNSCORED} | names
    step_s = float(np.median(np.diff(times_s)))
    changes = np.flatnonzero((np.diff(numbers) != 0) | (np.diff(times_s) > 1.5 * step_s))
    firsts = np.append(0, changes + 1)
    lasts = np.append(changes, len(numbers) - 1)
    texts = [codes.get(f"{code:g}") or names.get(code, f"{code:g}") for code in numbers[firsts]]
    # Seconds that count from 1 are each named by their end.
    onset_s = times_s - step_s if times_s[0] >= step_s else times_s
    return texts, onset_s[firsts], onset_s[lasts] + step_s


def _bouts_of_intervals(variables: Variables, states_by_name: dict[str, str]) -> _Bouts:
    texts = []
    pairs = []
    for name, state in states_by_name.items():
        times_s = variables.read(variables.arrays[name]).astype(float)
        if times_s.shape[-1:] != (2,):
            path = variables.path
            raise InputError(f"{path}: its intervals are not pairs of times. Save it again.")
        texts += [state] * (times_s.size // 2)
        pairs.append(times_s.reshape(-1, 2))
    onset_s, end_s = np.concatenate(pairs).T
    gaps_s = np.sort(onset_s)[1:] - np.sort(end_s)[:-1]
    # An interval usually names its first and its last second.
    if gaps_s.min(initial=1) >= 1:
        return (texts, onset_s - 1, end_s) if onset_s.min() >= 1 else (texts, onset_s, end_s + 1)
    return texts, onset_s, end_s
