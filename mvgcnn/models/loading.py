"""Finding and loading a model."""

import os
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from mvgcnn.core import InputError
from mvgcnn.graphs import choose_device
from mvgcnn.imaging import is_paper_atlas, load_atlas
from mvgcnn.models.authors import checkpoint_prefix, read_checkpoint, with_published_facts
from mvgcnn.models.custom import NetworkClass, import_class
from mvgcnn.models.model import Model
from mvgcnn.models.model_file import read_model_file
from mvgcnn.models.network import Network
from mvgcnn.models.spec import ModelSpec
from mvgcnn.storage import fetch_published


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
        device: "cpu", "cuda", "cuda:1" and so on, or "auto" for CUDA where there is one.
        regions: For such a checkpoint only: its regions, if they are not all 36.
        epoch_s: For such a checkpoint only: its epoch length, if that is not 10 s.
        network: For a network of your own: its class, or a name such as "my_nets.MyNet".

    Returns:
        The `Model`.

    Example:
        >>> mvgcnn.load_model("run/model.pt")
        <Model paper: wake/nrem/rem from 2 regions x 20 frames at 10 Hz>
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is not a model. Give a path, or run.model.")
    device = choose_device(device, worth_a_gpu=True)
    path = fetch_published() if source == "published" else Path(source).expanduser()
    path = path / "model.pt" if (path / "model.pt").is_file() else path
    # Building a network draws initial weights, which must not disturb the caller's seed.
    with torch.random.fork_rng(devices=[]):
        if prefix := checkpoint_prefix(path):
            built, spec = read_checkpoint(prefix, regions, epoch_s)
            _check_network_is_named(source, spec, network)
            beside = prefix.with_name("atlas.mat")
            atlas = load_atlas(beside) if beside.is_file() else None
            atlas = atlas if atlas and is_paper_atlas(atlas) else None
        elif not path.is_file():
            raise InputError(
                f"{source}: no model is there. Give a model.pt, `published`, or the prefix of "
                "one of the authors' checkpoints, such as ckpt_38."
            )
        elif regions or epoch_s:
            raise InputError(f"{source}: states its own regions and epoch length. Leave them out.")
        else:
            spec, atlas, weights = read_model_file(path)
            _check_network_is_named(source, spec, network)
            built = spec.build_network(
                import_class(network) if isinstance(network, str) else network
            )
            _load_weights(path, built, spec, weights)
    spec = with_published_facts(built, spec) if spec.network == "paper" else spec
    model = Model(built.to(device), spec, atlas, str(source))
    place = source if source == "published" else os.path.abspath(path)
    model.loaded_with = {"source": place, "regions": regions, "epoch_s": epoch_s}
    return model


def _check_network_is_named(source: str | Path, spec: ModelSpec, network: object) -> None:
    if spec.network == "custom" and network is None:
        raise InputError(
            f"{source}: holds the weights of a custom network ({spec.class_name}), and a file "
            "never causes an import. Name the class yourself: with --network, with network= in "
            "Python, or with model=custom and model._target_ in training."
        )
    if spec.network != "custom" and network is not None:
        raise InputError(f"{source}: is a {spec.network} model. Leave out --network (network=).")


def _load_weights(path: Path, built: Network, spec: ModelSpec, weights: dict[str, Tensor]) -> None:
    try:
        built.public_module().load_state_dict(weights)
    except (RuntimeError, TypeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path}: its weights do not fit the network ({cause}). They were trained with "
            f"{spec.class_name or spec.network}; use that, as it was then."
        ) from error
