"""The second pass."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from mvgcnn.imaging.raw.checking import CheckedMovie
from mvgcnn.imaging.raw.frames import Block, RawFrames, on_all_cores
from mvgcnn.imaging.raw.pixel_kernels import detrended, filtered
from mvgcnn.imaging.raw.registration import Projection

_LOW_PASS_S = 0.05  # the SD of a Gaussian, which halves the power at 2.6 Hz


class Correction:
    """Gives a block's corrected frames, which lie around 1. Outside `mask` they are 1.

    Attributes:
        context: How many cycles a block needs on either side.
    """

    def __init__(self, movie: CheckedMovie) -> None:
        rig, moments, dark, mask, schedule = (
            movie.rig,
            movie.moments,
            movie.dark,
            movie.mask,
            movie.schedule,
        )
        self._movie, self._offsets = movie, np.zeros(movie.frames.pixels)
        self._method, self._dark, self._mask = rig.method, dark, mask.ravel()
        self._basis, self._trends = moments.basis, moments.coefficients
        if not rig.divides:
            self._trends = np.zeros_like(self._trends)
            self._trends[:, 0] = 1
        self._numbers, self.context = schedule.numbers, 0
        if self._method == "regression":
            self._delay = schedule.delays[rig.used[1]] - schedule.delays[rig.used[0]]
            self._width = float(np.clip(_LOW_PASS_S * (schedule.timing.rate_hz or 0), 0.5, 8))
            self.context = int(np.ceil(3 * self._width + abs(self._delay)))
            self._slopes, self._levels = np.zeros((2, len(self._mask)), np.float32)
            self.fit_regression(movie.frames, movie.planes, movie.kept)

    def apply(self, block: Block, strip: slice) -> np.ndarray:
        """Float32 (cycle, pixel), for the block's core."""
        if self._method != "regression":
            return self._divided(block, strip, 0, by_reference=self._method == "ratio")
        signal, reference = self._pair(block, strip)
        return signal - self._slopes[strip] * (reference - self._levels[strip])

    def fit_regression(self, frames: RawFrames, planes: np.ndarray, rows: np.ndarray) -> None:
        """One more sweep, for each pixel's slope on its reference."""
        sums = np.zeros((frames.lanes, 4, frames.pixels))

        def add(block: Block) -> None:
            for strip in frames.strips:
                y, x = (values - 1 for values in self._pair(block, strip))
                sums[block.lane, :, strip] += [part.sum(axis=0) for part in (x, y, x * x, x * y)]

        frames.sweep("Fitting the reference", planes, rows, add, self.context)
        x, y, xx, xy = sums.sum(axis=0) / len(rows)
        spread = xx - x * x
        # A reference that is constant but for rounding has nothing to take out.
        self._slopes[:] = (xy - x * y) / np.where(spread > 1e-12, spread, np.inf)
        self._levels[:] = x + 1

    def _pair(self, block: Block, strip: slice) -> tuple[np.ndarray, np.ndarray]:
        """The fluorescence, and the reference low-passed and interpolated to the same times."""
        times = self._numbers[block.rows]
        places = np.arange(len(times))
        near = places[block.core, None] + np.arange(-self.context, self.context + 1)
        is_there = (near >= 0) & (near < len(times))
        near = near.clip(0, len(times) - 1)
        distance = (times[near] + self._delay - times[block.core, None]) / self._width
        weights = np.exp(-0.5 * np.square(distance)) * is_there
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        reference = filtered(self._divided(block, strip, 1), near, weights)
        return self._divided(block, strip, 0)[block.core], reference

    def _divided(
        self, block: Block, strip: slice, column: int, by_reference: bool = False
    ) -> np.ndarray:
        """One of the block's channels over its trend, and over the same for the reference."""
        arrays = self._basis[block.rows], self._dark, self._trends, self._mask
        return detrended(block.values, column, by_reference, *arrays, strip.start, strip.stop)

    def project(
        self, matrix: sparse.csr_array, watch: Callable[[Block], None] = lambda block: None
    ) -> np.ndarray:
        """The second sweep: `matrix` times each frame, (row, frame). NaN where one is left out."""
        movie, columns = self._movie, matrix.tocsc()
        parts = []
        for strip in movie.frames.strips:
            part = columns[:, strip]
            if len(rows := np.unique(part.indices)):
                parts.append((strip, rows, part.tocsr()[rows].toarray().astype(np.float32)))
        by_lane = np.zeros((movie.frames.lanes, movie.frames.pixels))
        result = np.full((matrix.shape[0], len(movie.flags)), np.nan)

        def project_block(block: Block) -> None:
            sums = np.zeros((len(result), len(block.rows[block.core])))
            for strip, rows, weights in parts:
                values = self._corrected(block, strip, by_lane[block.lane, strip])
                sums[rows] += weights @ values.T
            result[:, block.rows[block.core]] = sums
            watch(block)

        context = self.context
        movie.frames.sweep("Correcting", movie.planes, movie.kept, project_block, context)
        totals = by_lane.sum(axis=0)
        if movie.rig.log_ratio:
            self._offsets = np.log(np.where(totals > 0, totals / len(movie.kept), 1))
        return result - (matrix @ self._offsets)[:, None]

    def frames(
        self, projection: Projection, overall: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows of each block, and their finished frames. `overall` is the global signal."""
        centred = np.nan_to_num(overall - np.nanmean(overall))
        slopes = np.zeros(len(self._offsets))
        if self._movie.rig.gsr and centred.any():
            for block in self._blocks("Measuring the global signal"):
                slopes += centred[block.rows[block.core]] @ self._whole_frames(block)
            slopes = np.nan_to_num(slopes / (centred @ centred))
        for block in self._blocks("Writing"):
            rows, frames = block.rows[block.core], self._whole_frames(block)
            if self._movie.rig.gsr:
                frames -= centred[rows, None].astype(np.float32) * slopes.astype(np.float32)
            yield rows, projection.apply(frames.reshape(-1, *projection.mask.shape))

    def _blocks(self, purpose: str) -> Iterator[Block]:
        movie = self._movie
        return movie.frames.blocks(purpose, movie.planes, movie.kept, self.context)

    def _corrected(self, block: Block, strip: slice, totals: np.ndarray) -> np.ndarray:
        """(cycle, pixel). `totals` gains the values from before the log."""
        values = self.apply(block, strip)
        if self._movie.rig.log_ratio:
            totals += np.ones(len(values), np.float32) @ values
            np.log(values, out=values)
        return values

    def _whole_frames(self, block: Block) -> np.ndarray:
        strips, totals = self._movie.frames.strips, np.zeros(len(self._offsets))

        def correct(at: int) -> np.ndarray:
            return self._corrected(block, strips[at], totals[strips[at]])

        return np.hstack(on_all_cores(correct, range(len(strips)))) - self._offsets.astype(
            np.float32
        )
