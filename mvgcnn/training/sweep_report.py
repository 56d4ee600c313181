"""The tables, figures and page of a sweep. Validation comes first, since it chooses the setting."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mvgcnn import __version__
from mvgcnn.core import listing
from mvgcnn.imaging import Atlas, painted_atlas_figure
from mvgcnn.models import read_model_file
from mvgcnn.report import (
    OTHER_COLOURS,
    Page,
    cited_in,
    counted,
    key_title,
    mark_simulated,
    plain,
    shown,
    styled,
)
from mvgcnn.storage import write_csv
from mvgcnn.training.methods import describe_fits
from mvgcnn.training.report import PLATEAU, is_comparable
from mvgcnn.training.sweep import Sweep

_LENGTH = "epoch.seconds"
_PLOTTED = {"val_kappa": "Validation kappa", "kappa": "Test kappa", "accuracy": "Test accuracy"}
_PAPER = {"paper_kappa": "Paper's kappa", "paper_accuracy": "Paper's accuracy"}
# Other keys are their own titles, without dots and underscores.
_KEY_TITLES = {
    _LENGTH: "epoch length (s)",
    "model.name": "model",
    "model.lr": "learning rate",
    "model._target_": "network class",
    "optimizer._target_": "optimizer",
    "augment.name": "augmentation",
    "graph.kind": "graph",
    "graph.weight": "edge weight",
    "split.method": "split",
    "trainer.max_epochs": "passes",
    "init": "initial model",
    "select": "pass chosen by",
}
_MARKERS = "os^Dv"  # one fewer than the colours, so that the pairs differ for 30 curves


def write_summary(sweep: Sweep, out: Path) -> None:
    """Write summary.csv, jobs.csv, each figure with its CSV, and report.html into `out`."""
    write_csv(out / "summary.csv", sweep.table, simulated=sweep.simulated)
    write_csv(out / "jobs.csv", sweep.jobs, simulated=sweep.simulated)
    page = Page("Sweep", sweep.simulated, failures=sweep.failures)
    caption = (
        "Mean ± standard deviation over seeds. Choose a setting by its validation kappa, and only "
        "then read its test result."
    )
    page.table(readable_table(sweep), caption)
    for name, figure, table, caption in _figures(sweep):
        page.exported_figure(figure, table, out / name, caption)
    sentences = _methods(sweep)
    page.methods(sentences, [*cited_in(sentences), "torch"])
    page.write(out / "report.html")


def readable_table(sweep: Sweep) -> pd.DataFrame:
    """Return a row for each setting, with titles in words, and each metric as mean ± SD."""
    metrics = _PLOTTED | {"holdout_kappa": "Held-out kappa"}
    rows = []
    for jobs in _by_setting(sweep.jobs, sweep.varied):
        first = jobs.iloc[0]
        row: dict[str, object] = {_heading(key): _value(first[key]) for key in sweep.varied}
        row["Seeds"] = len(jobs)
        row |= {title: _mean_and_sd(jobs[key]) for key, title in metrics.items() if key in jobs}
        rows.append(row | {title: first[key] for key, title in _PAPER.items() if key in jobs})
    return pd.DataFrame(rows)


@styled
def epoch_length_figure(sweep: Sweep) -> Figure:
    """Plot each job against its epoch length, with lines through the means: the paper's Fig. 7."""
    others = [key for key in sweep.varied if key != _LENGTH]
    curves = _by_setting(sweep.jobs, others)
    lengths = np.unique(sweep.jobs[_LENGTH])
    # Curves stand side by side at each length, so that their points do not hide each other.
    room = min(0.6 * np.diff(lengths).min(), 0.05 * len(curves) * np.ptp(lengths)) / len(curves)
    runs = sweep.finished.values()
    shows_paper = all(len(run["model"]["states"]) == 3 and is_comparable(run) for run in runs)
    shows_paper &= lengths[-1] >= PLATEAU["kappa"][0][0]
    figure = Figure(figsize=(8.4, 3.1))
    panels = _metric_panels(figure, sweep)
    for column, axes in panels.items():
        for index, jobs in enumerate(curves):
            shift = (index - (len(curves) - 1) / 2) * room
            colour = OTHER_COLOURS[index % len(OTHER_COLOURS)]
            marker = _MARKERS[index % len(_MARKERS)]
            x = jobs[_LENGTH] + shift + _offsets(jobs.groupby(_LENGTH).cumcount(), 0.5 * room)
            axes.scatter(x, jobs[column], 14, colour, marker=marker, alpha=0.6, lw=0)
            means = jobs.groupby(_LENGTH)[column].mean()
            name = plain(_name(jobs, others))
            # Its marker is only for the legend.
            axes.plot(means.index + shift, means, c=colour, marker=marker, markevery=[], label=name)
        if shows_paper and column in PLATEAU:
            span, values = PLATEAU[column]
            span_shown = np.clip(span, lengths[0], lengths[-1])
            axes.plot(span_shown, values, "--", color="black", linewidth=1, label="Paper's plateau")
        axes.set(xlabel="Epoch length (s)", ylabel=_PLOTTED[column])
        axes.locator_params(axis="x", integer=True)
        if len(lengths) <= 6 and np.diff(lengths).min() > 0.08 * np.ptp(lengths):
            axes.set_xticks(lengths, [f"{length:g}" for length in lengths])
    if "kappa" in panels and "val_kappa" in panels:
        panels["kappa"].sharey(panels["val_kappa"])
        panels["kappa"].autoscale()
    if shows_paper or others:
        title = ", ".join(map(_heading, others))
        figure.legend(*axes.get_legend_handles_labels(), title=title, loc="outside right center")
    return mark_simulated(figure, sweep.simulated)


@styled
def comparison_figure(sweep: Sweep) -> Figure:
    """Plot each job in the row of its setting, with the mean, and the paper's value if known."""
    settings = _by_setting(sweep.jobs, sweep.varied)
    figure = Figure(figsize=(8.4, 1.3 + 0.28 * len(settings)))
    panels = _metric_panels(figure, sweep)
    rows = np.arange(len(settings))
    for column, axes in panels.items():
        for row, jobs in enumerate(settings):
            y = row + _offsets(np.arange(len(jobs)), 0.3)
            axes.scatter(jobs[column], y, 16, OTHER_COLOURS[0], alpha=0.6, lw=0, zorder=3)
        means = [jobs[column].mean() for jobs in settings]
        axes.plot(means, rows, "|", color="black", ms=13, mew=1.3, label="Mean")
        if f"paper_{column}" in sweep.jobs:
            paper = [jobs[f"paper_{column}"].mean() for jobs in settings]
            axes.plot(paper, rows, "x", color=OTHER_COLOURS[1], label="Paper")
        axes.grid(axis="y", color="#E6E9EC")
        axes.set_yticks(rows, [])
        axes.set(xlabel=_PLOTTED[column], ylim=(len(settings) - 0.5, -0.5))
    if "kappa" in panels and "val_kappa" in panels:
        panels["kappa"].sharex(panels["val_kappa"])
        panels["kappa"].autoscale(axis="x")
    first = figure.axes[0]
    first.set_yticks(rows, [plain(_name(jobs, sweep.varied)) for jobs in settings])
    if len(sweep.varied) == 1:
        first.set_ylabel(plain(_heading(sweep.varied[0])))
    if "paper_kappa" in sweep.jobs:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return mark_simulated(figure, sweep.simulated)


def region_kappas(sweep: Sweep) -> tuple[Figure, pd.DataFrame] | None:
    """Paint the atlas with the mean kappas of each region alone, and return the values too.

    Returns None unless at least two regions of an atlas were trained on alone.
    """
    regions = [metrics["model"]["regions"] for metrics in sweep.finished.values()]
    single_regions = [names[0] if len(names) == 1 else None for names in regions]
    jobs = sweep.jobs.assign(region=single_regions, folder=list(sweep.finished))
    jobs = jobs.dropna(subset="region")
    if jobs.region.nunique() < 2 or "kappa" not in jobs:
        return None
    files = [file for folder in jobs.folder for file in folder.rglob("model.pt")]
    atlas = read_model_file(files[0]).atlas if files else None
    if not isinstance(atlas, Atlas):
        return None
    others = [key for key in sweep.varied if key != "regions"]
    columns = [column for column in ("val_kappa", "kappa") if column in jobs]
    panels = {}
    for group in _by_setting(jobs, others):
        by_region = group.groupby("region")
        name = f"{_name(group, others)}\n" if others else ""
        for column in columns:
            title = f"{name}{_PLOTTED[column]}\n{_seeds(by_region[column].count())}"
            panels[title] = by_region[column].mean().reindex(atlas.regions).to_numpy()
    groups = jobs.groupby([*others, "region"], sort=False)
    table = groups[columns].mean().assign(runs=groups.size()).reset_index()
    return painted_atlas_figure(atlas, panels, "Cohen's kappa", sweep.simulated), table


def _figures(sweep: Sweep) -> Iterator[tuple[str, Figure, pd.DataFrame, str]]:
    """Yield the file name, figure, values and caption of each figure that fits the sweep."""
    points = sweep.jobs.filter([*sweep.varied, "job", "seed", *_PLOTTED, *_PAPER])
    if _LENGTH in sweep.varied:
        caption = (
            "Agreement against epoch length, as in the paper's Fig. 7. Each point is one seed, "
            "moved a little sideways, and lines join the means."
        )
        yield "epoch_length", epoch_length_figure(sweep), points, caption
    else:
        caption = "Agreement for each setting. Each point is one seed, and lines are the means."
        yield "comparison", comparison_figure(sweep), points, caption
    painted = region_kappas(sweep)
    if painted:
        caption = "Mean kappa of each region alone, as in the paper's Fig. 8. Grey was not tried."
        yield "region_kappa", *painted, caption


def _metric_panels(figure: Figure, sweep: Sweep) -> dict[str, Axes]:
    """Make a panel for each metric that the jobs have, under a title that states n."""
    columns = [column for column in _PLOTTED if column in sweep.jobs]
    figure.suptitle(f"{_seeds(sweep.table.runs)} per setting", size=9)
    return dict(zip(columns, figure.subplots(1, len(columns), squeeze=False)[0], strict=True))


def _methods(sweep: Sweep) -> list[str]:
    """Say what all jobs had in common, and what was varied."""
    sentences = describe_fits(sweep.fits)
    for key in sweep.varied:
        values = listing(map(_value, sweep.jobs[key].unique()), 20)
        sentences.append(f"The sweep varied the {_title(key)}: {values}.")
    sentences.append(f"Each setting was run with {_seeds(sweep.table.runs)}.")
    if sweep.table.runs.max() > 1:
        sentences.append("Results are means and standard deviations over seeds.")
        split_seeds = {config.get("split.seed") for config, _ in sweep.fits}
        methods = {fit["split"]["method"] for _, fit in sweep.fits}
        if len(split_seeds) > 1 and methods.isdisjoint({"manifest", "loso"}):
            sentences.append("The seed also drew the split.")
    if any("folds" in metrics for metrics in sweep.finished.values()):
        sentences.append("Validation kappa was averaged over folds, and test epochs were pooled.")
    if sweep.failures:
        sentences.append(f"The results leave out {counted(len(sweep.failures), 'unfinished job')}.")
    for package, name, installed in (
        ("mvgcnn", "mvgcnn", __version__),
        ("torch", "PyTorch", version("torch")),
    ):
        used = sorted({fit[package] for _, fit in sweep.fits if package in fit})
        if used and used != [installed]:
            sentences.append(f"The models were trained with {name} {listing(used)}.")
    return sentences


def _by_setting(jobs: pd.DataFrame, keys: list[str]) -> list[pd.DataFrame]:
    """Group the jobs that agree in these keys."""
    return [group for _, group in jobs.groupby(keys, sort=False)] if keys else [jobs]


def _offsets(ranks: np.ndarray | pd.Series, width: float) -> np.ndarray:
    """Spread the seeds of a setting evenly over `width`, by their ranks from 0."""
    return width * (np.asarray(ranks) - ranks.max() / 2) / max(ranks.max(), 1)


def _seeds(counts: pd.Series) -> str:
    fewest = f"{counts.min()} to " if counts.min() < counts.max() else ""
    return f"n = {fewest}{counted(counts.max(), 'seed')}"


def _mean_and_sd(values: pd.Series) -> str:
    if values.count() == 0:
        return shown(None)
    spread = f" ± {values.std():.3f}" if values.count() > 1 else ""
    return f"{values.mean():.3f}{spread}"


def _title(key: str) -> str:
    words = key.removeprefix("model.").removeprefix("options.").replace(".", " ")
    return _KEY_TITLES.get(key, key_title(words))


def _heading(key: str) -> str:
    title = _title(key)
    return title[0].upper() + title[1:]


def _value(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value) or "none"


def _name(jobs: pd.DataFrame, keys: list[str]) -> str:
    """Name the setting of these jobs. Beside others, a number or a switch needs its key's title."""
    words = []
    for key in keys:
        value = jobs[key].iloc[0]
        is_clear = len(keys) == 1 or (isinstance(value, str) and value not in ("", "none"))
        words.append(_value(value) if is_clear else f"{_title(key)} {_value(value)}")
    return ", ".join(words) or "All runs"
