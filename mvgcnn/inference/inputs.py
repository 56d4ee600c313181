"""From what a user names to a list of recordings, each with its manual scoring."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from torch import Tensor

from mvgcnn.core import InputError, listing, notice, readable
from mvgcnn.data import Source
from mvgcnn.io import (
    InMemory,
    name_in_memory,
    read_manual_scorings,
    recordings_in,
    scoring_from_labels,
    scoring_named,
    short_names,
    subject_folders,
    without_parts,
)
from mvgcnn.models import Model

Input: TypeAlias = str | Path | InMemory
Inputs: TypeAlias = Input | Sequence[Input]


def list_sources(
    inputs: list[Path | InMemory], model: Model, atlas: str | Path | None, options: dict[str, Any]
) -> list[Source]:
    """Find the recordings among `inputs`, and give each the `options` and its manual scoring."""
    options = dict(options)
    scoring = options.pop("scoring", None)
    regions = len(model.spec.source_regions)
    common = Source.make(Path(), expected_regions=regions, **options).with_atlas(atlas, model.atlas)
    named = [one for one in _name_inputs(inputs) if not (common.rig and common.rig.owns(one[0]))]
    sources = [
        replace(common, content=content, name=name, subject=subject, is_alone=len(named) == 1)
        for content, name, subject in named
    ]
    if not sources:
        raise InputError("There is nothing to score. Name at least one recording.")
    if scoring is None or isinstance(scoring, str | os.PathLike):
        return _with_labels(sources, Path(scoring)) if scoring else sources
    if len(sources) > 1 or np.ndim(scoring) != 1:
        raise InputError(
            "scoring= takes a file, or a list of one label an epoch for one recording."
        )
    return [replace(sources[0], scoring=scoring_from_labels(scoring, common.codes))]


def input_names(inputs: list[Path | InMemory]) -> list[str]:
    """Name the inputs for the top of a report."""
    return [str(given if isinstance(given, Path) else name_in_memory(given)) for given in inputs]


def list_inputs(inputs: Any) -> list[Path | InMemory]:
    """List one recording or many. Call it once: a generator cannot be read again."""
    recordings: list[Path | InMemory] = []
    is_one = (
        isinstance(inputs, Input)
        or hasattr(inputs, "__array__")
        or not isinstance(inputs, Iterable)
    )
    for given in [inputs] if is_one else inputs:
        if isinstance(given, str | os.PathLike):
            recordings.append(Path(given))
        elif isinstance(given, InMemory):
            recordings.append(given)
        elif hasattr(given, "__array__"):  # such as a torch tensor
            recordings.append(
                np.asarray(given.detach().cpu() if isinstance(given, Tensor) else given)
            )
        else:
            raise InputError(
                f"A {type(given).__name__} cannot be scored. Give a path, Traces, a DataFrame, a "
                "NumPy array (region, frame), or a list of these."
            )
    return recordings


def _name_inputs(inputs: list[Path | InMemory]) -> list[tuple[Path | InMemory, str, str]]:
    """Each recording with its name and its subject, in the order given."""
    paths = [given for given in inputs if isinstance(given, Path)]
    if len(paths) == len(inputs):
        return list(name_files(paths))
    named: list[tuple[Path | InMemory, str, str]] = []
    for given in inputs:
        if isinstance(given, Path):
            named += name_files([given])
        else:
            path = name_in_memory(given)
            named.append((given, readable(path.name), readable(path.stem)))
    if len({name for _, name, _ in named}) == len(named):
        return named
    return [
        (content, f"{name} {number}", f"{subject} {number}")
        for number, (content, name, subject) in enumerate(named, 1)
    ]


def name_files(paths: Sequence[Path]) -> list[tuple[Path, str, str]]:
    """Each run with its name and its subject.

    A folder of runs is one subject, and a folder of such folders is several.
    """
    found: dict[Path, tuple[Path, Path]] = {}  # each run, and the path that names its subject
    for path in paths:
        try:
            runs = recordings_in(path) if path.is_dir() else [path]
            inner = subject_folders(path) if runs != [path] else {}
            # A subfolder of frames is one of the runs, not a subject.
            groups = {path: runs} if runs else {}
            groups |= {path / name: inner[name] for name in inner if path / name not in runs}
        except (InputError, OSError):
            groups = {}
        # What cannot be listed fails later, as one input among the others.
        for subject, runs in (groups or {path: [path]}).items():
            for run in runs:
                found.setdefault(run.resolve(), (run, subject))
    subject_of = dict(found.values())
    runs = without_parts(list(subject_of))
    names = short_names(runs, keep_suffix=True)
    subjects = short_names([subject_of[run] for run in runs], keep_suffix=False)
    return [(run, names[run], subjects[subject_of[run]]) for run in runs]


def _with_labels(sources: list[Source], path: Path) -> list[Source]:
    if len(sources) == 1:
        return [replace(sources[0], scoring=path)]
    scorings = read_manual_scorings(path, sources[0].codes)
    sources = [replace(source, scoring=scoring_named(scorings, source.name)) for source in sources]
    without = [source.name for source in sources if not source.scoring]
    if len(without) == len(sources):
        raise InputError(
            f"{path}: does not say which of {listing(without, 4)} it scores. "
            "Add a `recording` column, or put run1_scoring.csv beside each run1.mat."
        )
    if without:
        notice("recordings_without_labels", f"has no rows for {listing(without, 4)}.", path)
    return sources
