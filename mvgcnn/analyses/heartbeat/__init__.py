"""Visibility graphs of heartbeat intervals (Muñoz-Diosdado et al. 2023)."""

from mvgcnn.analyses.group_tests import pooled_tests
from mvgcnn.analyses.heartbeat.analysis import Heartbeat, analyze_heartbeat
from mvgcnn.analyses.heartbeat.cleaning import Settings
from mvgcnn.analyses.heartbeat.graph import SeriesGraph, series_graph
from mvgcnn.analyses.heartbeat.intervals import Intervals, Source
from mvgcnn.analyses.heartbeat.noise import coloured_noise, noise_reference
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
