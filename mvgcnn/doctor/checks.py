"""Checking graphs and probabilities on each device against plain torch on the CPU."""

import copy
import os
import timeit
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from unittest.mock import patch

import numpy as np
import torch

from mvgcnn.core import gpu_count, one_line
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
from mvgcnn.models import FUSED_KERNELS_VARIABLE, Amplitude, Model, ModelSpec, Network, paper_spec

EPOCHS = 32
MAX_PROBABILITY_ERROR = 1e-4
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
    """List the CPU and each CUDA GPU."""
    return [_CPU, *(torch.device("cuda", index) for index in range(gpu_count()))]


def run_checks() -> Iterator[Check]:
    """Run each check on every device in turn. One that fails does not stop the others."""
    traces = simulate_run(np.random.default_rng(0), "sleep", EPOCHS)[0]
    epochs = traces.reshape(len(traces), EPOCHS, PAPER_EPOCH_FRAMES).swapaxes(0, 1).copy()
    checks = {}
    for name, settings in _GRAPHS.items():
        checks[f"{name} graphs"] = partial(_check_graphs, epochs, settings)
    for name in _NETWORKS:
        reference = _make_reference(name, epochs)
        checks[f"model={name}"] = partial(_check_probabilities, epochs, *reference)
    for name, check in checks.items():
        for device in devices():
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


def _make_reference(name: str, epochs: np.ndarray) -> tuple[Network, ModelSpec, np.ndarray]:
    """Make an untrained network, and compute its probabilities with torch's layers on the CPU."""
    step = float(mean_steps(epochs).mean())
    spec = paper_spec(network=name)
    if spec.depends_on_units:
        spec = replace(spec, amplitude=Amplitude(step, step, step))
    plain_layers = patch.dict(os.environ, {FUSED_KERNELS_VARIABLE: "0"})
    with torch.random.fork_rng(devices=[]), torch.no_grad(), plain_layers:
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
