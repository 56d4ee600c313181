"""When things happened: the time base of a recording, wall clocks and intervals."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.timing.clocks import (
        DAY_S,
        Clock,
        has_date,
        is_moment,
        read_clock,
        read_moments,
        seconds_in,
    )
    from mvgcnn.timing.frame_grid import UnevenError, fit_grid
    from mvgcnn.timing.intervals import SLACK_S, is_within, outside, runs_of, within
    from mvgcnn.timing.time_base import (
        MAX_INTERPOLATED_FRAMES,
        Stamps,
        TimeBase,
        describe_gaps,
        frames_in,
        is_counter_name,
        is_slower,
        is_time_name,
        same_rate,
        seconds_per,
        stated_unit_s,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
