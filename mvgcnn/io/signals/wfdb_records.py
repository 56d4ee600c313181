"""WFDB records."""

from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, reading
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import chosen_signals
from mvgcnn.timing import Clock, TimeBase


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """`path` is the header or a signal file. Faster signals are averaged to the frame rate."""
    import wfdb

    with reading(path, "a WFDB record"):
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")))
    if record.p_signal is None:
        raise InputError(f"{path}: this WFDB record holds no signals. Choose another record.")
    labels = [name or f"signal_{at + 1}" for at, name in enumerate(record.sig_name)]
    chosen = chosen_signals(path, labels, options)
    values = np.ascontiguousarray(record.p_signal[:, chosen].T)
    names, units = (tuple(texts[at] for at in chosen) for texts in (labels, record.units))
    start = record.base_datetime or record.base_time
    timing = TimeBase(float(record.fs), start=Clock.at(start) if start else None)
    return Recording(
        path=path, format="WFDB", content=values, regions=names or (), units=units, timing=timing
    )


def wfdb_files(path: Path) -> list[Path]:
    """The header of a record and the files that it names."""
    header = path.with_suffix(".hea")
    with reading(header, "a WFDB header"):
        lines = header.read_text(encoding="latin-1").splitlines()
    names = [line.split()[0] for line in lines if line.strip() and not line.startswith("#")][1:]
    named = [path.with_name(Path(n).name + end) for n in names for end in ("", ".hea", ".dat")]
    return [header, *sorted({file for file in named if file.is_file()})]
