"""Which pages of a TIFF file make its movies. Each page is used, or is named in a message.

tifffile parses a file bit by bit, as its properties are asked for. So they are asked for inside
`reading`.
"""

import json
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from pathlib import Path

from tifffile import TiffFile, TiffPageSeries

from mvgcnn.core import InputError, damaged_error, listing, notice, reading, warn
from mvgcnn.io.tiff.stacks import TIFF_FILE, Page, check_frame_size, check_whole, open_tiff


def movie_series(path: Path, tiff: TiffFile, files: list[Path]) -> list[TiffPageSeries]:
    """Return the series that can be movies. `files` are those of its set."""
    all_series = _all_series(path, tiff)
    with reading(path, TIFF_FILE):
        grey = [series for series in all_series if series.keyframe.samplesperpixel == 1]
    if not all_series:
        raise damaged_error(path, TIFF_FILE, "it has no pictures")
    chosen = grey or all_series  # grey is often saved as RGB
    for series in chosen:
        check_frame_size(series.keyframe)
    if colour := [series for series in all_series if series not in chosen]:
        sizes = listing(series.shape for series in colour)
        notice("pages_skipped", f"its colour pictures ({sizes}) are skipped.", path)
    if chosen[0].kind == "generic":
        return _by_frame_size(path, tiff, chosen)
    with reading(path, TIFF_FILE):
        descriptions = tiff.shaped_metadata if chosen[0].kind == "shaped" else None
    if descriptions and len(descriptions) == len(chosen):
        for series, description in zip(chosen, descriptions, strict=True):
            series.name = series.name or str(description.get("Name", ""))
    longer = _with_uncounted_pages(path, tiff, all_series, files)
    return [longer] if longer else chosen


def plane_count(series: TiffPageSeries) -> int:
    """Return the number of pictures that a series should have."""
    return series.size // max(1, math.prod(series.keyframe.shape))


@contextmanager
def complaints_as_errors(path: Path) -> Iterator[None]:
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
            warn_of_missing(path, present, planned)


def warn_of_missing(path: Path, present: int, planned: int) -> None:
    """Warn that a file has fewer planes than its header promises."""
    sentence = (
        f"has {present:,} of the {planned:,} planes that were planned. Unless the "
        "acquisition was stopped early, a file of its set is missing or was renamed."
    )
    warn("planned_images_missing", sentence, path)


def _all_series(path: Path, tiff: TiffFile) -> list[TiffPageSeries]:
    """Return tifffile's series, or that of the first header if later pages do not fit with it."""
    complaints = complaints_as_errors(path)
    try:
        with complaints, reading(path, TIFF_FILE):
            if not tiff.is_imagej:  # whose pixels may be whole though its chain of pages is not
                len(tiff.pages)  # only this finds a chain that runs in a circle
            return tiff.series
    except InputError:
        series = _series_of_header(path, tiff)
        if series is None:
            raise
        return [series]


def _series_of_header(path: Path, tiff: TiffFile) -> TiffPageSeries | None:
    """Return the pages that tifffile's or ImageJ's own header counts, if more pages follow."""
    complaints = complaints_as_errors(path)
    with suppress(InputError), complaints, reading(path, TIFF_FILE):
        first = tiff.pages.first
        if tiff.is_shaped:
            header = json.loads(first.shaped_description or "")
            shape = tuple(header["shape"])
            axes = header.get("axes", first.axes.rjust(len(shape), "Q"))
        else:
            sizes = tiff.imagej_metadata or {}
            shape = (*(sizes.get(key, 1) for key in ("frames", "slices", "channels")), *first.shape)
            axes = "TZC" + first.axes
        count = math.prod(shape) // first.size
        if 1 < count < len(tiff.pages):
            pages = [tiff.pages.get(index) for index in range(count)]
            if all((page.shape, page.dtype) == (first.shape, first.dtype) for page in pages):
                return TiffPageSeries(pages, shape, first.dtype, axes, parent=tiff)
    return None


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
        axes = "IYXS"[: len(shape)]
        with reading(path, TIFF_FILE):
            joined.append(TiffPageSeries(pages, shape, dtype, axes, parent=tiff, kind="generic"))
    return joined


def _with_uncounted_pages(
    path: Path, tiff: TiffFile, all_series: list[TiffPageSeries], files: list[Path]
) -> TiffPageSeries | None:
    """Extend the only series by the pages that its header does not count, as after appending.

    Return None if there are no such pages. If they cannot be its next frames, also warn.
    """
    series, *others = all_series
    counted = sum(plane_count(level) for each in all_series for level in each.levels)
    present = _count_pages(path, series, files)
    if present <= counted:
        return None
    is_one_frame = series.axes.startswith(("Y", "SY", "CY"))
    frame_shape = series.shape if is_one_frame else series.shape[1:]
    planes_per_frame = math.prod(frame_shape) // math.prod(series.keyframe.shape)
    grows_in_time = is_one_frame or (series.axes[0] != "C" and "T" not in series.axes[1:])
    pages: list[Page] = []
    if grows_in_time and not others and len(files) == 1 and not series.is_truncated:
        with reading(path, TIFF_FILE):
            pages = [page for page in series if page is not None][:counted]
            for index in range(counted, present):
                page = tiff.pages.get(index)
                if (page.shape, page.dtype) != (series.keyframe.shape, series.dtype):
                    break
                pages.append(page)
    frames = len(pages) // planes_per_frame
    used = max(counted, frames * planes_per_frame)
    misfit = f"has {present:,} pages, and its header counts {counted:,}."
    if used < present:
        sentence = (
            f"{misfit} The last {present - used:,} do not continue its movie, and are left out. "
            "If they belong to it, save it again with all its frames."
        )
        warn("pages_left_out", sentence, path)
    else:
        notice("pages_beyond_header", f"{misfit} All are read.", path)
    if used == counted:
        return None
    axes = "T" + series.axes if is_one_frame else series.axes
    with reading(path, TIFF_FILE):
        return TiffPageSeries(
            pages[:used], (frames, *frame_shape), series.dtype, axes, parent=tiff, kind=series.kind
        )


def _count_pages(path: Path, series: TiffPageSeries, files: list[Path]) -> int:
    """Count the pictures in a set of files, whatever their headers say."""
    if series.is_truncated:  # a large ImageJ file has one page, and then only pixels
        page = series.keyframe
        check_whole(page)
        return (page.parent.filehandle.size - page.dataoffsets[0]) // page.nbytes
    count = 0
    for file in files:
        # A chain of pages that breaks off is no fault, as long as the pixels are all there.
        complaints = complaints_as_errors(path)
        part = open_tiff(file)
        with part, suppress(InputError), complaints, reading(file, TIFF_FILE):
            count += len(part.pages)
    return count
