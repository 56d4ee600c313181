"""The models against one another: on other rigs, on real calcium, and in fine-tuning."""

import json
import logging
import multiprocessing
import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks import trials, tuning
from benchmarks.timing import header, row
from benchmarks.trials import Job, folder_of
from mvgcnn.core import thread_count
from mvgcnn.storage import write_json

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
WAYS = ("before", "frozen", "all layers", "regression")
FILLED = ("model=lag", "model=sequence")


def training_jobs() -> list[Job]:
    jobs: list[Job] = []
    for settings, (simulated, bonn, miniscope) in MODELS.items():
        jobs += product(["simulated"], [settings], SEEDS[:simulated])
        jobs += product(["bonn"], [settings], SEEDS[:bonn])
        jobs += product(["miniscope"], [settings], MICE, SEEDS[:miniscope])
    return jobs


def later_jobs() -> list[Job]:
    """List the jobs that start from the models of `training_jobs`."""
    jobs: list[Job] = [*product(["few_labels"], MICE, tuning.CHOICES, SEEDS)]
    jobs += product(["fine_tuned"], INITIAL, LABELLED, SEEDS)
    for settings in FILLED:
        jobs += product(["filled"], [settings], SEEDS[: MODELS[settings][0]])
    return jobs


def result_of(folder: Path, job: Job) -> trials.Kappas:
    """Run the job, unless its result is in the folder already."""
    work = folder_of(folder, job)
    if not (result := work.with_suffix(".json")).is_file():
        logging.getLogger("mvgcnn").addHandler(logging.NullHandler())
        shutil.rmtree(work, ignore_errors=True)
        function = getattr(trials, str(job[0]), None) or getattr(tuning, str(job[0]))
        write_json(result, function(work, *job[1:]))
    return json.loads(result.read_text())


def compare_models(folder: Path) -> None:
    results, workers = {}, thread_count()
    os.environ["OMP_NUM_THREADS"] = "1"  # for the workers, one a core
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for jobs in (training_jobs(), later_jobs()):
            running = pool.map(result_of, [folder] * len(jobs), jobs)
            results |= dict(zip(jobs, tqdm(running, "Jobs", len(jobs)), strict=True))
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
    print()
    header("Labels", "Draws", "Before", "After", "Gain", "Lost over 0.1", "Gain on another run")
    for choice in tuning.CHOICES:
        jobs = product(["few_labels"], MICE, [choice], SEEDS)
        draws = pd.concat(pd.DataFrame(results[job]) for job in jobs)
        gains = draws.after - draws.before
        kappas = (f"{values.mean():.3f}" for values in (draws.before, draws.after, gains))
        row(choice, len(draws), *kappas, (gains < -0.1).sum(), f"{draws.elsewhere.mean():.3f}")
    print()
    header("Missing regions", *(f"`{settings}`" for settings in FILLED))
    for count in trials.MISSING:
        row(count, *(cell(count, "filled", settings) for settings in FILLED))
