"""Training runs, cross-validation and sweeps."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.training.api import Run, data_module, train
    from mvgcnn.training.entry import main
    from mvgcnn.training.sweep import read_sweep
    from mvgcnn.training.sweep_report import readable_table, write_summary
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
