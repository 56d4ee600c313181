"""One animal's sleep measures: over all, by phase and by hour. See docs/reference/compare.md."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mvgcnn.io import NOT_STATES
from mvgcnn.sleep import PHASES, cut_by_phase, list_bouts
from mvgcnn.study.groups.scorings import Run
from mvgcnn.timing import within

BRIEF_AWAKENING_S = 20  # at most
LASTING_NREM_S = 60  # at least
BOUT_EDGES_S = (0, 16, 32, 64, 128, 256, 512, 1024, np.inf)

_HOUR_S = 3600
_MIN_S_IN_HOUR = 300  # with a state; less would give an hour a value by chance
_SLEEP = ["nrem", "rem", "sleep"]
_COLUMNS = ["state", "measure", "value"]


def bouts_of(runs: Sequence[Run]) -> pd.DataFrame:
    """List an animal's bouts, with the number of their run as `recording`.

    A bout may later be cut into pieces, so it also has `bout_onset_s` and `bout_s`. `is_transition`
    says that it follows another state, and `is_brief` that it is a brief awakening.
    """
    tables = []
    for number, run in enumerate(runs):
        table = run.table.assign(recording=str(number), subject="")
        bouts = list_bouts(table, table.state.to_numpy(str))
        # A run has no gaps, so each of its bouts touches the next.
        has_state = ~bouts.state.isin(NOT_STATES)
        is_sleep = bouts.state.isin(_SLEEP)
        within_sleep = is_sleep.shift(1, fill_value=False) & is_sleep.shift(-1, fill_value=False)
        is_short = bouts.duration_s.round(2) <= BRIEF_AWAKENING_S
        tables.append(
            bouts.assign(
                bout_onset_s=bouts.onset_s,
                bout_s=bouts.duration_s,
                is_transition=has_state & has_state.shift(1, fill_value=False),
                is_brief=(bouts.state == "wake") & is_short & within_sleep,
            )
        )
    return pd.concat(tables, ignore_index=True)


def measures_by_phase(
    bouts: pd.DataFrame, runs: Sequence[Run], states: Sequence[str], has_lights: bool
) -> pd.DataFrame:
    """Return the columns phase, state, measure and value."""
    pieces = {"all": [bouts]}
    for number, run in enumerate(runs if has_lights else ()):
        assert run.start and run.lights
        for phase, own in cut_by_phase(bouts, {str(number): run.start}, run.lights).items():
            pieces.setdefault(phase, []).append(own)
    rows = []
    for phase in ("all", *PHASES):
        if phase in pieces:
            joined = pd.concat(pieces[phase])
            rows += [
                (phase, *row) for row in (*_measures(joined, states), *_latency(joined, states))
            ]
    return pd.DataFrame(rows, columns=["phase", *_COLUMNS])


def measures_by_hour(
    bouts: pd.DataFrame, runs: Sequence[Run], states: Sequence[str], by_lights: bool
) -> pd.DataFrame:
    """Return the columns hour, state, measure and value.

    Hours count from 0: `by_lights` from lights-on, with several days pooled, and otherwise from the
    start of the first run, with the others laid end to end.
    """
    pieces = []
    earlier_s = 0.0
    for number, run in enumerate(runs):
        own = bouts[bouts.recording == str(number)]
        first_s = own.onset_s.iloc[0]
        length_s = own.duration_s.sum()
        zero_s = first_s - earlier_s
        if by_lights:
            assert run.start and run.lights
            zero_s = run.lights.on_s - run.start.time_of_day_s
        hours = np.arange((first_s - zero_s) // _HOUR_S, (first_s + length_s - zero_s) / _HOUR_S)
        cut = within(own, zero_s + hours * _HOUR_S, zero_s + (hours + 1) * _HOUR_S)
        pieces.append(cut.assign(hour=(hours % 24 if by_lights else hours)[cut.span].astype(int)))
        earlier_s += length_s
    rows = []
    for hour, own in pd.concat(pieces).groupby("hour"):
        if own.duration_s[~own.state.isin(NOT_STATES)].sum() >= _MIN_S_IN_HOUR:
            rows += [(hour, *row) for row in _measures(own, states)]
    return pd.DataFrame(rows, columns=["hour", *_COLUMNS]).astype({"hour": int, "value": float})


def bout_lengths(bouts: pd.DataFrame, states: Sequence[str]) -> pd.DataFrame:
    """Count each state's bouts that last `from_s` or more, and less than `to_s`."""
    tables = []
    for state in states:
        counts = np.histogram(bouts.duration_s[bouts.state == state].round(2), BOUT_EDGES_S)[0]
        percent = 100 * counts / counts.sum() if counts.any() else np.nan
        columns = {"from_s": BOUT_EDGES_S[:-1], "to_s": BOUT_EDGES_S[1:], "bouts": counts}
        tables.append(pd.DataFrame({"state": state, **columns, "percent": percent}))
    return pd.concat(tables, ignore_index=True)


def _measures(pieces: pd.DataFrame, states: Sequence[str]) -> Iterator[tuple[str, str, float]]:
    """Yield the state, the name and the value of each measure of some pieces of bouts."""
    labels = pieces.state.to_numpy(str)
    seconds = pieces.duration_s.to_numpy()
    scored_s = seconds[np.isin(labels, states)].sum()
    scored_h = scored_s / _HOUR_S
    for state in states:
        state_s = seconds[labels == state].sum()
        count = (labels == state).sum()
        yield state, "percent", _ratio(100 * state_s, scored_s)
        yield state, "bouts_per_hour", _ratio(count, scored_h)
        yield state, "mean_bout_s", _ratio(state_s, count)
    # An event counts where its bout begins.
    begins = np.abs(pieces.onset_s.to_numpy() - pieces.bout_onset_s.to_numpy()) < 1e-6
    yield "all", "transitions_per_hour", _ratio(pieces.is_transition[begins].sum(), scored_h)
    if "wake" in states and set(states) & set(_SLEEP):
        sleep_h = seconds[np.isin(labels, _SLEEP)].sum() / _HOUR_S
        brief = pieces.is_brief[begins].sum()
        yield "wake", "brief_awakenings_per_sleep_hour", _ratio(brief, sleep_h)


def _latency(pieces: pd.DataFrame, states: Sequence[str]) -> Iterator[tuple[str, str, float]]:
    for state in sorted({"nrem", "sleep"} & set(states)):
        is_lasting = (pieces.state == state) & (pieces.bout_s.round(2) >= LASTING_NREM_S)
        before_s = pieces.duration_s.to_numpy()[: is_lasting.argmax()].sum()
        yield state, "latency_s", before_s if is_lasting.any() else np.nan


def _ratio(amount: float, whole: float) -> float:
    return amount / whole if whole else np.nan
