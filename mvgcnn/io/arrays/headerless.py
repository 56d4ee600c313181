"""Raw movies without a header, as wfield, labcams and WidefieldImager write them."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, notice, reading
from mvgcnn.io import labcams
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.containers import open_variables
from mvgcnn.io.arrays.variables import Variable, Variables
from mvgcnn.timing import DAY_S, Stamps

_NAME = re.compile(
    r"(?:(?P<run>.*)_)?(?P<channels>[1-9])_(?P<height>[1-9]\d*)_(?P<width>[1-9]\d*)"
    r"_(?P<type>u?int(?:8|16|32)|float(?:32|64))(?:_(?P<trial>\d+))?\.(?:dat|bin)",
    re.I,
)


def is_headerless(path: Path) -> bool:
    """Tell whether a file is named NAME_<channels>_<height>_<width>_<type>[_<trial>].dat."""
    return _NAME.fullmatch(path.name) is not None


def read_headerless(path: Path) -> Variables:
    """Open a raw movie whose sizes and type are in its name."""
    name = _NAME.fullmatch(path.name)
    assert name is not None
    channels, height, width = map(int, name.group("channels", "height", "width"))
    dtype = np.dtype(name["type"].lower()).newbyteorder("<")
    with reading(path, "a raw movie"):
        file_bytes = path.stat().st_size
    planes, spare_bytes = divmod(file_bytes, height * width * dtype.itemsize)
    frames, spare_planes = divmod(planes, channels)
    if spare_bytes or not frames:
        raise InputError(
            f"{path}: its size is no whole number of frames of {height} x {width} {name['type']}. "
            "Check the sizes in its name, or copy it again."
        )
    if spare_planes:
        notice("incomplete_last_frames", "its last frames lack a channel, and are dropped.", path)
    shape = (frames, channels, height, width) if channels > 1 else (frames, height, width)
    array = chunked.from_raw_file(path, 0, shape, dtype)
    stamps = partial(_stamps_beside, path, planes, channels)
    movie = Variable("frames", array, axes="tcyx" if channels > 1 else "tyx", stamps=stamps)
    return Variables(path, "headerless", arrays={movie.name: movie})


def times_file(path: Path) -> Path | None:
    """Find the file beside a movie that has its frames' times."""
    name = _NAME.fullmatch(path.name)
    assert name is not None
    candidates = [f"{path.stem}.camlog", f"{name['run']}.camlog"]
    if name["trial"]:
        candidates += [f"frameTimes_{trial}.mat" for trial in (name["trial"], int(name["trial"]))]
    return next(filter(Path.is_file, map(path.with_name, candidates)), None)


def _stamps_beside(path: Path, planes: int, channels: int, channel: int) -> Stamps | None:
    """Return one channel's stamps from labcams' log, or from WidefieldImager's `frameTimes`."""
    file = times_file(path)
    if file is None:
        return None
    if file.suffix == ".mat":
        with open_variables(file) as variables:
            days = variables.read(variables.require("frameTimes")).ravel().astype(float)
        stamps = Stamps(file.name, (days - days[0]) * DAY_S)
    else:
        stamps = labcams.stamps_of(labcams.read_log(file) or [("", "")])
    frames = planes // channels
    if len(stamps.values) == planes:
        return replace(stamps, values=stamps.values[channel::channels][:frames])
    if len(stamps.values) == frames:
        return stamps
    sentence = (
        f"{file.name} has {len(stamps.values):,} times for {planes:,} pictures, so it is not "
        "used. If frames were dropped, later ones are out of time."
    )
    notice("stamps_of_wrong_length", sentence, path)
    return None
