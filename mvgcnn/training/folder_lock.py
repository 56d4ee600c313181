"""One job at a time in a folder.

The lock is the system's own lock on a hidden file, so it ends with its process, however that dies.
It is not the `flock` that guards the cache. A forked loader worker would inherit that one, and
keep the folder locked after its job was killed.
"""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mvgcnn.core import InputError
from mvgcnn.storage import remove, writing

LOCK = ".in-use"

# The system does not tell the threads of a process apart, and drops its lock when any of them
# closes the file. So each process remembers which thread holds a folder.
_holders: dict[tuple[int, Path], int] = {}


class FolderInUseError(InputError):
    """A job that is still running holds the folder."""


@contextmanager
def holding(folder: Path) -> Iterator[bool]:
    """Keep other jobs out of a folder, or refuse it if one is there. Holding it twice is fine.

    Yields:
        Whether it is locked. Some network file systems have no locks.
    """
    key = os.getpid(), folder.resolve()
    thread = threading.get_ident()
    if _holders.get(key) == thread:
        yield True
        return
    if _holders.setdefault(key, thread) != thread:
        raise _in_use_error(folder)
    try:
        with _locked(folder.absolute()) as is_locked:
            if not is_locked:
                del _holders[key]
            yield is_locked
    finally:
        if _holders.get(key) == thread:
            del _holders[key]


def check_not_held(folder: Path) -> None:
    """Refuse a folder that a running job holds, without holding it."""
    if (os.getpid(), folder.resolve()) in _holders:
        raise _in_use_error(folder)
    with suppress(OSError), (folder / LOCK).open("rb+") as file:
        _lock(file, folder)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Lock a folder, and make it if needed. A job that writes nothing leaves nothing behind."""
    path = folder / LOCK
    while True:
        with writing(folder):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            file = path.open("ab")
        with file:
            is_locked = _lock(file, folder)
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
                continue  # the last holder has just removed this file
            try:
                yield is_locked
            finally:
                remove(path)
                file.close()  # until then, NFS keeps the file under another name
                if is_new:
                    with suppress(OSError):
                        folder.rmdir()
            return


def _lock(file: BinaryIO, folder: Path) -> bool:
    """Lock an open file until it is closed. Return False if its file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise _in_use_error(folder) from error
        return False
    return True


def _in_use_error(folder: Path) -> FolderInUseError:
    return FolderInUseError(
        f"{folder}: is in use by a job that is still running. Wait for it or stop it, or choose "
        "another hydra.run.dir (hydra.sweep.dir for a sweep, out= in Python)."
    )
