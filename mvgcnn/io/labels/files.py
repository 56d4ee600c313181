"""Reading manual scorings from a file of any format, and telling such a file from a recording."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeVar

from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.variables import Variables, last_name, split_variable
from mvgcnn.io.labels.intervals import TIME_COLUMNS
from mvgcnn.io.labels.manual_scoring import ManualScoring, Scorings
from mvgcnn.io.labels.states import STATE_COLUMNS, as_states, notice_unknown_states, parse_codes
from mvgcnn.io.labels.tables import is_label_table, table_scorings
from mvgcnn.io.labels.variables import variable_scorings
from mvgcnn.io.manifest import refuse_study
from mvgcnn.io.nwb.intervals import nwb_scoring
from mvgcnn.io.signals.edf import read_edf_scoring, signal_names
from mvgcnn.io.tables import TABLE_SUFFIXES, read_table

Scoring = TypeVar("Scoring")

_COLUMNS = (*STATE_COLUMNS, *TIME_COLUMNS)


def read_manual_scoring(
    path: Path, codes: str | None = None, recording: str | None = None
) -> ManualScoring:
    """Read the manual scoring of one recording. `codes` says what bare numbers mean."""
    scorings = read_manual_scorings(path, codes)
    if recording and (scoring := scoring_named(scorings, recording)):
        return scoring
    if len(scorings) > 1:
        raise InputError(
            f"{path}: scores several recordings ({listing(scorings)}), and it is not clear which "
            "is meant. Give the recording's file name in its `recording` column."
        )
    name, scoring = scorings.popitem()
    if recording and name != split_variable(path)[0].name:
        sentence = f"names the recording {name}, and is used for {recording}."
        notice("scoring_names_other_recording", sentence, path)
    return scoring


def read_manual_scorings(path: Path, codes: str | None = None) -> Scorings:
    """Read a file's manual scorings, by recording. `file:NAME` picks a column or a variable."""
    path, chosen = split_variable(path)
    refuse_study(path, "scoring")
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give a file of labels, such as its hypnogram.csv.")
    meanings = parse_codes(codes) if codes else {}
    if path.suffix.lower() == ".edf":
        scorings = {path.name: read_edf_scoring(path, meanings)}
    elif path.suffix.lower() in CONTAINER_SUFFIXES:
        scorings = _container_scorings(path, meanings, chosen)
    else:
        scorings = table_scorings(read_table(path, _COLUMNS), meanings, chosen)
    states = {state for scoring in scorings.values() for state in set(scoring.labels)}
    notice_unknown_states(str(path), states)
    return scorings


def scoring_named(scorings: Mapping[str, Scoring], recording: str) -> Scoring | None:
    """Find a manual scoring by the end of the recording's path, with or without its suffix."""
    by_name = {name.replace("\\", "/").casefold(): scoring for name, scoring in scorings.items()}
    parts = PurePosixPath(recording.casefold()).parts
    for first in range(len(parts)):
        ending = PurePosixPath(*parts[first:])
        for path in (ending, ending.parent / ending.stem):
            if scoring := by_name.get(str(path).strip()):
                return scoring
    return None


def scoring_from_labels(labels: Iterable[object], codes: str | None) -> ManualScoring:
    """Make a bare list of labels that are already in memory."""
    source = "The labels"
    states = as_states(source, list(map(str, labels)), parse_codes(codes) if codes else {})
    notice_unknown_states(source, states)
    return ManualScoring(source, states)


def holds_only_labels(path: Path) -> bool:
    """Tell a manual scoring from a recording, without reading all of it."""
    suffix = path.suffix.lower()
    if suffix == ".edf":
        return not signal_names(path)
    if suffix in CONTAINER_SUFFIXES and path.is_file():
        with open_variables(path) as variables:
            return _are_labels(variables)
    try:
        return suffix in TABLE_SUFFIXES and is_label_table(read_table(path, _COLUMNS))
    except InputError:
        return False  # reading it as a recording says what is wrong


def _container_scorings(path: Path, codes: dict[str, str], chosen: str | None) -> Scorings:
    with open_variables(path) as variables:
        if variables.format != "NWB":
            return {
                name: replace(scoring, simulated=variables.is_simulated)
                for name, scoring in variable_scorings(variables, codes, chosen).items()
            }
        if scoring := nwb_scoring(variables, codes, chosen):
            return {path.name: scoring}
    raise InputError(
        f"{path}: has no TimeIntervals table of sleep states. Name one as {path.name}:TABLE, and "
        "say what its labels mean with --codes."
    )


def _are_labels(variables: Variables) -> bool:
    """Tell whether a file has a variable of labels, and none that is much larger."""
    if variables.format == "NWB":
        from mvgcnn.io.nwb.series import series_in  # it loads the TIFF reader, which is slow

        return not series_in(variables)
    if any(name.startswith("SleepState.") for name in variables.arrays):
        return True
    sizes = {name: variable.size for name, variable in variables.arrays.items()}
    sizes |= {name: sum(map(len, texts.flat)) for name, texts in variables.texts.items()}
    sizes |= {name: table.size for name, table in variables.tables.items()}
    keys = set(map(name_key, STATE_COLUMNS))

    def holds_labels(name: str) -> bool:
        columns = variables.tables.get(name, ())
        return any(name_key(str(word)) in keys for word in (last_name(name), *columns))

    label_sizes = [size for name, size in sizes.items() if holds_labels(name)]
    return bool(label_sizes) and max(sizes.values()) <= 4 * max(label_sizes)
