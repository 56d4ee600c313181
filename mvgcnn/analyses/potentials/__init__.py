"""Detecting and classifying spontaneous cord dorsum potentials (Martin et al., 2015).

Signals are in microvolts, and classes are numbered from 1.
"""

from mvgcnn.analyses.potentials.agreement import Agreement, agreement
from mvgcnn.analyses.potentials.detection import Events, detect
from mvgcnn.analyses.potentials.dictionary import Dictionary, learn_dictionary
from mvgcnn.analyses.potentials.dictionary_file import load_dictionaries, save_dictionaries
from mvgcnn.analyses.potentials.histograms import rms_distance
from mvgcnn.analyses.potentials.settings import Detector, Search
from mvgcnn.analyses.potentials.simulation import Simulation, simulate
from mvgcnn.analyses.potentials.tagging import tag_classes

__all__ = [
    "Agreement",
    "Detector",
    "Dictionary",
    "Events",
    "Search",
    "Simulation",
    "agreement",
    "detect",
    "learn_dictionary",
    "load_dictionaries",
    "rms_distance",
    "save_dictionaries",
    "simulate",
    "tag_classes",
]
