"""A cohort ready for training: one row a labelled epoch, with its graphs in the cache."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.data.cache import load_traces
from mvgcnn.data.cohorts.listing import Listing
from mvgcnn.data.epochs import (
    EpochLayout,
    TooShortError,
    centred,
    cut_epochs,
)
from mvgcnn.data.graph_cache import CachedGraphs, load_graphs
from mvgcnn.data.matching import region_rows
from mvgcnn.data.quality import measure_epochs
from mvgcnn.data.settings import TaskSettings
from mvgcnn.data.sources import Source
from mvgcnn.errors import InputError, listing
from mvgcnn.graphs.settings import GraphSettings
from mvgcnn.imaging.atlas import AnyAtlas
from mvgcnn.imaging.regions import select_regions
from mvgcnn.io.labels.files import OWN_CODES, read_manual_scoring
from mvgcnn.io.labels.manual_scoring import USUAL_EPOCH_S, ManualScoring
from mvgcnn.io.labels.states import NOT_STATES, SLEEP_STATES, in_usual_order
from mvgcnn.io.recording import Traces
from mvgcnn.limits import STATES, check_limit
from mvgcnn.notices import notice
from mvgcnn.progress import track


@dataclass(frozen=True)
class Request:
    """What the network will need. What is None follows the data."""

    task: TaskSettings = field(default_factory=TaskSettings)
    regions: Any = "all"
    window_s: float | None = None
    graph: GraphSettings | None = field(default_factory=GraphSettings)  # None for no graphs
    keep_traces: bool = False
    rate_hz: float | None = None
    source_regions: tuple[str, ...] | None = None
    atlas: AnyAtlas | None = None  # for a cohort that names none


@dataclass(frozen=True)
class Run:
    """One recording's share of the cohort."""

    rows: np.ndarray
    graphs: CachedGraphs | None
    windows: np.ndarray | None  # (epoch, region, frame)


@dataclass(frozen=True)
class Cohort:
    """`epochs` has the columns run (an index into `runs`), subject, recording, epoch, onset_s,
    state, label (an index into `states`), given_split, and those of `measure_epochs`."""

    epochs: pd.DataFrame
    runs: list[Run]
    states: tuple[str, ...]
    regions: tuple[str, ...]
    source_regions: tuple[str, ...]
    layout: EpochLayout
    atlas: AnyAtlas | None
    simulated: bool
    too_short: tuple[str, ...]  # the recordings that were left out for that


def build_cohort(listings: list[Listing], request: Request) -> Cohort:
    members = [(s, own.atlas or request.atlas) for own in listings for s in own.sources]
    expected = len(request.source_regions) if request.source_regions else None

    def traces_of(source: Source, atlas: AnyAtlas | None) -> Traces:
        return load_traces(source.path, source.options, atlas, expected)

    # Traces are loaded twice, from the cache, so that they need not all be in memory at once.
    rates, steps, scorings, simulated = [], [], [], False
    source_regions = request.source_regions
    for source, atlas in track(members, "Reading recordings"):
        traces = traces_of(source, atlas)
        _ = traces.clock_hz  # refuses a recording without a rate
        scoring: ManualScoring | InputError | None
        try:
            scoring = _scoring(source, traces)
        except InputError as error:
            scoring = error  # it does not matter if the run turns out to be too short
        scorings.append(scoring)
        rates.append(traces.rate_hz)
        steps.append(_scored_epoch_s(scoring, traces))
        source_regions = source_regions or traces.regions
        simulated |= traces.simulated
    assert source_regions is not None
    regions = select_regions(request.regions, source_regions)
    step_s = _most_common(steps)
    window_s = (step_s or USUAL_EPOCH_S) if request.window_s is None else request.window_s
    layout = EpochLayout(request.rate_hz or _most_common(rates), window_s, step_s or window_s)

    tables, runs, too_short = [], list[Run](), {}
    for (source, atlas), scoring in track(list(zip(members, scorings, strict=True)), "Graphs"):
        traces = traces_of(source, atlas)
        try:
            if isinstance(scoring, InputError):
                cut_epochs(traces, layout)
                raise scoring
            rows = region_rows(traces, regions, source_regions)
            table, run = _prepare(source, traces, scoring, rows, layout, request)
        except TooShortError as error:
            too_short[source.name] = error
            continue
        tables.append(table.assign(run=len(runs)))
        runs.append(run)
    if not runs:
        raise next(
            error for error in (*scorings, *too_short.values()) if isinstance(error, InputError)
        )
    for short in too_short.values():
        notice(f"{short} It is left out.")
    epochs, states = _labelled(pd.concat(tables, ignore_index=True), request.task)
    return Cohort(
        epochs,
        runs,
        states,
        regions,
        source_regions,
        layout,
        members[0][1],
        simulated,
        tuple(too_short),
    )


def _scoring(source: Source, traces: Traces) -> ManualScoring | None:
    if source.state:
        return None
    scoring = (
        read_manual_scoring(source.scoring, source.codes, source.name)
        if source.scoring
        else traces.scoring
    )
    if scoring and source.codes and not source.scoring:
        notice(f"{source.path}: the codes do not apply to the scoring inside it. {OWN_CODES}")
    if scoring is None:
        raise InputError(
            f"{source.path}: has no scoring. Put {source.path.stem}_scoring.csv beside it, or give "
            "`scoring` or `state` in a manifest."
        )
    return scoring.timed(source.scoring_epoch_s) if source.scoring_epoch_s else scoring


def _scored_epoch_s(scoring: ManualScoring | InputError | None, traces: Traces) -> float | None:
    return (
        scoring.epoch_s if isinstance(scoring, ManualScoring) else None
    ) or traces.stored_epoch_s


def _most_common(values: list[Any]) -> Any:
    counts = Counter(value for value in values if value is not None)
    return counts.most_common(1)[0][0] if counts else None


def _prepare(
    source: Source,
    traces: Traces,
    scoring: ManualScoring | None,
    rows: np.ndarray,
    layout: EpochLayout,
    request: Request,
) -> tuple[pd.DataFrame, Run]:
    origin_s = 0.0
    if scoring and scoring.epoch_s and scoring.onset_s is not None:
        origin_s = round(float(scoring.onset_s[0]) / layout.step_s, 6) % 1 * layout.step_s
    epochs = cut_epochs(traces, layout, origin_s)
    table = pd.DataFrame(
        {
            "subject": source.subject,
            "recording": source.name,
            "epoch": np.arange(len(epochs)),
            "onset_s": epochs.onset_s,
            "state": epochs.labels(scoring) if scoring else source.state,
            "given_split": source.split or "",
        }
    )
    faults = np.array(epochs.faults(rows))
    if found := faults[faults != ""].tolist():
        notice(f"{source.path}: {len(found)} epoch(s) are left out, the first as {found[0]}.")
    graphs = load_graphs(epochs, request.graph) if request.graph else None
    windows = centred(epochs.windows(slice(None), rows)) if request.keep_traces else None
    measures = measure_epochs(epochs, rows, np.flatnonzero(faults == ""))
    return table.join(measures, how="inner"), Run(rows, graphs, windows)


def _labelled(epochs: pd.DataFrame, task: TaskSettings) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Keep the epochs whose state belongs to the task."""
    epochs = epochs[~epochs.state.isin(NOT_STATES)]
    epochs = epochs.assign(state=epochs.state.replace(task.merge))
    present = in_usual_order(epochs.state)
    check_limit("Different labels in the data", len(present), STATES, "Check the scorings.")
    is_sleep = set(present) <= set(SLEEP_STATES)
    states = tuple(s.lower() for s in task.states or (SLEEP_STATES if is_sleep else present))
    if len(set(present) & set(states)) < 2:
        raise InputError(
            f"The task has the states {listing(states)}, and the data {listing(present)}. "
            "Training needs epochs of two of them; check the scorings, or choose task=auto."
        )
    outside = ~epochs.state.isin(states)
    if outside.any():
        others = listing(in_usual_order(epochs.state[outside]))
        notice(f"{outside.sum()} epochs labelled {others} are not of this task, and are left out.")
    epochs = epochs[~outside].reset_index(drop=True)
    return epochs.assign(label=epochs.state.map(states.index).astype(np.int64)), states
