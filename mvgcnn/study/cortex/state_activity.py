"""`Activity`: what each region does in each state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, check_choice, collect_messages, listing, warn
from mvgcnn.imaging import GLOBAL_SIGNAL_REGRESSION, AnyAtlas
from mvgcnn.io import in_standard_order
from mvgcnn.study.cortex.bands import Band
from mvgcnn.study.cortex.scored_traces import ScoredTraces, Stretch

DELTA_HZ = (0.4, 4.0)
AROUND_TRANSITION_S = 30.0
CIRCULARITY = (
    "The states are a model's, from these same traces. So differences between them are in part "
    "what the model used to tell them apart, and are no independent finding."
)


@dataclass(frozen=True, eq=False)
class Activity:
    """What the regions of one animal do in each state. Made by `activity`.

    Only frames with a state are used, and never across an artifact or a gap.

    Attributes:
        regions: The names of the regions.
        states: The states that occur.
        level: A DataFrame (region, state) of the means, in the traces' units.
        simulated: Whether the traces or the states come from the simulator.

    Example:
        >>> activity = mvgcnn.activity("mouse1.csv", "mouse1_scoring.csv")
        >>> activity.level.shape, activity.states
        ((2, 2), ('wake', 'nrem'))
    """

    name: str
    runs: list[ScoredTraces]
    stretches: list[list[Stretch]]  # of each run
    regions: tuple[str, ...]
    states: tuple[str, ...]
    simulated: bool
    messages: Messages = field(default_factory=Messages)
    _covariances: dict[Band, dict[str, np.ndarray]] = field(default_factory=dict)

    def __repr__(self) -> str:
        simulated = ", simulated" if self.simulated else ""
        states = "/".join(self.states)
        return f"<Activity of {self.name}: {len(self.regions)} regions in {states}{simulated}>"

    @property
    def warnings(self) -> list[str]:
        """A list of reasons to distrust it; empty if there are none."""
        return self.messages.warnings

    @cached_property
    def level(self) -> pd.DataFrame:
        """A DataFrame (region, state) of the means, in the traces' units."""
        levels = {}
        for state in self.states:
            pieces = [(v.mean(axis=1), v.shape[1] / rate_hz) for v, rate_hz in self._pieces(state)]
            means, seconds = zip(*pieces, strict=True)
            levels[state] = np.average(means, axis=0, weights=seconds)
        return pd.DataFrame(levels, pd.Index(self.regions, name="region"))

    def power(self, band_hz: tuple[float, float] = DELTA_HZ) -> pd.DataFrame:
        """Measure each region's power within a band of frequencies.

        Args:
            band_hz: The lowest and the highest frequency. Only bouts that hold three cycles of the
                lowest are used.

        Returns:
            A DataFrame (region, state) of the variance within the band, in the traces' units
            squared. A state without such a bout is NaN, with a warning.

        Raises:
            InputError: If the rate is too low for the band, or all bouts are too short.

        Example:
            >>> activity = mvgcnn.activity("mouse1.csv", "mouse1_scoring.csv")
            >>> activity.power(band_hz=(0.4, 4)).nrem.round().tolist()
            [2.0, 2.0]
        """
        band = Band.of(band_hz)
        self.check_band(band)
        power = self.power_where_possible(band)
        lacking = [state for state in self.states if state not in power]
        if lacking:
            with collect_messages() as messages:
                warn("bouts_too_short", self._too_short(band, lacking), self.name)
            self.messages.extend(messages)
        return power.reindex(columns=list(self.states))

    def connectivity(self, state: str, band_hz: tuple[float, float] = DELTA_HZ) -> pd.DataFrame:
        """Correlate each pair of regions within a band of frequencies.

        Args:
            state: One of `states`.
            band_hz: As in `power`.

        Returns:
            A DataFrame (region, region) of Pearson's r.

        Raises:
            InputError: If the rate is too low for the band, or this state's bouts are too short.

        Example:
            >>> activity = mvgcnn.activity("mouse1.csv", "mouse1_scoring.csv")
            >>> activity.connectivity("nrem", band_hz=(0.4, 4)).round(1).to_numpy().tolist()
            [[1.0, 1.0], [1.0, 1.0]]
        """
        state = str(state).strip().lower()
        check_choice("The state", state, self.states)
        band = Band.of(band_hz)
        self.check_band(band, [state])
        covariance = self._covariance(band)[state]
        sds = np.sqrt(covariance.diagonal())
        # Of a flat region, rounding leaves a little that is no signal.
        sds = np.where(sds > 1e-12 * np.abs(self.level[state].to_numpy()), sds, np.nan)
        r = (covariance / np.outer(sds, sds)).clip(-1, 1)
        return pd.DataFrame(r, self.level.index, list(self.regions))

    def transitions(self, seconds: float = AROUND_TRANSITION_S) -> pd.DataFrame:
        """Average the traces around each kind of change of state.

        Args:
            seconds: How far to look to either side. A transition counts only if both its states
                last that long without a break.

        Returns:
            A DataFrame with the columns `before`, `after`, `n` (the transitions), `region`,
            `time_s`, `mean` and `sem`.

        Example:
            >>> activity = mvgcnn.activity("mouse1.csv", "mouse1_scoring.csv")
            >>> activity.transitions(seconds=4).groupby("after").n.max().to_dict()
            {'nrem': 3, 'wake': 2}
        """
        rate_hz = self._rate_hz
        if not 1 <= seconds * rate_hz < np.inf:
            raise InputError(f"{seconds} s around a transition hold no frame. Give more.")
        times_s = np.arange(-int(seconds * rate_hz), int(seconds * rate_hz)) / rate_hz
        windows: dict[tuple[str, str], list[np.ndarray]] = {}
        for run, stretches in zip(self.runs, self.stretches, strict=True):
            offsets = np.rint(times_s * run.traces.stored_rate_hz).astype(int)
            for before, after in pairwise(stretches):
                frames = after.start + offsets
                is_inside = before.start <= frames[0] and frames[-1] < after.stop
                if before.stop == after.start and before.state != after.state and is_inside:
                    own = windows.setdefault((before.state, after.state), [])
                    own.append(run.traces.values[:, frames])
        tables = []
        index = pd.MultiIndex.from_product([self.regions, times_s], names=["region", "time_s"])
        for kind in sorted(windows, key=lambda pair: list(map(self.states.index, pair))):
            values = pd.DataFrame(np.reshape(windows[kind], (-1, len(index))).T, index)
            table = pd.DataFrame({"mean": values.mean(axis=1), "sem": values.sem(axis=1)})
            tables.append(
                table.reset_index().assign(before=kind[0], after=kind[1], n=values.shape[1])
            )
        columns = ["before", "after", "n", "region", "time_s", "mean", "sem"]
        return (
            pd.concat(tables, ignore_index=True)[columns]
            if tables
            else pd.DataFrame(columns=columns)
        )

    @property
    def atlas(self) -> AnyAtlas | None:
        """The atlas that its recordings were read with."""
        return self.runs[0].atlas

    @property
    def rig_steps(self) -> dict[str, bool]:
        """Whether each step of a rig was done to its traces, where all its runs agree."""
        first, *others = (run.traces.rig_steps.items() for run in self.runs)
        return dict(item for item in first if all(item in steps for steps in others))

    @property
    def global_signal(self) -> str:
        """A sentence on whether the global signal had been regressed out."""
        was_regressed = self.rig_steps.get(GLOBAL_SIGNAL_REGRESSION)
        if was_regressed is None:
            return "The files do not say whether the global signal had been regressed out."
        if was_regressed:
            effect = "which removes what all regions share, and makes some correlations negative"
            return f"The global signal had been regressed out, {effect}."
        return "The global signal had not been regressed out."

    def seconds_by_bout(self, state: str, band: Band | None = None) -> list[float]:
        """List the length of each unbroken stretch of a state, or of those that carry a band."""
        return [
            values.shape[1] / rate_hz
            for values, rate_hz in self._pieces(state)
            if band is None or band.fits(values.shape[1], rate_hz)
        ]

    def power_where_possible(self, band: Band) -> pd.DataFrame:
        """Return `power` for only the states that can carry the band, which may be none."""
        power = {state: matrix.diagonal() for state, matrix in self._covariance(band).items()}
        return pd.DataFrame(power, self.level.index)

    def check_band(self, band: Band, states: Sequence[str] | None = None) -> None:
        """Refuse a band that is too high for the rate, or that none of these states can carry."""
        if band.high_hz > self._rate_hz / 2:
            cause = f"at {self._rate_hz:g} Hz it holds nothing above {self._rate_hz / 2:g} Hz"
            raise InputError(
                f"{self.name}: {cause}, and so cannot carry {band}. Choose a lower band."
            )
        states = states or self.states
        if not any(self.seconds_by_bout(state, band) for state in states):
            raise InputError(f"{self.name}: {self._too_short(band, states)}")

    @property
    def _rate_hz(self) -> float:
        return min(run.traces.stored_rate_hz for run in self.runs)

    def _pieces(self, state: str) -> Iterator[tuple[np.ndarray, float]]:
        """Yield the values (region, frame) and the rate of each stretch of a state."""
        for run, stretches in zip(self.runs, self.stretches, strict=True):
            for stretch in stretches:
                if stretch.state == state:
                    values = run.traces.values[:, stretch.start : stretch.stop]
                    yield values, run.traces.stored_rate_hz

    def _too_short(self, band: Band, states: Sequence[str]) -> str:
        longest_s = max(max(self.seconds_by_bout(state)) for state in states)
        return (
            f"{band} needs bouts of {band.window_s:.4g} s, and the longest of {listing(states)} "
            f"lasts {longest_s:.4g} s. Choose a higher or a wider band."
        )

    def _covariance(self, band: Band) -> dict[str, np.ndarray]:
        """Return the covariance (region, region) of each state that can carry a band."""
        if band in self._covariances:
            return self._covariances[band]
        is_empty = self.level.isna().any(axis=1).to_numpy()
        covariances = {}
        for state in self.states:
            total_s = sum(self.seconds_by_bout(state, band))
            if total_s and band.high_hz <= self._rate_hz / 2:
                covariances[state] = sum(
                    band.covariance(np.nan_to_num(values), rate_hz) * values.shape[1] / rate_hz
                    for values, rate_hz in self._pieces(state)
                    if band.fits(values.shape[1], rate_hz)
                ) / np.where(is_empty | is_empty[:, None], np.nan, total_s)
        self._covariances[band] = covariances
        return covariances


def activity_of(runs: list[ScoredTraces], name: str) -> Activity:
    """Pool the runs of one animal."""
    regions = runs[0].traces.regions
    for run in runs:
        if run.traces.regions != regions:
            raise InputError(
                f"{run.traces.path}: has other regions than {runs[0].traces.path}, or another "
                "order. Take them one at a time."
            )
    stretches = [run.stretches() for run in runs]
    states = in_standard_order(stretch.state for own in stretches for stretch in own)
    if not states:
        raise InputError(f"{name}: no usable frame has a state. Check the times of the scoring.")
    simulated = any(run.traces.simulated for run in runs)
    return Activity(name, runs, stretches, regions, states, simulated)
