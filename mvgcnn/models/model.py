"""A trained network together with all that is needed to feed it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from mvgcnn.data.epochs import centred, mean_steps
from mvgcnn.errors import InputError, check_choice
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
    """A trained network, with all that is needed to feed it. Made by `load_model` and `train`.

    Attributes:
        states: The states that it calls, in the order of its probabilities.
        regions: The regions that it takes, in order.
        rate_hz, epoch_s, frames: The rate, length and number of frames of the epochs that it takes.
        network: The `torch.nn.Module`.
        atlas: The atlas that it was trained with, if there was one.

    Example:
        >>> model = mvgcnn.load_model("run/model.pt")
        >>> model.regions, model.epoch_s, model.frames
        (('L-V1', 'R-V1'), 2.0, 20)
    """

    def __init__(
        self, network: Network, spec: ModelSpec, atlas: AnyAtlas | None = None, source: str = ""
    ) -> None:
        self._network = network.eval()
        self.spec = spec
        self.atlas = atlas
        self.source = source

    def __repr__(self) -> str:
        name, simulated = self.spec.class_name or self.spec.network, self.spec.simulated
        return (
            f"<Model {name}: {'/'.join(self.states)} from {len(self.regions)} regions x "
            f"{self.frames} frames at {self.rate_hz:g} Hz{', simulated' if simulated else ''}>"
        )

    @property
    def network(self) -> nn.Module:
        return self._network.public_module()

    @network.setter
    def network(self, replacement: nn.Module) -> None:
        if isinstance(replacement, Network):
            self._network = replacement
        else:
            self._network.module = replacement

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
        """Give the network's output for ready-cut epochs, without the checks that `score` makes.

        Args:
            traces: (epoch, region, frame), at the model's rate.
            gain: The factor to the training data's units. The paper's network ignores units. The
                others find the factor themselves if the traces are plainly in other units.

        Returns:
            The probabilities (epoch, state).

        Example:
            >>> epochs = traces.values.reshape(2, 24, 20).swapaxes(0, 1)
            >>> model.predict_proba(epochs).shape
            (24, 3)
        """
        values, gain = self._checked(traces, gain)
        probabilities = np.empty((len(values), len(self.states)))
        with torch.inference_mode():
            for part in self._batches(len(values), "Scoring"):
                logits = self._logits(values[part], gain)
                probabilities[part] = logits.double().softmax(dim=1).cpu().numpy()
        return probabilities

    def gradcam(
        self,
        traces: ArrayLike,
        state: str,
        gain: float | None = None,
        *,
        raw: bool = False,
        layer: str | None = None,
    ) -> np.ndarray:
        """Show which pairs of frames speak for a state.

        Args:
            traces: (epoch, region, frame), at the model's rate.
            state: One of `states`.
            gain: As in `predict_proba`.
            raw: Leave the maps at the layer's own size, and do not scale them.
            layer: A layer by its name in `network`. By default the last convolution.

        Returns:
            The maps (epoch, frame, frame), each scaled to [0, 1] unless it is zero everywhere.

        Example:
            >>> model.gradcam(traces.values[None, :, :20], "wake").shape
            (1, 20, 20)
        """
        index, (values, gain) = self._state_index(state), self._checked(traces, gain)
        if (module := self.gradcam_layer(layer)) is None:
            raise InputError("This model has no convolution for Grad-CAM. Use region importance.")
        maps = [
            attention_maps(self._network, module, *self._inputs(values[part], gain), index, raw)
            for part in self._batches(len(values), "Grad-CAM", batch_share=8)
        ]
        return np.concatenate(maps) if maps else np.empty((0, self.frames, self.frames), np.float32)

    def gradcam_layer(self, name: str | None = None) -> nn.Module | None:
        """Find the layer that `gradcam` looks at.

        Args:
            name: A layer by its name in `network`. By default the last convolution.

        Returns:
            That layer, or None if the network has no convolution.

        Example:
            >>> model.gradcam_layer("conv2").out_channels
            64
        """
        if name is None:
            return self._network.attention_layer()
        layers = dict(list(self.network.named_modules())[1:])
        check_choice("The layer", name, layers)
        return layers[name]

    def region_importance(
        self, traces: ArrayLike, state: str, gain: float | None = None
    ) -> np.ndarray:
        """Show which regions speak for a state. It costs one prediction for each region.

        Args:
            traces: (epoch, region, frame), at the model's rate.
            state: One of `states`.
            gain: As in `predict_proba`.

        Returns:
            (epoch, region): how far the state's log-odds fall when a region's frames are shuffled.

        Example:
            >>> model.region_importance(traces.values[None, :, :20], "wake").shape
            (1, 2)
        """
        index, (values, factor) = self._state_index(state), self._checked(traces, gain)
        drops = np.empty(values.shape[:2])
        for part in self._batches(len(values), "Region importance", batch_share=4):
            drops[part] = ablation_importance(
                lambda shuffled: self._logits(shuffled, factor), values[part], index
            )
        return drops

    def save(self, path: str | Path) -> None:
        """Write a model file, which `load_model` reads.

        Args:
            path: The file to write, usually ending in .pt.

        Example:
            >>> model.save("copy.pt")
        """
        write_model_file(Path(path), self._network, self.spec, self.atlas)

    def _state_index(self, state: str) -> int:
        if str(state).strip().lower() not in self.states:
            raise InputError(f"The model has no state {state!r}; it has {', '.join(self.states)}.")
        return self.states.index(state.strip().lower())

    def _inputs(self, traces: np.ndarray, gain: float) -> tuple[Tensor, Tensor]:
        """What the network takes, on its device."""
        device = self._network.device
        packed = scaled = torch.empty(len(traces), 0)
        if self._network.needs_graphs:
            packed = torch.from_numpy(packed_graphs(traces, self.spec.graph, str(device)))
        if self.spec.amplitude:
            scaled = torch.from_numpy(centred(traces * (gain / self.spec.amplitude.step)))
        return packed.to(device), scaled.to(device)

    def _logits(self, traces: np.ndarray, gain: float) -> Tensor:
        return state_logits(self._network(*self._inputs(traces, gain))) / self.spec.temperature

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
