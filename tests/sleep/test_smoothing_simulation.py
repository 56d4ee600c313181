"""Real hypnograms with simulated classifier errors, as in the benchmark."""

import numpy as np
from benchmarks import smoothing


def test_smoothing_raises_kappa_and_restores_the_transition_count(shared):
    table = smoothing.real_epochs(shared / "data/mouse-hypnograms")
    true_count = smoothing.as_hypnogram(table, np.eye(3)[table.label]).statistics()["transitions"]
    probabilities = smoothing.classified(table, np.bincount(table.label) / len(table), 0.5, seed=1)
    raw = smoothing.as_hypnogram(table, probabilities)
    smoothed = smoothing.smoothed_by_other_mice(table, probabilities)
    assert raw.statistics()["transitions"] > 2 * true_count
    assert smoothed.agreement()["kappa"] > raw.agreement()["kappa"] + 0.05
    assert 0.8 < smoothed.statistics()["transitions"] / true_count < 1.2
