"""Fitting a network's last layer alone: a new regression, or the correction of a trained layer.

A correction learns from a few labels, without losing what the layer already knows:

    logits = keep * (old logits - log priors) + log priors + correction

The correction is a logistic regression on the layer's inputs, penalised toward zero. A good
layer should be kept, under a strong penalty. A useless one should be dropped, under a weak one.
Several such pairs are fitted, and their layers are averaged by how likely they make the labels: the
marginal likelihood, in Laplace's approximation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from mvgcnn.data import EpochDataModule, has_few_labels
from mvgcnn.models import ModelSpec, Network
from mvgcnn.sleep import accuracy_and_kappa, confusion_matrix
from mvgcnn.training import evaluation

AUGMENTED_PASSES = 8
# How much of the old logits is kept, the penalty on half the squared weights, and how much that
# pair is believed before any label is seen. docs/explanation/models.md says how they were chosen.
CANDIDATES = (
    (1.0, 1.0, 1.0),
    (0.7, 0.4, 1.0),
    (0.0, 1.0, 0.003),
    (0.0, 0.1, 0.01),
    (0.0, 0.02, 0.03),
)

_BASELINE_INVERSE_PENALTIES = (0.001, 0.01, 0.1, 1.0, 10.0)
_FOLDS = 5
_ABSENT_LOGIT = -50.0  # of a state without examples
_ABSENT_SHARE = 1e-12
_MAX_COMPONENTS = 256
_WHITENING = 0.4  # 0 for none, and 1 for full
_MIN_SD = 0.1
_PRIOR_STEPS = 30
_OLD_PRIORS_SHARE = 0.35
_ESTIMATE_WORTH = 15  # how many blind labels the estimated priors count as
_USEFUL_KAPPA = 0.3


class Layer(NamedTuple):
    """A linear layer, with one logit for every state."""

    weight: np.ndarray  # (state, feature)
    bias: np.ndarray  # (state,)

    def logits(self, features: np.ndarray) -> np.ndarray:
        """Map features (epoch, feature) to logits (epoch, state)."""
        return features @ self.weight.T + self.bias

    def scaled(self, factor: float) -> "Layer":
        """Return the layer whose logits are `factor` times these."""
        return Layer(self.weight * factor, self.bias * factor)

    def shifted(self, offsets: np.ndarray) -> "Layer":
        """Return the layer whose logits are these plus `offsets` (state,)."""
        return Layer(self.weight, self.bias + offsets)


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
        """Return each state's share of the labels."""
        return np.bincount(self.labels, self.weights, states) / self.weights.sum()

    def stacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the features (row, feature), labels and weights, with the passes in one axis."""
        passes = len(self.features)
        weights = np.tile(self.weights, passes) / passes
        return np.concatenate(self.features), np.tile(self.labels, passes), weights


class Correction(NamedTuple):
    """The outcome of correcting a last layer.

    Attributes:
        loss: On the training epochs.
        priors: The class priors that its logits have.
        unseen_logits: (epoch, state) for the training epochs, each from a layer that was fitted
            without it. None if the recordings are fully labelled.
    """

    loss: float
    priors: np.ndarray
    unseen_logits: np.ndarray | None


def fit_baseline(network: Network, data: EpochDataModule, state_weights: np.ndarray) -> None:
    """Fit the last layer as a new regression, with the penalty that validates best."""
    examples = _training_examples(network, data, state_weights)
    val_features = evaluation.part_features(network, data, "val", passes=1)[0]
    val_labels = evaluation.part_labels(data, "val")
    layers = [
        _regression(examples, len(state_weights), inverse_penalty)
        for inverse_penalty in _BASELINE_INVERSE_PENALTIES
    ]
    losses = [evaluation.log_loss(layer.logits(val_features), val_labels) for layer in layers]
    _set_last_layer(network, layers[np.argmin(losses)])


def correct_last_layer(
    network: Network, data: EpochDataModule, state_weights: np.ndarray, initial: ModelSpec
) -> Correction:
    """Correct the last layer, which is that of the model `initial`, by the training epochs."""
    states = len(state_weights)
    old = _last_layer(network).scaled(1 / initial.temperature)
    priors = np.ones(states)
    if initial.states != data.cohort.states:
        old = old.scaled(0)
    elif initial.transitions:
        # A state that the initial model never saw must be possible now.
        priors = np.array([prior or 1 / states for prior in initial.transitions.priors])
    priors = priors / priors.sum()
    examples = _training_examples(network, data, state_weights)
    unseen_logits = None
    if has_few_labels(data.train_epochs):
        sample = evaluation.spread_sample(data.usable_places())
        background = evaluation.features_at(network, data, sample)
        features = examples.features
        if data.request.augment.is_on:  # cross-validation judges the first pass
            places = data.dataset.places[data.split.rows("train")]
            features = np.concatenate([[evaluation.features_at(network, data, places)], features])
        examples = Examples(features, examples.labels, np.ones(len(examples.labels)))
        is_blind = data.train_epochs.is_blind.to_numpy()
        layer, priors, unseen_logits = _fit_few_labels(old, priors, examples, background, is_blind)
    else:
        layer = corrected(old, priors, examples, background=examples.features[0, :0])
        layer = layer.shifted(_prior_shift(priors, examples))
        priors = examples.shares(states)
    _set_last_layer(network, layer)
    loss = evaluation.log_loss(layer.logits(examples.features[0]), examples.labels)
    return Correction(loss, priors, unseen_logits)


def corrected(old: Layer, priors: np.ndarray, examples: Examples, background: np.ndarray) -> Layer:
    """Fit a correction to the layer `old`, whose class priors are `priors`. The sum has them too.

    So the states' shares among the examples do not matter. They are part of the logits only while
    the correction is fitted. `background` has features (epoch, feature) from all over the
    recordings, with or without a label.
    """
    features, labels, weights = examples.stacked()
    mean, to_components = _standardised_components(features, background)
    inputs = np.column_stack([(features - mean) @ to_components, np.ones(len(features))])
    sampling = np.log((examples.shares(len(priors)) + _ABSENT_SHARE) / priors)

    layers = []
    log_beliefs = []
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


def _fit_few_labels(
    old: Layer,
    old_priors: np.ndarray,
    examples: Examples,
    background: np.ndarray,
    is_blind: np.ndarray,
) -> tuple[Layer, np.ndarray, np.ndarray]:
    """Correct a layer by labels that cover only a part of their recordings.

    Such labels may hold the states in any shares, so the class priors are estimated instead.

    Returns:
        The layer, its class priors, and the examples' cross-validated logits (epoch, state).
    """
    labels = examples.labels
    states = len(old_priors)

    def fit_on(rows: np.ndarray) -> tuple[Layer, np.ndarray]:
        layer = corrected(old, old_priors, examples[rows], background)
        estimate = estimated_priors(layer.logits(background), old_priors)
        counts = _ESTIMATE_WORTH * hedged(estimate, old, examples[rows])
        # Blind labels were drawn at random, so they do tell how common a state is.
        counts += np.bincount(labels[rows & is_blind], minlength=states)
        priors = counts / counts.sum()
        return layer.shifted(np.log(priors / old_priors)), priors

    folds = _folds(labels)
    unseen = np.zeros((len(labels), states))
    for fold in np.unique(folds):
        layer, _ = fit_on(folds != fold)
        unseen[folds == fold] = layer.logits(examples.features[0, folds == fold])
    layer, priors = fit_on(np.ones(len(labels), bool))
    # A few epochs are easily separated, so the layer may be overconfident.
    temperature = evaluation.likeliest_temperature(unseen + _prior_shift(priors, examples), labels)
    temperature = max(1.0, temperature)
    return layer.scaled(1 / temperature), priors, unseen / temperature


def _prior_shift(priors: np.ndarray, examples: Examples) -> np.ndarray:
    """Return what to add to logits with these class priors, so that they have the examples'."""
    return np.log(examples.shares(len(priors)) / priors + np.exp(_ABSENT_LOGIT))


def _folds(labels: np.ndarray) -> np.ndarray:
    """Give each fold a stretch of each state, since neighbouring epochs are alike."""
    folds = np.zeros(len(labels), int)
    for state, count in enumerate(np.bincount(labels)):
        # The shift spreads the states that have fewer labels than there are folds.
        folds[labels == state] = (np.arange(count) * _FOLDS // max(count, 1) + state) % _FOLDS
    return folds


def _training_examples(
    network: Network, data: EpochDataModule, state_weights: np.ndarray
) -> Examples:
    passes = AUGMENTED_PASSES if data.request.augment.is_on else 1
    labels = evaluation.part_labels(data, "train")
    features = evaluation.part_features(network, data, "train", passes)
    return Examples(features, labels, state_weights[labels])


def _mean_and_scale(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what standardises features (epoch, feature)."""
    sds = features.std(axis=0)
    # A feature that hardly moved in these epochs may move in others.
    return features.mean(axis=0), np.maximum(sds, max(0.01 * sds.mean(), 1e-12))


def _standardised_components(
    features: np.ndarray, background: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, and a matrix (feature, component) to inputs with a total variance of 1.

    The features are standardised, and their principal components are partly whitened. Otherwise
    many features that say the same would hide one that says something else.
    """
    both = np.concatenate([features, background])
    mean, scale = _mean_and_scale(both)
    _, sizes, directions = np.linalg.svd((both - mean) / scale, full_matrices=False)
    sds = sizes[:_MAX_COMPONENTS] / np.sqrt(len(both))
    factors = (sds + _MIN_SD) ** -_WHITENING
    factors /= np.linalg.norm(factors * sds) or 1
    return mean, directions[:_MAX_COMPONENTS].T * factors / scale[:, None]


def _penalised_regression(
    inputs: np.ndarray, start: np.ndarray, labels: np.ndarray, weights: np.ndarray, penalty: float
) -> tuple[np.ndarray, float]:
    """Fit what to add to the logits `start` (row, state), from `inputs` (row, input).

    Returns:
        The fitted weights (state, input), and the log of the marginal likelihood.
    """
    states = start.shape[1]
    shape = (states, inputs.shape[1])
    truth = np.eye(states)[labels]

    def loss_and_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        log_p = log_softmax(start + inputs @ flat.reshape(shape).T, axis=1)
        loss = penalty / 2 * flat @ flat - weights @ (truth * log_p).sum(axis=1)
        errors = weights[:, None] * (np.exp(log_p) - truth)
        return loss, penalty * flat + (errors.T @ inputs).ravel()

    best = minimize(loss_and_gradient, np.zeros(np.prod(shape)), jac=True, method="L-BFGS-B")
    fitted = best.x.reshape(shape)
    p = softmax(start + inputs @ fitted.T, axis=1)
    covariances = weights[:, None, None] * p[:, :, None] * (np.eye(states) - p[:, None, :])
    hessian = np.block(
        [[inputs.T * pair @ inputs for pair in row] for row in covariances.transpose(1, 2, 0)]
    )
    log_volume = np.linalg.slogdet(np.eye(len(hessian)) + hessian / penalty)[1]
    return fitted, float(-best.fun - log_volume / 2)


def _regression(examples: Examples, states: int, inverse_penalty: float) -> Layer:
    """Fit a logistic regression on standardised features. The layer includes that scaling."""
    from sklearn.linear_model import LogisticRegression

    features, labels, weights = examples.stacked()
    mean, scale = _mean_and_scale(features)
    fitted = LogisticRegression(C=inverse_penalty, max_iter=2000)
    fitted.fit((features - mean) / scale, labels, weights)
    weight = np.zeros((states, len(mean)))
    bias = np.full(states, _ABSENT_LOGIT)
    bias[fitted.classes_] = 0
    with_weights = fitted.classes_[-len(fitted.coef_) :]  # of two classes, only the second
    weight[with_weights] = fitted.coef_ / scale
    bias[with_weights] = fitted.intercept_ - weight[with_weights] @ mean
    return Layer(weight, bias)


def _last_layer(network: Network) -> Layer:
    """Read the layer. One with a single logit gets a first logit of 0."""
    stored = network.last_layer().state_dict()
    weight, bias = (stored[name].cpu().double().numpy() for name in Layer._fields)
    missing = network.shape.states - network.outputs
    return Layer(np.pad(weight, ((missing, 0), (0, 0))), np.pad(bias, (missing, 0)))


def _set_last_layer(network: Network, layer: Layer) -> None:
    if network.outputs == 1:
        layer = Layer(layer.weight[1:] - layer.weight[:1], layer.bias[1:] - layer.bias[:1])
    tensors = {name: torch.from_numpy(array) for name, array in layer._asdict().items()}
    network.last_layer().load_state_dict(tensors)
