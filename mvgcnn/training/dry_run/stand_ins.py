"""What takes the place of data, weights and an atlas that are not downloaded yet."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath

import numpy as np
import pytorch_lightning as pl

from mvgcnn.core import notice
from mvgcnn.data import (
    EPOCHS_PER_RUN,
    RUN_BYTES,
    RUNS_PER_MOUSE,
    CacheSettings,
    DataSettings,
    EpochDataModule,
    Listing,
    Source,
    list_cohort,
    missing_runs,
    simulate_run,
)
from mvgcnn.imaging import ATLAS_SHAPE, PAPER_REGIONS, PAPER_REGIONS_BY_ID, AnyAtlas, load_atlas
from mvgcnn.io import DEFAULT_EPOCH_S, PAPER_EPOCH_FRAMES, PAPER_RATE_HZ, ManualScoring, Traces
from mvgcnn.models import Model, paper_spec
from mvgcnn.storage import PUBLISHED_BYTES, OfflineError, cache_folder, size_text, write_new_mat
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.folder_lock import check_not_held
from mvgcnn.training.job import Job
from mvgcnn.training.loading import unloaded_data
from mvgcnn.training.processes import own_device
from mvgcnn.training.settings import Settings


@dataclass
class Downloads:
    """What the jobs would download between them."""

    has_published: bool = False
    physionet_runs: set[PurePosixPath] = field(default_factory=set)
    keeps_movies: bool = False

    @property
    def disk_bytes(self) -> float:
        """The most room that they take at any time."""
        count = len(self.physionet_runs)
        movies = RUN_BYTES * (count if self.keeps_movies else min(count, 1))
        # Traces are stored among the downloads, and again in the cache.
        traces = 2 * count * _simulated_run().values.nbytes if count else 0
        return movies + traces + PUBLISHED_BYTES * self.has_published

    def describe(self) -> list[str]:
        """Return a phrase for each download."""
        phrases = []
        count = len(self.physionet_runs)
        if count:
            phrases.append(f"{count} runs from PhysioNet, about {size_text(count * RUN_BYTES)}")
        if self.has_published:
            phrases.append(f"the published model and atlas, {size_text(PUBLISHED_BYTES)}")
        return phrases


class OfflineJob(Job):
    """A job that is only prepared. It notes in `downloads` what it lacks, and uses stand-ins.

    Attributes:
        copies: For each run of the cohort, how many real runs it stands for.
    """

    def __init__(self, settings: Settings, folder: Path, downloads: Downloads) -> None:
        super().__init__(settings, folder)
        self.downloads = downloads

    def start_trainer(self) -> pl.Trainer:
        # Another logger may go online, and there are no other processes to wait for.
        return make_trainer(replace(self.settings, logger="csv"), self.folder)

    def hold_folder(self) -> None:
        check_not_held(self.folder)

    def load_initial(self, source: str) -> Model:
        try:
            return super().load_initial(source)
        except OfflineError:
            self.downloads.has_published = True
        sentence = "The published model is not downloaded yet, so an untrained one is timed."
        notice("stand_in_model", sentence)
        spec = paper_spec()
        return Model(spec.build_network(), spec, load_atlas(_atlas_file()), source)

    def load_data(self) -> EpochDataModule:
        uncached = replace(self.settings, cache=CacheSettings(graphs=False))
        data = unloaded_data(uncached, self.initial, own_device(self.trainer))
        data.load([self._list_cohort(cohort, data.atlas) for cohort in data.cohorts])
        # Real recordings are files, so only the stand-ins are in memory.
        is_stand_in = [isinstance(run.source.content, Traces) for run in data.cohort.runs]
        self.copies = np.where(is_stand_in, RUNS_PER_MOUSE, 1)
        return data

    def digest_to_resume(self) -> str | None:
        # Stand-ins would never be the data with which a run began.
        return None if self.downloads.describe() else super().digest_to_resume()

    def _list_cohort(self, cohort: DataSettings, atlas: AnyAtlas | None) -> Listing:
        """Return a cohort's recordings, with stand-ins for what is not downloaded yet."""
        try:
            return list_cohort(cohort, self.settings.task, atlas)
        except OfflineError:
            if cohort.source == "physionet" and not cohort.path:
                return self._simulated_physionet(cohort)
        self.downloads.has_published = True
        notice(
            "stand_in_atlas",
            "The published atlas is not downloaded yet, so another with its regions is used. The "
            "real run will read any movies again, which is not in the time.",
        )
        cohort = replace(cohort, atlas=str(_atlas_file()))
        return list_cohort(cohort, self.settings.task, atlas)

    def _simulated_physionet(self, cohort: DataSettings) -> Listing:
        mice, runs = missing_runs(cohort.mouse_list, cohort.base_url, cohort.keep_movies)
        self.downloads.physionet_runs.update(runs)
        self.downloads.keeps_movies |= cohort.keep_movies
        notice(
            "stand_in_data",
            "PhysioNet's data are not downloaded yet. Their sizes are estimates (a mouse has "
            f"{RUNS_PER_MOUSE} runs of {EPOCHS_PER_RUN} epochs), and the steps are "
            "timed on simulated epochs of their shape.",
        )
        traces = _simulated_run()
        # With the scoring named, none is looked for beside the made-up path.
        sources = [
            Source.make(traces, name=f"{mouse}/run", subject=mouse, scoring=traces.scoring)
            for mouse in mice
        ]
        return Listing("physionet", Path(), sources)


@cache
def _simulated_run() -> Traces:
    values, labels = simulate_run(np.random.default_rng(0), "sleep", EPOCHS_PER_RUN)
    scoring = ManualScoring.from_labels("PhysioNet", labels).timed(DEFAULT_EPOCH_S)
    return Traces(
        Path("PhysioNet"),
        values,
        PAPER_REGIONS,
        PAPER_RATE_HZ,
        PAPER_EPOCH_FRAMES,
        scoring=scoring,
        simulated=True,
    )


def _atlas_file() -> Path:
    """Write an atlas of the paper's regions, mixed pixel by pixel so that no mask removes one."""
    path = cache_folder() / "simulated" / "stand-in-atlas.mat"
    if not path.is_file():
        labels = np.resize(list(PAPER_REGIONS_BY_ID), ATLAS_SHAPE)
        write_new_mat(path, {"AtlasSeeds": labels.astype(float)})
    return path
