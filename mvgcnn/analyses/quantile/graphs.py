"""The quantile graphs of one signal, and those of many signals summarized by group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mvgcnn.core import InputError, check_fits_memory, notice, threaded_map, track
from mvgcnn.graphs import mean_jump, quantile_nodes, transition_matrix

_MAX_QUANTILES = 1_000
_WORKING_COPIES = 4  # of one lag's matrices: the threads' stacks, and the median's copies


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
        minimums = {"quantiles": 2, "lag": 1, "max_lag": 1, "samples": 0, "skip": 0}
        for name, minimum in minimums.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < minimum:
                raise InputError(f"{name} is {value}; give a whole number of at least {minimum}.")
        if self.quantiles > _MAX_QUANTILES:
            raise InputError(f"quantiles is {self.quantiles}; give at most {_MAX_QUANTILES:,}.")
        if self.lag > self.max_lag:
            raise InputError(f"The lag is {self.lag}, beyond {self.max_lag}. Raise --max-lag.")
        if 0 < self.samples < self.fewest_samples:
            raise InputError(
                f"samples is {self.samples}, {_too_few_samples(self)} Or raise --samples."
            )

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
        empty_quantiles: The number of quantiles that hold no sample, because many values are equal.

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


@dataclass(frozen=True, eq=False)
class QuantileStudy:
    """The result of `quantile_study`. On every lag axis, position 0 is lag 1.

    Attributes:
        settings: The settings of the graphs.
        groups: The group of each signal.
        curves: The mean jump lengths (signal, lag).
        median_matrices: For each group, the median weight (lag, from, to) of each arc.
        table: One row per signal, with `group` and the `mean_jump` at the lag of the settings.
        median_curves: For each group, the mean jump length (lag,) of its median matrices.
        mean_curves: For each group, the mean (lag,) of its signals' curves.

    Example:
        >>> from mvgcnn.analyses.quantile import quantile_graphs, quantile_study
        >>> noise = np.random.default_rng(0).normal(size=(4, 4096))
        >>> signals = [*noise[:2], *noise[2:].cumsum(axis=1)]
        >>> graphs = [quantile_graphs(signal) for signal in signals]
        >>> study = quantile_study(graphs, ["white", "white", "walk", "walk"])
        >>> study
        <QuantileStudy: 4 signals in 2 group(s), lags 1 to 100>
        >>> study.median_matrices["walk"].shape, study.mean_curves["walk"].shape
        ((100, 30, 30), (100,))
    """

    settings: Settings
    groups: tuple[str, ...]
    curves: np.ndarray
    median_matrices: dict[str, np.ndarray]

    def __repr__(self) -> str:
        size = f"{len(self.groups):,} signals in {len(self.median_matrices)} group(s)"
        return f"<QuantileStudy: {size}, lags 1 to {self.settings.max_lag}>"

    @property
    def table(self) -> pd.DataFrame:
        """One row per signal, with `group` and the `mean_jump` at the lag of the settings."""
        jumps = self.curves[:, self.settings.lag - 1]
        return pd.DataFrame({"group": self.groups, "mean_jump": jumps})

    @property
    def median_curves(self) -> dict[str, np.ndarray]:
        """The paper's curves (lag,): the mean jump length of each group's median matrices."""
        return {group: mean_jump(medians) for group, medians in self.median_matrices.items()}

    @property
    def mean_curves(self) -> dict[str, np.ndarray]:
        """For each group, the mean (lag,) of its signals' curves."""
        groups = np.array(self.groups)
        return {group: self.curves[groups == group].mean(axis=0) for group in self.median_matrices}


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
    used = _select_samples(signal, settings, name)
    graphs = QuantileGraphs(used, quantile_nodes(used, settings.quantiles), settings)
    empty = graphs.empty_quantiles
    if empty == settings.quantiles - 1:
        raise InputError(
            f"{name}: is flat, or so tied at {np.median(used):g} that all samples fall into one "
            "quantile. Check the channel, or choose another stretch with --skip."
        )
    if empty:
        problem = f"tied values leave {empty} of {settings.quantiles} quantiles empty."
        remedy = "The mean jump is taken over the others; fewer --quantiles make it comparable."
        notice("empty_quantiles", f"{problem} {remedy}", name)
    return graphs


def quantile_study(
    signals: Sequence[QuantileGraphs], groups: Sequence[str] | None = None
) -> QuantileStudy:
    """Build the graph of every signal at every lag, and summarize the graphs by group.

    Args:
        signals: One result of `quantile_graphs` per signal, all with the same quantiles and lags.
        groups: The group of each signal. By default they all belong to the group "all".

    Returns:
        The curve of each signal, and the median matrices of each group.

    Example:
        >>> from mvgcnn.analyses.quantile import quantile_graphs, quantile_study
        >>> noise = np.random.default_rng(0).normal(size=(4, 4096))
        >>> signals = [*noise[:2], *noise[2:].cumsum(axis=1)]
        >>> graphs = [quantile_graphs(signal) for signal in signals]
        >>> study = quantile_study(graphs, ["white", "white", "walk", "walk"])
        >>> study.table.round(1)
           group  mean_jump
        0  white       10.1
        1  white       10.1
        2   walk        0.9
        3   walk        0.6
    """
    labels = ("all",) * len(signals) if groups is None else tuple(map(str, groups))
    if not signals or len(labels) != len(signals):
        raise InputError(
            f"There are {len(signals)} signals and {len(labels)} groups; give one group per signal."
        )
    if not all(isinstance(signal, QuantileGraphs) for signal in signals):
        raise InputError("quantile_study takes what quantile_graphs returns, one for each signal.")
    settings = signals[0].settings
    if len({replace(signal.settings, samples=0, skip=0) for signal in signals}) > 1:
        raise InputError("The signals differ in their quantiles or lags. Use one Settings for all.")
    members = {group: np.array(labels) == group for group in dict.fromkeys(labels)}
    matrix_count = len(members) * settings.max_lag + _WORKING_COPIES * len(signals)
    size_bytes = 8 * matrix_count * settings.quantiles**2
    check_fits_memory("The matrices", size_bytes, "Lower --quantiles or --max-lag.")
    curves = np.empty((len(signals), settings.max_lag))
    shape = (settings.max_lag, settings.quantiles, settings.quantiles)
    medians = {group: np.empty(shape) for group in members}

    # A median needs all signals at once, so working one lag at a time keeps the memory low.
    def fill_lag(lag_index: int) -> None:
        matrices = np.stack([signal.matrix(lag_index + 1) for signal in signals])
        curves[:, lag_index] = mean_jump(matrices)
        for group, is_member in members.items():
            medians[group][lag_index] = np.median(matrices[is_member], axis=0, overwrite_input=True)

    list(track(threaded_map(fill_lag, range(settings.max_lag)), "Lags", settings.max_lag))
    return QuantileStudy(settings, labels, curves, medians)


def _select_samples(signal: ArrayLike, settings: Settings, name: str) -> np.ndarray:
    """Return the samples (sample,) that the settings choose, as float64, and check them."""
    try:
        values: np.ndarray = np.ma.asarray(signal)
    except ValueError as error:
        raise InputError(f"{name}: its rows differ in length. Pass one signal.") from error
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"{name}: must be real numbers (n,), not {values.dtype} {values.shape}.")
    selected = values[settings.skip :][: settings.samples or None]
    used = np.ma.filled(selected.astype(np.float64), np.nan)
    if len(used) < settings.fewest_samples:
        raise InputError(f"{name}: has {len(used)} samples to use, {_too_few_samples(settings)}")
    missing = np.flatnonzero(~np.isfinite(used))
    if len(missing):
        raise InputError(
            f"{name}: sample {settings.skip + missing[0] + 1} is missing or infinite. "
            "Fill it in, or choose another stretch with --skip and --samples."
        )
    if len(used) < settings.samples:
        sentence = f"has {len(used):,} samples to use, not {settings.samples:,}."
        notice("series_too_short", sentence, name)
    elif settings.samples and len(values) - settings.skip > 1.01 * settings.samples:
        sentence = f"Only {settings.samples:,} samples of longer signals are used; see --samples."
        notice("series_cut", sentence)
    return used


def _too_few_samples(settings: Settings) -> str:
    """Return the end of a message that begins with the number of samples."""
    return (
        f"and {settings.quantiles} quantiles with lags up to {settings.max_lag} need "
        f"{settings.fewest_samples}. Lower --quantiles or --max-lag."
    )
