"""Finding unlit frames, flashes, jumps in brightness and saturation in one channel."""

import numpy as np
from scipy.ndimage import median_filter

from mvgcnn.timing import runs_of

_BASELINE_FRAMES = (9, 501)  # a flash may last half as long; a short baseline finds fainter ones
_UNLIT = 0.3  # of the usual brightness
_SPREADS = 8
_SMALLEST_CHANGE, _SMALLEST_IN_A_PATCH, _SMALLEST_JUMP = 0.04, 0.25, 0.15  # as logs of ratios
_AROUND_A_JUMP = 25
_LONGEST_BLINDING = 30  # frames; tenfold brightness that lasts longer is the light that is meant
_MOST_CHANNELS, _SAMPLE = 8, 5000


def is_light(levels: np.ndarray) -> bool:
    """Whether the frames are counts of light, and not a signal around 0 such as dF/F."""
    level = _overall(levels)
    level = level[np.isfinite(level)]
    if len(level) < 3:
        return False
    # At one of these lags a channel meets itself, whatever the rig says.
    lags = range(1, min(len(level) // 2, _MOST_CHANNELS) + 1)
    change = min(np.median(np.abs(level[lag:] - level[:-lag])[:_SAMPLE]) for lag in lags)
    return bool(change < 0.2 * np.quantile(level, 0.97))


def unlit_and_flashes(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which frames of `levels` (frame, patch) are far too dark, and which far too bright."""
    level = _overall(levels)
    known = level[np.isfinite(level)]
    # The light may be off for most of a movie, and a flash may be in every third frame.
    bright = np.quantile(known, 0.75)
    usual = np.median(known) if np.median(known) > 0.1 * bright else bright
    far_brighter = runs_of(level > 10 * max(usual, 0))
    if max((stop - start for start, stop in far_brighter), default=0) > _LONGEST_BLINDING:
        usual = np.median(level[level > 0.3 * np.quantile(known, 0.99)])
    is_unlit, is_flash = ~(level > _UNLIT * usual), np.zeros(len(level), bool)
    lit = np.flatnonzero(~is_unlit)
    if len(lit) < 5:
        return is_unlit, is_flash
    change = _abrupt_changes(level[lit], _SMALLEST_CHANGE)
    is_unlit[lit], is_flash[lit] = change < 0, change > 0
    is_spot, is_shadow = _changes_on_a_spot(np.nan_to_num(levels[lit]), usual)
    is_flash[lit] |= is_spot
    is_unlit[lit] |= is_shadow & ~is_flash[lit]
    return is_unlit, is_flash & ~is_unlit


def repeated_planes(levels: np.ndarray) -> np.ndarray:
    """Which planes are a copy of the one before. Noise makes real ones differ."""
    is_copy = np.append(
        False, (levels[1:] == levels[:-1]).all(axis=1) & (levels[1:] > 0).all(axis=1)
    )
    is_copy &= _overall(levels) > _UNLIT * np.nanmedian(_overall(levels))
    is_copy &= np.ptp(levels, axis=1) > 0  # a frame that is saturated all over is a flash
    return is_copy if is_copy.mean() < 0.05 else np.zeros(len(levels), bool)


def lasting_jumps(levels: np.ndarray) -> list[tuple[int, float]]:
    """Where the brightness changes at once and stays so: the first frame after, and the factor."""
    logs = np.log(np.maximum(_overall(levels), 1e-30))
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


def _overall(levels: np.ndarray) -> np.ndarray:
    """NaN for a frame that has no values."""
    known = np.isfinite(levels)
    with np.errstate(invalid="ignore"):
        return levels.sum(axis=1, where=known, dtype=np.float64) / known.sum(axis=1)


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
