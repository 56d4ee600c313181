"""Movies in TIFF: one file of many pages, or a folder of numbered files."""

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import tifffile

from mvgcnn.errors import InputError, listing, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.variables import Variable, Variables
from mvgcnn.io.text import natural_key

TIFF_SUFFIXES = (".tif", ".tiff", ".btf")

_SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "min": 60}
_COMPANIONS = (".", "mask", "dark", "atlas")


def tiffs_in(folder: Path) -> list[Path]:
    files = [p for p in folder.iterdir() if p.suffix.lower() in TIFF_SUFFIXES]
    return sorted((p for p in files if not p.name.lower().startswith(_COMPANIONS)), key=natural_key)


def is_frame_folder(path: Path) -> bool:
    """A folder of single-frame TIFFs is one movie; a folder of stacks is several runs."""
    files = tiffs_in(path) if path.is_dir() else []
    if len(files) < 2:
        return False
    with reading(files[0], "a TIFF file"), tifffile.TiffFile(files[0]) as tiff:
        return len(tiff.pages) == 1 and len(tiff.series[0].shape) == 2


@contextmanager
def open_tiff(path: Path) -> Iterator[Variables]:
    """The movie as the variable `frames`, with its axes and any rate that the file states."""
    variables = Variables(path, "TIFF")
    if path.is_dir():
        variables.add(Variable("frames", _folder_array(path)))
        variables.texts["frames@axes"] = np.array("tyx")
        yield variables
        return
    with reading(path, "a TIFF file"):
        tiff = tifffile.TiffFile(path)
    with tiff:
        with reading(path, "a TIFF file"), _complaints_as_errors():
            array = _file_array(path, tiff)
            rate_hz = _stated_rate(tiff)
        variables.add(Variable("frames", array))
        axes = {3: "tyx", 4: "tcyx"}.get(len(array.shape))
        if axes is None or tiff.pages.first.samplesperpixel > 1:
            raise InputError(
                f"{path}: holds {tiff.series[0].axes} {tiff.series[0].shape}, not a grey movie. "
                "Save one grey page a frame, or give the folder if each file is a frame."
            )
        variables.texts["frames@axes"] = np.array(axes)
        if rate_hz:
            variables.add(Variable.in_memory("rate_hz", np.array(rate_hz)))
        yield variables


@contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """tifffile only logs that a file is cut short, and goes on with the pages it found."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    complaints: list[str] = []
    logger = logging.getLogger("tifffile")
    logger.addFilter(refuse)
    try:
        yield
    finally:
        logger.removeFilter(refuse)
    if complaints:
        raise ValueError(re.sub(r"<.*?> ?", "", complaints[0]))


def _file_array(path: Path, tiff: tifffile.TiffFile) -> chunked.ChunkedArray:
    page_count, series = len(tiff.pages), tiff.series[0]
    frame_shape = tiff.pages.first.shape
    dtype = np.dtype(series.dtype).newbyteorder(tiff.byteorder)
    is_one_series = len(tiff.series) == 1
    if is_one_series and series.dataoffset is not None:
        if series.dataoffset + series.nbytes > path.stat().st_size:
            raise ValueError("it ends before its last frame")
        return chunked.from_raw_file(path, series.dataoffset, series.shape, dtype)
    # A file written a page at a time counts as many series.
    shape = series.shape if is_one_series else (page_count, *frame_shape)
    leading = shape[: len(shape) - len(frame_shape)]
    if math.prod(leading) != page_count:
        raise ValueError(f"it should have {math.prod(leading)} pages and has {page_count}")
    lock = threading.RLock()

    def read_page(origin: tuple[int, ...]) -> np.ndarray:
        with lock:
            page = tiff.pages[int(np.ravel_multi_index(origin[: len(leading)], leading))]
        return page.asarray(lock=lock, maxworkers=1).reshape(chunks)

    chunks = (1,) * len(leading) + frame_shape
    return chunked.ChunkedArray(shape, dtype, chunks, read_page, tiff.asarray)


def _stated_rate(tiff: tifffile.TiffFile) -> float | None:
    """From the frame interval. ImageJ's `fps` is only the speed of playback."""
    imagej, ome = tiff.imagej_metadata or {}, tiff.ome_metadata or ""
    step, unit = imagej.get("finterval"), imagej.get("tunit", "s")
    if found := re.search(r'TimeIncrement="([\d.eE+-]+)"', ome):
        stated = re.search(r'TimeIncrementUnit="(.*?)"', ome)
        step, unit = float(found[1]), stated[1] if stated else "s"
    return 1 / (step * _SECONDS[unit]) if step and unit in _SECONDS else None


def _folder_array(folder: Path) -> chunked.ChunkedArray:
    files = tiffs_in(folder)
    _check_numbering(folder, files)
    with reading(files[0], "a TIFF file"):
        first = tifffile.imread(files[0])

    def read_frame(origin: tuple[int, ...]) -> np.ndarray:
        file = files[origin[0]]
        with reading(file, "a TIFF file"):
            frame = tifffile.imread(file)
        if (frame.shape, frame.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"{file}: is {frame.shape} {frame.dtype}, and the first frame {first.shape} "
                f"{first.dtype}. Move it out of the folder if it is not a frame of the movie."
            )
        return frame[None]

    def read_all() -> np.ndarray:
        return np.concatenate([read_frame((at,)) for at in range(len(files))])

    shape, chunks = (len(files), *first.shape), (1, *first.shape)
    return chunked.ChunkedArray(shape, first.dtype, chunks, read_frame, read_all)


def _check_numbering(folder: Path, files: list[Path]) -> None:
    parts = [re.fullmatch(r"(.*?)(\d+)(\D*)", file.stem) for file in files]
    patterns = {f"{p[1]}N{p[3]}" if p else f.stem for p, f in zip(parts, files, strict=True)}
    if len(patterns) > 1:
        raise InputError(
            f"{folder}: its TIFFs are not one numbered series ({listing(sorted(patterns), 4)}). "
            "Keep each movie's frames in a folder of their own."
        )
    numbers = [int(part[2]) for part in parts if part]
    step = min((after - before for before, after in pairwise(numbers)), default=1)
    for before, after in pairwise(numbers):
        if after - before != step or not step:
            raise InputError(
                f"{folder}: frame {before} is followed by frame {after}, which would shift all "
                "later times. Restore the missing frames, or split the folder there."
            )
