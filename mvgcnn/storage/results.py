"""Result folders and result tables."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from mvgcnn.errors import InputError, listing
from mvgcnn.names import FORMULA_STARTS, readable
from mvgcnn.storage.atomic import remove, temporary_beside, write_bytes, writing

_UNFINISHED = ".unfinished"
_WRITTEN = ".mvgcnn-files"


@contextmanager
def results_folder(out: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `out` only if the work succeeds.

    Earlier results are replaced only with `overwrite`, or if a crash left them unfinished.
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
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    with writing(out), tempfile.TemporaryFile(dir=nearest):
        pass


def _remove_earlier(out: Path) -> None:
    """Remove only the files that mvgcnn wrote here before, so that old and new do not mix."""
    if (out / _WRITTEN).is_file():
        for name in os.fsdecode((out / _WRITTEN).read_bytes()).splitlines():
            if (out / name).is_file() and (out / name).resolve().is_relative_to(out.resolve()):
                (out / name).unlink()


def refuse_existing(paths: list[Path], overwrite: bool) -> None:
    existing = [path for path in paths if path.exists()]
    if existing and not overwrite:
        raise InputError(
            f"{existing[0].parent} already holds {listing((p.name for p in existing), 3)}. "
            "Choose another --out, or add --overwrite (overwrite=True in Python) to replace them."
        )


def write_csv(path: Path, table: pd.DataFrame, separator: str = ",") -> None:
    """Write a table that a spreadsheet opens without running or garbling any of its text."""
    safe = table.rename(columns=_as_plain_text)
    for name in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[name]):
            safe[name] = safe[name].map(_as_plain_text)
    text = safe.to_csv(index=False, sep=separator, float_format="%.10g", lineterminator="\n")
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    needs_mark = separator == "," and not text.isascii()
    write_bytes(path, readable(text).encode("utf-8-sig" if needs_mark else "utf-8"))


def _as_plain_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
