"""Matching the rows of a table of intervals or labels to the analysed files."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from mvgcnn.core import InputError, listing, notice
from mvgcnn.io import ManifestRow, Table

FILE = ("file", "filename", "file name", "path", "recording")


def rows_by_file(table: Table, files: Iterable[Path]) -> dict[Path, list[ManifestRow]]:
    """Sort the rows by file. A row gives a path relative to the table, or the end of a path."""
    files = list(dict.fromkeys(files))
    rows = [ManifestRow(table, row) for row in table.rows()]
    if len(files) == 1 and table.column(*FILE) is None:
        return {files[0]: rows}
    by_ending = defaultdict(list)
    for file in files:
        for parts in {_parts(file), _parts(file.with_suffix(""))}:
            for first in range(len(parts)):
                by_ending[parts[first:]].append(file)

    found, unknown = defaultdict(list), []
    for row in rows:
        name = row.required_text(*FILE).replace("\\", "/")
        beside_table = by_ending.get(_parts(table.path.parent / name))
        matches = beside_table or by_ending.get(Path(_key(name)).parts, [])
        if len(matches) > 1:
            raise row.error(f"{name} fits {listing(matches, 3)}. Write its folder before it.")
        if matches:
            found[matches[0]].append(row)
        else:
            unknown.append(name)
    others = listing(dict.fromkeys(unknown), 3)
    if not found:
        raise InputError(
            f"{table.path}: names {others}, and none is among the inputs ({listing(files, 3)}). "
            "Correct its column `file`."
        )
    if unknown:
        notice(
            "rows_of_other_files",
            f"skipped the rows of files that are not analysed: {others}.",
            table.path,
        )
    return dict(found)


def _parts(path: Path) -> tuple[str, ...]:
    return Path(_key(os.path.abspath(path))).parts


def _key(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()
