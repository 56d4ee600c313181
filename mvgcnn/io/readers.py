"""Opening a recording or a single picture of any format."""

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mvgcnn.core import MAX_REGIONS, InputError, check_limit, listing, name_key, tell
from mvgcnn.io.arrays.chunked import NUMERIC_KINDS
from mvgcnn.io.arrays.containers import CONTAINER_SUFFIXES, open_variables
from mvgcnn.io.arrays.headerless import is_headerless, read_headerless, times_file
from mvgcnn.io.arrays.movie import Movie
from mvgcnn.io.arrays.recordings import recording_in
from mvgcnn.io.arrays.variables import Variable, Variables
from mvgcnn.io.arrays.wfield import read_svd, svd_files
from mvgcnn.io.foreign import export_advice
from mvgcnn.io.nwb.series import linked_files, nwb_recording
from mvgcnn.io.options import AUTO, ReadOptions
from mvgcnn.io.pictures import checked_mask, read_mask
from mvgcnn.io.recording import Recording, Traces, evenly_spaced
from mvgcnn.io.signals.atf import read_atf
from mvgcnn.io.signals.columns import read_data_frame, read_text_traces
from mvgcnn.io.signals.edf import read_edf
from mvgcnn.io.signals.spike2 import spike2_recording
from mvgcnn.io.signals.traces_file import is_traces_file, read_traces_file
from mvgcnn.io.signals.wfdb_records import read_wfdb, wfdb_files
from mvgcnn.io.tables import TABLE_SUFFIXES
from mvgcnn.io.tiff.files import TIFF_SUFFIXES, files_of_set
from mvgcnn.io.tiff.folders import files_in_movie, movie_folder, read_tiff

# Formats that hold signals and nothing else. The others hold named arrays to choose from.
_SIGNAL_READERS = {
    ".edf": read_edf,
    ".hea": read_wfdb,
    ".atf": read_atf,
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
    """Open a recording, and leave its time stamps and its stated rate as the file has them."""
    path = resolve_recording(path)
    with ExitStack() as stack:
        if path.suffix.lower() in _SIGNAL_READERS:
            recording = _SIGNAL_READERS[path.suffix.lower()](path, options)
        elif svd_files(path):
            recording = read_svd(path, options)
        elif path.is_file() and is_traces_file(path):
            recording = _recording_from_traces(read_traces_file(path))
        else:
            variables = stack.enter_context(open_arrays(path))
            read = nwb_recording if variables.format == "NWB" else recording_in
            recording = spike2_recording(variables, options) or read(variables, options)
        _finish_reading(recording, options)
        yield recording


def recording_in_memory(content: InMemory, options: ReadOptions) -> Recording:
    """Do as `open_untimed` for data in memory. An array of two axes is (region, frame)."""
    path = name_in_memory(content)
    if isinstance(content, Traces):
        recording = _recording_from_traces(content)
    elif isinstance(content, pd.DataFrame):
        recording = read_data_frame(path, content, options)
    elif content.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"{path}: holds {content.dtype}. Give real numbers, (region, frame).")
    else:
        if isinstance(content, np.ma.MaskedArray):
            content = np.ma.filled(content.astype(np.float64), np.nan)
        variables = Variables(path, "array")
        variables.add(Variable.in_memory("array", content))
        if content.ndim == 2:
            options = replace(options, axes=options.axes or "rt")
        recording = recording_in(variables, options)
    _finish_reading(recording, options)
    return recording


def name_in_memory(content: InMemory) -> Path:
    """Return the name that messages and tables use for a recording without a file."""
    if isinstance(content, Traces):
        return content.path
    return Path("DataFrame" if isinstance(content, pd.DataFrame) else "array")


def read_signals(path: Path, options: ReadOptions | None = None, timed: bool = True) -> Traces:
    """Read the channels of a file that holds no movie, evenly spaced and with NaN in any gap.

    Without `timed` they are a series of values, and time stamps are ignored.
    """
    open_file = open_recording if timed else open_untimed
    with open_file(path, options or ReadOptions()) as recording:
        if isinstance(recording.content, Movie):
            raise InputError(
                f"{path}: holds a movie, and signals are needed. "
                "Reduce it with `mvgcnn preprocess --atlas`, or choose another --variable."
            )
        return evenly_spaced(recording.as_traces(recording.content, recording.regions))[0]


def open_arrays(path: Path) -> AbstractContextManager[Variables]:
    """Open a file or a folder for which `holds_arrays` is true, for use in a `with` block."""
    if is_headerless(path):
        return nullcontext(read_headerless(path))
    if path.is_dir() or path.suffix.lower() in TIFF_SUFFIXES:
        return nullcontext(read_tiff(path))
    return open_variables(path)


def holds_arrays(path: Path) -> bool:
    """Tell whether a recording is of a format that has named arrays to choose from."""
    return not svd_files(path) if path.is_dir() else path.suffix.lower() not in _SIGNAL_READERS


def is_recording(path: Path) -> bool:
    """Tell whether a file has the name of a recording, or a folder holds exactly one."""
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
    if advice := export_advice(path):
        raise InputError(f"{path}: {advice}")
    if not is_recording(path):
        raise InputError(
            f"{path}: is of no format that mvgcnn reads. "
            f"Give a file ending in {listing(RECORDING_SUFFIXES, 30)}."
        )
    return path


def source_files(path: Path) -> list[Path]:
    """Return every file whose content goes into the recording at `path`."""
    path = resolve_recording(path)
    if path.is_dir():
        return svd_files(path) or files_in_movie(movie_folder(path) or path)
    if path.suffix.lower() in TIFF_SUFFIXES:
        return files_of_set(path)
    if path.suffix.lower() in (".nwb", ".h5", ".hdf5"):
        return [path, *linked_files(path)]
    if is_headerless(path):
        return [path, *filter(None, [times_file(path)])]
    return wfdb_files(path) if path.suffix.lower() == ".hea" else [path]


def _recording_from_traces(traces: Traces) -> Recording:
    tell(*traces.messages.only_warnings())
    description = traces.description()
    description["timing"] = replace(traces.timing, stamps=None)  # it is settled already
    del description["messages"]
    return Recording(format="mvgcnn traces", content=traces.values, **description)


def _finish_reading(recording: Recording, options: ReadOptions) -> None:
    """Check the number and the names of signals. Give a movie its mask, and check that."""
    path = recording.path
    content = recording.content
    if not isinstance(content, Movie):
        remedy = "If its axes are the other way round, say so with --axes."
        check_limit(f"{path}, channels", len(content), MAX_REGIONS, remedy)
        counts = Counter(map(name_key, recording.regions))
        repeated = sorted(key for key, count in counts.items() if count > 1)
        if repeated:
            raise InputError(f"{path}: names {listing(repeated)} more than once. Rename them.")
        return
    if isinstance(options.mask, Path):
        recording.mask = checked_mask(read_mask(options.mask), options.mask, content)
    elif options.mask == AUTO:
        recording.mask = None
    elif recording.mask is not None:
        own = Path(f"{path}:{recording.mask_variable}")
        recording.mask = checked_mask(recording.mask, own, content)
