"""The four companion methods for physiological signals.

Each is a package with its own front door. In each, `run.py` does the work of the command, and
`report.py` fills the page. The modules beside these packages hold what they share.
"""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.analyses.groups import ALPHA, adjusted, t_tests
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
