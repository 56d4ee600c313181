"""What a file of arrays holds, by name."""

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_fits_memory, listing, name_key
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.hdf5 import Node
from mvgcnn.timing import Stamps


@dataclass(frozen=True)
class Variable:
    """A numeric array, with what its format's own metadata says of it.

    Attributes:
        transposed: Whether it is stored with its axes reversed.
        is_seconds: Whether its type says that it holds seconds, whatever its name says.
        axes: The order of its axes, such as "tyx", if the format states it.
        rate_hz: The rate that the format states along with the axes.
        stamps: Takes a channel, and returns the time stamps that the format has for it.
    """

    name: str
    array: chunked.ChunkedArray
    _: KW_ONLY
    transposed: bool = False
    is_seconds: bool = False
    axes: str | None = None
    rate_hz: float | None = None
    stamps: Callable[[int], Stamps | None] = lambda channel: None

    @classmethod
    def in_memory(cls, name: str, values: np.ndarray) -> "Variable":
        """Wrap an array that is already read, without copying it."""
        if values.ndim > 1 and values.flags.f_contiguous:
            return cls(name, chunked.from_memory(values.T), transposed=True)
        return cls(name, chunked.from_memory(values))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as MATLAB or NumPy shows it, whichever wrote the file."""
        return self.array.shape[::-1] if self.transposed else self.array.shape

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether at most one axis is longer than 1."""
        return self.size == max(self.shape, default=1)

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'scalar'})"


@dataclass
class Variables:
    """The content of one file.

    Fields of a struct are named `outer.inner`, and members of an HDF5 group `outer/inner`.

    Attributes:
        texts: Arrays of str. A cell array keeps its shape.
        unread: What cannot be read, with a few words on what it is.
        file: The root group, for a format that has a schema within HDF5.
    """

    path: Path
    format: str
    _: KW_ONLY
    arrays: dict[str, Variable] = field(default_factory=dict)
    texts: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)
    file: Node = field(init=False, repr=False, compare=False)

    @property
    def is_simulated(self) -> bool:
        """Whether the file is marked as coming from the simulator."""
        return any(self.read(flag).any() for flag in self.named(["simulated"]))

    def add(self, variable: Variable) -> None:
        """Add an array of real numbers. Complex numbers and records are noted as unread."""
        dtype = variable.array.dtype
        if not variable.size:
            return
        if dtype.kind in chunked.NUMERIC_KINDS:
            self.arrays[variable.name] = variable
        elif dtype.kind == "c":
            self.unread[variable.name] = "complex numbers"
        elif dtype.names and "@" not in variable.name:
            self.unread[variable.name] = f"records of {listing(dtype.names, 3)}"

    def add_dataset(self, name: str, dataset: Node, transposed: bool = False) -> None:
        """Add an HDF5 dataset, without reading it."""
        if dataset.is_too_large():
            self.unread[name] = "larger than the file can hold"
        elif dataset.size:
            self.add(Variable(name, chunked.from_hdf5(dataset.item), transposed=transposed))

    def describe_unread(self) -> str:
        """List what cannot be read, for a message."""
        return listing(f"{name} ({kind})" for name, kind in self.unread.items())

    def read(self, variable: Variable) -> np.ndarray:
        """Read a whole array, with its axes in the order of `variable.shape`."""
        check_fits_memory(f"{self.path}: {variable}", 8 * variable.size, "Cut it into runs.")
        values = variable.array.read_all()
        return values.T if variable.transposed else values

    def named(self, names: Iterable[str]) -> list[Variable]:
        """Return the arrays whose last name is one of `names`, in that order."""
        return [
            variable
            for name in names
            for variable in self.arrays.values()
            if name_key(last_name(variable.name)) == name_key(name)
        ]

    def require(self, name: str) -> Variable:
        """Return the one array that the user means by `name`, or raise `InputError`."""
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


def name_levels(name: str) -> list[str]:
    """Split a variable's name into its structs or groups, and its own name."""
    return name.replace("/", ".").replace("@", ".").split(".")


def last_name(name: str) -> str:
    """Return a variable's name without the structs or groups that it lies in."""
    return name_levels(name)[-1]


def split_variable(path: Path) -> tuple[Path, str | None]:
    """Split `file.mat:name` into the file and the variable, table or column that it names."""
    file, _, variable = str(path).rpartition(":")
    return (Path(file), variable) if Path(file).suffix and not path.exists() else (path, None)
