"""The graph cache as the jobs of a sweep would fill it, one after another."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from mvgcnn.core import notice
from mvgcnn.data import Entry, Run, UncachedGraphs, has_room, holds
from mvgcnn.graphs import GraphSettings

_Recording = tuple[str, Path]  # its name, and its folder in the cache
_Windows = tuple[np.ndarray, int]  # their starts, and their length


class PlannedCache:
    def __init__(self) -> None:
        self.size_bytes = 0
        self._entries = defaultdict[_Recording, list[_Windows]](list)

    def add(self, runs: list[Run], copies: np.ndarray, graph: GraphSettings, free: float) -> int:
        """Return the bytes that a job adds. Each run stands for its number of `copies`."""
        size, added = 0, dict[_Recording, _Windows]()
        for run, count in zip(runs, copies, strict=True):
            assert isinstance(run.graphs, UncachedGraphs)
            epochs = run.graphs.epochs
            entry = Entry.of(epochs, graph)
            recording = run.source.name, entry.path.parent
            is_planned = any(holds(*windows, epochs) for windows in self._entries[recording])
            if not (is_planned or entry.find(epochs, quietly=True)):
                size += int(count) * math.prod(entry.shape)
                added[recording] = entry.stored.starts, entry.stored.layout.frames
        if size and not has_room(size, free - self.size_bytes):
            notice(
                "graphs_not_cached",
                "The disk is too full to cache all graphs, so some jobs will build theirs as they "
                "are needed. The results are the same.",
            )
            return 0
        for recording, windows in added.items():
            self._entries[recording].append(windows)
        self.size_bytes += size
        return size
