"""Fitting a network's last layer alone: the band-power baseline, and the correction of a model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from mvgcnn.data import EpochDataModule, has_few_labels
from mvgcnn.models import ModelSpec, Network
from mvgcnn.training.correction import Examples, Layer, corrected, estimated_priors, hedged
from mvgcnn.training.evaluation import (
    likeliest_temperature,
    log_loss,
    outputs_at,
    outputs_for,
    spread_sample,
)

AUGMENTED_PASSES = 8

_BASELINE_INVERSE_PENALTIES = (0.001, 0.01, 0.1, 1.0, 10.0)
_FOLDS = 5
_NEVER = -50.0  # the logit of a state without examples
_ESTIMATE_WORTH = 15  # how many blind labels the estimated priors count as


class Fit(NamedTuple):
    """What a corrected layer came to.

    Attributes:
        loss: On the training epochs.
        priors: The class priors that its logits have.
        unseen_logits: (epoch, state) for the training epochs, each from a layer that was fitted
            without it. None if the recordings are fully labelled.
    """

    loss: float
    priors: np.ndarray
    unseen_logits: np.ndarray | None = None


def fit_baseline(network: Network, data: EpochDataModule, state_weights: np.ndarray) -> None:
    """Fit a new regression, with the penalty that validates best."""
    (train, labels), (val, val_labels) = (_features(network, data, p) for p in ("train", "val"))
    layers = (_regression(train, labels, state_weights, c) for c in _BASELINE_INVERSE_PENALTIES)
    _set_last_layer(network, min(layers, key=lambda one: log_loss(one.logits(val[0]), val_labels)))


def correct_last_layer(
    network: Network, data: EpochDataModule, state_weights: np.ndarray, initial: ModelSpec
) -> Fit:
    """Correct the last layer, which is that of the model `initial`, by the training epochs."""
    states = len(state_weights)
    old, priors = _last_layer(network).scaled(1 / initial.temperature), np.ones(states)
    if initial.states != data.cohort.states:
        old = old.scaled(0)
    elif initial.transitions:
        # A state that the initial model never saw must be possible now.
        priors = np.array([prior or 1 / states for prior in initial.transitions.priors])
    priors = priors / priors.sum()
    features, labels = _features(network, data, "train")
    if has_few_labels(data.train_epochs):
        usual = outputs_at(
            network, network.embed, data, spread_sample(data.usable_places()), "Features"
        )
        if data.request.augment.is_on:  # cross-validation judges the first pass
            places = data.dataset.places[data.split.rows("train")]
            unchanged = outputs_at(network, network.embed, data, places, "Features")
            features = np.concatenate([unchanged.numpy()[None], features])
        is_blind = data.train_epochs.is_blind.to_numpy()
        examples = Examples(features, labels, np.ones(len(labels)))
        layer, priors, unseen = _FewLabels(old, priors, examples, is_blind, usual.numpy()).fit()
    else:
        examples, unseen = Examples(features, labels, state_weights[labels]), None
        shares = examples.shares(states)
        layer = corrected(old, priors, examples, features[0, :0])
        layer = layer.shifted(np.log(shares / priors + np.exp(_NEVER)))
        priors = shares
    _set_last_layer(network, layer)
    return Fit(log_loss(layer.logits(features[0]), labels), priors, unseen)


@dataclass(frozen=True)
class _FewLabels:
    """Labels that cover only a part of their recordings, and so may hold the states in any shares.

    `usual` has the features (epoch, feature) of those recordings at large.
    """

    old: Layer
    priors: np.ndarray
    examples: Examples
    is_blind: np.ndarray
    usual: np.ndarray

    def fit(self) -> tuple[Layer, np.ndarray, np.ndarray]:
        """Return the layer, its priors, and the cross-validated logits of the examples."""
        labels = self.examples.labels
        folds, unseen = _folds(labels), np.zeros((len(labels), len(self.priors)))
        for fold in np.unique(folds):
            layer, _ = self._fit_on(folds != fold)
            unseen[folds == fold] = layer.logits(self.examples.features[0, folds == fold])
        layer, priors = self._fit_on(np.ones(len(labels), bool))
        # A few epochs are easily separated, so the layer may be overconfident.
        sampling = np.log(self.examples.shares(len(priors)) / priors + np.exp(_NEVER))
        temperature = max(1.0, likeliest_temperature(unseen + sampling, labels))
        return layer.scaled(1 / temperature), priors, unseen / temperature

    def _fit_on(self, rows: np.ndarray) -> tuple[Layer, np.ndarray]:
        layer = corrected(self.old, self.priors, self.examples[rows], self.usual)
        estimate = estimated_priors(layer.logits(self.usual), self.priors)
        counts = _ESTIMATE_WORTH * hedged(estimate, self.old, self.examples[rows])
        # Blind labels were drawn at random, so they do tell how common a state is.
        counts += np.bincount(self.examples.labels[rows & self.is_blind], minlength=len(counts))
        priors = counts / counts.sum()
        return layer.shifted(np.log(priors / self.priors)), priors


def _folds(labels: np.ndarray) -> np.ndarray:
    """Give each fold a stretch of each state, since neighbouring epochs are alike."""
    folds = np.zeros(len(labels), int)
    for state, count in enumerate(np.bincount(labels)):
        # The shift spreads the states that have fewer labels than there are folds.
        folds[labels == state] = (np.arange(count) * _FOLDS // max(count, 1) + state) % _FOLDS
    return folds


def _features(network: Network, data: EpochDataModule, part: str) -> tuple[np.ndarray, np.ndarray]:
    """(pass, epoch, feature), and the epochs' labels."""
    rows = data.split.rows(part)
    passes = AUGMENTED_PASSES if part == "train" and data.request.augment.is_on else 1
    found = outputs_for(network, network.embed, data, part, f"Features of {part}", passes)
    return found.numpy().reshape(passes, len(rows), -1), data.dataset.labels[rows]


def _regression(
    features: np.ndarray, labels: np.ndarray, state_weights: np.ndarray, inverse_penalty: float
) -> Layer:
    """On standardised features (pass, epoch, feature). The scaling is folded into the layer."""
    from sklearn.linear_model import LogisticRegression

    passes, values = len(features), features.reshape(-1, features.shape[-1])
    mean, scale = values.mean(axis=0), values.std(axis=0)
    # A feature that hardly moved in these few epochs may move in others.
    scale = np.maximum(scale, max(0.01 * scale.mean(), 1e-12))
    labels = np.tile(labels, passes)
    fitted = LogisticRegression(C=inverse_penalty, max_iter=2000)
    fitted.fit((values - mean) / scale, labels, state_weights[labels] / passes)
    weight, bias = np.zeros((len(state_weights), len(mean))), np.full(len(state_weights), _NEVER)
    scored = fitted.classes_[-len(fitted.coef_) :]
    bias[fitted.classes_] = 0
    weight[scored] = fitted.coef_ / scale
    bias[scored] = fitted.intercept_ - weight[scored] @ mean
    return Layer(weight, bias)


def _last_layer(network: Network) -> Layer:
    """Read the layer. One with a single logit gets a first logit of 0."""
    stored, absent = network.last_layer().state_dict(), network.shape.states - network.outputs
    weight, bias = (stored[name].cpu().double().numpy() for name in Layer._fields)
    return Layer(np.pad(weight, ((absent, 0), (0, 0))), np.pad(bias, (absent, 0)))


def _set_last_layer(network: Network, layer: Layer) -> None:
    if network.outputs == 1:
        layer = Layer(layer.weight[1:] - layer.weight[:1], layer.bias[1:] - layer.bias[:1])
    values = {name: torch.from_numpy(part) for name, part in layer._asdict().items()}
    network.last_layer().load_state_dict(values)
