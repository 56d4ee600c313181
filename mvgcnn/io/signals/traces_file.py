"""Our own HDF5 file of region traces: the cache's first level, and what a reduced run becomes.

Version 2 added the frames' times, the clock, a manual scoring's times, the warnings, and what the
frame checks optional. Version 3 added the steps of the rig, and version 4 the messages' codes.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import deflate
import h5py
import numpy as np

from mvgcnn.core import Messages, check_version, reading
from mvgcnn.io.arrays.hdf5 import open_hdf5, text_of
from mvgcnn.io.flags import FrameChecks
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.recording import Traces, has_names
from mvgcnn.storage import atomic_path
from mvgcnn.timing import Clock, TimeBase, runs_of

FORMAT = "mvgcnn traces"
FORMAT_VERSION = 4

_ARRAYS = ("details", "traces", "measured_s", "numbers", "onset_s", "duration_s")
_PICTURES = ("mean_frame", "mask", "labels", "landmarks", "levels", "shifts")
# Stands for the file's own path in a message, since it may be asked for by another path next time.
_OWN_NAME = "\0"


def is_traces_file(path: Path) -> bool:
    """Tell whether a file is one that `write_traces_file` wrote."""
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return text_of(file.attribute("format")) == FORMAT


def read_traces_file(path: Path, source: Path | None = None) -> Traces:
    """Read a traces file. If `source` is given, the traces get that as their path."""
    with open_hdf5(path, "a traces file") as file:
        version = file.number_attribute("format_version")
        if not np.isfinite(version):
            raise file.damaged("it states no version")
        check_version(path, int(version), FORMAT_VERSION)
        arrays = {name: file[name].read_numbers() for name in _ARRAYS + _PICTURES if name in file}
        is_whole = "details" in arrays and "traces" in arrays
        if not is_whole or _checksum(arrays.values()) != file.number_attribute("crc32"):
            raise file.damaged("its checksum is wrong")
    with reading(path, "a traces file"):
        details: dict[str, Any] = json.loads(arrays["details"].tobytes())
    source = source or path
    timing = TimeBase(
        rate_hz=details["rate_hz"],
        epoch_frames=details["epoch_frames"],
        measured_s=arrays.get("measured_s"),
        numbers=arrays.get("numbers"),
        first_s=details.get("first_s", 0.0),
        start=Clock.from_json(details["start"]) if details.get("start") else None,
    )
    traces = Traces(
        source,
        arrays["traces"],
        details["regions"] or (),
        timing=timing,
        simulated=details["simulated"],
        empty_regions=tuple(details["empty_regions"]),
        messages=_stored_messages(details, source),
    )
    if details["labels"]:
        labels = np.array(details["labels"], dtype=str)
        times = (arrays.get("onset_s"), arrays.get("duration_s"))
        traces.scoring = ManualScoring(str(source), labels, *times)
    if details.get("flags"):
        traces.flags = np.full(traces.values.shape[1], "", object)
        for flag, runs in details["flags"].items():
            for first, stop in runs:
                traces.flags[first:stop] = flag
    if "mean_frame" in arrays:
        pictures = {name: arrays[name] for name in _PICTURES if name in arrays}
        traces.checks = FrameChecks(details["checks"], **pictures, steps=details.get("steps", {}))
    return traces


def write_traces_file(path: Path, traces: Traces) -> None:
    """Write traces with all that describes them, but for their units."""
    messages = [
        replace(message, about=_OWN_NAME) if message.about == str(traces.path) else message
        for message in traces.messages
    ]
    scoring = traces.scoring
    timing = traces.timing
    flags = np.array([], object) if traces.flags is None else traces.flags
    details = {
        "source": str(traces.path),
        "regions": traces.regions if has_names(traces.regions) else None,
        "rate_hz": traces.rate_hz,
        "epoch_frames": timing.epoch_frames,
        "labels": scoring.labels.tolist() if scoring else None,
        "simulated": traces.simulated,
        "empty_regions": traces.empty_regions,
        "first_s": timing.first_s,
        "start": timing.start and timing.start.to_json(),
        "flags": {flag: runs_of(flags == flag) for flag in sorted(set(flags) - {""})},
        "checks": traces.checks and traces.checks.results,
        "steps": traces.rig_steps,
        "messages": [asdict(message) for message in messages],
    }
    optional: dict[str, np.ndarray | None] = {
        "details": np.frombuffer(json.dumps(details).encode(), np.uint8),
        "traces": np.asarray(traces.values, np.float64),
        "measured_s": timing.measured_s,
        "numbers": timing.numbers,
        "onset_s": scoring.onset_s if scoring else None,
        "duration_s": scoring.duration_s if scoring else None,
    }
    optional |= {name: getattr(traces.checks, name, None) for name in _PICTURES}
    arrays = {name: array for name, array in optional.items() if array is not None}
    with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
        file.attrs["crc32"] = _checksum(arrays.values())
        file.update(arrays)


def _stored_messages(details: dict[str, Any], source: Path) -> Messages:
    messages = Messages()
    for message in Messages.from_json(details):
        if message.sentence.startswith(f"{_OWN_NAME}: "):  # up to version 3
            message = replace(message, sentence=message.sentence[3:], about=_OWN_NAME)
        if message.about == _OWN_NAME:
            message = replace(message, about=str(source))
        messages.append(message)
    return messages


def _checksum(arrays: Iterable[np.ndarray]) -> int:
    checksum = 0
    for array in arrays:
        checksum = deflate.crc32(np.ascontiguousarray(array), checksum)
    return checksum
