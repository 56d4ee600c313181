"""Opening a recording or a single picture of any format."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mvgcnn.core import (
    MAX_REGIONS,
    InputError,
    Messages,
    check_limit,
    listing,
    name_key,
    reading,
    tell,
)
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.arrays.recordings import MASK_NAMES, recording_in
from mvgcnn.io.arrays.variables import Variable, Variables, split_variable
from mvgcnn.io.arrays.wfield import is_headerless, read_headerless, read_svd, svd_files
from mvgcnn.io.nwb.series import linked_files, nwb_recording
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording, Traces, evenly_spaced
from mvgcnn.io.signals.columns import read_data_frame, read_text_traces
from mvgcnn.io.signals.edf import read_edf
from mvgcnn.io.signals.traces_file import is_traces_file, read_traces_file
from mvgcnn.io.signals.wfdb_records import read_wfdb, wfdb_files
from mvgcnn.io.tables import TABLE_SUFFIXES, read_table
from mvgcnn.io.tiff.files import TIFF_SUFFIXES, files_of_set
from mvgcnn.io.tiff.folders import files_in_movie, movie_folder, read_tiff

# Formats that hold signals and nothing else. The others hold named arrays to choose from.
_SIGNAL_READERS = {
    ".edf": read_edf,
    ".hea": read_wfdb,
    **dict.fromkeys(TABLE_SUFFIXES, read_text_traces),
}
InMemory: TypeAlias = Traces | pd.DataFrame | np.ndarray
RECORDING_SUFFIXES = (*CONTAINER_SUFFIXES, *TIFF_SUFFIXES, *_SIGNAL_READERS)


@contextmanager
def open_recording(path: Path, options: ReadOptions | None = None) -> Iterator[Recording]:
    """Open a recording. A movie can be read only inside the `with` block."""
    options = options or ReadOptions()
    with open_untimed(path, options) as recording:
        recording.settle_timing(options.rate_hz)
        yield recording


@contextmanager
def open_untimed(path: Path, options: ReadOptions) -> Iterator[Recording]:
    """Like `open_recording`, with the time stamps and the stated rate left as the file has them."""
    path = resolve_recording(path)
    with ExitStack() as stack:
        if reader := _SIGNAL_READERS.get(path.suffix.lower()):
            recording = reader(path, options)
        elif svd_files(path):
            recording = read_svd(path, options)
        elif path.is_file() and is_traces_file(path):
            recording = _recording_from_traces(read_traces_file(path))
        else:
            variables = stack.enter_context(open_arrays(path))
            read = nwb_recording if variables.format == "NWB" else recording_in
            recording = read(variables, options)
        _check_content(recording, options)
        yield recording


def recording_in_memory(content: InMemory, options: ReadOptions) -> Recording:
    """Like `open_untimed`. Two axes of an array mean (region, frame)."""
    path = name_in_memory(content)
    if isinstance(content, Traces):
        recording = _recording_from_traces(content)
    elif isinstance(content, pd.DataFrame):
        recording = read_data_frame(path, content, options)
    elif content.dtype.kind not in "fiub":
        raise InputError(f"{path}: holds {content.dtype}. Give real numbers, (region, frame).")
    else:
        is_masked = isinstance(content, np.ma.MaskedArray)
        values = np.ma.filled(content.astype(np.float64), np.nan) if is_masked else content
        variables = Variables(path, "array")
        variables.add(Variable.in_memory("array", values))
        axes = options.axes or ("rt" if content.ndim == 2 else None)
        recording = recording_in(variables, replace(options, axes=axes))
    _check_content(recording, options)
    return recording


def name_in_memory(content: InMemory) -> Path:
    """The name that messages and tables use for a recording without a file."""
    if isinstance(content, Traces):
        return content.path
    return Path("DataFrame" if isinstance(content, pd.DataFrame) else "array")


def read_signals(path: Path, options: ReadOptions | None = None, timed: bool = True) -> Traces:
    """The channels of a file that holds no movie, evenly spaced and with NaN in any gap.

    Without `timed` they are a series of values, and time stamps are passed over.
    """
    opened = open_recording if timed else open_untimed
    with opened(path, options or ReadOptions()) as recording:
        if isinstance(recording.content, Movie):
            raise InputError(
                f"{path}: holds a movie, and signals are needed. "
                "Reduce it with `mvgcnn preprocess --atlas`, or choose another --variable."
            )
        return evenly_spaced(recording.as_traces(recording.content, recording.regions))[0]


@contextmanager
def open_arrays(path: Path) -> Iterator[Variables]:
    if is_headerless(path):
        yield read_headerless(path)
        return
    is_tiff = path.is_dir() or path.suffix.lower() in TIFF_SUFFIXES
    with nullcontext(read_tiff(path)) if is_tiff else open_variables(path) as variables:
        yield variables


def holds_arrays(path: Path) -> bool:
    return not svd_files(path) if path.is_dir() else path.suffix.lower() not in _SIGNAL_READERS


def is_recording(path: Path) -> bool:
    """Whether a file has the name of a recording, or a folder holds exactly one."""
    if path.is_dir():
        return bool(svd_files(path) or movie_folder(path))
    return path.suffix.lower() in RECORDING_SUFFIXES or is_headerless(path)


def resolve_recording(path: Path) -> Path:
    """Check that `path` can be a recording. Any name of a WFDB record leads to its header."""
    if path.is_dir():
        if is_recording(path):
            return path
        raise InputError(
            f"{path}: is a folder, and its files are not one TIFF movie. Name a file in it."
        )
    if path.name and path.suffix.lower() in ("", ".dat") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path.")
    if path in svd_files(path.parent)[:1]:
        return path.parent
    if path.suffix.lower() in (".dat", ".bin") and not is_headerless(path):
        raise InputError(
            f"{path}: has no header, so its name must end in the channels, height, width and "
            "type, as in run_2_540_640_uint16.dat. A WFDB record needs its .hea file beside it."
        )
    if not is_recording(path):
        raise InputError(
            f"{path}: is of no format that mvgcnn reads. "
            f"Give a file ending in {listing(RECORDING_SUFFIXES, 30)}."
        )
    return path


def source_files(path: Path) -> list[Path]:
    """Every file whose content goes into the recording at `path`."""
    path = resolve_recording(path)
    if files := svd_files(path):
        return files
    if folder := movie_folder(path):
        return files_in_movie(folder)
    if path.suffix.lower() in TIFF_SUFFIXES:
        return files_of_set(path)
    if path.suffix.lower() in (".nwb", ".h5", ".hdf5"):
        return [path, *linked_files(path)]
    return wfdb_files(path) if path.suffix.lower() == ".hea" else [path]


def _recording_from_traces(traces: Traces) -> Recording:
    tell(*traces.messages.only_warnings())
    description = traces.description() | {
        "timing": replace(traces.timing, stamps=None),  # it is settled already
        "messages": Messages(),
    }
    return Recording(format="mvgcnn traces", content=traces.values, **description)


def _check_content(recording: Recording, options: ReadOptions) -> None:
    path, content = recording.path, recording.content
    if not isinstance(content, Movie):
        remedy = "If its axes are the other way round, say so with --axes."
        check_limit(f"{path}, channels", len(content), MAX_REGIONS, remedy)
        keys = [name_key(name) for name in recording.regions or ()]
        if repeated := sorted({key for key in keys if keys.count(key) > 1}):
            raise InputError(f"{path}: names {listing(repeated)} more than once. Rename them.")
        return
    mask = read_mask(options.mask) if isinstance(options.mask, Path) else recording.mask
    if mask is not None and mask.shape != content.frame_shape:
        raise InputError(
            f"{options.mask or path}: the mask is {mask.shape} and the frames of {path.name} are "
            f"{content.frame_shape}. Give a mask of the frames' size with --mask."
        )
    recording.mask = None if mask is None else as_mask(mask)


def read_image(path: Path, usual_names: Sequence[str] = ()) -> tuple[str, np.ndarray]:
    """The name and values (row, column) of a file's picture. `file.mat:name` picks a variable."""
    path, chosen = split_variable(path)
    suffix = path.suffix.lower()
    if suffix in CONTAINER_SUFFIXES:
        with open_variables(path) as variables:
            pictures = [v for v in variables.arrays.values() if len(v.shape) == 2]
            pictures = [v for v in pictures if min(v.shape) > 1]
            usual = [v for v in variables.named(usual_names) if v in pictures]
            candidates = [variables.require(chosen)] if chosen else usual[:1] or pictures
            if len(candidates) != 1:
                raise InputError(
                    f"{path}: needs exactly one 2-D array, and has "
                    f"{listing(variables.arrays.values())}. Choose one as {path.name}:NAME."
                )
            name, image = candidates[0].name, variables.read(candidates[0])
    else:
        with reading(path, "a picture"):
            name, image = path.stem, _read_picture(path)
    if image.ndim == 3 and image.shape[2] in (3, 4) and (image[..., :3] == image[..., :1]).all():
        image = image[..., 0]
    if image.ndim != 2:
        raise InputError(f"{path}: is {image.shape}, not one grey picture. Save it in grey.")
    return name, image


def read_mask(path: Path) -> np.ndarray:
    return as_mask(read_image(path, MASK_NAMES)[1])


def as_mask(image: np.ndarray) -> np.ndarray:
    return np.nan_to_num(image.astype(np.float64)) != 0


def _read_picture(path: Path) -> np.ndarray:
    if path.suffix.lower() in TABLE_SUFFIXES:
        return read_table(path).numbers()
    if path.suffix.lower() in TIFF_SUFFIXES:
        import tifffile

        return tifffile.imread(path)
    from PIL import Image

    with Image.open(path, formats=["PNG", "BMP", "GIF"]) as picture:
        return np.asarray(picture)
