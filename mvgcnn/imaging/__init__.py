"""From frames to region traces."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.imaging.atlas import (
        ATLAS_LANDMARKS,
        ATLAS_SHAPE,
        AnyAtlas,
        Atlas,
        Grid,
        is_paper_atlas,
        load_atlas,
    )
    from mvgcnn.imaging.figures import (
        direction_of_right,
        draw_cortex,
        frame_figure,
        outlines,
        painted_atlas_figure,
    )
    from mvgcnn.imaging.parcellation import fit_atlas, traces_of
    from mvgcnn.imaging.raw.checking import dark_frame
    from mvgcnn.imaging.raw.figure import checks_figure
    from mvgcnn.imaging.raw.masks import automatic_mask
    from mvgcnn.imaging.raw.preview import channel_means, likely_channels
    from mvgcnn.imaging.raw.registration import Registration
    from mvgcnn.imaging.raw.rig_file import RigSource, load_rig, rig_settings, write_rig
    from mvgcnn.imaging.raw.schedule import check_channels
    from mvgcnn.imaging.raw.traces import raw_traces
    from mvgcnn.imaging.raw_movies import check_picture, hemoglobin_file, preprocess
    from mvgcnn.imaging.regions import (
        PAPER_REGIONS,
        PAPER_REGIONS_BY_ID,
        positions_of,
        select_regions,
    )
    from mvgcnn.imaging.rig import CORRECTIONS, EXCLUDE_HELP, SIGNAL_STEPS, Rig, describe_steps
    from mvgcnn.imaging.stand_ins import choose_stand_ins
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
