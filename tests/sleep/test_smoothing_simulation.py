"""Smoothing with real hypnograms and simulated errors, and with the published model's real ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from benchmarks import smoothing

import mvgcnn
from mvgcnn.models import FocalLoss
from mvgcnn.sleep import paper_transitions, undo_focal_loss, with_fitted_weight
from tests.builders import noise


@pytest.fixture(scope="module")
def table(shared):
    return smoothing.real_epochs(shared / "data/mouse-hypnograms")


def smoothed_as_published(outputs):
    epoch = np.arange(len(outputs))
    columns = {"epoch": epoch, "onset_s": 10.0 * epoch, "duration_s": 10.0}
    table = pd.DataFrame(columns).assign(recording="run", subject="mouse")
    return smoothing.as_hypnogram(table, outputs, paper_transitions()).smooth().labels


@pytest.mark.parametrize("gamma", [0.5, 2, 5])
def test_undoing_the_focal_loss_gives_the_probabilities_that_were_trained_on(gamma):
    probabilities = torch.tensor([0.7, 0.24, 0.06])
    logits, loss = torch.zeros(3, requires_grad=True), FocalLoss(gamma, 3 * probabilities)
    optimizer = torch.optim.Adam([logits], 0.03)
    for _ in range(400):
        optimizer.zero_grad()
        loss(logits.expand(3, 3), torch.arange(3)).backward()
        optimizer.step()
    outputs = logits.detach().softmax(0).double().numpy()[None]
    assert outputs.max() < 0.67
    np.testing.assert_allclose(undo_focal_loss(outputs, gamma)[0], probabilities, atol=2e-3)
    np.testing.assert_allclose(undo_focal_loss(np.eye(3), gamma), np.eye(3), atol=1e-6)


def test_learned_transitions_mend_a_focal_classifier(table):
    true_count = smoothing.as_hypnogram(table, np.eye(3)[table.label]).statistics()["transitions"]
    outputs = smoothing.classified(table, np.bincount(table.label) / len(table), 0.5, seed=1)
    smoothed = smoothing.smoothed_by_other_mice(table, outputs)
    assert smoothing.as_hypnogram(table, outputs).statistics()["transitions"] > 2 * true_count
    assert smoothed.agreement()["kappa"] >= 0.80
    assert (smoothed.labels == "rem").mean() == pytest.approx((table.label == 2).mean(), abs=0.03)
    assert 0.8 < smoothed.statistics()["transitions"] / true_count < 1.2


def test_the_published_transitions_mend_a_focal_classifier(table):
    transitions = paper_transitions()
    outputs = smoothing.classified(table, np.array(transitions.priors), 0.5, seed=1)
    smoothed = smoothing.as_hypnogram(table, outputs, transitions).smooth()
    assert smoothed.agreement()["kappa"] >= 0.80
    assert (smoothed.labels == "rem").mean() == pytest.approx((table.label == 2).mean(), abs=0.03)


def test_the_evidence_weight_keeps_brief_bouts(table):
    mouse = table[table.subject == "sub-038"].reset_index(drop=True)
    true_count = smoothing.as_hypnogram(mouse, np.eye(3)[mouse.label]).statistics()["transitions"]
    outputs = smoothing.classified(mouse, np.bincount(mouse.label) / len(mouse), 0)
    sticky = replace(paper_transitions(), matrix=(0.997 * np.eye(3) + 0.001).tolist())
    fitted = with_fitted_weight(sticky, mouse, undo_focal_loss(outputs, 2))
    plain, weighted = (
        smoothing.as_hypnogram(mouse, outputs, transitions).smooth().statistics()["transitions"]
        for transitions in (sticky, fitted)
    )
    assert plain < 0.7 * true_count
    assert weighted == pytest.approx(true_count, rel=0.1)


@pytest.mark.parametrize("outputs", [(0.6, 0.1, 0.3), (0.55, 0.4, 0.05), (0.1, 0.55, 0.35)])
def test_a_steady_second_choice_does_not_win(outputs):
    labels = smoothed_as_published(np.tile(outputs, (500, 1)))
    assert set(labels) == {("wake", "nrem")[np.argmax(outputs)]}


def test_the_reference_run_keeps_its_wake(shared, checkpoint):
    hypnogram = mvgcnn.score(shared / "reference/run-v7.mat", checkpoint, smooth="hmm")
    assert hypnogram.labels[hypnogram.table.raw_state == "wake"].tolist() == ["wake"] * 4


@pytest.mark.parametrize("level", [0, 0.3, 0.5])
def test_an_awake_mouse_gains_no_rem(published_model, awake_mouse, level):
    called = smoothed = 0
    for seed in range(10 if level else 1):
        spread = level * awake_mouse.std(axis=1, keepdims=True)
        values = awake_mouse + spread * noise(*awake_mouse.shape, seed=seed)
        outputs = published_model.predict_proba(values.reshape(36, 40, 168).swapaxes(0, 1))
        labels = smoothed_as_published(outputs)
        assert (labels == "wake").sum() >= 28
        called += (outputs.argmax(axis=1) == 2).sum()
        smoothed += (labels == "rem").sum()
    assert smoothed <= called
