"""The one reader for tables: CSV, TSV, plain text and xlsx, however they were saved."""

import csv
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvgcnn.core import (
    FORMULA_STARTS,
    InputError,
    damaged_error,
    listing,
    name_key,
    notice,
    reading,
)
from mvgcnn.io.text import (
    COMMA_THOUSANDS,
    MISSING,
    WHITESPACE,
    detect_decimal_mark,
    detect_delimiter,
    detect_encoding,
    find_header,
    is_comment,
    looks_numeric,
    read_lines,
    split_lines,
    trimmed,
    uncommented,
    usual_width,
)

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_SAMPLE_LINES = 200
_CELLS_A_BLOCK = 200_000
_WITH_THOUSANDS = {
    ".": COMMA_THOUSANDS,
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A table's layout. Rows are read when asked for, so a large file is never held as text."""

    path: Path
    header: tuple[str, ...] | None
    width: int
    _source: Callable[[], Iterator[Row]]
    _first_line: int
    _margin: int
    _decimal_mark: Callable[[], str]
    _plain_delimiter: str | None  # of a UTF-8 file, which NumPy may be able to read at once

    def column(self, *names: str) -> int | None:
        """The index of the first of `names` in the header, ignoring case and punctuation."""
        header = self.header or ()
        keys = [name_key(name) for name in header]
        for name in names:
            found = [at for at, key in enumerate(keys) if key == name_key(name)]
            if len(found) > 1:  # Sirenia has both "Score #" and "Score"
                found = [at for at in found if not header[at].endswith("#")] or found
            if len(found) > 1:
                raise InputError(f"{self.path}: two columns are named {name!r}. Rename one.")
            if found:
                return found[0]
        return None

    def required_column(self, *names: str) -> int:
        index = self.column(*names)
        if index is None:
            raise InputError(
                f"{self.path}: has no column {names[0]!r} (its columns: "
                f"{listing(self.header or ())}). Add it, or rename the one that is meant."
            )
        return index

    def rows(self) -> Iterator[Row]:
        """The rows below the header, each with `width` cells. Empty rows are left out."""
        for line, all_cells in self._source():
            cells = all_cells[self._margin :]
            is_header = tuple(cells) == self.header and not looks_numeric(cells[-1])
            if line < self._first_line or is_comment(all_cells) or is_header:
                continue
            if len(cells) > self.width or any(all_cells[: self._margin]):
                raise InputError(
                    f"{self.path}, line {line}: has {len(all_cells)} cells, and the table "
                    f"{self.width} columns. Put quotes around text that holds the separator."
                )
            yield Row(line, cells + [""] * (self.width - len(cells)))

    def all_rows(self) -> Iterator[Row]:
        """Every row that is not empty, as it stands: any title and the header too."""
        for line, cells in self._source():
            yield Row(line, cells[_first_filled(cells) :])

    def unit(self, column: int) -> str:
        """What a row of units below the header says of a column; "" if there is none."""
        above = list(takewhile(lambda row: row.line < self._first_line, self._source()))
        cells = above[-1].cells[self._margin :] if above else []
        return "" if tuple(cells) == self.header else "".join(cells[column : column + 1])

    def with_rows(self, header: tuple[str, ...], rows: list[Row]) -> "Table":
        """The same file under another layout."""
        layout = {"header": header, "width": len(header), "_first_line": 0, "_margin": 0}
        return replace(self, **layout, _source=lambda: iter(rows), _plain_delimiter=None)  # type: ignore[arg-type]

    def blank_rows_before(self, rows: list[Row]) -> np.ndarray:
        """How many empty rows lie between each of `rows` and the last. Double spacing is none."""
        lines = np.array([row.line for row in rows])
        filled = np.searchsorted([row.line for row in self._source()], lines)
        empty = np.diff(lines - filled)
        spacing = min(empty.min(initial=1), 1) + 1
        return np.append(0, np.maximum(empty - (spacing - 1) * np.diff(filled), 0) // spacing)

    def text(self, row: Row, column: int | None) -> str:
        """A cell, or "" for a column that is absent."""
        cell = "" if column is None else row.cells[column]
        # The apostrophe with which a formula-like text is kept as text.
        return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell

    def moments(self, rows: Iterable[Row], column: int) -> list[str]:
        """A column of times, each after its date if the table has a column for that."""
        name = name_key(self.header[column]) if self.header else ""
        dates = self.column(name.removesuffix("time") + "date", "date")

        def time_of(row: Row) -> str:
            after = "".join(row.cells[column + 1 : column + 2])
            return (
                f"{row.cells[column]} {after}"
                if name_key(after) in ("am", "pm")
                else row.cells[column]
            )

        if dates is None or dates == column:
            return [time_of(row) for row in rows]
        # A spreadsheet adds midnight to a date.
        return [
            f"{row.cells[dates].removesuffix(' 00:00:00')} {time_of(row)}"
            if len(row.cells[column].partition(":")[0]) <= 2
            else time_of(row)
            for row in rows
        ]

    def number(self, row: Row, column: int) -> float:
        """A cell as a number: NaN if it is empty or says so."""
        cell, mark = row.cells[column], self._decimal_mark()
        if cell.casefold() in MISSING:
            return math.nan
        thousands = "," if mark == "." else "."
        plain = cell.replace(thousands, "") if _WITH_THOUSANDS[mark].fullmatch(cell) else cell
        if looks_numeric(plain) and thousands not in plain and plain.count(mark) < 2:
            return float(plain.replace(",", "."))
        name = self.header[column] if self.header else column + 1
        raise InputError(
            f"{self.path}, line {row.line}, column {name}: {cell[:40]!r} is not a number with "
            f"{mark!r} as its decimal mark. Correct or empty that cell."
        )

    def numbers(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """Float64 (row, column), with NaN for empty cells."""
        chosen = range(self.width) if columns is None else columns
        if (plain := self._plain_numbers()) is not None:
            return plain if columns is None else plain[:, list(columns)]
        rows, blocks = self.rows(), [np.empty((0, len(chosen)))]
        lines: list[int] = []
        while block := list(islice(rows, 1 + _CELLS_A_BLOCK // self.width)):
            lines += [row.line for row in block]
            blocks.append(self._block_as_numbers(block, chosen))
        self._notice_empty_rows(lines)
        return np.concatenate(blocks)

    def _notice_empty_rows(self, lines: list[int]) -> None:
        """Report empty rows in a table with one row a time step. Double spacing is accepted."""
        steps = np.diff(lines)
        if len(steps) and len(gaps := np.flatnonzero(steps > steps.min())):
            notice(
                "empty_rows_skipped",
                f"empty rows are skipped, the first after line {lines[gaps[0]]}. "
                "If they stand for missing values, write NaN in them, or later rows move up.",
                self.path,
            )

    def _plain_numbers(self) -> np.ndarray | None:
        """Read with NumPy, twenty times faster. None unless every cell is a plain number."""
        if self._plain_delimiter is None or self._margin or self._decimal_mark() != ".":
            return None
        delimiter = None if self._plain_delimiter == WHITESPACE else self._plain_delimiter
        try:
            with self.path.open(encoding="utf-8-sig") as file:
                lines = _without_gaps(islice(file, self._first_line - 1, None))
                values = np.loadtxt(lines, comments=None, delimiter=delimiter, ndmin=2)
        except (ValueError, TypeError, OSError):
            return None
        return values if values.shape[1] == self.width else None

    def _block_as_numbers(self, block: list[Row], columns: Sequence[int]) -> np.ndarray:
        joined = "\n".join([row.cells[column] for row in block for column in columns])
        if self._decimal_mark() == "," and "." not in joined:
            joined = joined.replace(",", ".")
        elif self._decimal_mark() == "," or "_" in joined:  # float() takes 1_0 for ten
            joined = ""
        try:
            return np.array(joined.split("\n"), np.float64).reshape(len(block), len(columns))
        except ValueError:
            return np.array([[self.number(row, column) for column in columns] for row in block])


def read_table(path: Path, names: Iterable[str] = ()) -> Table:
    """Find a table's layout. `names` are column names by which its header can be recognised."""
    keys = {name_key(name) for name in names}
    encoding = None if _is_spreadsheet(path) else detect_encoding(path)
    source, delimiter = _text_file(path, encoding) if encoding else _spreadsheet(path, keys)
    sample = list(islice(source(), _SAMPLE_LINES))
    if all(is_comment(row.cells) for row in sample):
        raise InputError(f"{path}: is empty. Save or export it again.")
    if delimiter != WHITESPACE and sample[0].cells[0] == "#":
        has_own_column = len(sample[0].cells) == usual_width([row.cells for row in sample]) > 1
        sample[0].cells[0] = "index" if has_own_column else "#"
    header_at, first_at = find_header([row.cells for row in sample], keys)
    body = [row.cells for row in sample[first_at:] if not is_comment(row.cells)]
    if not body:
        raise InputError(f"{path}: has a header and no rows. Save or export it again.")
    header = None if header_at is None else uncommented(sample[header_at].cells)
    width = len(header) if header else usual_width(body)
    # Empty columns on the left, as in a sheet that starts at B2.
    margin = min(_first_filled(cells) for cells in [*body, header or body[0]])
    marks: list[str] = []

    def decimal_mark() -> str:
        # Decided late, since a table of text need not have an answer.
        if not marks:
            cells = [cell for cells in body for cell in cells]
            if delimiter == ";" and not any("." in cell or "," in cell for cell in cells):
                cells = [cell for row in source() for cell in row.cells if "," in cell]
            marks.append(detect_decimal_mark(path, cells, delimiter))
        return marks[0]

    titles = tuple(header[margin:]) if header else None
    plain = delimiter if encoding == "utf-8-sig" else None
    return Table(
        path, titles, width - margin, source, sample[first_at].line, margin, decimal_mark, plain
    )


def table_of_data_frame(path: Path, frame: pd.DataFrame) -> Table:
    """A table that was read from another format, such as MATLAB's, with its cells as text."""
    if frame.index.dtype.kind in "mM":
        frame = frame.reset_index(names=frame.index.name or "time")
    columns = [
        (column.dt.total_seconds() if column.dtype.kind == "m" else column).astype(object)
        for _, column in frame.items()
    ]
    texts = (["" if pd.isna(cell) is True else str(cell).strip() for cell in c] for c in columns)
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*texts, strict=True), 1)]
    if not rows:
        raise InputError(f"{path}: its table has no rows. Save it again.")
    header = tuple(map(str, frame.columns))
    return Table(path, header, len(header), lambda: iter(rows), 1, 0, lambda: ".", None)


def _without_gaps(lines: Iterable[str]) -> Iterator[str]:
    """Raise at an empty line, which NumPy would skip without a word."""
    for is_empty, group in groupby(lines, str.isspace):
        if is_empty:
            raise ValueError
        yield from group


def _first_filled(cells: list[str]) -> int:
    return next((at for at, cell in enumerate(cells) if cell), 0)


def _text_file(path: Path, encoding: str) -> tuple[Callable[[], Iterator[Row]], str]:
    filled = (line for line in read_lines(path, encoding) if line.strip())
    try:
        delimiter = detect_delimiter(path, list(islice(filled, _SAMPLE_LINES)))
    except csv.Error as error:
        raise damaged_error(path, "a table", str(error)) from error

    def source() -> Iterator[Row]:
        try:
            for line, cells in split_lines(read_lines(path, encoding), delimiter):
                if cells and not (line == 1 and cells[0].lower().startswith("sep=")):
                    yield Row(line, cells)
        except csv.Error as error:
            raise damaged_error(path, "a table", str(error)) from error

    return source, delimiter


def _is_spreadsheet(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def _spreadsheet(path: Path, keys: set[str]) -> tuple[Callable[[], Iterator[Row]], str]:
    sheets: dict[str, list[Row]] = {}
    for title, line, values in _workbook_rows(path):
        if cells := trimmed("" if value is None else str(value) for value in values):
            sheets.setdefault(title, []).append(Row(line, cells))
    fitting = [
        title
        for title, rows in sheets.items()
        if any(name_key(cell) in keys for row in rows[:50] for cell in row.cells)
    ] or list(sheets)
    if len(fitting) > 1:
        raise InputError(
            f"{path}: several sheets hold tables ({listing(fitting)}). "
            "Save the one that is meant as a file of its own."
        )
    return lambda: iter(sheets[fitting[0]] if fitting else []), ";"


def read_csv(path: Path, is_number: Callable[[str], object] | None = None) -> pd.DataFrame:
    """Read what `write_csv` wrote. Cells are text, unless `is_number` holds for their column."""
    table = read_table(path, ["recording", "file"])
    header, rows = table.header or (), list(table.rows())
    if repeated := sorted({name for name in header if name and header.count(name) > 1}):
        raise InputError(f"{path}: two columns are named {repeated[0]!r}. Rename one.")
    return pd.DataFrame(
        {
            name: table._block_as_numbers(rows, [at])[:, 0]
            if is_number and is_number(name)
            else [table.text(row, at) for row in rows]
            for at, name in enumerate(header)
        }
    )


def _workbook_rows(path: Path) -> Iterator[tuple[str, int, tuple[object, ...]]]:
    """Yield the sheet's title, the line number and the values of each row."""
    import openpyxl

    with reading(path, "an xlsx workbook"), warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles, which do not matter here
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield sheet.title, line, values
