"""The tables that a user gives beside recordings: lists of events, and periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd

from mvgcnn.analyses.inputs import first_spelling, manifest_rows
from mvgcnn.analyses.potentials.recordings import RecordingEvents, channel_names
from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io import ManifestRow, Table, read_table, report_unused
from mvgcnn.timing import with_time_units

_FILE_COLUMNS = ("file", "recording")
_LABEL_COLUMNS = ("label", "type")
_PERIOD_COLUMNS = ("period", "name")


@dataclass(frozen=True)
class Annotations:
    """The rows of a user's table.

    Each row has its `line` and `file`, and a row of events has a `channel`. The last two are empty
    text if the table lacks that column.
    """

    path: Path
    rows: pd.DataFrame

    def match(self, recordings: Sequence[RecordingEvents], some_failed: bool) -> pd.DataFrame:
        """Return the rows that match a recording, with `file` and `channel` as it spells them."""
        if some_failed and not self.rows["file"].any():
            raise InputError(
                f"{self.path}: may be about an input that failed. Add a column `file`."
            )
        by_text = {
            text: self._find_recording(text, recordings) for text in self.rows["file"].unique()
        }
        rows = []
        unmatched = []
        for row in self.rows.to_dict("records"):
            recording = by_text[row["file"]]
            if recording is None:
                unmatched.append(row["file"])
                continue
            if "channel" in row:
                channel = self._find_channel(row["channel"], recording)
                if channel is None:
                    unmatched.append(f"{row['channel']} of {recording.source.name}")
                    continue
                row["channel"] = channel
            self._check_times(row, recording)
            rows.append(row | {"file": recording.source.name})
        others = listing(dict.fromkeys(unmatched))
        if not rows:
            raise InputError(
                f"{self.path}: is about {others}; the analysis has "
                f"{listing(recording.source.name for recording in recordings)} with "
                f"{listing(channel_names(recordings))}. Use those names."
            )
        if unmatched:
            sentence = f"rows about {others} match nothing, and are left out."
            notice("rows_of_other_files", sentence, self.path)
        return pd.DataFrame(rows)

    def _find_recording(
        self, text: str, recordings: Sequence[RecordingEvents]
    ) -> RecordingEvents | None:
        """Return the recording that has this name, or else the one whose path ends in it."""
        named = [recording for recording in recordings if recording.source.name == text]
        ending = [recording for recording in recordings if _ends_in(recording.source.path, text)]
        matches = named or ending
        self._refuse_several([recording.source.name for recording in matches], "file")
        return matches[0] if matches else None

    def _find_channel(self, text: str, recording: RecordingEvents) -> str | None:
        matches = [name for name in recording.events if name_key(text) in ("", name_key(name))]
        self._refuse_several(matches, "channel")
        return matches[0] if matches else None

    def _refuse_several(self, matches: list[str], column: str) -> None:
        if len(matches) > 1:
            raise InputError(
                f"{self.path}: does not say which of {listing(matches)} its rows are about. "
                f"Give one of these names in a column `{column}`."
            )

    def _check_times(self, row: dict, recording: RecordingEvents) -> None:
        line = f"{self.path}, line {row['line']}"
        recording_ends = f"{recording.source.name} ends at {recording.duration_s:g} s"
        first_s = row["time_s"] if "time_s" in row else row["start_s"]
        if first_s >= recording.duration_s:
            raise InputError(
                f"{line}: is at {first_s:g} s, and {recording_ends}. Count from the file's first "
                "sample, and end the column's name in _s, _ms or _min."
            )
        if row.get("end_s", 0) > recording.duration_s + 1:
            notice("period_beyond_end", f"runs to {row['end_s']:g} s, and {recording_ends}.", line)


def read_events(path: Path, labelled: bool = False) -> Annotations:
    """Read peak times from the column `time_s`, and with `labelled` also the column `label`."""
    table = read_table(path, [*with_time_units("time"), "channel", *_LABEL_COLUMNS, *_FILE_COLUMNS])
    time_column = _find_time_column(table, "time")
    label_column = table.column(*_LABEL_COLUMNS) if labelled else None
    report_unused(table, [_FILE_COLUMNS, ["channel"]], [time_column[0], label_column])
    spellings: dict[str, str] = {}
    rows = []
    for row in manifest_rows(table):
        cells = _line_and_file(row)
        cells["channel"] = _optional_text(row, "channel")
        cells["time_s"] = _read_seconds(row, *time_column)
        if labelled:
            cells["label"] = first_spelling(row.required_text(*_LABEL_COLUMNS), spellings)
        rows.append(cells)
    events = pd.DataFrame(rows)
    repeated = events[events.duplicated(["file", "channel", "time_s"])]
    if len(repeated):
        line = repeated["line"].iloc[0]
        raise InputError(f"{path}, line {line}: repeats an earlier event. Delete one of them.")
    return Annotations(path, events)


def read_periods(path: Path) -> Annotations:
    """Read the columns `period`, `start_s` and `end_s`. Rows with one name form one period."""
    names = [*_PERIOD_COLUMNS, *with_time_units("start"), *with_time_units("end"), *_FILE_COLUMNS]
    table = read_table(path, names)
    start_column = _find_time_column(table, "start")
    end_column = _find_time_column(table, "end")
    report_unused(table, [_FILE_COLUMNS, _PERIOD_COLUMNS], [start_column[0], end_column[0]])
    spellings: dict[str, str] = {}
    rows = []
    for row in manifest_rows(table):
        start_s = _read_seconds(row, *start_column)
        end_s = _read_seconds(row, *end_column)
        if end_s <= start_s:
            raise row.error(f"ends at {end_s:g} s, and starts at {start_s:g} s. Correct the times.")
        name = first_spelling(row.required_text(*_PERIOD_COLUMNS), spellings)
        rows.append(_line_and_file(row) | {"period": name, "start_s": start_s, "end_s": end_s})
    periods = pd.DataFrame(rows)
    for _, file_periods in periods.sort_values("start_s").groupby("file"):
        overlapping = file_periods[file_periods["start_s"] < file_periods["end_s"].shift() - 1e-9]
        if len(overlapping):
            line = overlapping["line"].iloc[0]
            raise InputError(f"{path}, line {line}: overlaps another period. Correct the times.")
    return Annotations(path, periods)


def _ends_in(path: Path, text: str) -> bool:
    """Tell whether a path, with or without its suffix, ends in `text`. Empty text fits any."""
    parts = PurePosixPath(text.replace("\\", "/").casefold()).parts
    whole = Path(str(path.absolute()).casefold())
    endings = (spelling.parts[-len(parts) :] for spelling in (whole, whole.with_suffix("")))
    return not text or parts in endings


def _find_time_column(table: Table, word: str) -> tuple[int, float]:
    """Return the index of the column, and the length of its unit in seconds."""
    column = table.required_column(*with_time_units(word))
    unit_s = table.unit_s(column)
    if unit_s is None:
        notice("time_unit_assumed", f"`{word}` names no unit, and is taken as seconds.", table.path)
    return column, unit_s or 1.0


def _read_seconds(row: ManifestRow, column: int, seconds_per_unit: float) -> float:
    value = row.table.number(row.row, column)
    if not 0 <= value < math.inf:
        cell = row.row.cells[column]
        raise row.error(f"the time is {cell!r}. Give one from the file's first sample, 0 or more.")
    return value * seconds_per_unit


def _line_and_file(row: ManifestRow) -> dict[str, object]:
    return {"line": row.row.line, "file": _optional_text(row, *_FILE_COLUMNS)}


def _optional_text(row: ManifestRow, *names: str) -> str:
    """Return a cell, which must be filled in, or empty text if the table lacks its column."""
    return "" if row.table.column(*names) is None else row.required_text(*names)
