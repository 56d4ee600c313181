"""A sweep's folder as one table and the figure that fits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import InputError, reading
from mvgcnn.imaging import Atlas, painted_atlas_figure
from mvgcnn.io import natural_key
from mvgcnn.report import Page, mark_simulated, plain, save_figure, styled
from mvgcnn.storage import write_csv
from mvgcnn.training.report import PLATEAU, is_comparable
from mvgcnn.training.run_folder import CONFIG, FAILURE, METRICS, Metrics, read_config, read_metrics

_NOT_SETTINGS = ("seed", "split.seed", "overwrite", "dry_run", "logger", "loader.", "cache.")
_METRICS = ("accuracy", "kappa", "val_kappa", "holdout_kappa")
_FEWEST_TO_PAINT = 2


@dataclass(frozen=True)
class Sweep:
    """`jobs` has one row a finished job, and `table` one for each setting, over its seeds."""

    jobs: pd.DataFrame
    table: pd.DataFrame
    varied: list[str]
    failures: list[str]
    metrics: list[Metrics]
    folders: list[Path]

    @property
    def simulated(self) -> bool:
        return any(metrics["simulated"] for metrics in self.metrics)


def read_sweep(folder: Path) -> Sweep:
    marks = [path for name in (CONFIG, FAILURE, "train.log") for path in folder.rglob(name)]
    configs, metrics, folders, failures, rows = [], [], [], [], []
    for job in sorted({path.parent for path in marks}, key=natural_key):
        try:
            if not (job / METRICS).is_file():
                raise InputError(_why_unfinished(job))
            config, job_metrics = read_config(job), read_metrics(job)
            with reading(job / METRICS, "a run's metrics"):
                rows.append(
                    {"job": job.relative_to(folder).as_posix()} | _metric_columns(job_metrics)
                )
        except InputError as error:
            failures.append(f"Job {job.relative_to(folder)}: {error}")
            continue
        configs.append(config | {"epoch.seconds": job_metrics["model"]["epoch_s"]})
        metrics.append(job_metrics)
        folders.append(job)
    if not rows:
        cause = (
            f"No job finished. {failures[0]}" if failures else "Give the folder of a sweep (-m)."
        )
        raise InputError(f"{folder}: holds no finished training run. {cause}")
    settings = pd.DataFrame(
        [{key: _as_cell(value) for key, value in config.items()} for config in configs]
    )
    varied = _varied_keys(settings.fillna(""))
    jobs = pd.concat(
        [settings[varied].fillna(""), pd.DataFrame(rows).dropna(axis=1, how="all")], axis=1
    )
    return Sweep(jobs, _over_seeds(jobs, varied), varied, failures, metrics, folders)


def write_summary(sweep: Sweep, out: Path) -> None:
    marker = {"simulated": True} if sweep.simulated else {}
    write_csv(out / "summary.csv", sweep.table.assign(**marker))
    write_csv(out / "jobs.csv", sweep.jobs.assign(**marker))
    page = Page("Sweep", sweep.simulated, failures=sweep.failures)
    caption = "Means over seeds, and standard deviations (sd). Choose settings by val_kappa."
    page.table(sweep.table.dropna(axis=1, how="all"), caption)
    for name, (figure, caption) in _figures(sweep).items():
        save_figure(figure, out / name)
        page.figure(figure, caption)
    page.write(out / "report.html")


def _why_unfinished(job: Path) -> str:
    if (job / FAILURE).is_file():
        return (job / FAILURE).read_text(encoding="utf-8", errors="replace").strip()
    return "did not finish; it is still running or was killed."


def _metric_columns(metrics: Metrics) -> dict[str, Any]:
    paper = (metrics.get("paper") or {}).get("test", {})
    return {
        "seed": metrics["seed"],
        "accuracy": metrics["test"]["accuracy"],
        "kappa": metrics["test"]["kappa"],
        "val_kappa": metrics["val"]["kappa"] if "val" in metrics else None,
        "holdout_kappa": metrics["holdout"]["kappa"] if "holdout" in metrics else None,
        "paper_accuracy": paper.get("accuracy"),
        "paper_kappa": paper.get("kappa"),
    }


def _as_cell(value: Any) -> Any:
    return "+".join(map(str, value)) if isinstance(value, list) else value


def _varied_keys(settings: pd.DataFrame) -> list[str]:
    """The keys that differ between jobs, except those fixed by another key of their group."""
    varied: list[str] = []
    for key in settings:
        if not key.startswith(_NOT_SETTINGS) and settings[key].nunique() > 1:
            group = [other for other in varied if other.split(".")[0] == key.split(".")[0]]
            if not group or settings.groupby(group, sort=False)[key].nunique().max() > 1:
                varied.append(key)
    return varied


def _over_seeds(jobs: pd.DataFrame, varied: list[str]) -> pd.DataFrame:
    jobs = jobs.reindex(columns=dict.fromkeys([*jobs, "accuracy", "kappa"]))
    groups = jobs.groupby(varied or np.zeros(len(jobs)), sort=False)
    table = pd.DataFrame({"runs": groups.size()})
    for name in jobs.columns.intersection(_METRICS):
        table[name] = groups[name].mean()
        if name in _METRICS[:2]:
            table[f"{name}_sd"] = groups[name].std()
    table = table.join(groups[[name for name in jobs if name.startswith("paper_")]].first())
    return table.reset_index(drop=not varied)


def _setting_names(table: pd.DataFrame, keys: list[str]) -> list[str]:
    def name(row: dict[Any, Any]) -> str:
        texts = [
            str(value) if isinstance(value, str) and value else f"{key}={value or 'none'}"
            for key, value in row.items()
        ]
        return ", ".join(texts)

    if not keys:
        return ["All runs"] * len(table)
    return [name(row) for row in table[keys].to_dict("records")]


def _figures(sweep: Sweep) -> dict[str, tuple[Figure, str]]:
    table, figures = sweep.table, {}
    spread = "Bars are standard deviations over seeds."
    if "epoch.seconds" in sweep.varied:
        names = np.array(
            _setting_names(table, [key for key in sweep.varied if key != "epoch.seconds"])
        )
        timed = table.rename(columns={"epoch.seconds": "seconds"})
        curves = {
            name: timed[names == name].sort_values("seconds") for name in dict.fromkeys(names)
        }
        comparable = all(
            is_comparable(metrics) and len(metrics["model"]["states"]) == 3
            for metrics in sweep.metrics
        )
        figure = epoch_length_figure(curves, PLATEAU if comparable else None, sweep.simulated)
        figures["epoch_length"] = (
            figure,
            f"Against epoch length, as in the paper's Fig. 7. {spread}",
        )
    else:
        figure = comparison_figure(_setting_names(table, sweep.varied), table, sweep.simulated)
        figures["comparison"] = figure, f"Each setting on the test set. {spread}"
    if painted := _region_kappa_figure(sweep):
        figures["region_kappa"] = (
            painted,
            "Test kappa of each region alone, as in the paper's Fig. 8.",
        )
    return figures


def _region_kappa_figure(sweep: Sweep) -> Figure | None:
    from mvgcnn.models import read_model_file

    regions = [metrics["model"]["regions"] for metrics in sweep.metrics]
    single_regions = [names[0] if len(names) == 1 else None for names in regions]
    alone = sweep.jobs.assign(region=single_regions).dropna(subset="region")
    if alone.region.nunique() < _FEWEST_TO_PAINT or "kappa" not in alone:
        return None
    files = [file for at in alone.index for file in sweep.folders[at].rglob("model.pt")]
    atlas = read_model_file(files[0]).atlas if files else None
    if not isinstance(atlas, Atlas):
        return None
    others = [key for key in sweep.varied if key != "regions"]
    panels = {}
    for name, jobs in alone.groupby(np.array(_setting_names(alone, others)), sort=False):
        kappa = jobs.groupby("region").kappa.mean().reindex(atlas.regions)
        panels[str(name) if others else ""] = kappa.to_numpy()
    return painted_atlas_figure(atlas, panels, "Test kappa", sweep.simulated)


@styled
def epoch_length_figure(
    curves: Mapping[str, pd.DataFrame],
    paper: Mapping[str, Sequence[Sequence[float]]] | None,
    simulated: bool,
) -> Figure:
    """The paper's Fig. 7. Each table has seconds, accuracy, kappa and their _sd."""
    figure = Figure(figsize=(8.4, 3.2))
    for axes, (column, title) in zip(figure.subplots(1, 2), _METRIC_TITLES.items(), strict=True):
        for name, curve in curves.items():
            spread = curve[f"{column}_sd"].fillna(0)
            axes.errorbar(
                curve.seconds,
                curve[column],
                spread,
                fmt="o-",
                markersize=4,
                capsize=2,
                label=plain(name),
            )
        if paper:
            axes.plot(*paper[column], "--", color="black", linewidth=1, label="Paper's plateau")
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="Epoch length (s)", ylabel=title, xlim=(0, None))
    if paper or len(curves) > 1:
        axes.legend()
    return mark_simulated(figure, simulated)


@styled
def comparison_figure(names: Sequence[str], table: pd.DataFrame, simulated: bool) -> Figure:
    """Accuracy and kappa of each setting, beside the paper's where the table has them."""
    figure = Figure(figsize=(8.4, 1.2 + 0.26 * len(table)))
    panels, places = figure.subplots(1, 2, sharey=True), np.arange(len(table))
    for axes, (column, title) in zip(panels, _METRIC_TITLES.items(), strict=True):
        spread = table[f"{column}_sd"].fillna(0)
        axes.errorbar(table[column], places, xerr=spread, fmt="o", capsize=2, label="This sweep")
        if f"paper_{column}" in table:
            axes.plot(table[f"paper_{column}"], places, "x", color="black", label="Paper")
        axes.grid(axis="y", color="#E6E9EC")
        axes.set(xlabel=title, ylim=(len(table) - 0.5, -0.5))
    panels[0].set_yticks(places, [plain(name) for name in names])
    if "paper_kappa" in table:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return mark_simulated(figure, simulated)


_METRIC_TITLES = {"accuracy": "Test accuracy", "kappa": "Test kappa"}
