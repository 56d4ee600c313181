"""Flagging frames."""

import numpy as np
from scipy.ndimage import median_filter

from mvgcnn.core import InputError
from mvgcnn.imaging.raw.channels import Schedule
from mvgcnn.imaging.raw.survey import (
    UNLIT_SHARE,
    Findings,
    Survey,
    overall_brightness,
    repeated_planes,
)
from mvgcnn.io import AFTER_GAP, DROPPED, EMPTY, EXCLUDED, FLASH, FROZEN, JUMP, SATURATED, UNLIT
from mvgcnn.timing import is_within, runs_of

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
    if text := _leave_out(flagged, is_empty, EMPTY, schedule, "hold no values"):
        found.warn(
            "empty_frames",
            "Empty frames",
            text,
            is_minor=(flagged == EMPTY).sum() <= _MANY_FRAMES * len(flagged),
        )
    if excluded is not None:
        if schedule.times_s is None:
            raise InputError(f"{found.path}: states no rate, which --exclude needs. Give --rate.")
        is_excluded = is_within(schedule.times_s, excluded)
        found.passed("Excluded")
        if text := _leave_out(flagged, is_excluded, EXCLUDED, schedule, "are excluded"):
            found.notice("frames_excluded", "Excluded", text)
    if is_light and schedule.planes.shape[1] == 1:
        is_frozen = repeated_planes(survey.levels)
        if text := _leave_out(flagged, is_frozen, FROZEN, schedule, "are copies"):
            found.warn(
                "frozen_frames",
                "Frozen frames",
                text,
                is_minor=(flagged == FROZEN).sum() <= _MANY_FRAMES * len(flagged),
            )
    if is_light and len(rows := np.flatnonzero(flagged == "")):
        is_unlit, is_flash = np.zeros((2, len(planes)), bool)
        for channel in planes[rows].T:
            unlit, flash = unlit_and_flashes(survey.levels[channel])
            is_unlit[rows] |= unlit
            is_flash[rows] |= flash
        found.passed("Unlit frames")
        if text := _leave_out(flagged, is_unlit, UNLIT, schedule, "are unlit"):
            found.warn(
                "unlit_frames",
                "Unlit frames",
                text,
                is_minor=(flagged == UNLIT).sum() <= _MANY_FRAMES * len(flagged),
            )
        found.passed("Flashes")
        if text := _leave_out(flagged, is_flash, FLASH, schedule, "hold a flash of light"):
            found.warn(
                "flashes",
                "Flashes",
                text,
                is_minor=(flagged == FLASH).sum() <= _MANY_FRAMES * len(flagged),
            )
        rows = np.flatnonzero(flagged == "")
        for channel, column in zip(used, planes[rows].T, strict=True):
            _flag_jumps(flagged, rows, survey.levels[column], channel, schedule, found)
            _flag_saturation(
                flagged, rows, survey.peaks[column], survey.at_peak[column], channel, found
            )
    is_after_gap = np.diff(schedule.numbers, prepend=0) > 1
    flagged[is_after_gap & (flagged == "")] = AFTER_GAP
    return flagged


def _leave_out(
    flagged: np.ndarray, is_faulty: np.ndarray, flag: str, schedule: Schedule, fault: str
) -> str:
    rows = np.flatnonzero(is_faulty & (flagged == ""))
    flagged[rows] = flag
    if not len(rows):
        return ""
    return (
        f"{len(rows):,} of {len(flagged):,} frames {fault}, the first at "
        f"{schedule.place(rows[0])}. They are left out, and later frames keep their times."
    )


def _flag_jumps(
    flagged: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
    channel: int,
    schedule: Schedule,
    found: Findings,
) -> None:
    found.passed("Jumps in brightness")
    if jumps := lasting_jumps(levels):
        flagged[rows[[at for at, _ in jumps]]] = JUMP
        found.warn(
            "brightness_jumps",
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
    limit, shares = saturated_shares(peaks, at_peak)
    is_saturated, share = shares >= _MANY_SATURATED, shares.sum() / max(len(shares), 1)
    flagged[rows[is_saturated]] = SATURATED
    text = f"{100 * share:.2g} % of the values of channel {channel} are saturated"
    text += f" (clipped at the camera's limit of {limit:,.0f}), in {(shares > 0).sum():,} frames."
    found.passed("Saturation")
    if share >= _MANY_SATURATED:
        found.warn("saturation", "Saturation", f"{text} Use less light, or mask those pixels.")
    elif share >= _SOME_SATURATED or is_saturated.any():
        found.notice("saturation", "Saturation", text)


_BASELINE_FRAMES = (9, 501)  # a flash may last half as long; a short baseline finds fainter ones
_SPREADS = 8
_SMALLEST_CHANGE, _SMALLEST_IN_A_PATCH, _SMALLEST_JUMP = 0.04, 0.25, 0.15  # as logs of ratios
_AROUND_A_JUMP = 25
_LONGEST_BLINDING = 30  # frames; tenfold brightness that lasts longer is the light that is meant


def unlit_and_flashes(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which frames of `levels` (frame, patch) are far too dark, and which far too bright."""
    level = overall_brightness(levels)
    known = level[np.isfinite(level)]
    # The light may be off for most of a movie, and a flash may be in every third frame.
    bright = np.quantile(known, 0.75)
    usual = np.median(known) if np.median(known) > 0.1 * bright else bright
    far_brighter = runs_of(level > 10 * max(usual, 0))
    if max((stop - start for start, stop in far_brighter), default=0) > _LONGEST_BLINDING:
        usual = np.median(level[level > 0.3 * np.quantile(known, 0.99)])
    is_unlit, is_flash = ~(level > UNLIT_SHARE * usual), np.zeros(len(level), bool)
    lit = np.flatnonzero(~is_unlit)
    if len(lit) < 5:
        return is_unlit, is_flash
    change = _abrupt_changes(level[lit], _SMALLEST_CHANGE)
    is_unlit[lit], is_flash[lit] = change < 0, change > 0
    is_spot, is_shadow = _changes_on_a_spot(np.nan_to_num(levels[lit]), usual)
    is_flash[lit] |= is_spot
    is_unlit[lit] |= is_shadow & ~is_flash[lit]
    return is_unlit, is_flash & ~is_unlit


def lasting_jumps(levels: np.ndarray) -> list[tuple[int, float]]:
    """Where the brightness changes at once and stays so: the first frame after, and the factor."""
    logs = np.log(np.maximum(overall_brightness(levels), 1e-30))
    steps = np.abs(np.diff(logs))
    limit = max(_SMALLEST_JUMP, 1.5 * _SPREADS * np.median(steps)) if len(steps) else 0
    found = []
    for at in np.flatnonzero(steps > limit) + 1:
        before, after = logs[max(0, at - _AROUND_A_JUMP) : at], logs[at : at + 4 * _AROUND_A_JUMP]
        if abs(change := np.median(after) - np.median(before)) > 0.7 * steps[at - 1]:
            found.append((int(at), float(np.exp(change))))
    return found


def saturated_shares(peaks: np.ndarray, at_peak: np.ndarray) -> tuple[float, np.ndarray]:
    """The camera's limit, if the frames reach it, and each frame's share of pixels at it."""
    top = float(peaks.max(initial=0))
    # A camera of 12 bits stops at 4,095, or at 65,520 if it fills the upper bits.
    bits = np.ceil(np.log2(top + 1)) if 255 <= top < 2**32 else 0
    is_limit = bits and not top % 1 and top >= 2**bits - max(1, 2 ** (bits - 10))
    shares = np.where(peaks == top, at_peak, 0)
    # Any other limit shows by many pixels that activity pushes against it, now more and now fewer.
    is_limit = is_limit or len(np.unique(shares[shares >= 0.01])) >= 5
    return top, shares if is_limit else np.zeros(len(peaks))


def _changes_on_a_spot(patches: np.ndarray, usual: float) -> np.ndarray:
    """(2, frame): whether some patch has a flash, and whether some patch has a shadow."""
    found = np.zeros((2, len(patches)), bool)
    patches = patches[:, np.median(patches, axis=0) > 0.1 * usual]
    for at in np.flatnonzero(np.median(patches, axis=0) > 0.5 * usual):
        patch = patches[:, at]
        change = _abrupt_changes(patch, _SMALLEST_IN_A_PATCH)
        for sign, is_found in zip((1, -1), found, strict=True):
            for start, stop in runs_of(change == sign):
                beside = patches[start - 1 if start else min(stop, len(patch) - 1)]
                ratios = patches[start:stop].mean(axis=0) / np.maximum(beside, 1e-30)
                steps = sign * np.log(np.maximum(ratios, 1e-30))
                # Motion takes from one patch the light that it gives to another.
                is_found[start:stop] |= -steps.min() < 0.4 * steps[at]
    return found


def _abrupt_changes(level: np.ndarray, smallest: float) -> np.ndarray:
    """1 or -1 in stretches that are far from the baseline, and begin and end at once. Else 0.

    A calcium transient can be as large, and rise as fast, but it fades slowly.
    """
    logs, found = np.log(np.maximum(level, 1e-30)), np.zeros(len(level), int)
    if np.ptp(logs) < smallest:
        return found
    for size in _BASELINE_FRAMES:
        change = logs - median_filter(logs, min(size, len(logs)) | 1, mode="reflect")
        # On a ramp the median is the value itself, so the steps give a floor for the spread.
        spread = 1.48 * max(np.median(np.abs(change)), np.median(np.abs(np.diff(logs))))
        for sign in (1, -1):
            for start, stop in runs_of(sign * change > max(smallest, _SPREADS * spread)):
                if _is_abrupt(sign * logs, start, stop, np.median(sign * change[start:stop])):
                    found[start:stop] = sign
    return found


def _is_abrupt(logs: np.ndarray, start: int, stop: int, height: float) -> bool:
    # A first or last frame may have had the light for a part of its exposure.
    rise = logs[start:stop][:2].max() - logs[start - 1] if start else np.inf
    fall = logs[start:stop][-2:].max() - logs[stop] if stop < len(logs) else np.inf
    is_even = np.isinf(rise + fall) or min(rise, fall) > 0.6 * max(rise, fall)
    return bool(min(rise, fall) > 0.6 * height and is_even)
