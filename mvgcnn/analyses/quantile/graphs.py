"""The quantile graphs of one signal."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.core import InputError, notice
from mvgcnn.graphs import mean_jump, quantile_nodes, transition_matrix

MOST_QUANTILES = 1_000


@dataclass(frozen=True)
class Settings:
    """The size of the graphs, their lags, and the samples to use. The defaults are the paper's.

    Attributes:
        quantiles: The number of nodes, Q. It is at most 1,000.
        lag: The lag, in samples, at which groups are compared.
        max_lag: The longest lag of the curves, which start at lag 1.
        samples: The number of samples to use from each signal, or 0 for all.
        skip: The number of samples to skip at the start.

    Example:
        >>> from mvgcnn.analyses.quantile import Settings
        >>> Settings(quantiles=20, max_lag=10).fewest_samples
        50
    """

    quantiles: int = 30
    lag: int = 4
    max_lag: int = 100
    samples: int = 4096
    skip: int = 0

    def __post_init__(self) -> None:
        for name, least in {
            "quantiles": 2,
            "lag": 1,
            "max_lag": 1,
            "samples": 0,
            "skip": 0,
        }.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} is {value}; give a whole number of at least {least}.")
        if self.quantiles > MOST_QUANTILES:
            raise InputError(f"quantiles is {self.quantiles}; give at most {MOST_QUANTILES:,}.")
        if self.lag > self.max_lag:
            raise InputError(f"The lag is {self.lag}, beyond {self.max_lag}. Raise --max-lag.")
        if 0 < self.samples < self.fewest_samples:
            raise InputError(f"samples is {self.samples}, {_too_few(self)} Or raise --samples.")

    @property
    def fewest_samples(self) -> int:
        """The shortest usable signal, which has two moves per node at the longest lag."""
        return 2 * self.quantiles + self.max_lag


@dataclass(frozen=True, eq=False)
class QuantileGraphs:
    """The quantile graphs of one signal. There is one for each lag, built when it is asked for.

    Attributes:
        signal: The samples (sample,) that were used.
        nodes: The quantile (sample,) of each sample, counted from 0.
        settings: The settings that were used.

    Example:
        >>> from mvgcnn.analyses.quantile import Settings, quantile_graphs
        >>> settings = Settings(quantiles=3, lag=1, max_lag=3, samples=0)
        >>> graphs = quantile_graphs([1, 2, 3] * 10, settings)
        >>> graphs.nodes[:6].tolist(), graphs.empty_quantiles
        ([0, 1, 2, 0, 1, 2], 0)
    """

    signal: np.ndarray
    nodes: np.ndarray
    settings: Settings

    def __repr__(self) -> str:
        size = f"{len(self.signal):,} samples, {self.settings.quantiles} quantiles"
        return f"<QuantileGraphs: {size}, lags 1 to {self.settings.max_lag}>"

    @property
    def empty_quantiles(self) -> int:
        """The number of quantiles that hold no sample, because many values are equal."""
        return self.settings.quantiles - int(np.count_nonzero(np.bincount(self.nodes)))

    def matrix(self, lag: int | None = None) -> np.ndarray:
        """Build the transition matrix of one lag.

        Args:
            lag: The lag in samples. The default is the lag of the settings.

        Returns:
            The probability (from, to) that a sample in one quantile is followed, `lag` samples
            later, by a sample in another.

        Example:
            >>> from mvgcnn.analyses.quantile import Settings, quantile_graphs
            >>> settings = Settings(quantiles=3, lag=1, max_lag=3, samples=0)
            >>> graphs = quantile_graphs([1, 2, 3] * 10, settings)
            >>> graphs.matrix(lag=1)
            array([[0., 1., 0.],
                   [0., 0., 1.],
                   [1., 0., 0.]])
        """
        lag = self.settings.lag if lag is None else lag
        if lag not in range(1, len(self.nodes)):
            raise InputError(f"The lag is {lag}; give one from 1 to {len(self.nodes) - 1}.")
        return np.asarray(transition_matrix(self.nodes, self.settings.quantiles, int(lag)))

    def mean_jump(self, lag: int | None = None) -> float:
        """Compute the mean jump length of one lag, which is the paper's Eq. 2.

        Args:
            lag: The lag in samples. The default is the lag of the settings.

        Returns:
            The mean number of quantiles that the signal moves over `lag` samples.

        Example:
            >>> from mvgcnn.analyses.quantile import Settings, quantile_graphs
            >>> settings = Settings(quantiles=3, lag=1, max_lag=3, samples=0)
            >>> graphs = quantile_graphs([1, 2, 3] * 10, settings)
            >>> graphs.mean_jump(lag=3)  # the signal repeats after three samples
            0.0
        """
        return float(mean_jump(self.matrix(lag)))

    def curve(self) -> np.ndarray:
        """Compute the mean jump length of every lag.

        Returns:
            The mean jump lengths (lag,) at the lags 1 to `settings.max_lag`.

        Example:
            >>> from mvgcnn.analyses.quantile import Settings, quantile_graphs
            >>> settings = Settings(quantiles=3, lag=1, max_lag=3, samples=0)
            >>> graphs = quantile_graphs([1, 2, 3] * 10, settings)
            >>> graphs.curve().round(2)
            array([1.33, 1.33, 0.  ])
        """
        return np.array([self.mean_jump(lag) for lag in range(1, self.settings.max_lag + 1)])


def quantile_graphs(
    signal: ArrayLike, settings: Settings | None = None, name: str = "The signal"
) -> QuantileGraphs:
    """Sort the samples of a signal into quantiles, which are the nodes of its graphs.

    Args:
        signal: One channel (sample,).
        settings: The quantiles, lags and samples to use. The default is `Settings()`.
        name: The name of the signal in messages.

    Returns:
        An object that gives the transition matrix and the mean jump length at any lag.

    Raises:
        InputError: If the samples to use are too few, flat, or not all finite.

    Example:
        >>> from mvgcnn.analyses.quantile import quantile_graphs
        >>> graphs = quantile_graphs(np.random.default_rng(0).normal(size=4096))
        >>> graphs
        <QuantileGraphs: 4,096 samples, 30 quantiles, lags 1 to 100>
        >>> round(graphs.mean_jump())  # white noise jumps a third of the quantiles
        10
    """
    settings = settings or Settings()
    used = _stretch(signal, settings, name)
    graphs = QuantileGraphs(used, quantile_nodes(used, settings.quantiles), settings)
    empty = graphs.empty_quantiles
    if empty == settings.quantiles - 1:
        raise InputError(
            f"{name}: is flat, or so tied at {np.median(used):g} that all samples fall into one "
            "quantile. Check the channel, or choose another stretch with --skip."
        )
    if empty:
        notice(
            "empty_quantiles",
            f"tied values leave {empty} of {settings.quantiles} quantiles empty. The mean "
            "jump is taken over the others; fewer --quantiles make it comparable.",
            name,
        )
    return graphs


def _stretch(signal: ArrayLike, settings: Settings, name: str) -> np.ndarray:
    try:
        values: np.ndarray = np.ma.asarray(signal)
    except ValueError as error:
        raise InputError(f"{name}: its rows differ in length. Pass one signal.") from error
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"{name}: must be real numbers (n,), not {values.dtype} {values.shape}.")
    stretch = values[settings.skip :][: settings.samples or None]
    used = np.ma.filled(stretch.astype(np.float64), np.nan)
    if len(used) < settings.fewest_samples:
        raise InputError(f"{name}: has {len(used)} samples to use, {_too_few(settings)}")
    if len(gaps := np.flatnonzero(~np.isfinite(used))):
        raise InputError(
            f"{name}: sample {settings.skip + gaps[0] + 1} is missing or infinite. "
            "Fill it in, or choose another stretch with --skip and --samples."
        )
    if len(used) < settings.samples:
        notice(
            "series_too_short", f"has {len(used):,} samples to use, not {settings.samples:,}.", name
        )
    elif settings.samples and len(values) - settings.skip > 1.01 * settings.samples:
        notice(
            "series_cut",
            f"Only {settings.samples:,} samples of longer signals are used; see --samples.",
        )
    return used


def _too_few(settings: Settings) -> str:
    return (
        f"and {settings.quantiles} quantiles with lags up to {settings.max_lag} need "
        f"{settings.fewest_samples}. Lower --quantiles or --max-lag."
    )
