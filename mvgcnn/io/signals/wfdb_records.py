"""WFDB records, PhysioNet's format for signals."""

import os
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, reading
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import chosen_signals
from mvgcnn.timing import Clock, TimeBase


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """Read a record by its header. Faster signals are averaged down to the frame rate."""
    import wfdb

    with reading(path, "a WFDB record"):
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")))
    if record.p_signal is None:
        raise InputError(f"{path}: this WFDB record holds no signals. Choose another record.")
    labels = [name or f"signal_{number}" for number, name in enumerate(record.sig_name, 1)]
    chosen = chosen_signals(path, labels, options)
    start = record.base_datetime or record.base_time
    return Recording(
        path=path,
        format="WFDB",
        content=np.ascontiguousarray(record.p_signal[:, chosen].T),
        regions=tuple(labels[index] for index in chosen),
        units=tuple(record.units[index] for index in chosen),
        timing=TimeBase(rate_hz=float(record.fs), start=Clock.at(start) if start else None),
    )


def wfdb_files(header: Path) -> list[Path]:
    """Return the header of a record and the files that it names."""
    header = header.with_suffix(".hea")
    with reading(header, "a WFDB header"):
        lines = header.read_text(encoding="latin-1").splitlines()
    names = [line.split()[0] for line in lines if line.strip() and not line.startswith("#")][1:]
    endings = ("", ".hea", ".dat")
    files = {header.parent / (Path(name).name + ending) for name in names for ending in endings}
    return [header, *sorted(filter(os.path.isfile, files))]
