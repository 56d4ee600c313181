"""A cohort ready for training: a table of its labelled epochs, and their graphs and traces."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import MAX_STATES, InputError, check_limit, listing, notice, track
from mvgcnn.data.epochs import Baseline, EpochLayout, Epochs, TooShortError, centred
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
from mvgcnn.storage import cache_folder

_SHORT_RUN_S = 60.0  # a shorter recording may turn out to hold no epoch


@dataclass(frozen=True, kw_only=True)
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
    initial_step_s: float | None = None  # the epoch length of a model that is fine-tuned
    cache_graphs: bool = True
    scales_each_region: bool = False  # see `Baseline.measure`


@dataclass(frozen=True, kw_only=True)
class CohortRun:
    """One recording of the cohort. It has all its epochs, also those without a label.

    Attributes:
        rows: The row of its traces for each of the network's regions.
        is_usable: Whether each epoch can be scored, (epoch,).
        digests: Those of `recording_digests`.
        rig_steps: Which steps its rig took; empty if it was not a raw movie.
        windows: (epoch, region, frame), each around its own mean. For a model with context they are
            relative to the recording's baseline instead.
        sds: The mean standard deviation within an epoch, (region,).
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
    `state`. It also has these:
        run: An index into `runs`.
        label: An index into `states`.
        given_split: The part of the split that a manifest puts it in, or "".
        is_sparse: Whether its recording is labelled only in part.
        is_blind: Whether it was labelled in a blind check.
        is_picked: Whether a person chose it while seeing a model's predictions.
    """

    epochs: pd.DataFrame
    runs: list[CohortRun]
    states: tuple[str, ...]
    network_input: NetworkInput
    simulated: bool

    @property
    def layout(self) -> EpochLayout:
        """The rate and the length of the epochs."""
        return self.network_input.layout

    @property
    def regions(self) -> tuple[str, ...]:
        """The network's regions, in order."""
        return self.network_input.regions


def build_cohort(sources: list[Source], request: Request) -> Cohort:
    """Read and cut all recordings, and build the graphs that the cache lacks."""
    if request.source_regions:
        count = len(request.source_regions)
        sources = [replace(source, expected_regions=count) for source in sources]
    network_input, scorings, lengths_s = _survey(sources, request)

    def build(request: Request) -> Cohort:
        tables = []
        runs = list[CohortRun]()
        too_short = []
        simulated = False
        for index, source in enumerate(track(sources, "Graphs")):
            try:
                recording = prepare(replace(source, scoring=scorings[index]), network_input)
            except TooShortError as error:
                too_short.append(error)
                continue
            tables.append(_usable_epochs(source, recording).assign(run=len(runs)))
            later_s = sum(lengths_s[index + 1 :])
            runs.append(_make_run(source, recording, request, later_s))
            simulated |= recording.traces.simulated
        if not runs:
            raise too_short[0]
        for reason in too_short:
            path, _, sentence = str(reason).rpartition(": ")
            notice("recording_too_short", f"{sentence} It is left out.", path)
        epochs, states = _keep_task_states(pd.concat(tables, ignore_index=True), request.task)
        return Cohort(epochs, runs, states, network_input, simulated)

    try:
        return build(request)
    except NoRoomError as error:
        sentence = f"{error}, so they are built as they are needed, as with cache.graphs=false."
        notice("graphs_not_cached", f"{sentence} The results are the same.", cache_folder())
        return build(replace(request, cache_graphs=False))


def _make_run(source: Source, recording: Epochs, request: Request, later_s: float) -> CohortRun:
    """Keep only what training needs of a recording."""
    graphs: CachedGraphs | UncachedGraphs | None = None
    if request.graph and request.cache_graphs:
        graphs = load_graphs(recording, request.graph, later_s)
    elif request.graph:
        graphs = UncachedGraphs(recording)
    is_usable = recording.is_usable
    windows = sds = None
    if request.keep_traces or request.augment.is_on:
        windows = recording.windows(slice(None))
        if request.context:
            baseline = Baseline.measure([windows[is_usable]], request.scales_each_region)
            windows = baseline.relative(windows)
        else:
            windows = centred(windows)
        sds = windows.std(axis=-1)[is_usable].sum(axis=0) / max(int(is_usable.sum()), 1)
    return CohortRun(
        source=source,
        rows=recording.rows,
        is_usable=is_usable,
        graphs=graphs,
        digests=recording.digests,
        rig_steps=recording.traces.rig_steps,
        windows=windows,
        sds=sds,
    )


def _survey(
    sources: list[Source], request: Request
) -> tuple[NetworkInput, list[Path | ManualScoring | None], list[float]]:
    """Choose the most common rate and epoch length, and the regions of the first recording.

    Also return each recording's `scoring`, now read, and its length in seconds. The traces are
    read again later, from the cache, so that they need not all be in memory.
    """
    rates_hz = []
    steps_s = []
    scorings = []
    lengths_s = []
    source_regions = request.source_regions or ()
    for source in track(sources, "Reading recordings"):
        traces = source.read_traces()
        rates_hz.append(traces.rate_hz)
        lengths_s.append(traces.length_s)
        source_regions = source_regions or traces.regions
        scorings.append(source.scoring)
        try:
            scoring = source.read_labels(traces)
            if not (scoring or source.state):
                raise _no_labels_error(source)
        except InputError:
            if traces.length_s >= _SHORT_RUN_S:
                raise  # now, since reading the other recordings can take hours
            continue  # it is raised later, unless the recording is left out as too short
        if scoring is not traces.scoring:
            scorings[-1] = scoring
        label_s = _scored_epoch_s(source, scoring, request) if scoring else None
        steps_s.append(label_s or traces.timing.stored_epoch_s)
    step_s = _most_common(steps_s)
    window_s = (step_s or DEFAULT_EPOCH_S) if request.window_s is None else request.window_s
    layout = EpochLayout(request.rate_hz or _most_common(rates_hz), window_s, step_s or window_s)
    regions = select_regions(request.regions, source_regions)
    network_input = NetworkInput(layout, regions, source_regions, dict(request.task.merge))
    return network_input, scorings, lengths_s


def _scored_epoch_s(source: Source, scoring: ManualScoring, request: Request) -> float | None:
    """Return the manual scoring's epoch length, or None if it lists bouts.

    Labelled stretches that happen to be equally long count as bouts too. In fine-tuning, long
    rows are cut into the epochs of the initial model.
    """
    if scoring.onset_s is None:
        return source.scoring_epoch_s
    initial_s = request.initial_step_s
    if initial_s and (scoring.epoch_s or 0) >= 2 * initial_s:
        return initial_s
    return scoring.epoch_s_for(request.window_s)


def _most_common(values: list[Any]) -> Any:
    counts = Counter(value for value in values if value is not None)
    return counts.most_common(1)[0][0] if counts else None


def _no_labels_error(source: Source) -> InputError:
    return InputError(
        f"{source.path}: has no manual scoring. Put {source.path.stem}_scoring.csv beside it, or "
        "give `scoring` or `state` in a manifest."
    )


def _usable_epochs(source: Source, recording: Epochs) -> pd.DataFrame:
    """Return the rows of `Cohort.epochs` for one recording, without `run` and `label`."""
    table = recording.table
    if "manual" not in table:
        raise _no_labels_error(source)
    faults = table.reason[table.reason != ""].tolist()
    if faults:
        sentence = f"{len(faults)} of {len(table)} epochs are left out (the first: {faults[0]})."
        notice("epochs_skipped", sentence, source.path)
    usable = table.join(recording.measures, how="inner").rename(columns={"manual": "state"})
    scoring = recording.scoring
    part_s = np.minimum(source.part_s, recording.traces.length_s)
    is_blind = usable.get(BLIND_STATE, pd.Series(UNSCORED, usable.index)) != UNSCORED
    return usable.assign(
        given_split=source.split or "",
        is_sparse=bool(scoring and scoring.is_sparse_between(*part_s)),
        is_blind=is_blind,
        is_picked=~is_blind & bool(scoring and scoring.is_picked),
    )


def _keep_task_states(
    epochs: pd.DataFrame, task: TaskSettings
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Keep the epochs whose state belongs to the task. Return them and the task's states."""
    epochs = epochs[~epochs.state.isin(NOT_STATES)]
    present = in_standard_order(epochs.state)
    remedy = "Check the manual scorings."
    check_limit("Different labels in the data", len(present), MAX_STATES, remedy)
    default_states = SLEEP_STATES if set(present) <= set(SLEEP_STATES) else present
    states = tuple(state.lower() for state in task.states or default_states)
    if len(set(present) & set(states)) < 2:
        raise InputError(
            f"The task has the states {listing(states)}, and the data {listing(present)}. "
            "Training needs epochs of two of them; check the labels, or choose task=auto."
        )
    is_in_task = epochs.state.isin(states)
    others = epochs.state[~is_in_task]
    if len(others):
        names = listing(in_standard_order(others))
        sentence = f"{len(others)} epochs labelled {names} are not of this task, and are left out."
        notice("states_outside_task", sentence)
    epochs = epochs[is_in_task].reset_index(drop=True)
    return epochs.assign(label=epochs.state.map(states.index).astype(np.int64)), states
