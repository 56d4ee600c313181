"""MATLAB files: v5-7 through SciPy, which reads them whole, and v7.3 through h5py."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mvgcnn.errors import InputError, reading
from mvgcnn.io.arrays import chunked
from mvgcnn.io.arrays.variables import Variable, Variables

_MOST_CELLS = 2_000_000
_NUMERIC_CLASSES = {"double", "single", "logical", ""} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_old_mat(path: Path) -> Variables:
    import scipy.io

    with reading(path, "a MAT file"), path.open("rb") as file:
        if file.read(128)[126:] not in (b"IM", b"MI"):
            raise InputError(
                f"{path}: is not a MAT file (it lacks the header of v5 to v7.3). "
                "Copy or download it again, or save it from MATLAB with -v7.3."
            )
        file.seek(0)
        content = scipy.io.loadmat(file)
    variables = Variables(path, "MAT v5-7")
    for name, value in content.items():
        if not name.startswith("__"):
            _add_value(variables, name, value)
    return variables


def _add_value(variables: Variables, name: str, value: Any) -> None:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for at, element in enumerate(value.flat, 1):
            for field in value.dtype.names:
                owner = name if value.size == 1 else f"{name}({at})"
                _add_value(variables, f"{owner}.{field}", element[field])
    elif value.dtype.kind == "U":
        variables.texts[name] = np.char.strip(value)
    elif value.dtype.kind != "O":
        variables.add(Variable.in_memory(name, value))
    elif any(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in value.flat):
        texts = ["".join(map(str, np.ravel(cell)[:1])).strip() for cell in value.flat]
        variables.texts[name] = np.array(texts).reshape(value.shape)
    else:
        for at, cell in enumerate(value.flat, 1):
            _add_value(variables, f"{name}{{{at}}}", cell)


def read_new_mat(path: Path, file: h5py.File) -> Variables:
    variables = Variables(path, "MAT v7.3")

    def add(name: str, node: h5py.HLObject) -> None:
        if name.startswith("#") or not isinstance(node, h5py.Dataset):
            return
        name, matlab_class = name.replace("/", "."), _matlab_class(node)
        if node.attrs.get("MATLAB_empty"):
            return
        if matlab_class == "char":
            variables.texts[name] = np.array(_characters(node))
        elif matlab_class == "cell" and node.size <= _MOST_CELLS:
            cells = [file[reference] for reference in node[()].flat]
            is_text = [_matlab_class(cell) == "char" for cell in cells]
            if any(is_text):
                texts = [
                    "".join(_characters(cell)) if text else ""
                    for cell, text in zip(cells, is_text, strict=True)
                ]
                variables.texts[name] = np.array(texts).reshape(node.shape).T
            else:
                for at, cell in enumerate(cells[:1000], 1):
                    if _matlab_class(cell) != "cell":
                        add(f"{name}{{{at}}}", cell)
        elif matlab_class in _NUMERIC_CLASSES:
            variables.add(Variable(name, chunked.from_hdf5(node), transposed=True))

    file.visititems(add)
    return variables


def _matlab_class(node: h5py.HLObject) -> str:
    value = node.attrs.get("MATLAB_class", "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _characters(dataset: h5py.Dataset) -> list[str]:
    if dataset.attrs.get("MATLAB_empty"):
        return []
    rows = np.atleast_2d(dataset[()]).T.astype("<u2")
    return [row.tobytes().decode("utf-16-le", errors="replace").strip() for row in rows]
