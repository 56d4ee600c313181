"""Checkpoints written by the authors' TensorFlow code."""

import hashlib
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np
import torch

from mvgcnn.core import InputError, notice, reading
from mvgcnn.data import TrainingProfile
from mvgcnn.imaging import PAPER_REGIONS, SIGNAL_STEPS, select_regions
from mvgcnn.io import DEFAULT_EPOCH_S, PAPER_RATE_HZ, SLEEP_STATES, detect_encoding, read_lines
from mvgcnn.models.network import Network
from mvgcnn.models.paper import PaperNetwork
from mvgcnn.models.spec import Loss, ModelSpec, paper_spec
from mvgcnn.models.tensor_bundle import read_tensors
from mvgcnn.sleep import PAPER_GAMMA, paper_transitions

_KEY = "layer_with_weights-{}/{}/.ATTRIBUTES/VARIABLE_VALUE"
_WEIGHTS = {
    _KEY.format(index, theirs): f"{layer}.{ours}"
    for index, layer in enumerate(("conv1", "conv2", "conv3", "dense"))
    for theirs, ours in (("kernel", "weight"), ("bias", "bias"))
}
_STATES_BY_OUTPUTS = {
    1: ("wake", "sleep"),
    3: SLEEP_STATES,
    4: ("wake", "sleep", "anesthesia", "movement"),
}
_PUBLISHED_WEIGHTS_SHA256 = "36f314ff45228515ceb1710596136d6c037480b38230b7819936f4ad7c4c076e"
# Set from what is known of its training data, and not measured: see docs/explanation/trust.md.
_PUBLISHED_PROFILE = TrainingProfile(
    bounds={
        "fast_share": [0.02, 1.0],
        "autocorrelation": [0.08, 1.0],
        "region_correlation": [-1.0, 0.5],
        "region_coupling": [0.15, 1.0],
        "relative_size": [0.1, 10.0],
    },
    noise_share=0.0,
    recorded_rate_hz=PAPER_RATE_HZ,
)


def with_published_facts(network: Network, spec: ModelSpec) -> ModelSpec:
    """Add what is known of the published model, whichever file its weights came from."""
    if not isinstance(network, PaperNetwork):
        return spec
    digest = hashlib.sha256()
    for weights in network.state_dict().values():
        digest.update(weights.numpy().astype("<f4").tobytes())
    if digest.hexdigest() != _PUBLISHED_WEIGHTS_SHA256:
        return spec
    return replace(
        spec,
        loss=spec.loss or Loss(PAPER_GAMMA),
        profile=spec.profile or _PUBLISHED_PROFILE,
        rig_steps=SIGNAL_STEPS,
    )


def checkpoint_prefix(path: Path) -> Path | None:
    """Return the prefix of the checkpoint that `path` means, or None if it means none.

    `path` may be that prefix, one of the checkpoint's files, or a folder for its latest checkpoint.
    """
    if (path / "checkpoint").is_file():
        return _named_as_latest(path / "checkpoint")
    if path.name == "checkpoint" and path.is_file() and not zipfile.is_zipfile(path):
        return _named_as_latest(path)
    if path.is_dir():
        numbered = [file for file in path.glob("ckpt_*.index") if file.stem[5:].isdigit()]
        latest = max(numbered, key=lambda file: int(file.stem[5:]), default=None)
        return latest.with_suffix("") if latest else None
    prefix = Path(re.sub(r"\.(index|data-\d+-of-\d+)$", "", str(path)))
    return prefix if Path(f"{prefix}.index").is_file() else None


def _named_as_latest(state_file: Path) -> Path:
    """Return the prefix that TensorFlow noted as the latest.

    The highest number is no safe guide, since an earlier training may have left higher ones.
    """
    text = "".join(read_lines(state_file, detect_encoding(state_file)))
    line = re.search(r'^\s*model_checkpoint_path\s*:\s*"(.+)"', text, re.M)
    if not line:
        raise InputError(
            f"{state_file}: has no model_checkpoint_path, so the latest checkpoint is not known. "
            "Give one by its prefix, such as ckpt_38."
        )
    # The path may be one on the machine that trained it.
    prefix = state_file.with_name(PureWindowsPath(line[1]).name or "?")
    if not Path(f"{prefix}.index").is_file():
        raise InputError(
            f"{state_file}: names {prefix.name} as the latest checkpoint, and that is not in this "
            "folder. Copy it here, or give another by its prefix, such as ckpt_38."
        )
    return prefix


def read_checkpoint(
    prefix: Path, regions: str | Sequence[str] | None, epoch_s: float | None
) -> tuple[Network, ModelSpec]:
    """Read a checkpoint into the paper's network.

    It holds only weights, so regions or an epoch length other than the paper's must be stated.
    """
    tensors = read_tensors(prefix, lambda name: name.startswith("layer_") and "SLOT" not in name)
    weights = {_WEIGHTS.get(name, name): tensor for name, tensor in tensors.items()}
    if set(tensors) != set(_WEIGHTS) or weights["conv1.weight"].ndim != 4:
        raise InputError(
            f"{prefix}: is a TensorFlow checkpoint, but not of the authors' network of three "
            "convolutions and a dense layer. Give one that their code wrote."
        )
    names = select_regions(regions or "all", PAPER_REGIONS)
    region_count = weights["conv1.weight"].shape[2]
    if region_count != len(names):
        raise InputError(
            f"{prefix}: its number of regions is {region_count}, not {len(names)}, and it does not "
            "say which. Name them in order with --model-regions, as in left or L-V1."
        )
    outputs = weights["dense.bias"].size
    if outputs not in _STATES_BY_OUTPUTS:
        raise InputError(
            f"{prefix}: has {outputs} outputs, and the authors' tasks have 1, 3 or 4. "
            "Train this task with `mvgcnn train`."
        )
    states = _STATES_BY_OUTPUTS[outputs]
    if epoch_s is None and (states != SLEEP_STATES or regions):
        sentence = "states no epoch length; taking 10 s (--model-epoch changes that)."
        notice("epoch_length_assumed", sentence, prefix)
    spec = paper_spec(
        states=states,
        regions=names,
        epoch_s=DEFAULT_EPOCH_S if epoch_s is None else float(epoch_s),
        merged_states={"nrem": "sleep", "rem": "sleep"} if "sleep" in states else {},
        transitions=paper_transitions() if states == SLEEP_STATES else None,
    )
    network = spec.build_network()
    state = {name: _in_torch_order(tensor) for name, tensor in weights.items()}
    with reading(prefix, "a checkpoint of the authors' network"):
        network.load_state_dict(state)
    return network, spec


def _in_torch_order(tensor: np.ndarray) -> torch.Tensor:
    """Reorder the axes from TensorFlow's (height, width, in, out) or (in, out) to torch's."""
    return torch.from_numpy(tensor.transpose(3, 2, 0, 1) if tensor.ndim == 4 else tensor.T)
