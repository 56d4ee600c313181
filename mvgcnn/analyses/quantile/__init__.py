"""Quantile graphs of EEG and other signals (Campanharo, Doescher and Ramos 2017)."""

from mvgcnn.analyses.groups import welch_tests
from mvgcnn.analyses.quantile.graphs import (
    QuantileGraphs,
    QuantileStudy,
    Settings,
    quantile_graphs,
    quantile_study,
)

__all__ = [
    "QuantileGraphs",
    "QuantileStudy",
    "Settings",
    "quantile_graphs",
    "quantile_study",
    "welch_tests",
]
