"""Intervals that hold the truth, and words that say what the figures mean."""

import numpy as np
import pandas as pd
import pytest

from mvgcnn.io import SLEEP_STATES
from mvgcnn.sleep import (
    agreement_with_intervals,
    change_of_kappa,
    describe_verdict,
    measure_agreement,
)

STATES = np.array(SLEEP_STATES)


def epochs(manual, state, apart_s=10):
    times = {"onset_s": apart_s * np.arange(len(manual)), "duration_s": 10}
    return pd.DataFrame({"recording": "run", **times, "manual": manual, "state": state})


def noisy_labels(random, count, *error_rates):
    truth = random.choice(3, count, p=[0.5, 0.4, 0.1])
    wrong = (truth + random.integers(1, 3, count)) % 3
    chance = random.random(count)
    return STATES[truth], *(STATES[np.where(chance < rate, wrong, truth)] for rate in error_rates)


@pytest.mark.parametrize(("count", "bout", "apart_s"), [(30, 1, 100), (60, 10, 10)])
def test_the_intervals_hold_the_true_values(count, bout, apart_s):
    """Scattered labels, and a recording whose errors last for ten epochs."""
    random = np.random.default_rng(0)
    manual, old, new = noisy_labels(random, 200_000, 0.35, 0.2)
    true_old, true_new = (measure_agreement(manual, state, SLEEP_STATES) for state in (old, new))
    hits, widths = [], []
    for _ in range(100):
        manual, old, new = (np.repeat(a, bout) for a in noisy_labels(random, count, 0.35, 0.2))
        table = epochs(manual, new, apart_s)
        found = agreement_with_intervals(table, SLEEP_STATES)["interval_95"]
        change = change_of_kappa(table, pd.Series(old), SLEEP_STATES)["interval_95"]
        pairs = [(found[name], true_new[name]) for name in ("accuracy", "kappa")]
        pairs.append((change, true_new["kappa"] - true_old["kappa"]))
        hits.append([low <= truth <= high for (low, high), truth in pairs])
        widths.append(np.ptp(found["accuracy"]))
    assert (np.mean(hits, axis=0) >= 0.89).all()
    assert np.mean(widths) == pytest.approx(2 * 1.96 * (0.2 * 0.8 / count) ** 0.5, rel=0.15)


def test_thirty_epochs_without_an_error_are_no_certainty():
    labels = np.resize(STATES, 30)
    found = agreement_with_intervals(epochs(labels, labels, 100), SLEEP_STATES)["interval_95"]
    assert found["accuracy"] == pytest.approx([0.886, 1], abs=0.01)  # Wilson's interval


def words(manual, state):
    table = epochs(manual, state, 100)
    return describe_verdict(agreement_with_intervals(table, SLEEP_STATES), "test epochs")


def test_a_weak_model_is_set_beside_guessing_and_its_missed_state_is_named():
    manual = np.repeat(STATES, [20, 70, 10])
    text = words(manual, np.repeat(["wake", "nrem", "rem", "nrem"], [4, 86, 5, 5]))
    assert text.startswith("The model agrees moderately with the labels: kappa 0.40 (95% interval")
    assert "accuracy is 79%" in text and "Always guessing NREM would get 70%" in text
    assert text.endswith("Wake is mostly missed: 20% of its 20 epochs are found.")
    assert "poorly with the labels, and may be no better" in words(manual, ["nrem"] * 100)


def test_a_few_epochs_or_one_state_give_no_kappa():
    assert words(STATES[[0, 1, 1, 2]], STATES[[0, 1, 1, 2]]) == (
        "There are too few labels to tell how good the model is: only 4 test epochs."
    )
    assert "kappa" not in words(["wake"] * 50, ["wake"] * 49 + ["rem"])
