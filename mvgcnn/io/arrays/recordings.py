"""Finding the recording in a file of arrays: which array it is, its axes, and its times."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mvgcnn.core import AmbiguousError, ChannelError, InputError, listing, name_key, notice
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.arrays.variables import Variable, Variables, last_name, name_levels
from mvgcnn.io.flags import FLAGS_NAME, WARNINGS_NAME
from mvgcnn.io.labels.variables import embedded_scoring
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import read_data_frame, timing_of_moments
from mvgcnn.timing import (
    Stamps,
    TimeBase,
    is_counter_name,
    is_moment,
    is_rising,
    is_time_name,
    same_rate,
    seconds_per,
)

MASK_NAMES = ("xform_mask", "isbrain2", "xform_isbrain", "isbrain", "mask")
PAPER_RATE_HZ = 16.8
PAPER_EPOCH_FRAMES = 168

_TOOLBOX_MOVIE = "all_contrasts2"  # as the authors' lab's toolbox saves it
_TOOLBOX_RATE_HZ = 16.8067
_RATE_NAMES = ["rate_hz", "rate", "fs", "sf", "fps", "frame_rate", "srate", "sfreq"]
_RATE_NAMES += ["sampling_rate", "sample_rate", "sampling_frequency", "imaging_rate"]
_REGION_LISTS = ["regions", "roi_names", "region_names", "names", "parcelnames"]
_REGION_LISTS += ["channels", "channel_names"]
_MIN_SAMPLES = 8

_AXIS_WORDS = {"e": "epoch", "t": "frame", "c": "channel", "y": "row", "x": "column", "r": "region"}
_VALID_AXES = [set(axes) for axes in ("t", "rt", "ert", "et", "tyx", "tcyx", "etyx", "etcyx")]
_USUAL_AXES = ("rt", "tr", "tyx", "yxt", "ert", "yxte", "yxct", "etyx", "tcyx", "tyxc")
_CLEARLY_LONGER = 3  # times another axis


def recording_in(variables: Variables, options: ReadOptions) -> Recording:
    """Find the recording among a file's variables, with its labels, flags and times."""
    path = variables.path
    name = _choose_table(variables, options)
    array = None
    if name:
        columns = replace(options, variable=None) if options.variable == name else options
        recording = read_data_frame(path, variables.tables[name], columns)
        recording = replace(recording, format=variables.format, variable=name)
    else:
        array, *others = _choose_arrays(variables, options)
        name = array.name
        if others:
            recording = _recording_from_vectors(variables, [array, *others])
        else:
            recording = recording_from_array(variables, array, options)
    recording.scoring = embedded_scoring(variables)
    recording.simulated |= variables.is_simulated
    texts = [np.ravel(variables.texts.get(key, [])).tolist() for key in (FLAGS_NAME, WARNINGS_NAME)]
    recording.restore_checks(*texts)
    if array and array.axes:  # its format has a place for the times, so no other is searched
        return recording

    if recording.timing.stamps is None:
        timing = _find_stamps(variables, name, recording.stored_frames)
        recording.set_timing(stamps=timing.stamps, start=timing.start)
    stamps = recording.timing.stamps
    is_timed = options.rate_hz or (stamps and not stamps.is_count)
    recording.rate_hz = _stated_rate(variables, name, is_needed=not is_timed)
    if array and _is_physionet(variables, array):
        # MATLAB drops the last axis of a run of one epoch.
        if (recording.timing.epoch_frames or recording.stored_frames) == PAPER_EPOCH_FRAMES:
            rate_hz = recording.rate_hz or PAPER_RATE_HZ
            recording.set_timing(epoch_frames=PAPER_EPOCH_FRAMES, rate_hz=rate_hz)
    elif name == _TOOLBOX_MOVIE and not (recording.rate_hz or is_timed):
        sentence = f"states no rate; taking the toolbox's usual {_TOOLBOX_RATE_HZ} Hz."
        notice("rate_assumed", sentence, path)
        recording.rate_hz = _TOOLBOX_RATE_HZ
    return recording


def recording_from_array(
    variables: Variables, variable: Variable, options: ReadOptions
) -> Recording:
    """Read one array as a movie or as traces, whichever its axes say."""
    path = variables.path
    masks = [mask for mask in variables.named(MASK_NAMES) if len(mask.shape) == 2]
    if masks:
        options = replace(options, expected_frame_shape=(masks[0].shape[0], masks[0].shape[1]))
    stated = options.axes or variable.axes or _known_axes(variables, variable)
    axes = _checked_axes(path, variable, stated) if stated else _infer_axes(path, variable, options)
    sizes = dict(zip(axes, variable.shape, strict=True))
    channel = 0
    content: Movie | np.ndarray
    if "y" in axes:
        channel = _choose_channel(path, variable, sizes.get("c", 1), options.channel)
        content = Movie(path, variable.array, axes[::-1] if variable.transposed else axes, channel)
    else:
        order = [axes.index(axis) for axis in "ret" if axis in axes]
        values = variables.read(variable).transpose(order).reshape(sizes.get("r", 1), -1)
        content = np.ascontiguousarray(values, float)
    recording = Recording(
        path=path, format=variables.format, content=content, variable=variable.name, axes=axes
    )
    if isinstance(content, np.ndarray):
        recording.regions = _region_names(variables, len(content))
    elif masks:
        recording.mask = variables.read(masks[0])
        recording.mask_variable = masks[0].name
    recording.set_timing(rate_hz=variable.rate_hz)
    if "e" in axes:
        recording.set_timing(epoch_frames=sizes["t"])
    elif variable.axes and axes.index("t") == variable.axes.index("t"):
        # The file's times are those of the axis that it calls time.
        recording.set_timing(stamps=variable.stamps(channel))
    return recording


def describe_axes(axes: str) -> str:
    """Spell out an order of axes: "rt" is "region, frame"."""
    return ", ".join(_AXIS_WORDS[axis] for axis in axes)


def ambiguity_error(path: Path, plural: str, candidates: Iterable[object]) -> AmbiguousError:
    """Return the error for a file in which several tables, arrays or series fit equally well."""
    return AmbiguousError(
        f"{path}: several {plural} could be the recording: {listing(candidates)}. "
        "Choose with --variable (or `variable` in a manifest)."
    )


# Which array


def _choose_table(variables: Variables, options: ReadOptions) -> str | None:
    """Return the MATLAB table that is named, has the named columns, or is larger than any array."""
    largest = max((variable.size for variable in variables.arrays.values()), default=0)

    def fits(name: str) -> bool:
        table = variables.tables[name]
        if not options.names:
            return table.select_dtypes("number").size > largest
        return options.variable == name or set(options.names) <= set(table) - set(variables.arrays)

    fitting = [name for name in variables.tables if last_name(name) != "scoring" and fits(name)]
    if len(fitting) > 1:
        raise ambiguity_error(variables.path, "tables", fitting)
    return fitting[0] if fitting else None


def _choose_arrays(variables: Variables, options: ReadOptions) -> list[Variable]:
    """Return one array, or several vectors that are the channels of one recording."""
    path = variables.path
    auxiliary = variables.named([*MASK_NAMES, *_RATE_NAMES, "scoringindex_file"])
    auxiliary_names = {variable.name for variable in auxiliary}
    candidates = [
        variable
        for variable in variables.arrays.values()
        if variable.size >= _MIN_SAMPLES
        and not (variable.name in auxiliary_names or "@" in variable.name)
        and not _holds_stamps(variable)
    ]
    if options.names:
        prefixes = tuple(options.names[0].strip("/") + mark for mark in "./")
        candidates = [variable for variable in candidates if variable.name.startswith(prefixes)]
        if len(options.names) > 1 or not candidates:
            return [variables.require(name) for name in options.names]
    if not candidates:
        held = listing([*variables.arrays.values(), *variables.texts, *variables.tables])
        held += f"; not readable: {variables.describe_unread()}" if variables.unread else ""
        raise InputError(f"{path}: holds no movie or traces (it has: {held}). Check the file.")
    for variable in candidates:
        if variable.name == _TOOLBOX_MOVIE or _is_physionet(variables, variable):
            return [variable]
    if len(candidates) == 1 or _are_channels(candidates):
        return candidates
    # A last axis of three means a colour picture, not a movie.
    fitting = [v for v in candidates if _fitting_axes(v, options) and v.shape[2:] != (3,)]
    if len(fitting) != 1:
        raise ambiguity_error(path, "arrays", candidates)
    notice("variable_chosen", f"reading {fitting[0]}, the only array of a fitting shape.", path)
    return fitting


def _is_physionet(variables: Variables, variable: Variable) -> bool:
    has_companions = bool({"xform_mask", "scoringindex_file"} & set(variables.arrays))
    return variable.name == "data" and len(variable.shape) in (3, 4) and has_companions


def _are_channels(arrays: list[Variable]) -> bool:
    return all(array.is_vector and array.size == arrays[0].size for array in arrays)


def _recording_from_vectors(variables: Variables, vectors: list[Variable]) -> Recording:
    if not _are_channels(vectors):
        raise InputError(
            f"{variables.path}: {listing(vectors)} are not vectors of one length, so they cannot "
            "be the channels of a recording. Choose one with --variable."
        )
    return Recording(
        path=variables.path,
        format=variables.format,
        content=np.stack([variables.read(vector).ravel() for vector in vectors]).astype(float),
        variable=",".join(vector.name for vector in vectors),
        regions=tuple(last_name(vector.name) for vector in vectors),
    )


def _choose_channel(path: Path, variable: Variable, count: int, chosen: int | None) -> int:
    if chosen is None and (count == 1 or variable.name == _TOOLBOX_MOVIE):
        return 0  # the toolbox's first contrast is corrected calcium
    if chosen is None or not 0 <= chosen < count:
        noun = "channels" if count > 1 else "channel"
        raise ChannelError(
            f"{path}: {variable} has {count} {noun}. Choose with --channel, from 0 to {count - 1}."
        )
    return chosen


def _region_names(variables: Variables, count: int) -> tuple[str, ...]:
    for name, texts in variables.texts.items():
        if last_name(name).lower() in _REGION_LISTS and texts.size == count:
            return tuple(np.char.strip(texts.ravel()).tolist())
    return ()


# Which axis is which


def _known_axes(variables: Variables, variable: Variable) -> str | None:
    """Return the axes of a well-known variable, or those in its attribute `axes`."""
    dimensions = len(variable.shape)
    if _is_physionet(variables, variable):
        labels = variables.arrays.get("scoringindex_file")
        has_label_per_epoch = labels and labels.size == variable.shape[-1]
        is_in_epochs = variable.shape[2] == PAPER_EPOCH_FRAMES or has_label_per_epoch
        return "yxte"[:dimensions] if dimensions == 3 or is_in_epochs else None
    if variable.name == _TOOLBOX_MOVIE:
        return "yxct" if dimensions == 4 else None
    stated = variables.texts.get(f"{variable.name}@axes")
    return str(stated) if stated is not None and stated.ndim == 0 else None


def _checked_axes(path: Path, variable: Variable, axes: str) -> str:
    axes = axes.strip().lower()
    if set(axes) not in _VALID_AXES or not len(set(axes)) == len(axes) == len(variable.shape):
        letters = listing(f"{letter} {word}" for letter, word in _AXIS_WORDS.items())
        raise InputError(
            f"{path}: the axes {axes!r} do not fit {variable}. "
            f"Give one letter per axis ({letters}), as in tyx or rt."
        )
    return axes


def _infer_axes(path: Path, variable: Variable, options: ReadOptions) -> str:
    shape = variable.shape
    if not shape:
        raise InputError(f"{path}: {variable.name} is a single number. Choose another --variable.")
    if len(shape) <= 2 and variable.is_vector:
        if len(shape) == 1:
            return "t"
        return "rt" if shape[0] == 1 else "tr"
    fitting = _fitting_axes(variable, options)
    if len(fitting) == 1:
        return fitting[0]
    likely = _likely_axes(shape, options)
    if likely and not fitting:
        sentence = f"{variable} is read as ({describe_axes(likely)}); --axes changes that."
        notice("axes_assumed", sentence, path)
        return likely
    candidates = fitting or [axes for axes in _USUAL_AXES if len(axes) == len(shape)] or ["etcyx"]
    raise AmbiguousError(
        f"{path}: the axis order of {variable} is not clear. Choose with --axes (or `axes` in a "
        f"manifest): {'; '.join(f'{axes} for {describe_axes(axes)}' for axes in candidates)}."
    )


def _fitting_axes(variable: Variable, options: ReadOptions) -> list[str]:
    """Return the usual orders that give the expected frame, or else the expected regions."""
    as_movie = []
    as_traces = []
    for axes in _USUAL_AXES:
        if len(axes) == len(variable.shape):
            sizes = dict(zip(axes, variable.shape, strict=True))
            if (sizes.get("y"), sizes.get("x")) == options.expected_frame_shape:
                as_movie.append(axes)
            if "r" in sizes and sizes["r"] == options.expected_regions:
                as_traces.append(axes)
    return as_movie or as_traces


def _likely_axes(shape: tuple[int, ...], options: ReadOptions) -> str | None:
    """Guess the axes from the shape alone: time is long, and frames are often square."""
    if len(shape) == 2 and max(shape) >= _CLEARLY_LONGER * min(shape):
        return "rt" if shape[1] > shape[0] else "tr"
    if len(shape) != 3:
        return None
    first, middle, last = shape
    if (first == middle) != (middle == last):
        return "yxt" if first == middle else "tyx"
    if options.expected_frame_shape:
        return "tyx" if first >= _CLEARLY_LONGER * max(middle, last) else None
    # The rows and columns of a movie are of similar number.
    may_be_frame = 0.5 <= first / middle <= 2
    return "ert" if last >= _CLEARLY_LONGER * middle and not may_be_frame else None


# The rate and the time stamps


def _holds_stamps(variable: Variable) -> bool:
    """Tell by its name whether a variable is a vector of times or frame numbers."""
    name = last_name(variable.name)
    # On its own, `samples` or `frames` is as likely the signal itself.
    is_counter = is_counter_name(name) and name_key(name) not in ("samples", "frames", "images")
    if variable.is_vector and variable.size >= _MIN_SAMPLES and seconds_per(name):
        return is_rising(variable.array.read_all().ravel().astype(float))
    return variable.is_vector and (is_time_name(name) or is_counter)


def _stated_rate(variables: Variables, data_name: str, is_needed: bool) -> float | None:
    """Return the rate that is stored nearest to the data. If `is_needed`, it must be clear."""
    names = [variable.name for variable in variables.named(_RATE_NAMES) if variable.size <= 1024]
    rates = {
        f"{name} = {rate:g}": rate
        for name in _nearest(names, data_name)
        for rate in variables.read(variables.arrays[name]).ravel().astype(float).tolist()
        if 0 < rate < np.inf
    }
    if not rates or same_rate(min(rates.values()), max(rates.values())):
        return next(iter(rates.values()), None)
    if is_needed:
        raise InputError(
            f"{variables.path}: states several rates ({listing(rates)}). Choose with --rate."
        )
    sentence = "the rates that it states do not agree, and are ignored."
    notice("stated_rates_disagree", sentence, variables.path)
    return None


def _find_stamps(variables: Variables, data_name: str, frames: int) -> TimeBase:
    """Find the times nearest to the data, or else its frame numbers; and their clock, if any."""
    sizes = {name: array.size for name, array in variables.arrays.items() if _holds_stamps(array)}
    for name, texts in variables.texts.items():
        if is_time_name(last_name(name)) and texts.size and is_moment(str(texts.flat[0])):
            sizes[name] = texts.size
    sizes.pop(data_name, None)
    fitting = _nearest([name for name in sizes if sizes[name] - frames in (0, 1)], data_name)
    if not fitting:
        nearly = [name for name in sizes if abs(sizes[name] - frames) < 0.1 * frames]
        if nearly:
            sentence = (
                f"{nearly[0]} has {sizes[nearly[0]]:,} values for {frames:,} frames, so it is not "
                "used. If frames were dropped, later ones are out of time."
            )
            notice("stamps_of_wrong_length", sentence, variables.path)
        return TimeBase()
    name = next((name for name in fitting if not is_counter_name(last_name(name))), fitting[0])
    if name in variables.texts:
        return timing_of_moments(variables.path, name, variables.texts[name].ravel().tolist())
    values = variables.read(variables.arrays[name]).ravel()
    if variables.arrays[name].is_seconds:
        return TimeBase(stamps=Stamps(name, values))
    return TimeBase(stamps=Stamps.named(last_name(name), values))


def _nearest(names: list[str], data_name: str) -> list[str]:
    """Keep the names that share the most structs or groups with the data."""
    levels = name_levels(data_name)
    for depth in range(len(levels), 0, -1):
        inside = [name for name in names if name_levels(name)[:depth] == levels[:depth]]
        if inside:
            return inside
    return names
