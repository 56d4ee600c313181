"""The quantile graphs of one signal."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mvgcnn.errors import InputError
from mvgcnn.graphs.quantile import mean_jump, quantile_nodes, transition_matrix
from mvgcnn.notices import notice

MOST_QUANTILES = 1_000


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's.

    Attributes:
        quantiles: The number of nodes, Q.
        lag: The lag, in samples, at which groups are compared.
        max_lag: The curves run over the lags 1 to this.
        samples: How many samples of each signal are used; 0 for all.
        skip: How many samples at the start are passed over.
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
        """Enough for two moves a node at the longest lag."""
        return 2 * self.quantiles + self.max_lag


@dataclass(frozen=True, eq=False)
class QuantileGraphs:
    """One graph for each lag, made when it is asked for.

    Attributes:
        signal: The samples (n,) that were used.
        nodes: The quantile (n,) of each, from 0.
    """

    signal: np.ndarray
    nodes: np.ndarray
    settings: Settings

    def __repr__(self) -> str:
        size = f"{len(self.signal):,} samples, {self.settings.quantiles} quantiles"
        return f"<QuantileGraphs: {size}, lags 1 to {self.settings.max_lag}>"

    @property
    def empty_quantiles(self) -> int:
        """Those that tied values leave without a sample."""
        return self.settings.quantiles - int(np.count_nonzero(np.bincount(self.nodes)))

    def matrix(self, lag: int | None = None) -> np.ndarray:
        """The transition matrix (from, to) at `lag`, by default that of the settings."""
        lag = self.settings.lag if lag is None else lag
        if lag not in range(1, len(self.nodes)):
            raise InputError(f"The lag is {lag}; give one from 1 to {len(self.nodes) - 1}.")
        return np.asarray(transition_matrix(self.nodes, self.settings.quantiles, int(lag)))

    def mean_jump(self, lag: int | None = None) -> float:
        """The paper's Eq. 2 at `lag`, in quantiles."""
        return float(mean_jump(self.matrix(lag)))

    def curve(self) -> np.ndarray:
        """The mean jump length (lag,) at the lags 1 to `max_lag`."""
        return np.array([self.mean_jump(lag) for lag in range(1, self.settings.max_lag + 1)])


def quantile_graphs(
    signal: ArrayLike, settings: Settings | None = None, name: str = "The signal"
) -> QuantileGraphs:
    """The graphs of `signal` (n,). Messages call it `name`."""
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
            f"{name}: tied values leave {empty} of {settings.quantiles} quantiles empty. The mean "
            "jump is taken over the others; fewer --quantiles make it comparable."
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
        notice(f"{name}: has {len(used):,} samples to use, not {settings.samples:,}.")
    elif settings.samples and len(values) - settings.skip > 1.01 * settings.samples:
        notice(f"Only {settings.samples:,} samples of longer signals are used; see --samples.")
    return used


def _too_few(settings: Settings) -> str:
    return (
        f"and {settings.quantiles} quantiles with lags up to {settings.max_lag} need "
        f"{settings.fewest_samples}. Lower --quantiles or --max-lag."
    )
