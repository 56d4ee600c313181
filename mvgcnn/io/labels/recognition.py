"""Telling a file of labels from a recording, before either is read."""

from itertools import islice
from pathlib import Path

from mvgcnn.core import InputError, name_key
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.labels.files import read_label_table
from mvgcnn.io.labels.states import STATE_COLUMNS, is_sleep_state
from mvgcnn.io.labels.tables import names_states
from mvgcnn.io.nwb.series import series_in
from mvgcnn.io.signals.edf import signal_names
from mvgcnn.io.tables.table import TABLE_SUFFIXES, Table
from mvgcnn.io.text import looks_numeric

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
