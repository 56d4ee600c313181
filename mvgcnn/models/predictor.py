"""Predicting and explaining the epochs of one recording."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.core import InputError, show_progress
from mvgcnn.data import Baseline, centred, with_neighbours
from mvgcnn.graphs import graphs_on
from mvgcnn.models.network import Network, state_logits, without_tf32
from mvgcnn.models.spec import ModelSpec

Windows = Callable[[np.ndarray], np.ndarray]  # epoch numbers -> (epoch, region, frame)

_PAIRS_A_BATCH = 32 * 36 * 168**2


@dataclass(frozen=True)
class Predictor:
    """Its methods take the numbers of the epochs to judge. Made by `start`.

    Attributes:
        is_usable: Which of the recording's epochs may serve as context.
        gain: The factor to the training data's units, for a network that is sensitive to scale.
        baseline: The recording's own, for a network with context.
    """

    network: Network
    spec: ModelSpec
    windows: Windows
    is_usable: np.ndarray
    gain: float
    baseline: Baseline | None = None

    @classmethod
    def start(
        cls, network: Network, spec: ModelSpec, windows: Windows, is_usable: np.ndarray, gain: float
    ) -> "Predictor":
        predictor, usable = cls(network, spec, windows, is_usable, gain), np.flatnonzero(is_usable)
        if not network.context:
            return predictor
        blocks = (windows(usable[part]) for part in predictor._batches(len(usable), "Baseline"))
        return replace(predictor, baseline=Baseline.measure(blocks, network.scales_each_region))

    def keeping(self, epochs: np.ndarray) -> "Predictor":
        """A copy for these epochs alone, which lets go of the rest of the recording."""
        needed = with_neighbours(epochs, self.is_usable, self.network.context)[0]
        kept = self.windows(needed)
        return replace(self, windows=lambda numbers: kept[np.searchsorted(needed, numbers)])

    @without_tf32()
    def probabilities(self, epochs: np.ndarray, task: str = "Scoring") -> np.ndarray:
        found = np.empty((len(epochs), len(self.spec.states)))
        with torch.inference_mode():
            for part in self._batches(len(epochs), task):
                logits = self._logits(*self._read(epochs[part]))
                found[part] = logits.double().softmax(dim=1).cpu().numpy()
        return found

    @without_tf32()
    def gradcam(self, epochs: np.ndarray, state: int, layer: nn.Module, raw: bool) -> np.ndarray:
        # Epochs that are each other's context would mix their gradients.
        size = 1 if self.network.context else self._batch_size(8)
        maps = [
            attention_maps(self.network, layer, self._inputs(*self._read(epochs[part])), state, raw)
            for part in self._batches(len(epochs), "Grad-CAM", size)
        ]
        frames = self.spec.layout.frames
        return np.concatenate(maps) if maps else np.empty((0, frames, frames), np.float32)

    @without_tf32()
    def region_importance(self, epochs: np.ndarray, state: int) -> np.ndarray:
        drops = np.empty((len(epochs), len(self.spec.regions)))
        for part in self._batches(len(epochs), "Region importance", self._batch_size(4)):
            windows, neighbours = self._read(epochs[part])
            ablated = without_order(windows, self.baseline.level if self.baseline else None)
            logits_of = partial(self._logits, neighbours=neighbours)
            drops[part] = ablation_importance(logits_of, windows, ablated, state)
        return drops

    def _read(self, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        if not self.network.context:
            return self.windows(epochs), None
        needed, neighbours = with_neighbours(epochs, self.is_usable, self.network.context)
        return self.windows(needed), neighbours

    def _inputs(self, windows: np.ndarray, neighbours: np.ndarray | None) -> list[Tensor]:
        """What the network takes, on its device."""
        device = self.network.device
        packed, scaled = torch.empty(len(windows), 0), np.empty((len(windows), 0), np.float32)
        if self.network.needs_graphs:
            packed = graphs_on(device, torch.from_numpy(np.array(windows, float)), self.spec.graph)
        if self.baseline:
            scaled = self.baseline.relative(windows)
        elif self.spec.amplitude:
            scaled = centred(windows * (self.gain / self.spec.amplitude.step))
        arrays = (scaled,) if neighbours is None else (scaled, neighbours)
        return [part.to(device) for part in (packed, *map(torch.from_numpy, arrays))]

    def _logits(self, windows: np.ndarray, neighbours: np.ndarray | None) -> Tensor:
        outputs = self.network(*self._inputs(windows, neighbours))
        return state_logits(outputs) / self.spec.temperature

    def _batch_size(self, cost: int = 1) -> int:
        pairs = max(len(self.spec.regions), 36) * self.spec.layout.frames**2 * cost
        return min(max(2, _PAIRS_A_BATCH // pairs), 256)

    def _batches(self, count: int, task: str, size: int | None = None) -> Iterator[slice]:
        # Each batch also encodes its context, which must stay the smaller part of the work.
        size = size or max(
            self._batch_size(), min(6 * self.network.context, 3 * self._batch_size())
        )
        with show_progress(task, count) as advance:
            for start in range(0, count, size):
                yield slice(start, start + size)
                advance(min(size, count - start))


def attention_maps(
    network: Network, layer: nn.Module, inputs: list[Tensor], state: int, raw: bool
) -> np.ndarray:
    """With context, `inputs` must have one target."""
    from captum.attr import LayerGradCam

    packed = inputs[0]

    # captum wants an input of floats; the graphs themselves need no gradient.
    def score(_: Tensor, epochs: slice) -> Tensor:
        outputs = network.plain(*(part[epochs].clone() for part in inputs))
        return outputs[:, 0] * (2 * state - 1) if network.outputs == 1 else outputs[:, state]

    def signed_maps(epochs: slice) -> Tensor:
        stand_in = torch.zeros(len(inputs[-1][epochs]), device=packed.device)
        method = LayerGradCam(score, layer)
        return method.attribute(stand_in, additional_forward_args=(epochs,)).detach()

    with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*did not already require gradients")
        maps = signed_maps(slice(None))
        if network.context:
            if layer not in network.get_submodule("convolutions").modules():
                raise InputError("Grad-CAM needs one of this network's layers in `convolutions`.")
            maps = maps[inputs[-1][:, network.context]]
        elif len(maps) != len(packed):
            # The layer takes regions as a batch, in an unknown order. So sum each epoch's maps.
            singly = (signed_maps(slice(at, at + 1)) for at in range(len(packed)))
            maps = torch.stack([of_epoch.sum(dim=0) for of_epoch in singly])
        maps = maps.relu()
    if raw:
        return maps[:, 0].cpu().numpy()
    matrices = network.attention_as_matrix(maps)
    peak = matrices.amax(dim=(1, 2), keepdim=True)
    return (matrices / torch.where(peak > 0, peak, 1)).cpu().numpy()


def without_order(windows: np.ndarray, level: np.ndarray | None) -> np.ndarray:
    """Shuffle the frames, and move each epoch to the recording's `level` if the network sees that.

    Shuffling keeps the region's values and destroys their order in time. A flat trace would be
    simpler, but its graph is unlike any that the network has seen.
    """
    shuffled = windows[..., np.random.default_rng(0).permutation(windows.shape[-1])]
    return shuffled if level is None else shuffled - shuffled.mean(axis=-1, keepdims=True) + level


def ablation_importance(
    logits_of: Callable[[np.ndarray], Tensor], traces: np.ndarray, ablated: np.ndarray, state: int
) -> np.ndarray:
    """How far the log-odds of `state` fall when a region is `ablated`: (target, region)."""
    from captum.attr import FeatureAblation

    def log_odds(values: Tensor) -> Tensor:
        logits = logits_of(values.numpy()).double().cpu()
        others = torch.cat([logits[:, :state], logits[:, state + 1 :]], dim=1)
        return logits[:, state] - others.logsumexp(dim=1)

    inputs, baselines = (torch.from_numpy(np.array(a, float, order="C")) for a in (traces, ablated))
    by_region = torch.arange(traces.shape[1])[None, :, None]
    with torch.no_grad():
        drops = FeatureAblation(log_odds).attribute(inputs, baselines, feature_mask=by_region)
    return drops[..., 0].numpy()
