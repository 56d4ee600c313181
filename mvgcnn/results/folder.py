"""Result folders and result tables."""

import hashlib
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mvgcnn.core import warn
from mvgcnn.storage import (
    atomic_path,
    check_writable,
    refuse_existing,
    remove,
    temporary_beside,
    writing,
)

_UNFINISHED = ".unfinished"
_WRITTEN = ".mvgcnn-files"
_CHECKSUMS = ".mvgcnn-checksums"
_COPYING_S = 1.0  # how much the times of files may differ that were only copied together


@contextmanager
def results_folder(out: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `out` only if the work succeeds.

    Earlier results are replaced only with `overwrite`, or if a crash left them unfinished. Tables
    that were edited since are kept under another name.
    """
    is_new = not out.exists()
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        scratch = temporary_beside(out / "results")
        scratch.mkdir()
    overwrite = overwrite or (out / _UNFINISHED).exists()
    try:
        refuse_existing([out / "report.html"], overwrite)
        yield scratch
        moves = {file: out / file.relative_to(scratch) for file in scratch.rglob("*")}
        moves = {file: target for file, target in moves.items() if file.is_file()}
        refuse_existing(list(moves.values()), overwrite)
        with writing(out):
            (out / _UNFINISHED).touch()
            if overwrite:
                _remove_earlier(out)
            names = [target.relative_to(out).as_posix() for target in moves.values()]
            (out / _WRITTEN).write_bytes(os.fsencode("\n".join(names)))
            tables = (file for file in moves if file.suffix == ".csv")
            (out / _CHECKSUMS).write_text("\n".join(map(_checksum, tables)))
            for file, target in moves.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                file.replace(target)
            (out / _UNFINISHED).unlink()
    finally:
        remove(scratch)
        if is_new:
            with suppress(OSError):
                out.rmdir()


def check_results_folder(out: Path, overwrite: bool) -> None:
    """Refuse before long work what `results_folder` would refuse after it."""
    refuse_existing([out / "report.html"], overwrite or (out / _UNFINISHED).exists())
    check_writable(out)


def _remove_earlier(out: Path) -> None:
    """Remove only the files that mvgcnn wrote here before, so that old and new do not mix."""
    keep_edited_tables(out)
    for file in _written_files(out):
        file.unlink()


def _written_files(out: Path) -> list[Path]:
    if not (out / _WRITTEN).is_file():
        return []
    files = (out / name for name in os.fsdecode((out / _WRITTEN).read_bytes()).splitlines())
    return [f for f in files if f.is_file() and f.resolve().is_relative_to(out.resolve())]


def keep_edited_tables(out: Path) -> None:
    """Copy the tables of a results folder that have changed since mvgcnn wrote them."""
    for table in (file for file in _written_files(out) if file.suffix == ".csv"):
        if (out / _CHECKSUMS).is_file():
            is_edited = _checksum(table) not in (out / _CHECKSUMS).read_text(errors="replace")
        else:  # version 0.1.0 kept no checksums
            is_edited = table.stat().st_mtime > (out / _WRITTEN).stat().st_mtime + _COPYING_S
        if is_edited:
            warn(
                "edited_table_kept",
                f"was edited after it was written, and is kept as {keep_copy(table)}.",
                table,
            )


def keep_copy(path: Path) -> str:
    """Copy hypnogram.csv to hypnogram.edited.csv, or to a number after that. Returns the name."""
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    copies = (path.with_stem(f"{path.stem}.edited{ending}") for ending in endings)
    copy = next(one for one in copies if not one.exists() or _checksum(one) == _checksum(path))
    with atomic_path(copy) as temporary:
        shutil.copyfile(path, temporary)
    return copy.name


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
