"""What takes the place of data, weights and an atlas that are not downloaded yet."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath

import numpy as np

from mvgcnn.core import notice
from mvgcnn.data import (
    EPOCHS_PER_RUN,
    RUN_BYTES,
    RUNS_PER_MOUSE,
    DataSettings,
    Listing,
    Source,
    TaskSettings,
    list_cohort,
    missing_runs,
    simulate_run,
)
from mvgcnn.imaging import PAPER_REGIONS, PAPER_REGIONS_BY_ID, AnyAtlas, load_atlas
from mvgcnn.io import (
    DEFAULT_EPOCH_S,
    PAPER_EPOCH_FRAMES,
    PAPER_RATE_HZ,
    SLEEP_STATES,
    ManualScoring,
    Traces,
)
from mvgcnn.models import Model, ModelSpec, load_model
from mvgcnn.storage import PUBLISHED_BYTES, OfflineError, cache_folder, size_text, write_new_mat
from mvgcnn.training.settings import Settings

_PUBLISHED_FRAME = (128, 128)


@dataclass
class Downloads:
    """What the jobs would download between them."""

    has_published: bool = False
    physionet_runs: set[PurePosixPath] = field(default_factory=set)
    keeps_movies: bool = False

    def describe(self) -> list[str]:
        count, texts = len(self.physionet_runs), []
        if count:
            texts.append(f"{count} runs from PhysioNet, about {size_text(count * RUN_BYTES)}")
        if self.has_published:
            texts.append(f"the published model and atlas, {size_text(PUBLISHED_BYTES)}")
        return texts

    @property
    def disk_bytes(self) -> float:
        count = len(self.physionet_runs)
        movies = RUN_BYTES * (count if self.keeps_movies else min(count, 1))
        # Traces are stored among the downloads, and again in the cache.
        traces = 2 * count * _simulated_run().values.nbytes if count else 0
        return movies + traces + (PUBLISHED_BYTES if self.has_published else 0)


def initial_model(settings: Settings, downloads: Downloads) -> Model | None:
    """The model to fine-tune. What would be downloaded is added to `downloads`."""
    if not settings.init:
        return None
    try:
        return load_model(settings.init, "cpu", network=settings.model.network_class())
    except OfflineError:
        downloads.has_published = True
    notice(
        "untrained_model_timed",
        "The published model is not downloaded yet, so an untrained one is timed.",
    )
    spec = ModelSpec(
        SLEEP_STATES, PAPER_REGIONS, PAPER_REGIONS, PAPER_RATE_HZ, DEFAULT_EPOCH_S, DEFAULT_EPOCH_S
    )
    return Model(spec.build_network(), spec, load_atlas(_atlas_file()), settings.init)


def listing_at_hand(
    settings: DataSettings, task: TaskSettings, atlas: AnyAtlas | None, downloads: Downloads
) -> tuple[Listing, int]:
    """Like `list_cohort`. Also returns how many runs each of its recordings stands for."""
    try:
        return list_cohort(settings, task, atlas), 1
    except OfflineError:
        if settings.source == "physionet" and not settings.path:
            return _simulated_physionet(settings, downloads), RUNS_PER_MOUSE
    downloads.has_published = True
    notice(
        "stand_in_atlas",
        "The published atlas is not downloaded yet, so another with its regions is used. The real "
        "run will read any movies again, which is not in the time.",
    )
    return list_cohort(replace(settings, atlas=str(_atlas_file())), task, atlas), 1


def _simulated_physionet(settings: DataSettings, downloads: Downloads) -> Listing:
    mice, runs = missing_runs(settings.mouse_list, settings.base_url, settings.keep_movies)
    downloads.physionet_runs.update(runs)
    downloads.keeps_movies |= settings.keep_movies
    traces = _simulated_run()
    notice(
        "download_sizes_estimated",
        "PhysioNet's data are not downloaded yet. Their sizes are estimates (a mouse has "
        f"{RUNS_PER_MOUSE} runs of {EPOCHS_PER_RUN} epochs), and the steps are "
        "timed on simulated epochs of their shape.",
    )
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
    """The paper's regions, mixed pixel by pixel, so that any mask leaves some of each."""
    path = cache_folder() / "simulated" / "stand-in-atlas.mat"
    if not path.is_file():
        labels = np.resize(list(PAPER_REGIONS_BY_ID), _PUBLISHED_FRAME)
        write_new_mat(path, {"AtlasSeeds": labels.astype(float)})
    return path
