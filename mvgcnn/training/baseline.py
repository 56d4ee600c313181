"""Fitting the band-power baseline with scikit-learn."""

import numpy as np
import torch

from mvgcnn.data.datamodule import EpochDataModule
from mvgcnn.models.bandpower import BandPowerNetwork

_PENALTIES = (0.001, 0.01, 0.1, 1.0, 10.0)


def fit_baseline(
    network: BandPowerNetwork, data: EpochDataModule, state_weights: np.ndarray
) -> None:
    """Logistic regression on standardised features, with the penalty that validates best."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    def features(part: str) -> tuple[np.ndarray, np.ndarray]:
        batches = list(data.batches(part))
        values = torch.cat([network.features(traces) for _, traces, _ in batches])
        return values.double().numpy(), torch.cat([labels for *_, labels in batches]).numpy()

    (train, labels), (val, val_labels) = features("train"), features("val")
    scaler, best = StandardScaler().fit(train), (np.inf, dict[str, torch.Tensor]())
    for penalty in _PENALTIES:
        fitted = LogisticRegression(C=penalty, max_iter=2000)
        fitted.fit(scaler.transform(train), labels, state_weights[labels])
        # The scaler is folded into the weights. A state without examples is never chosen.
        weight = np.zeros((network.shape.states, train.shape[1]))
        bias = np.full(network.shape.states, -50.0)
        scored = fitted.classes_[-len(fitted.coef_) :]
        bias[fitted.classes_] = 0
        weight[scored] = fitted.coef_ / scaler.scale_
        bias[scored] = fitted.intercept_ - weight[scored] @ scaler.mean_
        logits = torch.from_numpy(val @ weight.T + bias)
        loss = float(torch.nn.functional.cross_entropy(logits, torch.from_numpy(val_labels)))
        if loss < best[0]:
            parameters = {"weight": weight[-network.outputs :], "bias": bias[-network.outputs :]}
            best = loss, {name: torch.from_numpy(values) for name, values in parameters.items()}
    network.dense.load_state_dict(best[1])
