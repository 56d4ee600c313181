"""Finding and loading a model."""

from collections.abc import Sequence
from pathlib import Path

import torch

from mvgcnn.errors import InputError
from mvgcnn.graphs.visibility import choose_device
from mvgcnn.imaging.atlas import is_paper_atlas, load_atlas
from mvgcnn.models.authors import checkpoint_prefix, read_checkpoint, with_published_facts
from mvgcnn.models.model import Model
from mvgcnn.models.model_file import read_model_file
from mvgcnn.storage.published import fetch_published


def load_model(
    source: str | Path,
    device: str = "auto",
    *,
    regions: str | Sequence[str] | None = None,
    epoch_s: float | None = None,
) -> Model:
    """Load a model.pt (or the run folder that holds it), "published", or a checkpoint of the
    authors' TensorFlow code, given by its prefix such as `ckpt_38`.

    Args:
        device: "cpu", "cuda", "cuda:1" and so on, or "auto" for CUDA where there is one.
        regions: For such a checkpoint only: its regions, if they are not all 36.
        epoch_s: For such a checkpoint only: its epoch length, if that is not 10 s.
    """
    device = choose_device(device, worth_a_gpu=True)
    path = fetch_published() if source == "published" else Path(source).expanduser()
    path = path / "model.pt" if (path / "model.pt").is_file() else path
    # Building a network draws initial weights, which must not disturb the caller's seed.
    with torch.random.fork_rng(devices=[]):
        if prefix := checkpoint_prefix(path):
            network, spec = read_checkpoint(prefix, regions, epoch_s)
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
            network, spec, atlas = read_model_file(path)
    spec = with_published_facts(network, spec)
    return Model(network.to(device), spec, atlas, str(source))
