"""The second pass: dividing each pixel by its trend, correcting for blood, and taking the log."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from mvgcnn.imaging.raw.checking import CheckedMovie
from mvgcnn.imaging.raw.frames import Block, on_all_cores
from mvgcnn.imaging.raw.pixel_kernels import detrend, weighted_sums
from mvgcnn.imaging.raw.registration import Projection

_LOW_PASS_S = 0.05  # the SD of a Gaussian, which halves the power at 2.6 Hz


class Correction:
    """The corrected signal of a checked movie, as region traces or frame by frame.

    Call `project` first, since it measures the means that the log ratio needs.
    """

    def __init__(self, movie: CheckedMovie) -> None:
        self._movie = movie
        self._method = movie.rig.correction_method
        self._cycle_numbers = movie.schedule.cycle_numbers
        self._log_means = np.zeros(movie.frames.pixel_count)
        self._context = 0  # the cycles that a block needs on either side
        self._coefficients = movie.trends.coefficients
        if not movie.rig.needs_light:  # a trend of 1 leaves the frames as they are
            self._coefficients = np.zeros_like(self._coefficients)
            self._coefficients[:, 0] = 1
        if self._method == "regression":
            own_delay, reference_delay = movie.schedule.delays[movie.rig.used_channels]
            self._delay = reference_delay - own_delay  # this and the filter's SD are in cycles
            self._sd = float(np.clip(_LOW_PASS_S * (movie.schedule.timing.rate_hz or 0), 0.5, 8))
            self._context = int(np.ceil(3 * self._sd + abs(self._delay)))
            self._slopes, self._reference_means = self._fit_regression()

    def project(
        self, matrix: sparse.csr_array, watch: Callable[[Block], None] = lambda block: None
    ) -> np.ndarray:
        """Multiply each corrected frame by `matrix` (trace, pixel), in one pass over the file.

        `watch` is called on each block of raw frames.

        Returns:
            The traces (trace, cycle). A cycle that is left out is NaN.
        """
        movie = self._movie
        by_pixel = matrix.tocsc()
        dense_parts = []  # for each strip, only the rows of the matrix that reach into it
        for strip in movie.frames.strips:
            part = by_pixel[:, strip]
            rows = np.unique(part.indices)
            if len(rows):
                dense_parts.append((strip, rows, part.tocsr()[rows].toarray().astype(np.float32)))
        pixel_sums = np.zeros((movie.frames.worker_count, movie.frames.pixel_count))
        traces = np.full((matrix.shape[0], len(movie.flags)), np.nan)

        def project_block(block: Block) -> None:
            sums = np.zeros((len(traces), len(block.core_cycles)))
            for strip, rows, weights in dense_parts:
                sums[rows] += weights @ self._correct(block, strip, pixel_sums[block.worker]).T
            traces[:, block.core_cycles] = sums
            watch(block)

        movie.for_each_block("Correcting", project_block, self._context)
        if movie.rig.log_ratio:
            totals = pixel_sums.sum(axis=0)
            self._log_means = np.log(np.where(totals > 0, totals / len(movie.kept_cycles), 1))
        return traces - (matrix @ self._log_means)[:, None]

    def finished_frames(
        self, projection: Projection, global_signal: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each block's cycles, and their frames (cycle, row, column) after all steps.

        `global_signal` (cycle,) is the mean over the mask, from `project`.
        """
        centred = np.nan_to_num(global_signal - np.nanmean(global_signal))
        slopes = np.zeros(len(self._log_means))
        if self._movie.rig.gsr and centred.any():
            for cycles, frames in self._corrected_frames("Measuring the global signal"):
                slopes += centred[cycles] @ frames
            slopes = np.nan_to_num(slopes / (centred @ centred))
        for cycles, frames in self._corrected_frames("Writing"):
            if self._movie.rig.gsr:
                frames -= centred[cycles, None].astype(np.float32) * slopes.astype(np.float32)
            yield cycles, projection.apply(frames.reshape(-1, *projection.mask.shape))

    def _corrected_frames(self, purpose: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each block's cycles and their corrected frames (cycle, pixel), in order."""
        movie = self._movie
        for block in movie.frames.blocks(purpose, movie.planes, movie.kept_cycles, self._context):
            frames = np.hstack(on_all_cores(partial(self._correct, block), movie.frames.strips))
            frames -= self._log_means.astype(np.float32)
            yield block.core_cycles, frames

    def _correct(self, block: Block, strip: slice, sums: np.ndarray | None = None) -> np.ndarray:
        """Correct a strip of the block's core, and return it as float32 (cycle, pixel).

        Before the log, values lie around 1, and are 1 outside the mask. Those are added to `sums`
        (pixel,).
        """
        if self._method == "regression":
            signal, reference = self._signal_and_reference(block, strip)
            values = signal - self._slopes[strip] * (reference - self._reference_means[strip])
        else:
            values = self._detrend(block, strip, 0)
        if self._movie.rig.log_ratio:
            if sums is not None:
                sums[strip] += np.ones(len(values), np.float32) @ values
            np.log(values, out=values)
        return values

    def _fit_regression(self) -> tuple[np.ndarray, np.ndarray]:
        """Make one more pass, for each pixel's slope on its reference and the reference's mean."""
        frames = self._movie.frames
        sums = np.zeros((frames.worker_count, 4, frames.pixel_count))

        def add(block: Block) -> None:
            for strip in frames.strips:
                y, x = (values - 1 for values in self._signal_and_reference(block, strip))
                sums[block.worker, :, strip] += [term.sum(axis=0) for term in (x, y, x * x, x * y)]

        self._movie.for_each_block("Fitting the reference", add, self._context)
        x, y, xx, xy = sums.sum(axis=0) / len(self._movie.kept_cycles)
        variance = xx - x * x
        # A reference that is constant but for rounding has nothing to take out.
        slopes = (xy - x * y) / np.where(variance > 1e-12, variance, np.inf)
        return slopes.astype(np.float32), (x + 1).astype(np.float32)

    def _signal_and_reference(self, block: Block, strip: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the fluorescence, and the reference low-passed and interpolated to its times."""
        times = self._cycle_numbers[block.cycles]
        offsets = np.arange(-self._context, self._context + 1)
        neighbours = np.arange(len(times))[block.core, None] + offsets
        is_in_block = (neighbours >= 0) & (neighbours < len(times))
        neighbours = neighbours.clip(0, len(times) - 1)
        distances = (times[neighbours] + self._delay - times[block.core, None]) / self._sd
        weights = np.exp(-0.5 * np.square(distances)) * is_in_block
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        reference = weighted_sums(self._detrend(block, strip, 1), neighbours, weights)
        return self._detrend(block, strip, 0)[block.core], reference

    def _detrend(self, block: Block, strip: slice, channel: int) -> np.ndarray:
        """Divide a channel by its trend. The ratio correction is done in the same loop."""
        movie = self._movie
        basis = movie.trends.basis[block.cycles]
        by_pixel = movie.dark, self._coefficients, movie.mask.ravel()
        is_ratio = self._method == "ratio"
        return detrend(block.values, channel, is_ratio, basis, *by_pixel, strip.start, strip.stop)
