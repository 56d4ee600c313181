"""Networks, and the model files that carry them."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.models.authors import checkpoint_prefix
    from mvgcnn.models.custom import NetworkClass, import_class, importing_from_working_directory
    from mvgcnn.models.model import (
        Model,
        ends_in_linear_layer,
        load_model,
        model_digest,
        predictor_for,
    )
    from mvgcnn.models.model_file import load_tensors, read_model_file, save_tensors
    from mvgcnn.models.network import (
        FUSED_KERNELS_VARIABLE,
        FocalLoss,
        Network,
        state_logits,
        without_tf32,
    )
    from mvgcnn.models.predictor import Predictor
    from mvgcnn.models.spec import (
        NETWORKS,
        Amplitude,
        Loss,
        ModelSpec,
        describe_network,
        paper_spec,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
