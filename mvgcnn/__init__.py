"""Score sleep from wide-field calcium imaging, with multiplex visibility graphs and a CNN."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mvgcnn.core.errors import InputError
    from mvgcnn.data.sources import read_traces
    from mvgcnn.data.stacks import StackDataModule
    from mvgcnn.explanation.explanation import Explanation
    from mvgcnn.explanation.run import explain
    from mvgcnn.graphs.edges import visibility_edges
    from mvgcnn.graphs.visibility import visibility_graph
    from mvgcnn.imaging.raw_movies import preprocess
    from mvgcnn.inference.scoring import score
    from mvgcnn.io.recording import Traces
    from mvgcnn.models.loading import load_model
    from mvgcnn.models.model import Model
    from mvgcnn.results.label_files import read_hypnogram
    from mvgcnn.sleep.hypnogram import Hypnogram
    from mvgcnn.training.api import Run, data_module, train

__version__ = "0.3.0"
__all__ = [
    "Explanation",
    "Hypnogram",
    "InputError",
    "Model",
    "Run",
    "StackDataModule",
    "Traces",
    "data_module",
    "explain",
    "load_model",
    "preprocess",
    "read_hypnogram",
    "read_traces",
    "score",
    "train",
    "visibility_edges",
    "visibility_graph",
]

# Imported on first use, so that `mvgcnn --help` does not wait for torch.
_MODULES = {
    "Explanation": "explanation.explanation",
    "Hypnogram": "sleep.hypnogram",
    "InputError": "errors",
    "Model": "models.model",
    "Run": "training.api",
    "StackDataModule": "data.stacks",
    "Traces": "io.recording",
    "data_module": "training.api",
    "explain": "explanation.run",
    "load_model": "models.loading",
    "preprocess": "imaging.raw_movies",
    "read_hypnogram": "sleep.reading",
    "read_traces": "data.sources",
    "score": "inference.scoring",
    "train": "training.api",
    "visibility_edges": "graphs.edges",
    "visibility_graph": "graphs.visibility",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mvgcnn' has no attribute {name!r}")
    return getattr(import_module(f"mvgcnn.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
