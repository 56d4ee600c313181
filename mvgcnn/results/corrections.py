"""corrected.csv: a person's labels, with the model's in between.

Only that person changes their rows. If a new scoring moves the epochs, those rows stay where they
are in time, and the model's rows are cut to fit around them.

A person's row may have a `blind_state`: what they said in a blind check. It stays if they change
the `state` later, in view of the model's. Only a file with such rows has that column.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, StorageError, listing, notice, warn
from mvgcnn.io import BLIND_STATE, MODEL, PERSON, read_csv
from mvgcnn.results.folder import CORRECTED, HYPNOGRAM, ResultsFolder, keep_copy
from mvgcnn.results.stored import (
    TIMES,
    Origins,
    StoredResults,
    check_times,
    origins_of,
    read_results,
    read_sources,
    typed_states,
)
from mvgcnn.sleep import BlindCheck, Hypnogram, judge_blind_labels, with_blind_states
from mvgcnn.storage import write_csv
from mvgcnn.timing import SLACK_S, outside

LABEL_COLUMNS = ["recording", *TIMES, "state"]
PERSON_COLUMNS = [*LABEL_COLUMNS, BLIND_STATE]

_PLACE = ["recording", "onset_s"]
_OWN_COLUMNS = [*PERSON_COLUMNS, "source", "subject", "simulated"]


def read_corrected(results: StoredResults) -> pd.DataFrame:
    """All its rows, with any columns that a person has added. No rows if there is no file."""
    return _read_rows(results.folder / CORRECTED, results.states)


def _read_rows(path: Path, states: tuple[str, ...]) -> pd.DataFrame:
    if not path.exists():
        return pd.DataFrame(columns=[*LABEL_COLUMNS, "source"]).astype(dict.fromkeys(TIMES, float))
    table = read_csv(path, lambda name: name.lower() in TIMES)
    table = table.rename(
        columns=lambda name: name.lower() if name.lower() in _OWN_COLUMNS else name
    )
    if lacking := [name for name in (*LABEL_COLUMNS, "source") if name not in table]:
        raise InputError(f"{path}: has no column {lacking[0]!r}. Put it back, or rename the file.")
    check_times(path, table)
    table["source"] = table.source.str.lower()
    if (is_other := ~table.source.isin([MODEL, PERSON])).any():
        raise InputError(
            f"{path}: row {is_other.argmax() + 1} below the header needs `person` or `model` as "
            "its source. Names and notes can go in a column of your own."
        )
    is_persons = table.source == PERSON
    table.loc[is_persons, "state"] = typed_states(path, table.state[is_persons], states)
    if BLIND_STATE in table:
        is_blind = is_persons & (table[BLIND_STATE] != "")
        table.loc[is_blind, BLIND_STATE] = typed_states(path, table[BLIND_STATE][is_blind], states)
    for name, rows in by_person(table).groupby("recording"):
        early = rows.onset_s[rows.onset_s < (rows.onset_s + rows.duration_s).shift() - SLACK_S]
        if len(early):
            raise InputError(
                f"{path}: two of a person's rows overlap at {early.iloc[0]:.10g} s of {name}. "
                "Delete one."
            )
    return table


def by_person(corrected: pd.DataFrame) -> pd.DataFrame:
    rows = corrected[corrected.source == PERSON]
    rows = rows.reindex(columns=PERSON_COLUMNS, fill_value="")
    return rows.sort_values("onset_s", ignore_index=True)


def stored_blind_check(results: StoredResults, person: pd.DataFrame) -> BlindCheck | None:
    """Judge the model of a results folder by a person's blind labels; None if there are none."""
    return judge_blind_labels(with_blind_states(results.table, person), results.states)


def blind_check_beside(path: Path) -> BlindCheck | None:
    """The same for a file of labels, if it is the corrected.csv of a results folder."""
    results = _models_results(path.parent) if path.name == CORRECTED else None
    return stored_blind_check(results, _persons_rows(path, results.states)) if results else None


def with_blind_check(hypnogram: Hypnogram, folder: Path) -> Hypnogram:
    """Judge a model's hypnogram by its own blind labels, or else by those that `folder` holds."""
    table = hypnogram.table
    if "confidence" not in table:
        return hypnogram
    if BLIND_STATE not in table and (folder / CORRECTED).exists():
        person = _persons_rows(folder / CORRECTED, hypnogram.states)
        names = _new_names(_stored_origins(folder), origins_of(hypnogram))
        table = with_blind_states(table, person.replace({"recording": names}))
    return replace(hypnogram, blind_check=judge_blind_labels(table, hypnogram.states))


def _persons_rows(path: Path, states: tuple[str, ...]) -> pd.DataFrame:
    try:
        return by_person(_read_rows(path, states))
    except InputError:  # whoever needs the file itself says what is wrong with it
        return pd.DataFrame(columns=PERSON_COLUMNS)


def with_corrections(results: StoredResults, person: pd.DataFrame) -> pd.DataFrame:
    """The rows of corrected.csv. A person's rows for other recordings come last."""
    table = results.table
    rows = pd.concat(
        [outside(table[LABEL_COLUMNS], person).assign(source=MODEL), person.assign(source=PERSON)]
    )
    subjects = dict(table[["recording", "subject"]].drop_duplicates().to_numpy())
    rows = rows.assign(subject=rows.recording.map(subjects).fillna(rows.recording))
    order = pd.Index([*subjects, *rows.recording]).unique()
    rows = rows.iloc[np.lexsort([rows.onset_s, order.get_indexer(rows.recording)])]
    rows = rows.reset_index(drop=True)
    blind_states = rows.pop(BLIND_STATE).fillna("")
    if (blind_states != "").any():
        rows[BLIND_STATE] = blind_states
    return rows.assign(simulated=True) if results.summary.get("simulated") else rows


def write_corrected(
    results: StoredResults, person: pd.DataFrame, before: pd.DataFrame
) -> pd.DataFrame:
    """Replace the rows `before`, and return the new ones."""
    path, rows = results.folder / CORRECTED, with_corrections(results, person)
    if added := [name for name in before if name not in _OWN_COLUMNS]:
        rows = rows.merge(before[_PLACE + added].drop_duplicates(_PLACE), how="left").fillna("")
        if (rows[added] != "").to_numpy().sum() < (before[added] != "").to_numpy().sum():
            warn(
                "own_columns_lost",
                f"some entries in {listing(added)} have no row any more. They are kept in "
                f"{keep_copy(path)}.",
                path,
            )
    write_csv(path, rows)
    return rows


def take_in_hand_edits(results: StoredResults) -> pd.DataFrame:
    """Read corrected.csv, bring it in line with hypnogram.csv, and return its rows.

    States that were typed into hypnogram.csv become a person's rows.
    """
    path, before = results.folder / CORRECTED, read_corrected(results)
    person, models = by_person(before), before[before.source == MODEL][LABEL_COLUMNS]
    typed = _newly_typed(results, person)
    # They might as well be an older scoring's, so they are not taken for a person's.
    called = models.merge(results.table[LABEL_COLUMNS], on=["recording", *TIMES])
    if differing := int((called.state_x != called.state_y).sum()):
        warn(
            "model_rows_reset",
            f"{differing} row(s) with the source `model` differ from the model's states, "
            f"and are set back. The file is kept as {keep_copy(path)}. To correct a row by hand, "
            "also set its source to `person`.",
            path,
        )
    if len(typed) or differing:
        before = write_corrected(results, pd.concat([person, typed]), before)
    if len(results.hand_edits):
        ResultsFolder(results.folder).remember_hand_edits(_keys(results.hand_edits))
    return before


def _newly_typed(results: StoredResults, person: pd.DataFrame) -> pd.DataFrame:
    """Each is taken in once, so that it does not come back after the person has removed it."""
    path = results.folder / HYPNOGRAM
    known = set(ResultsFolder(results.folder).known_hand_edits())
    new = results.hand_edits.loc[[key not in known for key in _keys(results.hand_edits)]]
    if len(typed := outside(new, person)):
        warn(
            "hand_edits_kept",
            f"{len(typed)} state(s) were edited by hand. They are kept as a person's rows "
            f"in {CORRECTED}.",
            path,
        )
    if len(passed_over := outside(outside(new, typed), new.merge(person))):
        warn(
            "hand_edits_overruled",
            f"{len(passed_over)} edited state(s) differ from a person's rows in "
            f"{CORRECTED}, which count, the first at {passed_over.onset_s[0]:.10g} s. Change them "
            "there, or with `mvgcnn review`.",
            path,
        )
    return typed


def _keys(rows: pd.DataFrame) -> list[str]:
    return [json.dumps(row) for row in rows.to_numpy().tolist()]


@contextmanager
def keeping_corrections(folder: Path) -> Iterator[None]:
    """Around replacing a folder's results. An open review page waits meanwhile."""
    path = folder / CORRECTED
    has_results = path.exists() or (folder / HYPNOGRAM).exists()
    with ResultsFolder(folder).locked() if has_results else nullcontext():
        earlier = _stored_origins(folder)
        keep_hand_edits(folder)
        yield
        ResultsFolder(folder).remember_hand_edits([])
        if path.exists() and (results := _models_results(folder)):
            _follow(results, earlier)


def keep_hand_edits(folder: Path) -> None:
    """Before a folder's results are removed."""
    if results := _models_results(folder):
        if len(results.hand_edits):
            keep_copy(folder / HYPNOGRAM)
        try:
            take_in_hand_edits(results)
        except StorageError:
            raise
        except InputError:
            pass  # corrected.csv is damaged, and stays as it is


def _models_results(folder: Path) -> StoredResults | None:
    try:
        return read_results(folder)
    except InputError:  # there are none, or `stats` wrote them
        return None


def _stored_origins(folder: Path) -> Origins:
    try:
        return read_sources(folder)["recordings"]
    except InputError:
        return {}


def _follow(results: StoredResults, earlier: Origins) -> None:
    """Give corrected.csv the model's new states."""
    path = results.folder / CORRECTED
    try:
        before = read_corrected(results)
    except InputError as error:
        warn(
            "corrections_unreadable",
            f"{error} It is left as it is, and still has the earlier model's states.",
        )
        return
    names = _new_names(earlier, results.origins)
    before["recording"] = before.recording.map(lambda name: names.get(name, name))
    person = by_person(before)
    write_corrected(results, person, before)
    notice(
        "corrections_kept",
        f"keeps {len(person):,} row(s) by a person, and has the new states elsewhere.",
        path,
    )
    scored = set(results.table.recording)
    if others := sorted(set(person.recording) - scored):
        warn(
            "corrections_without_recording",
            f"a person's rows for {listing(others, 4)} fit no recording that was scored.",
            path,
        )
    for name in sorted(scored & set(person.recording)):
        old, new = earlier.get(name, {}), results.origins.get(name, {})
        if old.get("path") == new.get("path") and old.get("digest") != new.get("digest"):
            warn(
                "recording_changed",
                f"{name} has changed since a person labelled it. If it is another "
                "recording now, move those rows away.",
                path,
            )


def _new_names(before: Origins, now: Origins) -> dict[str, str]:
    """Keep a person's rows with their file.

    Its name grows by its folder when another of the same name is scored with it. When another is
    scored in its place, the rows get their file's whole path.
    """
    names = {one["path"]: name for name, one in now.items() if one["path"]}
    for name, old in before.items():
        new = now.get(name, old)
        if old["path"] in names:
            names[name] = names[old["path"]]
        elif old["path"] and new["path"] and old["digest"] != new["digest"]:
            names[name] = old["path"]
    return names
