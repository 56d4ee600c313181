"""The frame numbers and times that labcams writes: on each TIFF page, and in its `.camlog`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from mvgcnn.io.text import detect_encoding, read_lines
from mvgcnn.timing import Stamps

PAGE_DESCRIPTION = re.compile(r"id:([^;]*);timestamp:([^;]*)")

_PART = re.compile(r"(.*_)(00\d{6})")


def parts_of_run(path: Path) -> list[Path]:
    """Return the files of the run that `path` is a part of, in order. Only their ends differ."""
    own = _PART.fullmatch(path.stem)
    if not own:
        return [path]
    matches = {file: _PART.fullmatch(file.stem) for file in path.parent.glob(f"*{path.suffix}")}
    return sorted(file for file, match in matches.items() if match and match[1] == own[1])


def is_later_part(path: Path) -> bool:
    """Tell whether a file's name says that other parts come before it."""
    match = _PART.fullmatch(path.stem)
    return bool(match and int(match[2]))


def read_log(path: Path) -> list[Sequence[str]]:
    """Return each frame's number and time in a `.camlog`, as texts."""
    lines = (line.strip() for line in read_lines(path, detect_encoding(path)))
    return [f"{line},".split(",")[:2] for line in lines if line and not line.startswith("#")]


def stamps_of(entries: Sequence[Sequence[str]]) -> Stamps:
    """Make stamps of each frame's number and time. The times' unit depends on the camera."""
    numbers, times = np.array([[_as_number(text) for text in entry] for entry in entries]).T
    if len(np.unique(times[np.isfinite(times)])) < 2:  # some cameras give none
        return Stamps("labcams' frame numbers", numbers, is_count=True)
    are_dates = ":" in entries[0][1]
    return Stamps("labcams' time stamps", times, unit_s=1.0 if are_dates else None)


def _as_number(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError, TypeError):
        return (datetime.fromisoformat(text.strip()) - datetime(2000, 1, 1)).total_seconds()
    return np.nan
