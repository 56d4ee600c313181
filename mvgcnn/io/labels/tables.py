"""Manual scorings in tables: lists of labels, epochs or bouts with times, and BIDS events."""

import json
import re
from collections import Counter
from dataclasses import replace
from itertools import islice, takewhile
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
from mvgcnn.io.labels.intervals import with_times
from mvgcnn.io.labels.manual_scoring import ManualScoring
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
from mvgcnn.timing import is_moment


def table_scorings(
    table: Table, given_codes: dict[str, str], column_name: str | None = None
) -> dict[str, ManualScoring]:
    """A table's manual scorings, by recording. With a `recording` column it can hold many."""
    path, visbrain = table.path, as_visbrain(table)
    table = visbrain or table
    rows = list(table.rows())
    check_limit(f"{path}, rows", len(rows), MAX_EPOCHS, "Save one file for each recording.")
    column = table.required_column(column_name) if column_name else _label_column(table, rows)
    if table.header is None and table.width == 1:
        rows = _without_title(table, rows)
    texts = [table.text(row, column) for row in rows]
    described, epoch_s = visbrain_description(path)
    unexplained = {text for text in set(texts) if code_key(text) not in given_codes}
    stated = {}
    if unexplained:
        stated = nrem_stages(str(path), unexplained) if visbrain else levels_of(table, column)
        stated = stated or described or stated_codes(table, column, unexplained)
    labels = as_states(str(path), texts, stated | given_codes)

    recording_column = table.column("recording")
    members: dict[str, list[int]] = {}
    for at, row in enumerate(rows):
        members.setdefault(table.text(row, recording_column) or path.name, []).append(at)

    def scoring_of(indices: list[int], states: np.ndarray = labels) -> ManualScoring:
        scoring = replace(
            with_times(table, [rows[at] for at in indices], states[indices], column),
            subject=table.text(rows[indices[0]], table.column("subject")) or None,
            simulated=table.text(rows[indices[0]], table.column("simulated")).lower() == "true",
        )
        return scoring.timed(epoch_s) if epoch_s else scoring

    scorings = {name: scoring_of(indices) for name, indices in members.items()}
    if (is_models := _rows_of_model(table, rows)) is not None:
        blind_column = table.column(BLIND_STATE)
        blind_texts = [table.text(row, blind_column) or UNSCORED for row in rows]
        blind_states = np.where(is_models, UNSCORED, as_states(str(path), blind_texts, {}))
        for name, indices in members.items():
            kept = [at for at in indices if not is_models[at]] or indices
            picked = replace(
                scoring_of(kept, np.where(is_models, UNSCORED, labels)), is_picked=True
            )
            if blind := [at for at in kept if blind_states[at] != UNSCORED]:
                picked = replace(
                    picked, blind=replace(scoring_of(blind, blind_states), is_picked=True)
                )
            scorings[name] = replace(scorings[name], picked=picked)
    return scorings


def _rows_of_model(table: Table, rows: list[Row]) -> np.ndarray | None:
    """In a table like corrected.csv, the rows that no person has checked. None for other tables."""
    if None in (table.column("recording"), column := table.column("source")):
        return None
    sources = np.array([table.text(row, column).lower() for row in rows])
    return sources == MODEL if {MODEL, PERSON} & set(sources) else None


def names_states(table: Table) -> bool:
    """Whether its header says that it is a manual scoring."""
    is_export = as_visbrain(table) or sirenia_column(table) is not None
    return bool(is_export) or table.column(*STATE_COLUMNS) is not None


def _label_column(table: Table, rows: list[Row]) -> int:
    def has_sleep(column: int) -> bool:
        levels, texts = levels_of(table, column), {row.cells[column] for row in rows}
        return any(is_sleep_state(levels.get(code_key(text), text)) for text in texts)

    columns = (table.column(name) for name in STATE_COLUMNS)
    if named := list(dict.fromkeys(column for column in columns if column is not None)):
        # In BIDS, `trial_type` may only say that a row is a stage, and `value` which one.
        value = table.column("value")
        others = named[1:] + ([] if value is None else [value])
        is_vague = others and not any(looks_numeric(row.cells[named[0]]) for row in rows)
        return next(filter(has_sleep, [named[0], *others] if is_vague else []), named[0])
    if (scores := sirenia_column(table)) is not None:
        return scores
    textual = [
        column
        for column in range(table.width)
        if any(re.search(r"[^\W\d]", row.cells[column]) for row in rows)
        and not any(looks_numeric(row.cells[column]) for row in rows)
        and not is_moment(rows[0].cells[column])
    ]
    if len(textual) != 1 and table.width > 1:
        textual = list(
            filter(has_sleep, textual or range(table.width) if table.header else textual)
        )
    if table.width == 1 or len(textual) == 1:
        return textual[0] if textual else 0
    raise InputError(
        f"{table.path}: it is not clear which column holds the states. "
        "Add a header that calls it `state`, beside `onset_s` and `duration_s` if there are times."
    )


def _without_title(table: Table, rows: list[Row]) -> list[Row]:
    """Drop first lines that occur once and are not states, above a list of known states."""
    counts = Counter(row.cells[0] for row in rows)
    first = next((at for at, row in enumerate(rows) if known_state(row.cells[0])), 0)
    title = [row.cells[0] for row in rows[:first]]
    if not title or any(counts[text] > 1 for text in title):
        return rows
    notice(
        "title_row_skipped",
        f"{listing(map(repr, title), 3)} is taken as a title, not as a label.",
        table.path,
    )
    return rows[first:]


_LEVELS_ABOVE = 4  # data type, session, subject and the data set's root


def levels_of(table: Table, column: int) -> dict[str, str]:
    """The codes' meaning from the nearest events JSON that applies, as BIDS inherits them."""
    entities = set(table.path.stem.split("_"))
    for folder in table.path.absolute().parents[:_LEVELS_ABOVE]:
        sidecars = [p for p in folder.glob("*.json") if set(p.stem.split("_")) <= entities]
        for sidecar in sorted(sidecars, key=lambda path: -len(path.stem)):
            text = "".join(read_lines(sidecar, detect_encoding(sidecar)))
            with reading(sidecar, "JSON"):
                content = json.loads(text)
            for name, entry in _json_value(sidecar, content, dict).items():
                if table.column(name) != column or isinstance(entry, str | list):
                    continue
                if "Levels" in _json_value(sidecar, entry, dict):
                    return _meanings(sidecar, _json_value(sidecar, entry["Levels"], dict))
    return {}


def _json_value(sidecar: Path, value: Any, kind: type) -> Any:
    """Return a value of a JSON file, or refuse the file if the value is of another kind."""
    if not isinstance(value, kind):
        raise damaged_error(sidecar, "JSON", f"{str(value)[:40]} is not what BIDS has there")
    return value


def _meanings(sidecar: Path, levels: dict[str, Any]) -> dict[str, str]:
    texts = {}
    for code, level in levels.items():
        text = level.get("Description", code) if isinstance(level, dict) else level
        texts[code] = _json_value(sidecar, text, str)
    described = {code: described_state(text) for code, text in texts.items()}
    counts, meanings = Counter(described.values()), {}
    for code, text in texts.items():
        # "Active wake" and "quiet wake" stay two states.
        state = known_state(text) or (described[code] if counts[described[code]] == 1 else None)
        # A level that is a word already says more than its description.
        is_word = len(code) > 2 and not looks_numeric(code)
        if state and not (is_word and known_state(code)):
            meanings[code_key(code)] = state
        elif looks_numeric(code):
            meanings[code_key(code)] = text
    return meanings


_SIRENIA_FLAGGED = dict.fromkeys(("wakex", "nonremx", "nremx", "remx"), ARTIFACT)


def as_visbrain(table: Table) -> Table | None:
    """Visbrain lists each bout's state and end, below rows such as *Duration_sec."""
    if not any("*duration_sec" in map(str.lower, row.cells) for row in islice(table.all_rows(), 9)):
        return None
    rows = [
        row
        for row in table.all_rows()
        if not row.cells[0].startswith("*") and name_key(row.cells[0]) != "stage"
    ]
    first = next((at for at, row in enumerate(rows) if looks_numeric(row.cells[-1])), 0)
    return table.with_rows(("state", "end_s"), rows[first:])


def visbrain_description(path: Path) -> tuple[dict[str, str], float | None]:
    """The codes and the epoch length that Visbrain writes beside a list of numbers."""
    file = path.with_name(f"{path.stem}_description.txt")
    if not file.is_file():
        return {}, None
    pairs = dict(_named_numbers(list(read_table(file).all_rows())))
    epoch_s = float(pairs.pop("time", 0))
    stages = nrem_stages(str(path), pairs)
    codes = {code: stages.get(code_key(name), name) for name, code in pairs.items()}
    return codes, epoch_s if 0 < epoch_s < 1e6 else None


def sirenia_column(table: Table) -> int | None:
    """Sirenia calls a column of scores after its scorer, as in name_0_Numeric."""
    header = table.header or ()
    found = [at for at, name in enumerate(header) if name_key(name).endswith("numeric")]
    if len(found) > 1:
        raise AmbiguousError(
            f"{table.path}: has several columns of scores ({listing(header[at] for at in found)}). "
            f"Choose one as {table.path.name}:{header[found[0]]}."
        )
    return found[0] if found else None


def stated_codes(table: Table, column: int, texts: set[str]) -> dict[str, str]:
    """The codes in Sirenia's header, or AccuSleePy's usual ones."""
    first_line = next(table.rows()).line
    above = list(takewhile(lambda row: row.line < first_line, table.all_rows()))
    start = next((at for at, r in enumerate(above) if name_key(r.cells[0]) == "parameters"), None)
    # Sirenia marks an epoch that has an artifact with an X.
    flagged = {code_key(t): ARTIFACT for t in texts if name_key(t) in _SIRENIA_FLAGGED}
    if start is not None:
        pairs = _named_numbers(above[start + 1 :])
        return {code: _SIRENIA_FLAGGED.get(name_key(name), name) for name, code in pairs}
    usual, codes = parse_codes("accusleep"), {code_key(t) for t in texts if not known_state(t)}
    if table.column("brain_state") == column and codes and codes <= set(usual):
        notice(
            "codes_assumed",
            "is read with AccuSleePy's usual codes: 1 REM, 2 wake, 3 NREM. "
            "If you changed them there, give yours with --codes.",
            table.path,
        )
        return usual
    return flagged


def _named_numbers(rows: list[Row]) -> list[tuple[str, str]]:
    cells = (row.cells if len(row.cells) > 1 else row.cells[0].rsplit(maxsplit=1) for row in rows)
    return [(c[0].lower(), code_key(c[1])) for c in cells if len(c) == 2 and looks_numeric(c[1])]
