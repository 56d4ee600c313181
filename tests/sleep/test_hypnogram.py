from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import mvgcnn
from mvgcnn.io import SLEEP_STATES
from mvgcnn.sleep import (
    Transitions,
    bootstrap_over_subjects,
    calibration,
    epoch_power,
    measure_agreement,
    paper_transitions,
)
from mvgcnn.sleep.smoothing import merge_short_bouts, most_likely_path
from tests.builders import noise


def hypnogram(text, confidence=0.6):
    """One letter a 10-s epoch; ? is unscored, and | starts another run."""
    rows = [
        (f"run{run}", at, letter)
        for run, part in enumerate(text.split("|"))
        for at, letter in enumerate(part)
    ]
    table = pd.DataFrame(rows, columns=["recording", "epoch", "letter"])
    chances = np.where(
        table.letter.to_numpy(str)[:, None] == list("WNR"), confidence, (1 - confidence) / 2
    )
    chances[table.letter == "?"] = np.nan
    table = table.drop(columns="letter").assign(
        onset_s=table.epoch * 10.0, duration_s=10.0, subject="m"
    )
    even = Transitions((0.85 * np.eye(3) + 0.05).tolist(), [1 / 3] * 3, 10.0)
    return mvgcnn.Hypnogram.from_probabilities(table, chances, SLEEP_STATES, transitions=even)


def letters(own):
    return "".join({"unscored": "?"}.get(label, label[0].upper()) for label in own.labels)


def test_statistics_count_nothing_across_gaps():
    found = hypnogram("WWNNNR?RW|WNN").statistics()
    assert found["transitions"] == 4
    assert found["transition_matrix"]["wake"] == {"wake": 0, "nrem": 2, "rem": 0}
    assert found["latency_s"] == {"sleep": 20, "nrem": 20, "rem": 50, "rem_after_sleep": 30}
    nrem = found["states"]["nrem"]
    assert (nrem["seconds"], nrem["bouts"], nrem["mean_bout_s"], nrem["share"]) == (
        50,
        2,
        25,
        5 / 11,
    )
    assert [found["states"][state]["bouts"] for state in ("wake", "rem")] == [3, 2]


def test_a_bout_is_shared_between_hours(tmp_path):
    (tmp_path / "s.csv").write_text("onset,duration,state\n0,3000,W\n3000,1000,N\n")
    hours = mvgcnn.read_hypnogram(tmp_path / "s.csv").statistics()["hours"]
    assert [(h["seconds"]["wake"], h["seconds"]["nrem"], h["transitions"]) for h in hours] == [
        (3000, 600, 1),
        (0, 400, 0),
    ]


@pytest.mark.parametrize("options", [{}, {"method": None, "min_bout_s": 20}])
def test_smoothing_restarts_at_gaps_and_keeps_the_raw_output(options):
    raw = hypnogram("WWWNWWW?N?WWW|N|WWW")
    smoothed = raw.smooth(**options)
    assert letters(smoothed) == "WWWWWWW?N?WWWNWWW"
    np.testing.assert_array_equal(smoothed.probabilities, raw.probabilities)
    assert smoothed.table.raw_state.tolist() == raw.labels.tolist()
    assert smoothed.table.confidence[3] == pytest.approx(0.2)


def test_viterbi_equals_trying_every_path():
    transitions = paper_transitions()
    matrix, priors = np.array(transitions.matrix), np.array(transitions.priors)
    for seed in range(10):
        chances = np.random.default_rng(seed).dirichlet([1, 1, 1], 5)

        def likelihood(path, chances=chances):
            path = np.array(path)
            return (
                priors[path[0]]
                * matrix[path[:-1], path[1:]].prod()
                * (chances / priors)[range(5), path].prod()
            )

        assert tuple(most_likely_path(chances, np.arange(5) > 0, transitions, 10)) == max(
            product(range(3), repeat=5), key=likelihood
        )


def test_the_published_transitions_have_table_3s_bout_lengths():
    for step_s in (10, 4):
        matrix = paper_transitions().for_step(step_s)
        np.testing.assert_allclose(step_s / (1 - matrix.diagonal()), [47, 66, 81])
        np.testing.assert_allclose(matrix.sum(axis=1), 1)


def test_transitions_are_learned_from_neighbours_only():
    follows = np.array([False, True, True, False, True])
    learned = Transitions.learn(np.array([0, 0, 1, 0, 0]), follows, np.array([4, 1]), 10)
    np.testing.assert_allclose(learned.matrix, [[2.5 / 4, 1.5 / 4], [0.5, 0.5]])


def test_a_short_bout_goes_to_the_more_probable_neighbour():
    chances = np.tile([0.1, 0.6, 0.3], (5, 1))
    assert merge_short_bouts(np.array([0, 0, 1, 2, 2]), chances, 2).tolist() == [0, 0, 2, 2, 2]


@pytest.mark.parametrize(
    ("before", "after"),
    [("010000", "000000"), ("000010", "000000"), ("201111", "111111"), ("1000", "0000")],
)
def test_a_short_bout_at_an_edge_is_never_lengthened(before, after):
    path, chances = np.array([*before], int), np.tile([0.1, 0.3, 0.6], (len(before), 1))
    assert "".join(map(str, merge_short_bouts(path, chances, 2))) == after


def test_a_lone_rem_epoch_near_the_start_or_a_gap_goes(shared, published_model):
    values = np.load(shared / "cases/traces/lone_rem.npz")["traces"]
    after_a_gap = np.hstack([values[:, -168:], np.full((36, 168), np.nan), values])
    for traces in (values, after_a_gap):
        found = mvgcnn.score(traces, published_model, rate_hz=16.8, min_bout_s=20).table[-6:]
        assert found.raw_state.tolist() == ["wake", "rem", *["wake"] * 4]
        assert found.state.tolist() == ["wake"] * 6


def test_review_lists_doubtful_and_unscored_intervals():
    review = hypnogram("WN?W|N", confidence=0.5).review()
    found = review[["recording", "onset_s", "duration_s", "states"]].to_numpy().tolist()
    assert found == [
        ["run0", 0, 20, "wake nrem"],
        ["run0", 20, 10, "unscored"],
        ["run0", 30, 10, "wake"],
        ["run1", 0, 10, "nrem"],
    ]
    assert hypnogram("WN", confidence=0.9).review().empty


@pytest.mark.parametrize(
    ("method", "name"), [("to_csv", "h.csv"), ("to_bids", "sub-1_events.tsv"), ("to_mat", "h.mat")]
)
def test_exports_read_back(tmp_path, method, name):
    getattr(hypnogram("WWN?R"), method)(tmp_path / name)
    back = mvgcnn.read_hypnogram(tmp_path / name, epoch_s=1)
    assert (letters(back), back.table.onset_s.tolist()) == ("WWN?R", [0, 10, 20, 30, 40])


def test_agreement_equals_scikit_learn():
    manual, model = np.random.default_rng(0).choice([*SLEEP_STATES, "artifact"], (2, 300))
    found, both = (
        measure_agreement(manual, model, SLEEP_STATES),
        (manual != "artifact") & (model != "artifact"),
    )
    manual, model = manual[both], model[both]
    assert found["kappa"] == pytest.approx(metrics.cohen_kappa_score(manual, model))
    assert found["accuracy"] == pytest.approx(metrics.accuracy_score(manual, model))
    expected = metrics.precision_recall_fscore_support(manual, model, labels=SLEEP_STATES)
    np.testing.assert_allclose(
        [list(own.values()) for own in found["states"].values()], np.transpose(expected)
    )


def test_the_bootstrap_draws_whole_subjects():
    manual = ["wake", "nrem"] * 100
    table = pd.DataFrame(
        {
            "subject": np.repeat(["good", "bad"], 100),
            "manual": manual,
            "state": manual[:100] + manual[::-1][:100],
        }
    )
    assert bootstrap_over_subjects(table, SLEEP_STATES, 0) == {"accuracy": [0, 1], "kappa": [-1, 1]}


def test_calibration_error():
    found = calibration(np.array([0.95, 0.95, 0.55, 0.55]), np.array([True, True, False, False]))
    assert found["error"] == pytest.approx((0.05 + 0.55) / 2)


def test_spectra_find_a_rhythm_and_keep_the_variance():
    frequency = np.fft.rfftfreq(168, 1 / 16.8)
    power = epoch_power(np.sin(2 * np.pi * 7 * np.arange(168) / 16.8)[None, None] + 9, 16.8)[0]
    assert abs(frequency[power.argmax()] - 7) < 0.25
    assert power.sum() * frequency[1] == pytest.approx(0.5, rel=0.02)
    assert epoch_power(noise(50, 9, 167), 10).mean() * 5 == pytest.approx(1, rel=0.03)
