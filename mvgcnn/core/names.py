"""Names and other text from users, made safe to draw, save and look up."""

import os
import re
import unicodedata
from pathlib import Path

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def readable(text: str) -> str:
    """Return text that can be drawn and saved.

    Python gives the bytes of a file name that the locale cannot decode, as under LC_ALL=C, as lone
    surrogates, which no library accepts.
    """
    if text.isascii():
        return text
    raw = text.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), raw)


def as_file_name(text: str) -> str:
    """Turn a name from inside a file into one that can be looked up. It reverses `readable`."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode("utf-8"))
    return text


def relative_path(path: Path, folder: Path) -> str:
    """Return `path` as a file in `folder` should name it, so that the two can move together."""
    # The system follows a link before it follows `..`.
    target = path.parent.resolve() / path.name
    folder = folder.resolve()
    is_far = target.parts[:2] != folder.parts[:2]
    return (target if is_far else Path(os.path.relpath(target, folder))).as_posix()


def name_key(name: str) -> str:
    """Return a name without case, spaces and punctuation, for comparing it with others."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
