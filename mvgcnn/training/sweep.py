"""A sweep's folder as a table of its jobs, and one of its settings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError
from mvgcnn.io import natural_key
from mvgcnn.training import run_folder
from mvgcnn.training.config import flattened
from mvgcnn.training.methods import Config
from mvgcnn.training.run_folder import Metrics

# The columns of jobs.csv, and their keys in metrics.json.
_METRIC_COLUMNS = {
    "seed": "seed",
    "accuracy": "test.accuracy",
    "kappa": "test.kappa",
    "val_kappa": "val.kappa",
    "holdout_kappa": "holdout.kappa",
    "paper_accuracy": "paper.test.accuracy",
    "paper_kappa": "paper.test.kappa",
}
_TEST_METRICS = ("accuracy", "kappa")


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The results of a sweep.

    Attributes:
        jobs: One row per finished job.
        table: One row per setting, over its seeds.
        varied: The keys in which the settings differ.
        failures: A sentence for each job that did not finish.
        finished: The metrics of each finished job by its folder, in the order of `jobs`.
        fits: The settings and the metrics of each finished job, or of each of its folds.
    """

    jobs: pd.DataFrame
    table: pd.DataFrame
    varied: list[str]
    failures: list[str]
    finished: dict[Path, Metrics]
    fits: list[tuple[Config, Metrics]]

    @property
    def simulated(self) -> bool:
        """Whether any job was on simulated data."""
        return any(metrics["simulated"] for metrics in self.finished.values())


def read_sweep(folder: Path) -> Sweep:
    """Read all jobs below `folder`. It is refused if none of them has finished."""
    markers = (run_folder.CONFIG, run_folder.FAILURE, "train.log")
    job_folders = {path.parent for name in markers for path in folder.rglob(name)}
    finished: dict[Path, Metrics] = {}
    fits: list[tuple[Config, Metrics]] = []
    configs = []
    rows = []
    failures = []
    for job in sorted(job_folders, key=natural_key):
        try:
            config, metrics = _read_job(job)
            folds = run_folder.read_fits(job, metrics)
        except InputError as error:
            failures.append(f"Job {job.relative_to(folder)}: {error}")
            continue
        finished[job] = metrics
        fits += [(config, fold) for fold in folds]
        configs.append(config)
        flat_metrics = flattened(metrics)
        cells = {column: flat_metrics.get(key) for column, key in _METRIC_COLUMNS.items()}
        if "folds" in metrics:  # it has no validation set of its own
            kappas = [flattened(fold).get("val.kappa") for fold in folds]
            cells["val_kappa"] = pd.Series(kappas, dtype=float).mean()
        rows.append({"job": job.relative_to(folder).as_posix(), **cells})
    if not finished:
        cause = (
            f"No job finished. {failures[0]}" if failures else "Give the folder of a sweep (-m)."
        )
        raise InputError(f"{folder}: holds no finished training run. {cause}")
    settings = pd.DataFrame(configs).fillna("")
    varied = _varied_keys(settings)
    jobs = pd.concat([settings[varied], pd.DataFrame(rows).dropna(axis=1, how="all")], axis=1)
    table = _over_seeds(jobs, varied)
    return Sweep(
        jobs=jobs, table=table, varied=varied, failures=failures, finished=finished, fits=fits
    )


def _read_job(folder: Path) -> tuple[dict[str, Any], Metrics]:
    """Return a job's settings, as cells of a table, and its metrics. Raise why it has none."""
    if not run_folder.is_finished(folder):
        failure = folder / run_folder.FAILURE
        if failure.is_file():
            raise InputError(failure.read_text(encoding="utf-8", errors="replace").strip())
        raise InputError("did not finish; it is still running or was killed.")
    config = run_folder.read_config(folder)
    metrics = run_folder.read_metrics(folder)
    config["epoch.seconds"] = metrics["model"]["epoch_s"]
    for key, value in config.items():
        if isinstance(value, list):
            config[key] = "+".join(map(str, value))
    return config, metrics


def _varied_keys(settings: pd.DataFrame) -> list[str]:
    """List the keys that differ between jobs, except those fixed by another key of their group."""
    ignored = ("seed", "split.seed", *run_folder.KEYS_WITHOUT_EFFECT)
    varied: list[str] = []
    for key in settings:
        if not key.startswith(ignored) and settings[key].nunique() > 1:
            group = [other for other in varied if other.split(".")[0] == key.split(".")[0]]
            if not group or settings.groupby(group, sort=False)[key].nunique().max() > 1:
                varied.append(key)
    return varied


def _over_seeds(jobs: pd.DataFrame, varied: list[str]) -> pd.DataFrame:
    """Average the metrics of the jobs that have the same settings."""
    jobs = jobs.reindex(columns=dict.fromkeys([*jobs, *_TEST_METRICS]))
    groups = jobs.groupby(varied or np.zeros(len(jobs)), sort=False)
    table = pd.DataFrame({"runs": groups.size()})
    for name in jobs.columns.intersection([*_TEST_METRICS, "val_kappa", "holdout_kappa"]):
        table[name] = groups[name].mean()
        if name in _TEST_METRICS:
            table[f"{name}_sd"] = groups[name].std()
    table = table.join(groups[[name for name in jobs if name.startswith("paper_")]].first())
    return table.reset_index(drop=not varied)
