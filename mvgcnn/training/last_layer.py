"""Fitting a network's last layer alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from mvgcnn.data import EpochDataModule, has_few_labels
from mvgcnn.models import ModelSpec, Network
from mvgcnn.sleep import accuracy_and_kappa, confusion_matrix
from mvgcnn.training.evaluation import (
    likeliest_temperature,
    log_loss,
    outputs_at,
    outputs_for,
    spread_sample,
)

# How much of the old logits is kept, the penalty on half the squared weights, and how much that
# pair is believed before any label is seen. docs/models.md says how they were chosen.
CANDIDATES = (
    (1.0, 1.0, 1.0),
    (0.7, 0.4, 1.0),
    (0.0, 1.0, 0.003),
    (0.0, 0.1, 0.01),
    (0.0, 0.02, 0.03),
)
_MOST_COMPONENTS = 256
_WHITENING = 0.4  # 0 for none, and 1 for full
_SMALLEST_SD = 0.1
_IMPOSSIBLE = 1e-12
_PRIOR_STEPS = 30
_USEFUL_KAPPA = 0.3
_OLD_PRIORS_SHARE = 0.35


class Layer(NamedTuple):
    weight: np.ndarray  # (state, feature)
    bias: np.ndarray

    def logits(self, features: np.ndarray) -> np.ndarray:
        return features @ self.weight.T + self.bias

    def scaled(self, factor: float) -> "Layer":
        return Layer(self.weight * factor, self.bias * factor)

    def shifted(self, logits: np.ndarray) -> "Layer":
        return Layer(self.weight, self.bias + logits)


@dataclass(frozen=True)
class Examples:
    """Labelled epochs.

    Attributes:
        features: What the layer takes (pass, epoch, feature). Augmenting gives several passes.
        labels: Each epoch's state, as an index.
        weights: How much each epoch counts.
    """

    features: np.ndarray
    labels: np.ndarray
    weights: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Examples":
        return Examples(self.features[:, rows], self.labels[rows], self.weights[rows])

    def shares(self, states: int) -> np.ndarray:
        """Give each state's share of the labels."""
        return np.bincount(self.labels, self.weights, states) / self.weights.sum()


def corrected(old: Layer, priors: np.ndarray, examples: Examples, usual: np.ndarray) -> Layer:
    """Fit a correction to the layer `old`, whose class priors are `priors`. The sum has them too.

    So the states' shares among the examples do not matter. They are part of the logits only while
    the correction is fitted. `usual` has features (epoch, feature) of the recordings at large.
    """
    passes, features = len(examples.features), np.concatenate(examples.features)
    mean, to_components = _standardised_components(features, usual)
    inputs = np.column_stack([(features - mean) @ to_components, np.ones(len(features))])
    labels, weights = np.tile(examples.labels, passes), np.tile(examples.weights, passes) / passes
    sampling = np.log((examples.shares(len(priors)) + _IMPOSSIBLE) / priors)

    layers, log_beliefs = [], []
    for keep, penalty, belief in CANDIDATES:
        kept = old.scaled(keep).shifted((1 - keep) * np.log(priors))
        start = kept.logits(features) + sampling
        fitted, log_evidence = _penalised_regression(inputs, start, labels, weights, penalty)
        weight = fitted[:, :-1] @ to_components.T
        layers.append(Layer(kept.weight + weight, kept.bias + fitted[:, -1] - weight @ mean))
        log_beliefs.append(log_evidence + np.log(belief))
    beliefs = softmax(log_beliefs)
    return Layer(
        np.average([layer.weight for layer in layers], axis=0, weights=beliefs),
        np.average([layer.bias for layer in layers], axis=0, weights=beliefs),
    )


def estimated_priors(logits: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """Estimate how common each state is among unlabelled epochs, from their logits (epoch, state).

    This is the expectation-maximisation of Saerens, Latinne and Decaestecker (2002). It is drawn
    toward `priors`, which the logits have, since those are never perfectly calibrated.
    """
    estimate = priors
    for _ in range(_PRIOR_STEPS):
        shares = softmax(logits + np.log(estimate / priors), axis=1).mean(axis=0)
        estimate = (1 - _OLD_PRIORS_SHARE) * shares + _OLD_PRIORS_SHARE * priors
    return estimate


def hedged(priors: np.ndarray, old: Layer, examples: Examples) -> np.ndarray:
    """Draw estimated priors toward equal shares, as far as the old layer fails on the examples.

    The estimate then rests on the few labels alone. It is noisy, and would hide the rare states.
    """
    predicted = old.logits(examples.features[0]).argmax(axis=1)
    confusion = confusion_matrix(examples.labels, predicted, range(len(priors)))
    kappa = np.nan_to_num(accuracy_and_kappa(confusion)[1], nan=1)
    flattened = priors ** np.interp(kappa, [0, _USEFUL_KAPPA], [0.5, 1])
    return flattened / flattened.sum()


def _standardised_components(
    features: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and a matrix (feature, component) to inputs with a total variance of 1.

    The features are standardised, and their principal components are partly whitened. Otherwise
    many features that say the same would hide one that says something else.
    """
    both = np.concatenate([features, usual])
    mean, scale = both.mean(axis=0), both.std(axis=0)
    # A feature that hardly moved in these epochs may move in others.
    scale = np.maximum(scale, max(0.01 * scale.mean(), 1e-12))
    _, sizes, directions = np.linalg.svd((both - mean) / scale, full_matrices=False)
    sds = sizes[:_MOST_COMPONENTS] / np.sqrt(len(both))
    factors = (sds + _SMALLEST_SD) ** -_WHITENING
    factors /= np.linalg.norm(factors * sds) or 1
    return mean, directions[:_MOST_COMPONENTS].T * factors / scale[:, None]


def _penalised_regression(
    inputs: np.ndarray, start: np.ndarray, labels: np.ndarray, weights: np.ndarray, penalty: float
) -> tuple[np.ndarray, float]:
    """Fit what to add to the logits `start`. Returns it (state, input), and the log evidence."""
    shape = start.shape[1], inputs.shape[1]
    truth = np.eye(shape[0])[labels]

    def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        log_p = log_softmax(start + inputs @ flat.reshape(shape).T, axis=1)
        loss = penalty / 2 * flat @ flat - weights @ (truth * log_p).sum(axis=1)
        errors = weights[:, None] * (np.exp(log_p) - truth)
        return loss, penalty * flat + (errors.T @ inputs).ravel()

    best = minimize(loss_and_gradient, np.zeros(np.prod(shape)), jac=True, method="L-BFGS-B")
    fitted = best.x.reshape(shape)
    p = softmax(start + inputs @ fitted.T, axis=1)
    covariances = weights[:, None, None] * p[:, :, None] * (np.eye(shape[0]) - p[:, None, :])
    hessian = np.block(
        [[inputs.T * pair @ inputs for pair in row] for row in covariances.transpose(1, 2, 0)]
    )
    log_volume = np.linalg.slogdet(np.eye(len(hessian)) + hessian / penalty)[1]
    return fitted, float(-best.fun - log_volume / 2)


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
