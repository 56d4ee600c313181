"""The first pass over the file. It measures each plane, and sums what each pixel's trend needs.

The frame checks work on these measurements, and so need not read the file again. They use a
sample of the pixels, in a grid of 4 x 4 *patches*.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import legvander

from mvgcnn.core import Message, kernel, tell
from mvgcnn.imaging.raw.frames import Block, RawFrames
from mvgcnn.imaging.raw.pixel_kernels import TERMS, add_moments
from mvgcnn.imaging.rig import Rig

MIN_LIT_SHARE = 0.3  # of the usual brightness; a darker frame is unlit

_SAMPLE_PIXELS = 512
_PATCHES_PER_SIDE = 4
_MAX_CHANNELS = 8


class Trends:
    """Each pixel's polynomial trend, from its moments: its sums against Legendre polynomials.

    Frames can be added to the sums and taken out again.

    Attributes:
        basis: The polynomials (cycle, term), padded with zeros to a multiple of `TERMS`.
    """

    def __init__(self, frames: RawFrames, rig: Rig, dark: np.ndarray, times: np.ndarray) -> None:
        """Start empty sums for the rig's used channels. `times` (cycle,) may have any unit."""
        span = max(times[-1] - times[0], 1)
        basis = legvander(2 * (times - times[0]) / span - 1, rig.trend_order).astype(np.float32)
        self.basis = np.ascontiguousarray(np.pad(basis, [(0, 0), (0, -basis.shape[1] % TERMS)]))
        terms = self.basis.shape[1]
        workers = frames.worker_count
        self._strips = frames.strips
        self._dark = dark
        self._is_added = np.zeros(len(times), bool)
        self._gram = np.zeros((workers, terms, terms))
        self._sums = np.zeros((workers, len(rig.used_channels), terms, frames.pixel_count))
        self._fault_counts = np.zeros((workers, 2, frames.pixel_count), np.int32)

    def add(self, block: Block, channels: list[int] | None = None, sign: int = 1) -> None:
        """Add a block to the sums, or with a `sign` of -1 take it out again.

        `channels` says where the used channels are, if the block also has others.
        """
        if not len(block.cycles):
            return
        self._is_added[block.cycles] = sign > 0
        basis = self.basis[block.cycles]
        self._gram[block.worker] += sign * basis.T.astype(np.float64) @ basis
        fault_counts = self._fault_counts[block.worker]
        for index, sums in enumerate(self._sums[block.worker]):
            channel = channels[index] if channels else index
            add_moments(block.values, channel, self._dark, sign * basis, sums, fault_counts)

    @property
    def means(self) -> np.ndarray:
        """The means (channel, pixel) above the dark level."""
        return self._sums[:, :, 0].sum(axis=0) / max(self._gram[:, 0, 0].sum(), 1)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The factors (channel, term, pixel) for `basis`. No frame may be added afterwards."""
        return (np.linalg.pinv(self._gram.sum(axis=0)) @ self._sums.sum(axis=0)).astype(np.float32)

    def usable_pixels(self, needs_light: bool) -> np.ndarray:
        """Tell which pixels (pixel,) have a value in every frame.

        With `needs_light`, their values and their trends must also stay above the dark level.
        """
        is_known, is_lit = self._fault_counts.sum(axis=0) == 0
        if not needs_light:
            return is_known
        cycles = np.flatnonzero(self._is_added)
        basis = self.basis[cycles[np.linspace(0, len(cycles) - 1, 17).astype(int)]]  # a sample
        lowest = [(basis @ self.coefficients[..., strip]).min((0, 1)) for strip in self._strips]
        return is_known & is_lit & (np.concatenate(lowest) > 0)


@dataclass(frozen=True)
class Survey:
    """What the first pass measured.

    Attributes:
        levels: The mean brightness (plane, patch) above the dark level.
        peaks: Each plane's highest value (plane,).
        peak_shares: The share of each plane's pixels that have that value (plane,).
        extremes: The lowest and the highest of all values, for a movie of int16.
        trends: Those of the used channels. They hold only if no frame was dropped.
    """

    levels: np.ndarray
    peaks: np.ndarray
    peak_shares: np.ndarray
    extremes: tuple[int, int]
    trends: Trends


@dataclass
class Findings:
    """What the frame checks found. Each finding is also a message to the user.

    Attributes:
        results: The report's text for each check that was made, by the check's title.
    """

    path: Path
    results: dict[str, str] = field(default_factory=dict)
    _sentences: dict[str, list[str]] = field(default_factory=dict)

    def checked(self, title: str, result: str = "none") -> None:
        """Record that a check was made. A finding, earlier or later, replaces this result."""
        self.results.setdefault(title, result)

    def notice(self, code: str, title: str, sentence: str) -> None:
        """Record a finding that was dealt with."""
        self.warn(code, title, sentence, is_minor=True)

    def warn(self, code: str, title: str, sentence: str, *, is_minor: bool = False) -> None:
        """Record a reason to distrust the result. A minor one is only a notice."""
        tell(Message("notice" if is_minor else "warning", code, sentence, str(self.path)))
        self._sentences.setdefault(title, []).append(sentence[0].upper() + sentence[1:])
        self.results[title] = " ".join(self._sentences[title])


def survey_frames(frames: RawFrames, rig: Rig, dark: np.ndarray, mask: np.ndarray) -> Survey:
    """Make the first pass. `dark` is (pixel,), and `mask` is (row, column)."""
    cycles = np.arange(math.ceil(frames.plane_count / frames.channel_count))
    planes = cycles[:, None] * frames.channel_count + np.arange(frames.channel_count)
    planes = np.minimum(planes, frames.plane_count - 1)  # an incomplete cycle repeats its last
    pixels, patch_ends = _sample_pixels(mask)
    trends = Trends(frames, rig, dark, np.arange(frames.cycle_count))
    measures = np.empty((planes.size, len(patch_ends) + 2), np.float32)
    extremes = [0]

    def measure(block: Block) -> None:
        values = block.values.reshape(-1, frames.pixel_count)
        first_plane = block.cycles[0] * frames.channel_count
        _measure_planes(values, dark[pixels], pixels, patch_ends, measures[first_plane:])
        if values.dtype == np.int16:
            extremes.extend([int(values.min()), int(values.max())])
        whole = slice((block.cycles < frames.cycle_count).sum())
        block = block._replace(cycles=block.cycles[whole], values=block.values[whole])
        trends.add(block, rig.used_channels)

    frames.for_each_block("Checking frames", planes, cycles, measure)
    measures = measures[: frames.plane_count]
    peaks, peak_shares = measures[:, -2:].T
    return Survey(measures[:, :-2], peaks, peak_shares, (min(extremes), max(extremes)), trends)


def mean_brightness(levels: np.ndarray) -> np.ndarray:
    """Average `levels` (plane, patch) over the patches. A plane without values gets NaN."""
    is_known = np.isfinite(levels)
    with np.errstate(invalid="ignore"):
        return levels.sum(axis=1, where=is_known, dtype=np.float64) / is_known.sum(axis=1)


def holds_light(levels: np.ndarray) -> bool:
    """Tell whether `levels` (plane, patch) are counts of light, and not a signal such as dF/F."""
    brightness = mean_brightness(levels)
    brightness = brightness[np.isfinite(brightness)]
    if len(brightness) < 3:
        return False
    # At one of these lags a channel meets itself, whatever the rig says.
    lags = range(1, min(len(brightness) // 2, _MAX_CHANNELS) + 1)
    change = min(np.median(np.abs(brightness[lag:] - brightness[:-lag])[:5000]) for lag in lags)
    return bool(change < 0.2 * np.quantile(brightness, 0.97))


def find_duplicates(levels: np.ndarray) -> np.ndarray:
    """Tell which planes of `levels` (plane, patch) are copies of the one before.

    Noise makes real ones differ.
    """
    brightness = mean_brightness(levels)
    is_copy = np.append(False, (levels[1:] == levels[:-1]).all(axis=1))
    is_copy &= (levels > 0).all(axis=1) & (brightness > MIN_LIT_SHARE * np.nanmedian(brightness))
    is_copy &= np.ptp(levels, axis=1) > 0  # a frame that is saturated all over is a flash
    return is_copy & (is_copy.mean() < 0.05)


def _sample_pixels(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return some pixels of the mask, sorted by patch, and where each patch ends among them."""
    pixels = np.flatnonzero(mask)
    if len(pixels) > _SAMPLE_PIXELS:
        pixels = np.sort(np.random.default_rng(0).choice(pixels, _SAMPLE_PIXELS, replace=False))
    patch_row, patch_column = (
        (position - position.min()) * _PATCHES_PER_SIDE // (np.ptp(position) + 1)
        for position in np.unravel_index(pixels, mask.shape)
    )
    patches = patch_row * _PATCHES_PER_SIDE + patch_column
    return pixels[np.argsort(patches, kind="stable")], np.unique_counts(patches).counts.cumsum()


@kernel
def _measure_planes(
    planes: np.ndarray, dark: np.ndarray, pixels: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (plane, patch + 2) with each patch's level, the peak, and the peak's share."""
    sample = np.empty(len(pixels), np.float32)
    for index in range(len(planes)):
        plane = planes[index]
        for p in range(len(pixels)):
            sample[p] = plane[np.uint32(pixels[p])]
        peak = np.float32(-np.inf)
        start = 0
        for patch, end in enumerate(ends):
            total = np.float32(0)
            known_count = 0
            for p in range(start, end):
                value = sample[np.uint32(p)]
                if abs(value) < np.float32(np.inf):
                    total += value - dark[np.uint32(p)]
                    known_count += 1
                    peak = max(peak, value)
            out[index, patch] = total / known_count
            start = end
        peak_count = 0
        for p in range(len(sample)):
            peak_count += sample[p] == peak
        out[index, -2] = peak
        out[index, -1] = peak_count / len(sample)
