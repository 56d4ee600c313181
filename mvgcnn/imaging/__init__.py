"""From frames to region traces: atlases, rigs, and the steps for a raw movie."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.imaging.atlas import (
        ATLAS_LANDMARKS,
        ATLAS_SHAPE,
        PAPER_REGIONS,
        PAPER_REGIONS_BY_ID,
        AnyAtlas,
        Atlas,
        Grid,
        choose_stand_ins,
        is_paper_atlas,
        load_atlas,
        positions_of,
        published_atlas_or_none,
        select_regions,
    )
    from mvgcnn.imaging.figures import (
        checks_figure,
        direction_of_right,
        draw_cortex,
        frame_figure,
        outlines,
        painted_atlas_figure,
    )
    from mvgcnn.imaging.parcellation import fit_atlas, traces_of
    from mvgcnn.imaging.preprocessing import check_picture, hemoglobin_file, preprocess
    from mvgcnn.imaging.raw.channels import check_channels, likely_channels
    from mvgcnn.imaging.raw.checking import automatic_mask
    from mvgcnn.imaging.raw.frames import channel_means, dark_frame
    from mvgcnn.imaging.raw.reduction import raw_traces
    from mvgcnn.imaging.raw.registration import Registration
    from mvgcnn.imaging.rig import (
        CORRECTIONS,
        EXCLUDE_HELP,
        GLOBAL_SIGNAL_REGRESSION,
        SIGNAL_STEPS,
        Rig,
        RigSource,
        describe_steps,
        load_rig,
        rig_settings,
        write_rig,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
