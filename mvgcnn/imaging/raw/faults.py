"""Flagging the cycles that are dropped, empty, excluded, unlit, hit by a flash or saturated."""

import numpy as np
from scipy.ndimage import median_filter

from mvgcnn.imaging.raw.channels import Schedule
from mvgcnn.imaging.raw.survey import (
    MIN_LIT_SHARE,
    Findings,
    Survey,
    find_duplicates,
    mean_brightness,
)
from mvgcnn.io import (
    AFTER_GAP,
    DROPPED,
    EMPTY,
    EXCLUDED,
    FLASH,
    FROZEN,
    JUMP,
    SATURATED,
    UNLIT,
    excluded_frames,
)
from mvgcnn.timing import runs_of

_MAX_MINOR_SHARE = 0.2  # of the frames; a fault in more of them draws a warning
_SOME_SATURATED = 0.001  # of the pixels
_MANY_SATURATED = 0.01
_BASELINE_FRAMES = (9, 501)  # a flash may last half as long; a short baseline finds fainter ones
_MIN_SDS = 8  # by which a change must stand out
_MIN_CHANGE = 0.04  # this and the next two are logs of ratios
_MIN_CHANGE_IN_PATCH = 0.25
_MIN_JUMP = 0.15
_FRAMES_BEFORE_JUMP = 25
_MAX_BLINDING_FRAMES = 30  # tenfold brightness that lasts longer is the light that is meant


def flag_frames(
    survey: Survey,
    schedule: Schedule,
    channels: list[int],
    findings: Findings,
    *,
    is_light: bool,
    excluded: np.ndarray | None = None,
) -> np.ndarray:
    """Check some channels, and return each cycle's flag (cycle,), or "" if nothing is wrong.

    Args:
        is_light: Whether the frames are counts of light, so that their brightness can be checked.
        excluded: The user's intervals to leave out (interval, 2), in seconds.
    """
    planes = schedule.planes[:, channels]
    flags = np.full(len(planes), "", object)
    flags[(planes < 0).any(axis=1)] = DROPPED

    def leave_out(is_faulty: np.ndarray, flag: str, fault: str) -> str:
        """Flag the faulty cycles that have no flag yet. Return a sentence on them, if any."""
        cycles = np.flatnonzero(is_faulty & (flags == ""))
        if not len(cycles):
            return ""
        flags[cycles] = flag
        return (
            f"{len(cycles):,} of {len(flags):,} frames {fault}, the first at "
            f"{schedule.describe_time(cycles[0])}. They are left out, and later frames keep their "
            "times."
        )

    def is_rare(flag: str) -> bool:
        return (flags == flag).sum() <= _MAX_MINOR_SHARE * len(flags)

    is_empty = np.isnan(survey.levels).all(axis=1)[planes].any(axis=1)
    if sentence := leave_out(is_empty, EMPTY, "hold no values"):
        findings.warn("empty_frames", "Empty frames", sentence, is_minor=is_rare(EMPTY))
    if excluded is not None and len(excluded):
        is_excluded = excluded_frames(findings.path, schedule.times_s, excluded)
        findings.checked("Excluded")
        if sentence := leave_out(is_excluded, EXCLUDED, "are excluded"):
            findings.notice("frames_excluded", "Excluded", sentence)
    if is_light and schedule.planes.shape[1] == 1:
        sentence = leave_out(find_duplicates(survey.levels), FROZEN, "are copies")
        if sentence:
            findings.warn("frozen_frames", "Frozen frames", sentence, is_minor=is_rare(FROZEN))
    cycles = np.flatnonzero(flags == "")
    if is_light and len(cycles):
        faults = np.zeros((2, len(planes)), bool)
        for channel_planes in planes[cycles].T:
            faults[:, cycles] |= _find_unlit_and_flashes(survey.levels[channel_planes])
        is_unlit, is_flash = faults
        findings.checked("Unlit frames")
        if sentence := leave_out(is_unlit, UNLIT, "are unlit"):
            findings.warn("unlit_frames", "Unlit frames", sentence, is_minor=is_rare(UNLIT))
        findings.checked("Flashes")
        if sentence := leave_out(is_flash, FLASH, "hold a flash of light"):
            findings.warn("flashes", "Flashes", sentence, is_minor=is_rare(FLASH))
        cycles = np.flatnonzero(flags == "")
        for channel in channels:
            flags[_check_jumps(survey, schedule, cycles, channel, findings)] = JUMP
            flags[_check_saturation(survey, schedule, cycles, channel, findings)] = SATURATED
    is_after_gap = np.diff(schedule.cycle_numbers, prepend=0) > 1
    flags[is_after_gap & (flags == "")] = AFTER_GAP
    return flags


def _check_jumps(
    survey: Survey, schedule: Schedule, cycles: np.ndarray, channel: int, findings: Findings
) -> list[int]:
    """Return the `cycles` at which a channel's brightness changes at once and stays so."""
    logs = _log(mean_brightness(survey.levels[schedule.planes[cycles, channel]]))
    steps = np.abs(np.diff(logs))
    threshold = max(_MIN_JUMP, 1.5 * _MIN_SDS * np.median(steps)) if len(steps) else 0
    factors = {}
    for index in np.flatnonzero(steps > threshold) + 1:
        before = logs[:index][-_FRAMES_BEFORE_JUMP:]
        after = logs[index:][: 4 * _FRAMES_BEFORE_JUMP]
        change = np.median(after) - np.median(before)
        if abs(change) > 0.7 * steps[index - 1]:
            factors[cycles[index]] = np.exp(change)
    findings.checked("Jumps in brightness")
    if factors:
        first = min(factors)
        sentence = (
            f"channel {channel} jumps in brightness and stays so, by a factor of "
            f"{factors[first]:.2g} at {schedule.describe_time(first)} (jumps in all: "
            f"{len(factors)}). No smooth trend fits that. Check the light and the channels, or "
            "keep one side with --exclude."
        )
        findings.warn("brightness_jumps", "Jumps in brightness", sentence)
    return list(factors)


def _check_saturation(
    survey: Survey, schedule: Schedule, cycles: np.ndarray, channel: int, findings: Findings
) -> np.ndarray:
    """Return the `cycles` in which many of a channel's pixels are at the camera's limit."""
    planes = schedule.planes[cycles, channel]
    top = float(survey.peaks[planes].max(initial=0))
    shares = np.where(survey.peaks[planes] == top, survey.peak_shares[planes], 0)
    findings.checked("Saturation")
    # A camera of 12 bits stops at 4,095, or at 65,520 if it fills the upper bits.
    bits = np.ceil(np.log2(top + 1)) if 255 <= top < 2**32 else 0
    is_usual_limit = bits and not top % 1 and top >= 2**bits - max(1, 2 ** (bits - 10))
    # Any other limit shows by many pixels that activity pushes against it, now more and now fewer.
    if not is_usual_limit and len(np.unique(shares[shares >= 0.01])) < 5:
        return cycles[:0]
    saturated = cycles[shares >= _MANY_SATURATED]
    share = shares.sum() / len(shares)
    sentence = (
        f"{100 * share:.2g} % of the values of channel {channel} are saturated (clipped at the "
        f"camera's limit of {top:,.0f}), in {(shares > 0).sum():,} frames."
    )
    if share >= _MANY_SATURATED:
        remedy = "Use less light, or mask those pixels."
        findings.warn("saturation", "Saturation", f"{sentence} {remedy}")
    elif share >= _SOME_SATURATED or len(saturated):
        findings.notice("saturation", "Saturation", sentence)
    return saturated


def _find_unlit_and_flashes(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tell which frames of `levels` (frame, patch) are far too dark, and which far too bright."""
    brightness = mean_brightness(levels)
    known = brightness[np.isfinite(brightness)]
    # The light may be off for most of a movie, and a flash may be in every third frame.
    upper_quartile = np.quantile(known, 0.75)
    usual = np.median(known) if np.median(known) > 0.1 * upper_quartile else upper_quartile
    blinding_runs = runs_of(brightness > 10 * max(usual, 0))
    if any(stop - start > _MAX_BLINDING_FRAMES for start, stop in blinding_runs):
        usual = np.median(brightness[brightness > 0.3 * np.quantile(known, 0.99)])
    is_lit = brightness > MIN_LIT_SHARE * usual
    is_unlit = ~is_lit
    is_flash = np.zeros(len(brightness), bool)
    if is_lit.sum() >= 5:
        signs = _find_abrupt_changes(brightness[is_lit], _MIN_CHANGE)
        has_spot, has_shadow = _find_local_changes(np.nan_to_num(levels[is_lit]), usual)
        is_flash[is_lit] = (signs > 0) | has_spot
        is_unlit[is_lit] = (signs < 0) | (has_shadow & ~is_flash[is_lit])
    return is_unlit, is_flash & ~is_unlit


def _find_local_changes(levels: np.ndarray, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Tell which frames of `levels` (frame, patch) have a bright spot, and which a shadow."""
    has_spot, has_shadow = np.zeros((2, len(levels)), bool)
    levels = levels[:, np.median(levels, axis=0) > 0.1 * usual]
    for patch in np.flatnonzero(np.median(levels, axis=0) > 0.5 * usual):
        signs = _find_abrupt_changes(levels[:, patch], _MIN_CHANGE_IN_PATCH)
        for sign, has_change in ((1, has_spot), (-1, has_shadow)):
            for start, stop in runs_of(signs == sign):
                neighbour = start - 1 if start else min(stop, len(levels) - 1)
                ratios = levels[start:stop].mean(axis=0) / np.maximum(levels[neighbour], 1e-30)
                changes = sign * _log(ratios)
                # Motion takes from one patch the light that it gives to another.
                has_change[start:stop] |= -changes.min() < 0.4 * changes[patch]
    return has_spot, has_shadow


def _find_abrupt_changes(brightness: np.ndarray, min_change: float) -> np.ndarray:
    """Mark the stretches that are far from the baseline, and begin and end at once.

    A calcium transient can be as large, and rise as fast, but it fades slowly.

    Returns:
        For each frame, 1 in a bright stretch, -1 in a dark one, and 0 elsewhere.
    """
    logs = _log(brightness)
    signs = np.zeros(len(logs), int)
    if np.ptp(logs) < min_change:
        return signs
    for width in _BASELINE_FRAMES:
        change = logs - median_filter(logs, min(width, len(logs)) | 1, mode="reflect")
        # On a ramp the median is the value itself, so the steps give a floor for the SD.
        sd = 1.48 * max(np.median(np.abs(change)), np.median(np.abs(np.diff(logs))))
        for sign in (1, -1):
            for start, stop in runs_of(sign * change > max(min_change, _MIN_SDS * sd)):
                if _is_abrupt(sign * logs, start, stop, np.median(sign * change[start:stop])):
                    signs[start:stop] = sign
    return signs


def _is_abrupt(logs: np.ndarray, start: int, stop: int, height: float) -> bool:
    # A first or last frame may have had the light for a part of its exposure.
    rise = logs[start:stop][:2].max() - logs[start - 1] if start else np.inf
    fall = logs[start:stop][-2:].max() - logs[stop] if stop < len(logs) else np.inf
    is_symmetric = np.isinf(rise + fall) or min(rise, fall) > 0.6 * max(rise, fall)
    return bool(min(rise, fall) > 0.6 * height and is_symmetric)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, 1e-30))
