"""The `preprocess` command: from a raw movie to a file of traces, or of the corrected movie.

The frames' times and flags, and any warnings, go into each file, so that they count when it is
scored later.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from mvgcnn.core import InputError, Messages, collect_messages, notice, readable
from mvgcnn.imaging.atlas import load_atlas
from mvgcnn.imaging.figures import checks_figure
from mvgcnn.imaging.raw.reduction import Reduction, raw_traces
from mvgcnn.imaging.rig import Rig, RigSource, load_rig
from mvgcnn.io import (
    FLAGS_NAME,
    WARNINGS_NAME,
    Traces,
    open_untimed,
    read_exclusions,
    report_other_exclusions,
    takes_options,
    write_traces_file,
)
from mvgcnn.report import save_picture
from mvgcnn.storage import atomic_path, refuse_existing, write_csv


@takes_options(Rig, as_overrides=True)
def preprocess(
    path: str | Path,
    atlas: str | Path | None = None,
    *,
    out: str | Path | None = None,
    rig: RigSource | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Traces | None:
    """Check, correct and register a raw movie, as in section 2.3 of the paper.

    Its command is `mvgcnn preprocess`.

    Args:
        path: The raw movie: a file, or a folder of TIFFs.
        atlas: A label image, "published", or a grid such as "grid:4x4", to get region traces.
        out: A file to write, with a picture to check beside it. With an atlas it holds the traces
            (.csv or .h5), and without one the corrected movie (.h5).
        rig: A YAML file or a dictionary with any of the options below. An option that is given
            here overrides it.
        overwrite: Replace `out` if it exists.
        **options: The keys of a rig file.

    Returns:
        The `Traces`, ready for `score`. Without an atlas there are none, and it returns None.

    Example:
        >>> mvgcnn.preprocess("raw.npy", atlas="grid:2x2", rate_hz=10)
        <Traces of raw.npy: 4 regions x 100 frames at 10 Hz>
    """
    out = Path(out) if out else None
    settings = load_rig(rig, atlas=atlas, **options)
    _check_out(Path(path), out, settings, overwrite)
    with collect_messages():  # so that each is logged once
        return _preprocess(Path(path), out, settings)


def check_picture(out: Path) -> Path:
    """Return the path of the picture that `preprocess` writes beside `out`."""
    return out.with_name(f"{out.stem}_check.png")


def hemoglobin_file(out: Path) -> Path:
    """Return the path of the HbO and HbR traces that `preprocess` writes beside `out`."""
    return out.with_stem(f"{out.stem}_hemoglobin")


def _check_out(path: Path, out: Path | None, rig: Rig, overwrite: bool) -> None:
    if rig.hemoglobin and not (out and rig.atlas):
        raise InputError(f"{path}: haemoglobin is written for each region. Give --atlas and --out.")
    if out is None:
        if not rig.atlas:
            raise InputError(f"{path}: give atlas= to get its traces, or out= to write the movie.")
        return
    suffixes = (".h5", ".hdf5", ".csv") if rig.atlas else (".h5", ".hdf5")
    if out.suffix.lower() not in suffixes:
        raise InputError(
            f"{out}: a movie is written as .h5, and traces (with --atlas) as .csv or .h5."
        )
    if out.resolve() == path.resolve():
        raise InputError(f"{out}: is the raw movie itself. Choose another --out.")
    others = [hemoglobin_file(out)] if rig.hemoglobin else []
    refuse_existing([out, check_picture(out), *others], overwrite)


def _preprocess(path: Path, out: Path | None, rig: Rig) -> Traces | None:
    atlas = load_atlas(rig.atlas) if rig.atlas else None
    excluded = read_exclusions(rig.exclude, path.name) if rig.exclude else None
    if rig.exclude:
        report_other_exclusions(rig.exclude, [path.name])
    with collect_messages(as_written=True) as messages, open_untimed(path, rig) as recording:
        if atlas and not rig.hemoglobin:
            traces = raw_traces(recording, rig, atlas, excluded)
        else:
            reduction = Reduction(recording, rig, atlas, excluded)
            traces = reduction.traces()
        if traces.rate_hz is None:
            sentence = "states no rate, so the result has none either. --rate gives it one."
            notice("no_rate", sentence, path)
        traces = replace(traces, messages=Messages(messages))
        if out is None:
            return traces
        if atlas:
            _write_traces(out, traces)
        else:
            _write_movie(out, reduction, traces)
        save_picture(checks_figure(traces), check_picture(out))
        if rig.hemoglobin:
            blood = reduction.hemoglobin()
            _write_traces(hemoglobin_file(out), replace(blood, messages=Messages(messages)))
    return traces if atlas else None


def _write_movie(path: Path, reduction: Reduction, traces: Traces) -> None:
    """Write the corrected frames, with the times of `traces`. Those that are left out are NaN."""
    mask = reduction.projection.covered
    shape = (traces.stored_frames, *mask.shape)
    with atomic_path(path) as temporary, h5py.File(temporary, "w") as file:
        dataset = file.create_dataset("movie", shape, np.float32, fillvalue=np.nan)
        dataset.attrs["axes"] = "tyx"
        file["mask"] = mask.astype(np.uint8)
        if traces.rate_hz:
            file["rate_hz"] = traces.rate_hz
        if traces.timing.measured_s is not None:
            file["time_s"] = traces.timing.measured_s
        elif traces.timing.numbers is not None:
            file["frame_numbers"] = traces.timing.numbers
        if traces.simulated:
            file["simulated"] = 1
        for name, texts in _flags_and_warnings(traces).items():
            file.create_dataset(name, data=texts, dtype=h5py.string_dtype())
        for indices, frames in reduction.frames():
            has_gaps = np.ptp(indices) >= len(indices)
            dataset[indices if has_gaps else slice(indices[0], indices[-1] + 1)] = frames


def _write_traces(path: Path, traces: Traces) -> None:
    """Write a CSV table with a time column, or an mvgcnn traces file (HDF5)."""
    if path.suffix.lower() != ".csv":
        write_traces_file(path, traces)
        return
    frames = traces.timing.frame_numbers(traces.stored_frames)
    clock = {"time_s": traces.times_s} if traces.rate_hz else {"frame": frames}
    table = pd.DataFrame(clock | dict(zip(traces.regions, traces.values, strict=True)))
    for name, texts in _flags_and_warnings(traces).items():
        table[name] = pd.Series(texts)
    write_csv(path, table, simulated=traces.simulated)


def _flags_and_warnings(traces: Traces) -> dict[str, list[str]]:
    """Return the columns of text that a file gets, by name. A clean movie needs none."""
    columns = {}
    if traces.flags is not None:
        columns[FLAGS_NAME] = traces.flags.tolist()
    for warning in traces.messages.only_warnings():
        columns.setdefault(FLAGS_NAME, [""] * traces.stored_frames)
        text = warning.sentence if warning.about == str(traces.path) else str(warning)
        columns.setdefault(WARNINGS_NAME, []).append(readable(text))
    return columns
