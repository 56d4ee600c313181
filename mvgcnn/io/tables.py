"""The one reader for tables: CSV, TSV, plain text and xlsx, however they were saved."""

import csv
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, groupby, islice, takewhile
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
    MAX_HEADER_ROW,
    MISSING,
    WHITESPACE,
    WITH_THOUSANDS,
    detect_decimal_mark,
    detect_delimiter,
    detect_encoding,
    find_header,
    is_comment,
    is_units,
    looks_numeric,
    read_lines,
    split_lines,
    trimmed,
    uncommented,
    usual_width,
)
from mvgcnn.timing import seconds_in, seconds_per, unit_at_end_s

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_SAMPLE_LINES = 200
_CELLS_PER_BLOCK = 200_000


class Row(NamedTuple):
    """The cells of one row, and its line number in the file."""

    line: int
    cells: list[str]


_RowReader = Callable[[], Iterator[Row]]  # each call starts a pass over the rows that are not empty


@dataclass(frozen=True, kw_only=True)
class Table:
    """A table's layout. Rows are read when asked for, so a large file is never held as text.

    Attributes:
        title: The rows above the data that are not its header, its units or a comment.
    """

    path: Path
    header: tuple[str, ...] | None
    width: int
    title: Sequence[Row] = ()
    _read_rows: _RowReader
    _first_line: int = 0  # of the data
    _margin: int = 0  # empty columns on the left, as in a sheet that starts at B2
    _decimal_mark: Callable[[], str] = lambda: "."  # decided late: a table of text needs none
    _plain_delimiter: str | None = None  # of a UTF-8 file, which NumPy may be able to read at once

    def column(self, *names: str) -> int | None:
        """Return the index of the first of `names` in the header, ignoring case and punctuation."""
        header = self.header or ()
        keys = [name_key(name) for name in header]
        for name in names:
            columns = [column for column, key in enumerate(keys) if key == name_key(name)]
            # Sirenia has both "Score #" and "Score".
            columns = [column for column in columns if not header[column].endswith("#")] or columns
            if len(columns) > 1:
                raise InputError(f"{self.path}: two columns are named {name!r}. Rename one.")
            if columns:
                return columns[0]
        return None

    def required_column(self, *names: str) -> int:
        """Return the index of the first of `names`, or refuse a table that has none of them."""
        column = self.column(*names)
        if column is None:
            raise InputError(
                f"{self.path}: has no column {names[0]!r} (its columns: "
                f"{listing(self.header or ())}). Add it, or rename the one that is meant."
            )
        return column

    def rows(self) -> Iterator[Row]:
        """Yield the rows below the header, each with `width` cells. Empty rows are left out."""
        for line, all_cells in self._read_rows():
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
        """Yield every row that is not empty, from its first filled cell. This includes titles."""
        for line, cells in self._read_rows():
            yield Row(line, cells[_first_filled(cells) :])

    def with_rows(self, header: tuple[str, ...], rows: list[Row]) -> "Table":
        """Return a table of the same file that has this header and these rows."""
        return replace(_in_memory(self.path, header, rows), _decimal_mark=self._decimal_mark)

    def unit(self, column: int) -> str:
        """Return what a row of units below the header says of a column, or ""."""
        above = list(takewhile(lambda row: row.line < self._first_line, self._read_rows()))
        cells = above[-1].cells[self._margin :] if above else []
        return cells[column] if tuple(cells) != self.header and column < len(cells) else ""

    def unit_s(self, column: int) -> float | None:
        """Return the seconds in the unit of time that a column's name or a row of units states."""
        name = self.header[column] if self.header else ""
        return unit_at_end_s(name) or seconds_per(self.unit(column))

    def seconds(self, rows: Iterable[Row], column: int) -> np.ndarray:
        """Read a column of numbers in its unit, by default seconds, or of times such as 0:01:30."""
        unit_s = self.unit_s(column) or 1.0

        def seconds_of(row: Row) -> float:
            seconds = seconds_in(row.cells[column]) if ":" in row.cells[column] else None
            return self.number(row, column) * unit_s if seconds is None else seconds

        return np.array([seconds_of(row) for row in rows])

    def check_time_units(self, *columns: int | None) -> None:
        """Refuse a column of times that states no unit, beside one that is not in seconds."""
        header = self.header or ()
        units_s = {column: self.unit_s(column) for column in columns if column is not None}
        other = [column for column, unit_s in units_s.items() if unit_s not in (None, 1)]
        for row in islice(self.rows(), len(other)):
            for column, unit_s in units_s.items():
                if unit_s is None and looks_numeric(row.cells[column]):
                    raise InputError(
                        f"{self.path}: {header[column]!r} may be in seconds, or in the unit of "
                        f"{header[other[0]]!r}. End its name in _s, _ms or _min."
                    )

    def empty_rows_before(self, rows: list[Row]) -> np.ndarray:
        """Count the empty rows between each of `rows` and the one before, beyond double spacing."""
        lines = np.array([row.line for row in rows])
        filled_above = np.searchsorted([row.line for row in self._read_rows()], lines)
        empty = np.diff(lines - filled_above)
        if empty.all():  # the file is double-spaced
            empty = np.maximum(empty - np.diff(filled_above), 0) // 2
        return np.append(0, empty)

    def text(self, row: Row, column: int | None) -> str:
        """Return a cell, or "" for a column that is absent."""
        cell = "" if column is None else row.cells[column]
        # An apostrophe keeps a spreadsheet from taking a text for a formula.
        return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell

    def moments(self, rows: Iterable[Row], column: int) -> list[str]:
        """Return a column of times, each joined with its date and its AM or PM in other columns."""
        name = name_key(self.header[column]) if self.header else ""
        date_column = self.column(name.removesuffix("time") + "date", "date")
        texts = []
        for _, cells in rows:
            words = [cells[column]]
            if column + 1 < len(cells) and name_key(cells[column + 1]) in ("am", "pm"):
                words.append(cells[column + 1])
            lacks_date = len(cells[column].partition(":")[0]) <= 2
            if lacks_date and date_column is not None and date_column != column:
                # A spreadsheet adds midnight to a date.
                words.insert(0, cells[date_column].removesuffix(" 00:00:00"))
            texts.append(" ".join(words))
        return texts

    def number(self, row: Row, column: int) -> float:
        """Return a cell as a number, or NaN if it is empty or marked as missing."""
        mark = self._decimal_mark()
        cell = row.cells[column]
        if cell.casefold() in MISSING:
            return math.nan
        separator = "," if mark == "." else "."
        plain = cell.replace(separator, "") if WITH_THOUSANDS[mark].fullmatch(cell) else cell
        if looks_numeric(plain) and separator not in plain and plain.count(mark) < 2:
            return float(plain.replace(",", "."))
        name = self.header[column] if self.header else column + 1
        raise InputError(
            f"{self.path}, line {row.line}, column {name}: {cell[:40]!r} is not a number with "
            f"{mark!r} as its decimal mark. Correct or empty that cell."
        )

    def numbers(self, columns: Sequence[int] | None = None) -> np.ndarray:
        """Return these columns, or all, as float64 (row, column), with NaN for empty cells."""
        values = self._read_with_numpy()
        if values is not None:
            return values if columns is None else values[:, list(columns)]
        columns = range(self.width) if columns is None else columns
        rows = self.rows()
        blocks = [np.empty((0, len(columns)))]
        lines: list[int] = []
        while block := list(islice(rows, 1 + _CELLS_PER_BLOCK // self.width)):
            lines += [row.line for row in block]
            blocks.append(self._parse_block(block, columns))
        # Each row is a time step, so an empty one matters. Double spacing is accepted.
        steps = np.diff(lines)
        if len(steps) and np.ptp(steps):
            line = lines[np.argmax(steps > steps.min())]
            remedy = "If they stand for missing values, write NaN in them, or later rows move up."
            sentence = f"empty rows are skipped, the first after line {line}. {remedy}"
            notice("empty_rows_skipped", sentence, self.path)
        return np.concatenate(blocks)

    def _read_with_numpy(self) -> np.ndarray | None:
        """Read all columns, twenty times faster. Return None unless each cell is a plain number."""
        if self._plain_delimiter is None or self._margin or self._decimal_mark() != ".":
            return None
        delimiter = None if self._plain_delimiter == WHITESPACE else self._plain_delimiter
        try:
            with self.path.open(encoding="utf-8-sig") as file:
                lines = _refusing_empty_lines(islice(file, self._first_line - 1, None))
                values = np.loadtxt(lines, comments=None, delimiter=delimiter, ndmin=2)
        except (ValueError, TypeError, OSError):
            return None
        return values if values.shape[1] == self.width else None

    def _parse_block(self, rows: list[Row], columns: Sequence[int]) -> np.ndarray:
        """Convert cells to numbers (row, column): all at once if possible, or else one by one."""
        joined = "\n".join([row.cells[column] for row in rows for column in columns])
        mark = self._decimal_mark()
        if "_" not in joined and (mark == "." or "." not in joined):  # float() takes 1_0 for ten
            cells = joined.replace(mark, ".").split("\n")
            with suppress(ValueError):
                return np.array(cells, np.float64).reshape(len(rows), len(columns))
        return np.array([[self.number(row, column) for column in columns] for row in rows])


def read_table(path: Path, names: Iterable[str] = (), *, may_lack_rows: bool = False) -> Table:
    """Find a table's layout. `names` are column names by which its header can be recognised."""
    keys = {name_key(name) for name in names}
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        encoding = None
        read_rows: _RowReader = _read_sheet(path, keys).__iter__
        delimiter = ";"  # so that a comma in a cell marks decimals
    else:
        encoding = detect_encoding(path)
        read_rows, delimiter = _open_text(path, encoding)

    sample = list(islice(read_rows(), _SAMPLE_LINES))
    rows = [row.cells for row in sample]
    if all(map(is_comment, rows)):
        raise InputError(f"{path}: is empty. Save or export it again.")
    if delimiter != WHITESPACE and rows[0][0] == "#" and len(rows[0]) == usual_width(rows) > 1:
        rows[0][0] = "index"  # this # names a column, and starts no comment
    header_index, first_index = find_header(rows, keys)
    body = [cells for cells in rows[first_index:] if not is_comment(cells)]
    header = None if header_index is None else uncommented(rows[header_index])
    if not body:
        if may_lack_rows and header:
            return _in_memory(path, tuple(header), [])
        raise InputError(f"{path}: has a header and no rows. Save or export it again.")
    above = [row for index, row in enumerate(sample[:first_index]) if index != header_index]
    margin = min(map(_first_filled, [*body, header or body[0]]))

    @cache
    def decimal_mark() -> str:
        cells = list(chain.from_iterable(body))
        if delimiter == ";" and not any("." in cell or "," in cell for cell in cells):
            cells = [cell for row in read_rows() for cell in row.cells if "," in cell]
        return detect_decimal_mark(path, cells, delimiter)

    return Table(
        path=path,
        header=tuple(header[margin:]) if header else None,
        width=(len(header) if header else usual_width(body)) - margin,
        title=[row for row in above if not (is_comment(row.cells) or is_units(row.cells))],
        _read_rows=read_rows,
        _first_line=sample[first_index].line,
        _margin=margin,
        _decimal_mark=decimal_mark,
        _plain_delimiter=delimiter if encoding == "utf-8-sig" else None,
    )


def read_csv(path: Path, is_number: Callable[[str], object] | None = None) -> pd.DataFrame:
    """Read what `write_csv` wrote. Cells are text, unless `is_number` holds for their column."""
    table = read_table(path, ["recording", "file"])
    header = table.header or ()
    rows = list(table.rows())
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: two columns are named {min(repeated)!r}. Rename one.")

    def values(column: int) -> np.ndarray | list[str]:
        if is_number and is_number(header[column]):
            return table._parse_block(rows, [column]).ravel()
        return [table.text(row, column) for row in rows]

    return pd.DataFrame({name: values(column) for column, name in enumerate(header)})


def table_of_data_frame(path: Path, frame: pd.DataFrame) -> Table:
    """Turn a table that was read from another format, such as MATLAB's, into one of text cells."""
    if frame.index.dtype.kind in "mM":
        frame = frame.reset_index(names=frame.index.name or "time")
    columns = []
    for _, column in frame.items():
        cells = (column.dt.total_seconds() if column.dtype.kind == "m" else column).astype(object)
        columns.append(["" if pd.isna(cell) is True else str(cell).strip() for cell in cells])
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]
    if not rows:
        raise InputError(f"{path}: its table has no rows. Save it again.")
    return _in_memory(path, tuple(map(str, frame.columns)), rows)


def _in_memory(path: Path, header: tuple[str, ...], rows: list[Row]) -> Table:
    return Table(path=path, header=header, width=len(header), _read_rows=rows.__iter__)


def _open_text(path: Path, encoding: str) -> tuple[_RowReader, str]:
    """Return the reader of a text file's rows, and its delimiter."""
    filled = (line for line in read_lines(path, encoding) if line.strip())
    try:
        delimiter = detect_delimiter(path, list(islice(filled, _SAMPLE_LINES)))
    except csv.Error as error:
        raise damaged_error(path, "a table", str(error)) from error

    def read_rows() -> Iterator[Row]:
        try:
            for line, cells in split_lines(read_lines(path, encoding), delimiter):
                if cells and not (line == 1 and cells[0].lower().startswith("sep=")):
                    yield Row(line, cells)
        except csv.Error as error:
            raise damaged_error(path, "a table", str(error)) from error

    return read_rows, delimiter


def _read_sheet(path: Path, keys: set[str]) -> list[Row]:
    """Return the rows of the only sheet that has column names from `keys`, or that is filled."""
    sheets: dict[str, list[Row]] = {}
    for title, line, values in _workbook_rows(path):
        if cells := trimmed("" if value is None else str(value) for value in values):
            sheets.setdefault(title, []).append(Row(line, cells))

    def has_keys(title: str) -> bool:
        top = sheets[title][:MAX_HEADER_ROW]
        return any(name_key(cell) in keys for row in top for cell in row.cells)

    titles = list(filter(has_keys, sheets)) or list(sheets)
    if len(titles) > 1:
        raise InputError(
            f"{path}: several sheets hold tables ({listing(titles)}). "
            "Save the one that is meant as a file of its own."
        )
    if others := [title for title in sheets if title not in titles]:
        sentence = f"its sheet {titles[0]!r} is read, and not {listing(map(repr, others))}."
        notice("sheets_skipped", sentence, path)
    return sheets[titles[0]] if titles else []


def _workbook_rows(path: Path) -> Iterator[tuple[str, int, tuple[object, ...]]]:
    """Yield the sheet's title, the line number and the values of each row."""
    import openpyxl

    with reading(path, "an xlsx workbook"), warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles, which do not matter here
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield sheet.title, line, values


def _refusing_empty_lines(lines: Iterable[str]) -> Iterator[str]:
    """Pass lines on, and raise at an empty one, which NumPy would skip silently."""
    for is_empty, group in groupby(lines, str.isspace):
        if is_empty:
            raise ValueError
        yield from group


def _first_filled(cells: list[str]) -> int:
    return next((column for column, cell in enumerate(cells) if cell), 0)
