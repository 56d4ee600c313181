"""Manual scorings in tables: lists of labels, epochs or bouts with times, and BIDS events."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from mvgcnn.core import MAX_EPOCHS, InputError, check_limit, listing, notice
from mvgcnn.io.labels import programs
from mvgcnn.io.labels.bids import levels_of
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import (
    BLIND_STATE,
    MODEL,
    PERSON,
    STATE_COLUMNS,
    UNSCORED,
    as_states,
    code_key,
    is_sleep_state,
    known_state,
    nrem_stages,
)
from mvgcnn.io.labels.times import with_times
from mvgcnn.io.tables.table import Row, Table
from mvgcnn.io.text import looks_numeric
from mvgcnn.timing import is_moment


def table_scorings(
    table: Table, given_codes: dict[str, str], column_name: str | None = None
) -> dict[str, ManualScoring]:
    """A table's manual scorings, by recording. With a `recording` column it can hold many."""
    path, visbrain = table.path, programs.as_visbrain(table)
    table = visbrain or table
    rows = list(table.rows())
    check_limit(f"{path}, rows", len(rows), MAX_EPOCHS, "Save one file for each recording.")
    column = table.required_column(column_name) if column_name else _label_column(table, rows)
    if table.header is None and table.width == 1:
        rows = _without_title(table, rows)
    texts = [table.text(row, column) for row in rows]
    described, epoch_s = programs.visbrain_description(path)
    unexplained = {text for text in set(texts) if code_key(text) not in given_codes}
    stated = {}
    if unexplained:
        stated = nrem_stages(str(path), unexplained) if visbrain else levels_of(table, column)
        stated = stated or described or programs.stated_codes(table, column, unexplained)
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
    is_export = programs.as_visbrain(table) or programs.sirenia_column(table) is not None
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
    if (scores := programs.sirenia_column(table)) is not None:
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
