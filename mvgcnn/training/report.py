"""The report of a training run or a cross-validation, drawn from its metrics.json."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import Messages
from mvgcnn.report import Page, reference_title, save_figure, shown
from mvgcnn.results import add_agreement
from mvgcnn.sleep import can_judge, confusion_figure
from mvgcnn.training.figures import calibration_figure, learning_figure
from mvgcnn.training.history import LAST

_UNUSED = (None, False, "none")


def write_training_report(folder: Path, metrics: dict[str, Any]) -> None:
    data, model, split = metrics["data"], metrics["model"], metrics["split"]
    title = "Cross-validation" if "folds" in metrics else "Training run"
    names = "Model", reference_title(data["simulated"])
    page = Page(
        title,
        data["simulated"],
        Messages.from_json(metrics),
        verdict=metrics["verdict"],
    )
    page.details(
        {
            "data": f"{data['source']}: {data['path']}",
            "model": f"{model['network']}, {len(model['regions'])} region(s), "
            f"{model['epoch_s']:g} s at {model['rate_hz']:g} Hz",
            "split": split_in_words(split),
            "seed": str(metrics["seed"]),
        }
        | {name: str(value) for name, value in metrics["method"].items() if value not in _UNUSED}
    )
    for part, heading in (
        ("test", "Cross-validation" if split.get("fits_on_all") else "Test"),
        ("holdout", "Held-out subject"),
    ):
        if part in metrics:
            page.heading(heading)
            paper = (metrics.get("paper") or {}).get(part)
            _add_part(page, metrics[part], names, paper, "folds" in metrics)
    if "holdout" in metrics:
        page.text("holdout/report.html has its hypnogram, bouts and spectra.")
    if "folds" in metrics:
        page.heading("Folds")
        page.table(
            pd.DataFrame(metrics["folds"]).rename(columns=str.capitalize),
            "Each has its own folder.",
        )
    if metrics.get("select"):
        page.heading("Learning")
        figure = learning_figure(pd.DataFrame(metrics["history"]), metrics["best_pass"])
        why = "it is the last" if metrics["select"] == LAST else "validation data alone chose it"
        page.figure(figure, f"The weights of the dotted pass are kept; {why}.")
    page.heading("Calibration")
    calibration = metrics["test"]["calibration"]
    calibration_metrics = {"Calibration error": calibration["error"]}
    if "temperature" in model:
        calibration_metrics |= {
            "Uncalibrated": calibration["error_before"],
            "Temperature": model["temperature"],
        }
    page.headline(calibration_metrics)
    page.figure(
        calibration_figure(pd.DataFrame(calibration["bins"])),
        "Test epochs in ten bins of confidence; larger dots hold more. The error is their mean "
        "distance from the diagonal.",
    )
    test = metrics["test"]
    confusion = confusion_figure(
        np.array(test["confusion"]), list(test["states"]), names, data["simulated"]
    )
    save_figure(confusion, folder / "confusion")
    page.write(folder / "report.html")


def split_in_words(split: dict[str, Any]) -> str:
    """Describe the `split` of metrics.json."""
    sizes = [f"{count:,} {part}" for part, count in split["epochs"].items()]
    if split.get("fits_on_all"):
        sizes[:3] = [f"all {split['epochs']['train']:,} labels are fitted on, and cross-validated"]
    if in_margins := split.get("epochs_in_margins"):
        sizes.append(f"{in_margins:,} in margins")
    return f"{split['method']}: {', '.join(sizes)}"


def _add_part(
    page: Page,
    results: dict[str, Any],
    names: tuple[str, str],
    paper: dict[str, Any] | None,
    is_pooled: bool,
) -> None:
    add_agreement(page, results, names, title=None)
    if can_judge(results):
        intervals = results["interval_95"].items()
        spans = (f"{name} {shown(low)} to {shown(high)}" for name, (low, high) in intervals)
        over = (
            "subjects"
            if is_pooled
            else "stretches of these recordings; other subjects may differ more"
        )
        page.text(f"95 % bootstrap intervals: {'; '.join(spans)}. They are over {over}.")
    if paper:
        rows = [
            (name.capitalize(), results[name], paper[name])
            for name in ("accuracy", "kappa")
            if name in paper
        ]
        rows += [
            (f"{state} {name}", results["states"][state][name], value)
            for state, state_metrics in paper.get("states", {}).items()
            for name, value in state_metrics.items()
        ]
        page.table(pd.DataFrame(rows, columns=["Metric", "This run", "Paper"]), paper["source"])
    if len(results["subjects"]) == 1 and not can_judge(results):
        return
    subjects = pd.DataFrame.from_dict(results["subjects"], orient="index").rename_axis("subject")
    page.subheading("By subject")
    page.table(
        subjects.reset_index().rename(columns=str.capitalize), "Kappa needs two states to occur."
    )
