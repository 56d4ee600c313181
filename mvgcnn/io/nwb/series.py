"""The recording in an NWB file: which TimeSeries it is, and what the schema says about it.

A series' kind is told by the members that the schema demands of it. That also covers the types
that extensions derive from NWB's own.
"""

import os
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import h5py
import numpy as np

from mvgcnn.core import InputError, listing, name_key, notice
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.hdf5 import Node, open_hdf5, text_of
from mvgcnn.io.arrays.recordings import ambiguity_error, recording_from_array, recording_in
from mvgcnn.io.arrays.variables import Variable, Variables
from mvgcnn.io.nwb.intervals import (
    frame_flags,
    groups_with,
    is_simulated,
    nwb_scoring,
    read_indices,
    text_columns,
    zero_clock,
)
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording, ignoring_unusable_labels
from mvgcnn.io.tiff.files import TIFF_SUFFIXES, files_of_set
from mvgcnn.io.tiff.folders import joined_files
from mvgcnn.timing import Stamps

_NAME_COLUMNS = ["roi_names", "roi_name", "name", "names", "region", "regions", "region_name"]
_NAME_COLUMNS += ["region_names", "acronym", "label", "labels", "roi_label", "area", "location"]
_OWN_SERIES = "processing/ophys/traces"  # as `--export nwb` writes it
_AXES = {1: "t", 2: "tr", 3: "txy", 4: "txyc"}  # planes are chosen as channels are


def nwb_recording(variables: Variables, options: ReadOptions) -> Recording:
    """Read the series that the user named, or else the likeliest, with the file's labels."""
    series = _choose_series(variables, options)
    if series is None:
        return recording_in(variables, options)
    recording = recording_from_array(variables, _as_variable(series, options), options)
    if isinstance(recording.content, np.ndarray):
        recording.content = _in_own_unit(series, recording.content)
        unit = text_of(series["data"].attribute("unit", "")).replace("volts", "V")
        recording.units = (unit,) * len(recording.content)
        recording.content, recording.regions = _with_names(series, recording.content)
        if series.name == _OWN_SERIES:
            _restore_marks(recording, series, variables.file)
    first_s = _first_s(series)
    start = zero_clock(variables.file)
    recording.set_timing(first_s=first_s, start=start and start.plus(first_s))
    with ignoring_unusable_labels(variables.path):
        scoring = nwb_scoring(variables, {}, is_inner=True)
        recording.scoring = scoring and replace(scoring.shifted(-first_s), start=None)
    return recording


def series_in(variables: Variables) -> list[str]:
    """Describe each series of an NWB file by its name, type and size."""
    return [_describe(series) for series in _all_series(variables)]


def linked_files(path: Path) -> list[Path]:
    """Return the other files that hold some of an HDF5 file's data."""
    files = set()
    with open_hdf5(path) as file:
        for name, link in file.links().items():
            if isinstance(link, h5py.ExternalLink):
                files.add(path.parent / text_of(link.filename))
            elif name.endswith("/external_file"):
                for other in _external_files(file[name]):
                    if other.suffix.lower() in TIFF_SUFFIXES and os.path.isfile(other):
                        files.update(files_of_set(other))
    return sorted(filter(os.path.isfile, files))


# Which series


def _all_series(variables: Variables) -> list[Node]:
    groups = groups_with(variables.file, "data")
    return [group for name, group in groups.items() if name.partition("/")[0] != "specifications"]


def _choose_series(variables: Variables, options: ReadOptions) -> Node | None:
    """Return the series to read, or None if the user has named plain arrays instead."""
    path = variables.path
    candidates = _all_series(variables)
    if options.names:
        asked = f"/{options.names[0].strip('/')}/".removesuffix("data/")
        candidates = [series for series in candidates if asked in f"/{series.name}/"]
        if len(options.names) > 1 or not candidates:
            return None
    if not candidates:
        raise InputError(f"{path}: holds no time series, so no recording. Check the file.")
    merits = {series: _merits(series, options) for series in candidates}
    best_merits = max(merits.values())
    best, *equals = (series for series in candidates if merits[series] == best_merits)
    if equals:
        raise ambiguity_error(path, "series", map(_describe, [best, *equals]))
    others = [series.name for series in candidates if _is_optical(series) and series is not best]
    if others:
        sentence = f"reading {_describe(best)}, not {listing(others)}; --variable changes that."
        notice("variable_chosen", sentence, path)
    elif not (_is_optical(best) or options.names):
        notice("variable_chosen", f"has no optical series, so {_describe(best)} is read.", path)
    return best


def _merits(series: Node, options: ReadOptions) -> tuple[bool, ...]:
    """Rank a series: optical first, then of the right size, traces before movies, dF/F first."""
    shape = series["data"].shape
    is_movie = _is_external(series) or len(shape) > 2
    if is_movie:
        fits = options.expected_frame_shape in (None, shape[2:0:-1])
    else:
        fits = options.expected_regions in (None, *shape)
    is_optical = _is_optical(series)
    is_signal = _type_of(series) in ("ElectricalSeries", "ImageSeries") and not is_optical
    parent = series["/" + series.name.rpartition("/")[0]]
    is_preferred = is_movie == options.prefers_movie
    return is_optical, fits, is_signal, is_preferred, _type_of(parent) == "DfOverF"


def _type_of(group: Node) -> str:
    return text_of(group.attribute("neurodata_type", "")) or "series"


def _is_external(series: Node) -> bool:
    shape = series["data"].shape
    return "external_file" in series and (not shape or 0 in shape)


def _is_optical(series: Node) -> bool:
    title = f"{_type_of(series)} {series.name}"
    is_named_so = any(word in title for word in ("RoiResponse", "Photon", "Microscopy"))
    return is_named_so or "rois" in series or "imaging_plane" in series


def _describe(series: Node) -> str:
    size = "in other files" if _is_external(series) else " x ".join(map(str, series["data"].shape))
    return f"{series.name} ({_type_of(series)}, {size})"


# Its values, axes, times and names


def _as_variable(series: Node, options: ReadOptions) -> Variable:
    """Return the series' data in its own unit, with its axes and times."""
    data = series["data"]
    if _is_external(series):
        variable = replace(_external_movie(series), name=series.name)
    elif data.dtype.kind not in chunked.NUMERIC_KINDS or not data.size:
        raise InputError(
            f"{series.path}: {_describe(series)} holds no numbers. Choose another --variable."
        )
    else:
        array = chunked.from_hdf5(data.item)
        if array.shape[3:] == (1,) and len(options.axes or "") != 4:
            array = array.without_last_axis()
        variable = Variable(series.name, array, axes=_axes(series, len(array.shape), options))
    factor = float(data.number_attribute("conversion", 1))
    offset = float(data.number_attribute("offset", 0))
    if "channel_conversion" not in series and (factor, offset) != (1, 0):
        variable = replace(variable, array=variable.array.scaled(factor, offset))
    if "timestamps" in series:
        stamps = Stamps("timestamps", series["timestamps"].read_numbers())
        return replace(variable, rate_hz=None, stamps=lambda channel: stamps)
    if "starting_time" in series and variable.axes:
        stated_hz = series["starting_time"].number_attribute("rate", 0)
        rate_hz = float(f"{stated_hz:.7g}")  # it is often a float32
        return replace(variable, rate_hz=rate_hz if 0 < rate_hz < np.inf else None)
    return variable


def _axes(series: Node, dimensions: int, options: ReadOptions) -> str | None:
    shape = series["data"].shape
    if dimensions == 3 and not options.axes:
        remedy = "If `mvgcnn inspect` draws it on its side, add --axes tyx."
        sentence = f"NWB stores a movie as (frame, x, y), and it is read so. {remedy}"
        notice("axes_assumed", sentence, series.path)
    if dimensions != 2 or shape[0] == shape[1]:
        return _AXES.get(dimensions)
    regions = next((series[key].size for key in ("rois", "electrodes") if key in series), None)
    frames = series["timestamps"].size if "timestamps" in series else None
    if regions in shape or frames in shape:
        is_transposed = regions == shape[0] or frames == shape[1]
    else:
        is_transposed = shape[1] > shape[0]
    if is_transposed and not options.axes:
        sentence = "is stored as (region, frame), against NWB's rule. It is read so."
        notice("axes_assumed", f"{_describe(series)} {sentence}", series.path)
    return "rt" if is_transposed else "tr"


def _in_own_unit(series: Node, values: np.ndarray) -> np.ndarray:
    """Scale signals (channel, frame) that have a factor for each channel."""
    if "channel_conversion" not in series:
        return values
    data = series["data"]
    factors = series["channel_conversion"].read_numbers() * data.number_attribute("conversion", 1)
    if factors.size not in (1, len(values)):
        raise series.damaged(f"it has {factors.size} factors for {len(values)} channels")
    return values * factors.reshape(-1, 1) + data.number_attribute("offset", 0)


def _with_names(series: Node, values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return signals (region, frame) and their names. Without names they get their table's order.

    Region k of a series is row `rois[k]` of a table, which may have a column of names.
    """
    link = series.get("rois") or series.get("electrodes")
    if link is None or link.attribute("table") is None:
        return values, ()
    rows = read_indices(link)
    if len(rows) != len(values):
        raise InputError(
            f"{series.path}: {_describe(series)} has {len(values)} regions, and names {len(rows)} "
            "rows of its table. Write the file again."
        )
    distinct = {}
    for name, texts in text_columns(series[link.attribute("table")]).items():
        if rows.max() >= len(texts) or rows.min() < -len(texts):
            raise series.damaged(f"{link.name} names a row that its table does not have")
        if len({name_key(texts[row]) for row in rows}) == len(rows):
            distinct[name_key(name)] = tuple(texts[row] for row in rows)
    for key in map(name_key, _NAME_COLUMNS):
        if key in distinct:
            return values, distinct[key]
    if (np.diff(rows) < 0).any():
        sentence = "its regions have no names, and are put in their table's order."
        notice("regions_in_table_order", sentence, series.path)
        values = values[np.argsort(rows)]
    return values, ()


def _restore_marks(recording: Recording, series: Node, file: Node) -> None:
    """Take back what mvgcnn wrote with traces: flags, warnings and the mark of the simulator."""
    regions = file.get("processing/ophys/regions")
    recording.simulated = bool(regions and is_simulated(regions))
    lines = text_of(series.attribute("comments", "")).splitlines()
    warnings = [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]
    frames = recording.stored_frames
    recording.restore_checks(frame_flags(file, frames) or [""] * frames, warnings)


def _first_s(series: Node) -> float:
    """Return the first frame's time on the file's clock."""
    for name in ("timestamps", "starting_time"):
        if name in series:
            times = series[name].read_numbers()
            return float(np.nan_to_num(times.flat[0])) if times.size else 0.0
    return 0.0


# Frames in other files


def _external_files(names: Node) -> list[Path]:
    """Find files relative to the NWB file. A path of another computer is looked for beside it."""
    folder = names.path.parent
    files = []
    for name in map(text_of, names.read().flat):
        file = folder / name.replace("\\", "/")
        files.append(file if os.path.isfile(file) else folder / PureWindowsPath(name).name)
    return files


def _external_movie(series: Node) -> Variable:
    path = series.path
    files = _external_files(series["external_file"])
    if not files:
        raise series.damaged(f"{series.name} has no frames, and names no file")
    for file in files:
        if file.suffix.lower() not in TIFF_SUFFIXES:
            raise InputError(
                f"{path}: its frames are in {file.name}, and only TIFF files can be followed. "
                "Convert that file, and give the result in place of this one."
            )
        if not os.path.isfile(file):
            raise InputError(f"{path}: its frames are in {file}, which is missing. Put it there.")
    # Any one file of a set gives the whole set.
    first_files = list(dict.fromkeys(files_of_set(file)[0] for file in files))
    stack, lengths = joined_files(first_files)
    starts = np.ravel(series["external_file"].attribute("starting_frame", []))
    if starts.dtype.kind not in chunked.NUMERIC_KINDS:
        raise series.damaged("its attribute starting_frame holds no numbers")
    if len(starts) == len(first_files) and not np.array_equal(np.diff(starts), lengths[:-1]):
        raise InputError(
            f"{path}: its files start at the frames {listing(starts, 5)}, and hold "
            f"{listing(lengths, 5)} frames. Check that they are the ones it was written with."
        )
    return stack.as_variable()
