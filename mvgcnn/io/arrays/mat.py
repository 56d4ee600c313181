"""MATLAB files. v5-7 are read whole, and the numeric arrays of v7.3 in chunks, through h5py.

MATLAB's objects, such as strings and tables, are decoded by mat-io.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_fits_memory, check_limit, reading
from mvgcnn.io.arrays.variables import Variable, Variables

_MOST_CELLS = 2_000_000
_MOST_MEMBERS = 1000  # of a cell or struct array that holds no text
_DEEPEST = 12
_NUMERIC_CLASSES = {"double", "single", "logical", ""} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}

Decoder = Callable[[h5py.HLObject], Any]


def read_old_mat(path: Path) -> Variables:
    import scipy.io

    variables = Variables(path, "MAT v5-7")
    with reading(path, "a MAT file"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of what cannot be decoded, which is named below
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI"):
            raise InputError(
                f"{path}: is not a MAT file (it lacks the header of v5 to v7.3). "
                "Copy or download it again, or save it from MATLAB with -v7.3."
            )
        has_objects = bool(header[116:124].strip(b"\0 "))  # the place where they are stored
        content = _with_objects(variables) if has_objects else None
        file.seek(0)
        for name, value in (content or scipy.io.loadmat(file)).items():
            if not name.startswith("__") and name != "None":
                _add_value(variables, name, value)
    return variables


def _with_objects(variables: Variables) -> dict[str, Any] | None:
    """All variables, or None if one object spoils them. The plain ones can then still be read."""
    import matio

    try:
        return matio.load_from_mat(variables.path)
    except Exception:
        for name, (_, matlab_class) in matio.whosmat(variables.path).items():
            if matlab_class not in (*_NUMERIC_CLASSES, "char", "cell", "struct", "sparse"):
                variables.unread[name] = matlab_class
        return None


def _add_value(variables: Variables, name: str, value: Any) -> None:
    """Add what SciPy or mat-io has decoded."""
    if isinstance(value, pd.DataFrame):
        variables.tables[name] = value
    elif isinstance(value, pd.Categorical):
        names = np.array([*map(str, value.categories), ""])  # the code -1 is <undefined>
        variables.texts[name] = names[value.codes]
    elif hasattr(value, "toarray"):
        check_fits_memory(f"{variables.path}: {name}", 8 * np.prod(value.shape), "Cut it up.")
        _add_value(variables, name, value.toarray())
    elif not isinstance(value, np.ndarray) or "Matlab" in type(value).__name__:
        if "Empty" not in type(value).__name__:
            variables.unread[name] = getattr(value, "classname", None) or "an object"
    elif value.dtype.names:
        for at, element in enumerate(value.flat, 1):
            for field in value.dtype.names:
                owner = name if value.size == 1 else f"{name}({at})"
                _add_value(variables, f"{owner}.{field}", element[field])
    elif value.dtype.kind in "UTM":
        texts = [_text(item) for item in value.flat]
        variables.texts[name] = np.array(texts, dtype=str).reshape(value.shape)
    elif value.dtype.kind == "m":
        seconds = Variable.in_memory(name, value / np.timedelta64(1, "s"))
        variables.add(replace(seconds, is_seconds=True))
    elif value.dtype.kind != "O":
        variables.add(Variable.in_memory(name, value))
    elif any(map(_is_text, value.flat)):
        texts = [_text(cell.flat[0]) if _is_text(cell) and cell.size else "" for cell in value.flat]
        variables.texts[name] = np.array(texts).reshape(value.shape)
        for at, cell in enumerate(value.ravel("F"), 1):
            if not _is_text(cell) and _is_large(cell):
                _add_value(variables, f"{name}{{{at}}}", cell)
    else:
        for at, cell in enumerate(value.flat, 1):
            _add_value(variables, f"{name}{{{at}}}", cell)


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind in "UT"


def _text(item: Any) -> str:
    """Leading blanks are kept: in a row of one letter an epoch, they are epochs."""
    return "" if pd.isna(item) else str(item).rstrip()


def read_new_mat(path: Path, file: h5py.File) -> Variables:
    variables = Variables(path, "MAT v7.3")
    decoder = cache(lambda: _object_decoder(file))
    # A damaged file can refer to itself, or to one node over and over.
    containers: set[h5py.HLObject] = set()

    def decode(node: h5py.HLObject) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return decoder()(node)

    def add(name: str, node: h5py.HLObject, depth: int) -> None:
        matlab_class, attributes = _matlab_class(node), node.attrs
        if attributes.get("MATLAB_empty"):
            return
        if "MATLAB_object_decode" in attributes or "MATLAB_sparse" in attributes:
            try:
                _add_value(variables, name, decode(node))
            except Exception:
                variables.unread[name] = matlab_class
        elif matlab_class == "char":
            variables.texts[name] = np.array(_characters(node))
        elif isinstance(node, h5py.Group) or h5py.check_ref_dtype(node.dtype):
            if depth > _DEEPEST or node in containers:
                variables.unread[name] = "nested too deeply"
                return
            containers.add(node)
            for member, inner in _members(variables, name, node, decode).items():
                add(member, inner, depth + 1)
        elif matlab_class in _NUMERIC_CLASSES:
            variables.add_dataset(name, node, transposed=True)
        else:
            variables.unread[name] = matlab_class

    for name in file:
        if not name.startswith("#"):
            add(name, file[name], 0)
    return variables


def _members(
    variables: Variables, name: str, node: h5py.HLObject, decode: Decoder
) -> dict[str, h5py.HLObject]:
    """The fields of a struct, or the cells of a cell array. One of texts is added as a whole."""
    if isinstance(node, h5py.Group):
        return {f"{name}.{field}": node[field] for field in node}
    if node.size > _MOST_CELLS:
        variables.unread[name] = f"{node.size:,} cells"
        return {}
    file = node.file
    cells = {at: file[reference] for at, reference in enumerate(node[()].flat)}
    texts = {at: _cell_text(cell, decode) for at, cell in cells.items()}
    if any(text is not None for text in texts.values()):
        known = [text or "" for text in texts.values()]
        variables.texts[name] = np.array(known).reshape(node.shape).T
        cells = {at: c for at, c in cells.items() if texts[at] is None and _is_large(c)}
    if len(cells) > _MOST_MEMBERS:
        variables.unread[name] = f"the cells after its first {_MOST_MEMBERS:,}"
    owner, _, field = name.rpartition(".")
    is_field = _matlab_class(node) != "cell"  # of a struct array
    return {
        f"{owner}({at + 1}).{field}" if is_field else f"{name}{{{at + 1}}}": cell
        for at, cell in list(cells.items())[:_MOST_MEMBERS]
    }


def _cell_text(cell: h5py.HLObject, decode: Decoder) -> str | None:
    matlab_class = _matlab_class(cell)
    if matlab_class == "string":
        return "".join(map(_text, decode(cell).ravel()[:1]))
    return "".join(_characters(cell)) if matlab_class == "char" else None


def _is_large(cell: Any) -> bool:
    """Among texts, a single number is a remark. Anything more is a variable."""
    return getattr(cell, "size", 2) > 1 or bool(getattr(getattr(cell, "dtype", None), "names", ()))


def _object_decoder(file: h5py.File) -> Decoder:
    """Decodes one node. mat-io's own loader takes whole variables, and any movie inside them."""
    from matio.v7.matreader7 import MatRead7, read_subsystem

    return MatRead7(file, read_subsystem(file, "<", False, False)).read_h5_data


def _matlab_class(node: h5py.HLObject) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _characters(dataset: h5py.Dataset) -> list[str]:
    if dataset.attrs.get("MATLAB_empty"):
        return []
    check_limit(f"{dataset.file.filename}, characters", dataset.size, _MOST_CELLS * 50, "Check it.")
    rows = np.atleast_2d(dataset[()]).T.astype("<u2")
    return [_text(row.tobytes().decode("utf-16-le", errors="replace")) for row in rows]
