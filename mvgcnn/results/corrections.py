"""corrected.csv: a person's labels, with the model's in between.

Only that person changes their rows. If a new scoring moves the epochs, those rows stay where they
are in time, and the model's rows are cut to fit around them.

A person's row may have a `blind_state`: what they said in a blind check. It stays if they change
the `state` later, in view of the model's. Only a file with such rows has that column.

A "hand edit" is a state that was typed into hypnogram.csv. It becomes a person's row here.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Message, Messages, StorageError, listing, notice, tell, warn
from mvgcnn.io import BLIND_STATE, MODEL, PERSON, read_csv
from mvgcnn.report import counted
from mvgcnn.results.folder import CORRECTED, HYPNOGRAM, ResultsFolder, keep_copy
from mvgcnn.results.stored import (
    TIMES,
    Origins,
    StoredResults,
    check_times,
    origins_of,
    read_results,
    read_sources,
    refuse_rows,
    start_of,
    typed_states,
)
from mvgcnn.sleep import (
    BlindCheck,
    Hypnogram,
    RecordingInfo,
    judge_blind_labels,
    poor_blind_check,
    with_blind_states,
)
from mvgcnn.storage import write_csv
from mvgcnn.timing import SLACK_S, outside, within

LABEL_COLUMNS = ["recording", *TIMES, "state"]
PERSON_COLUMNS = [*LABEL_COLUMNS, BLIND_STATE]

_ROW_KEY = ["recording", "onset_s"]
_KNOWN_COLUMNS = [*PERSON_COLUMNS, "source", "subject", "simulated"]


def read_corrected(folder: Path, states: tuple[str, ...]) -> pd.DataFrame:
    """Read and check all rows, with any columns that a person has added.

    `states` are the model's. There are no rows if the folder has no corrected.csv.
    """
    path = folder / CORRECTED
    if not path.exists():
        return pd.DataFrame(columns=[*LABEL_COLUMNS, "source"]).astype(dict.fromkeys(TIMES, float))
    table = read_csv(path, lambda name: name.lower() in TIMES)
    table.columns = [name.lower() if name.lower() in _KNOWN_COLUMNS else name for name in table]
    for name in (*LABEL_COLUMNS, "source"):
        if name not in table:
            raise InputError(f"{path}: has no column {name!r}. Put it back, or rename the file.")
    check_times(path, table)
    table["source"] = table.source.str.lower()
    problem = "needs `person` or `model` as its source."
    remedy = "Names and notes can go in a column of your own."
    refuse_rows(path, ~table.source.isin([MODEL, PERSON]), f"{problem} {remedy}")
    is_persons = table.source == PERSON
    table.loc[is_persons, "state"] = typed_states(path, table.state[is_persons], states)
    if BLIND_STATE in table:
        is_blind = is_persons & (table[BLIND_STATE] != "")
        table.loc[is_blind, BLIND_STATE] = typed_states(path, table[BLIND_STATE][is_blind], states)
    for name, rows in by_person(table).groupby("recording"):
        previous_end_s = (rows.onset_s + rows.duration_s).shift()
        overlaps_s = rows.onset_s[rows.onset_s < previous_end_s - SLACK_S]
        if len(overlaps_s):
            raise InputError(
                f"{path}: two of a person's rows overlap at {overlaps_s.iloc[0]:.10g} s of {name}. "
                "Delete one."
            )
    return table


def by_person(corrected: pd.DataFrame) -> pd.DataFrame:
    """Return a person's rows with the `PERSON_COLUMNS`, in the order of their onsets."""
    rows = corrected[corrected.source == PERSON].reindex(columns=PERSON_COLUMNS, fill_value="")
    return rows.sort_values("onset_s", ignore_index=True)


def with_corrections(results: StoredResults, person: pd.DataFrame) -> pd.DataFrame:
    """Build the rows of corrected.csv. A person's rows for other recordings come last."""
    table = results.table
    model_rows = outside(table[LABEL_COLUMNS], person).assign(source=MODEL)
    rows = pd.concat([model_rows, person.assign(source=PERSON)], ignore_index=True)
    subjects = dict(table[["recording", "subject"]].drop_duplicates().to_numpy())
    rows["subject"] = rows.recording.map(subjects).fillna(rows.recording)
    blind_states = rows.pop(BLIND_STATE).fillna("")
    if (blind_states != "").any():
        rows[BLIND_STATE] = blind_states
    if results.summary.get("simulated"):
        rows["simulated"] = True
    recordings = pd.Index([*subjects, *person.recording]).unique()
    order = np.lexsort([rows.onset_s, recordings.get_indexer(rows.recording)])
    return rows.iloc[order].reset_index(drop=True)


def write_corrected(
    results: StoredResults, person: pd.DataFrame, old_rows: pd.DataFrame
) -> pd.DataFrame:
    """Write corrected.csv, and return its rows. Columns that were added to `old_rows` are kept."""
    path = results.folder / CORRECTED
    rows = with_corrections(results, person)
    added = [name for name in old_rows if name not in _KNOWN_COLUMNS]
    if added:
        entries = old_rows[_ROW_KEY + added].drop_duplicates(_ROW_KEY)
        rows = rows.merge(entries, how="left").fillna("")
        if (rows[added] != "").to_numpy().sum() < (old_rows[added] != "").to_numpy().sum():
            copy = keep_copy(path)
            sentence = f"some entries in {listing(added)} have no row any more."
            warn("own_columns_lost", f"{sentence} They are kept in {copy}.", path)
    write_csv(path, rows)
    return rows


def take_in_hand_edits(results: StoredResults) -> pd.DataFrame:
    """Read corrected.csv, bring it in line with hypnogram.csv, and return its rows.

    Each hand edit is taken in once, so that it does not come back after the person has removed it.
    """
    folder = ResultsFolder(results.folder)
    rows = read_corrected(folder.path, results.states)
    person = by_person(rows)
    new_edits, keys = _new_hand_edits(results)
    accepted = _accept_hand_edits(folder.path / HYPNOGRAM, new_edits, person)
    # A changed row of the model might as well be an older scoring's, so it is not a person's.
    model_rows = rows[rows.source == MODEL][LABEL_COLUMNS]
    pairs = model_rows.merge(results.table[LABEL_COLUMNS], on=["recording", *TIMES])
    changed_count = int((pairs.state_x != pairs.state_y).sum())
    if changed_count:
        copy = keep_copy(folder.path / CORRECTED)
        count = counted(changed_count, "row")
        problem = f"differs from the model's states in {count} with the source `model`."
        outcome = f"Such rows are set back, and the file is kept as {copy}."
        remedy = "To correct a row by hand, also set its source to `person`."
        warn("model_rows_reset", f"{problem} {outcome} {remedy}", folder.path / CORRECTED)
    if len(accepted) or changed_count:
        rows = write_corrected(results, pd.concat([person, accepted]), rows)
    if keys:
        folder.remember_hand_edits(keys)
    return rows


def final_states(results: StoredResults, corrected: bool = True) -> Hypnogram:
    """Return a folder's states, with a person's wherever there are any. Nothing is written.

    Its table has the columns of corrected.csv, and covers the time that the model has scored.
    """
    person = pd.DataFrame(columns=PERSON_COLUMNS).astype(dict.fromkeys(TIMES, float))
    if corrected:
        person = by_person(read_corrected(results.folder, results.states))
        person = pd.concat([person, outside(_new_hand_edits(results)[0], person)])
    rows = with_corrections(results, person)
    tables = []
    recordings = {}
    for name, epochs in results.table.groupby("recording", sort=False):
        span_s = epochs.onset_s.to_numpy()[:1], (epochs.onset_s + epochs.duration_s).to_numpy()[-1:]
        tables.append(within(rows[rows.recording == name], *span_s).drop(columns="span"))
        recordings[str(name)] = RecordingInfo(
            start_of(epochs), origin=results.origins.get(str(name))
        )
    return Hypnogram(
        pd.concat(tables, ignore_index=True),
        results.states,
        bool(results.summary.get("simulated")),
        Messages(Messages.from_json(results.summary) + _stray_corrections(results, person)),
        recordings=recordings,
        lights=results.lights,
        is_predicted=True,
        blind_check=stored_blind_check(results, person.fillna("")),
    )


def repeat_warnings(hypnogram: Hypnogram, recordings: Sequence[str], folder: Path) -> None:
    """Give the warnings of some recordings in `final_states` again, and the note of a weak model.

    Whether their sleep is plausible is left to the caller, who knows which part is used.
    """
    outdated = ("implausible_sleep", "poor_blind_check")  # a person may have worked on it since
    about_exports = ("nwb_start_unknown", "nwb_one_subject")
    stored = [m for m in hypnogram.messages if m.code not in (*outdated, *about_exports)]
    for message in stored + poor_blind_check(hypnogram.blind_check):
        if message.level == "warning" and message.recording in ("", *recordings):
            tell(replace(message, about=message.about or str(folder), recording=""))
        elif message.code == "weak_model":
            tell(replace(message, recording=""))


def keep_hand_edits(folder: Path) -> None:
    """Save the hand edits of a folder whose results are about to be removed.

    An unchanged checksum does not show that there are none: states can be changed in Python before
    they are written.
    """
    results = _model_results(folder)
    if results is None:
        return
    if len(results.hand_edits):
        keep_copy(folder / HYPNOGRAM)
    try:
        take_in_hand_edits(results)
    except StorageError:
        raise
    except InputError:
        pass  # corrected.csv is damaged, and stays as it is


@contextmanager
def keeping_corrections(folder: Path) -> Iterator[None]:
    """Keep a person's rows while a folder's results are replaced. An open review page waits."""
    has_results = (folder / CORRECTED).exists() or (folder / HYPNOGRAM).exists()
    with ResultsFolder(folder).locked() if has_results else nullcontext():
        old_origins = _stored_origins(folder)
        keep_hand_edits(folder)
        yield
        ResultsFolder(folder).remember_hand_edits([])
        if (folder / CORRECTED).exists() and (results := _model_results(folder)):
            _update_model_rows(results, old_origins)


def stored_blind_check(results: StoredResults, person: pd.DataFrame) -> BlindCheck | None:
    """Judge the model of a results folder by a person's blind labels; None if there are none."""
    return judge_blind_labels(with_blind_states(results.table, person), results.states)


def blind_check_beside(path: Path) -> BlindCheck | None:
    """Return the blind check of a file of labels, if it is a results folder's corrected.csv."""
    results = _model_results(path.parent) if path.name == CORRECTED else None
    if results is None:
        return None
    return stored_blind_check(results, _person_rows(path.parent, results.states))


def with_blind_check(hypnogram: Hypnogram, folder: Path) -> Hypnogram:
    """Judge a model's hypnogram by its own blind labels, or else by those that `folder` holds."""
    table = hypnogram.table
    if "confidence" not in table:
        return hypnogram
    if BLIND_STATE not in table and (folder / CORRECTED).exists():
        person = _person_rows(folder, hypnogram.states)
        names = _new_names(_stored_origins(folder), origins_of(hypnogram))
        table = with_blind_states(table, person.replace({"recording": names}))
    return replace(hypnogram, blind_check=judge_blind_labels(table, hypnogram.states))


def _new_hand_edits(results: StoredResults) -> tuple[pd.DataFrame, list[str]]:
    """Return the hand edits that corrected.csv has not taken in yet, and the keys of all."""
    keys = [json.dumps(row) for row in results.hand_edits.to_numpy().tolist()]
    known_keys = set(ResultsFolder(results.folder).known_hand_edits())
    return results.hand_edits.loc[[key not in known_keys for key in keys]], keys


def _accept_hand_edits(path: Path, edits: pd.DataFrame, person: pd.DataFrame) -> pd.DataFrame:
    """Return the hand edits that no row of a person covers, and say what becomes of each."""
    accepted = outside(edits, person)
    if len(accepted):
        problem = f"has {counted(len(accepted), 'state')} edited by hand."
        outcome = f"Such states are kept as a person's rows in {CORRECTED}."
        warn("hand_edits_kept", f"{problem} {outcome}", path)
    agreeing = edits.merge(person)
    overruled = outside(outside(edits, accepted), agreeing)
    if len(overruled):
        where = f"{counted(len(overruled), 'edited state')}, first at {overruled.onset_s[0]:.10g} s"
        problem = f"differs from a person's rows in {CORRECTED} in {where}."
        remedy = "Those rows count. Change them there, or with `mvgcnn review`."
        warn("hand_edits_overruled", f"{problem} {remedy}", path)
    return accepted


def _update_model_rows(results: StoredResults, old_origins: Origins) -> None:
    """Give corrected.csv the model's new states."""
    path = results.folder / CORRECTED
    try:
        rows = read_corrected(results.folder, results.states)
    except InputError as error:
        outcome = "It is left as it is, and still has the earlier model's states."
        warn("corrections_unreadable", f"{error} {outcome}")
        return
    names = _new_names(old_origins, results.origins)
    rows["recording"] = rows.recording.map(lambda name: names.get(name, name))
    person = by_person(rows)
    write_corrected(results, person, rows)
    sentence = f"keeps {counted(len(person), 'row')} by a person, and has the new states elsewhere."
    notice("corrections_kept", sentence, path)
    scored = set(results.table.recording)
    tell(*_stray_corrections(results, person))
    for name in sorted(scored & set(person.recording)):
        old = old_origins.get(name, {})
        new = results.origins.get(name, {})
        if old.get("path") == new.get("path") and old.get("digest") != new.get("digest"):
            remedy = "If it is another recording now, move those rows away."
            sentence = f"{name} has changed since a person labelled it. {remedy}"
            warn("recording_changed", sentence, path)


def _stray_corrections(results: StoredResults, person: pd.DataFrame) -> list[Message]:
    """Return a warning if some of a person's rows are for no recording of these results."""
    absent = sorted(set(person.recording) - set(results.table.recording))
    sentence = (
        f"a person's rows for {listing(absent, 4)} fit no recording that was scored, and are not "
        "used. Give them its name in `recording`, or move them to their animal's folder."
    )
    path = str(results.folder / CORRECTED)
    return [Message("warning", "corrections_without_recording", sentence, path)] if absent else []


def _new_names(old_origins: Origins, new_origins: Origins) -> dict[str, str]:
    """Map recordings' old names to new ones, so that a person's rows stay with their file.

    A file's name grows by its folder when another of the same name is scored with it. When another
    is scored in its place, the rows get their file's whole path. A file that has moved is known by
    its content.
    """
    names = {origin["path"]: name for name, origin in new_origins.items() if origin["path"]}
    for name, old in old_origins.items():
        new = new_origins.get(name, old)
        copies = [key for key, origin in new_origins.items() if origin["digest"] == old["digest"]]
        if old["path"] in names:
            names[name] = names[old["path"]]
        elif old["digest"] and len(copies) == 1 and copies[0] not in old_origins:
            names[name] = copies[0]
        elif old["path"] and new["path"] and old["digest"] != new["digest"]:
            names[name] = old["path"]
    return names


def _model_results(folder: Path) -> StoredResults | None:
    with suppress(InputError):
        return read_results(folder)
    return None  # there are none, or `stats` wrote them


def _stored_origins(folder: Path) -> Origins:
    with suppress(InputError):
        return read_sources(folder)["recordings"]
    return {}  # sources.json is damaged, so the rows keep their names


def _person_rows(folder: Path, states: tuple[str, ...]) -> pd.DataFrame:
    with suppress(InputError):  # whoever needs the file itself says what is wrong with it
        return by_person(read_corrected(folder, states))
    return pd.DataFrame(columns=PERSON_COLUMNS)
