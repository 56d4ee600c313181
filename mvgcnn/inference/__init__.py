"""Scoring recordings with a trained model."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.inference.inputs import (
        Inputs,
        Labels,
        input_names,
        list_inputs,
        list_sources,
        name_files,
    )
    from mvgcnn.inference.inspection import (
        check_arrays,
        check_frames,
        describe_arrays,
        describe_label_file,
        describe_model,
        describe_raw_traces,
        describe_recording,
        traces_by_rig,
    )
    from mvgcnn.inference.origins import Origin, with_paths
    from mvgcnn.inference.scoring import Scored, predictor_of, score, score_source
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
