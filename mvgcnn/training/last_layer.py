"""Fitting a network's last layer alone, as a logistic regression that is run to convergence."""

from typing import NamedTuple

import numpy as np
import torch

from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.models.network import Network
from mvgcnn.training.evaluation import likeliest_temperature, log_loss, outputs_for

_BASELINE_INVERSE_PENALTIES = (0.001, 0.01, 0.1, 1.0, 10.0)
# Choosing it among a few dozen epochs, by cross-validation, did worse than keeping it fixed.
_INVERSE_PENALTY = 0.5
_FOLDS = 5
AUGMENTED_PASSES = 8
_NEVER = -50.0  # the logit of a state without examples


class _Layer(NamedTuple):
    weight: np.ndarray  # (state, feature)
    bias: np.ndarray

    def logits(self, features: np.ndarray) -> np.ndarray:
        return features @ self.weight.T + self.bias


def fit_baseline(network: Network, data: EpochDataModule, state_weights: np.ndarray) -> None:
    """With the penalty that validates best."""
    (train, labels), (val, val_labels) = (_features(network, data, p) for p in ("train", "val"))
    layers = (_regression(train, labels, state_weights, c) for c in _BASELINE_INVERSE_PENALTIES)
    _set_last_layer(network, min(layers, key=lambda one: log_loss(one.logits(val[0]), val_labels)))


def fit_last_layer(network: Network, data: EpochDataModule, state_weights: np.ndarray) -> float:
    """For fine-tuning, where validation may be too small to choose anything. Returns the loss.

    A few epochs are easily separated, which would make the layer overconfident. So it is scaled to
    fit the training epochs as they are predicted by layers that have not seen them.
    """
    features, labels = _features(network, data, "train")
    layer = _regression(features, labels, state_weights, _INVERSE_PENALTY)
    # Each fold is a stretch of each state, since neighbouring epochs are alike.
    folds, counts = np.zeros(len(labels), int), np.bincount(labels)
    for state, count in enumerate(counts):
        folds[labels == state] = np.arange(count) * _FOLDS // max(count, 1) if count > 1 else -1
    unseen = np.zeros((len(labels), len(state_weights)))
    for fold in set(folds) - {-1}:
        rest = folds != fold
        other = _regression(features[:, rest], labels[rest], state_weights, _INVERSE_PENALTY)
        unseen[~rest] = other.logits(features[0, ~rest])
    temperature = max(1.0, likeliest_temperature(unseen[folds >= 0], labels[folds >= 0]))
    layer = _Layer(layer.weight / temperature, layer.bias / temperature)
    _set_last_layer(network, layer)
    return log_loss(layer.logits(features[0]), labels)


def _features(network: Network, data: EpochDataModule, part: str) -> tuple[np.ndarray, np.ndarray]:
    """(pass, epoch, feature), and the epochs' labels."""
    rows = data.split.rows(part)
    passes = AUGMENTED_PASSES if part == "train" and data.request.augment.is_on else 1
    found = outputs_for(network, network.embed, data, part, f"Features of {part}", passes)
    return found.numpy().reshape(passes, len(rows), -1), data.dataset.labels[rows]


def _regression(
    features: np.ndarray, labels: np.ndarray, state_weights: np.ndarray, inverse_penalty: float
) -> _Layer:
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
    return _Layer(weight, bias)


def _set_last_layer(network: Network, layer: _Layer) -> None:
    values = {name: part[-network.outputs :] for name, part in layer._asdict().items()}
    network.last_layer().load_state_dict({k: torch.from_numpy(v) for k, v in values.items()})
