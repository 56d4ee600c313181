"""Raw frames to a corrected calcium signal, as in the paper's section 2.3.

Several steps need a value from the whole recording: each pixel's trend, its mean, or its regression
on the global signal. The movie is read once for each of them. Memory therefore holds only one block
of frames and a few images, however long the movie is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from mvgcnn.errors import InputError
from mvgcnn.imaging.registration import Point, Registration
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.notices import notice
from mvgcnn.progress import progress

_VALUES_A_BLOCK = 2**20
_SMOOTHING_RADIUS = 2  # a 5 x 5 kernel

# A block's frame numbers, and its values (frame, ..., row, column).
Block = tuple[slice, np.ndarray]
Stream = Callable[[], Iterator[Block]]


@dataclass(frozen=True)
class Steps:
    """The defaults are the lab's, for a movie of one channel.

    Attributes:
        channels: How many channels take turns in the frames. The lab has four.
        fluorescence: Which of them is the calcium signal, from 0.
        reference: Which is the green reflectance that corrects for blood; None for no correction.
        dark: The camera's dark frame, or a constant.
        detrend_order: The order of the polynomial that divides each pixel; None for no detrending.
        log_ratio: Whether to take the log of each pixel's ratio to its mean.
        sigma: The width of the Gaussian, in pixels; 0 for no smoothing.
        regress_global: Whether to regress out the mean over the mask.
        landmarks: The anterior suture and lambda, each (x, y) from 1; None for no registration.
    """

    channels: int = 1
    fluorescence: int = 0
    reference: int | None = None
    dark: np.ndarray | float = 0.0
    detrend_order: int | None = 4
    log_ratio: bool = True
    sigma: float = 1.2
    regress_global: bool = True
    landmarks: tuple[Point, Point] | None = None


class Preprocessor:
    """Measures the movie when it is created. `blocks` then yields the corrected frames.

    Attributes:
        mean_frame: The mean of the raw fluorescence.
        raw_mask: The mask, without the pixels that could not be corrected.
        mask: The same in the space of the result.
    """

    def __init__(self, movie: Movie, steps: Steps, mask: np.ndarray | None = None) -> None:
        self.movie, self.steps = movie, steps
        self.used = [steps.fluorescence] + ([] if steps.reference is None else [steps.reference])
        self.frames = movie.frames // steps.channels
        self._check()
        self.raw_mask = np.ones(movie.frame_shape, bool) if mask is None else mask
        self._registration()  # refuses bad landmarks before the long work
        stream = self._ratio(self._measured_and_detrended())
        if steps.log_ratio:
            stream = self._log_ratio(stream)
        if steps.sigma:
            stream = self._smoothed(stream)
        self._stream = self._regressed(stream) if steps.regress_global else stream
        self.registration = self._registration()
        self.mask = self.registration.covered if self.registration else self.raw_mask

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 (frame, row, column), NaN outside the mask."""
        for _, values in self._sweep(self._stream, "Writing"):
            values = np.where(self.raw_mask, values, np.nan)
            if self.registration:
                values = self.registration.apply(values)
            yield values.astype(np.float32)

    def _check(self) -> None:
        steps, movie = self.steps, self.movie
        count = max(steps.channels, movie.size("c"))
        if steps.channels < 1 or (steps.channels > 1 and movie.size("c") > 1):
            raise InputError(
                f"{movie.path}: its channels have their own axis. Leave out --channels."
            )
        if not all(0 <= at < count for at in self.used) or len(set(self.used)) < len(self.used):
            raise InputError(
                f"{movie.path}: with {count} channel(s), --fluorescence and --reference must be "
                f"different numbers below {count}. Check --channels."
            )
        if np.shape(steps.dark) not in ((), movie.frame_shape):
            raise InputError(
                f"{movie.path}: its frames are {movie.frame_shape}, and the dark frame is "
                f"{np.shape(steps.dark)}. Give one of the same size."
            )
        order = steps.detrend_order or 0
        if steps.sigma < 0 or not 0 <= order <= 12 or self.frames < order + 2:
            raise InputError(
                f"{movie.path}: {self.frames} frames cannot take a trend of order {order} and a "
                f"sigma of {steps.sigma}. Give an order from 0 to 12 and a sigma of 0 or more."
            )
        if spare := movie.frames % steps.channels:
            notice(f"{movie.path}: the last {spare} frame(s) lack a channel, and are dropped.")

    def _registration(self) -> Registration | None:
        landmarks = self.steps.landmarks
        return Registration.from_landmarks(*landmarks, self.raw_mask) if landmarks else None

    def _raw(self) -> Iterator[Block]:
        """(frame, channel, row, column) of the channels in use, minus the dark frame."""
        movie, count, start = self.movie, self.steps.channels, 0
        if movie.size("c") > 1:
            sets = zip(*(replace(movie, channel=at).blocks() for at in self.used), strict=True)
        else:
            whole = (block[: len(block) // count * count] for block in movie.blocks(count))
            sets = (tuple(block[at::count] for at in self.used) for block in whole)  # type: ignore[assignment]
        length = max(1, _VALUES_A_BLOCK // int(np.prod(movie.frame_shape)))
        for channels in sets:
            for at in range(0, len(channels[0]), length):
                values = np.stack(
                    [channel[at : at + length] for channel in channels], axis=1, dtype=np.float64
                )
                yield slice(start, start + len(values)), values - self.steps.dark
                start += len(values)

    def _sweep(self, stream: Stream, purpose: str) -> Iterator[Block]:
        with progress(f"{purpose}: {self.movie.path.name}", self.frames) as advance:
            for frames, values in stream():
                yield frames, values
                advance(len(values))

    def _complete_frames(self, values: np.ndarray) -> np.ndarray:
        """Which frames of a block have a value everywhere under the mask."""
        return np.isfinite(values[..., self.raw_mask]).reshape(len(values), -1).all(axis=1)

    def _measured_and_detrended(self) -> Stream:
        order = self.steps.detrend_order
        basis = legvander(np.linspace(-1, 1, self.frames), order or 0)
        terms = basis.shape[1]
        gram = np.zeros((terms, terms))
        sums = np.zeros((terms, len(self.used), *self.raw_mask.shape))
        lowest = np.full(self.raw_mask.shape, np.inf)
        for frames, values in self._sweep(self._raw, "Measuring trends"):
            # A dropped frame is left out of the fit, and stays NaN.
            present = np.all(np.isfinite(values).any(axis=(2, 3)), axis=1)
            block_basis, values = basis[frames][present], values[present]
            gram += block_basis.T @ block_basis
            sums += np.tensordot(block_basis.T, values, axes=1)
            lowest = np.minimum(lowest, values.min(axis=(0, 1), initial=np.inf))
        self.means = sums[0] / max(gram[0, 0], 1)
        self.mean_frame = self.means[0]
        self._drop_unusable(lowest)
        if order is None:
            return self._raw
        trends = np.tensordot(np.linalg.pinv(gram), sums, axes=1)
        self.means = np.ones_like(self.means)
        return lambda: (
            (frames, _divided(values, np.tensordot(basis[frames], trends, axes=1)))
            for frames, values in self._raw()
        )

    def _drop_unusable(self, lowest: np.ndarray) -> None:
        steps = self.steps
        divides = steps.detrend_order is not None or steps.log_ratio or steps.reference is not None
        usable = self.raw_mask & np.isfinite(lowest) & (lowest > (0 if divides else -np.inf))
        if usable.sum() <= 0.05 * self.raw_mask.sum():
            raise InputError(
                f"{self.movie.path}: nearly every pixel is NaN, zero or negative at some time, "
                "so it is not a raw movie. Check the dark frame and the mask; for a movie that is "
                "already dF/F, add --no-detrend --no-log-ratio."
            )
        if lost := int(self.raw_mask.sum() - usable.sum()):
            notice(f"{self.movie.path}: {lost} pixels reach the dark level or NaN, and are masked.")
        self.raw_mask = usable

    def _ratio(self, stream: Stream) -> Stream:
        if self.steps.reference is None:
            return lambda: ((frames, values[:, 0]) for frames, values in stream())
        scale = _divided(self.means[1], self.means[0])
        return lambda: (
            (frames, _divided(values[:, 0], values[:, 1]) * scale) for frames, values in stream()
        )

    def _log_ratio(self, stream: Stream) -> Stream:
        total, count = np.zeros(self.raw_mask.shape), 0
        for _, values in self._sweep(stream, "Measuring means"):
            whole = values[self._complete_frames(values)]
            total, count = total + whole.sum(axis=0), count + len(whole)
        return lambda: (
            (frames, np.log(_divided(values, total / max(count, 1), True)))
            for frames, values in stream()
        )

    def _smoothed(self, stream: Stream) -> Stream:
        def blur(values: np.ndarray) -> np.ndarray:
            inside = np.where(self.raw_mask, values, 0.0)
            return ndimage.gaussian_filter(
                inside, self.steps.sigma, mode="constant", radius=_SMOOTHING_RADIUS, axes=(-2, -1)
            )

        # Dividing by the blurred mask keeps what lies outside it from bleeding in.
        coverage = blur(np.ones(self.raw_mask.shape))
        return lambda: ((frames, _divided(blur(values), coverage)) for frames, values in stream())

    def _regressed(self, stream: Stream) -> Stream:
        def global_signal(values: np.ndarray) -> np.ndarray:
            return values[:, self.raw_mask].mean(axis=1)

        gram, sums = np.zeros((2, 2)), np.zeros((2, *self.raw_mask.shape))
        for _, values in self._sweep(stream, "Measuring the global signal"):
            whole = values[self._complete_frames(values)]
            design = np.stack([np.ones(len(whole)), global_signal(whole)])
            gram += design @ design.T
            sums += np.tensordot(design, np.where(self.raw_mask, whole, 0), axes=1)
        mean = gram[0, 1] / max(gram[0, 0], 1)
        slopes = np.nan_to_num(_divided(sums[1] - mean * sums[0], gram[1, 1] - mean * gram[0, 1]))
        return lambda: (
            (frames, values - (global_signal(values) - mean)[:, None, None] * slopes)
            for frames, values in stream()
        )


def _divided(values: np.ndarray, divisor: np.ndarray, positive: bool = False) -> np.ndarray:
    """NaN where the divisor is not above 0, and with `positive` also where the value is not."""
    values = np.where(values > 0, values, np.nan) if positive else values
    return values / np.where(divisor > 0, divisor, np.nan)
