"""Recordings in, hypnograms out."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.core import collect_messages, process_inputs, readable, tell
from mvgcnn.data import Epochs, Source, change_paths, content_digest, prepare
from mvgcnn.imaging import RigSource, describe_steps
from mvgcnn.inference.inputs import Inputs, input_names, list_inputs, list_sources
from mvgcnn.inference.screening import check_agreement_is_fair, check_ties, screen
from mvgcnn.io import takes_options
from mvgcnn.models import Model, Predictor, load_model, predictor_for
from mvgcnn.sleep import (
    Hypnogram,
    Moment,
    RecordingInfo,
    Spectra,
    check_smoothing,
    epoch_power,
    implausible_sleep,
    read_lights,
    read_start,
    with_clock,
)


@takes_options(Source)
def score(
    path: Inputs,
    model: Model | str | Path = "published",
    atlas: str | Path | None = None,
    *,
    start: Moment | None = None,
    lights_on: Moment | None = None,
    lights_off: Moment | None = None,
    smooth: str | None = None,
    min_bout_s: float = 0.0,
    gain: float | None = None,
    keep_going: bool = False,
    **options: Any,
) -> Hypnogram:
    """Give each epoch of one or more recordings a state.

    Args:
        path: A file, a folder of one mouse's runs, `Traces`, a DataFrame with one column a region,
            an array (region, frame), or a list of these.
        model: A `Model`, or anything that `load_model` takes.
        atlas: For movies: a label image, "published" or a grid. By default the model's own.
        start: The time of day of the first frame, such as "10:30", in place of the file's own.
        lights_on: When the lights go on, such as "07:00", for statistics by phase.
        lights_off: When they go off.
        smooth: "hmm" for the most likely path under the model's transitions.
        min_bout_s: Bouts shorter than this are given to a neighbour.
        gain: The factor to the training data's units, for a model that is sensitive to scale.
        keep_going: Score the other recordings if one is bad, and list it in `failures`.
        **options: Those of a `Source`, such as `rig`, `scoring` and `rate_hz`.

    Returns:
        One `Hypnogram` of all the recordings. Read its `warnings` before you use it.

    Example:
        >>> mvgcnn.score("mouse1.csv", "run/model.pt", smooth="hmm")
        <Hypnogram of 24 epochs: 12 wake, 12 nrem>
        >>> array = mvgcnn.read_traces("mouse1.csv").values
        >>> mvgcnn.score(array, "run/model.pt", rate_hz=10).labels[3:5].tolist()
        ['wake', 'nrem']
    """
    model = model if isinstance(model, Model) else load_model(model)
    check_smoothing(smooth, min_bout_s, model.spec.transitions)
    inputs = list_inputs(path)
    sources = list_sources(inputs, model, atlas, options)
    lights, clock = read_lights(lights_on, lights_off), read_start(start, len(sources))
    sources = [replace(source, start=clock) for source in sources]
    with collect_messages():  # so that a note about the model is logged once
        parts, failures = process_inputs(
            sources,
            lambda source: score_source(source, model, gain)[0],
            "Recordings",
            keep_going,
        )
    details = {
        "inputs": input_names(inputs),
        "model": model.source,
        **_describe_rig(options.get("rig"), parts),
        "smoothing": "none",
        "min_bout_s": 0.0,
    }
    hypnogram = replace(Hypnogram.concatenate(parts), details=details, failures=tuple(failures))
    hypnogram = hypnogram.smooth(smooth, min_bout_s)
    table = with_clock(hypnogram.table, hypnogram.starts, lights)
    hypnogram = replace(hypnogram, table=table, lights=lights)
    tell(*implausible_sleep(hypnogram.table, hypnogram.labels))
    return hypnogram


def _describe_rig(rig: RigSource | None, parts: list[Hypnogram]) -> dict[str, str]:
    """Name the rig and its steps, for the head of the report. It is empty without a raw movie."""
    texts = [
        describe_steps(info.raw.rig_steps)
        for part in parts
        for info in part.recordings.values()
        if info.raw and info.raw.rig_steps
    ]
    if not texts:
        return {}
    name = "that of `preprocess`" if rig is None else "given in Python"
    return {
        "rig": readable(str(rig)) if isinstance(rig, str | Path) else name,
        "rig_steps": ". Or ".join(dict.fromkeys(texts)),
    }


def predictor_of(source: Source, model: Model, gain: float | None) -> tuple[Epochs, Predictor]:
    """Cut and check a recording. Returns its epochs, and the model fed with them."""
    spec = model.spec
    epochs = prepare(source, spec.network_input)
    epochs = replace(epochs, table=screen(epochs, spec))
    step = float(epochs.measures.mean_step[np.flatnonzero(epochs.is_usable)].mean())
    gain = spec.gain_for(step, gain, source.path)
    return epochs, predictor_for(model, epochs.windows, epochs.is_usable, gain)


def score_source(
    source: Source, model: Model, gain: float | None = None
) -> tuple[Hypnogram, Predictor]:
    """Score one recording. The predictor can then explain its epochs."""
    spec = model.spec
    with collect_messages() as messages:
        epochs, predictor = predictor_of(source, model, gain)
        table = epochs.table
        scorable = np.flatnonzero(predictor.is_usable)
        probabilities = np.full((len(table), len(model.states)), np.nan)
        probabilities[scorable] = predictor.probabilities(scorable, f"Scoring {source.path.name}")
        check_ties(source.path, probabilities[scorable])
        check_agreement_is_fair(source.path, table, model.states)
    hypnogram = Hypnogram.from_probabilities(
        table,
        probabilities,
        model.states,
        simulated=epochs.traces.simulated or spec.simulated,
        messages=messages.for_recording(source.name),
        spectra=_spectra(epochs, scorable, model),
        transitions=spec.transitions,
        focal_gamma=spec.focal_gamma,
        recordings={
            source.name: RecordingInfo(epochs.start, epochs.raw, _origin(source, model, gain))
        },
    )
    return hypnogram, predictor


def _spectra(epochs: Epochs, chosen: np.ndarray, model: Model) -> Spectra:
    """Each epoch's spectrum; NaN for those that are not chosen."""
    frequency_hz = np.fft.rfftfreq(model.frames, 1 / model.rate_hz)
    power = np.full((len(epochs), len(frequency_hz)), np.nan)
    for block in epochs.blocks(chosen):
        power[block] = epoch_power(epochs.windows(block), model.rate_hz)
    if epochs.is_upsampled:
        power[:, frequency_hz > epochs.traces.stored_rate_hz / 2 + 1e-9] = np.nan
    return Spectra(frequency_hz, power)


def _origin(source: Source, model: Model, gain: float | None) -> dict[str, Any]:
    """Describe how a recording was read and scored, so that `review` can do the same."""
    stored = source.to_json()
    scored_with = {
        "digest": content_digest(source.path) if stored["path"] else None,
        "assumed_rate_hz": model.rate_hz,  # if the file states none
        "gain": gain,
        "model": change_paths(model.loaded_with, lambda path: readable(os.path.abspath(path))),
    }
    return stored | scored_with
