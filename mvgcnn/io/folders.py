"""Which files of a folder are recordings, and which manual scoring belongs to each."""

import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from mvgcnn.core import InputError, listing, readable
from mvgcnn.io.readers import is_recording, source_files
from mvgcnn.io.tables import TABLE_SUFFIXES
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff.files import TIFF_SUFFIXES

_SCORING_ENDINGS = (
    *(
        mark + word + suffix
        for word in ("scoring", "events")
        for mark in "_-."
        for suffix in (*TABLE_SUFFIXES, ".mat", ".edf")
    ),
    *(f"{mark}hypnogram.edf" for mark in "_-."),
    ".sleepstate.states.mat",
)
_OUR_FILES = ("report.html", "train.log")
_NOT_A_RECORDING = re.compile(
    r"atlas.*|mask.*|dark.*|notes?|readme.*|licen[cs]e.*|sha256sums|cohort|manifest"
    r"|.*[_.-](scoring|events|mask|description)|(.*[_.-])?hypnogram|.*\.states"
    r"|(.*_)?(metadata|comments)"  # Micro-Manager's
    r"|participants|sub-.*_(channels|electrodes|scans|sessions)"  # BIDS
)
_BIDS_FOLDER = re.compile(r"ses-.+|eeg|ieeg|micr")


def recordings_in(folder: Path) -> list[Path]:
    """The runs in a folder, in numeric order. A folder of TIFFs can be a single one."""
    if is_recording(folder):
        return [folder]
    found: list[Path] = []
    for path in sorted(folder.iterdir(), key=lambda path: natural_key(path.name)):
        if path.name.startswith((".", "~$")) or _NOT_A_RECORDING.fullmatch(path.stem.lower()):
            continue
        is_in_bids = folder.name.startswith(("sub-", "ses-")) and _BIDS_FOLDER.fullmatch(path.name)
        if is_in_bids and path.is_dir():
            found += recordings_in(path)
        elif is_recording(path):
            found.append(path)
    return without_parts(found)


def without_parts(paths: list[Path]) -> list[Path]:
    """Leave out the files that are read along with another, such as the later ones of a set."""
    kept: set[Path] = set()
    taken: set[Path] = set()
    # An NWB file goes first, since it stands for the TIFFs that it names.
    for path in sorted(paths, key=lambda path: path.suffix.lower() != ".nwb"):
        if path.resolve() not in taken:
            kept.add(path)
            with suppress(InputError):  # it is reported when it is read
                files = (
                    source_files(path)
                    if path.is_file() and path.suffix.lower() in (".nwb", *TIFF_SUFFIXES)
                    else []
                )
                taken |= {file.resolve() for file in files if file.suffix.lower() in TIFF_SUFFIXES}
    return [path for path in paths if path in kept]


def subject_folders(folder: Path) -> dict[str, list[Path]]:
    """The runs in each subfolder that has any, in numeric order."""
    folders = [path for path in folder.iterdir() if path.is_dir() and path.name[0] != "."]
    # Skip folders of mvgcnn results, which may lie among the data.
    folders = [path for path in folders if not any((path / n).exists() for n in _OUR_FILES)]
    runs = {path.name: recordings_in(path) for path in sorted(folders, key=natural_key)}
    return {subject: paths for subject, paths in runs.items() if paths}


def manual_scoring_beside(recording: Path) -> Path | None:
    """A file such as run1_scoring.csv or run1_events.tsv beside run1.mat."""
    stem = (recording.name if recording.is_dir() else recording.stem).lower()
    names = {start + end for start in (stem, stem.removesuffix(".ome")) for end in _SCORING_ENDINGS}
    files = recording.parent.iterdir() if recording.parent.is_dir() else ()
    found = sorted(file for file in files if file.name.lower() in names and file.is_file())
    if len(found) > 1:
        raise InputError(
            f"{recording}: has several manual scorings ({listing(file.name for file in found)}). "
            "Keep one."
        )
    return found[0] if found else events_of(recording)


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


def events_of(recording: Path) -> Path | None:
    """sub-1_task-sleep_events.tsv for sub-1_task-sleep_eeg.edf. The most specific one counts."""
    entities = {part for part in recording.name.partition(".")[0].split("_") if "-" in part}
    if not recording.name.startswith("sub-"):
        return None
    fitting = [
        file
        for file in recording.parent.glob("sub-*_events.tsv")
        if set(file.stem.split("_")[:-1]) <= entities
    ]
    return max(fitting, key=lambda file: len(file.name), default=None)
