"""What each job would cost."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch

from mvgcnn.core import thread_count
from mvgcnn.data import PARTS, CacheSettings, Cohort, EpochDataModule, Split, prepare
from mvgcnn.models import Model, Network
from mvgcnn.storage import cache_folder, free_bytes
from mvgcnn.training import run_folder
from mvgcnn.training.dry_run.disk import PlannedCache
from mvgcnn.training.dry_run.durations import other_seconds, passes_to_do, training_seconds
from mvgcnn.training.dry_run.stand_ins import Downloads, initial_model, listing_at_hand
from mvgcnn.training.dry_run.timing import Speed, measure_predicting, measure_training
from mvgcnn.training.fine_tuning import fine_tuning_settings, is_regression
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.job import splits_in
from mvgcnn.training.loading import unloaded_data
from mvgcnn.training.processes import own_device, spawns_processes
from mvgcnn.training.run import untrained_spec
from mvgcnn.training.settings import Settings

_REPORT_BYTES, _PREDICTION_BYTES = 400_000, 120
_COPIES_OF_WEIGHTS = 5  # the model; and in the checkpoint the last, the best and two moments


@dataclass(frozen=True)
class Cost:
    """`epochs` and `passes` are those of training, the passes of all folds together."""

    epochs: int
    shape: tuple[int, int]  # (region, frame)
    folds: int
    passes: int
    seconds: float
    cache_bytes: int
    results_bytes: int
    device: str
    may_stop_early: bool


class Study:
    """Estimates jobs in the order in which they would run, since they share downloads and cache."""

    def __init__(self, start_up_s: float) -> None:
        self.start_up_s = start_up_s
        self.downloads = Downloads()
        self.cache = PlannedCache()
        self._speeds = dict[str, Speed]()

    def cost_of(self, settings: Settings, folder: Path) -> Cost:
        """Raises what the job would raise, if its settings, its data or its folder are at fault."""
        settings.check()
        trainer = make_trainer(replace(settings, logger="csv"), folder)  # others may go online
        settings = run_folder.as_begun(folder, settings)
        run_folder.check_free(folder, settings)
        initial = initial_model(settings, self.downloads)
        settings = fine_tuning_settings(initial, settings) if initial else settings
        data, copies, seconds = self._load(settings, initial, trainer)
        # Stand-ins would never be the data with which a run began.
        anew = replace(settings, overwrite=True) if self.downloads.describe() else settings
        has_no_passes = is_regression(settings, initial)
        corrects = bool(initial) and has_no_passes
        cohort, splits = data.cohort, splits_in(folder, data, anew, corrects)[0]
        data.use(splits[0], balanced=settings.loss.balance == "sampling")
        network = untrained_spec(settings, data).build_network(settings.model.network_class())
        speed = self._speed(network, data, settings, trainer, has_no_passes)
        folds = passes = 0
        for split in splits:
            where = run_folder.fold_folder(folder, split.fold)
            if settings.overwrite or not (where / run_folder.METRICS).exists():
                sizes = _sizes(split, copies[cohort.epochs.run])
                count = 0 if has_no_passes else passes_to_do(settings, where, sizes, trainer)
                seconds += training_seconds(settings, trainer, speed, sizes, count)
                seconds += self.start_up_s if count and spawns_processes(trainer) else 0
                seconds += other_seconds(settings, speed, sizes)
                folds, passes = folds + 1, passes + math.ceil(count)

        graph, cache_bytes = data.request.graph, 0
        if graph and settings.cache.graphs:
            free = free_bytes(cache_folder()) - self.downloads.disk_bytes
            cache_bytes = self.cache.add(cohort.runs, copies, graph, free)
        sizes = _sizes(splits[0], copies[cohort.epochs.run])
        weights = sum(tensor.nbytes for tensor in network.state_dict().values())
        results = _COPIES_OF_WEIGHTS * weights + _REPORT_BYTES + _PREDICTION_BYTES * sizes["test"]
        return Cost(
            sizes["train"],
            (len(cohort.regions), cohort.layout.frames),
            folds,
            passes,
            seconds,
            cache_bytes,
            folds * results,
            _describe_devices(trainer),
            bool(passes and (settings.patience or settings.callbacks)),
        )

    def _load(
        self, settings: Settings, initial: Model | None, trainer: pl.Trainer
    ) -> tuple[EpochDataModule, np.ndarray, float]:
        """The data, how many runs each of theirs stands for, and the time to load them all."""
        uncached = replace(settings, cache=CacheSettings(graphs=False))
        data = unloaded_data(uncached, initial, own_device(trainer))
        found = [
            listing_at_hand(cohort, settings.task, data.atlas, self.downloads)
            for cohort in data.cohorts
        ]
        data.load([listing for listing, _ in found])
        counts = {
            source.name: count
            for listing, (_, count) in zip(data.listings, found, strict=True)
            for source in listing.sources
        }
        copies = np.array([counts[run.source.name] for run in data.cohort.runs])
        return data, copies, _loading_seconds(data.cohort, copies)

    def _speed(
        self,
        network: Network,
        data: EpochDataModule,
        settings: Settings,
        trainer: pl.Trainer,
        has_no_passes: bool,
    ) -> Speed:
        """Jobs that differ only in what does not change a step's time share one measurement."""
        device, precision = trainer.strategy.root_device, settings.trainer["precision"]
        model = replace(settings.model, lr=0, weight_decay=0, schedule="")
        step = model, network.shape, settings.augment.is_on, settings.optimizer, settings.loader
        key = repr((step, device, precision, has_no_passes))
        if key not in self._speeds:
            training_s = 0.0 if has_no_passes else measure_training(network, data, settings, device)
            self._speeds[key] = Speed(training_s, measure_predicting(network, data))
        return self._speeds[key]


def _loading_seconds(cohort: Cohort, copies: np.ndarray) -> float:
    """From a second reading of the longest run, since the real job will find it in the cache."""
    lengths = np.array([len(run.is_usable) for run in cohort.runs])
    start = time.perf_counter()
    prepare(cohort.runs[lengths.argmax()].source, cohort.network_input)
    epoch_s = (time.perf_counter() - start) / lengths.max()
    # The graphs, and the first look at each recording, take as long again.
    return 2 * epoch_s * (lengths @ copies)


def _sizes(split: Split, copies: np.ndarray) -> dict[str, int]:
    return {part: int(copies[split.rows(part)].sum()) for part in PARTS}


def _describe_devices(trainer: pl.Trainer) -> str:
    device, count = trainer.strategy.root_device, trainer.num_devices * trainer.num_nodes
    if device.type == "cpu":
        return f"{thread_count()} CPU thread(s)"
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    return name if count == 1 else f"{count} x {name}, if they scale perfectly"
