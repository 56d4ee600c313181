"""Sighs among inspiratory bursts, by the maxclique graph (Rodriguez-Torres et al. 2020).

Attributes:
    MEASURES: The names of the six measures of a burst's two graphs.
"""

from typing import TYPE_CHECKING

from mvgcnn.analyses.maxclique.graphs import MEASURES, BurstGraphs, burst_graphs
from mvgcnn.analyses.maxclique.segmentation import Segmentation, find_bursts
from mvgcnn.analyses.maxclique.sighs import boxcox_anova, compare_with_expert, label_sighs
from mvgcnn.core.start_up import lazy_door

# For the command only. These are not public, and are imported when they are first used.
if TYPE_CHECKING:
    from mvgcnn.analyses.maxclique.bursts import BurstFile, Reading, list_burst_files
    from mvgcnn.analyses.maxclique.run import run_maxclique
    from mvgcnn.analyses.maxclique.sighs import START_METHODS
else:
    __getattr__, _, _ = lazy_door(__name__, __file__)

__all__ = [
    "MEASURES",
    "BurstGraphs",
    "Segmentation",
    "boxcox_anova",
    "burst_graphs",
    "compare_with_expert",
    "find_bursts",
    "label_sighs",
]
