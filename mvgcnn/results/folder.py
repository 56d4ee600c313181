"""A folder of results. It is replaced whole or not at all, and nothing of a person's is lost."""

import hashlib
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mvgcnn.core import InputError, as_file_name, check_version, readable, warn
from mvgcnn.storage import (
    atomic_path,
    check_writable,
    locked,
    read_json,
    refuse_existing,
    remove,
    temporary_beside,
    write_json,
    writing,
)

HYPNOGRAM = "hypnogram.csv"
CORRECTED = "corrected.csv"

_RECORD = ".mvgcnn.json"
_RECORD_VERSION = 1
# Releases up to 0.2 kept each part of the record in a file of its own.
_OLD_FILES = ".mvgcnn-files"
_OLD_CHECKSUMS = ".mvgcnn-checksums"
_OLD_HAND_EDITS = ".mvgcnn-typed"
_OLD_UNFINISHED = ".unfinished"
_OLD_MARKERS = (_OLD_FILES, _OLD_CHECKSUMS, _OLD_HAND_EDITS, _OLD_UNFINISHED)
_MAX_COPYING_S = 1.0  # how much the times of files may differ that were only copied together


@dataclass(frozen=True)
class ResultsFolder:
    """The folder at `path`, which need not exist yet.

    Its hidden record, .mvgcnn.json, has these keys:
        files: The files that mvgcnn wrote, and for each table its checksum.
        unfinished: Whether a crash came while they were being replaced.
        hand_edits: The states typed into hypnogram.csv that corrected.csv has taken over.
        made_from: In a study, the key of all that went into the finished results.
    """

    path: Path

    def check_free(self, overwrite: bool) -> None:
        """Refuse before long work what `replacing` would refuse after it."""
        refuse_existing([self.path / "report.html"], overwrite or self._record()["unfinished"])
        check_writable(self.path)

    def check_free_of_scorings(self, overwrite: bool) -> None:
        """Do the same for work that starts from scorings, and so must never replace one."""
        if any(self.has_written(self.path / name) for name in (HYPNOGRAM, "study.csv")):
            raise InputError(
                f"{self.path}: holds a scoring, which would be lost. Choose another --out."
            )
        self.check_free(overwrite)

    @contextmanager
    def replacing(self, overwrite: bool = False) -> Iterator[Path]:
        """Yield a scratch folder whose files move into this one only if the work succeeds.

        Earlier results are replaced only with `overwrite`, or if a crash left them unfinished.
        Tables that were edited since are kept under another name.
        """
        is_new = not self.path.exists()
        self.check_free(overwrite)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            scratch = temporary_beside(self.path / "results")
            scratch.mkdir()
        try:
            yield scratch
            with writing(self.path):
                self._move_in(scratch, overwrite or self._record()["unfinished"])
        finally:
            remove(scratch)
            if is_new:
                with suppress(OSError):
                    self.path.rmdir()

    def locked(self) -> AbstractContextManager[None]:
        """Keep other processes from changing a person's corrections meanwhile."""
        return locked(self.path / CORRECTED)

    def keep_edited_tables(self) -> None:
        """Copy the tables that have changed since mvgcnn wrote them."""
        for table, checksum in self._written_files().items():
            if checksum and _checksum(table) != checksum:
                sentence = f"was edited after it was written, and is kept as {keep_copy(table)}."
                warn("edited_table_kept", sentence, table)

    def known_hand_edits(self) -> list[str]:
        """Return the hand edits that `remember_hand_edits` was last given."""
        return self._record()["hand_edits"]

    def remember_hand_edits(self, keys: list[str]) -> None:
        """Record which hand edits are taken over, so that each is taken over only once."""
        if keys != self.known_hand_edits():
            self._update_record(hand_edits=keys)

    def has_written(self, file: Path) -> bool:
        """Tell whether a file in it is one that mvgcnn wrote, though it may be edited since."""
        return file in self._written_files()

    def is_made_from(self, key: str) -> bool:
        """Tell whether it holds all the files of the results that `remember_key` gave this key."""
        record = self._record()
        return record.get("made_from") == key and len(self._written_files()) == len(record["files"])

    def remember_key(self, key: str) -> None:
        """Record what the present results were made from. Any new results forget it."""
        self._update_record(made_from=key)

    def _move_in(self, scratch: Path, overwrite: bool) -> None:
        names = [file.relative_to(scratch) for file in scratch.rglob("*") if file.is_file()]
        refuse_existing([self.path / name for name in names], overwrite)
        self._update_record(unfinished=True, made_from=None)
        if overwrite:
            # Only what mvgcnn wrote here before, so that old and new results do not mix.
            self.keep_edited_tables()
            for file in self._written_files():
                file.unlink()
        files = {}
        for name in names:
            checksum = _checksum(scratch / name) if name.suffix == ".csv" else None
            files[readable(name.as_posix())] = checksum
        self._update_record(files=files)
        for name in names:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).replace(self.path / name)
        self._update_record(unfinished=False)

    def _written_files(self) -> dict[Path, str | None]:
        """Return the recorded files that exist inside the folder, with their checksums."""
        written = {}
        for name, checksum in self._record()["files"].items():
            file = self.path / as_file_name(name)
            if file.is_file() and file.resolve().is_relative_to(self.path.resolve()):
                written[file] = checksum
        return written

    def _record(self) -> dict[str, Any]:
        if (self.path / _OLD_FILES).exists() or not (self.path / _RECORD).exists():
            return self._old_record()
        stored = read_json(self.path / _RECORD)
        check_version(self.path / _RECORD, stored.get("format_version", 1), _RECORD_VERSION)
        return {"files": {}, "unfinished": False, "hand_edits": []} | stored

    def _update_record(self, **changes: Any) -> None:
        record = self._record() | changes | {"format_version": _RECORD_VERSION}
        write_json(self.path / _RECORD, record)
        for name in _OLD_MARKERS:
            remove(self.path / name)

    def _old_record(self) -> dict[str, Any]:
        """Build the record from the marker files of releases up to 0.2."""

        def lines(name: str) -> list[str]:
            file = self.path / name
            return readable(os.fsdecode(file.read_bytes())).splitlines() if file.is_file() else []

        files: dict[str, str | None] = dict.fromkeys(lines(_OLD_FILES))
        for name in files:
            table = self.path / as_file_name(name)
            if table.suffix != ".csv" or not table.is_file():
                continue
            if (self.path / _OLD_CHECKSUMS).is_file():
                is_edited = _checksum(table) not in lines(_OLD_CHECKSUMS)
            else:  # version 0.1.0 kept no checksums
                written_at = (self.path / _OLD_FILES).stat().st_mtime
                is_edited = table.stat().st_mtime > written_at + _MAX_COPYING_S
            files[name] = "edited" if is_edited else _checksum(table)
        is_unfinished = (self.path / _OLD_UNFINISHED).exists()
        return {"files": files, "unfinished": is_unfinished, "hand_edits": lines(_OLD_HAND_EDITS)}


def keep_copy(path: Path) -> str:
    """Copy hypnogram.csv to hypnogram.edited.csv, and return that name.

    If that file exists with other content, the copy is hypnogram.edited-2.csv, and so on.
    """
    copy = path.with_stem(f"{path.stem}.edited")
    numbers = itertools.count(2)
    while copy.exists() and _checksum(copy) != _checksum(path):
        copy = path.with_stem(f"{path.stem}.edited-{next(numbers)}")
    with atomic_path(copy) as temporary:
        shutil.copyfile(path, temporary)
    return copy.name


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
