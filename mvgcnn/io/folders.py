"""Which files of a folder are recordings, and which manual scoring belongs to each."""

import os
import re
from contextlib import suppress
from itertools import product
from pathlib import Path

from mvgcnn.core import InputError, listing, readable
from mvgcnn.io.foreign import notice_foreign_files
from mvgcnn.io.readers import is_recording, source_files
from mvgcnn.io.tables import TABLE_SUFFIXES
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff.files import TIFF_SUFFIXES

_SCORING_SUFFIXES = (*TABLE_SUFFIXES, ".mat", ".edf")
_SCORING_ENDINGS = list(map("".join, product("_-.", ("scoring", "events"), _SCORING_SUFFIXES)))
_SCORING_ENDINGS += ["_hypnogram.edf", "-hypnogram.edf", ".hypnogram.edf", ".sleepstate.states.mat"]
_RESULT_FILES = ("report.html", "train.log")
_NOT_A_RECORDING = re.compile(
    r"atlas.*|mask.*|dark.*|notes?|readme.*|licen[cs]e.*|sha256sums|cohort|manifest|study"
    r"|.*[_.-](scoring|events|mask|description)|(.*[_.-])?hypnogram|.*\.states"
    r"|(.*_)?(metadata|comments)"  # Micro-Manager's
    r"|frametimes_\d+|snapshot_\d+|handles"  # WidefieldImager's
    r"|participants|sub-.*_(channels|electrodes|scans|sessions)"  # BIDS
)
_BIDS_FOLDER = re.compile(r"ses-.+|eeg|ieeg|micr")


def subject_folders(folder: Path) -> dict[str, list[Path]]:
    """Return the recordings in each subfolder that has any, in numeric order."""
    recordings = {}
    for path in sorted(folder.iterdir(), key=natural_key):
        if path.name.startswith(".") or not path.is_dir():
            continue
        # Skip folders of mvgcnn results, which may lie among the data.
        if not any((path / name).exists() for name in _RESULT_FILES):
            recordings[path.name] = recordings_in(path)
    return {subject: paths for subject, paths in recordings.items() if paths}


def recordings_in(folder: Path) -> list[Path]:
    """Return the recordings in a folder, in numeric order. A folder of TIFFs may be just one."""
    if is_recording(folder):
        return [folder]
    paths = sorted(folder.iterdir(), key=lambda path: natural_key(path.name))
    notice_foreign_files(folder, paths)
    recordings: list[Path] = []
    for path in paths:
        if path.name.startswith((".", "~$")) or _NOT_A_RECORDING.fullmatch(path.stem.lower()):
            continue
        is_in_bids = folder.name.startswith(("sub-", "ses-")) and _BIDS_FOLDER.fullmatch(path.name)
        if is_in_bids and path.is_dir():
            recordings += recordings_in(path)
        elif is_recording(path):
            recordings.append(path)
    return without_parts(recordings)


def without_parts(paths: list[Path]) -> list[Path]:
    """Leave out the files that are read along with another, such as the later TIFFs of a set."""
    kept: set[Path] = set()
    read_along: set[Path] = set()
    # An NWB file goes first, since it stands for the TIFFs that it names.
    for path in sorted(paths, key=lambda path: path.suffix.lower() != ".nwb"):
        if path.resolve() in read_along:
            continue
        kept.add(path)
        if path.is_file() and path.suffix.lower() in (".nwb", *TIFF_SUFFIXES):
            with suppress(InputError):  # it is reported when the file is read
                tiffs = (f for f in source_files(path) if f.suffix.lower() in TIFF_SUFFIXES)
                read_along.update(tiff.resolve() for tiff in tiffs)
    return [path for path in paths if path in kept]


def manual_scoring_beside(recording: Path) -> Path | None:
    """Find a file such as run1_scoring.csv or run1_events.tsv beside run1.mat."""
    stem = (recording.name if recording.is_dir() else recording.stem).lower()
    names = {start + end for start in (stem, stem.removesuffix(".ome")) for end in _SCORING_ENDINGS}
    files = recording.parent.iterdir() if recording.parent.is_dir() else ()
    scorings = sorted(file for file in files if file.name.lower() in names and file.is_file())
    if len(scorings) > 1:
        listed = listing(file.name for file in scorings)
        raise InputError(f"{recording}: has several manual scorings ({listed}). Keep one.")
    return scorings[0] if scorings else _bids_events(recording)


def short_names(paths: list[Path], keep_suffix: bool) -> dict[Path, str]:
    """Name each path by its last parts, using as few as are needed to tell the paths apart."""

    def name(path: Path, depth: int) -> str:
        if depth == 0 and not path.is_dir():
            return path.stem
        return "/".join(Path(os.path.abspath(path)).parts[-max(depth, 1) :])

    for depth in range(int(keep_suffix), 64):
        names = {path: readable(name(path, depth)) for path in paths}
        if len(set(names.values())) == len(names):
            break
    return names


def _bids_events(recording: Path) -> Path | None:
    """Find sub-1_task-sleep_events.tsv for sub-1_task-sleep_eeg.edf. The most specific one wins."""
    if not recording.name.startswith("sub-"):
        return None
    entities = {word for word in recording.name.partition(".")[0].split("_") if "-" in word}
    files = recording.parent.glob("sub-*_events.tsv")
    applicable = [file for file in files if set(file.stem.split("_")[:-1]) <= entities]
    return max(applicable, key=lambda file: len(file.name), default=None)
