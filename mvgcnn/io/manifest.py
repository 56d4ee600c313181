"""Reading the rows of a manifest, which is a table that lists files and their options."""

import math
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from mvgcnn.core import InputError, as_file_name, readable
from mvgcnn.io.arrays.variables import split_variable
from mvgcnn.io.options import Option, as_number, as_positive
from mvgcnn.io.tables import TABLE_SUFFIXES, Row, Table, read_table


@dataclass(frozen=True)
class ManifestRow:
    """A row whose cells are asked for by column name. An absent or empty one is None."""

    table: Table
    row: Row

    def error(self, message: str) -> InputError:
        """Return an error that names the file and this row's line."""
        return InputError(f"{self.table.path}, line {self.row.line}: {message}")

    def text(self, *names: str) -> str | None:
        """Return the cell in the first of the columns `names` that the table has."""
        return self.table.text(self.row, self.table.column(*names)) or None

    def required_text(self, *names: str) -> str:
        """Return a cell that must be there and be filled in."""
        text = self.table.text(self.row, self.table.required_column(*names))
        if not text:
            raise self.error(f"`{names[0]}` is empty. Fill it in.")
        return text

    def number(self, *names: str) -> float | None:
        """Return a cell as a finite number."""
        column = self.table.column(*names)
        value = math.nan if column is None else self.table.number(self.row, column)
        if math.isinf(value):
            raise self.error(f"`{names[0]}` is {value:g}. Give a finite number.")
        return None if math.isnan(value) else value

    def positive_number(self, *names: str) -> float | None:
        """Return a cell as a number above 0."""
        value = self.number(*names)
        if value is not None and value <= 0:
            raise self.error(f"`{names[0]}` is {value:g}. Give a number above 0.")
        return value

    def file(self, *names: str) -> Path | None:
        """Find a file relative to the manifest. Backslashes and any letter case are accepted."""
        text = self.text(*names)
        if text is None:
            return None
        path = self.table.path.parent / Path(as_file_name(text).replace("\\", "/")).expanduser()
        path, variable = split_variable(path)
        # A WFDB record is named without the suffix of its header.
        existing = _find_ignoring_case(path) or _find_ignoring_case(Path(f"{path}.hea"))
        if existing is None:
            raise self.error(f"{path} does not exist. Paths are relative to the manifest.")
        return existing.with_name(f"{existing.name}:{variable}") if variable else existing

    def options(self, declared: Mapping[str, Option]) -> dict[str, Any]:
        """Return the value of each of these options that has a column and is filled in."""
        values = {name: self._option(name, option) for name, option in declared.items()}
        return {name: value for name, value in values.items() if value is not None}

    def _option(self, name: str, option: Option) -> Any:
        names = (name, *option.aliases)
        # The table knows whether its numbers have decimal commas.
        if option.parse is as_number:
            return self.number(*names)
        if option.parse is as_positive:
            return self.positive_number(*names)
        text = self.text(*names)
        if text is None:
            return None
        try:
            value = option.parse(text)
        except ValueError:
            raise self.error(f"`{name}` is {text!r}. Give {option.example}.") from None
        return self.file(*names) if isinstance(value, Path) else value


def refuse_study(path: Path, *file_columns: str) -> None:
    """Refuse a study's table or folder, where one recording or one scoring is wanted.

    A table is a study if it has `subject`, no times, and a file's name under `file_columns`.
    """
    is_study = (path / "study.csv").is_file() and (path / ".mvgcnn.json").is_file()
    if path.suffix.lower() in TABLE_SUFFIXES and path.is_file():
        with suppress(InputError):  # whoever reads it says what is wrong with it
            table = read_table(path, ["subject", *file_columns])
            has_times = table.column("time_s", "time", "onset_s", "onset", "epoch") is not None
            if table.column("subject") is not None and not has_times:
                rows = (ManifestRow(table, row) for row in islice(table.rows(), 1))
                is_study = any(row.file(*file_columns) for row in rows)
    if is_study:
        raise InputError(
            f"{path}: holds a whole study. Give one animal's file or folder, or use "
            "`mvgcnn score --study` or `mvgcnn compare`."
        )


def _find_ignoring_case(path: Path) -> Path | None:
    """Return the path if it exists, or else the only one that differs in case or Unicode form."""

    def key(entry: Path) -> str:
        return unicodedata.normalize("NFC", readable(entry.name)).casefold()

    try:
        if path.exists():
            return path
        parent = _find_ignoring_case(path.parent) if path.parent != path else None
        entries = list(parent.iterdir()) if parent else []
    except (OSError, ValueError):
        return None
    matches = [entry for entry in entries if key(entry) == key(path)]
    return matches[0] if len(matches) == 1 else None
