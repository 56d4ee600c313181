"""The first pass."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import legvander

from mvgcnn.core import Message, kernel, notice, tell
from mvgcnn.imaging.raw.frames import Block, RawFrames, spans_overflow
from mvgcnn.imaging.raw.pixel_kernels import TERMS, add_moments

_TIMES_CHECKED = 17


class Moments:
    """For each of some channels, each pixel's sums over time against Legendre polynomials."""

    def __init__(
        self, frames: RawFrames, channels: int, dark: np.ndarray, times: np.ndarray, order: int
    ) -> None:
        span = max(times[-1] - times[0], 1)
        basis = legvander(2 * (times - times[0]) / span - 1, order).astype(np.float32)
        self.basis = np.ascontiguousarray(np.pad(basis, [(0, 0), (0, -(order + 1) % TERMS)]))
        terms = self.basis.shape[1]
        self._strips, self._dark = frames.strips, dark
        self._is_added = np.zeros(len(times), bool)
        self._gram = np.zeros((frames.lanes, terms, terms))
        self._sums = np.zeros((frames.lanes, channels, terms, frames.pixels))
        self._faults = np.zeros((frames.lanes, 2, frames.pixels), np.int32)

    def add(self, block: Block, columns: list[int], sign: int = 1) -> None:
        """`columns` says where the channels are in the block. A `sign` of -1 takes it out again."""
        if not len(block.rows):
            return
        basis, self._is_added[block.rows] = self.basis[block.rows], sign > 0
        self._gram[block.lane] += sign * basis.T.astype(np.float64) @ basis
        for column, sums in zip(columns, self._sums[block.lane], strict=True):
            add_moments(
                block.values, column, self._dark, sign * basis, sums, self._faults[block.lane]
            )

    @property
    def means(self) -> np.ndarray:
        """(channel, pixel), above the dark level."""
        return self._sums[:, :, 0].sum(axis=0) / max(self._gram[:, 0, 0].sum(), 1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(channel, term, pixel), to go with `basis`. No frame may be added afterwards."""
        return (np.linalg.pinv(self._gram.sum(axis=0)) @ self._sums.sum(axis=0)).astype(np.float32)

    def usable(self, must_be_lit: bool) -> np.ndarray:
        """The pixels that have a value in every frame, and perhaps light and a trend above 0."""
        is_known, is_lit = self._faults.sum(axis=0) == 0
        if not must_be_lit:
            return is_known
        times = np.flatnonzero(self._is_added)
        basis = self.basis[times[np.linspace(0, len(times) - 1, _TIMES_CHECKED).astype(int)]]
        lowest = [(basis @ self.coefficients[:, :, s]).min(axis=(0, 1)) for s in self._strips]
        return is_known & is_lit & (np.concatenate(lowest) > 0)


_SAMPLE_PIXELS = 512
_PATCHES_A_SIDE = 4


@dataclass(frozen=True)
class Survey:
    """Each plane is measured at a sample of its pixels.

    Attributes:
        levels: (plane, patch): the mean above the dark level in each part of the frame.
        peaks: Each plane's highest value.
        at_peak: The share of its pixels that have that value.
        extremes: The lowest and the highest of all values, for a movie of int16.
        moments: The sums of the `used` channels, if they take turns without a fault.
    """

    levels: np.ndarray
    peaks: np.ndarray
    at_peak: np.ndarray
    extremes: tuple[int, int]
    moments: Moments

    @property
    def has_overflowed(self) -> bool:
        return spans_overflow(*self.extremes)


def survey_frames(
    frames: RawFrames, used: list[int], dark: np.ndarray, mask: np.ndarray, order: int
) -> Survey:
    count, whole = frames.channels, frames.planes // frames.channels
    # A last cycle that lacks some channels repeats the last plane.
    planes = np.arange(-(-frames.planes // count) * count).reshape(-1, count)
    planes = np.minimum(planes, frames.planes - 1)
    pixels, ends = _sample(mask)
    moments = Moments(frames, len(used), dark, np.arange(whole), order)
    measures, extremes = np.empty((*planes.shape, len(ends) + 2), np.float32), [0]

    def look_at(block: Block) -> None:
        values, found = block.values, measures[block.rows[0] : block.rows[-1] + 1]
        flat = values.reshape(-1, frames.pixels)
        _measure(flat, dark[pixels], pixels, ends, found.reshape(len(flat), -1))
        if values.dtype == np.int16:
            extremes.extend([int(values.min()), int(values.max())])
        complete = int((block.rows < whole).sum())
        moments.add(block._replace(rows=block.rows[:complete], values=values[:complete]), used)

    frames.sweep("Checking frames", planes, np.arange(len(planes)), look_at)
    measures = measures.reshape(planes.size, -1)[: frames.planes]
    return Survey(
        measures[:, :-2], measures[:, -2], measures[:, -1], (min(extremes), max(extremes)), moments
    )


def _sample(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels of the mask, sorted by patch, and where each patch ends among them."""
    pixels = np.flatnonzero(mask)
    if len(pixels) > _SAMPLE_PIXELS:
        pixels = np.sort(np.random.default_rng(0).choice(pixels, _SAMPLE_PIXELS, replace=False))
    row, column = (
        (place - place.min()) * _PATCHES_A_SIDE // (np.ptp(place) + 1)
        for place in np.unravel_index(pixels, mask.shape)
    )
    patches = row * _PATCHES_A_SIDE + column
    return pixels[np.argsort(patches, kind="stable")], np.unique_counts(patches).counts.cumsum()


@kernel
def _measure(
    planes: np.ndarray, dark: np.ndarray, pixels: np.ndarray, ends: np.ndarray, found: np.ndarray
) -> None:
    sample = np.empty(len(pixels), np.float32)
    for at in range(len(planes)):
        plane, start, peak = planes[at], 0, np.float32(-np.inf)
        for p in range(len(pixels)):
            sample[p] = plane[np.uint32(pixels[p])]
        for patch, end in enumerate(ends):
            total, known = np.float32(0), 0
            for p in range(start, end):
                value = sample[np.uint32(p)]
                if abs(value) < np.float32(np.inf):
                    total, known = total + (value - dark[np.uint32(p)]), known + 1
                    peak = max(peak, value)
            found[at, patch], start = total / known, end
        at_peak = 0
        for p in range(len(sample)):
            at_peak += sample[p] == peak
        found[at, -2], found[at, -1] = peak, at_peak / len(sample)


UNLIT_SHARE = 0.3  # of the usual brightness


_MAX_LAG, _SAMPLE = 8, 5000


def holds_light(levels: np.ndarray) -> bool:
    """Whether the frames are counts of light, and not a signal around 0 such as dF/F."""
    level = overall_brightness(levels)
    level = level[np.isfinite(level)]
    if len(level) < 3:
        return False
    # At one of these lags a channel meets itself, whatever the rig says.
    lags = range(1, min(len(level) // 2, _MAX_LAG) + 1)
    change = min(np.median(np.abs(level[lag:] - level[:-lag])[:_SAMPLE]) for lag in lags)
    return bool(change < 0.2 * np.quantile(level, 0.97))


def repeated_planes(levels: np.ndarray) -> np.ndarray:
    """Which planes are a copy of the one before. Noise makes real ones differ."""
    is_copy = np.append(
        False, (levels[1:] == levels[:-1]).all(axis=1) & (levels[1:] > 0).all(axis=1)
    )
    is_copy &= overall_brightness(levels) > UNLIT_SHARE * np.nanmedian(overall_brightness(levels))
    is_copy &= np.ptp(levels, axis=1) > 0  # a frame that is saturated all over is a flash
    return is_copy if is_copy.mean() < 0.05 else np.zeros(len(levels), bool)


def overall_brightness(levels: np.ndarray) -> np.ndarray:
    """NaN for a frame that has no values."""
    known = np.isfinite(levels)
    with np.errstate(invalid="ignore"):
        return levels.sum(axis=1, where=known, dtype=np.float64) / known.sum(axis=1)


@dataclass
class Findings:
    """`results` has a sentence for each check that was made."""

    path: Path
    results: dict[str, str] = field(default_factory=dict)
    _passed: set[str] = field(default_factory=set)

    def passed(self, check: str, text: str = "none") -> None:
        if check not in self.results:
            self.results[check] = text
            self._passed.add(check)

    def notice(self, code: str, check: str, text: str) -> None:
        notice(code, text, self.path)
        self._add(check, text)

    def warn(self, code: str, check: str, text: str, *, is_minor: bool = False) -> None:
        tell(Message("notice" if is_minor else "warning", code, text, str(self.path)))
        self._add(check, text)

    def _add(self, check: str, text: str) -> None:
        earlier = "" if check in self._passed else self.results.get(check, "")
        self.results[check] = f"{earlier} {text[0].upper()}{text[1:]}".strip()
        self._passed.discard(check)
