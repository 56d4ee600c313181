"""Predicting and explaining the epochs of one recording. The explanations go through captum."""

import copy
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from mvgcnn.core import show_progress
from mvgcnn.data import Baseline, centred, with_neighbours
from mvgcnn.graphs import graphs_on, is_worth_a_gpu
from mvgcnn.models.network import Network, allowing_backward, state_logits, without_tf32
from mvgcnn.models.spec import ModelSpec

Windows = Callable[[np.ndarray], np.ndarray]  # epoch numbers -> (epoch, region, frame)

_FRAME_PAIRS_PER_BATCH = 32 * 36 * 168**2


@dataclass(eq=False)
class Predictor:
    """A network together with one recording. Its methods take the numbers of epochs.

    Attributes:
        is_usable: Which of the recording's epochs may serve as context.
        gain: The factor to the training data's units, for a network that is sensitive to scale.
        context: How many epochs on either side the network sees.
        baseline: The recording's own, for a network with context.
    """

    network: Network
    spec: ModelSpec
    windows: Windows
    is_usable: np.ndarray
    gain: float

    def __post_init__(self) -> None:
        options = self.spec.network_options
        self.context = self.network.context_for(options)
        self.baseline = None
        if self.context:
            usable = np.flatnonzero(self.is_usable)
            batches = self._batches(len(usable), "Baseline")
            blocks = (self.windows(usable[batch]) for batch in batches)
            self.baseline = Baseline.measure(blocks, self.network.scales_each_region(options))

    def keeping(self, epochs: np.ndarray) -> "Predictor":
        """Return a copy for these epochs alone, which frees the rest of the recording's memory."""
        needed = with_neighbours(epochs, self.is_usable, self.context)[0]
        kept = self.windows(needed)
        predictor = copy.copy(self)
        predictor.windows = lambda numbers: kept[np.searchsorted(needed, numbers)]
        return predictor

    @without_tf32()
    def probabilities(self, epochs: np.ndarray, task: str = "Scoring") -> np.ndarray:
        """Predict the probabilities (epoch, state). `task` is the title of the progress bar."""
        probabilities = np.empty((len(epochs), len(self.spec.states)))
        with torch.inference_mode():
            for batch in self._batches(len(epochs), task):
                logits = self._logits(*self._read(epochs[batch]))
                probabilities[batch] = logits.softmax(dim=1).numpy()
        return probabilities

    @without_tf32()
    def gradcam(self, epochs: np.ndarray, state: int, layer: nn.Module, raw: bool) -> np.ndarray:
        """Return Grad-CAM's maps (epoch, frame, frame) for a state, each with a peak of 1.

        With `raw` they keep the layer's own size, and are not scaled.
        """
        self.network.check_attention_layer(layer)
        # Epochs that are each other's context would mix their gradients.
        size = 1 if self.context else self._batch_size(8)
        maps = []
        for batch in self._batches(len(epochs), "Grad-CAM", size):
            attention = self._attention(self.inputs(epochs[batch]), state, layer)
            if raw:
                attention = attention[:, 0]
            else:
                attention = self.network.attention_as_matrix(attention)
                peak = attention.amax(dim=(1, 2), keepdim=True)
                attention = attention / torch.where(peak > 0, peak, 1)
            maps.append(attention.cpu().numpy())
        frames = self.spec.layout.frames
        return np.concatenate(maps) if maps else np.empty((0, frames, frames), np.float32)

    @without_tf32()
    def region_importance(self, epochs: np.ndarray, state: int) -> np.ndarray:
        """Return how far a state's log-odds fall when a region is shuffled: (epoch, region).

        Grad-CAM cannot tell this, since it sums over the regions.
        """
        from captum.attr import FeatureAblation

        def log_odds(windows: Tensor, neighbours: np.ndarray | None) -> Tensor:
            logits = self._logits(windows.numpy(), neighbours)
            others = torch.cat([logits[:, :state], logits[:, state + 1 :]], dim=1)
            return logits[:, state] - others.logsumexp(dim=1)

        ablation = FeatureAblation(log_odds)
        drops = np.empty((len(epochs), len(self.spec.regions)))
        by_region = torch.arange(len(self.spec.regions))[None, :, None]
        for batch in self._batches(len(epochs), "Region importance", self._batch_size(4)):
            windows, neighbours = self._read(epochs[batch])
            original = _as_tensor(windows)
            shuffled = _as_tensor(self._shuffled(windows))
            with torch.no_grad():
                drop = ablation.attribute(original, shuffled, None, (neighbours,), by_region)
            drops[batch] = drop[..., 0].numpy()
        return drops

    def inputs(self, epochs: np.ndarray) -> list[Tensor]:
        """Return the arguments of the network for these epochs, on its device."""
        return self._inputs(*self._read(epochs))

    def _attention(self, inputs: list[Tensor], state: int, layer: nn.Module) -> Tensor:
        """Return Grad-CAM's result (target, 1, ...) at a layer. With context, there is one target.

        As in the paper, it differentiates the state's logit, and not the softmax.
        """
        from captum.attr import LayerGradCam

        def logit(_: Tensor, epochs: slice) -> Tensor:
            outputs = self.network.plain(*(tensor[epochs].clone() for tensor in inputs))
            if self.network.outputs == 1:
                return outputs[:, 0] * (2 * state - 1)
            return outputs[:, state]

        def signed_maps(epochs: slice) -> Tensor:
            # captum wants an input of floats; the graphs themselves need no gradient.
            stand_in = torch.zeros(len(inputs[-1][epochs]), device=self.network.device)
            method = LayerGradCam(logit, layer)
            return method.attribute(stand_in, additional_forward_args=(epochs,)).detach()

        epoch_count = len(inputs[0])
        with (
            torch.inference_mode(False),
            torch.enable_grad(),
            allowing_backward(self.network),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", message=".*did not already require gradients")
            maps = signed_maps(slice(None))
            if self.context:
                neighbours = inputs[-1]
                maps = maps[neighbours[:, self.context]]
            elif len(maps) != epoch_count:
                # The layer takes regions as a batch, in an unknown order. So sum each epoch's maps.
                by_epoch = (signed_maps(slice(epoch, epoch + 1)) for epoch in range(epoch_count))
                maps = torch.stack([epoch_maps.sum(dim=0) for epoch_maps in by_epoch])
            return maps.relu()

    def _shuffled(self, windows: np.ndarray) -> np.ndarray:
        """Shuffle the frames, and move each epoch to the recording's level if the network sees it.

        Shuffling keeps a region's values and destroys their order in time. A flat trace would be
        simpler, but its graph is unlike any that the network has seen.
        """
        shuffled = windows[..., np.random.default_rng(0).permutation(windows.shape[-1])]
        if self.baseline:
            return shuffled - shuffled.mean(axis=-1, keepdims=True) + self.baseline.level
        return shuffled

    def _read(self, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the windows that these epochs need, and with context each one's neighbours."""
        if not self.context:
            return self.windows(epochs), None
        needed, neighbours = with_neighbours(epochs, self.is_usable, self.context)
        return self.windows(needed), neighbours

    def _inputs(self, windows: np.ndarray, neighbours: np.ndarray | None) -> list[Tensor]:
        """Make the network's inputs from windows (epoch, region, frame), on its device."""
        device = self.network.device
        packed = torch.empty(len(windows), 0)
        if self.network.needs_graphs:
            recording_shape = (len(self.is_usable), *windows.shape[1:])
            builder = device if is_worth_a_gpu(recording_shape) else torch.device("cpu")
            packed = graphs_on(builder, _as_tensor(windows), self.spec.graph)
        traces = np.empty((len(windows), 0), np.float32)
        if self.baseline:
            traces = self.baseline.relative(windows)
        elif self.spec.amplitude:
            traces = centred(windows * (self.gain / self.spec.amplitude.step))
        inputs = [packed, torch.from_numpy(traces)]
        if neighbours is not None:
            inputs.append(torch.from_numpy(neighbours))
        return [tensor.to(device) for tensor in inputs]

    def _logits(self, windows: np.ndarray, neighbours: np.ndarray | None) -> Tensor:
        outputs = self.network(*self._inputs(windows, neighbours))
        logits = state_logits(outputs) / self.spec.temperature
        return logits.cpu().double()  # in this order, since Apple's GPUs have no float64

    def _batch_size(self, cost: int = 1) -> int:
        """Return how many epochs fit in a batch, for work that is `cost` times a prediction."""
        frame_pairs = max(len(self.spec.regions), 36) * self.spec.layout.frames**2 * cost
        return min(max(2, _FRAME_PAIRS_PER_BATCH // frame_pairs), 256)

    def _batches(self, count: int, task: str, size: int | None = None) -> Iterator[slice]:
        # Each batch also encodes its context, which must stay the smaller part of the work.
        size = size or max(self._batch_size(), min(6 * self.context, 3 * self._batch_size()))
        with show_progress(task, count) as advance:
            for start in range(0, count, size):
                yield slice(start, start + size)
                advance(min(size, count - start))


def _as_tensor(windows: np.ndarray) -> Tensor:
    """Return the windows as a float64 tensor, and copy them only if torch needs that."""
    return torch.from_numpy(np.require(windows, float, ["C_CONTIGUOUS", "WRITEABLE"]))
