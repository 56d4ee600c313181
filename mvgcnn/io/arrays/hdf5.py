"""The groups and datasets of an HDF5 file, for the formats that are built on it.

h5py reads the file at nearly every access, so any access can meet damage. `Node` makes these
accesses, and only their errors are blamed on the file.
"""

import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mvgcnn.core import InputError, damaged_error, reading
from mvgcnn.io.arrays.chunked import NUMERIC_KINDS, is_too_large_for_file


class Node:
    """A group or a dataset.

    Attributes:
        kind: What messages call the file, such as "an NWB file".
        name: Its path within the file, without a leading slash.
        item: h5py's own object.
        shape, dtype: Those of a dataset. A group has no axes, and its `size` is 0.
    """

    def __init__(self, path: Path, kind: str, item: h5py.HLObject, name: str = "") -> None:
        self.path = path
        self.kind = kind
        self.item = item
        self.name = name
        self.is_group = isinstance(item, h5py.Group)
        self.is_dataset = isinstance(item, h5py.Dataset)
        with reading(path, kind):
            shape = item.shape if self.is_dataset else None
            self.dtype = item.dtype if self.is_dataset else np.dtype("V")
        self.shape: tuple[int, ...] = shape or ()
        self.size = 0 if shape is None else math.prod(shape)

    def __contains__(self, name: str) -> bool:
        with reading(self.path, self.kind):
            return self.is_group and name in self.item

    def __getitem__(self, key: str | h5py.Reference) -> "Node":
        with reading(self.path, self.kind):
            item = self.item[key]
        return Node(self.path, self.kind, item, posixpath.join(self.name, text_of(key)))

    def get(self, name: str) -> "Node | None":
        """Return a member, or None if it is absent or its link leads nowhere."""
        with reading(self.path, self.kind):
            item = self.item.get(name) if self.is_group else None
        if item is None:
            return None
        return Node(self.path, self.kind, item, posixpath.join(self.name, text_of(name)))

    def member_names(self) -> list[str]:
        """Return the names of a group's members."""
        with reading(self.path, self.kind):
            names = list(self.item) if self.is_group else []
        return [text_of(name) for name in names]

    def descendants(self) -> Iterator["Node"]:
        """Yield all that lies below a group, once each. Soft and external links are skipped."""
        names: list[str] = []
        with reading(self.path, self.kind):
            self.item.visit(names.append)
        return (self[name] for name in names)

    def links(self) -> dict[str, object]:
        """Return h5py's description of each link below a group, by its path."""
        links: dict[str, object] = {}
        with reading(self.path, self.kind):
            self.item.visititems_links(links.__setitem__)
        return {text_of(name): link for name, link in links.items()}

    def attributes(self) -> dict[str, Any]:
        """Return all its attributes."""
        with reading(self.path, self.kind):
            return dict(self.item.attrs)

    def attribute(self, name: str, default: Any = None) -> Any:
        """Return one attribute, of whatever type it has."""
        with reading(self.path, self.kind):
            return self.item.attrs.get(name, default)

    def number_attribute(self, name: str, default: float | None = None) -> Any:
        """Return an attribute that must be one number. A float keeps its stored precision."""
        value = np.asarray(self.attribute(name, default))
        with suppress(TypeError, ValueError):
            return value.reshape(())[()] if value.dtype.kind == "f" else float(value.item())
        raise self.damaged(f"its attribute {name} is not a number")

    def is_too_large(self) -> bool:
        """Tell whether a dataset claims more data than its file can hold."""
        with reading(self.path, self.kind):
            chunks = self.item.chunks or ()
        size_bytes = max(self.size, math.prod(chunks)) * self.dtype.itemsize
        if not is_too_large_for_file(size_bytes, file_bytes=0):
            return False
        with reading(self.path, self.kind):
            is_stored_elsewhere = self.item.is_virtual or self.item.external
            file_bytes = self.item.file.id.get_filesize()
        return not is_stored_elsewhere and is_too_large_for_file(size_bytes, file_bytes)

    def read(self) -> np.ndarray:
        """Read a whole dataset."""
        if not self.is_dataset or self.is_too_large():
            raise self.damaged(f"{self.name} is no array, or is larger than the file can hold")
        with reading(self.path, self.kind):
            return np.asarray(self.item[()])

    def read_numbers(self) -> np.ndarray:
        """Read a whole dataset that must hold real numbers."""
        values = self.read()
        if values.dtype.kind not in NUMERIC_KINDS:
            raise self.damaged(f"{self.name} holds no numbers")
        return values

    def damaged(self, cause: str) -> InputError:
        """Return the error that refuses its file."""
        return damaged_error(self.path, self.kind, cause)


@contextmanager
def open_hdf5(path: Path, kind: str = "an HDF5 file") -> Iterator[Node]:
    """Open a file for reading, and yield its root group."""
    with reading(path, kind):
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            if "locking flag" not in str(error):
                raise
            file = h5py.File(path, "r")  # it is open in this process already, as with pynwb
    with file:
        yield Node(path, kind, file)


def text_of(value: Any) -> str:
    """Convert a name or a value to text. h5py returns many texts as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
