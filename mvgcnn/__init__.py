"""Score sleep from wide-field calcium imaging, with multiplex visibility graphs and a CNN."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mvgcnn.errors import InputError
    from mvgcnn.graphs.edges import visibility_edges
    from mvgcnn.graphs.visibility import visibility_graph
    from mvgcnn.inference.scoring import score
    from mvgcnn.models.loading import load_model
    from mvgcnn.models.model import Model
    from mvgcnn.sleep.hypnogram import Hypnogram
    from mvgcnn.sleep.reading import read_hypnogram

__version__ = "0.2.0"
__all__ = [
    "Hypnogram",
    "InputError",
    "Model",
    "load_model",
    "read_hypnogram",
    "score",
    "visibility_edges",
    "visibility_graph",
]

# Imported on first use, so that `mvgcnn --help` does not wait for torch.
_MODULES = {
    "Hypnogram": "sleep.hypnogram",
    "InputError": "errors",
    "Model": "models.model",
    "load_model": "models.loading",
    "read_hypnogram": "sleep.reading",
    "score": "inference.scoring",
    "visibility_edges": "graphs.edges",
    "visibility_graph": "graphs.visibility",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'mvgcnn' has no attribute {name!r}")
    return getattr(import_module(f"mvgcnn.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
