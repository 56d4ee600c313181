"""The files of an analysis: listing them with their groups, and reading their signals."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from mvgcnn.core import AmbiguousError, InputError, listing, notice
from mvgcnn.io import (
    CONTAINER_SUFFIXES,
    TABLE_SUFFIXES,
    ManifestRow,
    ReadOptions,
    Table,
    Traces,
    natural_key,
    notice_foreign_files,
    read_signals,
    read_table,
    report_unused,
    short_names,
)
from mvgcnn.timing import same_rate

Options = TypeVar("Options")

SIGNAL_SUFFIXES = (*TABLE_SUFFIXES, *CONTAINER_SUFFIXES, ".edf", ".hea", ".atf")

_FILE_COLUMNS = ("file", "recording")
_RATE_COLUMNS = ("rate_hz", "rate")


@dataclass(frozen=True)
class AnalysisInput:
    """One input file.

    Attributes:
        name: What the results call it.
        row: Its row in a manifest, if one listed it. An analysis reads its extra columns there.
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
            "rate_hz": self.row.positive_number(*_RATE_COLUMNS),
        }
        changes = {key: value for key, value in stated.items() if value}
        return replace(options, **changes)  # type: ignore[type-var]

    def read_one_signal(self, options: ReadOptions) -> Traces:
        """Read the file, and refuse it unless it holds exactly one signal."""
        traces = read_signals(self.path, self.with_row_options(options))
        if len(traces.values) != 1:
            raise AmbiguousError(
                f"{self.path}: holds {len(traces.values)} signals ({listing(traces.regions, 8)}), "
                "and one is needed. Name it with --variable (or `variable` in a manifest), or save "
                "it as one column, alone or after evenly spaced times."
            )
        return traces


def list_analysis_inputs(
    paths: Sequence[Path], suffixes: Collection[str], columns: Sequence[Sequence[str]] = ()
) -> list[AnalysisInput]:
    """List the files that `paths` name as files, folders or manifests, in the order given.

    A manifest has the columns `file` (or `recording`) and `group` (or `state`). Otherwise a file's
    group is its folder. Folders are searched in natural order for files that end in one of
    `suffixes`. `columns` are those that the analysis itself reads, each with its other names.
    """
    entries: list[Path | AnalysisInput] = []
    for path in paths:
        if path.is_dir():
            entries += _files_in(path, suffixes)
        else:
            manifest = _as_manifest(path)
            entries += _manifest_inputs(manifest, columns) if manifest else [path]
    files = [entry for entry in entries if isinstance(entry, Path)]
    names = short_names(files, keep_suffix=True)
    groups = short_names([file.absolute().parent for file in files], keep_suffix=True)
    inputs: dict[tuple[Path, int], AnalysisInput] = {}
    for entry in entries:
        if isinstance(entry, Path):
            group = groups[entry.absolute().parent]
            name = f"{group}/{entry.name}" if len(groups) > 1 else names[entry]
            entry = AnalysisInput(entry, name, group)
        # A file that is given twice counts once, but a manifest may list it on several lines.
        line = entry.row.row.line if entry.row else 0
        inputs.setdefault((entry.path.resolve(), line), entry)
    return list(inputs.values())


def manifest_rows(table: Table) -> list[ManifestRow]:
    """Return the rows of a table, in a form whose cells are looked up by column name."""
    return [ManifestRow(table, row) for row in table.rows()]


def first_spelling(name: str, spellings: dict[str, str]) -> str:
    """Return `name` as it was first spelt, ignoring case and extra spaces. Adds to `spellings`."""
    return spellings.setdefault(" ".join(name.casefold().split()), name)


def notice_different_rates(rates_hz: Iterable[float | None], consequence: str) -> None:
    """Tell the user if the inputs differ in sampling rate. Unknown rates are ignored."""
    rates = sorted({rate for rate in rates_hz if rate})
    if rates and not same_rate(rates[0], rates[-1]):
        rate_list = listing(f"{rate:g}" for rate in rates)
        notice("rates_differ", f"The files differ in rate ({rate_list} Hz). {consequence}")


@contextmanager
def prefixing_errors(subject: object) -> Iterator[None]:
    """Put the name of a file, channel or burst before an error that only speaks of an array."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


def _files_in(folder: Path, suffixes: Collection[str]) -> list[Path]:
    paths = sorted(folder.rglob("*"), key=natural_key)
    notice_foreign_files(folder, paths)
    files = []
    for path in paths:
        is_hidden = any(name.startswith((".", "~$")) for name in path.relative_to(folder).parts)
        if path.is_file() and path.suffix.lower() in suffixes and not is_hidden:
            if path.stem.lower().startswith(("readme", "license")) or _as_manifest(path):
                notice("description_skipped", "describes other files, and is skipped.", path)
            else:
                files.append(path)
    if not files:
        raise InputError(f"{folder}: holds no file ending in {listing(suffixes)}. Check the path.")
    return files


def _as_manifest(path: Path) -> Table | None:
    """Return the file's table if it lists other files, or else None."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return None
    try:
        table = read_table(path, _FILE_COLUMNS)
    except InputError:
        return None  # the error is reported later, when the file is read as a signal
    return None if table.column(*_FILE_COLUMNS) is None else table


def _manifest_inputs(table: Table, columns: Sequence[Sequence[str]]) -> list[AnalysisInput]:
    group_columns = ["group", "state"]
    if table.column("file") is not None:
        # Beside `file`, this column says which recording a segment was cut from.
        group_columns.append("recording")
    has_groups = table.column(*group_columns) is not None
    report_unused(table, [_FILE_COLUMNS, group_columns, ["variable"], _RATE_COLUMNS, *columns])
    spellings: dict[str, str] = {}
    inputs = []
    for row in manifest_rows(table):
        name = row.required_text(*_FILE_COLUMNS).replace("\\", "/")
        path = row.file(*_FILE_COLUMNS)
        assert path is not None
        group = row.required_text(*group_columns) if has_groups else path.absolute().parent.name
        inputs.append(AnalysisInput(path, name, first_spelling(group, spellings), row))
    return inputs
