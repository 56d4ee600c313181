"""Opening the formats that hold named arrays: MAT, HDF5, NPY and NPZ."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import h5py
import numpy as np

from mvgcnn.core import damaged_error, notice, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.hdf5 import Node, open_hdf5, text_of
from mvgcnn.io.arrays.mat import read_new_mat, read_old_mat
from mvgcnn.io.arrays.variables import Variable, Variables

CONTAINER_SUFFIXES = (".mat", ".h5", ".hdf5", ".nwb", ".npy", ".npz")
NUMPY_FILE = "a NumPy file of numbers"


@contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    """Open a file of named arrays. Large ones can be read only inside the `with` block."""
    suffix = path.suffix.lower()
    with ExitStack() as stack:
        if suffix == ".npy":
            variables = _read_npy(path)
        elif suffix == ".npz":
            variables = _read_npz(path)
        elif suffix != ".mat":
            kind = "an NWB file" if suffix == ".nwb" else "an HDF5 file"
            variables = _read_hdf5(stack.enter_context(open_hdf5(path, kind)))
        elif h5py.is_hdf5(path):
            variables = read_new_mat(stack.enter_context(open_hdf5(path, "a MAT v7.3 file")))
        else:
            variables = read_old_mat(path)
        if variables.unread and variables.format != "NWB":  # which is read by its schema
            sentence = f"skipping what cannot be read: {variables.describe_unread()}."
            notice("unreadable_variables", sentence, path)
        yield variables


def _read_npy(path: Path) -> Variables:
    with reading(path, NUMPY_FILE):
        mapped = np.lib.format.open_memmap(path, mode="r")  # checks the length, refuses pickles
    transposed = not mapped.flags.c_contiguous
    shape = mapped.shape[::-1] if transposed else mapped.shape
    variables = Variables(path, "NPY")
    if mapped.dtype.kind == "U":
        variables.texts["array"] = np.array(mapped)
    array = chunked.from_raw_file(path, mapped.offset, shape, mapped.dtype)
    variables.add(Variable("array", array, transposed=transposed))
    return variables


def _read_npz(path: Path) -> Variables:
    with reading(path, NUMPY_FILE), path.open("rb") as file:
        members = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
    variables = Variables(path, "NPZ")
    for name, values in members.items():
        if not isinstance(values, np.ndarray):
            raise damaged_error(path, NUMPY_FILE, f"{name} is no array")
        _add_in_memory(variables, name, values)
    return variables


def _read_hdf5(file: Node) -> Variables:
    """List the datasets, and also the attributes, as `owner@name`."""
    is_nwb = file.path.suffix.lower() == ".nwb" or "nwb_version" in file.attributes()
    variables = Variables(file.path, "NWB" if is_nwb else "HDF5")
    variables.file = file
    for node in chain([file], file.descendants()):
        for key, value in node.attributes().items():
            _add_in_memory(variables, f"{node.name}@{key}", np.asarray(value))
        if h5py.check_string_dtype(node.dtype):
            _add_in_memory(variables, node.name, node.read())
        elif node.is_dataset:
            variables.add_dataset(node.name, node)
    return variables


def _add_in_memory(variables: Variables, name: str, values: np.ndarray) -> None:
    if values.dtype.kind in "SUO":
        variables.texts[name] = np.array(list(map(text_of, values.flat))).reshape(values.shape)
    else:
        variables.add(Variable.in_memory(name, values))
