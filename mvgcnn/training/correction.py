"""Correcting a linear layer from a few labels, without losing what it already knows.

    logits = keep * (old logits - log priors) + log priors + correction

The correction is a logistic regression on the layer's inputs, penalised toward zero. A good
layer should be kept, under a strong penalty. A useless one should be dropped, under a weak one.
Several such pairs are fitted, and their layers are averaged by how likely they make the labels: the
marginal likelihood, in Laplace's approximation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from mvgcnn.sleep import accuracy_and_kappa, confusion_matrix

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
