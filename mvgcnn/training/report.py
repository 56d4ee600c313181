"""The report of a training run or a cross-validation, drawn from its metrics.json.

On PhysioNet's data, and on no other, the results of Zhang et al. 2022 stand beside ours.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.core import Messages
from mvgcnn.imaging import PAPER_REGIONS
from mvgcnn.report import (
    GREY,
    OTHER_COLOURS,
    Page,
    cited_in,
    counted,
    jitter,
    reference_title,
    save_with_table,
    shown,
    state_title,
    styled,
)
from mvgcnn.results import add_agreement
from mvgcnn.sleep import can_judge, confusion_figure
from mvgcnn.training.methods import Config, describe_fits
from mvgcnn.training.run_folder import Metrics, read_fits
from mvgcnn.training.settings import LAST

# Tables 2 and 4: precision and recall.
_THREE_STATES = {"wake": (0.87, 0.91), "nrem": (0.80, 0.72), "rem": (0.76, 0.77)}
_TWO_STATES = {"wake": (0.86, 0.85), "sleep": (0.76, 0.78)}
TABLE_3 = (
    "Zhang et al. 2022, Table 3, on one unseen mouse: mean bouts of wake, NREM and REM last 28, "
    "54 and 30 s by the model, with 272 transitions, and 47, 66 and 81 s by hand, with 180."
)
# Table 6: accuracy and kappa.
_BY_REGIONS = {
    frozenset({"L-V1"}): (0.72, 0.33),
    frozenset({"L-Barrel"}): (0.69, 0.23),
    frozenset({"L-M1"}): (0.71, 0.30),
    frozenset({"L-M1", "L-Barrel", "L-V1"}): (0.78, 0.49),
    frozenset(PAPER_REGIONS[:18]): (0.83, 0.64),
    frozenset(PAPER_REGIONS): (0.84, 0.67),
}
# Fig. 7, as its text gives it: (seconds, values).
PLATEAU = {"accuracy": ((8, 20), (0.85, 0.85)), "kappa": ((8, 20), (0.70, 0.70))}


def write_training_report(folder: Path, metrics: Metrics, config: Config) -> None:
    """Write report.html, and each of its figures with the table of its values."""
    simulated = metrics["simulated"]
    title = "Cross-validation" if "folds" in metrics else "Training run"
    names = "Model", reference_title(simulated)
    page = Page(title, simulated, Messages.from_json(metrics), verdict=metrics["verdict"])
    page.details(_details(metrics))
    page.heading("Cross-validation" if metrics["split"].get("fits_on_all") else "Test")
    _add_part(page, metrics, "test", names)
    _save_confusion(folder, metrics, names)
    if len(metrics["test"]["subjects"]) > 1:
        _add_subjects(page, folder, metrics["test"])
    if "holdout" in metrics:
        page.heading("Held-out subject")
        _add_part(page, metrics, "holdout", names)
        page.text("holdout/report.html has its hypnogram, bouts and spectra.")
    if "folds" in metrics:
        page.heading("Folds")
        folds = pd.DataFrame(metrics["folds"]).rename(columns=str.capitalize)
        page.table(folds, "Each has its own folder.")
    if metrics.get("select"):
        _add_learning(page, folder, metrics)
    _add_calibration(page, folder, metrics)
    sentences = describe_fits([(config, fit) for fit in read_fits(folder, metrics)])
    if can_judge(metrics["test"]):
        method = "a Bayesian bootstrap over stretches of consecutive epochs"
        if "folds" in metrics:
            method = "a bootstrap over subjects"
        sentences.append(f"The 95% intervals of accuracy and kappa come from {method}.")
    if "folds" in metrics:
        sentences.append(f"The test epochs of all folds were pooled ({_size(metrics['test'])}).")
    page.methods(sentences, [*cited_in(sentences), "torch"])
    page.write(folder / "report.html")


def split_in_words(split: Metrics) -> str:
    """Describe the `split` of metrics.json."""
    sizes = [f"{count:,} {part}" for part, count in split["epochs"].items()]
    if split.get("fits_on_all"):
        sizes[:3] = [f"all {split['epochs']['train']:,} labels are fitted on, and cross-validated"]
    if split.get("epochs_in_margins"):
        sizes.append(f"{split['epochs_in_margins']:,} in margins")
    return f"{split['method']}: {', '.join(sizes)}"


def is_comparable(metrics: Metrics) -> bool:
    """Tell whether a run was on the paper's own data."""
    return "physionet" in metrics["data"]["source"] and not metrics["data"]["simulated"]


def paper_results(metrics: Metrics) -> Metrics | None:
    """Return what the paper reports for this run's task, regions and epoch length, if anything."""
    model = metrics["model"]
    regions = frozenset(model["regions"])
    if not is_comparable(metrics) or model["epoch_s"] != 10 or regions not in _BY_REGIONS:
        return None
    states = tuple(model["states"])
    has_all_regions = len(regions) == len(PAPER_REGIONS)
    if states == tuple(_TWO_STATES) and has_all_regions:
        source = "Table 4, which also pools a second cohort that is not on PhysioNet"
        return {"test": _paper_result(source, (0.82, 0.62), _TWO_STATES)}
    if states != tuple(_THREE_STATES):
        return None
    if not has_all_regions:
        return {"test": _paper_result("Table 6", _BY_REGIONS[regions], {})}
    return {
        "test": _paper_result("Table 2", _BY_REGIONS[regions], _THREE_STATES),
        "holdout": {"source": "Zhang et al. 2022, section 3.1: one unseen mouse.", "kappa": 0.65},
    }


@styled
def learning_figure(history: pd.DataFrame, best_pass: int) -> Figure:
    """Plot the losses and the validation metrics of each pass, and mark the pass that is kept."""
    figure = Figure(figsize=(7.2, 2.8))
    loss, quality = figure.subplots(1, 2)
    # Validation has one colour in both panels.
    lines = [
        (loss, "train_loss", "Training", "o-", GREY),
        (loss, "val_loss", "Validation", "o-", OTHER_COLOURS[0]),
        (quality, "val_kappa", "Kappa", "o-", OTHER_COLOURS[0]),
        (quality, "val_accuracy", "Accuracy", "s--", OTHER_COLOURS[0]),
    ]
    for axes, column, name, style, colour in lines:
        axes.plot(history["pass"], history[column], style, markersize=3, color=colour, label=name)
    for axes, title in ((loss, "Loss"), (quality, "Validation agreement")):
        axes.axvline(best_pass, color="black", linewidth=1, linestyle=":", label="Kept")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.set(xlabel="Pass", ylabel=title)
        axes.legend()
    loss.set_ylim(bottom=0)
    quality.set_ylim(min(0, history.val_kappa.min()), 1.02)
    return figure


@styled
def calibration_figure(bins: pd.DataFrame) -> Figure:
    """Plot accuracy against confidence, with one dot per bin of confidence."""
    figure = Figure(figsize=(3.4, 3.2))
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    areas = 8 + 160 * bins.epochs / bins.epochs.max()
    axes.scatter(bins.confidence, bins.accuracy, areas, OTHER_COLOURS[0], clip_on=False, zorder=3)
    axes.set(xlabel="Confidence", ylabel="Accuracy", xlim=(0, 1), ylim=(0, 1), aspect=1)
    return figure


@styled
def subjects_figure(subjects: pd.DataFrame) -> Figure:
    """Plot each subject's test kappa and accuracy as a point, and their means as lines."""
    figure = Figure(figsize=(2.8, 3))
    axes = figure.subplots()
    labels = []
    for x, column in enumerate(("kappa", "accuracy")):
        values = subjects[column].dropna().astype(float)
        axes.scatter(x + jitter(len(values), 0.35), values, 18, OTHER_COLOURS[0], alpha=0.7, lw=0)
        axes.plot([x - 0.28, x + 0.28], [values.mean()] * 2, color="black", linewidth=1.2)
        labels.append(f"{column.capitalize()}\nn = {counted(len(values), 'subject')}")
    axes.set_xticks([0, 1], labels)
    axes.set(ylabel="Test agreement", xlim=(-0.55, 1.55))
    return figure


def _size(results: Metrics) -> str:
    """State the n of a part."""
    subjects = counted(len(results["subjects"]), "subject")
    return f"n = {counted(results['epochs'], 'epoch')} of {subjects}"


def _save_confusion(folder: Path, metrics: Metrics, names: tuple[str, str]) -> None:
    test = metrics["test"]
    states = list(test["states"])
    confusion = np.array(test["confusion"])
    figure = confusion_figure(confusion, states, names)
    figure.axes[0].set_title(_size(test), size=9)
    cells = pd.MultiIndex.from_product([states, states], names=["manual", "predicted"])
    table = pd.DataFrame({"epochs": confusion.ravel()}, cells).reset_index()
    table["share"] = table.epochs / table.groupby("manual").epochs.transform("sum")
    save_with_table(figure, table, folder / "confusion", metrics["simulated"])


def _subjects_table(results: Metrics) -> pd.DataFrame:
    return pd.DataFrame.from_dict(results["subjects"], orient="index").reset_index(names="subject")


def _add_subjects(page: Page, folder: Path, test: Metrics) -> None:
    subjects = _subjects_table(test)
    figure = subjects_figure(subjects)
    save_with_table(figure, subjects, folder / "test_subjects", page.simulated)
    page.figure(figure, "Each point is one subject, and lines are their means.")


def _add_learning(page: Page, folder: Path, metrics: Metrics) -> None:
    history = pd.DataFrame(metrics["history"])
    figure = learning_figure(history, metrics["best_pass"])
    epochs = metrics["split"]["epochs"]
    sizes = f"n = {epochs['train']:,} training and {epochs['val']:,} validation epochs"
    figure.suptitle(sizes, size=9)
    history["kept"] = history["pass"] == metrics["best_pass"]
    save_with_table(figure, history, folder / "learning_curves", page.simulated)
    reason = "it is the last" if metrics["select"] == LAST else "validation data alone chose it"
    page.heading("Learning")
    page.figure(figure, f"The weights of the dotted pass are kept; {reason}.")


def _details(metrics: Metrics) -> dict[str, str]:
    model = metrics["model"]
    regions = "1 region" if len(model["regions"]) == 1 else f"{len(model['regions'])} regions"
    epoch = f"{model['epoch_s']:g} s at {model['rate_hz']:g} Hz"
    details = {
        "data": f"{metrics['data']['source']}: {metrics['data']['path']}",
        "model": f"{model['network']}, {regions}, {epoch}",
        "split": split_in_words(metrics["split"]),
        "seed": str(metrics["seed"]),
    }
    for name, value in metrics["method"].items():
        if value not in (None, False, "none"):
            details[name] = str(value)
    return details


def _add_part(page: Page, metrics: Metrics, part: str, names: tuple[str, str]) -> None:
    results = metrics[part]
    add_agreement(page, results, names, title=None)
    if can_judge(results):
        intervals = results["interval_95"].items()
        spans = (f"{name} {shown(low)} to {shown(high)}" for name, (low, high) in intervals)
        drawn = "stretches of these recordings; other subjects may differ more"
        if "folds" in metrics:
            drawn = "subjects"
        page.text(f"95 % bootstrap intervals: {'; '.join(spans)}. They are over {drawn}.")
    paper = (metrics["paper"] or {}).get(part)
    if paper:
        overall = [name for name in ("accuracy", "kappa") if name in paper]
        rows = [(name.capitalize(), results[name], paper[name]) for name in overall]
        for state, state_metrics in paper.get("states", {}).items():
            for name, value in state_metrics.items():
                rows.append((f"{state_title(state)} {name}", results["states"][state][name], value))
        page.table(pd.DataFrame(rows, columns=["Metric", "This run", "Paper"]), paper["source"])
    if len(results["subjects"]) != 1 or can_judge(results):
        subjects = _subjects_table(results).rename(columns=str.capitalize)
        page.subheading("By subject")
        page.table(subjects, "Kappa needs two states to occur.")


def _add_calibration(page: Page, folder: Path, metrics: Metrics) -> None:
    calibration = metrics["test"]["calibration"]
    headline = {"Calibration error": calibration["error"]}
    if "temperature" in metrics["model"]:
        headline["Uncalibrated"] = calibration["error_before"]
        headline["Temperature"] = metrics["model"]["temperature"]
    page.heading("Calibration")
    page.headline(headline)
    bins = pd.DataFrame(calibration["bins"])
    figure = calibration_figure(bins)
    figure.axes[0].set_title(_size(metrics["test"]), size=9, pad=10)
    save_with_table(figure, bins, folder / "calibration_curve", page.simulated)
    page.figure(
        figure,
        "Test epochs in ten bins of confidence; larger dots hold more. The error is their mean "
        "distance from the diagonal.",
    )


def _paper_result(
    source: str, overall: tuple[float, float], states: dict[str, tuple[float, float]]
) -> Metrics:
    return {
        "source": f"Zhang et al. 2022, {source}. Its split is by epoch, pooled over mice.",
        "accuracy": overall[0],
        "kappa": overall[1],
        "states": {
            state: {"precision": precision, "recall": recall}
            for state, (precision, recall) in states.items()
        },
    }
