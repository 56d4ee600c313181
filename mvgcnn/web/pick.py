"""The page on which a person marks the bursts of long recordings."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.analyses.maxclique.bursts import (
    BurstFile,
    Reading,
    intervals_in,
    list_burst_files,
    read_signal,
)
from mvgcnn.analyses.maxclique.segmentation import find_bursts
from mvgcnn.core import InputError, collect_messages, notice, readable, relative_path, track
from mvgcnn.io import read_csv
from mvgcnn.results import keep_copy
from mvgcnn.storage import file_stamp, write_csv
from mvgcnn.web.encoding import check_index, envelope

INTERVALS = "intervals.csv"

_COLUMNS = ["file", "start_sample", "stop_sample"]
_MAX_POINTS = 8000

Intervals = list[list[int]]  # each burst's first sample, and the sample after its last


@dataclass
class _Marked:
    file: BurstFile
    signal: np.ndarray
    rate_hz: float | None
    automatic: Intervals
    intervals: Intervals


class PickPage:
    """Every change is written to `table`, from which a later start goes on."""

    name = "pick"

    def __init__(
        self,
        inputs: Sequence[Path],
        out: Path,
        reading: Reading,
        given: Path | None,
        expert: Path | None,
    ) -> None:
        self.table, self.is_finished = out / INTERVALS, False
        self._lock, self._version = threading.Lock(), 0
        self._stamp = file_stamp(self.table)
        with collect_messages() as self._messages:
            earlier = self.table if self.table.is_file() else None
            files = list_burst_files(inputs, given or earlier, expert)
            if earlier:
                rows = sum(len(file.intervals or ()) for file in files)
                if given or read_csv(earlier).shape != (rows, len(_COLUMNS)):
                    notice(
                        "marked_bursts_replaced",
                        f"will be replaced, and is kept as {keep_copy(earlier)}.",
                        earlier,
                    )
                if not given:
                    notice(
                        "marked_bursts_loaded",
                        "holds bursts that were marked before. They are the start.",
                        earlier,
                    )
            self._files = [_marked(file, reading) for file in track(files, "Files")]

    @property
    def calls(self) -> dict[str, Callable[..., Any]]:
        return {"start": self.start, "signal": self.signal, "save": self.save}

    def start(self) -> dict[str, Any]:
        files = [
            {
                "name": one.file.source.name,
                "samples": len(one.signal),
                "rate": one.rate_hz,
                "automatic": one.automatic,
                "intervals": one.intervals,
            }
            for one in self._files
        ]
        return {
            "files": files,
            "version": self._version,
            "notices": self._messages.warnings + self._messages.notices,
        }

    def signal(self, file: int, start: int, stop: int, points: int) -> np.ndarray:
        check_index("file", file, len(self._files))
        part = self._files[file].signal[max(start, 0) : max(stop, 0)]
        return envelope(part, min(max(points, 2), _MAX_POINTS))

    def save(self, version: int, intervals: list[Intervals], finish: bool) -> dict[str, Any]:
        """`intervals` has those of every file."""
        with self._lock:
            if version != self._version:
                raise InputError("Another tab has changed the bursts. Load this page again.")
            if file_stamp(self.table) != self._stamp:
                raise InputError(f"{self.table}: was changed elsewhere. Start the command again.")
            files = [
                replace(one, intervals=_checked(marks, len(one.signal)))
                for one, marks in zip(self._files, intervals, strict=True)
            ]
            if finish and not any(one.intervals for one in files):
                raise InputError("No burst is marked. Drag across one to mark it.")
            self._write(files)
            self._stamp = file_stamp(self.table)
            self._files, self._version, self.is_finished = files, version + 1, bool(finish)
            return {"version": self._version, "table": self.table}

    def _write(self, files: list[_Marked]) -> None:
        rows = [
            (readable(relative_path(one.file.source.path, self.table.parent)), start, stop)
            for one in files
            for start, stop in one.intervals
        ]
        if rows:
            write_csv(self.table, pd.DataFrame(rows, None, _COLUMNS))
        else:  # a table without rows could not be read
            self.table.unlink(missing_ok=True)


def _marked(file: BurstFile, reading: Reading) -> _Marked:
    signal, rate_hz = read_signal(file.source, reading)
    try:
        automatic = find_bursts(signal, reading.segmentation, file.source.name).tolist()
    except InputError as error:
        notice("bursts_not_found", f"{error}", file.source.name)
        automatic = []
    intervals = automatic if file.intervals is None else []
    if file.intervals:
        intervals = sorted(intervals_in(file.intervals, len(signal), rate_hz).tolist())
    return _Marked(file, signal, rate_hz, automatic, intervals)


def _checked(intervals: Intervals, samples: int) -> Intervals:
    for start, stop in intervals:
        if not (type(start) is type(stop) is int and 0 <= start < stop <= samples):
            raise InputError(
                f"Samples {start} to {stop} are not within the {samples} that there are."
            )
    return sorted(intervals)
