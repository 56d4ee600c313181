"""The movies in a TIFF file, by tifffile's series and their axes."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from html import unescape
from itertools import pairwise
from operator import attrgetter
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from mvgcnn.core import InputError, reading, warn
from mvgcnn.io.arrays.chunked import from_raw_file
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff import times
from mvgcnn.io.tiff.stacks import Page, Stack, check_whole, file_of, one_after_another, read_pages

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")

_ONLY_NAME = "frames"
_OME_FILE = re.compile(r'<(?:\w+:)?UUID[^>]*\sFileName="([^"]+)"')
_OME_MASTER = re.compile(r'<(?:\w+:)?BinaryOnly[^>]*\sMetadataFile="([^"]+)"')


def stacks_in(path: Path) -> list[Stack]:
    """The movies in a file, or in the set of files that it belongs to."""
    with reading(path, "a TIFF file"), _complaints_as_errors(path), _opened(path) as tiff:
        all_series = tiff.series
        if not all_series:
            raise ValueError("it has no pictures")
        grey = [series for series in all_series if series.keyframe.samplesperpixel == 1]
        if not grey:
            raise InputError(
                f"{path}: holds {all_series[0].axes} {all_series[0].shape}, not a grey movie. "
                "Save one grey page a frame, or give the folder if each file is a frame."
            )
        if grey[0].kind == "generic":
            grey = _by_frame_size(tiff, grey)
        images = times.ome_images(path, tiff.ome_metadata) if tiff.ome_metadata else []
        if grey[0].kind == "shaped" and len(grey) == len(tiff.shaped_metadata or ()):
            for series, about in zip(grey, tiff.shaped_metadata or (), strict=True):
                series.name = series.name or str(about.get("Name", ""))
        named = {image.name: image for image in images}
        rate_hz, stacks = times.imagej_rate_hz(path, tiff), []
        for at, series in enumerate(grey):
            image = images[at] if len(images) == len(grey) else named.get(series.name)
            stacks += _stacks_of(path, series, image or times.OmeImage(None, rate_hz))
        are_images = grey[0].kind in ("ome", "mmstack")
    return _with_names(_joined(stacks, are_images))


def files_of_set(path: Path) -> list[Path]:
    """All files of the acquisition that `path` belongs to, in order."""
    with reading(path, "a TIFF file"), _opened(path) as tiff:
        names = {path.name, *map(unescape, _OME_FILE.findall(tiff.ome_metadata or ""))}
        if tiff.is_mmstack and "_MMStack" in path.name:
            prefix = path.name.partition("_MMStack")[0] + "_MMStack"
            others = [p.name for p in path.parent.iterdir() if p.suffix == ".tif"]
            names |= {name for name in others if name.startswith(prefix)}
    return sorted(filter(Path.is_file, (path.parent / name for name in names)), key=natural_key)


def _opened(path: Path) -> TiffFile:
    """Open a file, with the description of its OME set if that is kept in another one."""
    tiff = TiffFile(path)
    if not tiff.pages:
        tiff.close()
        raise ValueError("it has no pictures")
    master = _OME_MASTER.search((tiff.ome_metadata or "")[:4000])
    other = path.parent / unescape(master[1]) if master else None
    if other is None or not other.is_file() or tiff.is_mmstack:
        return tiff
    tiff.close()
    if other.suffix.lower() in TIFF_SUFFIXES:
        return TiffFile(other)
    return TiffFile(path, omexml=other.read_text(encoding="utf-8"))


@contextmanager
def _complaints_as_errors(path: Path) -> Iterator[None]:
    """tifffile only logs that a file is cut short or missing, and goes on with what it found."""

    def collect(record: logging.LogRecord) -> bool:
        text = re.sub(r"<.*?> ?", "", record.getMessage())
        if lost := re.search(r"failed to read '(.*?)'", text):
            raise InputError(
                f"{path}: is one of a set, whose {lost[1]} is missing or damaged. Put all files "
                "of the set in one folder, under the names that they were saved with."
            )
        if record.levelno >= logging.ERROR:
            complaints.append(text)
        if subset := re.search(r"subset \((.*?)\) of \((.*?)\)", text):
            _warn_of_missing(path, *(math.prod(map(int, n.split(","))) for n in subset.groups()))
        return False

    complaints: list[str] = []
    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if complaints:
        raise ValueError(complaints[0])


def _warn_of_missing(path: Path, found: int, planned: int) -> None:
    warn(
        "planned_images_missing",
        f"has {found:,} of the {planned:,} planes that were planned. Unless the "
        "acquisition was stopped early, a file of its set is missing or was renamed.",
        path,
    )


def _by_frame_size(tiff: TiffFile, all_series: list[TiffPageSeries]) -> list[TiffPageSeries]:
    """tifffile parts pages that are stored differently, which would put frames out of order."""
    groups: dict[object, list[Page]] = {}
    for series in all_series:
        groups.setdefault((series.keyframe.shape, series.dtype), []).extend(filter(None, series))
    return [
        TiffPageSeries(
            sorted(pages, key=attrgetter("index")),
            (len(pages), *pages[0].shape),
            pages[0].dtype,
            "IYX",
            parent=tiff,
            kind="generic",
        )
        for pages in groups.values()
    ]


def _stacks_of(path: Path, series: TiffPageSeries, image: times.OmeImage) -> list[Stack]:
    """One stack, or one for each of Micro-Manager's stage positions."""
    frame_shape = series.keyframe.shape
    count = series.size // math.prod(frame_shape)
    sizes = [(axis, size) for axis, size in zip(series.axes, series.shape, strict=True)]
    while sizes and math.prod(size for _, size in sizes) > count:
        sizes.pop()
    axes = "".join(axis for axis, size in sizes if size > 1)
    planes = np.arange(count).reshape([size for _, size in sizes if size > 1])
    if "R" not in axes:
        return [_stack(path, series, image, planes, axes)]
    return [
        replace(_stack(path, series, image, part, axes.replace("R", "")), name=f"position_{at}")
        for at, part in enumerate(np.moveaxis(planes, axes.index("R"), 0))
    ]


def _stack(
    path: Path, series: TiffPageSeries, image: times.OmeImage, planes: np.ndarray, axes: str
) -> Stack:
    """`planes` holds the numbers of the series' planes along `axes`."""
    if len(axes) > 2:
        raise InputError(
            f"{path}: holds {series.axes} {series.shape}, a stack of volumes. "
            "Save one plane of it, with time and channels as its only other axes."
        )
    # Where no axis is called time, a movie was saved as slices or as a plain list of pictures.
    channels_first = len(axes) == 2 and (axes[1] == "T" or axes[0] == "C")
    time_axis, channel_axis = list((axes[::-1] if channels_first else axes).ljust(2))
    planes = planes.T if channels_first else planes.reshape(len(planes) if axes else 1, -1)
    frame_shape, dtype = series.keyframe.shape, np.dtype(series.dtype)
    first_byte, numbers = series.dataoffset, np.arange(len(planes))
    pages: list[Page] = []
    stored, owner = None, series.keyframe.parent
    if first_byte is None:
        pages, numbers = _present_pages(path, series, planes)
        planes = planes[numbers]
    elif first_byte + series.nbytes > owner.filehandle.size:
        raise ValueError("it ends before its last frame")
    else:
        in_file = dtype.newbyteorder(owner.byteorder)
        stored = from_raw_file(file_of(series.keyframe), first_byte, series.shape, in_file)
    stamped = pages or list(filter(None, series)) if series.kind == "mmstack" else []

    def read(frames: np.ndarray, channels: np.ndarray, out: np.ndarray, places: np.ndarray) -> None:
        chosen = planes[frames, channels]
        if stored and stored.read_planes:
            stored.read_planes(chosen, out, places)
        else:
            read_pages([pages[at] for at in chosen], [out[at] for at in places])

    def times_s(channel: int) -> np.ndarray | None:
        own = (
            times.elapsed_in_pages([stamped[at] for at in planes[:, channel]]) if stamped else None
        )
        if own is not None or not image.times_s:
            return own
        places = ({time_axis: number, channel_axis: channel} for number in numbers.tolist())
        return image.times_of(path, [tuple(at.get(axis, 0) for axis in "TCZ") for at in places])

    gapped = numbers if numbers[-1] - numbers[0] >= len(numbers) else None
    shape = (len(planes), planes.shape[1], frame_shape, dtype)
    return Stack(
        series.name, *shape, read, times_s, image.rate_hz, gapped, channels_first, image.taken
    )


def _present_pages(
    path: Path, series: TiffPageSeries, planes: np.ndarray
) -> tuple[list[Page], np.ndarray]:
    """The series' pages, and the frames that have all of theirs. tifffile would give zeros."""
    pages = list(series)
    if len(pages) <= planes.max():
        raise ValueError(f"it should have {planes.max() + 1} pages and has {len(pages)}")
    for page in pages:
        if page is not None:
            check_whole(page)
    whole = np.flatnonzero(np.array([page is not None for page in pages])[planes].all(axis=1))
    if not len(whole):
        raise ValueError("no frame has all its channels")
    if whole[0] > 0 or whole[-1] < len(planes) - 2:
        _warn_of_missing(path, len(whole) * planes.shape[1], planes.size)
    return pages, whole  # type: ignore[return-value]


def _joined(stacks: Sequence[Stack], are_images: bool) -> list[Stack]:
    """A file that was written a page or a block at a time counts as many series."""
    groups: dict[object, list[Stack]] = {}
    for at, stack in enumerate(stacks):
        # OME's images are separate movies, unless each is a single frame.
        own = None if stack.frames == 1 else at if are_images else stack.name or None
        groups.setdefault((stack.kind, own), []).append(stack)
    movies = [one_after_another(parts) for parts in groups.values()]
    return [movie for movie in movies if movie.frames > 1] or movies


def _with_names(stacks: list[Stack]) -> list[Stack]:
    names = [stack.name.replace(",", "") for stack in stacks]
    if len(stacks) == 1:
        names = [_ONLY_NAME]
    elif not all(names) or any(one == other for one, other in pairwise(sorted(names))):
        names = [f"image_{at}" for at in range(len(stacks))]
    return [replace(stack, name=name) for stack, name in zip(stacks, names, strict=True)]
