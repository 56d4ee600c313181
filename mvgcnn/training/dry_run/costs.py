"""What each job would cost in downloads, disk and time, and how that is printed."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytorch_lightning as pl
import torch

from mvgcnn.core import InputError, collect_messages, log, notice, thread_count, track, warn
from mvgcnn.data import PARTS, Entry, Split, UncachedGraphs, has_room, holds
from mvgcnn.models import Network, importing_from_working_directory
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
from mvgcnn.training.dry_run import timing
from mvgcnn.training.dry_run.jobs import ListedJob
from mvgcnn.training.dry_run.stand_ins import Downloads, OfflineJob
from mvgcnn.training.processes import spawns_processes
from mvgcnn.training.run import start_network
from mvgcnn.training.settings import Settings

_REPORT_BYTES = 400_000
_PREDICTION_BYTES = 120
_COPIES_OF_WEIGHTS = 5  # the model; and in the checkpoint the last, the best and two moments
_UNITS_S = {"days": 86_400, "h": 3_600, "min": 60}

_Recording = tuple[str, Path]  # its name, and its folder in the cache
_Windows = tuple[np.ndarray, int]  # their starts, and their length


def print_dry_run(jobs: list[ListedJob], start_up_s: float = 0.0) -> None:
    """Print the cost of the jobs. If any would fail, raise an error after all are listed."""
    print(
        "Dry run: nothing is trained or downloaded. Recordings that are not in the cache yet are "
        "read into it now,\nso their time and room are not counted below.\n",
        flush=True,
    )
    plan = Plan(start_up_s)
    failures = []
    rows = []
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
                row |= _cells(plan.add(settings_from(job.config), job.folder))
            except InputError as error:
                if len(jobs) == 1:
                    raise
                if isinstance(error, run_folder.AlreadyFinishedError):
                    row["Time"] = "finished"
                else:
                    row["Time"] = "would fail"
                    failures.append(f"Job {number} would fail: {error}")
            rows.append(row)
    print(_table(rows), end="\n\n")
    results_folder = jobs[0].folder if len(jobs) == 1 else jobs[0].folder.parent
    disk = plan.describe_disk(results_folder)
    print(f"Download: {'; '.join(plan.downloads.describe()) or 'nothing'}")
    print("Disk:     " + "\n          ".join(disk))
    print(f"Time:     {plan.describe_time()}", flush=True)
    if failures:
        raise InputError("\n".join(failures))


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What one job would cost. `epochs` are those of training, and `passes` those of all folds."""

    epochs: int
    shape: tuple[int, int]  # (region, frame)
    folds: int
    passes: int
    seconds: float
    cache_bytes: int
    results_bytes: int
    device: str
    may_stop_early: bool


class Plan:
    """The costs of jobs in the order in which they would run. They share downloads and cache."""

    def __init__(self, start_up_s: float) -> None:
        self.start_up_s = start_up_s
        self.downloads = Downloads()
        self.costs: list[Cost] = []
        self._speeds: dict[str, tuple[float, float]] = {}
        self._planned_graphs = defaultdict[_Recording, list[_Windows]](list)

    @property
    def cache_bytes(self) -> int:
        """What the jobs so far would add to the cache of graphs."""
        return sum(cost.cache_bytes for cost in self.costs)

    def add(self, settings: Settings, folder: Path) -> Cost:
        """Estimate the next job. Refuse its settings, data or folder where the real job would."""
        job = OfflineJob(settings, folder, self.downloads)
        job.prepare()
        cohort = job.data.cohort
        network, _, _ = start_network(job, job.splits[0])
        training_s, predicting_s = self._speed(job, network)
        seconds = timing.loading_seconds(cohort, job.copies)
        passes_by_fold = []
        for split in job.splits:
            fold_folder = run_folder.fold_folder(folder, split.fold)
            if run_folder.is_finished(fold_folder) and not settings.overwrite:
                continue
            sizes = _sizes(job, split)
            passes = timing.passes_to_do(job, fold_folder, sizes)
            seconds += timing.run_seconds(
                job, sizes, passes, training_s=training_s, predicting_s=predicting_s
            )
            if passes and spawns_processes(job.trainer):
                seconds += self.start_up_s
            passes_by_fold.append(math.ceil(passes))

        sizes = _sizes(job, job.splits[0])
        weight_bytes = sum(tensor.nbytes for tensor in network.state_dict().values())
        report_bytes = _REPORT_BYTES + _PREDICTION_BYTES * sizes["test"]
        cost = Cost(
            epochs=sizes["train"],
            shape=(len(cohort.regions), cohort.layout.frames),
            folds=len(passes_by_fold),
            passes=sum(passes_by_fold),
            seconds=seconds,
            cache_bytes=self._plan_graphs(job),
            results_bytes=len(passes_by_fold) * (_COPIES_OF_WEIGHTS * weight_bytes + report_bytes),
            device=_describe_devices(job.trainer),
            may_stop_early=any(passes_by_fold) and bool(settings.patience or settings.callbacks),
        )
        self.costs.append(cost)
        return cost

    def describe_disk(self, results_folder: Path) -> list[str]:
        """Return a line for each folder that needs room, and warn if a disk has too little."""
        needs = [
            (home_folder(), self.downloads.disk_bytes + self.cache_bytes),
            (results_folder, sum(cost.results_bytes for cost in self.costs)),
        ]
        lines = []
        for folder, size in needs:
            free = free_bytes(folder)
            lines.append(f"{size_text(size)} in {folder} ({size_text(free)} free)")
            needed = sum(need for other, need in needs if _disk_of(other) == _disk_of(folder))
            if needed > free:
                sentence = f"has {size_text(free)} free, and its disk needs {size_text(needed)}."
                remedy = "Free some space, or choose another place."
                warn("disk_too_small", f"{sentence} {remedy}", folder)
        return lines

    def describe_time(self) -> str:
        """Return the time of all jobs, with what it assumes."""
        if not self.costs:
            return "none"
        seconds = self.start_up_s + sum(cost.seconds for cost in self.costs)
        devices = " and ".join(dict.fromkeys(cost.device for cost in self.costs))
        text = f"about {duration_text(seconds)} on {devices}"
        if len(self.costs) > 1:
            text += ", one job after another"
        if self.downloads.describe():
            text += ", without the downloads"
        if any(cost.may_stop_early for cost in self.costs):
            text += "; less if a run stops early"
        return text

    def _speed(self, job: OfflineJob, network: Network) -> tuple[float, float]:
        """Return the seconds per epoch in training and in predicting.

        Jobs that differ only in what does not change a step's time share one measurement.
        """
        settings = job.settings
        model = replace(settings.model, lr=0, weight_decay=0, schedule="")
        work = model, network.shape, settings.augment.is_on, settings.freeze, job.is_regression
        machine = job.trainer.strategy.root_device, job.trainer.precision, settings.loader
        key = repr((work, settings.optimizer, machine))
        if key not in self._speeds:
            training_s = 0.0 if job.is_regression else timing.measure_training(job, network)
            self._speeds[key] = training_s, timing.measure_predicting(job, network)
        return self._speeds[key]

    def _plan_graphs(self, job: OfflineJob) -> int:
        """Note the graphs that a job would add to the cache, and return their bytes."""
        graph = job.data.request.graph
        if not (graph and job.settings.cache.graphs):
            return 0
        size = 0
        added: dict[_Recording, _Windows] = {}
        for run, copies in zip(job.data.cohort.runs, job.copies, strict=True):
            assert isinstance(run.graphs, UncachedGraphs)
            epochs = run.graphs.epochs
            entry = Entry.of(epochs, graph)
            recording = run.source.name, entry.path.parent
            is_planned = any(holds(*windows, epochs) for windows in self._planned_graphs[recording])
            if not (is_planned or entry.find(epochs, quietly=True)):
                size += int(copies) * math.prod(entry.shape)
                added[recording] = entry.stored.starts, entry.stored.layout.frames
        free = free_bytes(cache_folder()) - self.downloads.disk_bytes - self.cache_bytes
        if size and not has_room(size, free):
            notice(
                "graphs_not_cached",
                "The disk is too full to cache all graphs, so some jobs will build theirs as they "
                "are needed. The results are the same.",
            )
            return 0
        for recording, windows in added.items():
            self._planned_graphs[recording].append(windows)
        return size


def duration_text(seconds: float) -> str:
    """Write a duration with two digits, which is more than the estimate can promise."""
    fitting_units = [(unit, size) for unit, size in _UNITS_S.items() if seconds >= 2 * size]
    unit, unit_s = fitting_units[0] if fitting_units else ("s", 1)
    rounded = float(f"{seconds / unit_s:.2g}")
    return f"{rounded:,g} {unit}"


@contextmanager
def _without_steps() -> Iterator[None]:
    """Hide the log's lines about steps. One such as "Downloading" would not be true here."""

    def is_message(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    log.addFilter(is_message)
    try:
        yield
    finally:
        log.removeFilter(is_message)


def _sizes(job: OfflineJob, split: Split) -> dict[str, int]:
    """Count the real epochs of each part."""
    copies = job.copies[job.data.cohort.epochs.run]
    return {part: int(copies[split.rows(part)].sum()) for part in PARTS}


def _describe_devices(trainer: pl.Trainer) -> str:
    device = trainer.strategy.root_device
    if device.type == "cpu":
        return "1 CPU thread" if thread_count() == 1 else f"{thread_count()} CPU threads"
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    count = trainer.num_devices * trainer.num_nodes
    return name if count == 1 else f"{count} x {name}, if they scale perfectly"


def _disk_of(folder: Path) -> int:
    return nearest_existing(folder).stat().st_dev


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
    """Lay the rows out under the titles of the fullest one, without the columns that are empty."""
    columns = []
    for title in max(rows, key=len):
        cells = [title, *(row.get(title, "") for row in rows)]
        if any(cells[1:]):
            width = max(map(len, cells))
            justify = str.ljust if title == "Settings" else str.rjust
            columns.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
