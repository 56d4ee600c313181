"""Opening the formats that hold named arrays: MAT, HDF5, NPY and NPZ."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from mvgcnn.core import notice, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.mat import read_new_mat, read_old_mat
from mvgcnn.io.arrays.variables import Variable, Variables

CONTAINER_SUFFIXES = (".mat", ".h5", ".hdf5", ".nwb", ".npy", ".npz")


@contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    with _open(path) as variables:
        if variables.unread and variables.format != "NWB":  # which is read by its schema
            notice(
                "unreadable_variables",
                f"passing over what cannot be read: {variables.describe_unread()}.",
                path,
            )
        yield variables


@contextmanager
def _open(path: Path) -> Iterator[Variables]:
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz"):
        with reading(path, "a NumPy file of numbers"):
            variables = _read_npy(path) if suffix == ".npy" else _read_npz(path)
        yield variables
    elif suffix == ".mat" and not h5py.is_hdf5(path):
        yield read_old_mat(path)
    else:
        kind = "a MAT v7.3 file" if suffix == ".mat" else "an HDF5 file"
        with reading(path, kind):
            file = h5py.File(path, "r", locking=False)
        with file:
            with reading(path, kind):
                variables = read_new_mat(path, file) if suffix == ".mat" else _read_hdf5(path, file)
            yield variables


def _read_npy(path: Path) -> Variables:
    mapped = np.lib.format.open_memmap(path, mode="r")  # checks the length, refuses pickles
    transposed = not mapped.flags.c_contiguous
    shape = mapped.shape[::-1] if transposed else mapped.shape
    variables = Variables(path, "NPY")
    if mapped.dtype.kind == "U":
        variables.texts["array"] = np.array(mapped)
    array = chunked.from_raw_file(path, mapped.offset, shape, mapped.dtype)
    variables.add(Variable("array", array, transposed))
    return variables


def _read_npz(path: Path) -> Variables:
    variables = Variables(path, "NPZ")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        for name, values in archive.items():
            _add_small(variables, name, values)
    return variables


def _read_hdf5(path: Path, file: h5py.File) -> Variables:
    """Attributes are listed too, as `owner@name`."""
    is_nwb = path.suffix.lower() == ".nwb" or "nwb_version" in file.attrs
    variables = Variables(path, "NWB" if is_nwb else "HDF5", file=file)

    def add(name: str, node: h5py.HLObject) -> None:
        for key in node.attrs:
            _add_small(variables, f"{name}@{key}", np.asarray(node.attrs[key]))
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        if h5py.check_string_dtype(node.dtype):
            _add_small(variables, name, np.asarray(node[()]))
        else:
            variables.add_dataset(name, node)

    add("", file)
    file.visititems(add)
    return variables


def _add_small(variables: Variables, name: str, values: np.ndarray) -> None:
    if values.dtype.kind in "SUO":
        texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat]
        variables.texts[name] = np.array([str(text) for text in texts]).reshape(values.shape)
    else:
        variables.add(Variable.in_memory(name, values))
