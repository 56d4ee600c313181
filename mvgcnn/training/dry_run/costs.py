"""What each job would cost."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch

from mvgcnn.core import InputError, collect_messages, log, notice, thread_count, track, warn
from mvgcnn.data import (
    PARTS,
    CacheSettings,
    Cohort,
    Entry,
    EpochDataModule,
    Run,
    Split,
    UncachedGraphs,
    has_room,
    holds,
    prepare,
)
from mvgcnn.graphs import GraphSettings
from mvgcnn.models import Model, Network, importing_from_working_directory
from mvgcnn.storage import (
    cache_folder,
    free_bytes,
    home_folder,
    nearest_existing,
    offline,
    size_text,
)
from mvgcnn.training import run_folder
from mvgcnn.training.callbacks import quiet_lightning
from mvgcnn.training.config import settings_from
from mvgcnn.training.dry_run.jobs import Job
from mvgcnn.training.dry_run.stand_ins import Downloads, initial_model, listing_at_hand
from mvgcnn.training.dry_run.timing import (
    Speed,
    measure_predicting,
    measure_training,
    other_seconds,
    passes_to_do,
    training_seconds,
)
from mvgcnn.training.fine_tuning import fine_tuning_settings, is_regression
from mvgcnn.training.fitting import make_trainer
from mvgcnn.training.job import splits_in
from mvgcnn.training.loading import unloaded_data
from mvgcnn.training.processes import own_device, spawns_processes
from mvgcnn.training.run import untrained_spec
from mvgcnn.training.run_folder import AlreadyFinishedError
from mvgcnn.training.settings import Settings

_Recording = tuple[str, Path]  # its name, and its folder in the cache
_Windows = tuple[np.ndarray, int]  # their starts, and their length


class PlannedCache:
    def __init__(self) -> None:
        self.size_bytes = 0
        self._entries = defaultdict[_Recording, list[_Windows]](list)

    def add(self, runs: list[Run], copies: np.ndarray, graph: GraphSettings, free: float) -> int:
        """Return the bytes that a job adds. Each run stands for its number of `copies`."""
        size, added = 0, dict[_Recording, _Windows]()
        for run, count in zip(runs, copies, strict=True):
            assert isinstance(run.graphs, UncachedGraphs)
            epochs = run.graphs.epochs
            entry = Entry.of(epochs, graph)
            recording = run.source.name, entry.path.parent
            is_planned = any(holds(*windows, epochs) for windows in self._entries[recording])
            if not (is_planned or entry.find(epochs, quietly=True)):
                size += int(count) * math.prod(entry.shape)
                added[recording] = entry.stored.starts, entry.stored.layout.frames
        if size and not has_room(size, free - self.size_bytes):
            notice(
                "graphs_not_cached",
                "The disk is too full to cache all graphs, so some jobs will build theirs as they "
                "are needed. The results are the same.",
            )
            return 0
        for recording, windows in added.items():
            self._entries[recording].append(windows)
        self.size_bytes += size
        return size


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


_COLUMNS: tuple[str, ...] = (
    "Job",
    "Settings",
    "Training epochs",
    "Regions x frames",
    "Folds",
    "Passes",
)
_COLUMNS += ("New cache", "Time")
_UNITS_S = {"days": 86_400, "h": 3_600, "min": 60}


def print_dry_run(jobs: list[Job], start_up_s: float = 0.0) -> None:
    """Raises at the end if a job would fail. Those of a sweep are all listed first."""
    print(
        "Dry run: nothing is trained or downloaded. Recordings that are not in the cache yet are "
        "read into it now,\nso their time and room are not counted below.\n",
        flush=True,
    )
    study, costs, failures, rows = Study(start_up_s), list[Cost](), list[str](), []
    with (
        offline(),
        quiet_lightning(),
        _without_steps(),
        importing_from_working_directory(),
        collect_messages(),
    ):
        for number, job in enumerate(track(jobs, "Estimating jobs")):
            row = {"Job": str(number), "Settings": job.name}
            try:
                costs.append(study.cost_of(settings_from(job.config), job.folder))
                row |= _cells(costs[-1])
            except InputError as error:
                if len(jobs) == 1:
                    raise
                is_finished = isinstance(error, AlreadyFinishedError)
                failures += [] if is_finished else [f"Job {number} would fail: {error}"]
                row["Time"] = "finished" if is_finished else "would fail"
            rows.append(row)
    print(_table(rows), end="\n\n")
    downloads = study.downloads.describe()
    totals = {
        "Download": "; ".join(downloads) or "nothing",
        "Disk": _disk(study, sum(cost.results_bytes for cost in costs), jobs),
        "Time": _time(costs, start_up_s, bool(downloads)),
    }
    for title, text in totals.items():
        print(f"{title + ':':<10}{text}", flush=True)
    if failures:
        raise InputError("\n".join(failures))


@contextmanager
def _without_steps() -> Iterator[None]:
    """A line such as "Downloading" would not be true here."""

    def is_note(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    log.addFilter(is_note)
    try:
        yield
    finally:
        log.removeFilter(is_note)


def _cells(cost: Cost) -> dict[str, str]:
    return {
        "Training epochs": f"{cost.epochs:,}",
        "Regions x frames": " x ".join(map(str, cost.shape)),
        "Folds": str(cost.folds) if cost.folds > 1 else "",
        "Passes": f"{cost.passes:,}",
        "New cache": size_text(cost.cache_bytes) if cost.cache_bytes else "none",
        "Time": duration_text(cost.seconds),
    }


def _table(rows: list[dict[str, str]]) -> str:
    """Without the columns that are empty."""
    lines = [""] * (len(rows) + 1)
    for name in _COLUMNS:
        if any(cells := [row.get(name, "") for row in rows]):
            width, side = max(map(len, (name, *cells))), "<" if name == "Settings" else ">"
            lines = [
                f"{line}{cell:{side}{width}}  "
                for line, cell in zip(lines, (name, *cells), strict=True)
            ]
    return "\n".join(map(str.rstrip, lines))


def _disk(study: Study, results_bytes: float, jobs: list[Job]) -> str:
    results = jobs[0].folder if len(jobs) == 1 else jobs[0].folder.parent
    needs = [
        (home_folder(), study.downloads.disk_bytes + study.cache.size_bytes),
        (results, results_bytes),
    ]
    for folder, _ in needs:
        on_its_disk = sum(size for other, size in needs if _disk_of(other) == _disk_of(folder))
        if on_its_disk > free_bytes(folder):
            warn(
                "disk_too_small",
                f"has {size_text(free_bytes(folder))} free, and its disk needs "
                f"{size_text(on_its_disk)}. Free some space, or choose another place.",
                folder,
            )
    return f"\n{'':<10}".join(
        f"{size_text(size)} in {folder} ({size_text(free_bytes(folder))} free)"
        for folder, size in needs
    )


def _disk_of(folder: Path) -> int:
    return nearest_existing(folder).stat().st_dev


def _time(costs: list[Cost], start_up_s: float, has_downloads: bool) -> str:
    if not costs:
        return "none"
    text = f"about {duration_text(start_up_s + sum(cost.seconds for cost in costs))} on "
    text += " and ".join(dict.fromkeys(cost.device for cost in costs))
    text += ", one job after another" if len(costs) > 1 else ""
    text += ", without the downloads" if has_downloads else ""
    return text + ("; less if a run stops early" if any(c.may_stop_early for c in costs) else "")


def duration_text(seconds: float) -> str:
    """Two digits, which is more than the estimate can promise."""
    unit, size = next((pair for pair in _UNITS_S.items() if seconds >= 2 * pair[1]), ("s", 1))
    return f"{float(f'{seconds / size:.2g}'):,g} {unit}"
