"""Many mice: scoring a table of them, comparing their groups, and their activity by state."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.study.cortex.report import activity
    from mvgcnn.study.cortex.state_activity import Activity
    from mvgcnn.study.groups.comparison import Comparison
    from mvgcnn.study.groups.report import compare, verdict
    from mvgcnn.study.scoring import score_study
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
