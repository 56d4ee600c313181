"""Many mice: scoring a table of them, on this machine or on a cluster."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.study.scoring import score_study
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
