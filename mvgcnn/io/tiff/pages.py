"""Reading the pixels of TIFF pages. No file is kept open, so any thread can read any page."""

from collections.abc import Sequence
from io import BufferedReader
from itertools import groupby
from pathlib import Path

import numpy as np
from tifffile import TiffFrame, TiffPage

from mvgcnn.core import reading
from mvgcnn.io.arrays.chunked import read_into

Page = TiffPage | TiffFrame


def file_of(page: Page) -> Path:
    return Path(page.parent.filehandle.path)


def check_whole(page: Page) -> None:
    ends = (at + count for at, count in zip(page.dataoffsets, page.databytecounts, strict=True))
    if not page.offset or max(ends) > page.parent.filehandle.size:
        with reading(file_of(page), "a TIFF file"):
            raise ValueError("it ends before its last frame")


def read_pages(pages: Sequence[Page], targets: Sequence[np.ndarray]) -> None:
    """Fill one of `targets` with each page."""
    for _, group in groupby(range(len(pages)), lambda at: id(pages[at].parent)):
        places = list(group)
        path = file_of(pages[places[0]])
        with reading(path, "a TIFF file"), path.open("rb") as file:
            for at in places:
                _read_page(file, pages[at], targets[at])


def _read_page(file: BufferedReader, page: Page, frame: np.ndarray) -> None:
    key = page.keyframe
    assert key is not None
    if key.is_final and page.dataoffsets[-1] - page.dataoffsets[0] == sum(page.databytecounts[:-1]):
        read_into(file, page.dataoffsets[0], frame, frame.dtype.newbyteorder(page.parent.byteorder))
        return
    tables = {"jpegtables": page.jpegtables or key.jpegtables, "jpegheader": key.jpegheader}
    for index, (offset, count) in enumerate(
        zip(page.dataoffsets, page.databytecounts, strict=True)
    ):
        file.seek(offset)
        segment, (_, _, row, column, _), shape = key.decode(
            file.read(count) or None, index, **tables
        )
        target = frame[row : row + shape[1], column : column + shape[2]]
        target[:] = 0 if segment is None else segment[0, : len(target), : target.shape[1], 0]
