"""The rates and times that ImageJ, OME and Micro-Manager write."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPage

from mvgcnn.core import notice, reading, show_progress
from mvgcnn.io.tiff.stacks import Page, file_of
from mvgcnn.timing import seconds_per

_MICRO_MANAGER_TAG = 51123
_ELAPSED = re.compile(r'"ElapsedTime-ms"\s*:\s*"?(-?\d[\d.eE+-]*)')
_ENTRY = re.compile(r'"((?:FrameKey|Metadata)-[^"]*)"\s*:')
_FILE_NAME = re.compile(r'"FileName"\s*:\s*"([^"]*)"')


@dataclass
class OmeImage:
    """`times_s` has the planes' times by their indices (T, C, Z)."""

    name: str | None
    rate_hz: float | None = None
    times_s: dict[tuple[int, ...], float] = field(default_factory=dict)
    states_unit: bool = True
    taken: datetime | None = None

    def times_of(self, path: Path, places: list[tuple[int, ...]]) -> np.ndarray | None:
        times_s = np.array([self.times_s.get(place, np.nan) for place in places])
        steps = np.diff(times_s)[np.isfinite(np.diff(times_s))]
        if not len(steps) or len(steps) < 0.8 * (len(times_s) - 1):
            notice(
                "incomplete_stamps", "only some of its planes have a time, so none is used.", path
            )
            return None
        # The schema says seconds, and some writers put milliseconds.
        in_frames = np.median(steps) * (self.rate_hz or 0)
        return times_s / 1000 if not self.states_unit and 800 < in_frames < 1250 else times_s


def ome_images(path: Path, xml: str) -> list[OmeImage]:
    images: list[OmeImage] = []
    for event, element in ElementTree.iterparse(io.StringIO(xml), ("start", "end")):
        tag, given = element.tag.rpartition("}")[2], element.attrib
        if event == "end":
            if tag == "AcquisitionDate" and images:
                with suppress(ValueError):
                    images[-1].taken = datetime.fromisoformat((element.text or "").strip()[:19])
            element.clear()
        elif tag == "Image":
            images.append(OmeImage(given.get("Name")))
        elif tag == "Pixels" and "TimeIncrement" in given:
            step, unit = _number(given["TimeIncrement"]), given.get("TimeIncrementUnit", "s")
            images[-1].rate_hz = _rate_hz(path, step, unit)
        elif tag == "Plane" and "DeltaT" in given:
            unit_s = seconds_per(given.get("DeltaTUnit", "s")) or np.nan
            place = tuple(int(given.get(f"The{axis}", 0)) for axis in "TCZ")
            images[-1].times_s[place] = _number(given["DeltaT"]) * unit_s
            images[-1].states_unit = "DeltaTUnit" in given
    return images


def _number(text: str) -> float:
    """Some writers use their locale's decimal comma, or leave a value empty."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def imagej_rate_hz(path: Path, tiff: TiffFile) -> float | None:
    """From the frame interval. ImageJ's `fps` is only the speed of playback."""
    stated = tiff.imagej_metadata or {}
    # ImageJ writes a micro sign as an escape.
    unit = re.sub(r"\\u00B5", "u", str(stated.get("tunit", "s")), flags=re.I)
    return _rate_hz(path, float(stated.get("finterval", 0)), unit)


def elapsed_s(page: TiffPage) -> float:
    """Micro-Manager's time of a page, from its own tag or from ImageJ's `Info`. NaN if none."""
    own, imagej = page.tags.valueof(_MICRO_MANAGER_TAG), page.tags.valueof("IJMetadata")
    if isinstance(own, dict) and "ElapsedTime-ms" in own:
        return float(own["ElapsedTime-ms"]) / 1000
    found = _ELAPSED.search(str(imagej.get("Info", ""))) if isinstance(imagej, dict) else None
    return float(found[1]) / 1000 if found else np.nan


def elapsed_in_pages(pages: Sequence[Page]) -> np.ndarray | None:
    """The times of a Micro-Manager stack's pages; None if the first has none."""
    times_s: list[float] = []
    with show_progress(f"Times of {file_of(pages[0]).name}", len(pages)) as advance:
        for path, group in groupby(pages, file_of):
            with reading(path, "a TIFF file"), TiffFile(path) as tiff:
                for page in group:
                    tiff.filehandle.seek(page.offset)
                    times_s.append(elapsed_s(TiffPage(tiff, 1)))
                    if np.isnan(times_s[0]):
                        return None
                    advance(1)
    return np.array(times_s)


def elapsed_in_log(path: Path) -> dict[str, float]:
    """The times in Micro-Manager's metadata.txt, by file name.

    It is read by the line, since it can be huge, and is no valid JSON after a crash.
    """
    found: dict[str, float] = {}
    name, time_s = None, None
    with reading(path, "text"), path.open(encoding="utf-8", errors="replace") as file:
        for line in file:
            for at, text in enumerate(_ENTRY.split(line)):
                if at % 2:  # the key of a new entry; version 2 has the file's name in it
                    name, time_s = text.partition("-")[2] if ".tif" in text else None, None
                    continue
                if "FileName" in text and (named := _FILE_NAME.search(text)):
                    name = name or named[1]
                if "ElapsedTime" in text and (timed := _ELAPSED.search(text)):
                    time_s = float(timed[1]) / 1000
                if name and time_s is not None:
                    found[re.split(r"[/\\]", name)[-1]] = time_s
    return found


def _rate_hz(path: Path, step: float, unit: str) -> float | None:
    unit_s = seconds_per(unit)
    if step > 0 and unit_s is None:
        notice(
            "unknown_time_unit",
            f"its frame interval is {step:g} {unit!r}, a unit that is not known.",
            path,
        )
    return 1 / (step * unit_s) if 0 < step < np.inf and unit_s else None
