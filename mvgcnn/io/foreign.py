"""Formats that rigs write and mvgcnn does not read, and how to export each."""

from collections.abc import Iterable
from pathlib import Path

from mvgcnn.core import listing, notice

_FIJI = "open it in Fiji with Bio-Formats and export it as OME-TIFF"
_VIDEO = (
    "Convert it to a folder of TIFFs with `ffmpeg -i FILE -pix_fmt gray frames/%06d.tif` (gray16le "
    "for more than 8 bits), and give its rate. Lossy compression changes the noise that a model "
    "sees, so use the camera's raw frames if you have them"
)
_FORMATS = {
    ".avi": ("an AVI video", _VIDEO),
    ".mj2": ("a Motion JPEG 2000 video", _VIDEO),
    **dict.fromkeys((".mp4", ".mov", ".mkv"), ("a video", _VIDEO)),
    ".nd2": ("Nikon's ND2", f"Export it from NIS-Elements as TIFF, or {_FIJI}"),
    ".czi": ("Zeiss's CZI", f"Export it from ZEN as OME-TIFF, or {_FIJI}"),
    ".lsm": ("Zeiss's LSM", f"Export it from ZEN as OME-TIFF, or {_FIJI}"),
    ".dcimg": ("Hamamatsu's DCIMG", f"Export it from HCImage as TIFF, or {_FIJI}"),
    ".cxd": ("Hamamatsu's CXD", f"Export it from HCImage as TIFF, or {_FIJI}"),
    ".his": ("Hamamatsu's HIS", f"Export it from the camera's program as TIFF, or {_FIJI}"),
    ".lif": ("Leica's LIF", f"Export it from LAS X as TIFF, or {_FIJI}"),
    ".isxd": ("Inscopix's ISXD", "Export it from Inscopix's program as TIFF or NWB"),
    ".abf": ("Axon's ABF", "Save it from Clampfit as an Axon Text File (.atf)"),
    **dict.fromkeys((".smr", ".smrx"), ("Spike2's own format", "Export it from Spike2 as MAT")),
}


def export_advice(path: Path) -> str | None:
    """Return a sentence that names a file's format and how to export it; None if it is unknown."""
    if path.suffix.lower() not in _FORMATS:
        return None
    name, remedy = _FORMATS[path.suffix.lower()]
    return f"is {name}, which mvgcnn does not read. {remedy}."


def notice_foreign_files(folder: Path, files: Iterable[Path]) -> None:
    """Name the files of a folder that may be recordings, and are skipped for their format."""
    foreign = [file for file in files if export_advice(file) and not file.name.startswith(".")]
    if foreign:
        names = listing((file.name for file in foreign), 4)
        sentence = f"skipping {names}. {foreign[0].name} {export_advice(foreign[0])}"
        notice("foreign_files_skipped", sentence, folder)
