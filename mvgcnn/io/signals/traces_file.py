"""Our own HDF5 file of region traces: the cache's first level, and what a reduced run becomes.

Version 2 added the frames' times, the clock, a manual scoring's times, the warnings, and what the
frame checks found. Version 3 added the steps of the rig, and version 4 the messages' codes.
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
from mvgcnn.io.flags import FrameChecks
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.recording import Traces, has_names
from mvgcnn.storage import atomic_path
from mvgcnn.timing import Clock, TimeBase, runs_of

FORMAT = "mvgcnn traces"
FORMAT_VERSION = 4

_ARRAYS = ("details", "traces", "measured_s", "numbers", "onset_s", "duration_s")
_PICTURES = ("mean_frame", "mask", "labels", "landmarks", "levels", "shifts")
_OWN_NAME = "\0"  # in a message, since the same file may be asked for by another path next time


def is_traces_file(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with reading(path, "an HDF5 file"), h5py.File(path, "r", locking=False) as file:
        return str(np.asarray(file.attrs.get("format", "")).astype(str)) == FORMAT


def read_traces_file(path: Path, source: Path | None = None) -> Traces:
    """Read the traces, under the name `source` if it is given."""
    with reading(path, "a traces file"), h5py.File(path, "r", locking=False) as file:
        check_version(path, int(file.attrs["format_version"]), FORMAT_VERSION)
        arrays = {name: file[name][()] for name in _ARRAYS + _PICTURES if name in file}
        if _checksum(arrays.values()) != file.attrs["crc32"]:
            raise ValueError("its checksum is wrong")
        details: dict[str, Any] = json.loads(arrays["details"].tobytes())
    source, scoring, start = source or path, None, None
    if details["labels"]:
        labels = np.array(details["labels"], dtype=str)
        scoring = ManualScoring(
            str(source), labels, arrays.get("onset_s"), arrays.get("duration_s")
        )
    if stored := details.get("start"):
        start = Clock.from_json(stored)

    timing = TimeBase(
        rate_hz=details["rate_hz"],
        epoch_frames=details["epoch_frames"],
        measured_s=arrays.get("measured_s"),
        numbers=arrays.get("numbers"),
        first_s=details.get("first_s", 0.0),
        start=start,
    )
    traces = Traces(
        source,
        arrays["traces"],
        details["regions"] or (),
        timing=timing,
        scoring=scoring,
        simulated=details["simulated"],
        empty_regions=tuple(details["empty_regions"]),
        messages=_stored_messages(details, source),
    )
    if details.get("flags"):
        traces.flags = np.full(traces.values.shape[1], "", object)
        for flag, runs in details["flags"].items():
            for first, stop in runs:
                traces.flags[first:stop] = flag
    if "mean_frame" in arrays:
        pictures = {name: arrays[name] for name in _PICTURES if name in arrays}
        traces.checks = FrameChecks(details["checks"], **pictures, steps=details.get("steps", {}))
    return traces


def _stored_messages(details: dict[str, Any], source: Path) -> Messages:
    messages = Messages()
    for message in Messages.from_json(details):
        if message.sentence.startswith(f"{_OWN_NAME}: "):  # up to version 3
            message = replace(message, sentence=message.sentence[3:], about=_OWN_NAME)
        if message.about == _OWN_NAME:
            message = replace(message, about=str(source))
        messages.append(message)
    return messages


def write_traces_file(path: Path, traces: Traces) -> None:
    """Write traces with all that describes them, but for their units."""
    messages = [
        replace(message, about=_OWN_NAME) if message.about == str(traces.path) else message
        for message in traces.messages
    ]
    scoring, timing, start = traces.scoring, traces.timing, traces.timing.start
    flags = np.array([], object) if traces.flags is None else traces.flags
    details = {
        "source": str(traces.path),
        "regions": traces.regions if has_names(traces.regions) else None,
        "rate_hz": traces.rate_hz,
        "epoch_frames": traces.timing.epoch_frames,
        "labels": scoring.labels.tolist() if scoring else None,
        "simulated": traces.simulated,
        "empty_regions": traces.empty_regions,
        "first_s": timing.first_s,
        "start": start and start.to_json(),
        "flags": {flag: runs_of(flags == flag) for flag in sorted(set(flags) - {""})},
        "checks": traces.checks and traces.checks.results,
        "steps": traces.rig_steps,
        "messages": [asdict(message) for message in messages],
    }
    found: dict[str, np.ndarray | None] = {
        "details": np.frombuffer(json.dumps(details).encode(), np.uint8),
        "traces": np.asarray(traces.values, np.float64),
        "measured_s": timing.measured_s,
        "numbers": timing.numbers,
        "onset_s": scoring.onset_s if scoring else None,
        "duration_s": scoring.duration_s if scoring else None,
    }
    found |= {name: getattr(traces.checks, name, None) for name in _PICTURES}
    arrays = {name: array for name, array in found.items() if array is not None}
    with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION)
        file.attrs["crc32"] = _checksum(arrays.values())
        file.update(arrays)


def _checksum(arrays: Iterable[np.ndarray]) -> int:
    checksum = 0
    for array in arrays:
        checksum = deflate.crc32(np.ascontiguousarray(array), checksum)
    return checksum
