"""The cache's keys, and its first level: region traces. `graph_cache.py` has the second."""

import hashlib
import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from mvgcnn.core import InputError, NewerFormatError, collect_messages, log, reading, tell
from mvgcnn.imaging import AnyAtlas, Rig, traces_of
from mvgcnn.io import (
    CODE_PAGE_VARIABLE,
    Movie,
    ReadOptions,
    Recording,
    Traces,
    is_recording,
    open_untimed,
    read_traces_file,
    resolve_recording,
    source_files,
    split_variable,
    write_traces_file,
)
from mvgcnn.storage import cache_folder, locked, writing

Content = TypeVar("Content")

LEVELS = ("traces", "graphs", "simulated")
# Raise these when a kernel or a reader is corrected, so that old entries are no longer used.
_METHOD_VERSION = 1
_READER_VERSION = 4
_SAMPLE_BYTES = 2**16


def key_of(*parts: object) -> str:
    """Return a name for the cache entry that is made from these values."""
    return hashlib.sha256(repr((_METHOD_VERSION, parts)).encode()).hexdigest()[:32]


def load_traces(
    path: Path, options: ReadOptions, atlas: AnyAtlas | None, excluded: np.ndarray | None = None
) -> Traces:
    """Return a recording's traces. Only the first call with these settings reads the recording.

    If `options` is a `Rig`, the recording is a raw movie. The intervals `excluded` (interval, 2)
    are then left out.
    """
    path = resolve_recording(path)
    request = traces_request(path, options, atlas, excluded)
    # The expected number of regions can change how signals are read, but not a movie.
    movie_entry = cache_folder() / "traces" / f"{key_of(request, 'movie')}.h5"
    signals_entry = movie_entry.with_stem(key_of(request, options.expected_regions))

    def read(entry: Path) -> Traces:
        traces = read_traces_file(entry, path)
        tell(*traces.messages)
        return traces

    traces = first_valid([movie_entry, signals_entry], read)
    if traces:
        return traces
    with locked(movie_entry):
        traces = first_valid([movie_entry, signals_entry], read, quietly=True)
        if traces:  # another process has read it meanwhile
            return traces
        with (
            collect_messages(as_written=True) as messages,
            open_untimed(path, options) as recording,
        ):
            traces = traces_from(recording, options, atlas, excluded)
        traces = replace(traces, messages=messages)
        # An NWB file can hold both a movie and its traces.
        is_movie = isinstance(recording.content, Movie) and recording.format != "NWB"
        write_traces_file(movie_entry if is_movie else signals_entry, traces)
    return replace(traces, path=path)


def traces_request(
    path: Path, options: ReadOptions, atlas: AnyAtlas | None, excluded: np.ndarray | None = None
) -> tuple[object, ...]:
    """Return a value that changes with anything on which a recording's traces depend."""
    files = source_files(path)
    if isinstance(options, Rig):
        for file in options.files:
            files += source_files(file) if is_recording(file) else [file]
    elif options.mask:
        files.append(split_variable(Path(options.mask))[0])
    return (
        _READER_VERSION,
        [fingerprint(file) for file in files],
        ("rig", options.key) if isinstance(options, Rig) else options.changed_options(ReadOptions),
        atlas.key if atlas else None,
        os.environ.get(CODE_PAGE_VARIABLE),
        None if excluded is None else excluded.tolist(),
    )


def traces_from(
    recording: Recording, options: ReadOptions, atlas: AnyAtlas | None, excluded: np.ndarray | None
) -> Traces:
    """Compute the traces of a recording whose timing is not yet settled, without the cache."""
    if isinstance(options, Rig):
        from mvgcnn.imaging import raw_traces  # its imports would slow all scoring

        return raw_traces(recording, options, atlas, excluded)
    recording.settle_timing(options.rate_hz)
    return traces_of(recording, atlas)


def first_valid(
    entries: list[Path], read: Callable[[Path], Content | None], quietly: bool = False
) -> Content | None:
    """Read the first entry that exists, is not damaged, and for which `read` gives a result."""
    for entry in entries:
        try:
            if entry.is_file() and (content := read(entry)) is not None:
                return content
        except NewerFormatError as error:
            raise NewerFormatError(f"{error} Or run `mvgcnn cache clear`.") from error
        except (InputError, NotADirectoryError):
            if not quietly:
                log.warning(f"The cache entry {entry} is damaged, and is built again.")
    return None


def clear_cache() -> None:
    """Delete all levels of the cache. Downloads are kept."""
    for level in LEVELS:
        folder = cache_folder() / level
        if folder.exists():
            with writing(folder):
                shutil.rmtree(folder)


def content_digest(recording: Path) -> str:
    """Return a digest that identifies a recording's file, also after it is copied or moved."""
    return _digest_of_ends(source_files(recording)[0])


def fingerprint(path: Path) -> tuple[object, ...]:
    """Return a value that changes with any edit of the file, without reading a whole movie.

    The change time catches edits that restore the modification time, and the two ends of the
    file catch those within one tick of a coarse clock.
    """
    digest = _digest_of_ends(path)
    status = path.stat()
    times = status.st_mtime_ns, status.st_ctime_ns
    return str(path.resolve()), status.st_size, times, digest


def _digest_of_ends(path: Path) -> str:
    with reading(path, "a file"), path.open("rb") as file:
        digest = hashlib.sha256(file.read(_SAMPLE_BYTES))
        file.seek(max(_SAMPLE_BYTES, path.stat().st_size - _SAMPLE_BYTES))
        digest.update(file.read())
    return digest.hexdigest()
