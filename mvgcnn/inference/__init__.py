"""Scoring recordings with a trained model."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.inference.inspection import inspect_file
    from mvgcnn.inference.scoring import (
        Inputs,
        ScoringSettings,
        input_names,
        list_inputs,
        list_sources,
        name_files,
        prepare_predictor,
        score,
        score_source,
        score_sources,
    )
    from mvgcnn.inference.stored_recordings import Overrides, StoredRecordings
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
