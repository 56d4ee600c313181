"""The page on which a person marks the bursts of long recordings."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.analyses.maxclique import BurstFile, Reading, find_bursts, list_burst_files
from mvgcnn.core import InputError, collect_messages, notice, readable, relative_path, track
from mvgcnn.io import read_csv
from mvgcnn.results import keep_copy
from mvgcnn.storage import file_stamp, write_csv
from mvgcnn.web.encoding import check_index, envelope

_COLUMNS = ["file", "start_sample", "stop_sample"]
_MAX_POINTS = 8000

Intervals = list[list[int]]  # each burst's first sample, and the sample after its last


@dataclass
class _MarkedFile:
    """A file's `signal` (sample,), with the bursts that segmentation found and those now marked."""

    file: BurstFile
    signal: np.ndarray
    rate_hz: float | None
    automatic: Intervals
    intervals: Intervals


class PickPage:
    """The page of `mvgcnn analyze maxclique --pick`.

    Attributes:
        table: The file to which every change is written, and from which a later start goes on.
        messages: What the user was told while the files were read.
    """

    name = "pick"

    def __init__(
        self,
        inputs: Sequence[Path],
        out: Path,
        reading: Reading,
        intervals: Path | None,
        expert: Path | None,
    ) -> None:
        self.table = out / "intervals.csv"
        self.is_finished = False
        self._lock = threading.Lock()
        self._version = 0
        self._stamp = file_stamp(self.table)
        with collect_messages() as self.messages:
            earlier = self.table if self.table.is_file() else None
            files = list_burst_files(inputs, intervals or earlier, expert)
            if earlier:
                used_rows = sum(len(file.rows or ()) for file in files)
                if intervals or read_csv(earlier).shape != (used_rows, len(_COLUMNS)):
                    sentence = f"will be replaced, and is kept as {keep_copy(earlier)}."
                    notice("marked_bursts_replaced", sentence, earlier)
                if not intervals:
                    sentence = "holds bursts that were marked before. Marking goes on from them."
                    notice("marked_bursts_loaded", sentence, earlier)
            self._files = [_read_file(file, reading) for file in track(files, "Files")]

    @property
    def calls(self) -> dict[str, Callable[..., Any]]:
        """The functions that the page's script can call."""
        return {"start": self.start, "signal": self.signal, "save": self.save}

    def start(self) -> dict[str, Any]:
        """Return what the page shows when it opens: the files, their bursts and the messages."""
        files = [
            {
                "name": marked.file.source.name,
                "samples": len(marked.signal),
                "rate": marked.rate_hz,
                "automatic": marked.automatic,
                "intervals": marked.intervals,
            }
            for marked in self._files
        ]
        notices = self.messages.warnings + self.messages.notices
        return {"files": files, "version": self._version, "notices": notices}

    def signal(self, file: int, start: int, stop: int, points: int) -> np.ndarray:
        """Return the samples from `start` to `stop` of a file, reduced to an envelope (point,)."""
        check_index("file", file, len(self._files))
        samples = self._files[file].signal[max(start, 0) : max(stop, 0)]
        return envelope(samples, min(max(points, 2), _MAX_POINTS))

    def save(self, version: int, intervals: list[Intervals], finish: bool) -> dict[str, Any]:
        """Write the intervals of every file, unless they were changed elsewhere meanwhile."""
        with self._lock:
            if version != self._version:
                raise InputError("Another tab has changed the bursts. Load this page again.")
            if file_stamp(self.table) != self._stamp:
                raise InputError(f"{self.table}: was changed elsewhere. Start the command again.")
            files = [
                _with_intervals(marked, file_intervals)
                for marked, file_intervals in zip(self._files, intervals, strict=True)
            ]
            if finish and not any(marked.intervals for marked in files):
                raise InputError("No burst is marked. Drag across one to mark it.")
            self._write(files)
            self._stamp = file_stamp(self.table)
            self._files = files
            self._version += 1
            self.is_finished = bool(finish)
            return {"version": self._version, "table": self.table}

    def _write(self, files: list[_MarkedFile]) -> None:
        rows = [
            (readable(relative_path(marked.file.source.path, self.table.parent)), start, stop)
            for marked in files
            for start, stop in marked.intervals
        ]
        if rows:
            write_csv(self.table, pd.DataFrame(rows, columns=_COLUMNS))
        else:  # a table without rows could not be read
            self.table.unlink(missing_ok=True)


def _read_file(file: BurstFile, reading: Reading) -> _MarkedFile:
    """Read a file, and mark the bursts of its table, or else those that segmentation finds."""
    traces = reading.read_signal(file.source)
    signal = traces.values[0]
    rate_hz = traces.rate_hz
    try:
        automatic = find_bursts(signal, reading.segmentation, file.source.name).tolist()
    except InputError as error:
        notice("bursts_not_found", str(error), file.source.name)
        automatic = []
    from_table = sorted(file.marked_intervals(len(signal), rate_hz))
    intervals = automatic if file.rows is None else from_table
    return _MarkedFile(file, signal, rate_hz, automatic, intervals)


def _with_intervals(marked: _MarkedFile, intervals: Intervals) -> _MarkedFile:
    """Check the intervals that the page sent, and return a copy that has them in time order."""
    count = len(marked.signal)
    for start, stop in intervals:
        if not (type(start) is type(stop) is int and 0 <= start < stop <= count):
            raise InputError(
                f"Samples {start} to {stop} are not within the {count} that there are."
            )
    return replace(marked, intervals=sorted(intervals))
