"""Our own HDF5 file of region traces: the cache's first level, and what a reduced run becomes."""

import json
from pathlib import Path
from typing import Any

import deflate
import h5py
import numpy as np

from mvgcnn.errors import InputError, reading
from mvgcnn.io.atomic import atomic_path
from mvgcnn.io.recording import Traces
from mvgcnn.io.scoring import Scoring

FORMAT = "mvgcnn traces"
FORMAT_VERSION = 1


class NewerFormatError(InputError):
    """A file comes from a later release. It must be neither read nor replaced."""


def check_version(path: Path | str, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(
            f"{path}: has format version {found}, and this mvgcnn knows versions up to {known}. "
            "Upgrade mvgcnn."
        )


def is_traces_file(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with reading(path, "an HDF5 file"), h5py.File(path, "r", locking=False) as file:
        return str(np.asarray(file.attrs.get("format", "")).astype(str)) == FORMAT


def write_traces(path: Path, traces: Traces, notices: list[str] | None = None) -> None:
    values = np.ascontiguousarray(traces.values, np.float64)
    details = {
        "source": str(traces.path),
        "regions": traces.regions,
        "rate_hz": traces.rate_hz,
        "epoch_frames": traces.epoch_frames,
        "labels": traces.scoring.labels.tolist() if traces.scoring else None,
        "simulated": traces.simulated,
        "empty_regions": traces.empty_regions,
        "notices": notices or [],
    }
    encoded = json.dumps(details).encode()
    with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
        file.attrs["crc32"] = deflate.crc32(values, deflate.crc32(encoded))
        file["details"] = np.frombuffer(encoded, np.uint8)
        file["traces"] = values


def read_traces(path: Path, source: Path | None = None) -> tuple[Traces, list[str]]:
    """The traces, under the name `source` if given, and the notices stored with them."""
    with reading(path, "a traces file"), h5py.File(path, "r", locking=False) as file:
        check_version(path, int(file.attrs["format_version"]), FORMAT_VERSION)
        encoded, values = file["details"][()].tobytes(), file["traces"][()]
        if deflate.crc32(values, deflate.crc32(encoded)) != file.attrs["crc32"]:
            raise ValueError("its checksum is wrong")
        details: dict[str, Any] = json.loads(encoded)
    source = source or path
    traces = Traces(
        source,
        values,
        tuple(details["regions"]) if details["regions"] else None,
        details["rate_hz"],
        details["epoch_frames"],
        Scoring.of_labels(str(source), details["labels"]) if details["labels"] else None,
        details["simulated"],
        tuple(details["empty_regions"]),
    )
    return traces, details["notices"]
