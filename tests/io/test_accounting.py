"""The rule for every reader: each page, column, code and row is used, or is named in a message."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from mvgcnn.core import collect_messages
from tests.builders import told
from tests.io.test_round_trips import scratch
from tests.io.writers import read_movie

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)


def numbered_pages(first, count, size=60):
    """Each page is filled with its number."""
    return (
        np.arange(first, first + count, dtype=np.uint16)[:, None, None].repeat(size, 1).repeat(8, 2)
    )


def header_of(kind, frames, channels):
    if kind == "imagej":
        return f"ImageJ=1.53t\nimages={frames * channels}\nframes={frames}\nchannels={channels}\n"
    if kind == "shaped":
        return f'{{"shape": [{frames}, {channels}, 60, 8], "axes": "TCYX"}}'
    xml = tifffile.OmeXml()
    xml.addimage(
        "uint16", (frames, channels, 60, 8), (frames * channels, 1, 1, 60, 8, 1), axes="TCYX"
    )
    return xml.tostring()


@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
@seeded
@given(
    frames=st.integers(2, 6),
    channels=st.integers(1, 3),
    appended=st.integers(0, 7),
    thumbnails=st.integers(0, 1),
    is_contiguous=st.booleans(),
)
def test_every_page_of_a_tiff(kind, frames, channels, appended, thumbnails, is_contiguous):
    pages = numbered_pages(0, frames * channels + appended)
    with scratch("x.tif") as path:
        with tifffile.TiffWriter(path) as tiff:
            first = frames * channels if is_contiguous else 1
            options = {"metadata": None, "photometric": "minisblack"}
            tiff.write(pages[:first], description=header_of(kind, frames, channels), **options)
            for page in [*pages[first:], *numbered_pages(99, thumbnails, size=3)]:
                tiff.write(page, **options)
        with collect_messages() as messages:
            first_channel = read_movie(path, channel=0)[0]
            stride = int(first_channel[1, 0, 0])
            others = [read_movie(path, channel=channel)[0] for channel in range(1, stride)]
    used = np.stack([first_channel, *others], axis=1)[:, :, 0, 0].ravel().tolist()
    assert stride == channels
    assert used == list(range(len(pages) // channels * channels))
    left_out = len(pages) + thumbnails - len(used)
    assert not left_out or f"The last {left_out} do not" in messages.warnings[0]
    assert bool(messages) == bool(appended or thumbnails)


def test_pixels_beyond_the_count_of_a_large_imagej_file(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", numbered_pages(0, 9), imagej=True, truncate=True)
    with told():
        read_movie(tmp_path / "x.tif")
    with (tmp_path / "x.tif").open("ab") as file:
        numbered_pages(9, 5).tofile(file)
    with told("pages_left_out") as messages:
        read_movie(tmp_path / "x.tif")
    assert "has 14 pages" in str(messages[0])


@pytest.mark.parametrize("still", [np.zeros((3, 3), np.uint8), np.zeros((6, 8, 3), np.uint8)])
def test_a_still_picture_beside_the_movie(tmp_path, still):
    with tifffile.TiffWriter(tmp_path / "x.tif") as tiff:
        tiff.write(still)
        tiff.write(numbered_pages(0, 9))
    with told("pages_skipped") as messages:
        assert len(read_movie(tmp_path / "x.tif")[0]) == 9
    assert str(still.shape) in str(messages[0])


def test_a_frame_that_only_one_channel_has(tmp_path):
    for number, page in enumerate(numbered_pages(0, 11)):
        tifffile.imwrite(tmp_path / f"t{number // 2}_c{number % 2}.tif", page)
    with told("incomplete_frames"):
        assert len(read_movie(tmp_path, channel=0)[0]) == 5
