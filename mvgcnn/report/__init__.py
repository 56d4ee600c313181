"""The page template and the plot style that all reports share."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.report.methods import cited_in
    from mvgcnn.report.page import Link, Page, key_title, shown
    from mvgcnn.report.style import (
        COLOURS,
        FORMATS,
        GREY,
        OTHER_COLOURS,
        counted,
        jitter,
        mark_simulated,
        plain,
        reference_title,
        save_figure,
        save_picture,
        save_with_table,
        state_colours,
        state_label,
        state_title,
        styled,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
