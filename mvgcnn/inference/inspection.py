"""What a file holds, in words, for `mvgcnn inspect`.

Each function returns an empty dictionary if the file is not of its kind.
"""

from collections import Counter
from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError, listing
from mvgcnn.imaging.atlas import AnyAtlas
from mvgcnn.imaging.parcellation import fit_atlas
from mvgcnn.io.arrays.axes import describe_axes
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.labels.files import read_manual_scorings
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.readers import holds_arrays, open_arrays, resolve_recording
from mvgcnn.io.recording import Recording
from mvgcnn.io.tables.table import TABLE_SUFFIXES


def describe_model(path: Path) -> dict[str, str]:
    if path.suffix not in (".pt", ".index") and not Path(f"{path}.index").is_file():
        return {}
    from mvgcnn.models.loading import load_model
    from mvgcnn.models.model_file import read_model_file

    spec = read_model_file(path).spec if path.suffix == ".pt" else load_model(path, "cpu").spec
    name = f"custom ({spec.class_name})" if spec.class_name else spec.network
    return {
        "Model": f"{name}, trained on simulated data" if spec.simulated else name,
        "States": listing(spec.states),
        "Regions": f"{len(spec.regions)}: {listing(spec.regions, 40)}",
        "Epoch": f"{spec.epoch_s:g} s at {spec.rate_hz:g} Hz ({spec.layout.frames} frames)",
        "Graph": listing(f"{name} {value}" for name, value in vars(spec.graph).items() if value),
    }


def describe_label_file(path: Path) -> dict[str, str]:
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return {}
    try:
        scorings = read_manual_scorings(path)
    except InputError:
        return {}
    return {
        "Labels": "; ".join(
            f"{name}: {_describe_labels(scoring)}" for name, scoring in scorings.items()
        )
    }


def describe_arrays(path: Path) -> dict[str, str]:
    path = resolve_recording(path)
    if not holds_arrays(path):
        return {}
    with open_arrays(path) as variables:
        # List the top-level arrays first.
        arrays = sorted(variables.arrays.values(), key=lambda array: array.name.count("."))
        facts = {"Format": variables.format, "Arrays": listing(arrays, 30)}
        return facts | ({"Texts": listing(variables.texts)} if variables.texts else {})


def describe_recording(recording: Recording, atlas: AnyAtlas | None) -> dict[str, str]:
    content, rate_hz = recording.content, recording.rate_hz
    layout = f" as ({describe_axes(recording.axes)})" if recording.axes else ""
    if recording.simulated:
        layout += ", simulated"
    facts = {"Read": f"{recording.variable or recording.format}{layout}"}
    if isinstance(content, Movie):
        frames, (height, width) = content.frames, content.frame_shape
        facts["Movie"] = f"{frames:,} frames of {height} x {width}, {content.array.dtype.name}"
        facts["Mask"] = "none" if recording.mask is None else f"{recording.mask.sum():,} pixels"
        if atlas:
            fitted = fit_atlas(atlas, recording, content.frame_shape, recording.mask)
            outside = listing(fitted.regions_outside(recording.mask))
            facts["Atlas"] = (
                f"{len(fitted.regions)} regions; without pixels under the mask: {outside}"
            )
    else:
        frames, names = content.shape[1], listing(recording.channels or ["unnamed"])
        facts["Traces"] = f"{len(content)} x {frames:,} frames: {names}"
        known = content[np.isfinite(content)]
        extent = (
            f"{known.min():.6g} to {known.max():.6g}, mean {known.mean():.6g}; "
            if known.size
            else ""
        )
        facts["Values"] = f"{extent}{content.size - known.size:,} missing"
    facts["Rate"] = (
        f"{rate_hz:g} Hz, so {frames / rate_hz:,.1f} s" if rate_hz else "not stated; give --rate"
    )
    if recording.epoch_frames:
        facts["Epochs"] = f"{frames // recording.epoch_frames} of {recording.epoch_frames} frames"
    if recording.scoring:
        facts["Labels"] = _describe_labels(recording.scoring)
    return facts


def _describe_labels(scoring: ManualScoring) -> str:
    counts = listing(f"{count:,} {label}" for label, count in Counter(scoring.labels).most_common())
    if scoring.onset_s is None:
        return f"{counts} (no times)"
    return f"{counts} (epochs of {scoring.epoch_s:g} s)" if scoring.epoch_s else f"{counts} (bouts)"
