"""What the frame checks leave with a raw movie's traces, and with any file made of them."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np

# Frames that are left out.
UNLIT = "unlit frames"
FLASH = "a flash of light"
EXCLUDED = "an excluded interval"
DROPPED = "dropped frames"
EMPTY = "empty frames"
FROZEN = "frozen frames"
MISSING_FLAGS = (UNLIT, FLASH, EXCLUDED, DROPPED, EMPTY, FROZEN)

# Frames that are kept, with a doubt.
MOTION = "motion"
SATURATED = "saturation"
JUMP = "a jump in brightness"
AFTER_GAP = "dropped frames nearby"

# The names of the flags and the warnings as columns of a table, or as variables beside a movie.
FLAGS_NAME = "frame_check"
WARNINGS_NAME = "warning"


@dataclass(frozen=True, eq=False)
class FrameChecks:
    """What the report shows of a raw movie. Pictures are (row, column), as the camera took them.

    Attributes:
        results: A sentence for each check.
        labels: The atlas's regions.
        landmarks: The suture and lambda, each as (x, y) from 1.
        levels: Each frame's brightness, (frame, channel).
        shifts: How far each frame has moved, down and to the right; NaN where that is not known.
        steps: Whether each step of a rig was done. One that is not known is absent.
    """

    results: dict[str, str]
    mean_frame: np.ndarray
    mask: np.ndarray
    labels: np.ndarray | None = None
    landmarks: np.ndarray | None = None
    _: KW_ONLY
    levels: np.ndarray | None = None
    shifts: np.ndarray | None = None
    steps: dict[str, bool] = field(default_factory=dict)


def is_missing(flags: np.ndarray) -> np.ndarray:
    """Tell for each frame whether its flag says that it is left out."""
    missing = flags != ""
    missing[missing] = np.isin(flags[missing].astype(str), MISSING_FLAGS)
    return missing
