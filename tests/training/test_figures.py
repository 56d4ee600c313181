"""The figures of runs and sweeps plot the numbers of their tables."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from mvgcnn.storage import write_json
from mvgcnn.training import read_sweep, readable_table, write_summary
from mvgcnn.training.report import calibration_figure, learning_figure, subjects_figure
from mvgcnn.training.sweep_report import comparison_figure, epoch_length_figure
from tests.builders import read_json, svg_texts, train, write_cohort


def write_job(folder, kappa, seconds=10, regions="all", source="manifest"):
    folder.mkdir()
    (folder / "config.yaml").write_text(f"regions: {regions}\n")
    metrics = {
        "seed": 0,
        "simulated": False,
        "data": {"source": source, "simulated": False},
        "model": {"epoch_s": seconds, "states": ["wake", "nrem", "rem"]},
        "val": {"kappa": kappa - 0.1},
        "test": {"accuracy": kappa + 0.1, "kappa": kappa},
        "paper": {"test": {"accuracy": 0.84, "kappa": 0.67}} if source == "physionet" else None,
    }
    write_json(folder / "metrics.json", metrics)


def points_by_label(axes):
    lines = {line.get_label(): line for line in axes.lines}
    return {label: line.get_xydata().round(6).tolist() for label, line in lines.items()}


def dots(axes):
    return np.concatenate([points.get_offsets() for points in axes.collections])


def methods_of(folder):
    page = (folder / "report.html").read_text("utf-8")
    return html.unescape(page.partition("<h2>Methods</h2>")[2])


def test_the_learning_curves_and_the_kept_pass():
    history = {"pass": [1, 2], "train_loss": [0.9, 0.5], "val_loss": [0.8, 0.7]}
    history |= {"val_accuracy": [0.6, 0.75], "val_kappa": [-0.1, 0.4]}
    loss, quality = map(points_by_label, learning_figure(pd.DataFrame(history), 2).axes)
    assert (loss["Training"], loss["Validation"]) == ([[1, 0.9], [2, 0.5]], [[1, 0.8], [2, 0.7]])
    assert (quality["Accuracy"], quality["Kappa"]) == ([[1, 0.6], [2, 0.75]], [[1, -0.1], [2, 0.4]])
    assert loss["Kept"][0][0] == quality["Kept"][0][0] == 2


def test_the_calibration_has_a_dot_for_each_bin():
    bins = pd.DataFrame({"confidence": [0.55, 0.95], "accuracy": [0.5, 0.8], "epochs": [10, 40]})
    (dots,) = calibration_figure(bins).axes[0].collections
    assert dots.get_offsets().tolist() == [[0.55, 0.5], [0.95, 0.8]]
    assert dots.get_sizes()[0] < dots.get_sizes()[1]


@pytest.mark.parametrize("source", ["manifest", "physionet"])
def test_epoch_lengths_give_a_curve_for_each_other_setting(tmp_path, source):
    jobs = [(0.6, 8, "all"), (0.4, 2, "all"), (0.3, 2, "left"), (0.5, 8, "left")]
    for number, job in enumerate(jobs):
        write_job(tmp_path / str(number), *job, source)
    validation, kappa, accuracy = map(
        points_by_label, epoch_length_figure(read_sweep(tmp_path)).axes
    )
    assert (kappa["all"], kappa["left"]) == ([[1.85, 0.4], [7.85, 0.6]], [[2.15, 0.3], [8.15, 0.5]])
    assert validation["all"] == [[1.85, 0.3], [7.85, 0.5]]
    assert accuracy["all"] == [[1.85, 0.5], [7.85, 0.7]]
    assert ("Paper's plateau" in kappa) == (source == "physionet")


def test_settings_are_compared_by_each_seed_and_their_mean(tmp_path):
    for number, (kappa, regions) in enumerate([(0.5, "all"), (0.7, "all"), (0.2, "left")]):
        write_job(tmp_path / str(number), kappa, regions=regions, source="physionet")
    sweep = read_sweep(tmp_path)
    figure = comparison_figure(sweep)
    first, axes, _ = figure.axes
    assert figure.get_suptitle() == "n = 1 to 2 seeds per setting"
    assert first.get_xlabel() == "Validation kappa" and first.get_xlim() == axes.get_xlim()
    assert first.get_xlim()[0] < 0.1 and first.get_xlim()[1] > 0.7
    assert [label.get_text() for label in first.get_yticklabels()] == ["all", "left"]
    assert points_by_label(axes)["Mean"] == [[0.6, 0], [0.2, 1]]
    assert points_by_label(axes)["Paper"] == [[0.67, 0], [0.67, 1]]
    assert dots(axes).round(1)[:, 0].tolist() == [0.5, 0.7, 0.2]
    assert dots(axes).round()[:, 1].tolist() == [0, 0, 1]
    assert readable_table(sweep)["Test kappa"].tolist() == ["0.600 ± 0.141", "0.200"]


def test_a_setting_of_zero_is_named_zero(tmp_path):
    for gamma in (0.0, 2.0):
        write_job(tmp_path / str(gamma), 0.5, regions=f"all\nloss: {{gamma: {gamma}}}")
    axes = comparison_figure(read_sweep(tmp_path)).axes[0]
    assert axes.get_ylabel() == "Loss gamma"
    assert [label.get_text() for label in axes.get_yticklabels()] == ["0", "2"]


def test_a_sweeps_csv_holds_its_points_and_its_methods_only_what_all_jobs_share(tmp_path, drawing):
    cohort = write_cohort(tmp_path)
    for number, (seconds, seed) in enumerate([(1, 0), (1, 1), (2, 0), (2, 1)]):
        settings = "model=bandpower", f"epoch.seconds={seconds}", f"seed={seed}"
        train(tmp_path / f"sweep/{number}", *cohort, *settings)
    sweep = read_sweep(tmp_path / "sweep")
    with drawing("svg"):
        write_summary(sweep, tmp_path)
    table = pd.read_csv(tmp_path / "epoch_length.csv")
    columns = "val_kappa", "kappa", "accuracy"
    for axes, column in zip(epoch_length_figure(sweep).axes, columns, strict=True):
        np.testing.assert_allclose(dots(axes)[:, 1], table[column], atol=1e-9)
        np.testing.assert_allclose(dots(axes)[:, 0], table["epoch.seconds"], atol=0.06)
        assert len(set(dots(axes)[:, 0])) == 4
    assert "n = 2 seeds per setting" in svg_texts(tmp_path / "epoch_length.svg")
    methods = methods_of(tmp_path)
    assert "logistic regression" in methods and "epoch length (s): 1, 2." in methods
    assert not re.search("An epoch lasted|visibility|focal|AdamW", methods)


def test_a_run_exports_its_figures_and_says_what_it_did(tmp_path, drawing):
    settings = "model=lag", "trainer.max_epochs=2", "select=last", "graph=horizontal"
    run = tmp_path / "run"
    with drawing("svg"):
        metrics = train(run, *write_cohort(tmp_path), *settings, "loss.gamma=0", "calibrate=false")
    curves = pd.read_csv(run / "learning_curves.csv")
    history = pd.DataFrame(metrics["history"])
    np.testing.assert_allclose(curves[list(history)], history, atol=1e-8)
    assert curves.kept.tolist() == [False, True]
    assert {"Training", "Validation", "Pass"} <= svg_texts(run / "learning_curves.svg")
    confusion = pd.read_csv(run / "confusion.csv").set_index(["manual", "predicted"])
    predictions = pd.read_csv(run / "predictions.csv")
    counts = predictions.groupby(["manual", "state"]).size()
    assert confusion.epochs[confusion.epochs > 0].to_dict() == counts.to_dict()
    assert f"n = {len(predictions)} epochs of 1 subject" in svg_texts(run / "confusion.svg")
    bins = pd.DataFrame(metrics["test"]["calibration"]["bins"])
    np.testing.assert_allclose(pd.read_csv(run / "calibration_curve.csv")[list(bins)], bins)
    methods = methods_of(run)
    for words in ("horizontal visibility", "cross-entropy", "2 passes", "last pass", "Lacasa L,"):
        assert words in methods
    assert not re.search("focal|temperature|augmented|fine-tuned", methods, re.IGNORECASE)


def test_a_cross_validation_has_a_point_for_each_subject_and_a_validation_kappa(tmp_path):
    run = tmp_path / "sweep/0"
    metrics = train(run, *write_cohort(tmp_path), "model=bandpower", "split=loso")
    table = pd.read_csv(run / "test_subjects.csv")
    np.testing.assert_allclose(table.kappa, [fold["kappa"] for fold in metrics["folds"]])
    plotted = dots(subjects_figure(table).axes[0])[:, 1]
    np.testing.assert_allclose(plotted, [*table.kappa, *table.accuracy])
    assert "each subject was the test set in turn" in methods_of(run)
    kappas = [read_json(file)["val"]["kappa"] for file in run.glob("fold-*/metrics.json")]
    assert read_sweep(tmp_path / "sweep").jobs.val_kappa[0] == pytest.approx(np.mean(kappas))
