"""The manifest and the command that fine-tune the model on a person's labels."""

import os
from copy import copy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from mvgcnn.core import InputError, warn
from mvgcnn.data import Source
from mvgcnn.imaging import write_rig
from mvgcnn.io import NOT_STATES
from mvgcnn.results import CORRECTED, keep_copy
from mvgcnn.storage import csv_bytes, write_csv
from mvgcnn.web.encoding import command_line
from mvgcnn.web.review.finding import Finder

MANIFEST = "finetune.csv"

_FEWEST_LABELS = 3


def offer_fine_tuning(folder: Path, finder: Finder, person: pd.DataFrame) -> dict[str, Any]:
    """Write the manifest, and return it with the command."""
    folder = Path(os.path.abspath(folder))
    labelled = person[~person.state.isin(NOT_STATES) & person.recording.isin(finder.names)]
    if (labelled.state.value_counts() >= _FEWEST_LABELS).sum() < 2:
        raise InputError(f"Fine-tuning needs at least {_FEWEST_LABELS} labels for two states each.")
    with_labels = set(labelled.recording)
    model, names = finder.model, [name for name in finder.names if name in with_labels]
    sources = [finder.source(name) for name in names]
    manifest = pd.DataFrame([_row(source, model.rate_hz) for source in sources])
    if rig := sources[0].rig:  # one command has scored them all
        write_rig(folder / "finetune_rig.yaml", rig, "The rig that these results were scored with.")
        manifest["rig"] = "finetune_rig.yaml"
    _write_manifest(folder / MANIFEST, manifest)

    initial, gain = model.loaded_with["source"], finder.origin(names[0]).get("gain")
    if gain and (amplitude := model.spec.amplitude):
        # The same model, in the recording's own units.
        model = copy(model)
        model.spec = replace(model.spec, amplitude=amplitude.scaled(1 / gain))
    # `init` cannot state these.
    if model is not finder.model or model.loaded_with["regions"] or model.loaded_with["epoch_s"]:
        model.save(initial := folder / "finetune_init.pt")
    outs = (folder / f"finetuned-{number}" for number in count(1))
    out = next(out for out in outs if not out.exists())
    settings = ["experiment=finetune", f"init={initial}", "freeze=true"]
    settings += ["data=manifest", f"data.path={folder / MANIFEST}"]
    settings.append("split=epoch")  # by subject, it would not learn from some of these mice
    if atlas := finder.origin(names[0]).get("atlas"):
        settings.append(f"data.atlas={os.path.abspath(atlas) if os.path.exists(atlas) else atlas}")
    if finder.given.network:
        settings += ["model=custom", f"model._target_={finder.given.network}"]
    no_gain = ["--gain", 1] if gain else []  # the new model takes the recording's own units
    return {
        "command": command_line("mvgcnn", "train", *settings, f"hydra.run.dir={out}"),
        "manifest": (folder / MANIFEST).read_text(encoding="utf-8-sig"),
        "manifestPath": folder / MANIFEST,
        "scoreAgain": command_line("--model", out / "model.pt", *no_gain, "--overwrite"),
    }


def _write_manifest(path: Path, manifest: pd.DataFrame) -> None:
    """Rows that a person has added or changed are kept in a copy."""
    lines = set(csv_bytes(manifest).splitlines())
    if path.is_file() and not lines.issuperset(path.read_bytes().splitlines()):
        warn("edited_table_kept", f"had other rows, and is kept as {keep_copy(path)}.", path)
    write_csv(path, manifest)


def _row(source: Source, assumed_hz: float) -> dict[str, Any]:
    stored = source.to_json()
    row = {"recording": stored["path"], "subject": source.subject, "scoring": CORRECTED}
    for name in source.changed_options():
        row[name] = "true" if stored[name] is True else stored[name]
    if not (source.rate_hz or source.read_traces().rate_hz):
        row["rate_hz"] = assumed_hz
    return row
