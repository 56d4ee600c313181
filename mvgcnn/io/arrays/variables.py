"""What a MAT, HDF5, NPY or NPZ file holds, by name."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_fits_memory, listing, name_key, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.timing import Stamps

_BEST_COMPRESSION = 1100  # deflate cannot do better
_SMALL_BYTES = 2**27


@dataclass(frozen=True)
class Layout:
    """What a format's own metadata says of an array. `stamps` takes a channel."""

    axes: str | None
    rate_hz: float | None = None
    stamps: Callable[[int], Stamps | None] = lambda channel: None


@dataclass(frozen=True)
class Variable:
    """A numeric array. `transposed` says that it is stored with its axes reversed."""

    name: str
    array: chunked.ChunkedArray
    transposed: bool = False
    layout: Layout | None = None
    is_seconds: bool = False  # by its type, whatever its name says

    @classmethod
    def in_memory(cls, name: str, values: np.ndarray) -> "Variable":
        transposed = values.ndim > 1 and values.flags.f_contiguous
        return cls(name, chunked.from_memory(values.T if transposed else values), transposed)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as MATLAB or NumPy shows it, whichever wrote the file."""
        return self.array.shape[::-1] if self.transposed else self.array.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=1)

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'scalar'})"


@dataclass
class Variables:
    """Fields of a struct are named `outer.inner`, and members of an HDF5 group `outer/inner`."""

    path: Path
    format: str
    arrays: dict[str, Variable] = field(default_factory=dict)
    texts: dict[str, np.ndarray] = field(default_factory=dict)  # of str; cells keep their shape
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)  # and what each of them is
    file: h5py.File | None = None  # for a format that has a schema within HDF5

    @property
    def is_simulated(self) -> bool:
        return any(self.read(flag).any() for flag in self.named(["simulated"]))

    def add(self, variable: Variable) -> None:
        if variable.size and variable.array.dtype.kind in "biuf":
            self.arrays[variable.name] = variable
        elif variable.size and variable.array.dtype.kind == "c":
            self.unread[variable.name] = "complex numbers"
        elif variable.size and variable.array.dtype.names and "@" not in variable.name:
            self.unread[variable.name] = f"records of {listing(variable.array.dtype.names, 3)}"

    def add_dataset(self, name: str, dataset: h5py.Dataset, transposed: bool = False) -> None:
        most_bytes = max(_SMALL_BYTES, _BEST_COMPRESSION * dataset.file.id.get_filesize())
        size_bytes = max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
        if size_bytes > most_bytes and not (dataset.is_virtual or dataset.external):
            self.unread[name] = "larger than the file can hold"
        else:
            self.add(Variable(name, chunked.from_hdf5(dataset), transposed))

    def describe_unread(self) -> str:
        return listing(f"{name} ({kind})" for name, kind in self.unread.items())

    def read(self, variable: Variable) -> np.ndarray:
        check_fits_memory(f"{self.path}: {variable}", 8 * variable.size, "Cut it into runs.")
        with reading(self.path, self.format):
            values = variable.array.read_all()
        return values.T if variable.transposed else values

    def named(self, names: Iterable[str]) -> list[Variable]:
        """The arrays whose last name is one of `names`, in that order."""
        return [
            variable
            for name in names
            for variable in self.arrays.values()
            if name_key(last_name(variable.name)) == name_key(name)
        ]

    def require(self, name: str) -> Variable:
        exact = self.arrays.get(name.strip("/"))
        matches = [exact] if exact else self.named([name])
        if name in self.unread:
            raise InputError(
                f"{self.path}: {name} cannot be read ({self.unread[name]}). "
                "Save it as an array of real numbers."
            )
        if len(matches) != 1:
            raise InputError(
                f"{self.path}: has no single numeric variable {name!r}. "
                f"Choose one of {listing(matches or self.arrays.values())}."
            )
        return matches[0]


def last_name(name: str) -> str:
    return name.replace("/", ".").replace("@", ".").rsplit(".", 1)[-1]


def split_variable(path: Path) -> tuple[Path, str | None]:
    """`file.mat:name` names a variable, a table or a column in a file."""
    file, _, variable = str(path).rpartition(":")
    return (Path(file), variable) if Path(file).suffix and not path.exists() else (path, None)
