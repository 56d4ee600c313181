"""Manifests: tables that list files."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mvgcnn.core import InputError, as_file_name, readable
from mvgcnn.io.arrays.variables import split_variable
from mvgcnn.io.options import Option, as_number, as_positive
from mvgcnn.io.tables import Row, Table


@dataclass(frozen=True)
class ManifestRow:
    """A row whose cells are asked for by column name. An absent or empty one is None."""

    table: Table
    row: Row

    def error(self, message: str) -> InputError:
        return InputError(f"{self.table.path}, line {self.row.line}: {message}")

    def text(self, *names: str) -> str | None:
        return self.table.text(self.row, self.table.column(*names)) or None

    def required_text(self, *names: str) -> str:
        text = self.table.text(self.row, self.table.required_column(*names))
        if not text:
            raise self.error(f"`{names[0]}` is empty. Fill it in.")
        return text

    def number(self, *names: str) -> float | None:
        column = self.table.column(*names)
        value = math.nan if column is None else self.table.number(self.row, column)
        if math.isinf(value):
            raise self.error(f"`{names[0]}` is {value:g}. Give a finite number.")
        return None if math.isnan(value) else value

    def positive_number(self, *names: str) -> float | None:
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
        found = _existing(path) or _existing(path.with_name(path.name + ".hea"))
        if found is None:
            raise self.error(f"{path} does not exist. Paths are relative to the manifest.")
        return found.with_name(f"{found.name}:{variable}") if variable else found

    def options(self, declared: Mapping[str, Option]) -> dict[str, Any]:
        """Read the cells that are filled in, of the columns that are named as these options."""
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


def _existing(path: Path) -> Path | None:
    def key(name: str) -> str:
        return unicodedata.normalize("NFC", readable(name)).casefold()

    try:
        if path.exists():
            return path
        parent = _existing(path.parent) if path.parent != path else None
        matches = [p for p in parent.iterdir() if key(p.name) == key(path.name)] if parent else []
    except (OSError, ValueError):
        return None
    return matches[0] if len(matches) == 1 else None
