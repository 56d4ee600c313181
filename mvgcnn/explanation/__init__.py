"""Why a model predicts a state: Grad-CAM over time, and importance over regions."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.explanation.explanation import Explanation, explain
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
