"""What a MAT, HDF5, NPY or NPZ file holds, by name."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError, listing, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.text import name_key
from mvgcnn.limits import check_fits_memory


@dataclass(frozen=True)
class Variable:
    """A numeric array. `transposed` says that it is stored with its axes reversed."""

    name: str
    array: chunked.ChunkedArray
    transposed: bool = False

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

    @property
    def is_simulated(self) -> bool:
        return any(self.read(flag).any() for flag in self.named(["simulated"]))

    def add(self, variable: Variable) -> None:
        if variable.size and variable.array.dtype.kind in "biuf":
            self.arrays[variable.name] = variable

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
        if len(matches) != 1:
            raise InputError(
                f"{self.path}: has no single numeric variable {name!r}. "
                f"Choose one of {listing(matches or self.arrays.values())}."
            )
        return matches[0]


def last_name(name: str) -> str:
    return name.replace("/", ".").replace("@", ".").rsplit(".", 1)[-1]
