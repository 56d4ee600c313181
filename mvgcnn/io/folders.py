"""Which files of a folder are recordings, and which manual scoring belongs to each."""

import os
import re
from collections import Counter
from pathlib import Path

from mvgcnn.errors import InputError, listing
from mvgcnn.io.arrays.tiff import is_frame_folder
from mvgcnn.io.readers import RECORDING_SUFFIXES
from mvgcnn.io.tables.table import TABLE_SUFFIXES
from mvgcnn.io.text import natural_key
from mvgcnn.names import readable

_SCORING_ENDINGS = tuple(mark + word for word in ("scoring", "events") for mark in "_-.")
_OUR_FILES = ("report.html", "train.log")
_NOT_A_RECORDING = re.compile(
    r"atlas.*|mask.*|dark.*|notes?|readme.*|licen[cs]e.*|sha256sums|cohort|manifest|.*[_.-](scoring|events|mask)"
)


def recordings_in(folder: Path) -> list[Path]:
    """The runs in a folder, in numeric order. A folder of numbered TIFFs is a single one."""
    if is_frame_folder(folder):
        return [folder]
    found = [
        path
        for path in folder.iterdir()
        if not path.name.startswith((".", "~$"))
        and not _NOT_A_RECORDING.fullmatch(path.stem.lower())
        and (is_frame_folder(path) if path.is_dir() else path.suffix.lower() in RECORDING_SUFFIXES)
    ]
    return sorted(found, key=lambda path: natural_key(path.name))


def subject_folders(folder: Path) -> dict[str, list[Path]]:
    """The runs in each subfolder that has any, in numeric order."""
    folders = [path for path in folder.iterdir() if path.is_dir() and path.name[0] != "."]
    # Skip folders of mvgcnn results, which may lie among the data.
    folders = [path for path in folders if not any((path / n).exists() for n in _OUR_FILES)]
    runs = {path.name: recordings_in(path) for path in sorted(folders, key=natural_key)}
    return {subject: paths for subject, paths in runs.items() if paths}


def manual_scoring_beside(recording: Path) -> Path | None:
    """A file such as run1_scoring.csv or run1_events.tsv beside run1.mat."""
    stem = recording.name if recording.is_dir() else recording.stem
    names = [
        stem + end + suffix for end in _SCORING_ENDINGS for suffix in (*TABLE_SUFFIXES, ".mat")
    ]
    found = [recording.parent / name for name in names if (recording.parent / name).is_file()]
    if len(found) > 1:
        raise InputError(
            f"{recording}: has several manual scorings ({listing(file.name for file in found)}). "
            "Keep one."
        )
    return found[0] if found else None


def short_names(paths: list[Path], keep_suffix: bool) -> dict[Path, str]:
    """Name each path by its last parts, using as few as are needed to tell the paths apart."""

    def name(path: Path, depth: int) -> str:
        parts = Path(os.path.abspath(path)).parts
        return "/".join(parts[-depth:]) if depth else parts[-1] if path.is_dir() else path.stem

    distinct = list(dict.fromkeys(paths))
    for depth in range(int(keep_suffix), 64):
        names = {path: readable(name(path, depth)) for path in distinct}
        if max(Counter(names.values()).values(), default=1) == 1:
            break
    return names
