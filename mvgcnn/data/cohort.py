"""A cohort ready for training: one row a labelled epoch, and where its graphs come from."""

import math
from collections import Counter
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import MAX_STATES, InputError, check_limit, listing, notice, track
from mvgcnn.data.epochs import (
    Baseline,
    EpochLayout,
    Epochs,
    TooShortError,
    centred,
)
from mvgcnn.data.graph_cache import CachedGraphs, NoRoomError, UncachedGraphs, load_graphs
from mvgcnn.data.preparation import NetworkInput, prepare
from mvgcnn.data.settings import AugmentSettings, TaskSettings
from mvgcnn.data.sources import Source
from mvgcnn.graphs import GraphSettings
from mvgcnn.imaging import select_regions
from mvgcnn.io import (
    BLIND_STATE,
    DEFAULT_EPOCH_S,
    NOT_STATES,
    SLEEP_STATES,
    UNSCORED,
    ManualScoring,
    in_standard_order,
)

_SHORT_RUN_S = 60.0  # a run this short may turn out to hold no epoch


@dataclass(frozen=True)
class Request:
    """What the network will need. Settings that are None are taken from the data."""

    task: TaskSettings = field(default_factory=TaskSettings)
    regions: Any = "all"
    window_s: float | None = None
    graph: GraphSettings | None = field(default_factory=GraphSettings)  # None for no graphs
    keep_traces: bool = False
    rate_hz: float | None = None
    source_regions: tuple[str, ...] | None = None
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    context: int = 0  # epochs on either side
    initial_step_s: float | None = None  # of a model that is fine-tuned
    cache_graphs: bool = True
    scales_each_region: bool = False  # see `Baseline.measure`


@dataclass(frozen=True)
class Run:
    """One recording of the cohort. It has all its epochs, also those without a label.

    Attributes:
        is_usable: Which of them can be scored.
        digests: Those of `recording_digests`.
        rig_steps: What its rig did to it; nothing if it was no raw movie.
        windows: (epoch, region, frame), each around its own mean. For a model with context they are
            relative to the recording's baseline instead.
        sds: Each region's SD within an epoch, on average.
    """

    source: Source
    rows: np.ndarray
    is_usable: np.ndarray
    graphs: CachedGraphs | UncachedGraphs | None
    digests: tuple[str, ...]
    rig_steps: dict[str, bool]
    windows: np.ndarray | None = None
    sds: np.ndarray | None = None


@dataclass(frozen=True)
class Cohort:
    """The labelled epochs of all recordings.

    `epochs` has the columns of `Epochs.table` and `Epochs.measures`, with `manual` renamed to
    `state`. It also has run (an index into `runs`), label (an index into `states`) and given_split;
    is_sparse (its recording is labelled only in part), is_blind (it was labelled in a blind check)
    and is_picked (a person chose it in view of a model's states).
    """

    epochs: pd.DataFrame
    runs: list[Run]
    states: tuple[str, ...]
    network_input: NetworkInput
    simulated: bool

    @property
    def layout(self) -> EpochLayout:
        return self.network_input.layout

    @property
    def regions(self) -> tuple[str, ...]:
        return self.network_input.regions


def build_cohort(sources: list[Source], request: Request, device: str = "cpu") -> Cohort:
    """`device` builds the graphs that the cache lacks."""
    if request.source_regions:
        sources = [
            replace(source, expected_regions=len(request.source_regions)) for source in sources
        ]
    wanted, lengths_s = _network_input(sources, request)
    try:
        return _cohort_of(sources, lengths_s, wanted, request, device)
    except NoRoomError as error:
        notice(
            "graphs_not_cached",
            f"{error}, so they are built as they are needed, as with cache.graphs=false. "
            "The results are the same.",
        )
        return _cohort_of(sources, lengths_s, wanted, replace(request, cache_graphs=False), device)


def _cohort_of(
    sources: list[Source],
    lengths_s: list[float],
    wanted: NetworkInput,
    request: Request,
    device: str,
) -> Cohort:
    tables, runs, too_short, simulated = [], list[Run](), [], False
    for done, source in enumerate(track(sources, "Graphs"), 1):
        try:
            recording = prepare(source, wanted)
        except TooShortError as error:
            too_short.append(error)
            continue
        tables.append(_usable_epochs(source, recording).assign(run=len(runs)))
        runs.append(_run(source, recording, request, device, later_s=sum(lengths_s[done:])))
        simulated |= recording.traces.simulated
    if not runs:
        raise too_short[0]
    for reason in too_short:
        notice("recording_too_short", f"{reason} It is left out.")
    epochs, states = _keep_task_states(pd.concat(tables, ignore_index=True), request.task)
    return Cohort(epochs, runs, states, wanted, simulated)


def _run(source: Source, recording: Epochs, request: Request, device: str, later_s: float) -> Run:
    graphs: CachedGraphs | UncachedGraphs | None = None
    if request.graph and request.cache_graphs:
        graphs = load_graphs(recording, request.graph, device, later_s)
    elif request.graph:
        graphs = UncachedGraphs(recording)
    is_usable = recording.is_usable
    run = Run(
        source, recording.rows, is_usable, graphs, recording.digests, recording.traces.rig_steps
    )
    if not (request.keep_traces or request.augment.is_on):
        return run
    windows = recording.windows(slice(None))
    if request.context:
        baseline = Baseline.measure([windows[is_usable]], request.scales_each_region)
        windows = baseline.relative(windows)
    else:
        windows = centred(windows)
    sds = windows.std(axis=-1)[is_usable].sum(axis=0) / max(int(is_usable.sum()), 1)
    return replace(run, windows=windows, sds=sds)


def _network_input(sources: list[Source], request: Request) -> tuple[NetworkInput, list[float]]:
    """Choose the most common rate and epoch length, and the regions of the first recording.

    Also returns the recordings' lengths in seconds. The traces are read again later, from the
    cache, so that they need not all be in memory.
    """
    rates, steps, lengths_s, source_regions = [], [], [], request.source_regions
    for source in track(sources, "Reading recordings"):
        traces = source.read_traces()
        with suppress(InputError) if traces.length_s < _SHORT_RUN_S else nullcontext():
            scoring = source.read_labels(traces)
            if not (scoring or source.state):
                raise _no_labels_error(source)
            label_s = scoring and _scored_epoch_s(source, scoring, request)
            steps.append(label_s or traces.timing.stored_epoch_s)
        rates.append(traces.rate_hz)
        lengths_s.append(traces.length_s)
        source_regions = source_regions or traces.regions
    assert source_regions is not None
    step_s = _most_common(steps)
    window_s = (step_s or DEFAULT_EPOCH_S) if request.window_s is None else request.window_s
    layout = EpochLayout(request.rate_hz or _most_common(rates), window_s, step_s or window_s)
    regions = select_regions(request.regions, source_regions)
    return NetworkInput(layout, regions, source_regions, dict(request.task.merge)), lengths_s


def _scored_epoch_s(source: Source, scoring: ManualScoring, request: Request) -> float | None:
    """None for bouts. Labelled stretches that happen to be equally long are no epochs either."""
    if scoring.onset_s is None:
        return source.scoring_epoch_s
    row_s, initial_s = scoring.epoch_s or math.inf, request.initial_step_s
    if initial_s and 2 * initial_s <= row_s < math.inf:
        return initial_s
    is_long = request.window_s and row_s >= 2 * request.window_s
    return None if is_long and not scoring.follows_on().any() else scoring.epoch_s


def _most_common(values: list[Any]) -> Any:
    counts = Counter(value for value in values if value is not None)
    return counts.most_common(1)[0][0] if counts else None


def _no_labels_error(source: Source) -> InputError:
    return InputError(
        f"{source.path}: has no manual scoring. Put {source.path.stem}_scoring.csv beside it, or "
        "give `scoring` or `state` in a manifest."
    )


def _usable_epochs(source: Source, recording: Epochs) -> pd.DataFrame:
    table = recording.table
    if "manual" not in table:
        raise _no_labels_error(source)
    if faults := table.reason[table.reason != ""].tolist():
        notice(
            "epochs_skipped",
            f"{len(faults)} epoch(s) are left out, the first as {faults[0]}.",
            source.path,
        )
    usable = table.join(recording.measures, how="inner").rename(columns={"manual": "state"})
    scoring, length_s = recording.scoring, recording.traces.length_s
    is_blind = usable.get(BLIND_STATE, pd.Series(UNSCORED, usable.index)) != UNSCORED
    return usable.assign(
        given_split=source.split or "",
        is_sparse=bool(scoring and scoring.is_sparse(length_s)),
        is_blind=is_blind,
        is_picked=~is_blind & bool(scoring and scoring.is_picked),
    )


def _keep_task_states(
    epochs: pd.DataFrame, task: TaskSettings
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Keep the epochs whose state belongs to the task."""
    epochs = epochs[~epochs.state.isin(NOT_STATES)]
    present = in_standard_order(epochs.state)
    check_limit(
        "Different labels in the data", len(present), MAX_STATES, "Check the manual scorings."
    )
    is_sleep = set(present) <= set(SLEEP_STATES)
    states = tuple(
        state.lower() for state in task.states or (SLEEP_STATES if is_sleep else present)
    )
    if len(set(present) & set(states)) < 2:
        raise InputError(
            f"The task has the states {listing(states)}, and the data {listing(present)}. "
            "Training needs epochs of two of them; check the labels, or choose task=auto."
        )
    outside = ~epochs.state.isin(states)
    if outside.any():
        others = listing(in_standard_order(epochs.state[outside]))
        notice(
            "states_outside_task",
            f"{outside.sum()} epochs labelled {others} are not of this task, and are left out.",
        )
    epochs = epochs[~outside].reset_index(drop=True)
    return epochs.assign(label=epochs.state.map(states.index).astype(np.int64)), states
