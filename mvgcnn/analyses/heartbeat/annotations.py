"""RR intervals from the beat annotations of a WFDB record."""

from pathlib import Path

import numpy as np

from mvgcnn.analyses.heartbeat.intervals import Intervals, Source
from mvgcnn.core import InputError, reading

# In order of preference: reviewed annotations, then those of detectors.
ANNOTATION_SUFFIXES = (".atr", ".ecg", ".qrsc", ".qrs", ".gqrs", ".wqrs", ".sqrs", ".xqrs")
RECORD_SUFFIXES = ("", ".hea", ".dat")

_BEATS = list("NLRBAaJSVrFejnE/fQ?")
# Bundle branch block widens a beat, but the sinus node still sets its timing.
_SINUS_BEATS = list("NLRB")
_END_MARK = b"\0\0"


def annotation_file(path: Path, source: Source) -> Path | None:
    """Return the annotation file that `path` names or that belongs to its record, if any."""
    if path.is_dir():
        return None
    suffix = path.suffix.lower()
    asked = f".{source.annotator.lstrip('.')}" if source.annotator else None
    if suffix in ANNOTATION_SUFFIXES or path.suffix == asked:
        return path
    if suffix not in RECORD_SUFFIXES:
        return None
    if asked is None:
        beside = (path.with_suffix(ending) for ending in ANNOTATION_SUFFIXES)
        return next((file for file in beside if file.is_file()), None)
    file = path.with_name(path.stem + asked)
    if not file.is_file():
        raise InputError(f"{file}: no such file. Choose another --annotator, or use --detect.")
    return file


def read_annotations(path: Path) -> Intervals:
    import wfdb

    with reading(path, "WFDB annotations"):
        # wfdb would return beats for any bytes at all, even for a file that is cut short.
        if not path.read_bytes().endswith(_END_MARK):
            raise ValueError("the end mark is missing")
        annotation = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not annotation.fs:
        raise InputError(
            f"{path}: states no sampling rate. Put the record's header, {path.stem}.hea, beside it."
        )
    symbols = np.array(annotation.symbol, str)
    is_beat = np.isin(symbols, _BEATS)
    if is_beat.sum() < 2:
        raise InputError(f"{path}: marks no beats. Choose another --annotator, or use --detect.")
    is_sinus = np.isin(symbols[is_beat], _SINUS_BEATS)
    seconds = np.diff(annotation.sample[is_beat]) / annotation.fs
    return Intervals(
        seconds, str(path), f"annotations {path.suffix}", ~(is_sinus[:-1] & is_sinus[1:])
    )
