"""Checking graphs, probabilities and training on each device against plain torch on the CPU."""

import copy
import os
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.core import InputError, choose_device, gpu_count, has_mps, one_line
from mvgcnn.data import mean_steps, simulate_run
from mvgcnn.graphs import (
    GraphSettings,
    awkward_series,
    graphs_on,
    kernel_on,
    pack_by,
    pack_with_torch,
)
from mvgcnn.io import PAPER_EPOCH_FRAMES
from mvgcnn.models import (
    FUSED_KERNELS_VARIABLE,
    Amplitude,
    FocalLoss,
    Model,
    ModelSpec,
    Network,
    paper_spec,
    predictor_for,
    state_logits,
    without_tf32,
)

EPOCHS = 32
MAX_PROBABILITY_ERROR = 1e-4
# Relative. Rounding can move a maximum of a pooling layer, and with it a share of the gradient.
MAX_TRAINING_ERROR = 0.02
_STEPS = 3
_BATCH_EPOCHS = 4
_CPU = torch.device("cpu")
_GRAPHS = {
    "natural": GraphSettings(),
    "horizontal": GraphSettings("horizontal"),
    "penetrable": GraphSettings(penetrable_limit=1),
}
_NETWORKS = ("paper", "lag", "sequence")


@dataclass(frozen=True)
class Check:
    """The result of one check on one device.

    Attributes:
        epoch_s: The time that it took per epoch of 36 x 168. None if the check raised an error.
    """

    device: str
    name: str
    is_right: bool
    finding: str
    epoch_s: float | None = None


def devices() -> list[torch.device]:
    """List the CPU, each CUDA GPU, and Apple's GPU."""
    names = ["cpu", *(f"cuda:{index}" for index in range(gpu_count()))]
    if has_mps():
        names.append("mps")
    return [torch.device(name) for name in names]


def run_checks() -> Iterator[Check]:
    """Run each check on every device in turn. One that fails does not stop the others."""
    traces = simulate_run(np.random.default_rng(0), "sleep", EPOCHS)[0]
    epochs = traces.reshape(len(traces), EPOCHS, PAPER_EPOCH_FRAMES).swapaxes(0, 1).copy()
    usable = []
    for device in devices():
        try:
            choose_device("cpu" if device.type == "cpu" else device, "the device")
            usable.append(device)
        except InputError as error:
            yield Check(str(device), "first operation", False, str(error))
    checks = {}
    for name, settings in _GRAPHS.items():
        checks[f"{name} graphs"] = partial(_check_graphs, epochs, settings)
    for name in _NETWORKS:
        reference = _make_reference(name, epochs)
        checks[f"model={name}"] = partial(_check_probabilities, epochs, *reference)
        checks[f"training {name}"] = partial(_check_training, epochs, *reference[:2])
    for name, check in checks.items():
        for device in usable:
            try:
                yield Check(str(device), name, *check(device))
            except Exception as error:  # whatever a broken driver raises belongs in the report
                yield Check(str(device), name, False, one_line(error))


def _check_graphs(
    epochs: np.ndarray, settings: GraphSettings, device: torch.device
) -> tuple[bool, str, float]:
    """Return whether a device's graphs are right, a finding, and the seconds per epoch.

    The CPU's kernel is compared with torch operations, and a GPU with that kernel.
    """
    frames = epochs.shape[-1]
    series = torch.from_numpy(np.vstack([*epochs[:2], awkward_series(frames)]))
    if kernel_on(device, settings):
        expected = graphs_on(_CPU, series, settings)
        builder = "Triton"
    else:
        expected = pack_by(pack_with_torch, series, settings)
        builder = "numba on the CPU"
    packed = graphs_on(device, series, settings).cpu()
    wrong_count = int((packed != expected).any(dim=1).sum())
    finding = f"{wrong_count} of {len(series)} differ" if wrong_count else "the same bits"
    timed = torch.from_numpy(epochs)
    # Reading one byte back waits for the device.
    seconds = _seconds_per_epoch(lambda: graphs_on(device, timed, settings)[0, 0, 0].item())
    return wrong_count == 0, f"{finding}, from {builder}", seconds


def _check_probabilities(
    epochs: np.ndarray,
    network: Network,
    spec: ModelSpec,
    expected: np.ndarray,
    device: torch.device,
) -> tuple[bool, str, float]:
    """Return whether a device's probabilities are right, a finding, and the seconds per epoch."""
    model = Model(copy.deepcopy(network).to(device), spec)
    error = float(np.abs(model.predict_proba(epochs) - expected).max())
    seconds = _seconds_per_epoch(lambda: model.predict_proba(epochs))
    return error <= MAX_PROBABILITY_ERROR, f"off by at most {error:.0e}", seconds


@without_tf32()
def _check_training(
    epochs: np.ndarray, network: Network, spec: ModelSpec, device: torch.device
) -> tuple[bool, str, float]:
    """Return whether a device trains as the CPU does, a finding, and the seconds per epoch.

    A twin with torch's layers on the CPU begins each step from the device's weights, and its
    optimizer gets the device's gradients. So small differences do not grow from step to step.
    """
    trained = _Learner(epochs, network, spec, device)
    twin = _Learner(epochs, network, spec, _CPU)
    gradient_errors = []
    update_errors = []
    seconds = []
    for _ in range(_STEPS):
        twin.network.load_state_dict(trained.network.state_dict())
        start = time.perf_counter()
        gradients = trained.gradients()
        update = trained.step()
        seconds.append(time.perf_counter() - start)
        with _plain_layers():
            gradient_errors.append(_relative_error(gradients, twin.gradients()))
        for weight, gradient in zip(twin.network.parameters(), gradients, strict=True):
            weight.grad = torch.empty_like(weight).copy_(gradient)
        update_errors.append(_relative_error(update, twin.step()))
    errors = np.max([gradient_errors, update_errors], axis=1)  # which, unlike max, keeps a NaN
    finding = f"gradients off by {errors[0]:.0e}, updates by {errors[1]:.0e}"
    return bool(errors.max() <= MAX_TRAINING_ERROR), finding, min(seconds) / _BATCH_EPOCHS


class _Learner:
    """A copy of a network on a device, with one batch, and the loss and optimizer of training."""

    def __init__(
        self, epochs: np.ndarray, network: Network, spec: ModelSpec, device: torch.device
    ) -> None:
        self.network = copy.deepcopy(network).to(device)
        model = Model(self.network, spec)
        batch = epochs[:_BATCH_EPOCHS]
        predictor = predictor_for(model, batch.__getitem__, np.ones(len(batch), bool), gain=1.0)
        self.inputs = predictor.inputs(np.arange(len(batch)))
        self.labels = (torch.arange(len(batch)) % len(spec.states)).to(device)
        self.loss = FocalLoss(2.0, torch.ones(len(spec.states))).to(device)
        weights = self.network.parameters()
        self.optimizer = torch.optim.AdamW(weights, 1e-3, fused=device.type != "mps")
        for layer in self.network.modules():
            # Each device would draw its own random numbers for dropout.
            layer.training = not isinstance(layer, nn.Dropout)

    def gradients(self) -> list[Tensor]:
        """Compute the gradient of each weight, and return them on the CPU."""
        self.optimizer.zero_grad()
        self.loss(state_logits(self.network(*self.inputs)), self.labels).backward()
        weights = self.network.parameters()
        return [weight.grad.to(_CPU, copy=True) for weight in weights if weight.grad is not None]

    def step(self) -> list[Tensor]:
        """Take the optimizer's step, and return the change of each weight, on the CPU."""
        weights = [weight.detach() for weight in self.network.parameters()]
        before = [weight.clone() for weight in weights]
        self.optimizer.step()
        return [(new - old).cpu() for new, old in zip(weights, before, strict=True)]


def _relative_error(actual: list[Tensor], expected: list[Tensor]) -> float:
    """Return the error of the worst tensor, relative to that tensor's size."""
    sizes = torch.stack([tensor.norm() for tensor in expected])
    errors = torch.stack([(a - b).norm() for a, b in zip(actual, expected, strict=True)])
    # The gradient of a bias before batch norm is nothing but rounding.
    return float((errors / sizes.clamp(min=1e-3 * sizes.max() + 1e-30)).max())


def _plain_layers() -> AbstractContextManager[object]:
    """Use torch's own layers meanwhile, in place of the fused CPU kernels."""
    return patch.dict(os.environ, {FUSED_KERNELS_VARIABLE: "0"})


def _make_reference(name: str, epochs: np.ndarray) -> tuple[Network, ModelSpec, np.ndarray]:
    """Make an untrained network, and compute its probabilities with torch's layers on the CPU."""
    step = float(mean_steps(epochs).mean())
    spec = paper_spec(network=name)
    if spec.depends_on_units:
        spec = replace(spec, amplitude=Amplitude(step, step, step))
    with torch.random.fork_rng(devices=[]), torch.no_grad(), _plain_layers():
        torch.manual_seed(0)
        network = spec.build_network()
        # Untrained, its probabilities hardly depend on the input, and would hide a fault. So its
        # last layer is changed to centre and spread them.
        logits = np.log(Model(network, spec).predict_proba(epochs))
        logits -= logits.mean(axis=1, keepdims=True)
        spread = float(logits.std(axis=0).mean())
        layer = network.last_layer()
        layer.get_parameter("bias").sub_(torch.from_numpy(logits.mean(axis=0))).div_(spread)
        layer.get_parameter("weight").div_(spread)
        return network, spec, Model(network, spec).predict_proba(epochs)


def _seconds_per_epoch(work: Callable[[], object]) -> float:
    """Time `work` on all epochs, and return the best of three."""
    return min(timeit.repeat(work, number=1, repeat=3)) / EPOCHS
