"""Writing MAT v7.3 files, as the simulator does."""

from pathlib import Path

import h5py
import numpy as np

from mvgcnn.storage.atomic import atomic_path

_CHUNK_BYTES = 2**16


def write_new_mat(path: Path, arrays: dict[str, np.ndarray], compress: bool = True) -> None:
    """Save float arrays as MAT v7.3, with the chunks that MATLAB would choose."""
    with atomic_path(path) as temporary:
        with h5py.File(temporary, "w", userblock_size=512) as file:
            for name, values in arrays.items():
                stored = np.atleast_2d(values).T
                layout = {"compression": "gzip", "compression_opts": 3} if compress else {}
                chunks = matlab_chunks(stored.shape, stored.itemsize) if compress else None
                dataset = file.create_dataset(name, data=stored, chunks=chunks, **layout)
                matlab_class = "single" if stored.dtype == np.float32 else "double"
                dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        with temporary.open("rb+") as raw:
            raw.write(b"MATLAB 7.3 MAT-file, written by mvgcnn".ljust(116) + bytes(8) + b"\0\2IM")


def matlab_chunks(stored_shape: tuple[int, ...], item_bytes: int) -> tuple[int, ...]:
    """MATLAB fills 64 KiB from its last axis, which is the first one stored."""
    room, chunks = _CHUNK_BYTES // item_bytes, []
    for size in stored_shape:
        chunks.append(max(1, min(size, room)))
        room //= chunks[-1]
    return tuple(chunks)
