"""When things happened: the time base of a recording, wall clocks and intervals."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.timing.clocks import (
        DAY_S,
        Clock,
        clock_at_zero,
        has_date,
        is_moment,
        read_clock,
        read_moments,
        seconds_in,
    )
    from mvgcnn.timing.frame_grid import UnevenError, fit_grid
    from mvgcnn.timing.interleaving import interleaved_channels
    from mvgcnn.timing.intervals import SLACK_S, is_rising, is_within, outside, runs_of, within
    from mvgcnn.timing.names import (
        is_counter_name,
        is_time_name,
        seconds_per,
        stated_unit_s,
        unit_at_end_s,
        with_time_units,
    )
    from mvgcnn.timing.time_base import (
        MAX_INTERPOLATED_FRAMES,
        Stamps,
        TimeBase,
        describe_gaps,
        frames_in,
        is_slower,
        same_rate,
    )
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
