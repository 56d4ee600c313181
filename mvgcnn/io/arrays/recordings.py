"""Finding the recording among the arrays of a MAT, HDF5, NumPy or TIFF file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mvgcnn.core import AmbiguousError, ChannelError, InputError, listing, name_key, notice
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.arrays.variables import Variable, Variables, last_name
from mvgcnn.io.flags import FLAGS_NAME, WARNINGS_NAME
from mvgcnn.io.labels.variables import embedded_scoring
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import read_data_frame, restore_checks
from mvgcnn.timing import (
    Clock,
    Stamps,
    is_counter_name,
    is_moment,
    is_time_name,
    read_moments,
    same_rate,
)

MASK_NAMES = ("xform_mask", "isbrain2", "xform_isbrain", "isbrain", "mask")
PAPER_RATE_HZ = 16.8
PAPER_EPOCH_FRAMES = 168
_LAB_RATE_HZ = 16.8067
_NAME_LISTS = (
    "regions",
    "roi_names",
    "region_names",
    "channels",
    "channel_names",
    "names",
    "parcelnames",
)
_FEWEST_SAMPLES = 8


def recording_in(variables: Variables, options: ReadOptions) -> Recording:
    if name := _chosen_table(variables, options):
        columns = replace(options, variable=None) if options.variable == name else options
        recording = read_data_frame(variables.path, variables.tables[name], columns)
        recording.format, recording.variable = variables.format, name
        chosen = []
    else:
        chosen = _choose_arrays(variables, options)
        name = chosen[0].name
        recording = (
            recording_from_array(variables, chosen[0], options)
            if len(chosen) == 1
            else _recording_from_vectors(variables, chosen)
        )
    recording.scoring = embedded_scoring(variables)
    recording.simulated |= variables.is_simulated
    texts = {
        key: variables.texts.get(key, np.array([])).ravel() for key in (FLAGS_NAME, WARNINGS_NAME)
    }
    restore_checks(recording, texts[FLAGS_NAME].tolist(), texts[WARNINGS_NAME].tolist())
    if chosen and chosen[0].layout:
        return recording
    if recording.timing.stamps is None:
        stamps, start = stamps_of(variables, name, recording.stored_frames)
        recording.set_timing(stamps=stamps, start=start)
    is_timed = options.rate_hz or (recording.timing.stamps and not recording.timing.stamps.is_count)
    recording.rate_hz = stated_rate(variables, name, is_needed=not is_timed)
    if chosen and _is_physionet(variables, chosen[0]):
        _complete_physionet(recording, recording.stored_frames)
    elif name == "all_contrasts2" and not (recording.rate_hz or is_timed):
        notice(
            "rate_assumed",
            f"states no rate; taking the toolbox's usual {_LAB_RATE_HZ} Hz.",
            variables.path,
        )
        recording.rate_hz = _LAB_RATE_HZ
    return recording


def _chosen_table(variables: Variables, options: ReadOptions) -> str | None:
    """A MATLAB table is the recording if it or its columns are named, or if it is the largest."""
    tables = {
        name: table for name, table in variables.tables.items() if last_name(name) != "scoring"
    }
    if options.names:
        fitting = [
            name
            for name, table in tables.items()
            if options.variable == name or set(options.names) <= set(table) - set(variables.arrays)
        ]
    else:
        largest = max((variable.size for variable in variables.arrays.values()), default=0)
        fitting = [name for name, t in tables.items() if t.select_dtypes("number").size > largest]
    if len(fitting) > 1:
        raise AmbiguousError(
            f"{variables.path}: several tables could be the recording: {listing(fitting)}. "
            "Choose with --variable (or `variable` in a manifest)."
        )
    return next(iter(fitting), None)


def _is_physionet(variables: Variables, variable: Variable) -> bool:
    marked = bool({"xform_mask", "scoringindex_file"} & set(variables.arrays))
    return variable.name == "data" and len(variable.shape) in (3, 4) and marked


def _complete_physionet(recording: Recording, frames: int) -> None:
    # MATLAB drops the last axis of a run of one epoch.
    if recording.timing.epoch_frames is None and frames == PAPER_EPOCH_FRAMES:
        recording.set_timing(epoch_frames=frames)
    if recording.timing.epoch_frames == PAPER_EPOCH_FRAMES and recording.rate_hz is None:
        recording.rate_hz = PAPER_RATE_HZ


def _choose_arrays(variables: Variables, options: ReadOptions) -> list[Variable]:
    """One array, or several vectors that are the channels of one recording."""
    auxiliary_names = {
        v.name for v in variables.named([*MASK_NAMES, *RATE_NAMES, "scoringindex_file"])
    }
    candidates = [
        variable
        for variable in variables.arrays.values()
        if variable.size >= _FEWEST_SAMPLES
        and not (variable.name in auxiliary_names or "@" in variable.name)
        and not holds_stamps(variable)
    ]
    if options.names:
        prefixes = tuple(options.names[0].strip("/") + mark for mark in "./")
        members = [variable for variable in candidates if variable.name.startswith(prefixes)]
        if len(options.names) > 1 or not members:
            return [variables.require(name) for name in options.names]
        candidates = members
    for variable in candidates:
        if variable.name == "all_contrasts2" or _is_physionet(variables, variable):
            return [variable]
    are_channels = all(v.is_vector for v in candidates) and len({v.size for v in candidates}) == 1
    if len(candidates) == 1 or (are_channels and candidates):
        return candidates
    # A last axis of three means a colour picture, not a movie.
    fitting = [v for v in candidates if fitting_axes(v, options) and v.shape[2:] != (3,)]
    if len(fitting) == 1:
        notice(
            "variable_chosen",
            f"reading {fitting[0]}, the only array of a fitting shape.",
            variables.path,
        )
        return fitting
    if not candidates:
        held = listing([*variables.arrays.values(), *variables.texts, *variables.tables])
        held += f"; not readable: {variables.describe_unread()}" if variables.unread else ""
        raise InputError(
            f"{variables.path}: holds no movie or traces (it has: {held}). Check the file."
        )
    raise AmbiguousError(
        f"{variables.path}: several arrays could be the recording: {listing(candidates)}. "
        "Choose with --variable (or `variable` in a manifest)."
    )


def _recording_from_vectors(variables: Variables, vectors: list[Variable]) -> Recording:
    if not all(v.is_vector and v.size == vectors[0].size for v in vectors):
        raise InputError(
            f"{variables.path}: {listing(vectors)} are not vectors of one length, so they cannot "
            "be the channels of a recording. Choose one with --variable."
        )
    values = np.stack([variables.read(vector).ravel() for vector in vectors]).astype(np.float64)
    names = tuple(last_name(vector.name) for vector in vectors)
    variable = ",".join(vector.name for vector in vectors)
    return Recording(
        path=variables.path,
        format=variables.format,
        content=values,
        variable=variable,
        regions=names,
    )


def recording_from_array(
    variables: Variables, variable: Variable, options: ReadOptions
) -> Recording:
    path = variables.path
    masks = [mask for mask in variables.named(MASK_NAMES) if len(mask.shape) == 2]
    if masks:
        options = replace(options, expected_frame_shape=(masks[0].shape[0], masks[0].shape[1]))
    stated = options.axes or _known_axes(variables, variable)
    axes = checked_axes(path, variable, stated) if stated else infer_axes(path, variable, options)
    sizes = dict(zip(axes, variable.shape, strict=True))
    content: Movie | np.ndarray
    channel, names, mask = 0, None, None
    if "y" in axes:
        channel = _channel(variables, variable, sizes.get("c", 1), options.channel)
        content = Movie(path, variable.array, axes[::-1] if variable.transposed else axes, channel)
        mask = variables.read(masks[0]) if masks else None
    else:
        order = [axes.index(axis) for axis in "ret" if axis in axes]
        values = variables.read(variable).transpose(order).reshape(sizes.get("r", 1), -1)
        content, names = np.ascontiguousarray(values, float), _names_of_rows(variables, len(values))
    recording = Recording(
        path=path,
        format=variables.format,
        content=content,
        variable=variable.name,
        axes=axes,
        regions=names or (),
        mask=mask,
    )
    recording.set_timing(epoch_frames=sizes["t"] if "e" in axes else None)
    if (layout := variable.layout) and layout.axes:
        recording.rate_hz = layout.rate_hz
        # The file's times are those of the axis that it calls time.
        if "e" not in axes and axes.index("t") == layout.axes.index("t"):
            recording.set_timing(stamps=layout.stamps(channel))
    return recording


def _known_axes(variables: Variables, variable: Variable) -> str | None:
    dimensions = len(variable.shape)
    if variable.layout:
        return variable.layout.axes
    if _is_physionet(variables, variable):
        labels = variables.arrays.get("scoringindex_file")
        is_in_epochs = variable.shape[2] == PAPER_EPOCH_FRAMES or (
            labels and labels.size == variable.shape[-1]
        )
        return "yxte"[:dimensions] if dimensions == 3 or is_in_epochs else None
    if variable.name == "all_contrasts2":
        return "yxct" if dimensions == 4 else None
    stated_axes = variables.texts.get(f"{variable.name}@axes")
    return str(stated_axes) if stated_axes is not None and stated_axes.ndim == 0 else None


def _channel(variables: Variables, variable: Variable, count: int, chosen: int | None) -> int:
    if chosen is None and (count == 1 or variable.name == "all_contrasts2"):
        return 0  # the toolbox's first contrast is corrected calcium
    if chosen is None or not 0 <= chosen < count:
        noun = "channels" if count > 1 else "channel"
        raise ChannelError(
            f"{variables.path}: {variable} has {count} {noun}. "
            f"Choose with --channel, from 0 to {count - 1}."
        )
    return chosen


def _names_of_rows(variables: Variables, count: int) -> tuple[str, ...] | None:
    for name, texts in variables.texts.items():
        if last_name(name).lower() in _NAME_LISTS and texts.size == count:
            return tuple(np.char.strip(texts.ravel()).tolist())
    return None


_WORDS = {"e": "epoch", "t": "frame", "c": "channel", "y": "row", "x": "column", "r": "region"}
_VALID = [set(axes) for axes in ("t", "rt", "ert", "et", "tyx", "tcyx", "etyx", "etcyx")]
_USUAL = {2: ("rt", "tr"), 3: ("tyx", "yxt", "ert"), 4: ("yxte", "yxct", "etyx", "tcyx", "tyxc")}
_CLEARLY_LONGER = 3


def describe_axes(axes: str) -> str:
    return ", ".join(_WORDS[axis] for axis in axes)


def checked_axes(path: Path, variable: Variable, axes: str) -> str:
    axes = axes.strip().lower()
    if set(axes) not in _VALID or not len(set(axes)) == len(axes) == len(variable.shape):
        letters = listing(f"{letter} {word}" for letter, word in _WORDS.items())
        raise InputError(
            f"{path}: the axes {axes!r} do not fit {variable}. "
            f"Give one letter an axis ({letters}), as in tyx or rt."
        )
    return axes


def fitting_axes(variable: Variable, options: ReadOptions) -> list[str]:
    """The usual orders under which `variable` has the expected frame or number of regions."""
    sizes = {
        axes: dict(zip(axes, variable.shape, strict=True))
        for axes in _USUAL.get(len(variable.shape), ())
    }
    movies = [
        a
        for a, size in sizes.items()
        if (size.get("y"), size.get("x")) == options.expected_frame_shape
    ]
    return movies or [
        a for a, size in sizes.items() if size.get("r", -1) == options.expected_regions
    ]


def infer_axes(path: Path, variable: Variable, options: ReadOptions) -> str:
    shape = variable.shape
    if len(shape) <= 2 and variable.is_vector:
        return "t" if len(shape) == 1 else "rt" if shape[0] == 1 else "tr"
    fitting = fitting_axes(variable, options)
    if len(fitting) == 1:
        return fitting[0]
    if not fitting and (likely := _likely_axes(shape, options)):
        notice(
            "axes_assumed",
            f"{variable} is read as ({describe_axes(likely)}); --axes changes that.",
            path,
        )
        return likely
    candidates = fitting or _USUAL.get(len(shape), ("etcyx",))
    raise AmbiguousError(
        f"{path}: the axis order of {variable} is not clear. Choose with --axes (or `axes` in a "
        f"manifest): {'; '.join(f'{axes} for {describe_axes(axes)}' for axes in candidates)}."
    )


def _likely_axes(shape: tuple[int, ...], options: ReadOptions) -> str | None:
    if len(shape) == 2 and max(shape) >= _CLEARLY_LONGER * min(shape):
        return "rt" if shape[1] > shape[0] else "tr"
    if len(shape) != 3:
        return None
    first, middle, last = shape
    if (first == middle) != (middle == last):
        return "yxt" if first == middle else "tyx"
    if (
        options.expected_frame_shape is None
        and last >= _CLEARLY_LONGER * middle
        and first != middle
    ):
        # Rows and columns of a movie are of similar size, and these axes are not.
        return "ert" if not 0.5 <= first / middle <= 2 else None
    return (
        "tyx"
        if first >= _CLEARLY_LONGER * max(middle, last) and options.expected_frame_shape
        else None
    )


RATE_NAMES: tuple[str, ...]
RATE_NAMES = ("rate_hz", "rate", "fs", "sf", "fps", "frame_rate", "srate", "sfreq")
RATE_NAMES += ("sampling_rate", "sample_rate", "sampling_frequency", "imaging_rate")


def holds_stamps(variable: Variable) -> bool:
    """Whether it is a vector of times or frame numbers, by its name."""
    name = last_name(variable.name)
    # On its own, `samples` or `frames` is as likely the signal itself.
    is_counter = is_counter_name(name) and name_key(name) not in ("samples", "frames", "images")
    return variable.is_vector and (is_time_name(name) or is_counter)


def stated_rate(variables: Variables, data_name: str, is_needed: bool) -> float | None:
    """The rate in the struct or group nearest to the data. If `is_needed`, it must be clear."""
    stated = {v.name: v for v in variables.named(RATE_NAMES) if v.size <= 1024}
    found = {
        f"{name} = {rate:g}": rate
        for name in _nearest(list(stated), data_name)
        for rate in variables.read(stated[name]).ravel().astype(float).tolist()
        if 0 < rate < float("inf")
    }
    if not found or same_rate(min(found.values()), max(found.values())):
        return next(iter(found.values()), None)
    if is_needed:
        raise InputError(
            f"{variables.path}: states several rates ({listing(found)}). Choose with --rate."
        )
    notice(
        "stated_rates_disagree",
        "the rates that it states do not agree, and are ignored.",
        variables.path,
    )
    return None


def stamps_of(
    variables: Variables, data_name: str, frames: int
) -> tuple[Stamps | None, Clock | None]:
    """The times nearest to the data, or else its frame numbers; and their clock, if any."""
    sizes = {name: v.size for name, v in variables.arrays.items() if holds_stamps(v)} | {
        name: texts.size
        for name, texts in variables.texts.items()
        if is_time_name(last_name(name)) and texts.size and is_moment(str(texts.flat[0]))
    }
    sizes.pop(data_name, None)
    fitting = _nearest([name for name in sizes if sizes[name] - frames in (0, 1)], data_name)
    if not fitting:
        if nearly := [name for name in sizes if abs(sizes[name] - frames) < 0.1 * frames]:
            notice(
                "stamps_of_wrong_length",
                f"{nearly[0]} has {sizes[nearly[0]]:,} values for {frames:,} "
                "frames, so it is not used. If frames were dropped, later ones are out of time.",
                variables.path,
            )
        return None, None
    name = min(fitting, key=lambda name: not is_time_name(last_name(name)))
    if name in variables.texts:
        seconds, start = read_moments(str(variables.path), variables.texts[name].ravel().tolist())
        return Stamps(name, seconds), start
    variable = variables.arrays[name]
    values = variables.read(variable).ravel()
    return Stamps(name, values) if variable.is_seconds else Stamps.named(
        last_name(name), values
    ), None


def _nearest(names: list[str], data_name: str) -> list[str]:
    deepest = max((_shared_depth(name, data_name) for name in names), default=0)
    return [name for name in names if _shared_depth(name, data_name) == deepest]


def _shared_depth(first: str, second: str) -> int:
    one, other = (name.replace(".", "/").replace("@", "/").split("/") for name in (first, second))
    pairs = zip(one, other, strict=False)
    return next((at for at, (a, b) in enumerate(pairs) if a != b), min(len(one), len(other)))
