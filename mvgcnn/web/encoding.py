"""Python's values as the pages take them."""

import base64
import json
import shlex
import subprocess
import sys
from typing import Any

import numpy as np

from mvgcnn.core import InputError, readable


def as_json(content: Any) -> bytes:
    """An array goes as its bytes, which is quick and keeps NaN. static/api.js unpacks it."""
    text = json.dumps(content, default=_packed, ensure_ascii=False, allow_nan=False)
    return readable(text).encode()


def _packed(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item() if isinstance(value, np.generic) else str(value)
    kind = "uint8" if value.dtype in (bool, np.uint8) else "float64"
    kind = "float32" if value.dtype == np.float32 else kind
    content = np.ascontiguousarray(value, np.dtype(kind).newbyteorder("<")).tobytes()
    return {"array": base64.b64encode(content).decode(), "type": kind, "shape": value.shape}


def envelope(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many points along the last axis, with every peak: a low and a high in turn."""
    if values.shape[-1] <= most:
        return values.astype(np.float32)
    starts = np.linspace(0, values.shape[-1], most // 2, endpoint=False).astype(int)
    ends = [extreme.reduceat(values, starts, axis=-1) for extreme in (np.fmin, np.fmax)]
    return np.stack(ends, axis=-1).reshape(*values.shape[:-1], -1).astype(np.float32)


def command_line(*words: object) -> str:
    """A command as a person would paste it into a terminal."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if sys.platform == "win32" else shlex.join(texts)


def check_index(what: str, index: object, count: int) -> None:
    if type(index) is not int or not 0 <= index < count:
        raise InputError(f"There is no {what} {index!r}. Load the page again.")
