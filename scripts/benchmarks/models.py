"""The models against one another: on other rigs, on real calcium, and in fine-tuning."""

import json
import logging
import multiprocessing
import os
import re
import shutil
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import trials
from benchmarks.timing import header, row
from mvgcnn.kernels import thread_count
from mvgcnn.storage.atomic import write_json

Job = tuple[str | int, ...]  # a function of `trials`, and its arguments

SEEDS, MICE, LABELLED = (0, 1, 2), ("mch10", "mch12"), (30, 100, 300)
# How many seeds each model gets on the simulator, on Bonn and on the miniscope mice.
# More would take hours.
MODELS = {
    "model=bandpower": (3, 3, 3),
    "model=paper": (1, 0, 1),
    "model=lag": (3, 3, 3),
    "model=lag augment=rig": (3, 1, 0),
    "model=sequence": (3, 3, 3),
    "model=sequence augment=rig": (3, 1, 1),
}
INITIAL = ("published", "lag")
WAYS = ("before", "frozen", "all layers", "regression", "regression on all labels")


def all_jobs() -> list[Job]:
    jobs: list[Job] = []
    for settings, (simulated, bonn, miniscope) in MODELS.items():
        jobs += product(["simulated"], [settings], SEEDS[:simulated])
        jobs += product(["bonn"], [settings], SEEDS[:bonn])
        jobs += product(["miniscope"], [settings], MICE, SEEDS[:miniscope])
    return [*jobs, *product(["fine_tuned"], INITIAL, LABELLED, SEEDS)]


def result_of(folder: Path, job: Job) -> trials.Kappas:
    """Run the job, unless its result is in the folder already."""
    work = folder / re.sub(r"\W", "-", "_".join(map(str, job)))
    if not (result := work.with_suffix(".json")).is_file():
        logging.getLogger("mvgcnn").addHandler(logging.NullHandler())
        shutil.rmtree(work, ignore_errors=True)
        write_json(result, getattr(trials, str(job[0]))(work, *job[1:]))
    return json.loads(result.read_text())


def compare_models(folder: Path) -> None:
    jobs, workers = all_jobs(), thread_count()
    os.environ["OMP_NUM_THREADS"] = "1"  # for the workers, one a core
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        running = pool.map(result_of, [folder] * len(jobs), jobs)
        results = dict(zip(jobs, tqdm(running, "Jobs", len(jobs)), strict=True))
    os.environ["OMP_NUM_THREADS"] = str(workers)

    def cell(name: str, *start: str | int) -> str:
        """The mean, and the SD over seeds."""
        found = [(job[-1], k[name]) for job, k in results.items() if job[: len(start)] == start]
        means = [np.mean([k for seed, k in found if seed == own]) for own in dict(found)]
        spread = f" ± {np.std(means, ddof=1):.2f}" if len(means) > 1 else ""
        return f"{np.mean(means):.2f}{spread}" if means else ""

    columns = [("miniscope", name) for name in ("pooled", "hmm")]
    columns += [("bonn", name) for name in ("unchanged", "noise")]
    columns += [("simulated", name) for name in trials.RIGS]
    header("Kappa", *(f"`{settings}`" for settings in MODELS))
    for trial, name in columns:
        row(f"{trial}, {name}", *(cell(name, trial, settings) for settings in MODELS))
    for mouse in MICE:
        row(mouse, *(cell("pooled", "miniscope", settings, mouse) for settings in MODELS))
    print()
    header("From", "Labelled epochs", *WAYS)
    for initial, count in product(INITIAL, LABELLED):
        row(initial, count, *(cell(way, "fine_tuned", initial, count) for way in WAYS))
