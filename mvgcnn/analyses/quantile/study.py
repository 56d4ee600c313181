"""The quantile graphs of many signals, summarized by group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvgcnn.analyses.quantile.graphs import QuantileGraphs, Settings
from mvgcnn.core import InputError, check_fits_memory, threaded_map, track
from mvgcnn.graphs import mean_jump

_WORKING_COPIES = 4  # of one lag's matrices: the threads' stacks, and the median's copies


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
    shapes = {
        (signal.settings.quantiles, signal.settings.lag, signal.settings.max_lag)
        for signal in signals
    }
    if len(shapes) > 1:
        raise InputError("The signals differ in their quantiles or lags. Use one Settings for all.")
    members = {group: np.array(labels) == group for group in dict.fromkeys(labels)}
    matrices_in_memory = len(members) * settings.max_lag + _WORKING_COPIES * len(signals)
    check_fits_memory(
        "The matrices",
        8 * matrices_in_memory * settings.quantiles**2,
        "Lower --quantiles or --max-lag.",
    )
    curves = np.empty((len(signals), settings.max_lag))
    shape = (settings.max_lag, settings.quantiles, settings.quantiles)
    medians = {group: np.empty(shape) for group in members}

    # A median needs all signals at once, so working one lag at a time keeps the memory low.
    def fill(lag_index: int) -> None:
        matrices = np.stack([signal.matrix(lag_index + 1) for signal in signals])
        curves[:, lag_index] = mean_jump(matrices)
        for group, chosen in members.items():
            medians[group][lag_index] = np.median(matrices[chosen], axis=0, overwrite_input=True)

    for _ in track(threaded_map(fill, range(settings.max_lag)), "Lags", settings.max_lag):
        pass
    return QuantileStudy(settings, labels, curves, medians)
