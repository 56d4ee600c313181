"""Sighs among inspiratory bursts, by the maxclique graph (Rodriguez-Torres et al. 2020)."""

from mvgcnn.analyses.maxclique.graphs import MEASURES, BurstGraphs, burst_graphs
from mvgcnn.analyses.maxclique.segmentation import Segmentation, find_bursts
from mvgcnn.analyses.maxclique.sighs import boxcox_anova, compare_with_expert, label_sighs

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
