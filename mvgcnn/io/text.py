"""Text as people save it: encodings, stray characters, and the spellings of a number."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path, PurePath

from mvgcnn.core import MAX_TEXT_FILE_BYTES, InputError, check_limit, notice, reading

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})

CODE_PAGE_VARIABLE = "MVGCNN_CODE_PAGE"

_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp932", "cp949", "gbk", "cp950"]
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
        check_limit(f"{path}, bytes", path.stat().st_size, MAX_TEXT_FILE_BYTES, "Save it as NPY.")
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
            file.seek(0)
            return _code_page(path, file.read(2**24))
    return "utf-8-sig"


def _code_page(path: Path, content: bytes) -> str:
    """Guess the code page and tell the user, since a file does not state it."""
    if stated := os.environ.get(CODE_PAGE_VARIABLE):
        return stated
    as_utf8 = content.decode("utf-8", errors="replace")
    broken = as_utf8.count("\ufffd")
    if sum(not character.isascii() for character in as_utf8) > 3 * broken:
        line = as_utf8.partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{path}, line {line}: is UTF-8 but for a stray byte. Retype that line.")
    encoding = "cp1252"
    # Western text has single accents; other scripts have whole words of such bytes.
    if words := re.findall(rb"[\x80-\xff]{3}[\x40-\xff ]*", content):
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words[:2000]), cp_isolation=_OTHER_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    notice(
        "encoding_guessed",
        f"is not UTF-8, and is read as {encoding}. If names come out wrong, save it as "
        f"CSV UTF-8, or name its code page in {CODE_PAGE_VARIABLE}.",
        path,
    )
    return encoding


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    with reading(path, f"{encoding} text"), path.open(encoding=encoding) as file:
        for line in file:
            plain = line if line.isascii() else unicodedata.normalize("NFC", line.translate(_STRAY))
            yield plain.rstrip("\x1a")  # the end-of-file mark of DOS


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def natural_key(path: PurePath | str) -> list[tuple[str, int]]:
    """Sorts run2 before run10, whichever of - and _ stands before the number."""
    # A space sorts first, so that run.tif comes before run_1.tif.
    text = re.sub(r"\.(?=[a-z])", " ", str(path).casefold().replace("_", "-"))
    parts = re.findall(r"(\D*)(\d{0,30})", text)
    return [(text, int(digits or -1)) for text, digits in parts]
