"""From what a user names to a list of recordings, each with its manual scoring."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mvgcnn.data.sources import Source
from mvgcnn.errors import InputError, listing
from mvgcnn.io.folders import recordings_in, short_names, subject_folders
from mvgcnn.io.labels.files import read_manual_scorings, scoring_named
from mvgcnn.io.labels.manual_scoring import check_epoch_length
from mvgcnn.notices import notice

Inputs = str | Path | Sequence[str | Path]


def list_sources(inputs: Inputs, scoring: str | Path | None, **shared: Any) -> list[Source]:
    """`shared` has the fields of `Source` that are the same for all."""
    check_epoch_length(shared.get("scoring_epoch_s"))
    given = [inputs] if isinstance(inputs, str | Path) else inputs
    sources = [Source(*file, **shared) for file in _files([Path(path) for path in given])]
    if not sources:
        raise InputError("There is nothing to score. Name at least one recording.")
    return _with_labels(sources, Path(scoring)) if scoring else sources


def _files(paths: Sequence[Path]) -> list[tuple[Path, str, str]]:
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
    names = short_names([run for run, _ in found.values()], keep_suffix=True)
    subjects = short_names([subject for _, subject in found.values()], keep_suffix=False)
    return [(run, names[run], subjects[subject]) for run, subject in found.values()]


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
        notice(f"{path}: has no rows for {listing(without, 4)}.")
    return sources
