"""Figures of training runs and sweeps."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mvgcnn.report import COLOURS, GREY, mark_simulated, plain, styled


@styled
def learning_figure(history: pd.DataFrame, best_pass: int) -> Figure:
    figure = Figure(figsize=(8.4, 2.8))
    loss, quality = figure.subplots(1, 2)
    lines = [
        (loss, "train_loss", "Training"),
        (loss, "val_loss", "Validation"),
        (quality, "val_accuracy", "Accuracy"),
        (quality, "val_kappa", "Kappa"),
    ]
    for at, (axes, column, name) in enumerate(lines):
        axes.plot(
            history["pass"], history[column], "o-", markersize=3, color=COLOURS[at], label=name
        )
    for axes, title in ((loss, "Focal loss"), (quality, "On validation data")):
        axes.axvline(best_pass, color=GREY, linestyle=":", label="Kept")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        axes.set(xlabel="Pass", ylabel=title)
        axes.legend()
    loss.set_ylim(bottom=0)
    quality.set_ylim(min(0, history.val_kappa.min()), 1.02)
    return figure


@styled
def calibration_figure(bins: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(3.4, 3.2))
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    axes.scatter(
        bins.confidence,
        bins.accuracy,
        8 + 160 * bins.epochs / bins.epochs.max(),
        clip_on=False,
        zorder=3,
    )
    axes.set(xlabel="Confidence", ylabel="Accuracy", xlim=(0, 1), ylim=(0, 1), aspect=1)
    return figure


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
