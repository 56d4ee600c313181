"""Folders with a movie's SVD, as wfield and NeuroCAAS write them."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.core import ChannelError, InputError, damaged_error, notice, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.containers import NUMPY_FILE
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording

_TEMPORAL = ("SVTcorr", "SVT")  # with and without the hemodynamic correction
_AVERAGE = "frames_average"


@dataclass(frozen=True, kw_only=True)
class SvdMovie(Movie):
    """A movie that is stored as `spatial` times `temporal`. Frames are rebuilt only if read.

    Attributes:
        spatial: (row, column, component).
        temporal: (component, frame).
        average: The mean (row, column) of the raw frames, if the folder has it.
        uncorrected: SVT (component, frame), with all channels interleaved.
    """

    spatial: np.ndarray
    temporal: np.ndarray
    average: np.ndarray | None
    uncorrected: np.ndarray | None

    def of_channel(self, channel: int, count: int) -> "SvdMovie":
        """Return one of `count` interleaved channels. A corrected movie has only one."""
        if self.uncorrected is None:
            return self
        count = max(count, round(self.uncorrected.shape[1] / self.frames))
        temporal = _one_channel(self.path, self.uncorrected, count, channel)
        return replace(self, array=_product(self.spatial, temporal), temporal=temporal)

    def mean_frame(self) -> np.ndarray:
        """Return the mean (row, column) over time, without rebuilding any frame."""
        return self.spatial @ np.nan_to_num(self.temporal).mean(axis=1)

    def picture(self) -> np.ndarray:
        """Return the mean raw frame. Without it, return the SD, since the mean of dF/F is 0."""
        if self.average is not None:
            return self.average
        covariance = np.atleast_2d(np.cov(np.nan_to_num(self.temporal)))
        return np.sqrt(np.abs((self.spatial @ covariance * self.spatial).sum(axis=2)))


def svd_files(folder: Path) -> list[Path]:
    """Return the files of a folder's SVD, with U first; none if it holds no SVD."""
    files = [folder / f"{name}.npy" for name in ("U", *_TEMPORAL, _AVERAGE)]
    is_svd = files[0].is_file() and any(file.is_file() for file in files[1:3])
    return [file for file in files if file.is_file()] if is_svd else []


def read_svd(folder: Path, options: ReadOptions) -> Recording:
    """Read a folder's SVD as a movie. The corrected one is preferred."""
    files = {file.stem: file for file in svd_files(folder)}
    name = options.variable or next(name for name in _TEMPORAL if name in files)
    if name not in _TEMPORAL or name not in files:
        raise InputError(f"{folder}: has no {name}.npy. Choose SVTcorr or SVT, whichever it has.")
    spatial = _load(files["U"])
    temporal = _load(files[name])
    do_fit = spatial.ndim == 3 and temporal.ndim == 2 and spatial.shape[2] == len(temporal)
    if not (do_fit and spatial.size and temporal.size):
        raise InputError(
            f"{folder}: U is {spatial.shape} and {name} {temporal.shape}. They must be (row, "
            "column, k) and (k, frame), from one decomposition."
        )
    stored = _load(files[_AVERAGE]) if _AVERAGE in files else np.zeros(0)
    averages = []  # one for each channel
    if stored.shape[-2:] == spatial.shape[:2]:
        averages = list(stored.reshape(-1, *spatial.shape[:2]))
    uncorrected = None
    if name == "SVT":
        sentence = "SVT.npy is not corrected for blood, as SVTcorr.npy would be."
        notice("svd_not_corrected", sentence, folder)
        uncorrected = temporal
        temporal = _one_channel(folder, temporal, len(averages), options.channel)
    movie = SvdMovie(
        folder,
        _product(spatial, temporal),
        "tyx",
        spatial=spatial,
        temporal=temporal,
        average=averages[0] if averages else None,
        uncorrected=uncorrected,
    )
    return Recording(
        path=folder, format="wfield SVD", content=movie, variable=f"U x {name}", axes="tyx"
    )


def _product(spatial: np.ndarray, temporal: np.ndarray) -> chunked.ChunkedArray:
    """Return the movie (frame, row, column) of an SVD, computed when it is read."""

    def rebuild(frames: slice) -> np.ndarray:
        return np.tensordot(temporal[:, frames].T, spatial, (1, 2)).astype(np.float32)

    chunk_frames = max(1, chunked.SLAB_BYTES // math.prod(spatial.shape[:2]))
    return chunked.ChunkedArray(
        (temporal.shape[1], *spatial.shape[:2]),
        np.dtype(np.float32),
        (chunk_frames, *spatial.shape[:2]),
        lambda origin: rebuild(slice(origin[0], origin[0] + chunk_frames)),
        lambda: rebuild(slice(None)),
    )


def _load(file: Path) -> np.ndarray:
    with reading(file, NUMPY_FILE), file.open("rb") as stream:
        values = np.lib.format.read_array(stream, allow_pickle=False)
    if values.dtype.kind not in chunked.NUMERIC_KINDS:
        raise damaged_error(file, NUMPY_FILE, f"it holds {values.dtype}")
    return values if values.dtype.kind == "f" else values.astype(np.float32)


def _one_channel(folder: Path, temporal: np.ndarray, count: int, chosen: int | None) -> np.ndarray:
    """Pick one channel of SVT, in whose frames the channels are interleaved."""
    if count <= 1:
        return temporal
    if chosen is None or not 0 <= chosen < count:
        raise ChannelError(
            f"{folder}: SVT.npy holds {count} channels in turn (interleaved). Choose with "
            f"--channel, from 0 to {count - 1}, or let wfield write SVTcorr.npy."
        )
    return temporal[:, chosen::count]
