"""The paper's reference: the same measures on noise of known colour."""

import numpy as np
import pandas as pd

from mvgcnn.analyses.heartbeat.graph import series_graph
from mvgcnn.core import InputError, track

# The paper prints 0.5 for white noise, but its results are those of an exponent of 0.
EXPONENTS = {"white": 0.0, "pink": 1.0, "Brownian": 2.0}
NOISE_MEASURES = ("km_slope", "mean_degree")


def coloured_noise(
    beta: float, length: int = 1024, seed: int | np.random.Generator = 0
) -> np.ndarray:
    """Make Gaussian noise whose power is proportional to frequency ** -beta.

    Args:
        beta: 0 gives white noise, 1 pink noise and 2 Brownian noise.
        length: The number of samples.
        seed: A seed, or the random generator to use.

    Returns:
        The noise (sample,), scaled to run from 0 to 1.

    Example:
        >>> from mvgcnn.analyses.heartbeat import coloured_noise
        >>> noise = coloured_noise(beta=1, length=256)
        >>> noise.shape, float(noise.min()), float(noise.max())
        ((256,), 0.0, 1.0)
    """
    if length < 3 or not abs(beta) <= 10:
        raise InputError(
            f"Noise needs a length over 2 and beta within 10, not {length} and {beta}."
        )
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(length))
    spectrum[1:] *= np.arange(1, len(spectrum)) ** (-beta / 2)
    noise = np.fft.irfft(spectrum, length)
    return np.asarray((noise - noise.min()) / np.ptp(noise))


def noise_reference(series: int = 100, length: int = 1024, seed: int = 0) -> pd.DataFrame:
    """Measure the visibility graphs of white, pink and Brownian noise, as the paper does.

    Args:
        series: The number of series of each colour.
        length: The number of samples in each series.
        seed: The seed of the random generator.

    Returns:
        One row per series, with the columns `group` (its colour), `km_slope`, `mean_degree` and
        `mean_value`.

    Example:
        >>> from mvgcnn.analyses.heartbeat import noise_reference
        >>> table = noise_reference(series=5)
        >>> table.groupby("group", sort=False)["mean_degree"].mean().round(1).to_dict()
        {'white': 5.8, 'pink': 7.1, 'Brownian': 15.3}
    """
    if series < 2 or seed < 0:
        raise InputError(f"Give 2 or more series and a seed from 0, not {series} and {seed}.")
    generator, rows = np.random.default_rng(seed), []
    for colour in track([colour for colour in EXPONENTS for _ in range(series)], "Noise"):
        graph = series_graph(coloured_noise(EXPONENTS[colour], length, generator))
        rows.append((colour, graph.km_slope, graph.mean_degree, graph.values.mean()))
    return pd.DataFrame(rows, columns=["group", *NOISE_MEASURES, "mean_value"])
