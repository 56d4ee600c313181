"""Traces with their states, from a results folder or from recordings and their scorings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, listing, tell, warn
from mvgcnn.data import Source, aligned_scoring
from mvgcnn.inference import Inputs, Overrides, StoredRecordings, list_inputs, list_sources
from mvgcnn.io import (
    ARTIFACT,
    DEFAULT_EPOCH_S,
    Traces,
    evenly_spaced,
    interpolate_missing_frames,
    is_missing,
)
from mvgcnn.results import (
    HYPNOGRAM,
    StoredResults,
    final_states,
    model_results_at,
    repeat_warnings,
)
from mvgcnn.sleep import Hypnogram, implausible_sleep
from mvgcnn.study.cortex.scored_traces import ScoredTraces
from mvgcnn.timing import MAX_INTERPOLATED_FRAMES, is_within, runs_of, within


def read_scored_traces(
    recording: Inputs, scoring: Any, atlas: str | Path | None, options: dict[str, Any]
) -> list[ScoredTraces]:
    """Read what `activity` was given."""
    inputs = list_inputs(recording)
    first = inputs[0] if inputs else None
    if isinstance(first, Path) and (first / HYPNOGRAM).is_file():
        if scoring is not None:
            raise InputError(
                f"{first}: has its own states. With --scoring, give the recording itself."
            )
        if len(inputs) > 1:
            raise InputError("Give one results folder. For many, use `mvgcnn compare --activity`.")
        scoring, inputs = first, []
    is_path = isinstance(scoring, str | Path)
    results = model_results_at(Path(scoring)) if is_path else None
    files = [item for item in inputs if isinstance(item, Path)]
    if results and len(files) == len(inputs):
        given = Overrides(files, reading=options | {"atlas": atlas})
        return traces_behind(results, given, corrected=Path(scoring).name != HYPNOGRAM)
    if results:
        scoring = final_states(results, corrected=Path(scoring).name != HYPNOGRAM)
    if isinstance(scoring, Hypnogram):
        return _with_hypnogram(list_sources(inputs, None, atlas, options), scoring)
    sources = list_sources(inputs, None, atlas, options | {"scoring": scoring})
    return [with_manual_scoring(source) for source in sources]


def traces_behind(
    results: StoredResults,
    given: Overrides | None = None,
    names: Sequence[str] | None = None,
    corrected: bool = True,
) -> list[ScoredTraces]:
    """Read the recordings of a results folder again, or those of these `names`."""
    remedy = "Run `mvgcnn activity PATH --scoring FOLDER`, where PATH is that file or its folder."
    recordings = StoredRecordings(results, given or Overrides(), remedy)
    hypnogram = final_states(results, corrected)
    if names is None:
        repeat_warnings(hypnogram, recordings.names, results.folder)
        tell(*implausible_sleep(hypnogram.table, hypnogram.labels))
    runs = []
    for name in names or recordings.names:
        source = recordings.source(name)
        traces = _read(source, recordings.origin(name).get("assumed_rate_hz"))
        traces.simulated |= hypnogram.simulated
        run = _scored(source, traces, hypnogram.table[hypnogram.table.recording == name], True)
        # A model gives a state to an artifact too.
        epochs = results.table[results.table.recording == name]
        artifacts = epochs[epochs.get("manual", epochs.state) == ARTIFACT]
        spans_s = np.column_stack([artifacts.onset_s, artifacts.onset_s + artifacts.duration_s])
        times_s = (np.arange(len(run.is_usable)) + 0.5) / traces.stored_rate_hz
        runs.append(replace(run, is_usable=run.is_usable & ~is_within(times_s, spans_s)))
    return runs


def _with_hypnogram(sources: list[Source], hypnogram: Hypnogram) -> list[ScoredTraces]:
    tables = dict(list(hypnogram.table.groupby("recording")))
    if len(sources) == len(tables) == 1:
        tables = {sources[0].name: hypnogram.table}
    runs = []
    for source in sources:
        if source.name not in tables:
            raise InputError(
                f"{source.path}: is not in the hypnogram, which has {listing(tables)}."
            )
        traces = _read(source)
        traces.simulated |= hypnogram.simulated
        runs.append(_scored(source, traces, tables[source.name], hypnogram.is_predicted))
    return runs


def with_manual_scoring(source: Source) -> ScoredTraces:
    """Read a recording, and the labels that its source names or that lie beside it."""
    traces = _read(source)
    scoring = aligned_scoring(source, traces, DEFAULT_EPOCH_S)
    if scoring is None:
        raise InputError(
            f"{source.path}: has no states. Give labels or a results folder with --scoring."
        )
    traces.simulated |= scoring.simulated
    onset_s, duration_s = scoring.times()
    states = pd.DataFrame({"onset_s": onset_s, "duration_s": duration_s, "state": scoring.labels})
    return _scored(source, traces, states, scoring.is_predicted)


def _read(source: Source, assumed_rate_hz: float | None = None) -> Traces:
    traces = replace(source.read_traces())
    traces.rate_hz = traces.rate_hz or assumed_rate_hz
    return source.without_excluded(traces)


def _scored(
    source: Source, traces: Traces, states: pd.DataFrame, is_predicted: bool
) -> ScoredTraces:
    states = within(states, *np.array([source.part_s]).T)
    if len(states) and states.onset_s.iloc[-1] > traces.length_s + DEFAULT_EPOCH_S and is_predicted:
        problem = f"lasts {traces.length_s:g} s, and its states go on for longer."
        remedy = "Check that it is the same recording, and its --rate."
        warn("recording_length_differs", f"{problem} {remedy}", traces.path)
    traces = interpolate_missing_frames(evenly_spaced(traces)[0], MAX_INTERPOLATED_FRAMES)
    is_finite = np.isfinite(traces.values)
    # A region without any value must not take all frames from the others.
    is_usable = is_finite[is_finite.any(axis=1)].all(axis=0) & is_finite.any()
    if traces.flags is not None:
        for start, stop in runs_of(is_missing(traces.flags)):
            is_usable[start:stop] &= stop - start <= MAX_INTERPOLATED_FRAMES
    return ScoredTraces(
        traces=traces,
        is_usable=is_usable,
        states=states,
        subject=source.subject,
        atlas=source.atlas,
        is_predicted=is_predicted,
    )
