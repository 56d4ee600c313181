"""The correction of a linear layer, against plain twins."""

import numpy as np
import pytest
import torch
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from mvgcnn.training import last_layer
from mvgcnn.training.last_layer import Examples, Layer, corrected, estimated_priors, hedged

PRIORS = np.array([0.7, 0.25, 0.05])
CENTRES = 1.5 * np.eye(3, 8)
IDEAL = Layer(CENTRES, np.log(PRIORS))  # for unit noise around CENTRES


def draw(labels, seed):
    return CENTRES[labels] + np.random.default_rng(seed).standard_normal((len(labels), 8))


def examples(labels, seed=0):
    return Examples(draw(labels, seed)[None], labels, np.ones(len(labels)))


def recording(seed, shares=PRIORS):
    labels = np.random.default_rng([seed, 1]).choice(3, 3000, p=shares)
    return draw(labels, [seed, 2]), labels


def test_one_candidate_equals_gradient_descent_on_the_plain_formula(monkeypatch):
    monkeypatch.setattr(last_layer, "CANDIDATES", ((0.7, 0.4, 1.0),))
    monkeypatch.setattr(last_layer, "_WHITENING", 0)
    picked, (usual, _) = examples(np.repeat([0, 1, 2], [3, 2, 1])), recording(0)
    both = np.concatenate([picked.features[0], usual])
    weights = torch.zeros(9, 3, dtype=float, requires_grad=True)

    def logits(features):
        inputs = torch.tensor((features - both.mean(axis=0)) / both.std(axis=0) / 8**0.5)
        kept = 0.7 * (IDEAL.logits(features) - np.log(PRIORS)) + np.log(PRIORS)
        return torch.tensor(kept) + inputs @ weights[:8] + weights[8]

    sampling = torch.tensor(np.log(np.array([3, 2, 1]) / 6 / PRIORS))
    for _ in range(1000):
        log_p = (logits(picked.features[0]) + sampling).log_softmax(dim=1)
        loss = 0.4 / 2 * weights.square().sum() - log_p[range(6), picked.labels].sum()
        weights.data -= 0.1 * torch.autograd.grad(loss, weights)[0]
    found = corrected(IDEAL, PRIORS, picked, usual).logits(usual)
    np.testing.assert_allclose(found, logits(usual).detach(), atol=2e-3)


def test_full_whitening_gives_uncorrelated_inputs_of_one_size(monkeypatch):
    monkeypatch.setattr(last_layer, "_WHITENING", 1)
    monkeypatch.setattr(last_layer, "_MIN_SD", 0)
    features = recording(0)[0].cumsum(axis=1)
    mean, matrix = last_layer._standardised_components(features[:30], features[30:])
    np.testing.assert_allclose(
        np.cov((features - mean) @ matrix, rowvar=False), np.eye(8) / 8, atol=1e-4
    )


def test_the_evidence_equals_an_average_over_draws_from_the_prior():
    random = np.random.default_rng(0)
    inputs, start, labels = random.normal(size=(12, 2)), np.zeros((12, 3)), np.arange(12) % 3
    _, found = last_layer._penalised_regression(inputs, start, labels, np.ones(12), 2.0)
    weights = random.normal(scale=2**-0.5, size=(100_000, 2, 3))
    likelihoods = softmax(inputs @ weights, axis=2)[:, range(12), labels].prod(axis=1)
    assert found == pytest.approx(np.log(likelihoods.mean()), abs=0.15)  # Laplace's own error


@pytest.mark.parametrize("counts", [(10, 10, 10), (4, 4, 22), (15, 15, 0)])
def test_a_good_layer_stays_good_whatever_the_shares_of_the_labels(counts):
    (usual, truth), changes, rem_shares = recording(0), [], []
    for seed in range(10):
        layer = corrected(IDEAL, PRIORS, examples(np.repeat([0, 1, 2], counts), seed), usual)
        predicted = layer.logits(usual).argmax(axis=1)
        changes.append(
            np.mean(predicted == truth) - np.mean(IDEAL.logits(usual).argmax(1) == truth)
        )
        rem_shares.append(np.mean(predicted == 2))
    assert np.mean(changes) > -0.025 and 0.005 < np.mean(rem_shares) < 0.06


def test_a_layer_that_is_always_wrong_does_as_well_as_a_new_regression():
    usual, truth = recording(0)
    wrong, accuracies = Layer(3 * np.roll(CENTRES, 1, axis=0), IDEAL.bias), []
    for seed in range(10):
        picked = examples(np.repeat([0, 1, 2], 10), seed)
        new = LogisticRegression().fit(picked.features[0], picked.labels)
        ours = corrected(wrong, PRIORS, picked, usual).logits(usual)
        both = ours, new.decision_function(usual) + np.log(PRIORS)
        accuracies.append([np.mean(logits.argmax(axis=1) == truth) for logits in both])
    corrected_accuracy, new_accuracy = np.mean(accuracies, axis=0)
    assert np.mean(wrong.logits(usual).argmax(axis=1) == truth) < 0.3
    assert corrected_accuracy > max(0.75, new_accuracy - 0.03)


def test_the_priors_are_estimated_without_labels(monkeypatch):
    shares = np.array([0.2, 0.6, 0.2])
    logits = IDEAL.logits(recording(0, shares)[0])
    drawn_back = estimated_priors(logits, PRIORS)
    assert ((drawn_back - PRIORS) * (shares - drawn_back) > 0).all()
    monkeypatch.setattr(last_layer, "_OLD_PRIORS_SHARE", 0)
    np.testing.assert_allclose(estimated_priors(logits, PRIORS), shares, atol=0.03)


def test_only_the_priors_of_a_useless_layer_are_flattened():
    picked = examples(np.repeat([0, 1, 2], 20))
    np.testing.assert_allclose(hedged(PRIORS, IDEAL, picked), PRIORS)
    np.testing.assert_allclose(
        hedged(PRIORS, IDEAL.scaled(0), picked), PRIORS**0.5 / sum(PRIORS**0.5)
    )
