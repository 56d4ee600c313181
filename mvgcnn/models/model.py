"""A trained network with all that is needed to feed it, and how one is loaded."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import nn

from mvgcnn.core import InputError, check_choice, choose_device
from mvgcnn.data import key_of, mean_steps
from mvgcnn.graphs import as_series
from mvgcnn.imaging import AnyAtlas, is_paper_atlas, load_atlas
from mvgcnn.models.authors import checkpoint_prefix, read_checkpoint, with_published_facts
from mvgcnn.models.custom import NetworkClass, import_class
from mvgcnn.models.model_file import read_model_file, write_model_file
from mvgcnn.models.network import Network
from mvgcnn.models.predictor import Predictor, Windows
from mvgcnn.models.spec import ModelSpec
from mvgcnn.storage import fetch_published


class Model:
    """A trained network, with all that is needed to feed it. Made by `load_model` and `train`.

    Attributes:
        states: The states that it predicts, in the order of its probabilities.
        regions: The regions that it takes, in order.
        rate_hz: The frame rate that it takes.
        epoch_s: The length of the epochs that it takes, in seconds.
        frames: The number of frames in an epoch.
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
        self.loaded_with: dict[str, Any] = {}  # the arguments with which to load it again

    def __repr__(self) -> str:
        name = self.spec.class_name or self.spec.network
        simulated = ", simulated" if self.spec.simulated else ""
        return (
            f"<Model {name}: {'/'.join(self.states)} from {len(self.regions)} regions x "
            f"{self.frames} frames at {self.rate_hz:g} Hz{simulated}>"
        )

    @property
    def network(self) -> nn.Module:
        """The `torch.nn.Module`."""
        return self._network.public_module()

    @network.setter
    def network(self, replacement: nn.Module) -> None:
        """Replace the module, for example by a copy on another device."""
        if isinstance(replacement, Network):
            self._network = replacement
        else:
            self._network.module = replacement

    @property
    def states(self) -> tuple[str, ...]:
        """The states that it predicts, in the order of its probabilities."""
        return self.spec.states

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions that it takes, in order."""
        return self.spec.regions

    @property
    def rate_hz(self) -> float:
        """The frame rate that it takes."""
        return self.spec.rate_hz

    @property
    def epoch_s(self) -> float:
        """The length of the epochs that it takes, in seconds."""
        return self.spec.epoch_s

    @property
    def frames(self) -> int:
        """The number of frames in an epoch."""
        return self.spec.layout.frames

    def predict_proba(self, traces: ArrayLike, gain: float | None = None) -> np.ndarray:
        """Predict the states of ready-cut epochs, without the checks that `score` makes.

        Args:
            traces: (epoch, region, frame), at the model's rate. A sequence model takes them as the
                consecutive epochs of one recording.
            gain: The factor to the training data's units. The paper's network and a sequence model
                ignore units. The others find it themselves where the units plainly differ.

        Returns:
            The probabilities (epoch, state).

        Example:
            >>> epochs = traces.values.reshape(2, 24, 20).swapaxes(0, 1)
            >>> model.predict_proba(epochs).shape
            (24, 3)
        """
        predictor, epochs = self._predictor(traces, gain)
        return predictor.probabilities(epochs)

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
            traces: As in `predict_proba`.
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
        index = self._state_index(state)
        predictor, epochs = self._predictor(traces, gain)
        module = self.gradcam_layer(layer)
        if module is None:
            raise InputError("This model has no convolution for Grad-CAM. Use region importance.")
        return predictor.gradcam(epochs, index, module, raw)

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
        layers = {key: layer for key, layer in self.network.named_modules() if key}
        check_choice("The layer", name, layers)
        return layers[name]

    def region_importance(
        self, traces: ArrayLike, state: str, gain: float | None = None
    ) -> np.ndarray:
        """Show which regions speak for a state. It costs one prediction for each region.

        Args:
            traces: As in `predict_proba`.
            state: One of `states`.
            gain: As in `predict_proba`.

        Returns:
            (epoch, region): how far the state's log-odds fall when a region's frames are shuffled.

        Example:
            >>> model.region_importance(traces.values[None, :, :20], "wake").shape
            (1, 2)
        """
        index = self._state_index(state)
        predictor, epochs = self._predictor(traces, gain)
        return predictor.region_importance(epochs, index)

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

    def _predictor(self, traces: ArrayLike, gain: float | None) -> tuple[Predictor, np.ndarray]:
        """Return a predictor for ready-cut epochs, and the numbers of those epochs."""
        values = as_series(traces)
        if values.shape[1:] != (len(self.regions), self.frames):
            raise InputError(
                f"The model takes traces shaped (epoch, {len(self.regions)} regions, {self.frames} "
                f"frames), not {values.shape}. mvgcnn.score cuts and resamples a recording to fit."
            )
        must_find_gain = self.spec.amplitude and gain is None and len(values)
        step = float(mean_steps(values).mean()) if must_find_gain else 0.0
        gain = self.spec.gain_for(step, gain, "The traces")
        predictor = predictor_for(self, values.__getitem__, np.ones(len(values), bool), gain)
        return predictor, np.arange(len(values))


def predictor_for(model: Model, windows: Windows, is_usable: np.ndarray, gain: float) -> Predictor:
    """Return the model's `Predictor` for one recording, whose epochs `windows` reads."""
    return Predictor(model._network, model.spec, windows, is_usable, gain)


def model_digest(model: Model) -> str:
    """Return a text that differs between models that may predict differently."""
    weights = hashlib.sha256()
    for tensor in model.network.state_dict().values():
        weights.update(tensor.cpu().contiguous().flatten().view(torch.uint8).numpy())
    return key_of(weights.hexdigest(), asdict(model.spec), model.atlas and model.atlas.key)


def ends_in_linear_layer(model: Model) -> bool:
    """Tell whether the model's last layer can be fitted as a regression."""
    return model._network.ends_in_linear_layer()


def load_model(
    source: str | Path,
    device: str = "auto",
    *,
    regions: str | Sequence[str] | None = None,
    epoch_s: float | None = None,
    network: NetworkClass | str | None = None,
) -> Model:
    """Load a trained model. This never runs or imports code that a file names.

    Args:
        source: A model.pt or the run folder that holds it; "published" for the authors' model; or
            a checkpoint of their TensorFlow code, given by its prefix such as `ckpt_38`.
        device: "cpu", "cuda", "cuda:1" and so on, "mps" for Apple's GPU, or "auto" for CUDA where
            it works.
        regions: For an authors' checkpoint only: its regions, if they are not all 36.
        epoch_s: For an authors' checkpoint only: its epoch length, if that is not 10 s.
        network: For a network of your own: its class, or a name such as "my_nets.MyNet".

    Returns:
        The `Model`.

    Example:
        >>> mvgcnn.load_model("run/model.pt")
        <Model paper: wake/nrem/rem from 2 regions x 20 frames at 10 Hz>
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is not a model. Give a path, or run.model.")
    device = choose_device(device)
    path = fetch_published() if source == "published" else Path(source).expanduser()
    if (path / "model.pt").is_file():
        path = path / "model.pt"
    prefix = checkpoint_prefix(path)
    # Building a network draws initial weights, which must not disturb the caller's seed.
    with torch.random.fork_rng(devices=[]):
        if prefix:
            built, spec = read_checkpoint(prefix, regions, epoch_s)
            _check_user_class(source, spec, network)
            atlas = _paper_atlas_beside(prefix)
        elif not path.is_file():
            raise InputError(
                f"{source}: no model is there. Give a model.pt, `published`, or the prefix of "
                "one of the authors' checkpoints, such as ckpt_38."
            )
        elif regions or epoch_s:
            raise InputError(f"{source}: states its own regions and epoch length. Leave them out.")
        else:
            spec, atlas, weights = read_model_file(path)
            _check_user_class(source, spec, network)
            user_class = import_class(network) if isinstance(network, str) else network
            built = spec.build_network(user_class)
            _load_weights(path, built.public_module(), spec, weights)
    spec = with_published_facts(built, spec)
    model = Model(built.to(device), spec, atlas, str(source))
    location = source if source == "published" else os.path.abspath(path)
    model.loaded_with = {"source": location, "regions": regions, "epoch_s": epoch_s}
    return model


def _paper_atlas_beside(prefix: Path) -> AnyAtlas | None:
    path = prefix.with_name("atlas.mat")
    atlas = load_atlas(path) if path.is_file() else None
    return atlas if atlas and is_paper_atlas(atlas) else None


def _check_user_class(source: str | Path, spec: ModelSpec, user_class: object) -> None:
    """Check that the user names a class if the network needs one, and only then."""
    needs_class = spec.network_type.wraps_user_class
    if needs_class and user_class is None:
        raise InputError(
            f"{source}: holds the weights of a custom network ({spec.class_name}), and a file "
            "never causes an import. Name the class yourself: with --network, with network= in "
            "Python, or with model=custom and model._target_ in training."
        )
    if not needs_class and user_class is not None:
        raise InputError(f"{source}: is a {spec.network} model. Leave out --network (network=).")


def _load_weights(path: Path, module: nn.Module, spec: ModelSpec, weights: dict[str, Any]) -> None:
    try:
        module.load_state_dict(weights)
    except (RuntimeError, TypeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: its weights do not fit the network ({cause}). They were trained with "
            f"{spec.class_name or spec.network}; use that, as it was then."
        ) from error
