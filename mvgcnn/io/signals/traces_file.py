"""Our own HDF5 file of region traces: the cache's first level, and what a reduced run becomes."""

import json
from pathlib import Path
from typing import Any

import deflate
import h5py
import numpy as np

from mvgcnn.errors import reading
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.recording import Traces
from mvgcnn.storage.versions import check_version

FORMAT = "mvgcnn traces"
FORMAT_VERSION = 1


def is_traces_file(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with reading(path, "an HDF5 file"), h5py.File(path, "r", locking=False) as file:
        return str(np.asarray(file.attrs.get("format", "")).astype(str)) == FORMAT


def read_traces_file(path: Path, source: Path | None = None) -> tuple[Traces, list[str]]:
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
        tuple(details["regions"] or ()),
        details["rate_hz"],
        details["epoch_frames"],
        ManualScoring.from_labels(str(source), details["labels"]) if details["labels"] else None,
        details["simulated"],
        tuple(details["empty_regions"]),
    )
    return traces, details["notices"]
