"""model.pt: tensors and plain values only, so that loading it runs no code."""

import inspect
import io
import pickle
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import torch

from mvgcnn.core import InputError, check_choice, check_version, damaged_error, reading
from mvgcnn.data import TrainingProfile
from mvgcnn.graphs import GraphSettings
from mvgcnn.imaging import AnyAtlas, Atlas, Grid
from mvgcnn.models.network import Network
from mvgcnn.models.spec import NETWORKS, Amplitude, Loss, ModelSpec
from mvgcnn.sleep import Transitions
from mvgcnn.storage import write_bytes

FORMAT = "mvgcnn model"
# Version 1 lacks loss, profile, class_name and validation_kappa, and version 2 trained_on and
# rig_steps.
FORMAT_VERSION = 3

_KIND = "a model file"
# The fields of `ModelSpec` that are stored as dictionaries.
_NESTED_FIELDS = {
    "graph": GraphSettings,
    "amplitude": Amplitude,
    "transitions": Transitions,
    "loss": Loss,
    "profile": TrainingProfile,
}


class ModelFile(NamedTuple):
    """The content of a model file."""

    spec: ModelSpec
    atlas: AnyAtlas | None
    weights: dict[str, torch.Tensor]


def write_model_file(path: Path, network: Network, spec: ModelSpec, atlas: AnyAtlas | None) -> None:
    """Write a model file, in the newest format."""
    state = network.public_module().state_dict()
    weights = {name: tensor.cpu().contiguous() for name, tensor in state.items()}
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(spec)}
    save_tensors(path, content | {"atlas": _stored_atlas(atlas), "weights": weights})


def read_model_file(path: Path) -> ModelFile:
    """Read a model file of any known version, without building its network."""
    content = load_tensors(path, _KIND)
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{path}: is not an mvgcnn model. Give the model.pt of a training run.")
    version = content.pop("format_version", None)
    if not isinstance(version, int):
        raise damaged_error(path, _KIND, "it has no format version")
    check_version(path, version, FORMAT_VERSION)
    weights = content.pop("weights", None)
    if not isinstance(weights, dict) or "atlas" not in content:
        raise damaged_error(path, _KIND, "its weights or its atlas are missing")
    atlas = _restored_atlas(path, content.pop("atlas"))
    return ModelFile(_restored_spec(path, content), atlas, weights)


def save_tensors(path: Path, content: dict[str, Any]) -> None:
    """Write tensors and plain values as a file of torch, atomically."""
    # Through memory, since torch hides the cause when a write fails.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_bytes(path, buffer.getvalue())


def load_tensors(path: Path, kind: str) -> Any:
    """Read what `save_tensors` wrote. `kind` names the file in errors, as "a checkpoint" does."""
    with reading(path, kind):
        with zipfile.ZipFile(path) as archive:
            damaged_member = archive.testzip()  # torch does not check
        if damaged_member:
            raise damaged_error(path, kind, f"the checksum of {damaged_member} is wrong")
        try:
            return torch.load(path, map_location="cpu", weights_only=True)
        except pickle.UnpicklingError as error:
            raise InputError(
                f"{path}: holds Python objects, which could run code, so it is not loaded. "
                f"Give {kind} that mvgcnn wrote."
            ) from error


def _restored_spec(path: Path, stored: dict[str, Any]) -> ModelSpec:
    classes = {key: cls for key, cls in _NESTED_FIELDS.items() if stored.get(key)}
    _check_fields(path, ModelSpec, stored)
    for key, cls in classes.items():
        _check_fields(path, cls, stored[key])
    try:
        spec = ModelSpec(**stored | {key: cls(**stored[key]) for key, cls in classes.items()})
        check_choice("The network", spec.network, NETWORKS)
    except InputError as error:
        raise InputError(f"{path}: {error} It may need a newer mvgcnn.") from error
    return spec


def _check_fields(path: Path, cls: type, stored: Any) -> None:
    """Refuse the file unless `stored` has the required fields of a dataclass, and no others."""
    with reading(path, _KIND):
        inspect.signature(cls).bind(**stored)


def _stored_atlas(atlas: AnyAtlas | None) -> dict[str, Any] | None:
    if isinstance(atlas, Atlas):
        labels = torch.from_numpy(atlas.labels).to(torch.int16)
        return {"labels": labels, "regions": atlas.regions, "simulated": atlas.simulated}
    return {"rows": atlas.rows, "columns": atlas.columns} if atlas else None


def _restored_atlas(path: Path, stored: Any) -> AnyAtlas | None:
    match stored:
        case None:
            return None
        case {"rows": int(rows), "columns": int(columns)}:
            return Grid(rows, columns)
        case {
            "labels": torch.Tensor(ndim=2) as labels,
            "regions": [*regions],
            "simulated": simulated,
        }:
            if labels.numel() and labels.max() < len(regions):
                return Atlas(labels.int().numpy(), tuple(regions), "the model's own", simulated)
    raise damaged_error(path, _KIND, "its atlas is malformed")
