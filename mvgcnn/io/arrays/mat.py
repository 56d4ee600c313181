"""MATLAB files. v5-7 are read whole, and the numeric arrays of v7.3 in chunks, through h5py.

MATLAB's objects, such as strings and tables, are decoded by mat-io.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_fits_memory, check_limit, reading
from mvgcnn.io.arrays.hdf5 import Node, text_of
from mvgcnn.io.arrays.variables import Variable, Variables

_MAX_CELLS = 2_000_000
_MAX_MEMBERS = 1000  # of a cell or struct array that holds no text
_MAX_DEPTH = 12
_MAX_NAME_LENGTH = 1000  # stops nested values of v5-7 before Python's limit on recursion does
_NUMERIC_CLASSES = {"double", "single", "logical", ""} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}

Decoder = Callable[[Node], Any]


def read_old_mat(path: Path) -> Variables:
    """Read a MAT file of v5 to v7."""
    import scipy.io

    with reading(path, "a MAT file"), path.open("rb") as file:
        header = file.read(128)
    # With a zero in its first four bytes, SciPy would take it for v4 and trust nonsense sizes.
    if header[126:] not in (b"IM", b"MI") or 0 in header[:4]:
        raise InputError(
            f"{path}: is not a MAT file (it lacks the header of v5 to v7.3). "
            "Copy or download it again, or save it from MATLAB with -v7.3."
        )
    variables = Variables(path, "MAT v5-7")
    has_objects = bool(header[116:124].strip(b"\0 "))  # the offset at which they are stored
    with _without_side_effects():
        content = _load_with_objects(variables) if has_objects else None
        with reading(path, "a MAT file"), path.open("rb") as file:
            content = content or scipy.io.loadmat(file)
    for name, value in content.items():
        if not name.startswith("__") and name != "None":
            _add_value(variables, name, value)
    return variables


def read_new_mat(file: Node) -> Variables:
    """List the variables of an open MAT file of v7.3."""
    variables = Variables(file.path, "MAT v7.3")
    decode = _object_decoder(file)
    # A damaged file can refer to itself, or to one node over and over.
    visited: set[h5py.HLObject] = set()

    def add(name: str, node: Node, depth: int) -> None:
        matlab_class = _matlab_class(node)
        if node.number_attribute("MATLAB_empty", 0):
            return
        if any(node.attribute(f"MATLAB_{key}") is not None for key in ("object_decode", "sparse")):
            try:
                _add_value(variables, name, decode(node))
            except InputError:
                variables.unread[name] = matlab_class
        elif matlab_class == "char":
            variables.texts[name] = np.array(_read_characters(node))
        elif node.is_group or h5py.check_ref_dtype(node.dtype):
            if depth > _MAX_DEPTH or node.item in visited:
                variables.unread[name] = "nested too deeply"
                return
            visited.add(node.item)
            members = {f"{name}.{field}": node[field] for field in node.member_names()}
            if node.is_dataset:
                members = _cells(variables, name, node, file, decode)
            for member_name, member in members.items():
                add(member_name, member, depth + 1)
        elif node.is_dataset and matlab_class in _NUMERIC_CLASSES:
            variables.add_dataset(name, node, transposed=True)
        else:
            variables.unread[name] = matlab_class

    for name in file.member_names():
        if not name.startswith("#"):
            add(name, file[name], 0)
    return variables


@contextmanager
def _without_side_effects() -> Iterator[None]:
    """Silence the libraries, since `unread` names what they cannot decode.

    mat-io also changes an option of pandas for the whole program, which is set back.
    """
    option = "future.infer_string"
    with warnings.catch_warnings(action="ignore"), pd.option_context(option, pd.get_option(option)):
        yield


def _load_with_objects(variables: Variables) -> dict[str, Any] | None:
    """Return all variables, or None if one object spoils them. SciPy can still read plain ones."""
    import matio

    with suppress(Exception):  # mat-io raises many types
        return matio.load_from_mat(variables.path)
    with reading(variables.path, "a MAT file"):
        listed = matio.whosmat(variables.path)
    for name, (_, matlab_class) in listed.items():
        if matlab_class not in (*_NUMERIC_CLASSES, "char", "cell", "struct", "sparse"):
            variables.unread[name] = matlab_class
    return None


def _add_value(variables: Variables, name: str, value: Any) -> None:
    """Add what SciPy or mat-io has decoded."""
    if len(name) > _MAX_NAME_LENGTH:
        variables.unread[name[:100]] = "nested too deeply"
    elif isinstance(value, pd.DataFrame):
        variables.tables[name] = value
    elif isinstance(value, pd.Categorical):
        categories = np.array([*map(str, value.categories), ""])  # the code -1 is <undefined>
        variables.texts[name] = categories[value.codes]
    elif hasattr(value, "toarray"):
        check_fits_memory(f"{variables.path}: {name}", 8 * math.prod(value.shape), "Cut it up.")
        with reading(variables.path, "a MAT file"):
            dense = value.toarray()
        _add_value(variables, name, dense)
    elif not isinstance(value, np.ndarray) or "Matlab" in type(value).__name__:
        if "Empty" not in type(value).__name__:
            variables.unread[name] = getattr(value, "classname", None) or "an object"
    elif value.dtype.names:
        for number, element in enumerate(value.flat, 1):
            owner = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                _add_value(variables, f"{owner}.{field}", element[field])
    elif value.dtype.kind in "UTM":
        texts = [_as_text(item) for item in value.flat]
        variables.texts[name] = np.array(texts, dtype=str).reshape(value.shape)
    elif value.dtype.kind == "m":
        seconds = Variable.in_memory(name, value / np.timedelta64(1, "s"))
        variables.add(replace(seconds, is_seconds=True))
    elif value.dtype.kind != "O":
        variables.add(Variable.in_memory(name, value))
    elif any(map(_is_text, value.flat)):
        texts = [_as_text(c.flat[0]) if _is_text(c) and c.size else "" for c in value.flat]
        variables.texts[name] = np.array(texts).reshape(value.shape)
        for number, cell in enumerate(value.ravel("F"), 1):
            if not _is_text(cell) and _is_more_than_a_number(cell):
                _add_value(variables, f"{name}{{{number}}}", cell)
    else:
        for number, cell in enumerate(value.flat, 1):
            _add_value(variables, f"{name}{{{number}}}", cell)


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind in "UT"


def _as_text(item: Any) -> str:
    """Convert to text, with leading blanks: in a row of one letter per epoch, they are epochs."""
    return "" if pd.isna(item) is True else str(item).rstrip()


def _is_more_than_a_number(cell: Any) -> bool:
    """Tell whether a cell among texts is a variable. A single number there is only a remark."""
    dtype = getattr(cell, "dtype", None)
    is_struct = getattr(cell, "is_group", False) or getattr(dtype, "names", None)
    return bool(is_struct) or getattr(cell, "size", 2) > 1


def _cells(
    variables: Variables, name: str, node: Node, file: Node, decode: Decoder
) -> dict[str, Node]:
    """Return the cells of a cell array by name. Those of text are added at once, as one array."""
    if node.size > _MAX_CELLS:
        variables.unread[name] = f"{node.size:,} cells"
        return {}
    cells = {number: file[reference] for number, reference in enumerate(node.read().flat, 1)}
    texts = [_cell_text(cell, decode) for cell in cells.values()]
    numbers = list(cells)
    if any(text is not None for text in texts):
        variables.texts[name] = np.array([text or "" for text in texts]).reshape(node.shape).T
        numbers = [number for number in numbers if texts[number - 1] is None]
        numbers = [number for number in numbers if _is_more_than_a_number(cells[number])]
    if len(numbers) > _MAX_MEMBERS:
        variables.unread[name] = f"the cells after its first {_MAX_MEMBERS:,}"
    numbers = numbers[:_MAX_MEMBERS]
    if _matlab_class(node) == "cell":
        return {f"{name}{{{number}}}": cells[number] for number in numbers}
    owner, _, field = name.rpartition(".")  # it is a field of a struct array
    return {f"{owner}({number}).{field}": cells[number] for number in numbers}


def _cell_text(cell: Node, decode: Decoder) -> str | None:
    matlab_class = _matlab_class(cell)
    if matlab_class == "string":
        return "".join(map(_as_text, np.ravel(decode(cell))[:1]))
    return "".join(_read_characters(cell)) if matlab_class == "char" else None


def _object_decoder(file: Node) -> Decoder:
    """Return a function that decodes one node.

    mat-io's own loader takes whole variables, and would read any movie inside them.
    """
    reader = None

    def decode(node: Node) -> Any:
        nonlocal reader
        unchanged = _without_side_effects()
        with unchanged, reading(file.path, file.kind):
            from matio.v7.matreader7 import MatRead7, read_subsystem

            reader = reader or MatRead7(file.item, read_subsystem(file.item, "<", False, False))
            return reader.read_h5_data(node.item)

    return decode


def _matlab_class(node: Node) -> str:
    return text_of(node.attribute("MATLAB_class", ""))


def _read_characters(dataset: Node) -> list[str]:
    """Read a char array, as one text per row."""
    if dataset.number_attribute("MATLAB_empty", 0):
        return []
    check_limit(f"{dataset.path}, characters", dataset.size, _MAX_CELLS * 50, "Check it.")
    rows = np.atleast_2d(dataset.read_numbers()).T.astype("<u2")
    return [_as_text(row.tobytes().decode("utf-16-le", errors="replace")) for row in rows]
