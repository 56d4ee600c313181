"""Reading a manual scoring from a file of any format."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path, PurePosixPath

from mvgcnn.core import InputError, listing, notice
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.variables import split_variable
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import STATE_COLUMNS, as_states, note_own_states, parse_codes
from mvgcnn.io.labels.tables import table_scorings
from mvgcnn.io.labels.times import TIME_COLUMNS
from mvgcnn.io.labels.variables import variable_scorings
from mvgcnn.io.nwb.intervals import nwb_scoring
from mvgcnn.io.signals.edf import read_edf_scoring
from mvgcnn.io.tables.table import Table, read_table


def read_manual_scoring(
    path: Path, codes: str | None = None, recording: str | None = None
) -> ManualScoring:
    """Read the manual scoring of one recording. `codes` says what bare numbers mean."""
    scorings = read_manual_scorings(path, codes)
    found = scoring_named(scorings, recording) if recording else None
    if found is None and len(scorings) > 1:
        raise InputError(
            f"{path}: scores several recordings ({listing(scorings)}), and it is not clear which "
            "is meant. Give the recording's file name in its `recording` column."
        )
    name, only = next(iter(scorings.items()))
    if found is None and recording and name != split_variable(path)[0].name:
        notice(
            "scoring_names_other_recording",
            f"names the recording {name}, and is used for {recording}.",
            path,
        )
    return found or only


def scoring_named(scorings: dict[str, ManualScoring], recording: str) -> ManualScoring | None:
    """Find a manual scoring by the end of the recording's path, with or without its suffix."""
    path = PurePosixPath(recording.casefold())
    by_name = {name.replace("\\", "/").casefold(): scoring for name, scoring in scorings.items()}
    endings = [PurePosixPath(*path.parts[first:]) for first in range(len(path.parts))]
    names = (
        str(name).strip() for ending in endings for name in (ending, ending.parent / ending.stem)
    )
    return next((by_name[name] for name in names if name in by_name), None)


def read_manual_scorings(path: Path, codes: str | None = None) -> dict[str, ManualScoring]:
    """Read a file's manual scorings, by recording. `file:NAME` picks a column or a variable."""
    (path, chosen), mapping = split_variable(path), parse_codes(codes) if codes else {}
    if path.suffix.lower() == ".edf":
        scorings = {path.name: read_edf_scoring(path, mapping)}
    elif path.suffix.lower() in CONTAINER_SUFFIXES:
        scorings = _container_scorings(path, mapping, chosen)
    else:
        scorings = table_scorings(read_label_table(path), mapping, chosen)
    note_own_states(str(path), {label for one in scorings.values() for label in set(one.labels)})
    return scorings


def read_label_table(path: Path) -> Table:
    return read_table(path, (*STATE_COLUMNS, *TIME_COLUMNS))


def scoring_from_labels(labels: Iterable[object], codes: str | None) -> ManualScoring:
    """A list of labels that is already in memory."""
    source, texts = "The labels", [str(label) for label in labels]
    states = as_states(source, texts, parse_codes(codes) if codes else {})
    note_own_states(source, states)
    return ManualScoring(source, states)


def _container_scorings(
    path: Path, mapping: dict[str, str], chosen: str | None
) -> dict[str, ManualScoring]:
    with open_variables(path) as variables:
        if variables.format != "NWB":
            scorings, is_simulated = (
                variable_scorings(variables, mapping, chosen),
                variables.is_simulated,
            )
            return {name: replace(one, simulated=is_simulated) for name, one in scorings.items()}
        if scoring := nwb_scoring(variables, mapping, chosen):
            return {path.name: scoring}
    raise InputError(
        f"{path}: has no TimeIntervals table of sleep states. Name one as {path.name}:TABLE, and "
        "say what its labels mean with --codes."
    )
