"""Rigid motion: detecting it in every movie, and correcting it on request."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from mvgcnn.imaging.raw.frames import Block, on_all_cores

_PAIRS = 256
_MIN_TEXTURE = 0.01  # as the log of a ratio, for a shift of one pixel
_MIN_BRIGHTNESS = 0.08  # of the brain's
_MIN_EXPLAINED_SHARE = 0.3
_RESTING_FRAMES = 201
_MAX_SIDE = 256  # larger frames are binned for the phase correlation
_LANCZOS_LOBES = 3
_MAX_RESTING_SHIFT = 0.15  # pixels


class MotionDetector:
    """Estimates each frame's shift from a few pixel pairs that lie across edges and vessels.

    Activity is smooth, so it leaves the ratio within a pair as it is, while a shift changes it.
    That costs next to nothing, but only holds for shifts smaller than the picture's detail.

    Attributes:
        shifts: (cycle, 2), in pixels down and to the right. NaN where they are not known.
        threshold: The smallest shift that counts as motion, in pixels.
        can_detect: Whether the picture has enough detail.
    """

    def __init__(
        self, mean_frame: np.ndarray, mask: np.ndarray, dark: np.ndarray, cycle_count: int
    ) -> None:
        self.shifts = np.full((cycle_count, 2), np.nan, np.float32)
        self.threshold = max(0.25, 0.002 * max(mask.shape))
        self._explained, self._change = np.zeros((2, cycle_count), np.float32)
        self._pairs, self._slopes = _choose_pairs(mean_frame, mask)
        self._dark = dark[self._pairs]
        self._usual_ratios = np.subtract(*np.log(mean_frame.ravel()[self._pairs]))
        count = len(self._slopes)
        strongest = np.linalg.norm(self._slopes, 2) if count > 7 else 0
        self.can_detect = strongest > _MIN_TEXTURE * np.sqrt(count)
        if self.can_detect:
            self._inverse = np.linalg.pinv(self._slopes, rtol=0.1)

    def measure(self, block: Block) -> None:
        """Estimate the shifts of a block's first channel."""
        if not self.can_detect:
            return
        light = np.maximum(block.values[block.core, 0][:, self._pairs] - self._dark, 1e-9)
        change = np.log(light[:, 0] / light[:, 1]) - self._usual_ratios
        shifts = change @ self._inverse.T
        gram = self._slopes.T @ self._slopes
        self.shifts[block.core_cycles] = shifts
        self._explained[block.core_cycles] = np.einsum("ta,ab,tb->t", shifts, gram, shifts)
        self._change[block.core_cycles] = np.square(change).sum(axis=1)

    def find_motion(self) -> tuple[np.ndarray, float]:
        """Tell which cycles are away from where the picture rests, or slip to a new such place.

        Also returns the largest slip, in pixels.
        """
        cycles = np.flatnonzero(np.isfinite(self.shifts[:, 0]))
        is_moving = np.zeros(len(self.shifts), bool)
        if not len(cycles):
            return is_moving, 0.0
        width = min(_RESTING_FRAMES, len(cycles)) | 1
        shifts = self.shifts[cycles].T
        change = self._change[cycles]
        resting = np.array([ndimage.median_filter(shift, width) for shift in shifts])
        is_explained = self._explained[cycles] > _MIN_EXPLAINED_SHARE * change
        is_shifted = (np.hypot(*(shifts - resting)) > self.threshold) & is_explained
        # A shift beyond the picture's detail is not explained, but changes every pair a lot.
        threshold_change = np.square(self._slopes * self.threshold).sum()
        is_far = change > np.maximum(9 * ndimage.median_filter(change, width), 4 * threshold_change)
        padded = np.pad(resting, [(0, 0), (2, 2)], "edge")
        slips = np.hypot(*(padded[:, 4:] - padded[:, :-4]))
        is_moving[cycles] = is_shifted | is_far | (slips > self.threshold)
        return is_moving, float(slips.max())


def estimate_shifts(
    blocks: Iterable[Block], mean_frame: np.ndarray, mask: np.ndarray, dark: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find how far each frame of the first channel is from the mean frame, by phase correlation.

    Returns:
        The shifts (cycle, 2) in pixels, down and to the right. Also the pattern (row, column) of
        the frames that had not moved, which is sharper than the mean of all.
    """
    from scipy.fft import fft2
    from skimage.registration import phase_cross_correlation

    bin_size = math.ceil(max(mask.shape) / _MAX_SIDE)
    floor = 0.05 * np.nanmax(mean_frame)
    # The window fades out at the edge of the mask, which does not move with the picture.
    is_inside = np.pad(_binned(mask, bin_size) > 0.5, 1)
    depth = ndimage.distance_transform_edt(is_inside)[1:-1, 1:-1]
    window = np.sin(np.pi / 2 * np.minimum(depth / (0.3 * depth.max()), 1)) ** 2

    def spectrum_of(detail: np.ndarray) -> np.ndarray:
        return fft2((detail * window).astype(np.float32))

    template = spectrum_of(_detail(mean_frame, bin_size, floor))

    def find_shift(frame: np.ndarray) -> np.ndarray:
        detail = _detail(frame - dark, bin_size, floor)
        shift = np.zeros(2)
        # The window pulls an estimate toward 0, so what remains is estimated again.
        for _ in range(3):
            spectrum = spectrum_of(_shifted(detail, -shift))
            if not (spectrum.any() and template.any()):
                break
            remainder = phase_cross_correlation(
                spectrum, template, space="fourier", upsample_factor=50, normalization=None
            )[0]
            shift += remainder
            if np.abs(remainder).max() < 0.1:
                break
        return shift * bin_size

    shifts = []
    resting_sum = mean_frame.astype(np.float64)
    for block in blocks:
        frames = block.values[:, 0].reshape(-1, *mask.shape)
        shifts.append(np.array(on_all_cores(find_shift, frames)))
        for frame in frames[np.abs(shifts[-1]).max(axis=1) < _MAX_RESTING_SHIFT]:
            resting_sum += frame - dark
    return np.concatenate(shifts), np.fmax(resting_sum / np.nanmax(resting_sum), 0.01)


def shift_back(block: Block, shifts: np.ndarray, dark: np.ndarray, at_rest: np.ndarray) -> Block:
    """Move each cycle's channels back by its shift, from `shifts` (cycle, 2).

    The camera's `dark` frame stays in place. `at_rest` is the pattern from `estimate_shifts`.
    """
    values = np.empty(block.values.shape, np.float32)

    def shift_cycle(index: int) -> None:
        shift = shifts[block.cycles[index]]
        for channel, frame in enumerate(block.values[index]):
            light = _shifted(frame.reshape(dark.shape) - dark, -shift)
            _fill_edge(light, shift[0], at_rest)
            _fill_edge(light.T, shift[1], at_rest.T)
            values[index, channel] = (light + dark).ravel()

    on_all_cores(shift_cycle, range(len(values)))
    return block._replace(values=values)


def _choose_pairs(mean_frame: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return pixels (2, pair), and how the log of their ratio changes with a shift (pair, 2)."""
    step = 1 + max(mask.shape) // 256
    # In the background a ratio is mostly noise.
    darkest = _MIN_BRIGHTNESS * np.quantile(np.nan_to_num(mean_frame[mask]), 0.9)
    is_lit = mask & (mean_frame > max(darkest, 0))
    is_inner = ndimage.minimum_filter(is_lit, 3, mode="constant")[::step, ::step]
    if min(is_inner.shape) < 4:
        return np.zeros((2, 0), int), np.zeros((0, 2))
    logs = np.log(np.maximum(np.nan_to_num(mean_frame), 1e-9))
    slopes = -np.stack(np.gradient(logs), axis=-1)[::step, ::step]
    pixels = np.arange(mask.size).reshape(mask.shape)[::step, ::step]
    pairs = []
    pair_slopes = []
    for first, second in ((np.s_[2:], np.s_[:-2]), (np.s_[:, 2:], np.s_[:, :-2])):
        is_inside = is_inner[first] & is_inner[second]
        differences = (slopes[first] - slopes[second])[is_inside]
        # From the steepest fifth, so that a single hot pixel does not decide.
        by_steepness = np.argsort(-np.abs(differences).sum(axis=1))
        steep = by_steepness[: max(len(differences) // 5, _PAIRS // 2)]
        chosen = np.sort(steep[:: max(1, 2 * len(steep) // _PAIRS)])
        pairs.append([pixels[side][is_inside][chosen] for side in (first, second)])
        pair_slopes.append(differences[chosen])
    return np.concatenate(pairs, axis=1), np.concatenate(pair_slopes)


def _binned(image: np.ndarray, bin_size: int) -> np.ndarray:
    rows, columns = (size // bin_size for size in image.shape)
    cropped = image.astype(np.float32)[: rows * bin_size, : columns * bin_size]
    return cropped.reshape(rows, bin_size, columns, bin_size).mean(axis=(1, 3))


def _detail(frame: np.ndarray, bin_size: int, floor: float) -> np.ndarray:
    """Return a frame's vessels and edges, without the smooth activity that lies over them."""
    logs = np.log(np.fmax(_binned(frame, bin_size), floor, dtype=np.float32))
    width = max(5, min(logs.shape) // 16 | 1)
    return logs - ndimage.uniform_filter(logs, width, mode="nearest")


def _fill_edge(image: np.ndarray, distance: float, at_rest: np.ndarray) -> None:
    """Give the rows that had left the frame the activity of the nearest row that had not."""
    lost = math.ceil(abs(distance) - _MAX_RESTING_SHIFT)
    if distance > 0:
        image, at_rest = image[::-1], at_rest[::-1]
    if 0 < lost < len(image):
        image[:lost] = at_rest[:lost] * (image[lost] / at_rest[lost])


def _shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Shift by Lanczos interpolation. A linear one would blur more or less as the shift changes."""
    for axis, distance in enumerate(shift):
        if distance:
            radius = int(abs(distance)) + _LANCZOS_LOBES
            offsets = np.arange(-radius, radius + 1) + distance
            weights = np.sinc(offsets) * np.sinc(offsets / _LANCZOS_LOBES)
            weights *= np.abs(offsets) < _LANCZOS_LOBES
            image = ndimage.correlate1d(image, weights / weights.sum(), axis, mode="nearest")
    return image
