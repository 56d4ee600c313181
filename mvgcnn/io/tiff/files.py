"""The movies in a TIFF file, by tifffile's series and their axes.

tifffile parses a file bit by bit, as its properties are asked for. So they are asked for inside
`reading`.
"""

import logging
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from html import unescape
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from mvgcnn.core import InputError, damaged_error, reading, warn
from mvgcnn.io.arrays.chunked import CUT_SHORT, from_raw_file
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff import times
from mvgcnn.io.tiff.stacks import (
    TIFF_FILE,
    Page,
    Stack,
    check_frame_size,
    check_whole,
    file_of,
    join_in_time,
    open_tiff,
    read_pages,
)

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")

_OME_FILE = re.compile(r'<(?:\w+:)?UUID[^>]*\sFileName="([^"]+)"')
_OME_MASTER = re.compile(r'<(?:\w+:)?BinaryOnly[^>]*\sMetadataFile="([^"]+)"')


def stacks_in(path: Path) -> list[Stack]:
    """Return the movies in a file, or in the set of files that it belongs to."""
    with _complaints_as_errors(path), _open_set(path) as tiff:
        all_series = _grey_series(path, tiff)
        images = times.ome_images(path, tiff)
        images_by_name = {image.name: image for image in images}
        undescribed = times.OmeImage(None, times.imagej_rate_hz(path, tiff))
        if len(images) != len(all_series):
            images = [images_by_name.get(series.name, undescribed) for series in all_series]
        stacks = []
        for series, image in zip(all_series, images, strict=True):
            stacks += _stacks_of_series(path, series, image)
    return _with_names(_joined(stacks, are_images=all_series[0].kind in ("ome", "mmstack")))


def files_of_set(path: Path) -> list[Path]:
    """Return all files of the acquisition that `path` belongs to, in order."""
    tiff = _open_set(path)
    with tiff, reading(path, TIFF_FILE):
        description = tiff.ome_metadata or ""
        is_micro_manager = tiff.is_mmstack
    names = {path.name, *map(unescape, _OME_FILE.findall(description))}
    if is_micro_manager and "_MMStack" in path.name:
        prefix = path.name.partition("_MMStack")[0] + "_MMStack"
        others = [file.name for file in path.parent.iterdir() if file.suffix == ".tif"]
        names |= {name for name in others if name.startswith(prefix)}
    return sorted(filter(os.path.isfile, (path.parent / name for name in names)), key=natural_key)


def _open_set(path: Path) -> TiffFile:
    """Open a file, with the description of its OME set if that is kept in another one."""
    tiff = open_tiff(path)
    with reading(path, TIFF_FILE):
        description = "" if tiff.is_mmstack else tiff.ome_metadata or ""
    match = _OME_MASTER.search(description[:4000])
    master = path.parent / unescape(match[1]) if match else None
    if master is None or not os.path.isfile(master):
        return tiff
    tiff.close()
    if master.suffix.lower() in TIFF_SUFFIXES:
        return open_tiff(master)
    with reading(master, "the description of an OME-TIFF set"):
        description = master.read_text(encoding="utf-8")
    return open_tiff(path, description)


@contextmanager
def _complaints_as_errors(path: Path) -> Iterator[None]:
    """Refuse a file that is cut short or missing from its set. tifffile only logs that.

    Of nested blocks, the innermost gets the complaints.
    """
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    logger.filters.insert(0, records.append)  # type: ignore[arg-type]
    try:
        yield
    finally:
        logger.removeFilter(records.append)  # type: ignore[arg-type]
        texts = [re.sub(r"<.*?> ?", "", record.getMessage()) for record in records]
        # A missing file is the reason for whatever else has gone wrong.
        for name in re.findall(r"failed to read '(.*?)'", "\n".join(texts)):
            raise InputError(
                f"{path}: is one of a set, whose {name} is missing or damaged. Put all files "
                "of the set in one folder, under the names that they were saved with."
            )
    for record, text in zip(records, texts, strict=True):
        if record.levelno >= logging.ERROR:
            raise damaged_error(path, TIFF_FILE, text[:160])
        for shapes in re.findall(r"subset \((.*?)\) of \((.*?)\)", text):
            present, planned = (math.prod(map(int, re.findall(r"\d+", shape))) for shape in shapes)
            _warn_of_missing(path, present, planned)


def _warn_of_missing(path: Path, present: int, planned: int) -> None:
    sentence = (
        f"has {present:,} of the {planned:,} planes that were planned. Unless the "
        "acquisition was stopped early, a file of its set is missing or was renamed."
    )
    warn("planned_images_missing", sentence, path)


def _grey_series(path: Path, tiff: TiffFile) -> list[TiffPageSeries]:
    complaints = _complaints_as_errors(path)
    with complaints, reading(path, TIFF_FILE):
        all_series = tiff.series
        grey = [series for series in all_series if series.keyframe.samplesperpixel == 1]
    if not all_series:
        raise damaged_error(path, TIFF_FILE, "it has no pictures")
    if not grey:
        raise InputError(
            f"{path}: holds {all_series[0].axes} {all_series[0].shape}, not a grey movie. "
            "Save one grey page per frame, or give the folder if each file is a frame."
        )
    for series in grey:
        check_frame_size(series.keyframe)
    if grey[0].kind == "generic":
        return _by_frame_size(path, tiff, grey)
    with reading(path, TIFF_FILE):
        descriptions = tiff.shaped_metadata if grey[0].kind == "shaped" else None
    if descriptions and len(descriptions) == len(grey):
        for series, description in zip(grey, descriptions, strict=True):
            series.name = series.name or str(description.get("Name", ""))
    return grey


def _by_frame_size(
    path: Path, tiff: TiffFile, all_series: list[TiffPageSeries]
) -> list[TiffPageSeries]:
    """Group the pages by size. tifffile groups them by storage, which can put them out of order."""
    groups: dict[object, list[Page]] = {}
    for series in all_series:
        with reading(path, TIFF_FILE):
            pages = [page for page in series if page is not None]
        groups.setdefault((series.keyframe.shape, series.dtype), []).extend(pages)
    joined = []
    for pages in groups.values():
        pages.sort(key=attrgetter("index"))
        shape = (len(pages), *pages[0].shape)
        dtype = pages[0].dtype
        with reading(path, TIFF_FILE):
            joined.append(TiffPageSeries(pages, shape, dtype, "IYX", parent=tiff, kind="generic"))
    return joined


def _stacks_of_series(path: Path, series: TiffPageSeries, image: times.OmeImage) -> list[Stack]:
    """Return one stack, or one for each of Micro-Manager's stage positions."""
    count = series.size // math.prod(series.keyframe.shape)
    sizes = list(series.shape)
    while sizes and math.prod(sizes) > count:  # the last axes are those of a frame
        sizes.pop()
    if math.prod(sizes) != count or min(series.shape, default=0) < 1:
        raise damaged_error(path, TIFF_FILE, f"its pages do not make up {series.shape}")
    axes = "".join(axis for axis, size in zip(series.axes, sizes, strict=False) if size > 1)
    planes = np.arange(count).reshape([size for size in sizes if size > 1])
    if "R" not in axes:
        return [_stack(path, series, image, planes, axes)]
    positions = np.moveaxis(planes, axes.index("R"), 0)
    stacks = [_stack(path, series, image, planes, axes.replace("R", "")) for planes in positions]
    return [replace(stack, name=f"position_{index}") for index, stack in enumerate(stacks)]


def _stack(
    path: Path, series: TiffPageSeries, image: times.OmeImage, planes: np.ndarray, axes: str
) -> Stack:
    """Make a stack of some planes of a series. `planes` holds their numbers along `axes`."""
    if planes.ndim > 2:
        raise InputError(
            f"{path}: holds {series.axes} {series.shape}, a stack of volumes. "
            "Save one plane of it, with time and channels as its only other axes."
        )
    # Where no axis is called time, a movie was saved as slices or as a plain list of pictures.
    channels_first = len(axes) == 2 and (axes[1] == "T" or axes[0] == "C")
    if channels_first:
        axes = axes[::-1]
        planes = planes.T
    planes = planes.reshape(len(planes) if axes else 1, -1)  # (frame, channel)
    numbers = np.arange(len(planes))
    dtype = np.dtype(series.dtype)
    owner = series.keyframe.parent
    is_stamped = series.kind == "mmstack"
    with reading(path, TIFF_FILE):
        first_byte = series.dataoffset  # None unless all pixels lie in one block
        pages: list[Any] = list(series) if first_byte is None or is_stamped else []
    read_block = None
    if first_byte is None:
        numbers = _whole_frames(path, pages, planes)
        planes = planes[numbers]
    elif first_byte + series.nbytes > owner.filehandle.size:
        raise damaged_error(path, TIFF_FILE, CUT_SHORT)
    else:
        stored_type = dtype.newbyteorder(owner.byteorder)
        block = from_raw_file(file_of(series.keyframe), first_byte, series.shape, stored_type)
        read_block = block.read_planes

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, slots: np.ndarray) -> None:
        chosen = planes[frames, channels]
        if read_block:
            read_block(chosen, out, slots)
        else:
            read_pages([pages[plane] for plane in chosen], [out[slot] for slot in slots])

    def times_s(channel: int) -> np.ndarray | None:
        elapsed_s = None
        if is_stamped:
            elapsed_s = times.elapsed_in_pages([pages[plane] for plane in planes[:, channel]])
        if elapsed_s is not None or not image.times_s:
            return elapsed_s
        indices = [dict(zip(axes, (number, channel), strict=False)) for number in numbers.tolist()]
        return image.times_of(path, [tuple(i.get(axis, 0) for axis in "TCZ") for i in indices])

    has_gaps = numbers[-1] - numbers[0] >= len(numbers)
    return Stack(
        name=str(series.name),
        frames=len(planes),
        channels=planes.shape[1],
        frame_shape=series.keyframe.shape,
        dtype=dtype,
        read=read,
        times_s=times_s,
        rate_hz=image.rate_hz,
        numbers=numbers if has_gaps else None,
        channels_first=channels_first,
        start=image.start,
    )


def _whole_frames(path: Path, pages: list[Page | None], planes: np.ndarray) -> np.ndarray:
    """Return the frames that have all their pages. tifffile would give zeros for the others."""
    if len(pages) <= planes.max():
        cause = f"it should have {planes.max() + 1} pages and has {len(pages)}"
        raise damaged_error(path, TIFF_FILE, cause)
    for page in pages:
        if page is not None:
            check_whole(page)
    is_present = np.array([page is not None for page in pages])
    whole = np.flatnonzero(is_present[planes].all(axis=1))
    if not len(whole):
        raise damaged_error(path, TIFF_FILE, "no frame has all its channels")
    if whole[0] > 0 or whole[-1] < len(planes) - 2:
        _warn_of_missing(path, len(whole) * planes.shape[1], planes.size)
    return whole


def _joined(stacks: Sequence[Stack], are_images: bool) -> list[Stack]:
    """Join the many series of a file that was written one page or one block at a time."""
    groups: dict[object, list[Stack]] = {}
    for index, stack in enumerate(stacks):
        # OME's images are separate movies, unless each is a single frame.
        movie = index if are_images else stack.name
        key = (stack.frame_format, movie if stack.frames > 1 else "")
        groups.setdefault(key, []).append(stack)
    movies = [join_in_time(parts) for parts in groups.values()]
    return [movie for movie in movies if movie.frames > 1] or movies


def _with_names(stacks: list[Stack]) -> list[Stack]:
    """Give each stack a name of its own that --variable can take."""
    names = [stack.name.replace(",", "") for stack in stacks]
    if len(stacks) == 1:
        names = ["frames"]
    elif not all(names) or len(set(names)) < len(names):
        names = [f"image_{index}" for index in range(len(stacks))]
    return [replace(stack, name=name) for stack, name in zip(stacks, names, strict=True)]
