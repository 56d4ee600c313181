"""Manual scorings in tables: which column holds the states, and what its codes mean.

BIDS, Sirenia, Visbrain, AccuSleePy and SPINDLE each have their own way to say what codes mean.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import dropwhile, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.core import (
    MAX_EPOCHS,
    AmbiguousError,
    InputError,
    check_limit,
    damaged_error,
    listing,
    name_key,
    notice,
    reading,
)
from mvgcnn.io.labels.intervals import read_times, time_columns
from mvgcnn.io.labels.manual_scoring import MAX_SCORING_EPOCH_S, ManualScoring, Scorings
from mvgcnn.io.labels.states import (
    ARTIFACT,
    BLIND_STATE,
    MODEL,
    PERSON,
    STATE_COLUMNS,
    UNSCORED,
    as_states,
    code_key,
    described_state,
    is_sleep_state,
    known_state,
    nrem_stages,
    parse_codes,
)
from mvgcnn.io.tables import Row, Table, read_table
from mvgcnn.io.text import detect_encoding, looks_numeric, read_lines
from mvgcnn.io.unused import report_unused
from mvgcnn.timing import is_moment

_SAMPLE_ROWS = 200
_BIDS_FOLDERS_ABOVE = 4  # data type, session, subject and the data set's root
# Sirenia marks an epoch that has an artifact with an X.
_SIRENIA_ARTIFACTS = dict.fromkeys(("wakex", "nonremx", "nremx", "remx"), ARTIFACT)
# SPINDLE has a number for an artifact in each of its states w, n and r, and marks for doubt.
_SPINDLE_CODES = dict.fromkeys("123", ARTIFACT) | dict.fromkeys("4au'", UNSCORED)
_SCORER = "scorer_"
# What our own tables have beside the states and their times.
_OUR_COLUMNS = re.compile("p_.+|confidence|reason|doubt|raw_state|phase|trained_on|manual")


def table_scorings(table: Table, codes: dict[str, str], column_name: str | None = None) -> Scorings:
    """Return a table's manual scorings, by recording. With a `recording` column it can hold many.

    The user's `codes` come before those that the file states.
    """
    source = str(table.path)
    visbrain = _as_visbrain(table)
    table = visbrain or _as_spindle(table) or table
    rows = list(table.rows())
    check_limit(f"{source}, rows", len(rows), MAX_EPOCHS, "Save one file for each recording.")
    column = _chosen_column(table, column_name) if column_name else _label_column(table, rows)
    name = table.header[column] if table.header else ""
    if is_sleep_state(name) and any(row.cells[column] == name for row in rows):
        raise InputError(
            f"{source}: its first row has the state {name!r}, and is unlike the other rows. "
            "Correct it, or add a header such as epoch,state above it."
        )
    if table.header is None and table.width == 1:
        rows = _without_title(table, rows)

    texts = [table.text(row, column) for row in rows]
    visbrain_codes, epoch_s = _visbrain_description(table.path)
    unexplained = {text for text in set(texts) if code_key(text) not in codes}
    if unexplained:
        stated = nrem_stages(source, unexplained) if visbrain else _bids_codes(table, column)
        codes = (stated or visbrain_codes or _program_codes(table, column, unexplained)) | codes
    labels = as_states(source, texts, codes)

    def scoring_of(indices: np.ndarray, states: np.ndarray, **fields: Any) -> ManualScoring:
        own_rows = [rows[index] for index in indices]
        scoring = read_times(table, own_rows, states[indices], column)
        subject = table.text(own_rows[0], table.column("subject")) or None
        simulated = table.text(own_rows[0], table.column("simulated")).lower() == "true"
        scoring = replace(scoring, subject=subject, simulated=simulated, **fields)
        return scoring.timed(epoch_s) if epoch_s else scoring

    groups = _rows_by_recording(table, rows)
    # The tables of `score` give the confidence of their states, and may hold other labels too.
    has_confidence = table.column("confidence") is not None and name not in ("manual", BLIND_STATE)
    scorings = {
        name: scoring_of(indices, labels, is_predicted=has_confidence)
        for name, indices in groups.items()
    }
    is_predicted = _is_predicted(table, rows)
    _report_unused(table, rows, column, has_sources=is_predicted is not None)
    if is_predicted is None:
        return scorings

    # In a corrected hypnogram, set a person's labels apart from the model's predictions.
    picked_labels = np.where(is_predicted, UNSCORED, labels)
    blind_column = table.column(BLIND_STATE)
    blind_texts = [table.text(row, blind_column) or UNSCORED for row in rows]
    blind_labels = np.where(is_predicted, UNSCORED, as_states(source, blind_texts, {}))
    for name, indices in groups.items():
        if not is_predicted[indices].all():
            indices = indices[~is_predicted[indices]]
        picked = scoring_of(indices, picked_labels, is_picked=True)
        blind_indices = indices[blind_labels[indices] != UNSCORED]
        if len(blind_indices):
            picked = replace(picked, blind=scoring_of(blind_indices, blind_labels, is_picked=True))
        scorings[name] = replace(scorings[name], picked=picked, is_predicted=True)
    return scorings


def is_label_table(table: Table) -> bool:
    """Tell a manual scoring from a table of traces, by its header and its first rows."""
    rows = list(islice(table.rows(), _SAMPLE_ROWS))
    last_cells = rows[-1].cells if rows else []
    numeric_columns = [column for column, cell in enumerate(last_cells) if looks_numeric(cell)]
    if not numeric_columns:
        return True
    is_export = _as_visbrain(table) is not None or _sirenia_column(table) is not None
    names_states = is_export or table.column(*STATE_COLUMNS) is not None
    if not (names_states or any(is_sleep_state(cell) for row in rows for cell in row.cells)):
        return False
    # Traces can have a column of states too, but they have several rows per second.
    column = table.column("time_s", "time")
    if column not in numeric_columns or len(rows) < 2:
        return True
    first_s, second_s = (table.number(row, column) for row in rows[:2])
    return not 0 < second_s - first_s < 1


def _rows_by_recording(table: Table, rows: list[Row]) -> dict[str, np.ndarray]:
    """Return the indices of each recording's rows. Rows that name none get the file's name."""
    column = table.column("recording")
    groups: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        groups.setdefault(table.text(row, column) or table.path.name, []).append(index)
    return {name: np.array(indices) for name, indices in groups.items()}


def _is_predicted(table: Table, rows: list[Row]) -> np.ndarray | None:
    """Tell which rows of a table like corrected.csv no person has checked. None for any other."""
    column = table.column("source")
    if column is None:
        return None
    sources = np.array([table.text(row, column).lower() for row in rows])
    return sources == MODEL if {MODEL, PERSON} & set(sources) else None


def _report_unused(table: Table, rows: list[Row], label_column: int, has_sources: bool) -> None:
    names = ["recording", "subject", "simulated", *(["source", BLIND_STATE] if has_sources else [])]
    used = [label_column, *time_columns(table, rows), *map(table.column, names)]
    if table.column("confidence") is not None:
        header = table.header or ()
        used += [column for column, name in enumerate(header) if _OUR_COLUMNS.fullmatch(name)]
        used.append(table.column(BLIND_STATE))
    has_codes_above = any(name_key(row.cells[0]) == "parameters" for row in table.title)
    report_unused(replace(table, title=()) if has_codes_above else table, used=used)


def _chosen_column(table: Table, name: str) -> int:
    """Return the column of this name, or of the scorer with this number."""
    column = table.column(name, _SCORER + name)
    return table.required_column(name) if column is None else column


def _label_column(table: Table, rows: list[Row]) -> int:
    """Find the column of states: by its name, or else as the only one of words."""

    def has_sleep(column: int) -> bool:
        codes = _bids_codes(table, column)
        texts = {row.cells[column] for row in rows}
        return any(is_sleep_state(codes.get(code_key(text), text)) for text in texts)

    def has_numbers(column: int) -> bool:
        return any(looks_numeric(row.cells[column]) for row in rows)

    def is_words(column: int) -> bool:
        has_letters = any(re.search(r"[^\W\d]", row.cells[column]) for row in rows)
        return has_letters and not has_numbers(column) and not is_moment(rows[0].cells[column])

    named = [column for column in map(table.column, STATE_COLUMNS) if column is not None]
    if named:
        # In BIDS, `trial_type` may only say that a row is a stage, and `value` which one.
        columns = [column for column in (*named, table.column("value")) if column is not None]
        if len(columns) == 1 or has_numbers(named[0]):
            return named[0]
        return next(filter(has_sleep, columns), named[0])
    if (column := _sirenia_column(table)) is not None:
        return column
    if table.width == 1:
        return 0
    if (column := table.column(f"{_SCORER}1")) is not None:
        if table.column(f"{_SCORER}2") is not None:
            sentence = (
                f"has several scorers, and the first is read. {table.path.name}:2 is the next."
            )
            notice("first_scorer_read", sentence, table.path)
        return column
    columns = list(filter(is_words, range(table.width)))
    # If the states are missing, the only words may be the names of the mouse or the recording.
    if len(columns) != 1 or columns[0] in map(table.column, ("subject", "recording", "simulated")):
        if table.header and not columns:
            columns = list(range(table.width))
        columns = list(filter(has_sleep, columns))
    if len(columns) == 1:
        return columns[0]
    raise InputError(
        f"{table.path}: it is not clear which column holds the states. "
        "Add a header that calls it `state`, beside `onset_s` and `duration_s` if there are times."
    )


def _without_title(table: Table, rows: list[Row]) -> list[Row]:
    """Drop first lines that occur once and are not states, above a list of known states."""
    texts = [row.cells[0] for row in rows]
    counts = Counter(texts)
    title = list(takewhile(lambda text: not known_state(text), texts))
    if len(title) in (0, len(rows)) or any(counts[text] > 1 for text in title):
        return rows
    sentence = f"{listing(map(repr, title), 3)} is taken as a title, not as a label."
    notice("title_row_skipped", sentence, table.path)
    return rows[len(title) :]


# BIDS


def _bids_codes(table: Table, column: int) -> dict[str, str]:
    """Return the codes' meaning from the nearest JSON file that applies, as BIDS inherits them."""
    entities = set(table.path.stem.split("_"))
    for folder in table.path.absolute().parents[:_BIDS_FOLDERS_ABOVE]:
        sidecars = [path for path in folder.glob("*.json") if set(path.stem.split("_")) <= entities]
        for sidecar in sorted(sidecars, key=lambda path: -len(path.stem)):
            text = "".join(read_lines(sidecar, detect_encoding(sidecar)))
            with reading(sidecar, "JSON"):
                content = json.loads(text)
            for name, entry in _json_value(sidecar, content, dict).items():
                if table.column(name) != column or isinstance(entry, str | list):
                    continue
                if "Levels" in _json_value(sidecar, entry, dict):
                    return _codes_of_levels(sidecar, _json_value(sidecar, entry["Levels"], dict))
    return {}


def _json_value(sidecar: Path, value: Any, kind: type) -> Any:
    """Return a value of a JSON file, or refuse the file if the value is of another kind."""
    if not isinstance(value, kind):
        raise damaged_error(sidecar, "JSON", f"{str(value)[:40]} is not what BIDS has there")
    return value


def _codes_of_levels(sidecar: Path, levels: dict[str, Any]) -> dict[str, str]:
    """Turn the descriptions of a column's `Levels` into a label for each code."""
    texts = {}
    for code, level in levels.items():
        text = level.get("Description", code) if isinstance(level, dict) else level
        texts[code] = _json_value(sidecar, text, str)
    counts = Counter(map(described_state, texts.values()))
    codes = {}
    for code, text in texts.items():
        state = known_state(text)
        # "Active wake" and "quiet wake" stay two states.
        if not state and counts[described_state(text)] == 1:
            state = described_state(text)
        # A code that is itself the word for a state says more than its description.
        is_word_for_state = len(code) > 2 and known_state(code)
        if looks_numeric(code) or (state and not is_word_for_state):
            codes[code_key(code)] = state or text
    return codes


# Visbrain, SPINDLE, Sirenia and AccuSleePy


def _as_visbrain(table: Table) -> Table | None:
    """Return each bout's state and end if the table is Visbrain's, as *Duration_sec shows."""
    if not any("*duration_sec" in map(str.lower, row.cells) for row in islice(table.all_rows(), 9)):
        return None
    rows = [row for row in table.all_rows() if not row.cells[0].startswith("*")]
    rows = [row for row in rows if name_key(row.cells[0]) != "stage"]
    bouts = list(dropwhile(lambda row: not looks_numeric(row.cells[-1]), rows))
    return table.with_rows(("state", "end_s"), bouts or rows)


def _as_spindle(table: Table) -> Table | None:
    """Give a header to a table that lacks one, and has the epoch's number and then the scorers."""
    if table.header is not None or table.width < 2:
        return None
    rows = list(table.rows())
    if len(rows) < 2 or not all(looks_numeric(row.cells[0]) for row in rows):
        return None
    # Onsets in seconds would rise by more than one.
    with np.errstate(invalid="ignore", over="ignore"):
        counts_epochs = np.median(np.diff([table.number(row, 0) for row in rows])) == 1
    first_labels = {row.cells[1] for row in rows}
    has_labels = table.width == 2 or any(map(is_sleep_state, first_labels))
    if not (counts_epochs and has_labels):
        return None
    header = ("epoch", *(f"{_SCORER}{number}" for number in range(1, table.width)))
    return replace(table.with_rows(header, rows), title=table.title)


def _visbrain_description(path: Path) -> tuple[dict[str, str], float | None]:
    """Return the codes and the epoch length that Visbrain writes beside a list of numbers."""
    file = path.with_name(f"{path.stem}_description.txt")
    if not file.is_file():
        return {}, None
    numbers = dict(_named_numbers(read_table(file).all_rows()))
    time = numbers.pop("time", "0")
    with reading(file, "Visbrain's description"):
        epoch_s = float(time)
    stages = nrem_stages(str(path), numbers)
    codes = {code: stages.get(code_key(name), name) for name, code in numbers.items()}
    return codes, epoch_s if 0 < epoch_s < MAX_SCORING_EPOCH_S else None


def _sirenia_column(table: Table) -> int | None:
    """Find the column of scores that Sirenia names after its scorer, as in name_0_Numeric."""
    header = table.header or ()
    names = [name for name in header if name_key(name).endswith("numeric")]
    if len(names) > 1:
        raise AmbiguousError(
            f"{table.path}: has several columns of scores ({listing(names)}). "
            f"Choose one as {table.path.name}:{names[0]}."
        )
    return header.index(names[0]) if names else None


def _program_codes(table: Table, column: int, texts: set[str]) -> dict[str, str]:
    """Return the codes in Sirenia's header, or those that a program is known to use."""
    first_line = next(table.rows()).line
    above = takewhile(lambda row: row.line < first_line, table.all_rows())
    if parameters := list(dropwhile(lambda row: name_key(row.cells[0]) != "parameters", above)):
        pairs = _named_numbers(parameters[1:])
        return {code: _SIRENIA_ARTIFACTS.get(name_key(name), name) for name, code in pairs}
    unknown = {code_key(text) for text in texts if not known_state(text)}
    if table.column("brain_state") == column and unknown and "0" not in unknown:
        return _accusleepy_codes(table.path, unknown)
    marks = sorted(unknown & set(_SPINDLE_CODES))
    if (
        marks
        and table.column(f"{_SCORER}1") is not None
        and set("wnr") & set(map(str.lower, texts))
    ):
        meanings = listing(f"{mark} {_SPINDLE_CODES[mark]}" for mark in marks)
        sentence = f"is read with SPINDLE's codes: {meanings}. --codes gives them other meanings."
        notice("codes_assumed", sentence, table.path)
        return _SPINDLE_CODES
    return {code_key(text): ARTIFACT for text in texts if name_key(text) in _SIRENIA_ARTIFACTS}


def _accusleepy_codes(path: Path, unknown: set[str]) -> dict[str, str]:
    """Return AccuSleePy's usual codes. Unlike AccuSleep, it leaves 4 to a state of the user's."""
    codes = {code: state for code, state in parse_codes("accusleep").items() if code != "4"}
    usual = "1 REM, 2 wake, 3 NREM"
    if added := sorted(filter(looks_numeric, unknown - set(codes))):
        example = ",".join(f"{code}=NAME" for code in added)
        raise AmbiguousError(
            f"{path}: the meaning of the state codes {listing(added)} is not known. AccuSleePy has "
            f"{usual} and -1 undefined, and others are states that a user added. Name them with "
            f"--codes, as in {example}, where NAME may also be artifact or unscored."
        )
    if unknown & set(codes):
        remedy = "If you changed them there, give yours with --codes."
        notice("codes_assumed", f"is read with AccuSleePy's usual codes: {usual}. {remedy}", path)
    return codes


def _named_numbers(rows: Iterable[Row]) -> Iterator[tuple[str, str]]:
    """Yield the name and the number of each row such as `REM 3`."""
    for _, cells in rows:
        words = cells if len(cells) > 1 else cells[0].rsplit(maxsplit=1)
        if len(words) == 2 and looks_numeric(words[1]):
            yield words[0].lower(), code_key(words[1])
