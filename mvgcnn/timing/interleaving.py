"""Finding interleaved channels by their values, where no header or time stamp shows them."""

import numpy as np

_MAX_CHANNELS = 4
_CYCLES = 4  # over which the pattern must last, which a fast rhythm of the brain does not
_MAX_FRAMES = 20_000
_MIN_FRAMES = 60


def interleaved_channels(values: np.ndarray) -> int:
    """Return the number of channels that are interleaved in `values` (signal, frame), or 1.

    A frame is then much more like the next of its own channel than like its neighbour.
    """
    values = values[:, :_MAX_FRAMES].astype(float)
    if values.shape[1] < _MIN_FRAMES:
        return 1
    lags = range(1, _MAX_CHANNELS * _CYCLES + 2)
    squares = (np.square(values[:, lag:] - values[:, :-lag]) for lag in lags)
    # By lag, the usual squared difference between two frames.
    distance = np.array([0, *(np.median(np.nansum(square, axis=0)) for square in squares)])
    for count in range(_MAX_CHANNELS, 1, -1):
        cycles = count * np.arange(1, _CYCLES + 1)
        lasts = (distance[cycles] < np.minimum(distance[cycles - 1], distance[cycles + 1])).all()
        if lasts and distance[count] < distance[1:count].min() / 2:
            return count
    return 2 if _alternates_in_size(values) else 1


def _alternates_in_size(values: np.ndarray) -> bool:
    """Tell whether every second frame is clearly weaker, as under two LEDs that are alike."""
    values = np.nan_to_num(values[:, : values.shape[1] // 2 * 2])
    energy = np.square(values - values.mean(axis=1, keepdims=True)).sum(axis=0).reshape(-1, 2)
    difference = energy[:, 0] - energy[:, 1]
    standard_error = difference.std() / np.sqrt(len(difference))
    return bool(abs(difference.mean()) > max(8 * standard_error, 0.15 * energy.mean()))
