"""Reading a manual scoring from a file of any format."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path, PurePosixPath

from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.variables import Variables, last_name, split_variable
from mvgcnn.io.labels.intervals import TIME_COLUMNS
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import (
    STATE_COLUMNS,
    as_states,
    is_sleep_state,
    note_own_states,
    parse_codes,
)
from mvgcnn.io.labels.tables import names_states, table_scorings
from mvgcnn.io.labels.variables import variable_scorings
from mvgcnn.io.nwb.intervals import nwb_scoring
from mvgcnn.io.nwb.series import series_in
from mvgcnn.io.signals.edf import read_edf_scoring, signal_names
from mvgcnn.io.tables import TABLE_SUFFIXES, Table, read_table
from mvgcnn.io.text import looks_numeric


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


_SAMPLE_ROWS = 200


def holds_only_labels(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".edf":
        return not signal_names(path)
    if suffix in CONTAINER_SUFFIXES and path.is_file():
        with open_variables(path) as variables:
            return _are_labels(variables)
    try:
        return suffix in TABLE_SUFFIXES and _is_label_table(read_label_table(path))
    except InputError:
        return False  # reading it as a recording says what is wrong


def _is_label_table(table: Table) -> bool:
    rows = [row.cells for row in islice(table.rows(), _SAMPLE_ROWS)]
    numeric = [at for at, cell in enumerate(rows[-1]) if looks_numeric(cell)]
    if not numeric:
        return True
    if not (names_states(table) or any(is_sleep_state(cell) for row in rows for cell in row)):
        return False
    # Traces can have a column of states too, but they have several rows a second.
    time = table.column("time_s", "time")
    if time not in numeric or len(rows) < 2:
        return True
    first, last = (table.number(row, time) for row in islice(table.rows(), 2))
    return not 0 < last - first < 1


def _are_labels(variables: Variables) -> bool:
    if variables.format == "NWB":
        return not series_in(variables)
    if any(name.startswith("SleepState.") for name in variables.arrays):
        return True
    sizes = {name: variable.size for name, variable in variables.arrays.items()}
    sizes |= {name: sum(map(len, texts.flat)) for name, texts in variables.texts.items()}
    sizes |= {name: table.size for name, table in variables.tables.items()}
    keys = {name_key(name) for name in STATE_COLUMNS}
    columns = {name: set(map(name_key, map(str, t))) for name, t in variables.tables.items()}
    labels = [name for name in sizes if keys & {name_key(last_name(name)), *columns.get(name, ())}]
    others = [size for name, size in sizes.items() if name not in labels]
    most = max((sizes[name] for name in labels), default=0)
    return bool(labels) and max(others, default=0) <= 4 * most
