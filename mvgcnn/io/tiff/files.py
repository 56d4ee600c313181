"""The movies in a TIFF file or a set of them, by tifffile's series and their axes."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPageSeries, read_ndtiff_index

from mvgcnn.core import InputError, damaged_error, listing, notice, reading, track, warn
from mvgcnn.io import labcams
from mvgcnn.io.arrays.chunked import CUT_SHORT, from_raw_file
from mvgcnn.io.text import natural_key
from mvgcnn.io.tiff import times
from mvgcnn.io.tiff.series import complaints_as_errors, movie_series, plane_count, warn_of_missing
from mvgcnn.io.tiff.stacks import (
    SIMULATOR_SOFTWARE,
    TIFF_FILE,
    Page,
    Stack,
    check_whole,
    file_of,
    frame_shape_of,
    join_in_time,
    open_tiff,
    read_pages,
)

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")

_OME_FILE = re.compile(r'<(?:\w+:)?UUID[^>]*\sFileName="([^"]+)"')
_OME_MASTER = re.compile(r'<(?:\w+:)?BinaryOnly[^>]*\sMetadataFile="([^"]+)"')


def stacks_in(path: Path) -> list[Stack]:
    """Return the movies in a file, or in the set of files that it belongs to."""
    files = files_of_set(path)
    return [_labcams_run(files)] if _is_from_labcams(path) else _stacks_in_set(path, files)


def files_of_set(path: Path) -> list[Path]:
    """Return all TIFF files of the acquisition that `path` belongs to, in order."""
    if _is_from_labcams(path):
        return labcams.parts_of_run(path)
    index = path.with_name(times.NDTIFF_INDEX)
    tiff = _open_set(path)
    complaints = complaints_as_errors(path)
    with tiff, complaints, reading(path, TIFF_FILE):
        description = tiff.ome_metadata or ""
        is_micro_manager = tiff.is_mmstack
        entries = read_ndtiff_index(index) if tiff.is_ndtiff and index.is_file() else ()
        names = {path.name, *(entry[1] for entry in entries)}
    names |= set(map(unescape, _OME_FILE.findall(description)))
    if is_micro_manager and "_MMStack" in path.name:
        prefix = path.name.partition("_MMStack")[0] + "_MMStack"
        others = [file.name for file in path.parent.iterdir() if file.suffix == ".tif"]
        names |= {name for name in others if name.startswith(prefix)}
    return sorted(filter(os.path.isfile, (path.parent / name for name in names)), key=natural_key)


def _stacks_in_set(path: Path, files: list[Path]) -> list[Stack]:
    with complaints_as_errors(path), _open_set(path) as tiff:
        all_series = movie_series(path, tiff, files)
        with reading(path, TIFF_FILE):
            needs_index = (tiff.micromanager_metadata or {}).get("MajorVersion", 0) >= 2
        if needs_index and all_series[0].kind != "ndtiff":
            sentence = (
                f"has no {times.NDTIFF_INDEX} beside it, so its channels are not told apart and "
                "its other files are not read. Copy the whole folder of the acquisition."
            )
            warn("index_missing", sentence, path)
        images = times.ome_images(path, tiff)
        images_by_name = {image.name: image for image in images}
        undescribed = times.OmeImage(None, times.imagej_rate_hz(path, tiff))
        if len(images) != len(all_series):
            images = [images_by_name.get(series.name, undescribed) for series in all_series]
        stacks = []
        for series, image in zip(all_series, images, strict=True):
            stacks += _stacks_of_series(path, series, image)
    return _with_names(_joined(path, stacks, are_images=all_series[0].kind in ("ome", "mmstack")))


def _is_from_labcams(path: Path) -> bool:
    with open_tiff(path) as tiff:
        return labcams.PAGE_DESCRIPTION.match(tiff.pages.first.description) is not None


def _labcams_run(files: list[Path]) -> Stack:
    """Join the files of one run. Their pages' own numbers and times show any that is missing."""
    parts: list[Stack] = []
    entries: list[Sequence[str]] = []
    for file in track(files, "Opening parts"):
        part, *others = _stacks_in_set(file, [file])
        tiff = open_tiff(file)
        descriptions = []
        with tiff, reading(file, TIFF_FILE):
            for page in tiff.pages:
                descriptions.append(page.aspage().description)
        matches = list(filter(None, map(labcams.PAGE_DESCRIPTION.match, descriptions)))
        parts.append(part)
        if others or len(matches) != part.frames or part.frame_format != parts[0].frame_format:
            raise InputError(
                f"{file}: does not continue labcams' run in {files[0].name}, with a number and a "
                "time on each page. Keep each run's files in a folder of their own."
            )
        entries += [match.groups() for match in matches]
    if len(files) > 1:
        sentence = f"{listing((file.name for file in files), 3)} are read as the parts of one run."
        notice("parts_joined", sentence, files[0].parent)
    if labcams.is_later_part(files[0]):
        warn_of_late_start(files[0])
    return replace(join_in_time(parts), own_stamps=labcams.stamps_of(entries))


def warn_of_late_start(first_file: Path) -> None:
    """Warn that the first file of a run has a number above that of a first part."""
    outcome = "If parts are missing before it, all its times are too early."
    warn("first_part_missing", f"starts with {first_file.name}. {outcome}", first_file.parent)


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


def _stacks_of_series(path: Path, series: TiffPageSeries, image: times.OmeImage) -> list[Stack]:
    """Return one stack, or one for each of Micro-Manager's stage positions."""
    count = plane_count(series)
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
    read_times = times.TIMES_OF_PAGES.get(series.kind)
    with reading(path, TIFF_FILE):
        # None unless all pixels are grey and lie in one block.
        first_byte = series.dataoffset if series.keyframe.samplesperpixel == 1 else None
        pages: list[Any] = list(series) if first_byte is None or read_times else []
    pages = pages[: plane_count(series)]
    # Micro-Manager's index has 0 for a page that was never written. NDTiff's lists only pixels.
    if series.kind != "ndtiff" and not all(page.offset for page in pages if page is not None):
        raise damaged_error(path, TIFF_FILE, CUT_SHORT)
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
        if read_times:
            elapsed_s = read_times([pages[plane] for plane in planes[:, channel]])
        if elapsed_s is not None or not image.times_s:
            return elapsed_s
        indices = [dict(zip(axes, (number, channel), strict=False)) for number in numbers.tolist()]
        return image.times_of(path, [tuple(i.get(axis, 0) for axis in "TCZ") for i in indices])

    has_gaps = numbers[-1] - numbers[0] >= len(numbers)
    return Stack(
        name=str(series.name),
        frames=len(planes),
        channels=planes.shape[1],
        frame_shape=frame_shape_of(series.keyframe),
        dtype=dtype,
        read=read,
        times_s=times_s,
        rate_hz=image.rate_hz,
        numbers=numbers if has_gaps else None,
        channels_first=channels_first,
        start=image.start,
        simulated=series.keyframe.software == SIMULATOR_SOFTWARE,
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
        warn_of_missing(path, len(whole) * planes.shape[1], planes.size)
    elif spare := is_present[planes].sum() - len(whole) * planes.shape[1]:
        notice_incomplete_frames(path, spare)
    return whole


def notice_incomplete_frames(path: Path, pictures: int) -> None:
    """Tell the user of pictures that are left out because another channel lacks their frame."""
    sentence = f"pictures of frames that lack a channel are left out ({pictures:,} in all)."
    notice("incomplete_frames", sentence, path)


def _joined(path: Path, stacks: Sequence[Stack], are_images: bool) -> list[Stack]:
    """Join the many series of a file that was written one page or one block at a time."""
    groups: dict[object, list[Stack]] = {}
    for index, stack in enumerate(stacks):
        # OME's images are separate movies, unless each is a single frame.
        movie = index if are_images else stack.name
        key = (stack.frame_format, movie if stack.frames > 1 else "")
        groups.setdefault(key, []).append(stack)
    movies = [join_in_time(parts) for parts in groups.values()]
    stills = [movie for movie in movies if movie.frames == 1]
    if len(stills) in (0, len(movies)):
        return movies
    sizes = listing(still.frame_shape for still in stills)
    notice("pages_skipped", f"single pictures of another size or type ({sizes}) are skipped.", path)
    return [movie for movie in movies if movie.frames > 1]


def _with_names(stacks: list[Stack]) -> list[Stack]:
    """Give each stack a name of its own that --variable can take."""
    names = [stack.name.replace(",", "") for stack in stacks]
    if len(stacks) == 1:
        names = ["frames"]
    elif not all(names) or len(set(names)) < len(names):
        names = [f"image_{index}" for index in range(len(stacks))]
    return [replace(stack, name=name) for stack, name in zip(stacks, names, strict=True)]
