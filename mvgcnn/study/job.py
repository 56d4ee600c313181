"""Scoring one animal into its folder. A job is plain data, so that any process can run it."""

import copy
import multiprocessing
import pickle
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle
import torch

from mvgcnn import __version__
from mvgcnn.core import (
    InputError,
    StorageError,
    advising,
    choose_device,
    describe_error,
    is_bug,
    is_debugging,
    log,
)
from mvgcnn.data import Source, key_of
from mvgcnn.inference import ScoringSettings, score_sources
from mvgcnn.models import Model, importing_from_working_directory, model_digest
from mvgcnn.results import Metadata, ResultsFolder, check_exports
from mvgcnn.storage import locked, read_json
from mvgcnn.study.animals import COLUMNS_FOR_FLAGS

_drawing = threading.Lock()  # matplotlib's settings are shared by all the threads of a process


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What all the jobs of a study share.

    Attributes:
        study: The table, as the user named it.
        model: The pickled model, on the CPU. It is only ever sent to the user's own workers.
        model_key: Changes with the model's weights and settings.
        overwrite: Whether to score again what is finished, and to replace other results.
    """

    study: str
    model: bytes
    model_key: str
    device: str
    settings: ScoringSettings
    export: tuple[str, ...]
    review_below: float
    overwrite: bool

    def key_for(self, sources: list[Source], nwb: Sequence[Metadata] = ()) -> str:
        """Return a text that changes with anything that goes into these recordings' results."""
        shared = __version__, self.model_key, self.settings, sorted(self.export), self.review_below
        metadata = [sorted(own.items()) for own in nwb]
        return key_of(shared, [source.key() for source in sources], *metadata)


@dataclass(frozen=True, kw_only=True)
class Job:
    """One animal's work.

    Attributes:
        sources: Each as `Source.to_json` gives it.
        nwb: The metadata of each source, if NWB is exported.
        rigs: The names of their rig files, for the report.
        lock: A path that only one job of this animal may hold at a time.
    """

    recipe: Recipe
    sources: list[dict[str, Any]]
    nwb: list[Metadata] = field(default_factory=list)
    rigs: str | None
    key: str
    folder: Path
    lock: Path

    def is_done(self) -> bool:
        """Tell whether its folder has these very results. Refuse one that has someone else's."""
        folder = ResultsFolder(self.folder)
        if self.recipe.overwrite:
            folder.check_free(overwrite=True)
            return False
        if folder.is_made_from(self.key):
            return True
        folder.check_free(overwrite=is_of_a_study(self.folder))
        return False


def run_job(job: Job) -> str | None:
    """Score an animal. Return why that failed, or None. Only a failure to write is raised."""
    if multiprocessing.parent_process():
        # The workers of a pool share the cores, and a forked one would hang in torch's threads.
        torch.set_num_threads(1)
    try:
        with locked(job.lock), advising(COLUMNS_FOR_FLAGS):
            if not job.is_done():  # another command may have done it meanwhile
                _score(job)
    except StorageError:
        raise
    except Exception as error:
        if is_debugging() and is_bug(error):
            log.exception("")
        return describe_error(error)
    return None


def is_of_a_study(folder: Path) -> bool:
    """Tell whether `score --study` wrote the results in a folder, and so may replace them."""
    try:
        return "study" in read_json(folder / "summary.json")
    except InputError:
        return False


def packed_model(model: Model) -> tuple[bytes, str]:
    """Return the `model` and the `model_key` of a `Recipe`."""
    model = copy.deepcopy(model)
    model.network.cpu()
    key = key_of(model_digest(model), model.loaded_with)
    return cloudpickle.dumps(model), key  # unlike pickle, it takes a class from a notebook


def _score(job: Job) -> None:
    recipe = job.recipe
    check_exports(recipe.export)  # a worker may lack pynwb
    with importing_from_working_directory():
        model = pickle.loads(recipe.model)
    model.network.to(choose_device(recipe.device))
    sources = [Source.from_json(stored, model.atlas) for stored in job.sources]
    details = {"study": recipe.study, "inputs": [stored["path"] for stored in job.sources]}
    hypnogram = score_sources(sources, model, recipe.settings, details=details, rig=job.rigs)
    for source, metadata in zip(sources, job.nwb, strict=False):
        hypnogram.recordings[source.name] = replace(hypnogram.recordings[source.name], nwb=metadata)
    with _drawing:
        hypnogram.write_report(
            job.folder, export=recipe.export, review_below=recipe.review_below, overwrite=True
        )
    ResultsFolder(job.folder).remember_key(job.key)
