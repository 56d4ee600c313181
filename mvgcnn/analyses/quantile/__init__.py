"""Quantile graphs of EEG and other signals (Campanharo, Doescher and Ramos 2017)."""

from typing import TYPE_CHECKING

from mvgcnn.analyses.groups import welch_tests
from mvgcnn.analyses.quantile.graphs import (
    QuantileGraphs,
    QuantileStudy,
    Settings,
    quantile_graphs,
    quantile_study,
)
from mvgcnn.core.start_up import lazy_door

# For the command only. These are not public, and are imported when they are first used.
if TYPE_CHECKING:
    from mvgcnn.analyses.quantile.run import run_quantile
else:
    __getattr__, _, _ = lazy_door(__name__, __file__)

__all__ = [
    "QuantileGraphs",
    "QuantileStudy",
    "Settings",
    "quantile_graphs",
    "quantile_study",
    "welch_tests",
]
