"""Python's values as the pages take them."""

import base64
import json
import shlex
import subprocess
import sys
from typing import Any

import numpy as np

from mvgcnn.core import InputError, readable

_ARRAY_TYPES = {"bool": "uint8", "uint8": "uint8", "float32": "float32"}


def as_json(content: Any) -> bytes:
    """Encode an answer to a page.

    An array is sent as its bytes, which is quick and keeps NaN. static/api.js unpacks it.
    """
    text = json.dumps(content, default=_encode_value, ensure_ascii=False, allow_nan=False)
    return readable(text).encode()


def envelope(values: np.ndarray, max_points: int) -> np.ndarray:
    """Shorten `values` (..., sample) for drawing, and keep every peak: lows and highs alternate."""
    if values.shape[-1] <= max_points:
        return values.astype(np.float32)
    starts = np.linspace(0, values.shape[-1], max_points // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(values, starts, axis=-1) for extreme in (np.fmin, np.fmax)]
    return np.stack(extremes, axis=-1).reshape(*values.shape[:-1], -1).astype(np.float32)


def command_line(*words: object) -> str:
    """Quote a command, so that a person can paste it into a terminal."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if sys.platform == "win32" else shlex.join(texts)


def check_index(what: str, index: object, count: int) -> None:
    """Refuse an index from a page unless it is a whole number below `count`."""
    if type(index) is not int or not 0 <= index < count:
        raise InputError(f"There is no {what} {index!r}. Load the page again.")


def _encode_value(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item() if isinstance(value, np.generic) else str(value)
    kind = _ARRAY_TYPES.get(value.dtype.name, "float64")
    content = np.ascontiguousarray(value, np.dtype(kind).newbyteorder("<")).tobytes()
    return {"array": base64.b64encode(content).decode(), "type": kind, "shape": value.shape}
