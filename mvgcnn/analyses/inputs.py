"""The files of an analysis, and the group that each belongs to."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from mvgcnn.core import InputError, listing, notice
from mvgcnn.io import (
    CONTAINER_SUFFIXES,
    TABLE_SUFFIXES,
    ManifestRow,
    Table,
    natural_key,
    read_table,
    short_names,
)

Options = TypeVar("Options")

SIGNAL_SUFFIXES = (*TABLE_SUFFIXES, *CONTAINER_SUFFIXES, ".edf", ".hea")

_FILE = ("file", "recording")
_GROUP = ("group", "state", "recording")


@dataclass(frozen=True)
class AnalysisInput:
    """One input file.

    If a manifest listed the file, `row` is its row there. An analysis reads its extra columns from
    that row.
    """

    path: Path
    name: str
    group: str
    row: ManifestRow | None = None

    def with_row_options(self, options: Options) -> Options:
        """Return `options` with the `variable` and `rate_hz` of the manifest row, if it has any."""
        if self.row is None:
            return options
        stated = {
            "variable": self.row.text("variable"),
            "rate_hz": self.row.positive_number("rate_hz", "rate"),
        }
        changes = {key: value for key, value in stated.items() if value}
        return replace(options, **changes)  # type: ignore[type-var]


def list_analysis_inputs(paths: Sequence[Path], suffixes: Collection[str]) -> list[AnalysisInput]:
    """List the files that `paths` name as files, folders or manifests, in the order given.

    A manifest has the columns `file` (or `recording`) and `group` (or `state`). Otherwise a file's
    group is its folder. Folders are searched in natural order for files that end in one of
    `suffixes`.
    """
    found: list[Path | AnalysisInput] = []
    for path in paths:
        if path.is_dir():
            found += _files_in(path, suffixes)
        else:
            table = _as_manifest(path)
            found += _listed(table) if table else [path]
    files = [entry for entry in found if isinstance(entry, Path)]
    names = short_names(files, keep_suffix=True)
    groups = short_names([file.absolute().parent for file in files], keep_suffix=True)
    inputs: dict[tuple[Path, int], AnalysisInput] = {}
    for entry in found:
        if isinstance(entry, Path):
            group = groups[entry.absolute().parent]
            name = f"{group}/{entry.name}" if len(groups) > 1 else names[entry]
            entry = AnalysisInput(entry, name, group)
        inputs.setdefault((entry.path.resolve(), entry.row.row.line if entry.row else 0), entry)
    return list(inputs.values())


def _files_in(folder: Path, suffixes: Collection[str]) -> list[Path]:
    files = []
    for path in sorted(folder.rglob("*"), key=natural_key):
        is_hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        if path.is_file() and path.suffix.lower() in suffixes and not is_hidden:
            if path.stem.lower().startswith(("readme", "license")) or _as_manifest(path):
                notice("description_skipped", "describes other files, and is skipped.", path)
            else:
                files.append(path)
    if not files:
        raise InputError(f"{folder}: holds no file ending in {listing(suffixes)}. Check the path.")
    return files


def _as_manifest(path: Path) -> Table | None:
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return None
    try:
        table = read_table(path, _FILE)
    except InputError:
        return None  # the error is reported later, when the file is read as a signal
    return None if table.column(*_FILE) is None else table


def _listed(table: Table) -> list[AnalysisInput]:
    # Beside `file`, a column `recording` says which recording a segment was cut from.
    group_names = _GROUP if table.column("file") is not None else _GROUP[:2]
    inputs, spellings = [], dict[str, str]()
    for row in (ManifestRow(table, row) for row in table.rows()):
        name, path = row.required_text(*_FILE), row.file(*_FILE)
        assert path is not None
        has_groups = table.column(*group_names) is not None
        group = row.required_text(*group_names) if has_groups else path.absolute().parent.name
        group = spellings.setdefault(" ".join(group.casefold().split()), group)
        inputs.append(AnalysisInput(path, name.replace("\\", "/"), group, row))
    return inputs
