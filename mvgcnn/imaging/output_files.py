"""Writing what preprocessing yields: a movie, or its region traces.

The frames' times and flags, and any warnings, go into each of them, so that they count when it is
scored later.
"""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from mvgcnn.core import readable
from mvgcnn.io import FLAGS_NAME, WARNINGS_NAME, Traces, write_traces_file
from mvgcnn.storage import atomic_path, write_csv


def write_movie(
    path: Path, blocks: Iterable[tuple[np.ndarray, np.ndarray]], mask: np.ndarray, about: Traces
) -> None:
    """`blocks` gives frames with their numbers; the others are NaN. `about` has their times."""
    shape, timing = (about.values.shape[1], *mask.shape), about.timing
    with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
        dataset = file.create_dataset("movie", shape, np.float32, fillvalue=np.nan)
        dataset.attrs["axes"] = "tyx"
        file["mask"] = mask.astype(np.uint8)
        if about.rate_hz:
            file["rate_hz"] = about.rate_hz
        if timing.measured_s is not None:
            file["time_s"] = timing.measured_s
        elif timing.numbers is not None:
            file["frame_numbers"] = timing.numbers
        if about.simulated:
            file["simulated"] = 1
        for name, texts in _checks(about).items():
            file.create_dataset(name, data=texts, dtype=h5py.string_dtype())
        for rows, frames in blocks:
            dataset[rows if np.ptp(rows) >= len(rows) else slice(rows[0], rows[-1] + 1)] = frames


def write_region_traces(path: Path, traces: Traces) -> None:
    """Write a CSV table with a time column, or an mvgcnn traces file (HDF5)."""
    if path.suffix.lower() != ".csv":
        write_traces_file(path, traces)
        return
    frames = traces.timing.frame_numbers(traces.stored_frames)
    clock = {"time_s": traces.times_s} if traces.rate_hz else {"frame": frames}
    table = pd.DataFrame(clock | dict(zip(traces.regions, traces.values, strict=True)))
    table = table.assign(**{name: pd.Series(texts) for name, texts in _checks(traces).items()})
    write_csv(path, table.assign(simulated=True) if traces.simulated else table)


def _checks(traces: Traces) -> dict[str, list[str]]:
    """Nothing for a clean movie."""
    if traces.flags is None and not traces.warnings:
        return {}
    flags = [""] * traces.values.shape[1] if traces.flags is None else traces.flags.tolist()
    warnings = [
        readable(warning.sentence if warning.about == str(traces.path) else str(warning))
        for warning in traces.messages.only_warnings()
    ]
    return {FLAGS_NAME: flags} | ({WARNINGS_NAME: warnings} if warnings else {})
