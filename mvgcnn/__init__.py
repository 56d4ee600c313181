"""Score sleep from wide-field calcium imaging, with multiplex visibility graphs and a CNN."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.core import InputError
    from mvgcnn.data import StackDataModule, read_traces
    from mvgcnn.explanation import Explanation, explain
    from mvgcnn.graphs import visibility_edges, visibility_graph
    from mvgcnn.imaging import preprocess
    from mvgcnn.inference import score
    from mvgcnn.io import Traces
    from mvgcnn.models import Model, load_model
    from mvgcnn.results import read_hypnogram
    from mvgcnn.sleep import Hypnogram
    from mvgcnn.study import Activity, Comparison, activity, compare, score_study
    from mvgcnn.training import Run, data_module, train
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)

__version__ = "0.3.0"
