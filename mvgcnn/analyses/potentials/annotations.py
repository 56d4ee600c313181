"""The tables that a user gives beside recordings: lists of events, and periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd

from mvgcnn.analyses.potentials.recordings import Detected, channel_names
from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io import ManifestRow, Table, read_table

_FILE = ("file", "recording")
_LABEL = ("label", "type")
_PERIOD = ("period", "name")
_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "": 1.0}


@dataclass(frozen=True)
class Annotations:
    """The rows of a user's table.

    Each row has its `line` and `file`, and a row of events has a `channel`. The last two are empty
    text if the table lacks that column.
    """

    path: Path
    rows: pd.DataFrame

    def placed(self, recordings: Sequence[Detected], some_failed: bool = False) -> pd.DataFrame:
        """Return the rows that match a recording, with `file` and `channel` as it spells them."""
        if some_failed and not self.rows["file"].any():
            raise InputError(
                f"{self.path}: may be about an input that failed. Add a column `file`."
            )
        rows, unknown = [], dict[str, None]()
        files = {text: self._recording(text, recordings) for text in self.rows["file"].unique()}
        for row in self.rows.to_dict("records"):
            recording = files[row["file"]]
            if recording is None:
                unknown[row["file"]] = None
                continue
            if "channel" in row:
                channel = self._channel(row["channel"], recording)
                if channel is None:
                    unknown[f"{row['channel']} of {recording.name}"] = None
                    continue
                row["channel"] = channel
            self._check_within(row, recording)
            rows.append(row | {"file": recording.name})
        if not rows:
            raise InputError(
                f"{self.path}: is about {listing(unknown)}; the analysis has "
                f"{listing(recording.name for recording in recordings)} with "
                f"{listing(channel_names(recordings))}. Use those names."
            )
        if unknown:
            notice(
                "rows_of_other_files",
                f"rows about {listing(unknown)} match nothing, and are left out.",
                self.path,
            )
        return pd.DataFrame(rows)

    def _recording(self, text: str, recordings: Sequence[Detected]) -> Detected | None:
        parts = PurePosixPath(text.replace("\\", "/").casefold()).parts
        fitting = [recording for recording in recordings if recording.name == text] or [
            recording for recording in recordings if not text or _ends_with(recording.path, parts)
        ]
        if len(fitting) > 1:
            raise InputError(
                f"{self.path}: does not say which of "
                f"{listing(recording.name for recording in fitting)} its rows are about. "
                "Give one of these names in a column `file`."
            )
        return fitting[0] if fitting else None

    def _channel(self, text: str, recording: Detected) -> str | None:
        fitting = [name for name in recording.events if name_key(text) in ("", name_key(name))]
        if len(fitting) > 1:
            raise InputError(
                f"{self.path}: does not say which of {listing(fitting)} its rows are about. "
                "Give one of these names in a column `channel`."
            )
        return fitting[0] if fitting else None

    def _check_within(self, row: dict, recording: Detected) -> None:
        ends = f"{recording.name} ends at {recording.duration_s:g} s"
        if (first_s := row["time_s" if "time_s" in row else "start_s"]) >= recording.duration_s:
            raise InputError(
                f"{self.path}, line {row['line']}: is at {first_s:g} s, and {ends}. Count from the "
                "file's first sample, and end the column's name in _s, _ms or _min."
            )
        if row.get("end_s", 0) > recording.duration_s + 1:
            notice(
                "period_beyond_end",
                f"{self.path}, line {row['line']}: runs to {row['end_s']:g} s, and {ends}.",
            )


def read_events(path: Path, labelled: bool = False) -> Annotations:
    """Read peak times from the column `time_s`, and with `labelled` also the column `label`."""
    table = read_table(path, [*_with_units("time"), "channel", *_LABEL, *_FILE])
    time, rows = _time_column(table, "time"), []
    spellings: dict[str, str] = {}
    for row in (ManifestRow(table, row) for row in table.rows()):
        cells = _place(row) | {"channel": _if_column(row, "channel"), "time_s": _time(row, *time)}
        if labelled:
            label = row.required_text(*_LABEL)
            cells["label"] = spellings.setdefault(" ".join(label.casefold().split()), label)
        rows.append(cells)
    events = pd.DataFrame(rows)
    repeated = events[events.duplicated(["file", "channel", "time_s"])]
    if len(repeated):
        line = repeated["line"].iloc[0]
        raise InputError(f"{path}, line {line}: repeats an earlier event. Delete one of them.")
    return Annotations(path, events)


def read_periods(path: Path) -> Annotations:
    """Read the columns `period`, `start_s` and `end_s`. Rows with one name form one period."""
    table = read_table(path, [*_PERIOD, *_with_units("start"), *_with_units("end"), *_FILE])
    start, end, rows = _time_column(table, "start"), _time_column(table, "end"), []
    spellings: dict[str, str] = {}
    for row in (ManifestRow(table, row) for row in table.rows()):
        start_s, end_s = _time(row, *start), _time(row, *end)
        if end_s <= start_s:
            raise row.error(f"ends at {end_s:g} s, and starts at {start_s:g} s. Correct the times.")
        name = row.required_text(*_PERIOD)
        name = spellings.setdefault(" ".join(name.casefold().split()), name)
        rows.append(_place(row) | {"period": name, "start_s": start_s, "end_s": end_s})
    periods = pd.DataFrame(rows)
    for _, file_periods in periods.sort_values("start_s").groupby("file"):
        overlapping = file_periods[file_periods["start_s"] < file_periods["end_s"].shift() - 1e-9]
        if len(overlapping):
            line = overlapping["line"].iloc[0]
            raise InputError(f"{path}, line {line}: overlaps another period. Correct the times.")
    return Annotations(path, periods)


def _ends_with(path: Path, parts: tuple[str, ...]) -> bool:
    whole = Path(str(path.absolute()).casefold())
    return any(
        spelling.parts[-len(parts) :] == parts for spelling in (whole, whole.with_suffix(""))
    )


def _with_units(word: str) -> dict[str, float]:
    return {f"{word}_{unit}".rstrip("_"): seconds for unit, seconds in _SECONDS.items()}


def _time_column(table: Table, word: str) -> tuple[int, float]:
    """Return the index of the column, and the length of its unit in seconds."""
    units = _with_units(word)
    name = next((name for name in units if table.column(name) is not None), f"{word}_s")
    if name == word:
        notice("time_unit_assumed", f"`{word}` names no unit, and is taken as seconds.", table.path)
    return table.required_column(name), units[name]


def _time(row: ManifestRow, column: int, seconds: float) -> float:
    value = row.table.number(row.row, column)
    if not 0 <= value < math.inf:
        cell = row.row.cells[column]
        raise row.error(f"the time is {cell!r}. Give one from the file's first sample, 0 or more.")
    return value * seconds


def _place(row: ManifestRow) -> dict[str, object]:
    return {"line": row.row.line, "file": _if_column(row, *_FILE)}


def _if_column(row: ManifestRow, *names: str) -> str:
    return "" if row.table.column(*names) is None else row.required_text(*names)
