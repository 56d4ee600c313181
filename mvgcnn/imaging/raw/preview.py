"""What a raw movie's channels look like, from a few frames near its start.

Later frames would need the frame checks, since a dropped one shifts the channels' turn.
"""

import numpy as np
from skimage.measure import block_reduce

from mvgcnn.imaging.raw.frames import RawFrames
from mvgcnn.imaging.raw.survey import spans_overflow
from mvgcnn.imaging.raw.turns import likelier_count
from mvgcnn.io import Movie, SvdMovie

_CYCLES = 24
_PROBES = 12
_LIT = 0.7  # of the usual brightness


def channel_means(movie: Movie, channels: int) -> np.ndarray:
    """(channel, row, column), if so many take turns."""
    if isinstance(movie, SvdMovie):
        return np.repeat(np.nan_to_num(movie.picture())[None], channels, axis=0)
    frames = RawFrames(movie, channels)
    first, cycles = _first_lit_cycle(frames), frames.planes // channels
    rows = range(first, min(first + _CYCLES, cycles))
    return sum((_cycle(frames, row) for row in rows), np.zeros(1)) / len(rows)


def likely_channels(movie: Movie) -> int:
    """How many channels its frames seem to have."""
    if movie.size("c") > 1 or isinstance(movie, SvdMovie):
        return movie.size("c")
    frames = RawFrames(movie, 1)
    first, patch = _first_lit_cycle(frames), tuple(-(-size // 4) for size in movie.frame_shape)
    rows = range(first, min(first + 2 * _CYCLES, frames.planes))
    levels = [block_reduce(_cycle(frames, row)[0], patch, np.mean).ravel() for row in rows]
    return likelier_count(np.array(levels), 1) or 1


def _first_lit_cycle(frames: RawFrames) -> int:
    """The camera often starts before the lights do."""
    cycles = frames.planes // frames.channels
    rows = np.unique(np.geomspace(1, cycles, _PROBES).astype(int)) - 1
    brightness = np.array([_cycle(frames, row).mean() for row in rows])
    return int(rows[np.argmax(brightness >= _LIT * np.quantile(brightness, 0.75))])


def _cycle(frames: RawFrames, row: int) -> np.ndarray:
    movie, planes = frames.movie, row * frames.channels + np.arange(frames.channels)
    values = np.empty((frames.channels, *movie.frame_shape), movie.array.dtype.newbyteorder("="))
    movie.read_frames(*np.divmod(planes, movie.size("c")), values)
    has_overflowed = values.dtype == np.int16 and spans_overflow(values.min(), values.max())
    return np.nan_to_num((values.view(np.uint16) if has_overflowed else values).astype(float))
