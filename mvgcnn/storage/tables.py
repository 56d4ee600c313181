"""Writing tables that spreadsheets open safely."""

from pathlib import Path

import pandas as pd

from mvgcnn.core import FORMULA_STARTS, readable
from mvgcnn.storage.atomic import write_bytes


def write_csv(path: Path, table: pd.DataFrame, separator: str = ",") -> None:
    write_bytes(path, csv_bytes(table, separator))


def csv_bytes(table: pd.DataFrame, separator: str = ",") -> bytes:
    """A table that a spreadsheet opens without running or garbling any of its text."""
    safe = table.rename(columns=_as_plain_text)
    for name in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[name]):
            safe[name] = safe[name].map(_as_plain_text)
    text = safe.to_csv(index=False, sep=separator, float_format="%.10g", lineterminator="\n")
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    needs_mark = separator == "," and not text.isascii()
    return readable(text).encode("utf-8-sig" if needs_mark else "utf-8")


def _as_plain_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
