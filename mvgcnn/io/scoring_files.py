"""Reading scorings: lists of labels, tables with times, BIDS events, and MAT variables."""

import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError, listing, reading
from mvgcnn.io.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.scoring import Scoring
from mvgcnn.io.states import CONVENTIONS, UNSCORED, code_key, known_state, parse_codes, state_names
from mvgcnn.io.tables import Row, Table, read_table
from mvgcnn.io.text import detect_encoding, looks_numeric, name_key, read_lines
from mvgcnn.io.variables import Variables, last_name
from mvgcnn.limits import EPOCHS, STATES, check_limit
from mvgcnn.notices import notice


def _in_seconds(*names: str) -> tuple[str, ...]:
    return tuple(name + unit for name in names for unit in ("_s", "", "_sec", "_seconds"))


_STATE: tuple[str, ...]
_STATE = ("state", "stage", "sleep_stage", "sleep_state", "brain_state", "label", "labels")
_STATE += ("score", "scoring", "trial_type", "description")
_ONSET = _in_seconds("onset", "start", "start_time", "time")
_DURATION = _in_seconds("duration", "length")
_END = _in_seconds("end", "stop", "offset", "end_time", "stop_time")
_EPOCH = ("epoch", "epoch_number", "epoch_no")
_NAMES = (*_STATE, *_ONSET, *_DURATION, *_END, *_EPOCH)
_TIME_SLACK_S = 0.011  # times are often rounded to hundredths


def read_scoring(path: Path, codes: str | None = None, column: str | None = None) -> Scoring:
    """Read the scoring of one recording. `codes` says what bare numbers mean."""
    scorings = read_scorings(path, codes, column)
    if len(scorings) > 1:
        raise InputError(
            f"{path}: scores several recordings ({listing(scorings)}). Save one file for each."
        )
    return next(iter(scorings.values()))


def read_scorings(
    path: Path, codes: str | None = None, column: str | None = None
) -> dict[str, Scoring]:
    """The scorings in a file by recording; there are several if it has a `recording` column."""
    if path.suffix.lower() in CONTAINER_SUFFIXES:
        with open_variables(path) as variables:
            scoring = _scoring_of_container(variables, codes, column)
            return {path.name: replace(scoring, simulated=variables.is_simulated)}
    table = read_table(path, (*_NAMES, *([column] if column else [])))
    rows = list(table.rows())
    check_limit(f"{path}, rows", len(rows), EPOCHS, "Save one file for each recording.")
    label_column = table.required_column(column) if column else _label_column(table, rows)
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
            _with_times(table, [rows[at] for at in own], labels[own], label_column),
            subject=table.text(rows[own[0]], table.column("subject")) or None,
            simulated=table.text(rows[own[0]], table.column("simulated")).lower() == "true",
        )
        for name, own in members.items()
    }


def embedded_scoring(variables: Variables) -> Scoring | None:
    """The scoring inside a run: PhysioNet's `scoringindex_file` or LabChart's `scoring` cell."""
    source = str(variables.path)
    for variable in variables.named(["scoringindex_file"]):
        numbers = [str(number) for number in variables.read(variable).ravel().tolist()]
        return Scoring(source, _as_states(source, numbers, parse_codes("physionet")))
    for name, cells in variables.texts.items():
        if last_name(name) == "scoring" and cells.size:
            return Scoring(source, _as_states(source, _first_column(cells), None))
    return None


def _scoring_of_container(variables: Variables, codes: str | None, name: str | None) -> Scoring:
    if not (name or codes) and (scoring := embedded_scoring(variables)):
        return scoring
    vectors = [key for key, variable in variables.arrays.items() if variable.is_vector]
    candidates = [*vectors, *variables.texts]
    keys = [name_key(key) for key in ([name] if name else (*_STATE, "scoringindex_file"))]
    chosen = [key for key in candidates if key == name or name_key(last_name(key)) in keys]
    chosen = chosen[:1] or ([] if name else candidates)
    if len(chosen) != 1:
        raise InputError(
            f"{variables.path}: it is not clear which variable is the scoring (candidates: "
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
        return _checked(source, labels, numbers("onset_s"), numbers("duration_s"), lines)
    return Scoring(source, labels)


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
    """Drop first lines that occur once and are no state, above a list of known states."""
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
    check_limit(f"{source}, different labels", len(meant), STATES, "Is it a scoring?")
    if not meant:
        raise InputError(f"{source}: holds no labels. Save or export it again.")
    if bare := sorted({code_key(text) for text in meant.values() if looks_numeric(text)}):
        raise InputError(
            f"{source}: the meaning of the state codes {listing(bare)} is not known; 2 is NREM in "
            "one lab and artifact in another. State it with --codes (or `codes` in a manifest), "
            f"as in 1=wake,2=nrem,3=rem, or name a convention: {listing(CONVENTIONS)}."
        )
    names = state_names(meant.values())
    unknown = sorted({name for name in names.values() if not known_state(name)})
    if unknown and {"wake", "nrem", "rem"} & set(names.values()):
        notice(
            f"{source}: {listing(map(repr, unknown))} is kept as a state of its own. "
            f"If it spells another one, say so with --codes, as in {unknown[0]}=nrem."
        )
    return np.array([names[meant[text]] for text in texts])


def _with_times(table: Table, rows: list[Row], labels: np.ndarray, label_column: int) -> Scoring:
    source = str(table.path)

    def seconds(column: int | None) -> np.ndarray | None:
        return None if column is None else np.array([_seconds(table, row, column) for row in rows])

    if table.header is None and table.width > 1:
        raise InputError(
            f"{source}: has {table.width} columns and no header, so their meaning is not known. "
            "Add a first line such as onset_s,duration_s,state (or end_s, or epoch)."
        )
    for at, name in enumerate(table.header or ()):
        other_unit = re.fullmatch(r"(onset|start|time|duration|end).*(ms|min\w*|h)", name_key(name))
        if other_unit and at != label_column and table.column(*_ONSET) is None:
            raise InputError(f"{source}: column {name!r} is not in seconds. Convert it.")
    onset, duration, end = (seconds(table.column(*names)) for names in (_ONSET, _DURATION, _END))
    if onset is None and duration is None:
        return Scoring(source, _by_epoch_number(source, labels, seconds(table.column(*_EPOCH))))
    if onset is None:
        assert duration is not None
        onset = duration.cumsum() - duration
    elif duration is None:
        duration = end - onset if end is not None else _durations_between(source, onset)
    return _checked(source, labels, onset, duration, np.array([row.line for row in rows]))


def _seconds(table: Table, row: Row, column: int) -> float:
    if clock := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d([.,]\d+)?)", row.cells[column]):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    return table.number(row, column)


def _by_epoch_number(source: str, labels: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
    """Leave skipped epochs unscored, so that the later ones keep their place."""
    if numbers is None:
        return labels
    in_range = ((numbers >= 0) & (numbers < EPOCHS)).all()
    if not in_range or (numbers % 1).any() or len(set(numbers)) < len(numbers):
        raise InputError(f"{source}: its epoch numbers are not distinct whole numbers. Fix them.")
    if numbers.min() > 1:
        notice(f"{source}: starts at epoch {numbers.min():g}; epochs are taken to count from 1.")
    places = (numbers - min(numbers.min(), 1)).astype(int)
    filled = np.full(places.max() + 1, UNSCORED, dtype=object)
    filled[places] = labels
    return filled.astype(str)


def _durations_between(source: str, onset: np.ndarray) -> np.ndarray:
    steps = np.diff(onset)
    if not len(steps) or not np.isfinite(steps).all() or np.ptp(steps) > _TIME_SLACK_S:
        raise InputError(
            f"{source}: has onsets that are not evenly spaced, and no durations, so its end is "
            "not known. Add a column duration_s or end_s."
        )
    return np.full(len(onset), steps.mean())


def _checked(
    source: str, labels: np.ndarray, onset: np.ndarray, duration: np.ndarray, lines: np.ndarray
) -> Scoring:
    if not len(labels) == len(onset) == len(duration):
        raise InputError(f"{source}: its times and labels differ in number. Export it again.")
    sound = (onset >= 0) & (duration > 0) & (onset < 1e9) & (duration < 1e9)
    if not sound.all():
        at = sound.argmin()
        raise InputError(
            f"{source}, line {lines[at]}: onset {onset[at]:g} with duration {duration[at]:g} is no "
            "interval. Give seconds from the start of the recording, and a length above 0."
        )
    order = np.argsort(onset, kind="stable")
    onset, duration = onset[order].astype(float), duration[order].astype(float)
    overlapping = np.flatnonzero(onset[:-1] + duration[:-1] > onset[1:] + _TIME_SLACK_S)
    if len(overlapping):
        first, second = lines[order][overlapping[0] : overlapping[0] + 2]
        raise InputError(
            f"{source}: the intervals on lines {first} and {second} overlap. "
            "Give each moment one state, with onsets and durations in seconds."
        )
    return Scoring(source, labels[order], onset, duration)
