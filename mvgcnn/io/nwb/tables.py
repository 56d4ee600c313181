"""NWB's tables and its clock."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from mvgcnn.timing import Clock


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def groups_with(file: h5py.File, *members: str) -> dict[str, h5py.Group]:
    """The groups that have these datasets, by their paths."""
    found = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Group) and all(
            isinstance(node.get(member), h5py.Dataset) for member in members
        ):
            found[name] = node

    file.visititems(visit)
    return found


def text_columns(table: h5py.Group) -> dict[str, list[str]]:
    """The columns of text. Of a ragged one, such as `tags`, a row's texts are joined by +."""
    columns = {}
    for name, column in table.items():
        if isinstance(column, h5py.Dataset) and column.ndim == 1 and column.dtype.kind in "OS":
            if h5py.check_ref_dtype(column.dtype):
                continue
            texts = [text_of(value) for value in column[()]]
            if f"{name}_index" in table:
                ends = table[f"{name}_index"][()].tolist()
                texts = ["+".join(texts[a:b]) for a, b in zip([0, *ends], ends, strict=False)]
            columns[name] = texts
    return columns


def zero_clock(file: h5py.File) -> Clock | None:
    """The moment from which all the file's times count."""
    for name in ("timestamps_reference_time", "session_start_time"):
        with suppress(KeyError, ValueError, IndexError):
            return Clock.at(datetime.fromisoformat(text_of(np.ravel(file[name][()])[0])))
    return None
