"""A trained network together with all that is needed to feed it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from mvgcnn.data.epochs import centred, mean_steps
from mvgcnn.errors import InputError
from mvgcnn.graphs.heights import as_series
from mvgcnn.graphs.visibility import packed_graphs
from mvgcnn.imaging.atlas import AnyAtlas
from mvgcnn.models.gradcam import attention_maps
from mvgcnn.models.importance import ablation_importance
from mvgcnn.models.model_file import write_model_file
from mvgcnn.models.network import Network, state_logits
from mvgcnn.models.spec import ModelSpec
from mvgcnn.progress import progress

_PAIRS_A_BATCH = 32 * 36 * 168**2


class Model:
    """Made by `mvgcnn.load_model`.

    Attributes:
        network: The `torch.nn.Module`.
        spec: Its states, regions, timing, graph settings and what else was fitted in training.
        atlas: The atlas it was trained with, if there was one.
    """

    def __init__(
        self, network: Network, spec: ModelSpec, atlas: AnyAtlas | None = None, source: str = ""
    ) -> None:
        self.network = network.eval()
        self.spec = spec
        self.atlas = atlas
        self.source = source

    def __repr__(self) -> str:
        return (
            f"<Model {self.spec.network}: {'/'.join(self.states)} from {len(self.regions)} regions "
            f"x {self.frames} frames at {self.rate_hz:g} Hz{', simulated' * self.spec.simulated}>"
        )

    @property
    def states(self) -> tuple[str, ...]:
        return self.spec.states

    @property
    def regions(self) -> tuple[str, ...]:
        return self.spec.regions

    @property
    def rate_hz(self) -> float:
        return self.spec.rate_hz

    @property
    def epoch_s(self) -> float:
        return self.spec.epoch_s

    @property
    def frames(self) -> int:
        return self.spec.layout.frames

    def predict_proba(self, traces: ArrayLike, gain: float | None = None) -> np.ndarray:
        """Traces (epoch, region, frame) -> probabilities (epoch, state).

        `gain` turns the traces into the units of the training data. The paper's network ignores
        units; the others find the gain themselves if the traces are far off.
        """
        values, gain = self._checked(traces, gain)
        probabilities = np.empty((len(values), len(self.states)))
        with torch.inference_mode():
            for part in self._batches(len(values), "Scoring"):
                logits = self._logits(values[part], gain)
                probabilities[part] = logits.double().softmax(dim=1).cpu().numpy()
        return probabilities

    def gradcam(
        self, traces: ArrayLike, state: str, gain: float | None = None, *, raw: bool = False
    ) -> np.ndarray:
        """Traces (epoch, region, frame) -> the maps (epoch, frame, frame) that speak for `state`.

        Each is scaled to [0, 1]; one that is zero everywhere stays so. With `raw` they are
        rectified only: not scaled, and at the size of the network's last layer.
        """
        index, (values, gain) = self._state_index(state), self._checked(traces, gain)
        maps = [
            attention_maps(self.network, *self._inputs(values[part], gain), index, raw)
            for part in self._batches(len(values), "Grad-CAM", batch_share=8)
        ]
        return np.concatenate(maps) if maps else np.empty((0, self.frames, self.frames), np.float32)

    def region_importance(
        self, traces: ArrayLike, state: str, gain: float | None = None
    ) -> np.ndarray:
        """Traces (epoch, region, frame) -> (epoch, region): how far the log-odds of `state` fall
        when that region's frames are shuffled. It costs one prediction for each region."""
        index, (values, factor) = self._state_index(state), self._checked(traces, gain)
        drops = np.empty(values.shape[:2])
        for part in self._batches(len(values), "Region importance", batch_share=4):
            drops[part] = ablation_importance(
                lambda own: self._logits(own, factor), values[part], index
            )
        return drops

    def save(self, path: str | Path) -> None:
        write_model_file(Path(path), self.network, self.spec, self.atlas)

    def _state_index(self, state: str) -> int:
        if str(state).strip().lower() not in self.states:
            raise InputError(f"The model has no state {state!r}; it has {', '.join(self.states)}.")
        return self.states.index(state.strip().lower())

    def _inputs(self, traces: np.ndarray, gain: float) -> tuple[Tensor, Tensor]:
        """What the network takes, on its device."""
        device = self.network.dense.weight.device
        packed = scaled = torch.empty(len(traces), 0)
        if self.network.needs_graphs:
            packed = torch.from_numpy(packed_graphs(traces, self.spec.graph, str(device)))
        if self.spec.amplitude:
            scaled = torch.from_numpy(centred(traces * (gain / self.spec.amplitude.step)))
        return packed.to(device), scaled.to(device)

    def _logits(self, traces: np.ndarray, gain: float) -> Tensor:
        return state_logits(self.network(*self._inputs(traces, gain))) / self.spec.temperature

    def _checked(self, traces: ArrayLike, gain: float | None) -> tuple[np.ndarray, float]:
        values = as_series(traces)
        if values.shape[1:] != (len(self.regions), self.frames):
            raise InputError(
                f"The model takes traces shaped (epoch, {len(self.regions)} regions, {self.frames} "
                f"frames), not {values.shape}. mvgcnn.score cuts and resamples a recording to fit."
            )
        is_unknown = self.spec.amplitude and gain is None and len(values)
        step = float(mean_steps(values).mean()) if is_unknown else 0.0
        return values, self.spec.gain_for(step, gain, "The traces")

    def _batches(self, count: int, task: str, batch_share: int = 1) -> Iterator[slice]:
        pairs = max(len(self.regions), 36) * self.frames**2 * batch_share
        size = min(max(2, _PAIRS_A_BATCH // pairs), 256)
        with progress(task, count) as advance:
            for start in range(0, count, size):
                yield slice(start, start + size)
                advance(min(size, count - start))
