"""The figures of runs and sweeps plot the numbers of their tables."""

import numpy as np
import pandas as pd
import pytest

from mvgcnn.storage import write_json
from mvgcnn.training import read_sweep
from mvgcnn.training.report import calibration_figure, learning_figure
from mvgcnn.training.sweep import comparison_figure, epoch_length_figure


def write_job(folder, kappa, seconds=10, regions="all", source="manifest"):
    folder.mkdir()
    (folder / "config.yaml").write_text(f"regions: {regions}\n")
    metrics = {
        "seed": 0,
        "simulated": False,
        "data": {"source": source, "simulated": False},
        "model": {"epoch_s": seconds, "states": ["wake", "nrem", "rem"]},
        "test": {"accuracy": kappa + 0.1, "kappa": kappa},
        "paper": {"test": {"accuracy": 0.84, "kappa": 0.67}} if source == "physionet" else None,
    }
    write_json(folder / "metrics.json", metrics)


def points_by_label(axes):
    lines = {line.get_label(): line for line in axes.lines}
    lines |= {bars.get_label(): bars.lines[0] for bars in axes.containers}
    return {label: line.get_xydata().round(6).tolist() for label, line in lines.items()}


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
    accuracy, kappa = map(points_by_label, epoch_length_figure(read_sweep(tmp_path)).axes)
    assert (kappa["all"], kappa["left"]) == ([[2, 0.4], [8, 0.6]], [[2, 0.3], [8, 0.5]])
    assert accuracy["all"] == [[2, 0.5], [8, 0.7]]
    assert ("Paper's plateau" in kappa) == (source == "physionet")


def test_settings_are_compared_by_their_mean_and_spread(tmp_path):
    for number, (kappa, regions) in enumerate([(0.5, "all"), (0.7, "all"), (0.2, "left")]):
        write_job(tmp_path / str(number), kappa, regions=regions, source="physionet")
    first, axes = comparison_figure(read_sweep(tmp_path)).axes
    assert [label.get_text() for label in first.get_yticklabels()] == ["all", "left"]
    assert points_by_label(axes)["This sweep"] == [[0.6, 0], [0.2, 1]]
    assert points_by_label(axes)["Paper"] == [[0.67, 0], [0.67, 1]]
    bar = axes.collections[0].get_segments()[0]
    assert np.ptp(bar[:, 0]) == pytest.approx(2 * np.std([0.5, 0.7], ddof=1))
