"""A manifest: a table with one row per recording. A study is a manifest with more columns."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from mvgcnn.core import InputError, listing, notice
from mvgcnn.data.sources import Source
from mvgcnn.io import (
    ManifestRow,
    Option,
    as_truth,
    code_key,
    options_of,
    parse_codes,
    read_table,
    state_names,
)
from mvgcnn.timing import Clock, read_clock

# Each column that says how to read a recording, with its other names.
SOURCE_COLUMNS = [
    *([name] for name in ("recording", "subject", "include", "start", "state", "split")),
    *([name, *option.aliases] for name, option in options_of(Source).items()),
]

_INCLUDE = {"include": Option(as_truth, "yes or no", "")}
_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_MAX_FAULTS_SHOWN = 50


class Manifest:
    """A manifest that is being read. It gathers its faults, so that `check` lists them together.

    Attributes:
        rows: The rows to use.
        left_out: Those whose `include` is no. Nothing else in them is checked.
    """

    def __init__(self, path: Path, file_column: str = "recording") -> None:
        self.table = read_table(path, [file_column, "subject"])
        if file_column == "scoring" and self.table.column("scoring") is None:
            remedy = "Add it, or give the study.csv that `mvgcnn score --study` wrote."
            raise InputError(f"{path}: has no column 'scoring'. {remedy}")
        for name in (file_column, "subject"):
            self.table.required_column(name)
        self.rows: list[ManifestRow] = []
        self.left_out: list[ManifestRow] = []
        self._faults: dict[str, int] = {}  # each with its line
        self._spellings: dict[tuple[str, str], str] = {}
        for cells in self.table.rows():
            row = ManifestRow(self.table, cells)
            is_included = self.options(row, _INCLUDE).get("include", True)
            (self.rows if is_included else self.left_out).append(row)
        if not self.rows:
            cause = "includes no row" if self.left_out else "lists no recordings"
            raise InputError(f"{path}: {cause}. Add a row for each recording to use.")
        self._report_left_out(file_column)

    @contextmanager
    def checking(self, row: ManifestRow) -> Iterator[None]:
        """Keep an error of this row for `check`, and go on after the block."""
        try:
            yield
        except InputError as error:
            has_line = str(error).startswith(str(self.table.path))
            self.add_fault(row, error if has_line else row.error(str(error)))

    def add_fault(self, row: ManifestRow, fault: str | InputError) -> None:
        """Keep what is wrong with a row for `check`."""
        error = row.error(fault) if isinstance(fault, str) else fault
        self._faults.setdefault(str(error), row.row.line)

    def has_fault(self, row: ManifestRow) -> bool:
        """Tell whether a fault has been found in this row."""
        return row.row.line in self._faults.values()

    def check(self) -> None:
        """Raise one `InputError` that lists all the faults so far."""
        faults = sorted(self._faults, key=self._faults.__getitem__)
        if len(faults) == 1:
            raise InputError(faults[0])
        if faults:
            path = self.table.path
            lines = [fault.removeprefix(f"{path}, ") for fault in faults[:_MAX_FAULTS_SHOWN]]
            if len(faults) > len(lines):
                lines.append(f"and {len(faults) - len(lines)} more")
            raise InputError("\n  ".join([f"{path}: has {len(faults)} faults:", *lines]))

    def name(self, row: ManifestRow, column: str) -> str:
        """Return a subject, a group or a condition as it was first spelled; "" if it is empty.

        M1 and m1 are one animal, which must not land on both sides of a split.
        """
        text = row.text(column) or ""
        key = " ".join(unicodedata.normalize("NFC", text).casefold().split())
        return self._spellings.setdefault((column, key), text)

    def options(self, row: ManifestRow, declared: Mapping[str, Option]) -> dict[str, Any]:
        """Return those of a row's options that are filled in and have no fault."""
        values: dict[str, Any] = {}
        for name, option in declared.items():
            with self.checking(row):
                values |= row.options({name: option})
        return values

    def start(self, row: ManifestRow) -> Clock | None:
        """Return the wall clock at the time 0 of a row's recording, if the row has one."""
        text = row.text("start")
        with self.checking(row):
            return read_clock("`start`", text) if text else None
        return None

    def sources(
        self,
        defaults: Mapping[str, Any],
        with_start: bool = True,
        rows: Sequence[ManifestRow] | None = None,
    ) -> list[tuple[ManifestRow, Source]]:
        """Return `rows` or all rows with their sources, but for those whose faults allow none.

        `defaults` are the options for empty cells.
        """
        listed = []
        for row in self.rows if rows is None else rows:
            options = {**defaults, **self.options(row, options_of(Source))}
            start = self.start(row) if with_start else None
            source = self._source(row, options | {"start": start})
            if source:
                listed.append((row, source))
        self.check_parts_differ(
            [(row, (s.path.resolve(), s.variable, s.channel), s.part_s) for row, s in listed]
        )
        names = state_names(source.state for _, source in listed if source.state)
        return [(row, replace(s, state=names.get(s.state or ""))) for row, s in listed]

    def check_parts_differ(
        self, parts: Sequence[tuple[ManifestRow, object, tuple[float, float]]]
    ) -> None:
        """Find rows that use the same time of one file. Each comes with its file and part."""
        by_file: dict[object, list[tuple[ManifestRow, tuple[float, float]]]] = {}
        for row, file, part_s in parts:
            by_file.setdefault(file, []).append((row, part_s))
        for rows in by_file.values():
            for (first, first_s), (row, part_s) in combinations(rows, 2):
                if max(first_s[0], part_s[0]) < min(first_s[1], part_s[1]):
                    name = row.text("recording", "scoring")
                    remedy = "List it once, or give different parts in `from_s` and `to_s`."
                    self.add_fault(row, f"{name} is on line {first.row.line} too. {remedy}")

    def _source(self, row: ManifestRow, options: dict[str, Any]) -> Source | None:
        name = path = None
        with self.checking(row):
            name = row.required_text("recording").replace("\\", "/")
            path = row.file("recording")
        with self.checking(row):
            row.required_text("subject")
        split = row.text("split") or ""
        if split and split.lower() not in _SPLITS:
            self.add_fault(row, f"the split {split!r} is not known. Write train, val or test.")
        state = row.text("state")
        if state and options.get("scoring"):
            self.add_fault(row, "has both a `scoring` and a `state`. Keep one.")
        with self.checking(row):
            if options.get("codes"):
                codes = parse_codes(options["codes"])
                state = state and codes.get(code_key(state), state)
            described = {"name": name, "subject": self.name(row, "subject"), "state": state}
            # Also without a file, since the rig and the options may have faults of their own.
            source = Source.make(
                path or Path(), split=_SPLITS.get(split.lower()), **described, **options
            )
            return source if path else None
        return None

    def _report_left_out(self, file_column: str) -> None:
        if self.left_out:
            rows = [f"{row.text(file_column) or ''} (line {row.row.line})" for row in self.left_out]
            sentence = f"`include` leaves out {listing(rows, len(rows))}."
            notice("rows_left_out", sentence, self.table.path)
        elif len({bool(row.text("include")) for row in self.rows}) > 1:
            sentence = "rows with an empty `include` are used too. Write no to leave one out."
            notice("empty_include", sentence, self.table.path)
