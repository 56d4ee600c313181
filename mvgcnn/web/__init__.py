"""The pages that open in a browser, and the local server behind them."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.web.align import opened_for_alignment
    from mvgcnn.web.pick import PickPage
    from mvgcnn.web.review.page import ReviewPage
    from mvgcnn.web.review.signals import EegFiles
    from mvgcnn.web.server import serve
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
