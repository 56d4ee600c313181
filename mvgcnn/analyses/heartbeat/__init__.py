"""Visibility graphs of heartbeat intervals (Muñoz-Diosdado et al. 2023)."""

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
