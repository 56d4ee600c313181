"""Scoring: from the inputs that a user names to a hypnogram."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from torch import Tensor

from mvgcnn.core import (
    InputError,
    Messages,
    collect_messages,
    listing,
    notice,
    process_inputs,
    readable,
    tell,
)
from mvgcnn.data import (
    Epochs,
    Source,
    change_paths,
    check_exclusion_names,
    content_digest,
    prepare,
    read_again,
)
from mvgcnn.imaging import RigSource, describe_steps
from mvgcnn.inference.screening import check_agreement_is_fair, check_ties, screen
from mvgcnn.io import (
    InMemory,
    name_in_memory,
    read_manual_scorings,
    recordings_in,
    refuse_study,
    scoring_from_labels,
    scoring_named,
    short_names,
    subject_folders,
    takes_options,
    without_parts,
)
from mvgcnn.models import Model, Predictor, load_model, model_digest, predictor_for
from mvgcnn.sleep import (
    Hypnogram,
    Lights,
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

Input: TypeAlias = str | Path | InMemory


Inputs: TypeAlias = Input | Sequence[Input]


@dataclass(frozen=True)
class ScoringSettings:
    """The arguments of `score` that hold for all its recordings alike."""

    lights: Lights | None
    smooth: str | None
    min_bout_s: float
    gain: float | None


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
    """Predict the state of each epoch of one or more recordings, as `mvgcnn score` does.

    The frame rate comes from the file, from the `rate_hz` of `Traces`, or from a DataFrame's times:
    a column such as `time_s`, or an index of times. An array needs `rate_hz`.

    Regions are matched to the model's by their names, which for a DataFrame are those of its
    columns. Without names, as in an array, they must be in the model's order.

    Args:
        path: A file, a folder of one mouse's runs, `Traces`, a DataFrame with one column per
            region, an array (region, frame), or a list of these.
        model: A `Model`, or anything that `load_model` takes.
        atlas: For movies: a label image, "published" or a grid. By default the model's own.
        start: The time of day of the first frame, such as "10:30", in place of the file's own.
        lights_on: When the lights go on, such as "07:00", for statistics by phase.
        lights_off: When the lights go off.
        smooth: "hmm" removes false short bouts, as in `Hypnogram.smooth`.
        min_bout_s: Bouts shorter than this are given to a neighbour.
        gain: The factor to the training data's units, for a model that is sensitive to scale.
        keep_going: Score the other recordings if one is bad, and list it in `failures`. Otherwise
            the first bad recording raises an `InputError`.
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
    if not isinstance(model, Model):
        model = load_model(model)
    check_smoothing(smooth, min_bout_s, model.spec.transitions)
    inputs = list_inputs(path)
    with collect_messages() as about_inputs:
        sources = list_sources(inputs, model, atlas, options)
    lights = read_lights(lights_on, lights_off)
    clock = read_start(start, len(sources))
    sources = [replace(source, start=clock) for source in sources]
    settings = ScoringSettings(lights, smooth, min_bout_s, gain)
    details = {"inputs": input_names(inputs)}
    hypnogram = score_sources(
        sources, model, settings, details=details, rig=options.get("rig"), keep_going=keep_going
    )
    return replace(hypnogram, messages=Messages([*about_inputs, *hypnogram.messages]))


def score_sources(
    sources: list[Source],
    model: Model,
    settings: ScoringSettings,
    *,
    details: dict[str, Any],
    rig: RigSource | None,
    keep_going: bool = False,
) -> Hypnogram:
    """Score recordings into one hypnogram. `details` and the `rig` are named atop its report."""

    def score_one(source: Source) -> Hypnogram:
        return score_source(source, model, settings.gain)[0]

    with collect_messages():  # so that a notice about the model is logged once
        hypnograms, failures = process_inputs(sources, score_one, "Recordings", keep_going)
    details = {
        **details,
        "model": model.source,
        **_describe_rig(rig, hypnograms),
        "smoothing": "none",
        "min_bout_s": 0.0,
    }
    hypnogram = Hypnogram.concatenate(hypnograms)
    hypnogram = replace(hypnogram, details=details, failures=tuple(failures))
    hypnogram = hypnogram.smooth(settings.smooth, settings.min_bout_s)
    with collect_messages() as about_clocks:
        table = with_clock(hypnogram.table, hypnogram.starts, settings.lights)
    messages = Messages([*hypnogram.messages, *about_clocks])
    hypnogram = replace(hypnogram, table=table, lights=settings.lights, messages=messages)
    tell(*implausible_sleep(hypnogram.table, hypnogram.labels))
    return hypnogram


def prepare_predictor(source: Source, model: Model, gain: float | None) -> tuple[Epochs, Predictor]:
    """Cut and check a recording. Return its epochs, and a predictor for them."""
    spec = model.spec
    epochs = prepare(source, spec.network_input)
    epochs = replace(epochs, table=screen(epochs, spec))
    step = float(epochs.measures.mean_step[np.flatnonzero(epochs.is_usable)].mean())
    gain = spec.gain_for(step, gain, source.path)
    return epochs, predictor_for(model, epochs.windows, epochs.is_usable, gain)


def score_source(
    source: Source, model: Model, gain: float | None = None, shows_agreement: bool = True
) -> tuple[Hypnogram, Predictor]:
    """Score one recording. Also return the predictor, which can explain its epochs."""
    spec = model.spec
    with collect_messages() as messages:
        epochs, predictor = prepare_predictor(source, model, gain)
        table = epochs.table
        scorable = np.flatnonzero(predictor.is_usable)
        probabilities = np.full((len(table), len(model.states)), np.nan)
        probabilities[scorable] = predictor.probabilities(scorable, f"Scoring {source.path.name}")
        check_ties(source.path, probabilities[scorable])
        if shows_agreement:
            check_agreement_is_fair(source.path, table, model.states)
    info = RecordingInfo(
        start=epochs.start,
        raw=epochs.raw,
        origin=_describe_origin(source, model, gain),
        read_traces=partial(read_again, source, epochs.digests, model.rate_hz),
    )
    hypnogram = Hypnogram.from_probabilities(
        table,
        probabilities,
        model.states,
        simulated=epochs.traces.simulated or spec.simulated,
        messages=messages.for_recording(source.name),
        spectra=_spectra(epochs, scorable, model),
        transitions=spec.transitions,
        focal_gamma=spec.focal_gamma,
        recordings={source.name: info},
    )
    return hypnogram, predictor


def list_sources(
    inputs: list[Path | InMemory],
    model: Model | None,
    atlas: str | Path | None,
    options: dict[str, Any],
) -> list[Source]:
    """Find the recordings among `inputs`, and give each the `options` and its manual scoring."""
    if len(inputs) == 1 and isinstance(inputs[0], Path):
        refuse_study(inputs[0], "recording", "scoring")
    options = dict(options)
    scoring = options.pop("scoring", None)
    regions = len(model.spec.source_regions) if model else None
    template = Source.make(Path(), expected_regions=regions, **options)
    template = template.with_atlas(atlas, model.atlas if model else None)
    sources = [
        replace(template, content=content, name=name, subject=subject)
        for content, name, subject in _name_inputs(inputs)
        if not (template.rig and template.rig.owns(content))
    ]
    if not sources:
        raise InputError("There is nothing to score. Name at least one recording.")
    sources = [replace(source, is_alone=len(sources) == 1) for source in sources]
    check_exclusion_names(sources)
    if scoring is None or isinstance(scoring, str | os.PathLike):
        return _with_scoring_file(sources, Path(scoring)) if scoring else sources
    if len(sources) > 1 or np.ndim(scoring) != 1:
        raise InputError(
            "scoring= takes a file, or a list of one label per epoch for one recording."
        )
    return [replace(sources[0], scoring=scoring_from_labels(scoring, template.codes))]


def input_names(inputs: list[Path | InMemory]) -> list[str]:
    """Name the inputs for the top of a report."""
    return [str(item if isinstance(item, Path) else name_in_memory(item)) for item in inputs]


def list_inputs(inputs: Any) -> list[Path | InMemory]:
    """Return one input or many as a list. Call it once: a generator cannot be read again."""
    is_single = isinstance(inputs, Input) or hasattr(inputs, "__array__")
    if is_single or not isinstance(inputs, Iterable):
        return [_as_input(inputs)]
    return [_as_input(item) for item in inputs]


def name_files(paths: Sequence[Path]) -> list[tuple[Path, str, str]]:
    """Return each run among `paths` once, with its name and its subject.

    A folder of runs is one subject, and a folder of such folders is several.
    """
    unique: dict[Path, tuple[Path, Path]] = {}
    for path in paths:
        # What cannot be listed fails later, as one input among the others.
        for subject, runs in (_runs_by_subject(path) or {path: [path]}).items():
            for run in runs:
                unique.setdefault(run.resolve(), (run, subject))
    subject_of = dict(unique.values())
    runs = without_parts(list(subject_of))
    names = short_names(runs, keep_suffix=True)
    subjects = short_names([subject_of[run] for run in runs], keep_suffix=False)
    return [(run, names[run], subjects[subject_of[run]]) for run in runs]


def _as_input(item: Any) -> Path | InMemory:
    if isinstance(item, str | os.PathLike):
        return Path(item)
    if isinstance(item, InMemory):
        return item
    if isinstance(item, Tensor):
        item = item.detach().cpu()
    if hasattr(item, "__array__"):
        return np.asarray(item)
    remedy = "Give a path, Traces, a DataFrame, a NumPy array (region, frame), or a list of these."
    raise InputError(f"A {type(item).__name__} cannot be scored. {remedy}")


def _name_inputs(inputs: list[Path | InMemory]) -> list[tuple[Path | InMemory, str, str]]:
    """Return each recording with its name and its subject, in the order of the inputs."""
    paths = [item for item in inputs if isinstance(item, Path)]
    if len(paths) == len(inputs):
        return list(name_files(paths))
    named: list[tuple[Path | InMemory, str, str]] = []
    for item in inputs:
        if isinstance(item, Path):
            named += name_files([item])
        else:
            path = name_in_memory(item)
            named.append((item, readable(path.name), readable(path.stem)))
    if len({name for _, name, _ in named}) == len(named):
        return named
    return [
        (content, f"{name} {number}", f"{subject} {number}")
        for number, (content, name, subject) in enumerate(named, 1)
    ]


def _runs_by_subject(path: Path) -> dict[Path, list[Path]]:
    """Return the runs at `path`, by the path that names their subject; none if listing fails."""
    try:
        runs = recordings_in(path) if path.is_dir() else [path]
        subfolders = subject_folders(path) if runs != [path] else {}
    except (InputError, OSError):
        return {}
    subjects = {path: runs} if runs else {}
    # A subfolder of frames is one of the runs, not a subject.
    folders = {path / name: own for name, own in subfolders.items()}
    return subjects | {folder: own for folder, own in folders.items() if folder not in runs}


def _with_scoring_file(sources: list[Source], path: Path) -> list[Source]:
    """Give each source its rows of one file of manual scorings."""
    if len(sources) == 1:
        return [replace(sources[0], scoring=path)]
    scorings = read_manual_scorings(path, sources[0].codes)
    sources = [replace(source, scoring=scoring_named(scorings, source.name)) for source in sources]
    unlabelled = [source.name for source in sources if not source.scoring]
    if len(unlabelled) == len(sources):
        raise InputError(
            f"{path}: does not say which of {listing(unlabelled, 4)} it scores. "
            "Add a `recording` column, or put run1_scoring.csv beside each run1.mat."
        )
    if unlabelled:
        notice("recordings_without_labels", f"has no rows for {listing(unlabelled, 4)}.", path)
    return sources


def _describe_rig(rig: RigSource | None, hypnograms: list[Hypnogram]) -> dict[str, str]:
    """Name the rig and its steps, for the head of the report. Without a raw movie there is none."""
    raws = [info.raw for hypnogram in hypnograms for info in hypnogram.recordings.values()]
    texts = [describe_steps(raw.rig_steps) for raw in raws if raw and raw.rig_steps]
    if not texts:
        return {}
    if isinstance(rig, str | Path):
        name = readable(str(rig))
    else:
        name = "that of `preprocess`" if rig is None else "given in Python"
    return {"rig": name, "rig_steps": ". Or ".join(dict.fromkeys(texts))}


def _spectra(epochs: Epochs, chosen: np.ndarray, model: Model) -> Spectra:
    """Return each epoch's power spectrum; NaN for the epochs that are not `chosen`."""
    frequency_hz = np.fft.rfftfreq(model.frames, 1 / model.rate_hz)
    power = np.full((len(epochs), len(frequency_hz)), np.nan)
    for block in epochs.blocks(chosen):
        power[block] = epoch_power(epochs.windows(block), model.rate_hz)
    if epochs.is_upsampled:
        power[:, frequency_hz > epochs.traces.stored_rate_hz / 2 + 1e-9] = np.nan
    return Spectra(frequency_hz, power)


def _describe_origin(source: Source, model: Model, gain: float | None) -> dict[str, Any]:
    """Describe how a recording was read and scored, so that `review` can do the same."""
    stored = source.to_json()
    return stored | {
        "digest": content_digest(source.path) if stored["path"] else None,
        "assumed_rate_hz": model.rate_hz,  # if the file states none
        "gain": gain,
        "model_digest": model_digest(model),
        "model": change_paths(model.loaded_with, lambda path: readable(os.path.abspath(path))),
    }
