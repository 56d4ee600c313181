"""Reading manual scorings: lists of labels, tables with times, BIDS events, and MAT variables."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from mvgcnn.errors import InputError, listing, reading
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import CONVENTIONS, code_key, known_state, parse_codes, state_names
from mvgcnn.io.labels.times import TIME_COLUMNS, checked_scoring, with_times
from mvgcnn.io.tables.table import Row, Table, read_table
from mvgcnn.io.text import detect_encoding, looks_numeric, name_key, read_lines
from mvgcnn.limits import EPOCHS, STATES, check_limit
from mvgcnn.notices import notice

_STATE: tuple[str, ...]
_STATE = ("state", "stage", "sleep_stage", "sleep_state", "brain_state", "label", "labels")
_STATE += ("score", "scoring", "trial_type", "description")

CODES_REMEDY = "To use other codes, also give this file as the manual scoring, with those codes."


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
    if found is None and recording and name != path.name:
        notice(f"{path}: names the recording {name}, and is used for {recording}.")
    return found or only


def scoring_named(scorings: dict[str, ManualScoring], recording: str) -> ManualScoring | None:
    """Find a manual scoring by the recording's name, or its file name with or without ending."""
    path = PurePosixPath(recording.casefold())
    by_name = {name.replace("\\", "/").casefold(): scoring for name, scoring in scorings.items()}
    names = (str(path), str(path.parent / path.stem), path.name, path.stem)
    return next((by_name[name] for name in names if name in by_name), None)


def read_manual_scorings(path: Path, codes: str | None = None) -> dict[str, ManualScoring]:
    """Read a file's manual scorings, by recording. With a `recording` column it can hold many."""
    if path.suffix.lower() in CONTAINER_SUFFIXES:
        with open_variables(path) as variables:
            scoring = _read_container_labels(variables, codes)
            return {path.name: replace(scoring, simulated=variables.is_simulated)}
    table = read_table(path, (*_STATE, *TIME_COLUMNS))
    rows = list(table.rows())
    check_limit(f"{path}, rows", len(rows), EPOCHS, "Save one file for each recording.")
    label_column = _label_column(table, rows)
    if table.header is None and table.width == 1:
        rows = _without_title(table, rows)
    texts = [table.text(row, label_column) for row in rows]
    mapping = parse_codes(codes) if codes else _bids_levels(table, label_column)
    labels = _as_states(str(path), texts, mapping)

    recording_column = table.column("recording")
    members: dict[str, list[int]] = {}
    for at, row in enumerate(rows):
        members.setdefault(table.text(row, recording_column) or path.name, []).append(at)
    return {
        name: replace(
            with_times(table, [rows[at] for at in indices], labels[indices], label_column),
            subject=table.text(rows[indices[0]], table.column("subject")) or None,
            simulated=table.text(rows[indices[0]], table.column("simulated")).lower() == "true",
        )
        for name, indices in members.items()
    }


def scoring_from_labels(labels: Iterable[object], codes: str | None) -> ManualScoring:
    """A list of labels that is already in memory."""
    source, texts = "The labels", [str(label) for label in labels]
    return ManualScoring(source, _as_states(source, texts, parse_codes(codes) if codes else None))


def embedded_scoring(variables: Variables) -> ManualScoring | None:
    """The labels inside a run: PhysioNet's `scoringindex_file` or LabChart's `scoring` cell."""
    source = str(variables.path)
    for variable in variables.named(["scoringindex_file"]):
        numbers = [str(number) for number in variables.read(variable).ravel().tolist()]
        if {code_key(number) for number in numbers} <= {*parse_codes("physionet"), "nan"}:
            return ManualScoring(source, _as_states(source, numbers, parse_codes("physionet")))
        notice(f"{source}: its labels have other codes than PhysioNet's. {CODES_REMEDY}")
    for name, cells in variables.texts.items():
        if last_name(name) == "scoring" and cells.size:
            return ManualScoring(source, _as_states(source, _first_column(cells), None))
    return None


def _read_container_labels(variables: Variables, codes: str | None) -> ManualScoring:
    if not codes and (scoring := embedded_scoring(variables)):
        return scoring
    vectors = [key for key, variable in variables.arrays.items() if variable.is_vector]
    candidates = [*vectors, *variables.texts]
    keys = [name_key(key) for key in (*_STATE, "scoringindex_file")]
    chosen = [key for key in candidates if name_key(last_name(key)) in keys][:1] or candidates
    if len(chosen) != 1:
        raise InputError(
            f"{variables.path}: it is not clear which variable holds the labels (candidates: "
            f"{listing(candidates)}). Name it `scoring`, or save it in a file of its own."
        )

    def numbers(key: str) -> np.ndarray:
        return variables.read(variables.arrays[key]).ravel()

    key, source = chosen[0], str(variables.path)
    texts = _first_column(variables.texts[key]) if key in variables.texts else numbers(key)
    labels = _as_states(
        source, [str(text) for text in texts], parse_codes(codes) if codes else None
    )
    if {"onset_s", "duration_s"} <= set(vectors):
        lines = np.arange(len(labels)) + 1
        return checked_scoring(source, labels, numbers("onset_s"), numbers("duration_s"), lines)
    return ManualScoring(source, labels)


def _first_column(cells: np.ndarray) -> list[str]:
    is_table = cells.ndim == 2 and (cells.shape[0] > 1 or cells.shape[1] == 2)
    return (cells[:, 0] if is_table else cells.ravel()).tolist()


def _label_column(table: Table, rows: list[Row]) -> int:
    named = table.column(*_STATE)
    if named is not None:
        return named
    textual = [
        column
        for column in range(table.width)
        if any(re.search(r"[^\W\d]", row.cells[column]) for row in rows)
        and not any(looks_numeric(row.cells[column]) for row in rows)
    ]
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
    notice(f"{table.path}: {listing(map(repr, title), 3)} is taken as a title, not as a label.")
    return rows[first:]


def _bids_levels(table: Table, column: int) -> dict[str, str] | None:
    """The codes' meaning from the nearest events JSON that applies, as BIDS inherits them."""
    entities = set(table.path.stem.split("_"))
    for folder in table.path.absolute().parents[:4]:
        sidecars = [p for p in folder.glob("*.json") if set(p.stem.split("_")) <= entities]
        for sidecar in sorted(sidecars, key=lambda path: -len(path.stem)):
            with reading(sidecar, "JSON"):
                content = json.loads("".join(read_lines(sidecar, detect_encoding(sidecar))))
                for name, entry in content.items():
                    if table.column(name) == column and "Levels" in entry:
                        # A level that is a word already says more than its description.
                        return {
                            code_key(code): text if isinstance(text, str) else text["Description"]
                            for code, text in entry["Levels"].items()
                            if looks_numeric(code)
                        }
    return None


def _as_states(source: str, texts: list[str], mapping: dict[str, str] | None) -> np.ndarray:
    meant = {text: (mapping or {}).get(code_key(text), text) for text in set(texts)}
    check_limit(f"{source}, different labels", len(meant), STATES, "Is it a manual scoring?")
    if not meant:
        raise InputError(f"{source}: holds no labels. Save or export it again.")
    if bare := sorted({code_key(text) for text in meant.values() if looks_numeric(text)}):
        raise InputError(
            f"{source}: the meaning of the state codes {listing(bare)} is not known; 2 is NREM in "
            "one lab and artifact in another. State it with --codes (or `codes` in a manifest), "
            f"as in 1=wake,2=nrem,3=rem, or name a convention: {listing(CONVENTIONS)}."
        )
    names = state_names(meant[text] for text in texts)
    unknown = sorted({name for name in names.values() if not known_state(name)})
    if unknown and {"wake", "nrem", "rem"} & set(names.values()):
        notice(
            f"{source}: {listing(map(repr, unknown))} is kept as a state of its own. "
            f"If it spells another one, say so with --codes, as in {unknown[0]}=nrem."
        )
    return np.array([names[meant[text]] for text in texts])
