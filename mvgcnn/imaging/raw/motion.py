"""Rigid motion: noticing it in every movie, and correcting it on request."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from mvgcnn.imaging.raw.frames import Block, on_all_cores

_PAIRS = 256
_FAINTEST_TEXTURE = 0.01  # as the log of a ratio, for a move of one pixel
_DARKEST = 0.08  # of the brightness
_EXPLAINED = 0.3
_RESTING_FRAMES = 201
_MAX_SIDE = 256  # larger frames are binned for the phase correlation
_LOBES = 3
_MAX_RESTING_SHIFT = 0.15  # pixels


class MotionWatch:
    """Estimates each frame's shift from a few pixel pairs that lie across edges and vessels.

    Activity is smooth, so it leaves the ratio within a pair as it is, while a shift changes it.
    That costs next to nothing, but only holds for shifts smaller than the picture's detail.
    """

    def __init__(
        self, mean_frame: np.ndarray, mask: np.ndarray, dark: np.ndarray, rows: int
    ) -> None:
        self.shifts, self._dark = np.full((rows, 2), np.nan, np.float32), dark
        self._explained, self._change = np.zeros((2, rows), np.float32)
        self.smallest = max(0.25, 0.002 * max(mask.shape))  # pixels
        self._pixels, self._slopes = _telling_pairs(mean_frame, mask)
        self._usual = np.subtract(*np.log(mean_frame.ravel()[self._pixels]))
        strongest = np.linalg.svd(self._slopes, compute_uv=False)[0] if len(self._slopes) > 7 else 0
        self.can_tell = strongest > _FAINTEST_TEXTURE * np.sqrt(len(self._slopes))
        self._inverse = np.linalg.pinv(self._slopes, rtol=0.1) if self.can_tell else self._slopes.T

    def watch(self, block: Block) -> None:
        """The block's first channel."""
        if not self.can_tell:
            return
        light = block.values[block.core, 0][:, self._pixels] - self._dark[self._pixels]
        change = np.log(np.maximum(light[:, 0], 1e-9) / np.maximum(light[:, 1], 1e-9)) - self._usual
        shifts = change @ self._inverse.T
        explained = np.einsum("ta,ab,tb->t", shifts, self._slopes.T @ self._slopes, shifts)
        self.shifts[block.rows[block.core]] = shifts
        self._explained[block.rows[block.core]] = explained
        self._change[block.rows[block.core]] = np.square(change).sum(axis=1)

    def moving(self) -> tuple[np.ndarray, float]:
        """The frames that are away from where the picture rests, or in which that place changes.

        Also returns the largest such change, in pixels.
        """
        rows = np.flatnonzero(np.isfinite(self.shifts[:, 0]))
        is_moving = np.zeros(len(self.shifts), bool)
        if not len(rows):
            return is_moving, 0.0

        def usual(values: np.ndarray) -> np.ndarray:
            return ndimage.median_filter(
                values, min(_RESTING_FRAMES, len(rows)) | 1, mode="reflect"
            )

        shifts, change = self.shifts[rows].T, self._change[rows]
        resting = np.array([usual(shift) for shift in shifts])
        is_explained = self._explained[rows] > _EXPLAINED * change
        is_shifted = (np.hypot(*(shifts - resting)) > self.smallest) & is_explained
        # A shift beyond the picture's detail is not explained, but changes every pair a lot.
        of_smallest = np.square(self._slopes * self.smallest).sum()
        is_far = change > np.maximum(9 * usual(change), 4 * of_smallest)
        padded = np.pad(resting, [(0, 0), (2, 2)], "edge")
        slips = np.hypot(*(padded[:, 4:] - padded[:, :-4]))
        is_moving[rows] = is_shifted | is_far | (slips > self.smallest)
        return is_moving, float(slips.max())


def _telling_pairs(mean_frame: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels (2, pair), and how the log of their ratio changes with a shift (pair, 2)."""
    step = 1 + max(mask.shape) // 256
    # In the background a ratio is mostly noise.
    is_lit = mask & (mean_frame > _DARKEST * np.quantile(np.nan_to_num(mean_frame[mask]), 0.9))
    inner = ndimage.minimum_filter(is_lit & (mean_frame > 0), 3, mode="constant")[::step, ::step]
    if min(inner.shape) < 4:
        return np.zeros((2, 0), int), np.zeros((0, 2))
    logs = np.log(np.maximum(np.nan_to_num(mean_frame), 1e-9))
    slopes = np.stack([-slope[::step, ::step] for slope in np.gradient(logs)], axis=-1)
    numbers, pixels, changes = np.arange(mask.size).reshape(mask.shape)[::step, ::step], [], []
    for one, other in ((np.s_[2:], np.s_[:-2]), (np.s_[:, 2:], np.s_[:, :-2])):
        is_inside = inner[one] & inner[other]
        change = (slopes[one] - slopes[other])[is_inside]
        # From the steepest fifth, so that a single hot pixel does not decide.
        steep = np.argsort(-np.abs(change).sum(axis=1))[: max(len(change) // 5, _PAIRS // 2)]
        chosen = np.sort(steep[:: max(1, 2 * len(steep) // _PAIRS)])
        pixels.append([numbers[one][is_inside][chosen], numbers[other][is_inside][chosen]])
        changes.append(change[chosen])
    return np.concatenate(pixels, axis=1), np.concatenate(changes)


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


def _binned(image: np.ndarray, bin_size: int) -> np.ndarray:
    rows, columns = (size // bin_size for size in image.shape)
    cropped = image.astype(np.float32)[: rows * bin_size, : columns * bin_size]
    return cropped.reshape(rows, bin_size, columns, bin_size).mean(axis=(1, 3))


def _detail(frame: np.ndarray, bin_size: int, floor: float) -> np.ndarray:
    """Return a frame's vessels and edges, without the smooth activity that lies over them."""
    logs = np.log(np.fmax(_binned(frame, bin_size), floor, dtype=np.float32))
    width = max(5, min(logs.shape) // 16 | 1)
    return logs - ndimage.uniform_filter(logs, width, mode="nearest")


def steadied(block: Block, shifts: np.ndarray, dark: np.ndarray, at_rest: np.ndarray) -> Block:
    """Move each cycle's channels back by its shift. The camera's `dark` frame stays in place."""
    values = np.empty(block.values.shape, np.float32)

    def steady(at: int) -> None:
        for channel, frame in enumerate(block.values[at]):
            light = frame.reshape(dark.shape) - dark
            light = _shifted(light, -shifts[block.rows[at]])
            _fill_edges(light, shifts[block.rows[at]], at_rest)
            values[at, channel] = (light + dark).ravel()

    on_all_cores(steady, range(len(values)))
    return block._replace(values=values)


def _fill_edges(image: np.ndarray, shift: np.ndarray, at_rest: np.ndarray) -> None:
    """What had left the frame takes the activity of the nearest pixel that had not."""
    for lines, usual, distance in ((image, at_rest, shift[0]), (image.T, at_rest.T, shift[1])):
        if 0 < (lost := int(np.ceil(abs(distance) - _MAX_RESTING_SHIFT))) < len(lines):
            lines, usual = (lines[::-1], usual[::-1]) if distance > 0 else (lines, usual)
            lines[:lost] = usual[:lost] * (lines[lost] / usual[lost])


def _shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Lanczos interpolation. A linear one would blur more or less as the shift changes."""
    for axis, distance in enumerate(shift):
        if distance:
            reach = int(abs(distance)) + _LOBES
            offsets = np.arange(-reach, reach + 1) + distance
            weights = np.sinc(offsets) * np.sinc(offsets / _LOBES) * (np.abs(offsets) < _LOBES)
            image = ndimage.correlate1d(image, weights / weights.sum(), axis, mode="nearest")
    return image
