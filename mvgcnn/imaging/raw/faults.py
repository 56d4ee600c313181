"""Flagging the frames of the result that are missing or spoilt."""

import numpy as np

from mvgcnn.core import InputError
from mvgcnn.imaging.raw import lighting
from mvgcnn.imaging.raw.findings import Findings
from mvgcnn.imaging.raw.schedule import Schedule
from mvgcnn.imaging.raw.survey import Survey
from mvgcnn.io import AFTER_GAP, DROPPED, EMPTY, EXCLUDED, FLASH, FROZEN, JUMP, SATURATED, UNLIT
from mvgcnn.timing import is_within

_SOME_SATURATED, _MANY_SATURATED = 0.001, 0.01  # of the pixels
_MANY_FRAMES = 0.2


def flag_frames(
    survey: Survey,
    schedule: Schedule,
    used: list[int],
    is_light: bool,
    excluded: np.ndarray | None,
    found: Findings,
) -> np.ndarray:
    """Each row's flag, or "". The channels `used` are checked."""
    planes = schedule.planes[:, used]
    flagged = np.full(len(planes), "", object)
    flagged[(planes < 0).any(axis=1)] = DROPPED
    is_empty = np.isnan(survey.levels).all(axis=1)[planes].any(axis=1)
    _flag(flagged, is_empty, EMPTY, schedule, found, "Empty frames", "hold no values")
    if excluded is not None:
        if schedule.times_s is None:
            raise InputError(f"{found.path}: states no rate, which --exclude needs. Give --rate.")
        is_excluded = is_within(schedule.times_s, excluded)
        _flag(flagged, is_excluded, EXCLUDED, schedule, found, "Excluded", "are excluded")
    if is_light and schedule.planes.shape[1] == 1:
        is_frozen = lighting.repeated_planes(survey.levels)
        _flag(flagged, is_frozen, FROZEN, schedule, found, "Frozen frames", "are copies")
    if is_light and len(rows := np.flatnonzero(flagged == "")):
        is_unlit, is_flash = np.zeros((2, len(planes)), bool)
        for channel in planes[rows].T:
            unlit, flash = lighting.unlit_and_flashes(survey.levels[channel])
            is_unlit[rows] |= unlit
            is_flash[rows] |= flash
        _flag(flagged, is_unlit, UNLIT, schedule, found, "Unlit frames", "are unlit")
        _flag(flagged, is_flash, FLASH, schedule, found, "Flashes", "hold a flash of light")
        rows = np.flatnonzero(flagged == "")
        for channel, column in zip(used, planes[rows].T, strict=True):
            _flag_jumps(flagged, rows, survey.levels[column], channel, schedule, found)
            _flag_saturation(
                flagged, rows, survey.peaks[column], survey.at_peak[column], channel, found
            )
    is_after_gap = np.diff(schedule.numbers, prepend=0) > 1
    flagged[is_after_gap & (flagged == "")] = AFTER_GAP
    return flagged


def _flag(
    flagged: np.ndarray,
    is_faulty: np.ndarray,
    flag: str,
    schedule: Schedule,
    found: Findings,
    check: str,
    fault: str,
) -> None:
    rows = np.flatnonzero(is_faulty & (flagged == ""))
    flagged[rows] = flag
    if not len(rows):
        if flag not in (EMPTY, FROZEN):
            found.passed(check)
        return
    text = (
        f"{len(rows):,} of {len(flagged):,} frames {fault}, the first at "
        f"{schedule.place(rows[0])}. They are left out, and later frames keep their times."
    )
    is_much = len(rows) > _MANY_FRAMES * len(flagged) and flag != EXCLUDED
    (found.warn if is_much else found.note)(check, text)


def _flag_jumps(
    flagged: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
    channel: int,
    schedule: Schedule,
    found: Findings,
) -> None:
    found.passed("Jumps in brightness")
    if jumps := lighting.lasting_jumps(levels):
        flagged[rows[[at for at, _ in jumps]]] = JUMP
        found.warn(
            "Jumps in brightness",
            f"channel {channel} jumps {len(jumps)} time(s) in brightness and stays so, first by a "
            f"factor of {jumps[0][1]:.2g} at {schedule.place(rows[jumps[0][0]])}. No smooth trend "
            "fits that. Check the light and the channels, or keep one side with --exclude.",
        )


def _flag_saturation(
    flagged: np.ndarray,
    rows: np.ndarray,
    peaks: np.ndarray,
    at_peak: np.ndarray,
    channel: int,
    found: Findings,
) -> None:
    limit, shares = lighting.saturated_shares(peaks, at_peak)
    is_saturated, share = shares >= _MANY_SATURATED, shares.sum() / max(len(shares), 1)
    flagged[rows[is_saturated]] = SATURATED
    text = f"{100 * share:.2g} % of the values of channel {channel} are saturated"
    text += f" (clipped at the camera's limit of {limit:,.0f}), in {(shares > 0).sum():,} frames."
    found.passed("Saturation")
    if share >= _MANY_SATURATED:
        found.warn("Saturation", f"{text} Use less light, or mask those pixels.")
    elif share >= _SOME_SATURATED or is_saturated.any():
        found.note("Saturation", text)
