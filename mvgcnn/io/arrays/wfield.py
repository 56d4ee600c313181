"""The files of the wfield package: headerless raw movies, and folders with an SVD."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mvgcnn.core import ChannelError, InputError, notice, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.arrays.variables import Layout, Variable, Variables
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording

_RAW_NAME = re.compile(
    r"(?:.*_)?([1-9])_([1-9]\d*)_([1-9]\d*)_(u?int(?:8|16|32)|float(?:32|64))\.(?:dat|bin)", re.I
)
_TEMPORAL = ("SVTcorr", "SVT")  # with and without the correction for blood
_AVERAGE = "frames_average"


@dataclass(frozen=True)
class SvdMovie(Movie):
    """`spatial` (row, column, k) times `temporal` (k, frame). Frames are rebuilt only if read."""

    spatial: np.ndarray = field(kw_only=True)
    temporal: np.ndarray = field(kw_only=True)
    average: np.ndarray | None = field(kw_only=True)  # of the raw frames
    uncorrected: np.ndarray | None = field(kw_only=True)  # SVT, with all channels in turn

    def of_channel(self, channel: int, count: int) -> "SvdMovie":
        """As a rig has it. Corrected traces have only one channel."""
        if self.uncorrected is None:
            return self
        count = max(count, round(self.uncorrected.shape[1] / self.frames))
        temporal = _one_channel(self.path, self.uncorrected, count, channel)
        return _svd_movie(self.path, self.spatial, temporal, self.average, self.uncorrected)

    def mean_frame(self) -> np.ndarray:
        return self.spatial @ np.nan_to_num(self.temporal).mean(axis=1)

    def picture(self) -> np.ndarray:
        """What the brain looks like. The mean of dF/F is 0, so without raw frames it is the SD."""
        if self.average is not None:
            return self.average
        covariance = np.atleast_2d(np.cov(np.nan_to_num(self.temporal)))
        return np.sqrt(np.abs((self.spatial @ covariance * self.spatial).sum(axis=2)))


def is_headerless(path: Path) -> bool:
    return _RAW_NAME.fullmatch(path.name) is not None


def read_headerless(path: Path) -> Variables:
    """NAME_<channels>_<height>_<width>_<type>.dat"""
    found = _RAW_NAME.fullmatch(path.name)
    assert found is not None
    *sizes, kind = found.groups()
    shape, dtype = tuple(map(int, sizes)), np.dtype(kind.lower()).newbyteorder("<")
    with reading(path, "a raw movie"):
        frames, spare = divmod(path.stat().st_size, math.prod(shape) * dtype.itemsize)
    if not frames or spare % (math.prod(shape[1:]) * dtype.itemsize):
        raise InputError(
            f"{path}: its size is no whole number of frames of {shape[1]} x {shape[2]} {kind}. "
            "Check the sizes in its name, or copy it again."
        )
    if spare:
        notice("incomplete_last_frames", "its last frames lack a channel, and are dropped.", path)
    shape, axes = (shape, "tcyx") if shape[0] > 1 else (shape[1:], "tyx")
    variables = Variables(path, "headerless")
    array = chunked.from_raw_file(path, 0, (frames, *shape), dtype)
    variables.add(Variable("frames", array, layout=Layout(axes)))
    return variables


def svd_files(folder: Path) -> list[Path]:
    """Empty unless the folder holds an SVD."""
    files = [folder / f"{name}.npy" for name in ("U", *_TEMPORAL, _AVERAGE)]
    is_svd = files[0].is_file() and any(file.is_file() for file in files[1:3])
    return [file for file in files if file.is_file()] if is_svd else []


def read_svd(folder: Path, options: ReadOptions) -> Recording:
    files = {file.stem: file for file in svd_files(folder)}
    name = options.variable or next(name for name in _TEMPORAL if name in files)
    if name not in _TEMPORAL or name not in files:
        raise InputError(f"{folder}: has no {name}.npy. Choose SVTcorr or SVT, whichever it has.")
    spatial, temporal = _load(files["U"]), _load(files[name])
    if (
        spatial.ndim != 3
        or temporal.ndim != 2
        or spatial.shape[2] != len(temporal)
        or not temporal.size
    ):
        raise InputError(
            f"{folder}: U is {spatial.shape} and {name} {temporal.shape}. They must be (row, "
            "column, k) and (k, frame), from one decomposition."
        )
    averages = _load(files[_AVERAGE]) if _AVERAGE in files else np.zeros(0)
    if averages.shape[-2:] == spatial.shape[:2]:
        averages = averages.reshape(-1, *spatial.shape[:2])
    else:
        averages = np.zeros(0)
    average, uncorrected = averages[0] if len(averages) else None, None
    if name == "SVT":
        notice(
            "svd_not_corrected",
            "SVT.npy is not corrected for blood, as SVTcorr.npy would be.",
            folder,
        )
        uncorrected = temporal
        temporal = _one_channel(folder, temporal, max(1, len(averages)), options.channel)
    movie = _svd_movie(folder, spatial, temporal, average, uncorrected)
    return Recording(
        path=folder, format="wfield SVD", content=movie, variable=f"U x {name}", axes="tyx"
    )


def _svd_movie(
    folder: Path,
    spatial: np.ndarray,
    temporal: np.ndarray,
    average: np.ndarray | None,
    uncorrected: np.ndarray | None,
) -> SvdMovie:
    def rebuild(frames: slice) -> np.ndarray:
        return np.tensordot(temporal[:, frames].T, spatial, (1, 2)).astype(np.float32)

    length = max(1, chunked.SLAB_BYTES // spatial[..., 0].size)
    array = chunked.ChunkedArray(
        (temporal.shape[1], *spatial.shape[:2]),
        np.dtype(np.float32),
        (length, *spatial.shape[:2]),
        lambda origin: rebuild(slice(origin[0], origin[0] + length)),
        lambda: rebuild(slice(None)),
    )
    parts = {
        "spatial": spatial,
        "temporal": temporal,
        "average": average,
        "uncorrected": uncorrected,
    }
    return SvdMovie(folder, array, "tyx", **parts)  # type: ignore[arg-type]


def _load(file: Path) -> np.ndarray:
    with reading(file, "a NumPy file of numbers"):
        values = np.load(file, allow_pickle=False)
        return (
            values if values.dtype.kind == "f" else values.astype(np.float32, casting="same_kind")
        )


def _one_channel(folder: Path, temporal: np.ndarray, count: int, chosen: int | None) -> np.ndarray:
    """Before the correction, the channels take turns in the frames."""
    if count > 1 and (chosen is None or not 0 <= chosen < count):
        raise ChannelError(
            f"{folder}: SVT.npy holds {count} channels in turn. Choose with --channel, from 0 to "
            f"{count - 1}, or let wfield write SVTcorr.npy."
        )
    return temporal[:, chosen::count] if count > 1 else temporal
