"""The first sweep: what each plane looks like, and the sums for each pixel's trend."""

from dataclasses import dataclass

import numpy as np

from mvgcnn.core import kernel
from mvgcnn.imaging.raw.frames import Block, RawFrames
from mvgcnn.imaging.raw.trends import Moments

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


def spans_overflow(lowest: float, highest: float) -> bool:
    """Counts above 32,767 that were saved as int16 are far below 0, beside ones far above."""
    return lowest < -(2**14) and highest > 2**14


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
