"""Writing files so that a crash never leaves half of one under its real name."""

import errno
import glob
import json
import math
import os
import platform
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil
from filelock import FileLock, Timeout

from mvgcnn.core import FORMULA_STARTS, InputError, StorageError, listing, log, readable, reading
from mvgcnn.storage.home import nearest_existing

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

_CHUNK_BYTES = 2**16


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a `StorageError` that names `path`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        # h5py reports a full disk at closing as a RuntimeError.
        if isinstance(error, RuntimeError) and "errno" not in str(error):
            raise
        code = getattr(error, "errno", None)
        cause = os.strerror(code) if code else str(error).split("\n")[0][:160]
        is_full = code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No space" in str(error)
        remedy = "Free some space" if is_full else "Make the folder writable"
        raise StorageError(
            f"{path}: cannot be written ({cause}). {remedy}, or choose another place "
            "(MVGCNN_HOME moves downloads and caches)."
        ) from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` once written."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = temporary_beside(path)
        try:
            yield temporary
            if temporary.is_file():
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            remove(temporary)


def temporary_beside(path: Path) -> Path:
    """Return a hidden temporary name for `path`, which holds the id of this process.

    Temporary files that dead processes left for the same `path` are removed.
    """
    prefix = f".{path.name[:80]}.{zlib.crc32(platform.node().encode()):08x}-"
    for leftover in glob.glob(glob.escape(str(path.with_name(prefix))) + "*.partial"):
        owner = Path(leftover).name.removeprefix(prefix).split("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            remove(Path(leftover))
    return path.with_name(f"{prefix}{os.getpid()}-{uuid.uuid4().hex[:6]}.partial")


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists and can be deleted."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes from making `path` meanwhile. The lock ends with its process."""
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=10)
        except Timeout:
            log.info(f"Waiting for another process that is making {path}")
            lock.acquire()
    try:
        yield
    finally:
        lock.release()


def file_stamp(path: Path) -> str:
    """Return a text that changes whenever the file is written."""
    try:
        status = path.stat()
    except OSError:
        return "absent"
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"


def refuse_existing(
    paths: list[Path], overwrite: bool, remedy: str = "Choose another --out"
) -> None:
    """Raise an `InputError` if any of `paths` exists, unless `overwrite` is true."""
    existing = [path for path in paths if path.exists()]
    if existing and not overwrite:
        names = [path.name for path in existing]
        raise InputError(
            f"{existing[0].parent} already holds {listing(names, 3)}. "
            f"{remedy}, or add --overwrite (overwrite=True in Python) to replace them."
        )


def check_writable(out: Path) -> None:
    """Raise a `StorageError` unless files can be made in a folder, which need not exist yet."""
    with writing(out), tempfile.TemporaryFile(dir=nearest_existing(out)):
        pass


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file, which appears only once it is complete."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write a text file in UTF-8, which appears only once it is complete."""
    write_bytes(path, readable(text).encode("utf-8"))


def write_json(path: Path, content: Any) -> None:
    """Write JSON. NumPy values become plain ones, and NaN becomes null, as all readers accept."""
    write_text(path, json.dumps(_plain(content), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a dictionary that `write_json` wrote. It is empty if there is no such file."""
    if not path.is_file():
        return {}
    with reading(path, "JSON"):
        return dict(json.loads(path.read_text(encoding="utf-8-sig")))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_csv(
    path: Path, table: "pd.DataFrame", separator: str = ",", *, simulated: bool = False
) -> None:
    """Write a table as `csv_bytes` encodes it. If it is `simulated`, a last column says so."""
    if simulated:
        table = table.assign(simulated=True)
    write_bytes(path, csv_bytes(table, separator))


def csv_bytes(table: "pd.DataFrame", separator: str = ",") -> bytes:
    """Encode a table so that a spreadsheet neither runs nor garbles any of its text."""
    from pandas.api.types import is_numeric_dtype

    safe = table.rename(columns=_as_plain_text)
    for name in safe.columns:
        if not is_numeric_dtype(safe[name]):
            safe[name] = safe[name].map(_as_plain_text)
    text = safe.to_csv(index=False, sep=separator, float_format="%.10g", lineterminator="\n")
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    needs_mark = separator == "," and not text.isascii()
    return readable(text).encode("utf-8-sig" if needs_mark else "utf-8")


def _as_plain_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_new_mat(path: Path, arrays: dict[str, "np.ndarray"], compress: bool = True) -> None:
    """Save float arrays as MAT v7.3, with the chunks that MATLAB would choose."""
    import h5py
    import numpy as np

    with atomic_path(path) as temporary:
        with h5py.File(temporary, "w", userblock_size=512) as file:
            for name, values in arrays.items():
                stored = np.atleast_2d(values).T
                layout = {}
                if compress:
                    chunks = matlab_chunks(stored.shape, stored.itemsize)
                    layout = {"chunks": chunks, "compression": "gzip", "compression_opts": 3}
                dataset = file.create_dataset(name, data=stored, **layout)
                matlab_class = "single" if stored.dtype == np.float32 else "double"
                dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        with temporary.open("rb+") as raw:
            raw.write(b"MATLAB 7.3 MAT-file, written by mvgcnn".ljust(116) + bytes(8) + b"\0\2IM")


def matlab_chunks(stored_shape: tuple[int, ...], item_bytes: int) -> tuple[int, ...]:
    """Return the shape of MATLAB's chunks. It fills 64 KiB from its last axis, stored first."""
    room = _CHUNK_BYTES // item_bytes
    chunks = []
    for size in stored_shape:
        chunks.append(max(1, min(size, room)))
        room //= chunks[-1]
    return tuple(chunks)
