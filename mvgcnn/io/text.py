"""Text as people save it: encodings, stray characters, and the spellings of a number."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path, PurePath

from mvgcnn.errors import InputError, reading
from mvgcnn.limits import TEXT_FILE_BYTES, check_limit
from mvgcnn.notices import notice

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u2019": "'"}
)
_NUMBER = re.compile(r"[+-]?((\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)


def detect_encoding(path: Path) -> str:
    with reading(path, "text"), path.open("rb") as file:
        check_limit(f"{path}, bytes", path.stat().st_size, TEXT_FILE_BYTES, "Save it as NPY.")
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
            return "utf-16-le" if odd > even else "utf-16-be"
        if even or odd:
            raise InputError(f"{path}: is not a text file. Export it as CSV, or fix its ending.")
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            notice(
                f"{path}: is not UTF-8, so it is read as Western European Windows text. "
                "If names come out wrong, save it as CSV UTF-8."
            )
            return "cp1252"
    return "utf-8-sig"


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    with reading(path, f"{encoding} text"), path.open(encoding=encoding) as file:
        for line in file:
            plain = line if line.isascii() else unicodedata.normalize("NFC", line.translate(_STRAY))
            yield plain.rstrip("\x1a")  # the end-of-file mark of DOS


def name_key(name: str) -> str:
    """What is left of a name when case, spaces and punctuation are set aside."""
    return re.sub(r"[\W_]+", "", name.casefold())


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def natural_key(path: PurePath | str) -> list[tuple[str, int]]:
    """Sorts run2 before run10, whichever of - and _ stands before the number."""
    parts = re.findall(r"(\D*)(\d{0,30})", str(path).casefold().replace("_", "-"))
    return [(text, int(digits or -1)) for text, digits in parts]
