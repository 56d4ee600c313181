"""EDF files and WFDB records."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError, listing, reading
from mvgcnn.io.recording import ReadOptions, Recording
from mvgcnn.io.text import name_key


def read_edf(path: Path, options: ReadOptions) -> Recording:
    import edfio

    with reading(path, "an EDF file"), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # edfio only warns of a file that is cut short
        edf = edfio.read_edf(path, header_encoding="latin-1")
        if edf.reserved.startswith("EDF+D") and not edf.is_continuous:
            raise InputError(f"{path}: has gaps (EDF+D). Export each stretch as its own file.")
        signals = [edf.signals[at] for at in _chosen_signals(path, edf.labels, options)]
        rates = {signal.sampling_frequency for signal in signals}
        if len(rates) != 1:
            found = listing((f"{s.label} ({s.sampling_frequency:g} Hz)" for s in signals), 30)
            raise InputError(
                f"{path}: its signals differ in rate: {found}. "
                "Choose some of one rate with --variable, separated by commas."
            )
        values = np.stack([signal.data for signal in signals])
    names = tuple(signal.label for signal in signals)
    units = tuple(signal.physical_dimension for signal in signals)
    return Recording(path, "EDF", values, channels=names, rate_hz=rates.pop(), units=units)


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """`path` is the header or a signal file. Faster signals are averaged to the frame rate."""
    import wfdb

    with reading(path, "a WFDB record"):
        record = wfdb.rdrecord(str(path.absolute().with_suffix("")))
    if record.p_signal is None:
        raise InputError(f"{path}: this WFDB record holds no signals. Choose another record.")
    labels = [name or f"signal_{at + 1}" for at, name in enumerate(record.sig_name)]
    chosen = _chosen_signals(path, labels, options)
    values = np.ascontiguousarray(record.p_signal[:, chosen].T)
    names, units = (tuple(texts[at] for at in chosen) for texts in (labels, record.units))
    return Recording(path, "WFDB", values, channels=names, rate_hz=float(record.fs), units=units)


def wfdb_files(path: Path) -> list[Path]:
    """The header of a record and the files that it names."""
    header = path.with_suffix(".hea")
    with reading(header, "a WFDB header"):
        lines = header.read_text(encoding="latin-1").splitlines()
    names = [line.split()[0] for line in lines if line.strip() and not line.startswith("#")][1:]
    named = [path.with_name(Path(n).name + end) for n in names for end in ("", ".hea", ".dat")]
    return [header, *sorted({file for file in named if file.is_file()})]


def _chosen_signals(path: Path, labels: Sequence[str], options: ReadOptions) -> list[int]:
    keys = [name_key(label) for label in labels]
    for name in options.names:
        if name_key(name) not in keys:
            raise InputError(f"{path}: has no signal {name!r}. Choose from {listing(labels, 30)}.")
    return [keys.index(name_key(name)) for name in options.names] or list(range(len(labels)))
