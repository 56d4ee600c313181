"""Folders with a movie's SVD, as wfield and NeuroCAAS write them."""

import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mvgcnn.core import ChannelError, InputError, damaged_error, listing, notice, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.containers import NUMPY_FILE
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.options import ReadOptions, as_positive
from mvgcnn.io.recording import Recording
from mvgcnn.io.text import detect_encoding, read_lines
from mvgcnn.timing import TimeBase, interleaved_channels

_SPATIAL = ("U", "U_atlas")  # as the camera saw it, and registered
_INFO = "info.json"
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

    def sample_of_light(self) -> np.ndarray | None:
        """Return the mean raw frame, if the folder has it."""
        return self.average

    def picture(self) -> np.ndarray:
        """Return the mean raw frame. Without it, return the SD, since the mean of dF/F is 0."""
        if self.average is not None:
            return self.average
        covariance = np.atleast_2d(np.cov(np.nan_to_num(self.temporal)))
        return np.sqrt(np.abs((self.spatial @ covariance * self.spatial).sum(axis=2)))


def svd_files(folder: Path) -> list[Path]:
    """Return the files of a folder's SVD, with U first; none if it holds no SVD."""
    spatial, temporal = (
        [file for name in names if (file := folder / f"{name}.npy").is_file()]
        for names in (_SPATIAL, _TEMPORAL)
    )
    others = filter(Path.is_file, [folder / f"{_AVERAGE}.npy", folder / _INFO])
    return [*spatial, *temporal, *others] if spatial and temporal else []


def read_svd(folder: Path, options: ReadOptions) -> Recording:
    """Read a folder's SVD as a movie. The corrected one is preferred."""
    files = {file.stem: file for file in svd_files(folder) if file.suffix == ".npy"}
    for name in options.names:
        if name not in files or name == _AVERAGE:
            choices = listing(name for name in files if name != _AVERAGE)
            raise InputError(f"{folder}: has no {name}.npy. Choose from {choices}.")
    spatial_name, temporal_name = (
        next(name for name in (*options.names, *files) if name in kinds)
        for kinds in (_SPATIAL, _TEMPORAL)
    )
    if spatial_name == "U" and "U_atlas" in files and "U" not in options.names:
        sentence = "U.npy is read. --variable U_atlas reads the one that is registered to an atlas."
        notice("variable_chosen", sentence, folder)
    spatial = _load(files[spatial_name])
    temporal = _load(files[temporal_name])
    do_fit = spatial.ndim == 3 and temporal.ndim == 2 and spatial.shape[2] == len(temporal)
    if not (do_fit and spatial.size and temporal.size):
        raise InputError(
            f"{folder}: {spatial_name} is {spatial.shape} and {temporal_name} {temporal.shape}. "
            "They must be (row, column, k) and (k, frame), from one decomposition."
        )
    # The mean frame is the camera's, so it does not lie as a registered U does.
    stored = _load(files[_AVERAGE]) if _AVERAGE in files and spatial_name == "U" else np.zeros(0)
    averages = []  # one for each channel
    if stored.shape[-2:] == spatial.shape[:2]:
        averages = list(stored.reshape(-1, *spatial.shape[:2]))
    info = _read_info(folder / _INFO)
    uncorrected = None
    channel_count = 1
    if temporal_name == "SVT":
        sentence = "SVT.npy is not corrected for blood, as SVTcorr.npy would be."
        notice("svd_not_corrected", sentence, folder)
        uncorrected = temporal
        stated_count = round(info.get("n_channels", 0)) or len(averages)
        channel_count = stated_count or interleaved_channels(temporal)
        if channel_count == 1 and not stated_count:
            sentence = (
                "SVT.npy shows no interleaved channels. If it has some, give a rig its `channels`, "
                f"or state n_channels in an {_INFO}."
            )
            notice("one_channel_assumed", sentence, folder)
    temporal = _one_channel(folder, temporal, channel_count, options.channel)
    movie = SvdMovie(
        folder,
        _product(spatial, temporal),
        "tyx",
        spatial=spatial,
        temporal=temporal,
        average=averages[0] if averages else None,
        uncorrected=uncorrected,
    )
    rate_hz = info.get("frame_rate")
    if rate_hz and not options.rate_hz:
        sentence = (
            f"the frame_rate of {rate_hz:g} Hz in its {_INFO} is taken as the rate of each "
            "channel. If it counts the frames of all channels, give that of one with --rate."
        )
        notice("rate_assumed", sentence, folder)
    return Recording(
        path=folder,
        format="wfield SVD",
        content=movie,
        variable=f"{spatial_name} x {temporal_name}",
        axes="tyx",
        timing=TimeBase(rate_hz),
    )


def _read_info(file: Path) -> dict[str, float]:
    """Return the rate and the number of channels, if NeuroCAAS's description has them."""
    if not file.is_file():
        return {}
    text = "".join(read_lines(file, detect_encoding(file)))
    with reading(file, "JSON"):
        stated = dict(json.loads(text))
    numbers = {key: stated[key] for key in ("frame_rate", "n_channels") if stated.get(key)}
    try:
        return {key: as_positive(value) for key, value in numbers.items()}
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{file}: states {numbers}. Give numbers above 0.") from None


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
    """Pick one of the `count` channels that are interleaved in the frames of `temporal`."""
    if count == 1 and chosen:
        raise ChannelError(
            f"{folder}: holds one channel, as far as it shows. Leave out --channel, or state "
            f'the number of channels of SVT.npy in an {_INFO}, as in {{"n_channels": 2}}.'
        )
    if count > 1 and (chosen is None or not 0 <= chosen < min(count, temporal.shape[1])):
        raise ChannelError(
            f"{folder}: SVT.npy holds {count} channels in turn (interleaved). Choose with "
            f"--channel, from 0 to {count - 1}, or let wfield write SVTcorr.npy."
        )
    return temporal[:, chosen or 0 :: count]
