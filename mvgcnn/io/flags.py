"""What the frame checks leave with a raw movie's traces, and with any file made of them."""

from dataclasses import dataclass, field

import numpy as np

# Frames that are left out.
UNLIT, FLASH, EXCLUDED = "unlit frames", "a flash of light", "an excluded interval"
DROPPED, EMPTY = "dropped frames", "empty frames"
FROZEN = "frozen frames"
MISSING_FLAGS = (UNLIT, FLASH, EXCLUDED, DROPPED, EMPTY, FROZEN)
# Frames that are kept, with a doubt.
MOTION, SATURATED, JUMP = "motion", "saturation", "a jump in brightness"
AFTER_GAP = "dropped frames nearby"

# Their names as columns of a table, or as variables beside a movie.
FLAGS_NAME, WARNINGS_NAME = "frame_check", "warning"


@dataclass(frozen=True, eq=False)
class FrameChecks:
    """For the report. Pictures are (row, column), as the camera took them.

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
    levels: np.ndarray | None = None
    shifts: np.ndarray | None = None
    steps: dict[str, bool] = field(default_factory=dict)


def is_missing(flags: np.ndarray) -> np.ndarray:
    flagged, missing = np.flatnonzero(flags != ""), np.zeros(len(flags), bool)
    missing[flagged] = np.isin(flags[flagged].astype(str), MISSING_FLAGS)
    return missing
