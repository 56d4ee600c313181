"""One recording's epochs as a network takes them, and what the network makes of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.core import show_progress
from mvgcnn.data import Baseline, centred, with_neighbours
from mvgcnn.graphs import graphs_on
from mvgcnn.models.gradcam import attention_maps
from mvgcnn.models.importance import ablation_importance, without_order
from mvgcnn.models.network import Network, state_logits
from mvgcnn.models.precision import without_tf32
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
