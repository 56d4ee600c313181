"""Saving the manual's pictures, at a size that a repository can carry."""

import base64
import io
import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from mvgcnn.report.style import rendered

_MAX_WIDTH = 1366


def shrunk(png: bytes) -> bytes:
    """Return a picture with at most 256 colours, and no wider than a laptop's screen."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.thumbnail((_MAX_WIDTH, 10 * _MAX_WIDTH), Image.Resampling.LANCZOS)
    buffer = io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(buffer, "PNG", optimize=True)
    return buffer.getvalue()


def save(picture: bytes | Path | Figure, path: Path) -> None:
    """Save a screenshot, a PNG file or a figure."""
    if isinstance(picture, Figure):
        picture = rendered(picture, "png", 150)
    if isinstance(picture, Path):
        picture = picture.read_bytes()
    path.write_bytes(shrunk(picture))


def from_report(report: Path, caption: str) -> bytes:
    """Return the first picture of a report whose caption starts with these words."""
    for figure in re.findall("<figure>.*?</figure>", report.read_text("utf-8"), re.S):
        if f"<figcaption>{caption}" in figure:
            return base64.b64decode(re.search('base64,([^"]+)', figure)[1])
    raise LookupError(f"{report} has no picture with the caption {caption!r}.")
