"""Detecting and classifying spontaneous cord dorsum potentials (Martin et al., 2015).

Signals are in microvolts, and classes are numbered from 1.
"""

from typing import TYPE_CHECKING

from mvgcnn.analyses.potentials.comparison import Agreement, agreement, rms_distance, tag_classes
from mvgcnn.analyses.potentials.detection import Detector, Events, detect
from mvgcnn.analyses.potentials.dictionary import (
    Dictionary,
    Search,
    learn_dictionary,
    load_dictionaries,
    save_dictionaries,
)
from mvgcnn.analyses.potentials.simulation import Simulation, simulate
from mvgcnn.core.start_up import lazy_door

# For the command only. These are not public, and are imported when they are first used.
if TYPE_CHECKING:
    from mvgcnn.analyses.potentials.recordings import EventFinder
    from mvgcnn.analyses.potentials.run import run_potentials
else:
    __getattr__, _, _ = lazy_door(__name__, __file__)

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
