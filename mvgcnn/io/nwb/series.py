"""The recording in an NWB file: which series it is, and what its schema says about it."""

from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import h5py
import numpy as np

from mvgcnn.core import AmbiguousError, InputError, listing, name_key, notice, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.recordings import recording_from_array, recording_in
from mvgcnn.io.arrays.variables import Layout, Variable, Variables
from mvgcnn.io.nwb.intervals import groups_with, nwb_scoring, text_columns, text_of, zero_clock
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.tiff.files import TIFF_SUFFIXES, files_of_set
from mvgcnn.io.tiff.folders import joined_files
from mvgcnn.timing import Stamps

_NAME_COLUMNS: tuple[str, ...]
_NAME_COLUMNS = ("roi_names", "roi_name", "name", "names", "region", "regions", "region_name")
_NAME_COLUMNS += ("region_names", "acronym", "label", "labels", "roi_label", "area", "location")
_AXES = {1: "t", 2: "tr", 3: "txy", 4: "txyc"}  # planes are chosen as channels are


@dataclass(frozen=True)
class Series:
    """A TimeSeries. Its kind shows in the members that the schema demands of it.

    That also covers the types that extensions derive from NWB's own.
    """

    name: str
    group: h5py.Group

    @property
    def type(self) -> str:
        return text_of(self.group.attrs.get("neurodata_type", "")) or "series"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.group["data"].shape or ()

    @property
    def is_external(self) -> bool:
        return "external_file" in self.group and 0 in (self.shape or (0,))

    @property
    def is_movie(self) -> bool:
        return self.is_external or len(self.shape) > 2

    @property
    def is_optical(self) -> bool:
        has_members = "rois" in self.group or "imaging_plane" in self.group
        named = f"{self.type} {self.name}"
        return has_members or any(w in named for w in ("RoiResponse", "Photon", "Microscopy"))

    def __str__(self) -> str:
        size = "in other files" if self.is_external else " x ".join(map(str, self.shape))
        return f"{self.name} ({self.type}, {size})"


def series_in(variables: Variables) -> list[Series]:
    with reading(variables.path, "an NWB file"):
        groups = groups_with(variables.file, "data")
        return [Series(n, g) for n, g in groups.items() if n.partition("/")[0] != "specifications"]


def nwb_recording(variables: Variables, options: ReadOptions) -> Recording:
    path = variables.path
    with reading(path, "an NWB file"):
        series = _chosen_series(path, series_in(variables), options)
        if series is None:  # arrays that are named one by one
            return recording_in(variables, options)
        recording = recording_from_array(variables, _values(path, series, options), options)
        if isinstance(recording.content, np.ndarray):
            _complete_signals(recording, series)
        first_s, start = _first_s(series), zero_clock(series.group.file)
    recording.variable = series.name
    recording.set_timing(first_s=first_s, start=start and start.plus(first_s))
    try:
        scoring = nwb_scoring(variables, {})
        recording.scoring = scoring and replace(scoring.shifted(-first_s), start=None)
    except InputError as error:
        notice("inner_labels_unusable", f"{error} The labels inside it are not used.")
    return recording


def linked_files(path: Path) -> list[Path]:
    """The other files that hold some of an HDF5 file's data."""
    found: list[Path] = []

    def visit(name: str, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            found.append(path.parent / link.filename)
        elif name.endswith("/external_file"):
            for other in _external_files(path, file[name]):
                is_tiff = other.suffix.lower() in TIFF_SUFFIXES and other.is_file()
                found.extend(files_of_set(other) if is_tiff else [])

    with reading(path, "an HDF5 file"), h5py.File(path, "r", locking=False) as file:
        file.visititems_links(visit)
    return sorted(filter(Path.is_file, set(found)))


def _chosen_series(path: Path, found: list[Series], options: ReadOptions) -> Series | None:
    if options.names:
        asked = f"/{options.names[0].strip('/')}/".removesuffix("data/")
        fitting = [series for series in found if asked in f"/{series.name}/"]
        if len(options.names) > 1 or not fitting:
            return None
    else:
        fitting = found
    likely = _likeliest(fitting, options)
    if not likely:
        raise InputError(f"{path}: holds no time series, so no recording. Check the file.")
    if len(likely) > 1:
        raise AmbiguousError(
            f"{path}: several series could be the recording: {listing(likely)}. "
            "Choose with --variable (or `variable` in a manifest)."
        )
    others = [series.name for series in fitting if series.is_optical and series is not likely[0]]
    if others:
        notice(
            "variable_chosen",
            f"reading {likely[0]}, not {listing(others)}; --variable changes that.",
            path,
        )
    elif not (likely[0].is_optical or options.names):
        notice("variable_chosen", f"has no optical series, so {likely[0]} is read.", path)
    return likely[0]


def _likeliest(found: list[Series], options: ReadOptions) -> list[Series]:
    """Optical series before others, those of the right size, traces before movies, dF/F first."""

    def fits(series: Series) -> bool:
        if not series.is_movie:
            return options.expected_regions in (None, *series.shape)
        return options.expected_frame_shape in (None, series.shape[2:0:-1])

    def merits(series: Series) -> tuple[bool, ...]:
        parent = text_of(series.group.parent.attrs.get("neurodata_type", ""))
        return (
            series.is_optical,
            fits(series),
            series.type in ("ElectricalSeries", "ImageSeries") and not series.is_optical,
            series.is_movie == options.prefers_movie,
            parent == "DfOverF",
        )

    best = max(map(merits, found), default=None)
    return [series for series in found if merits(series) == best]


def _values(path: Path, series: Series, options: ReadOptions) -> Variable:
    """The series' data in its own unit, with its axes and times."""
    group, data = series.group, series.group["data"]
    if series.is_external:
        stored = _external_movie(path, group)
        assert stored.layout is not None
        array, layout = stored.array, stored.layout
    else:
        if data.dtype.kind not in "biuf" or not data.size:
            raise InputError(f"{path}: {series} holds no numbers. Choose another --variable.")
        array = chunked.from_hdf5(data)
        if len(array.shape) == 4 and array.shape[3] == 1 and len(options.axes or "") != 4:
            array = chunked.without_last_axis(array)
        layout = Layout(_axes(path, series, len(array.shape), options))
    factor, offset = float(data.attrs.get("conversion", 1)), float(data.attrs.get("offset", 0))
    if "channel_conversion" not in group and (factor, offset) != (1, 0):
        array = chunked.scaled(array, factor, offset)
    if "timestamps" in group:
        stamps = Stamps("timestamps", group["timestamps"][()])
        layout = Layout(layout.axes, None, lambda channel: stamps)
    elif "starting_time" in group:
        rate_hz = float(f"{group['starting_time'].attrs.get('rate', 0):.7g}")  # often a float32
        layout = replace(layout, rate_hz=rate_hz if 0 < rate_hz < np.inf else None)
    return Variable(series.name, array, layout=layout)


def _axes(path: Path, series: Series, dimensions: int, options: ReadOptions) -> str | None:
    group, shape = series.group, series.shape
    if dimensions == 3 and not options.axes:
        notice(
            "axes_assumed",
            "NWB stores a movie as (frame, x, y), and it is read so. "
            "If `mvgcnn inspect` draws it on its side, add --axes tyx.",
            path,
        )
    if dimensions != 2 or shape[0] == shape[1]:
        return _AXES.get(dimensions)
    rows = next((group[key].size for key in ("rois", "electrodes") if key in group), None)
    stamps = group["timestamps"].size if "timestamps" in group else None
    if rows in shape or stamps in shape:
        is_transposed = rows == shape[0] or stamps == shape[1]
    else:
        is_transposed = shape[1] > shape[0]
    if is_transposed and not options.axes:
        notice(
            "axes_assumed",
            f"{series} is stored as (region, frame), against NWB's rule. It is read so.",
            path,
        )
    return "rt" if is_transposed else "tr"


def _complete_signals(recording: Recording, series: Series) -> None:
    """Column k of a series is row `rois[k]` of a table, which may have its name."""
    group, values = series.group, recording.content
    assert isinstance(values, np.ndarray)
    attributes = group["data"].attrs
    if "channel_conversion" in group:
        factors = group["channel_conversion"][()] * attributes.get("conversion", 1)
        values = recording.content = values * factors[:, None] + attributes.get("offset", 0)
    recording.units = (text_of(attributes.get("unit", "")).replace("volts", "V"),) * len(values)
    region = group.get("rois") or group.get("electrodes")
    if region is None or "table" not in region.attrs:
        return
    rows = region[()]
    if len(rows) != len(values):
        raise InputError(
            f"{recording.path}: {series} has {len(values)} regions, and names {len(rows)} rows of "
            "its table. Write the file again."
        )
    columns = text_columns(group.file[region.attrs["table"]])
    distinct = {
        name_key(name): tuple(texts[row] for row in rows)
        for name, texts in columns.items()
        if len({name_key(texts[row]) for row in rows}) == len(rows)
    }
    usual = [distinct[key] for key in map(name_key, _NAME_COLUMNS) if key in distinct]
    recording.regions = next(iter(usual), ())
    if not recording.regions and (np.diff(rows.astype(np.int64)) < 0).any():
        notice(
            "regions_in_table_order",
            "its regions have no names, and are put in their table's order.",
            recording.path,
        )
        recording.content = values[np.argsort(rows)]


def _first_s(series: Series) -> float:
    name = next((name for name in ("timestamps", "starting_time") if name in series.group), None)
    first = np.nan_to_num(np.ravel(series.group[name][()])[:1]) if name else np.zeros(1)
    return float(first[0]) if len(first) else 0.0


def _external_files(path: Path, names: h5py.Dataset) -> list[Path]:
    """Relative to the NWB file. One with a path of another computer is looked for beside it."""
    found = []
    for name in map(text_of, np.ravel(names[()])):
        file = path.parent / name.replace("\\", "/")
        found.append(file if file.is_file() else path.parent / PureWindowsPath(name).name)
    return found


def _external_movie(path: Path, group: h5py.Group) -> Variable:
    files = _external_files(path, group["external_file"])
    for file in files:
        if file.suffix.lower() not in TIFF_SUFFIXES:
            raise InputError(
                f"{path}: its frames are in {file.name}, and only TIFF files can be followed. "
                "Convert that file, and give the result in place of this one."
            )
        if not file.is_file():
            raise InputError(f"{path}: its frames are in {file}, which is missing. Put it there.")
    # Any one file of a set gives the whole set.
    firsts = list(dict.fromkeys(files_of_set(file)[0] for file in files))
    stack, lengths = joined_files(firsts)
    stated = np.ravel(group["external_file"].attrs.get("starting_frame", []))
    if len(stated) == len(firsts) and not np.array_equal(np.diff(stated), lengths[:-1]):
        raise InputError(
            f"{path}: its files start at the frames {listing(stated, 5)}, and hold "
            f"{listing(lengths, 5)} frames. Check that they are the ones it was written with."
        )
    return stack.as_variable()
