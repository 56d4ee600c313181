"""Visibility graphs of heartbeat intervals (Muñoz-Diosdado et al. 2023)."""

from typing import TYPE_CHECKING

from mvgcnn.analyses.groups import pooled_tests
from mvgcnn.analyses.heartbeat.analysis import Heartbeat, Settings, analyze_heartbeat
from mvgcnn.analyses.heartbeat.graph import (
    SeriesGraph,
    coloured_noise,
    noise_reference,
    series_graph,
)
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source
from mvgcnn.analyses.heartbeat.reading import read_intervals
from mvgcnn.core.start_up import lazy_door

# For the command only. These are not public, and are imported when they are first used.
if TYPE_CHECKING:
    from mvgcnn.analyses.heartbeat.run import run_heartbeat
else:
    __getattr__, _, _ = lazy_door(__name__, __file__)

__all__ = [
    "Heartbeat",
    "Intervals",
    "SeriesGraph",
    "Settings",
    "Source",
    "analyze_heartbeat",
    "coloured_noise",
    "noise_reference",
    "pooled_tests",
    "read_intervals",
    "series_graph",
]
