"""A sweep's folder as one table and the figures that fit it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import InputError
from mvgcnn.imaging import Atlas, painted_atlas_figure
from mvgcnn.io import natural_key
from mvgcnn.models import read_model_file
from mvgcnn.report import Page, mark_simulated, plain, save_figure, styled
from mvgcnn.storage import write_csv
from mvgcnn.training import run_folder
from mvgcnn.training.config import flattened
from mvgcnn.training.report import PLATEAU, is_comparable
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
_TEST_METRICS = {"accuracy": "Test accuracy", "kappa": "Test kappa"}


@dataclass(frozen=True)
class Sweep:
    """The results of a sweep.

    Attributes:
        jobs: One row per finished job.
        table: One row per setting, over its seeds.
        varied: The keys in which the settings differ.
        failures: A sentence for each job that did not finish.
        finished: The metrics of each finished job by its folder, in the order of `jobs`.
    """

    jobs: pd.DataFrame
    table: pd.DataFrame
    varied: list[str]
    failures: list[str]
    finished: dict[Path, Metrics]

    @property
    def simulated(self) -> bool:
        """Whether any job was on simulated data."""
        return any(metrics["simulated"] for metrics in self.finished.values())


def read_sweep(folder: Path) -> Sweep:
    """Read all jobs below `folder`. It is refused if none of them has finished."""
    markers = (run_folder.CONFIG, run_folder.FAILURE, "train.log")
    job_folders = {path.parent for name in markers for path in folder.rglob(name)}
    finished: dict[Path, Metrics] = {}
    configs = []
    rows = []
    failures = []
    for job in sorted(job_folders, key=natural_key):
        try:
            config, metrics = _read_job(job)
        except InputError as error:
            failures.append(f"Job {job.relative_to(folder)}: {error}")
            continue
        finished[job] = metrics
        configs.append(config)
        flat_metrics = flattened(metrics)
        cells = {column: flat_metrics.get(key) for column, key in _METRIC_COLUMNS.items()}
        rows.append({"job": job.relative_to(folder).as_posix(), **cells})
    if not finished:
        cause = (
            f"No job finished. {failures[0]}" if failures else "Give the folder of a sweep (-m)."
        )
        raise InputError(f"{folder}: holds no finished training run. {cause}")
    settings = pd.DataFrame(configs).fillna("")
    varied = _varied_keys(settings)
    jobs = pd.concat([settings[varied], pd.DataFrame(rows).dropna(axis=1, how="all")], axis=1)
    return Sweep(jobs, _over_seeds(jobs, varied), varied, failures, finished)


def write_summary(sweep: Sweep, out: Path) -> None:
    """Write summary.csv, jobs.csv, the figures and report.html into the folder `out`."""
    write_csv(out / "summary.csv", sweep.table, simulated=sweep.simulated)
    write_csv(out / "jobs.csv", sweep.jobs, simulated=sweep.simulated)
    page = Page("Sweep", sweep.simulated, failures=sweep.failures)
    caption = "Means over seeds, and standard deviations (sd). Choose settings by val_kappa."
    page.table(sweep.table.dropna(axis=1, how="all"), caption)
    for name, figure, caption in _figures(sweep):
        save_figure(figure, out / name)
        page.figure(figure, caption)
    page.write(out / "report.html")


@styled
def epoch_length_figure(sweep: Sweep) -> Figure:
    """Plot accuracy and kappa against epoch length, as the paper's Fig. 7 does."""
    names = np.array(_setting_names(sweep.table, sweep.varied, without="epoch.seconds"))
    curves = sweep.table.groupby(names, sort=False)
    runs = sweep.finished.values()
    shows_paper = all(len(run["model"]["states"]) == 3 and is_comparable(run) for run in runs)
    figure = Figure(figsize=(8.4, 3.2))
    for axes, (column, title) in zip(figure.subplots(1, 2), _TEST_METRICS.items(), strict=True):
        for name, rows in curves:
            curve = rows.sort_values("epoch.seconds")
            points = curve["epoch.seconds"], curve[column], curve[f"{column}_sd"].fillna(0)
            axes.errorbar(*points, fmt="o-", markersize=4, capsize=2, label=plain(str(name)))
        if shows_paper:
            axes.plot(*PLATEAU[column], "--", color="black", linewidth=1, label="Paper's plateau")
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Epoch length (s)", ylabel=title, xlim=(0, None))
    if shows_paper or len(curves) > 1:
        axes.legend()
    return mark_simulated(figure, sweep.simulated)


@styled
def comparison_figure(sweep: Sweep) -> Figure:
    """Plot accuracy and kappa of each setting, beside the paper's where the table has them."""
    table = sweep.table
    figure = Figure(figsize=(8.4, 1.2 + 0.26 * len(table)))
    panels = figure.subplots(1, 2, sharey=True)
    rows = np.arange(len(table))
    for axes, (column, title) in zip(panels, _TEST_METRICS.items(), strict=True):
        spread = table[f"{column}_sd"].fillna(0)
        axes.errorbar(table[column], rows, xerr=spread, fmt="o", capsize=2, label="This sweep")
        if f"paper_{column}" in table:
            axes.plot(table[f"paper_{column}"], rows, "x", color="black", label="Paper")
        axes.grid(axis="y", color="#E6E9EC")
        axes.set(xlabel=title, ylim=(len(table) - 0.5, -0.5))
    panels[0].set_yticks(rows, [plain(name) for name in _setting_names(table, sweep.varied)])
    if "paper_kappa" in table:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return mark_simulated(figure, sweep.simulated)


def region_kappa_figure(sweep: Sweep) -> Figure | None:
    """Paint the atlas with the kappa of each region alone. Return None without such jobs."""
    regions = [metrics["model"]["regions"] for metrics in sweep.finished.values()]
    single_regions = [names[0] if len(names) == 1 else None for names in regions]
    jobs = sweep.jobs.assign(region=single_regions, folder=list(sweep.finished)).dropna(
        subset="region"
    )
    if jobs.region.nunique() < 2 or "kappa" not in jobs:
        return None
    files = [file for folder in jobs.folder for file in folder.rglob("model.pt")]
    atlas = read_model_file(files[0]).atlas if files else None
    if not isinstance(atlas, Atlas):
        return None
    has_other_keys = any(key != "regions" for key in sweep.varied)
    names = np.array(_setting_names(jobs, sweep.varied, without="regions"))
    panels = {}
    for name, group in jobs.groupby(names, sort=False):
        title = str(name) if has_other_keys else ""
        panels[title] = group.groupby("region").kappa.mean().reindex(atlas.regions).to_numpy()
    return painted_atlas_figure(atlas, panels, "Test kappa", sweep.simulated)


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


def _setting_names(table: pd.DataFrame, varied: list[str], without: str = "") -> list[str]:
    """Name each row by its values of the varied keys, apart from the key `without`."""

    def name(key: object, value: object) -> str:
        return value if isinstance(value, str) and value else f"{key}={value or 'none'}"

    keys = [key for key in varied if key != without]
    if not keys:
        return ["All runs"] * len(table)
    rows = table[keys].to_dict("records")
    return [", ".join(name(key, value) for key, value in row.items()) for row in rows]


def _figures(sweep: Sweep) -> Iterator[tuple[str, Figure, str]]:
    """Yield the file name, the figure and the caption of each figure that fits the sweep."""
    spread = "Bars are standard deviations over seeds."
    if "epoch.seconds" in sweep.varied:
        caption = f"Against epoch length, as in the paper's Fig. 7. {spread}"
        yield "epoch_length", epoch_length_figure(sweep), caption
    else:
        yield "comparison", comparison_figure(sweep), f"Each setting on the test set. {spread}"
    painted = region_kappa_figure(sweep)
    if painted:
        yield "region_kappa", painted, "Test kappa of each region alone, as in the paper's Fig. 8."
