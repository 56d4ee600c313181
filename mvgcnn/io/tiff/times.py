"""The rates and times that ImageJ, OME and Micro-Manager write."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPage, read_ndtiff_index

from mvgcnn.core import damaged_error, notice, reading, show_progress
from mvgcnn.io.arrays.chunked import open_binary
from mvgcnn.io.tiff.stacks import TIFF_FILE, Page, file_of, open_tiff
from mvgcnn.timing import seconds_per

NDTIFF_INDEX = "NDTiff.index"

_MICRO_MANAGER_TAG = 51123
_MAX_METADATA_BYTES = 2**20  # of one page
_ELAPSED = re.compile(r'"ElapsedTime-ms"\s*:\s*"?(-?\d[\d.eE+-]*)')
_ENTRY = re.compile(r'"((?:FrameKey|Metadata)-[^"]*)"\s*:')
_FILE_NAME = re.compile(r'"FileName"\s*:\s*"([^"]*)"')


@dataclass
class OmeImage:
    """What OME's description says of one movie.

    Attributes:
        times_s: The planes' times, by their indices (T, C, Z).
        states_unit: Whether the description gives the unit of these times.
    """

    name: str | None
    rate_hz: float | None = None
    times_s: dict[tuple[float, ...], float] = field(default_factory=dict)
    states_unit: bool = True
    start: datetime | None = None

    def times_of(self, path: Path, planes: list[tuple[int, ...]]) -> np.ndarray | None:
        """Return the times of the planes with these indices, or None if too few have one."""
        times_s = np.array([self.times_s.get(plane, np.nan) for plane in planes])
        steps = np.diff(times_s)
        steps = steps[np.isfinite(steps)]
        if np.isnan(times_s[-1]) or len(steps) < max(1, 0.8 * (len(times_s) - 1)):
            sentence = "only some of its planes have a time, so none is used."
            notice("incomplete_stamps", sentence, path)
            return None
        # The schema says seconds, and some writers put milliseconds.
        frames_per_step = np.median(steps) * (self.rate_hz or 0)
        return times_s / 1000 if not self.states_unit and 800 < frames_per_step < 1250 else times_s


def ome_images(path: Path, tiff: TiffFile) -> list[OmeImage]:
    """Read the movies in a file's OME description; none if it has no such description."""
    with reading(path, TIFF_FILE):
        root = ElementTree.fromstring(tiff.ome_metadata or "<OME/>")
    images = []
    for element in root.iterfind(".//{*}Image"):
        image = OmeImage(element.get("Name"))
        with suppress(ValueError):
            date = element.findtext(".//{*}AcquisitionDate", "")
            image.start = datetime.fromisoformat(date.strip()[:19])
        for pixels in element.iterfind(".//{*}Pixels[@TimeIncrement]"):
            step = _number(pixels.get("TimeIncrement"))
            image.rate_hz = _rate_hz(path, step, pixels.get("TimeIncrementUnit", "s"))
        for plane in element.iterfind(".//{*}Plane[@DeltaT]"):
            unit_s = seconds_per(plane.get("DeltaTUnit", "s")) or np.nan
            indices = tuple(_number(plane.get(f"The{axis}", 0)) for axis in "TCZ")
            image.times_s[indices] = _number(plane.get("DeltaT")) * unit_s
            image.states_unit = "DeltaTUnit" in plane.attrib
        images.append(image)
    return images


def imagej_rate_hz(path: Path, tiff: TiffFile) -> float | None:
    """Return the rate by ImageJ's frame interval. Its `fps` is only the speed of playback."""
    with reading(path, TIFF_FILE):
        stated = tiff.imagej_metadata or {}
    # ImageJ writes a micro sign as an escape.
    unit = re.sub(r"\\u00B5", "u", str(stated.get("tunit", "s")), flags=re.I)
    return _rate_hz(path, _number(stated.get("finterval", 0)), unit)


def elapsed_s(page: TiffPage) -> float:
    """Return Micro-Manager's time of a page, from its own tag or ImageJ's `Info`; NaN if none."""
    with reading(page.parent.filehandle.path, TIFF_FILE):
        micro_manager = page.tags.valueof(_MICRO_MANAGER_TAG)
        imagej = page.tags.valueof("IJMetadata")
    if isinstance(micro_manager, dict) and "ElapsedTime-ms" in micro_manager:
        stated = micro_manager["ElapsedTime-ms"]
    elif isinstance(imagej, dict) and (match := _ELAPSED.search(str(imagej.get("Info", "")))):
        stated = match[1]
    else:
        return np.nan
    if np.isnan(_number(stated)):
        raise damaged_error(page.parent.filehandle.path, TIFF_FILE, f"a frame's time is {stated!r}")
    return _number(stated) / 1000


def elapsed_in_pages(pages: Sequence[Page]) -> np.ndarray | None:
    """Read the times of a Micro-Manager stack's pages; None if the first has none."""
    times_s: list[float] = []
    with show_progress(f"Times of {file_of(pages[0]).name}", len(pages)) as advance:
        for path, group in groupby(pages, file_of):
            with open_tiff(path) as tiff:
                for page in group:
                    with reading(path, TIFF_FILE):
                        tiff.filehandle.seek(page.offset)
                        page_with_tags = TiffPage(tiff, 1)
                    times_s.append(elapsed_s(page_with_tags))
                    if np.isnan(times_s[0]):
                        return None
                    advance(1)
    return np.array(times_s)


def elapsed_in_ndtiff(pages: Sequence[Page]) -> np.ndarray:
    """Read the times of an NDTiff acquisition's pages, from where its index points; NaN if none."""
    index = file_of(pages[0]).with_name(NDTIFF_INDEX)
    with reading(index, "an NDTiff index"):
        entries = list(read_ndtiff_index(index))
    places = {(name, pixels): (start, size) for _, name, pixels, *_, start, size, _ in entries}
    times_s = []
    with show_progress(f"Times of {index.parent.name}", len(pages)) as advance:
        for path, group in groupby(pages, file_of):
            with open_binary(path) as file:
                for page in group:
                    start, size = places.get((path.name, page.dataoffsets[0]), (0, 0))
                    file.seek(start)
                    text = file.read(min(max(size, 0), _MAX_METADATA_BYTES)).decode("latin-1")
                    match = _ELAPSED.search(text)
                    times_s.append(_number(match[1]) / 1000 if match else np.nan)
                    advance(1)
    return np.array(times_s)


# By the kind of series, for those in which each page has its own time.
TIMES_OF_PAGES: dict[str, Callable[[Sequence[Page]], np.ndarray | None]] = {
    "mmstack": elapsed_in_pages,
    "ndtiff": elapsed_in_ndtiff,
}


def elapsed_in_log(path: Path) -> dict[str, float]:
    """Read the times in Micro-Manager's metadata.txt, by file name; none if it is absent.

    It is read line by line, since it can be huge, and is no valid JSON after a crash.
    """
    times_s: dict[str, float] = {}
    name = time_s = None
    for line in _read_lines(path) if path.is_file() else ():
        for index, text in enumerate(_ENTRY.split(line)):
            if index % 2:  # the key of a new entry; version 2 has the file's name in it
                name = text.partition("-")[2] if ".tif" in text else None
                time_s = None
                continue
            if "FileName" in text and (match := _FILE_NAME.search(text)):
                name = name or match[1]
            if "ElapsedTime" in text and (match := _ELAPSED.search(text)):
                time_s = _number(match[1]) / 1000
            if name and time_s is not None:
                times_s[re.split(r"[/\\]", name)[-1]] = time_s
    return times_s


def _read_lines(path: Path) -> Iterator[str]:
    with reading(path, "text"), path.open(encoding="utf-8", errors="replace") as file:
        yield from file


def _number(value: object) -> float:
    """Parse a number, or return NaN. Some writers use a decimal comma, or leave a value empty."""
    try:
        return float(str(value).replace(",", "."))
    except ValueError:
        return np.nan


def _rate_hz(path: Path, step: float, unit: str) -> float | None:
    unit_s = seconds_per(unit)
    if step > 0 and unit_s is None:
        sentence = f"its frame interval is {step:g} {unit!r}, a unit that is not known."
        notice("unknown_time_unit", sentence, path)
    step_s = step * (unit_s or 0)
    return 1 / step_s if 0 < step_s < np.inf else None
