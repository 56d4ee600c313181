"""model.pt: tensors and plain values only, so that loading it runs no code."""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import torch

from mvgcnn.core import InputError, check_choice, check_version, reading
from mvgcnn.imaging import AnyAtlas, Atlas, Grid
from mvgcnn.models.network import Network
from mvgcnn.models.spec import NETWORKS, ModelSpec
from mvgcnn.storage import write_bytes

FORMAT = "mvgcnn model"
# Version 1 lacks loss, profile, class_name and validation_kappa, and version 2 trained_on and
# rig_steps.
FORMAT_VERSION = 3


def write_model_file(path: Path, network: Network, spec: ModelSpec, atlas: AnyAtlas | None) -> None:
    weights = {
        name: tensor.cpu().contiguous()
        for name, tensor in network.public_module().state_dict().items()
    }
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, **spec.as_dict()}
    save_tensors(path, content | {"atlas": _stored_atlas(atlas), "weights": weights})


class ModelFile(NamedTuple):
    spec: ModelSpec
    atlas: AnyAtlas | None
    weights: dict[str, torch.Tensor]


def read_model_file(path: Path) -> ModelFile:
    content = load_tensors(path, "a model file")
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{path}: is not an mvgcnn model. Give the model.pt of a training run.")
    with reading(path, "a model file"):
        check_version(path, content.pop("format_version"), FORMAT_VERSION)
        weights, atlas = content.pop("weights"), _restored_atlas(content.pop("atlas"))
        try:
            spec = ModelSpec.from_dict(content)
            check_choice("The network", spec.network, NETWORKS)
        except InputError as error:
            raise InputError(f"{path}: {error} It may need a newer mvgcnn.") from error
    return ModelFile(spec, atlas, weights)


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    # Through memory, since torch hides the cause when a write fails.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_bytes(path, buffer.getvalue())


def load_tensors(path: Path, kind: str) -> Any:
    with reading(path, kind):
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():  # torch does not check
                raise ValueError(f"the checksum of {damaged} is wrong")
        try:
            return torch.load(path, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError as error:
            raise InputError(
                f"{path}: holds Python objects, which could run code, so it is not loaded. "
                f"Give {kind} that mvgcnn wrote."
            ) from error


def _stored_atlas(atlas: AnyAtlas | None) -> dict[str, Any] | None:
    if isinstance(atlas, Atlas):
        labels = torch.from_numpy(atlas.labels).to(torch.int16)
        return {"labels": labels, "regions": atlas.regions, "simulated": atlas.simulated}
    return {"rows": atlas.rows, "columns": atlas.columns} if atlas else None


def _restored_atlas(stored: dict[str, Any] | None) -> AnyAtlas | None:
    if stored is None or "labels" not in stored:
        return Grid(**stored) if stored else None
    labels, regions = stored["labels"].int().numpy(), tuple(stored["regions"])
    if labels.ndim != 2 or labels.max() >= len(regions):
        raise ValueError("its atlas is malformed")
    return Atlas(labels, regions, "the model's own", stored["simulated"])
