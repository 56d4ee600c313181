"""Text as people save it: encodings, delimiters, decimal marks and headers."""

import codecs
import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path, PurePath

from mvgcnn.core import MAX_TEXT_FILE_BYTES, InputError, check_limit, name_key, notice, reading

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
    """Return the encoding of a text file. A file that is no text is refused."""
    with reading(path, "text"), path.open("rb") as file:
        size = path.stat().st_size
        head = file.read(4096)
    check_limit(f"{path}, bytes", size, MAX_TEXT_FILE_BYTES, "Save it as NPY.")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise InputError(f"{path}: is not a text file. Export it as CSV, or fix its ending.")
    with reading(path, "text"), path.open("rb") as file:
        with suppress(UnicodeDecodeError):
            for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8"):
                pass
            return "utf-8-sig"
        file.seek(0)
        content = file.read(2**24)
    return _code_page(path, content)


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


ONE_COLUMN = "\x1f"  # a control character that no table holds
WHITESPACE = " "

_COMMA_PAIR = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
COMMA_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, without empty cells at its end."""
    if delimiter == WHITESPACE:
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, trimmed(cells)


def trimmed(cells: Iterable[str]) -> list[str]:
    stripped = [cell.strip() for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def detect_delimiter(path: Path, sample: list[str]) -> str:
    """Choose the delimiter from `sample`, the first lines of a file."""
    lines = [line for line in sample if line.strip(" \t\r\n,;") and not line.startswith("# ")]
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I)) and hint[1] != '"':
        return hint[1]
    body = lines[len(lines) // 2 :]  # the second half, which is below any title
    for delimiter in "\t;|":
        if _usual_width(body, delimiter) > 1 or all(delimiter in line for line in lines[-3:]):
            return delimiter
    spaced = [cells for _, cells in split_lines(body, WHITESPACE)]
    is_spaced = len({len(cells) for cells in spaced}) == 1 and len(spaced[0]) > 1
    with_comma = (cell for row in spaced for cell in row if "," in cell)
    has_separator = any(
        cell[0] == "," or not looks_numeric(cell) or cell[-1] == "," for cell in with_comma
    )
    if is_spaced and not has_separator and all(_is_bare_number(cells[0]) for cells in spaced):
        return WHITESPACE
    if _usual_width(body, ",") > 1 or all("," in line for line in lines[-3:]):
        return ONE_COLUMN if _commas_are_decimals(path, lines) else ","
    has_numbers = all(any(map(_is_bare_number, cells)) for cells in spaced)
    mostly_numbers = sum(all(map(_is_bare_number, cells)) for cells in spaced) > len(spaced) / 2
    if (is_spaced and has_numbers) or (mostly_numbers and _usual_width(body, WHITESPACE) > 1):
        return WHITESPACE
    return ONE_COLUMN


def detect_decimal_mark(path: Path, cells: list[str], delimiter: str) -> str:
    numbers = [cell for cell in cells if looks_numeric(cell)]
    with_comma = [cell for cell in numbers if "," in cell]
    if not with_comma:
        return "."
    if not all(COMMA_THOUSANDS.fullmatch(cell) for cell in with_comma):
        return ","
    if any("." in cell for cell in numbers):
        return "."
    if delimiter == ";":
        return ","
    raise InputError(
        f"{path}: the comma in {with_comma[0]!r} may mark decimals or thousands. "
        "Save the numbers with a decimal point and no thousands separator."
    )


def _is_bare_number(cell: str) -> bool:
    is_number = looks_numeric(cell) and not cell.endswith(",") and cell.count(",") < 2
    return (is_number and not ("," in cell and "." in cell)) or cell.casefold() in MISSING


def _usual_width(lines: list[str], delimiter: str) -> int:
    widths = Counter(len(cells) for _, cells in split_lines(lines, delimiter))
    return widths.most_common(1)[0][0] if widths else 0


def _commas_are_decimals(path: Path, lines: list[str]) -> bool:
    """Whether lines such as `0,75` are one column with decimal commas, and not two columns."""
    texts = [line.strip() for line in lines]
    first = next((at for at, text in enumerate(texts) if _COMMA_PAIR.fullmatch(text)), len(texts))
    numbers = [text for text in texts[first:] if text.casefold() not in MISSING]
    if not numbers or not all(_COMMA_PAIR.fullmatch(text) for text in numbers):
        return False
    wholes = [text.partition(",")[0] for text in numbers]
    fractions = [text.partition(",")[2] for text in numbers]
    if "-0" in wholes or any(re.match(r"0\d|.*[eE]", fraction) for fraction in fractions):
        return True
    if first and texts[first - 1].count(",") == 1:
        return False  # two names above them
    steps = {float(after) - float(before) for before, after in pairwise(wholes)}
    if len(steps) == 1 and min(steps) > 0:
        return False  # a counter, then a value
    small = all(len(whole) == 1 for whole in wholes) and max(map(len, fractions)) > 1
    if first or small or "" in fractions:
        return True
    raise InputError(
        f"{path}: {numbers[0]!r} may be one number with a decimal comma, or two columns. "
        "Add a first line with one name for each column."
    )


def find_header(sample: list[list[str]], keys: set[str]) -> tuple[int | None, int]:
    """The positions in `sample` of the header, if there is one, and of the first row of data."""
    rows = [uncommented(cells) for cells in sample]
    named = [sum(name_key(cell) in keys for cell in cells) for cells in rows[:50]]
    if max(named):
        at = named.index(max(named))
        has_units = len(rows[at]) > 1 and at + 2 < len(rows) and _is_units(rows[at + 1])
        return at, (at + 2 if has_units else at + 1)

    body = rows[len(rows) // 2 :]
    width = usual_width(body)
    numeric = [
        column
        for column in range(width)
        if sum(looks_numeric(cells[column]) for cells in body if column < len(cells))
        > len(body) / 2
    ]

    def is_data(row: list[str]) -> bool:
        if is_comment(row):
            return False
        cells = [row[column] for column in numeric if column < len(row)]
        if not numeric:
            return len(row) >= width
        return bool(cells) and all(looks_numeric(c) or c.casefold() in MISSING for c in cells)

    first = next((at for at, row in enumerate(sample) if is_data(row)), len(sample))
    if first < len(rows) - 1 and _is_numbered_header(rows[first], rows[first + 1 : first + 9]):
        return first, first + 1
    while first and _is_spoilt_data(sample[first - 1], width):
        first -= 1
    above = [at for at in range(first) if not _is_units(rows[at])]
    full = [at for at in above if len(rows[at]) == width]
    # A header is wider than its rows if the last columns are empty.
    full = full or [at for at in above[-1:] if len(rows[at]) > width > 1]
    return (full[-1] if full else None), first


def _is_spoilt_data(cells: list[str], width: int) -> bool:
    """A row with a bad cell must be refused as data. A header's numbers, if any, count upwards."""
    numbers = [cell for cell in cells if looks_numeric(cell)]
    are_small = all(number.isdigit() and len(number) < 3 for number in numbers)
    is_count = are_small and _is_ascending(numbers)
    has_error = any(re.fullmatch(r"#[A-Z/0]+[!?]", cell) for cell in cells)
    return len(cells) == width and not is_comment(cells) and (has_error or not is_count)


def _is_ascending(numbers: list[str]) -> bool:
    return numbers == sorted(set(numbers), key=int)


def _is_units(cells: list[str]) -> bool:
    return all(
        re.fullmatch(r"-?|[(\[].*[)\]]|[mµμun]?[sV]|min|%|Hz|a\.?u\.?", cell) for cell in cells
    )


def _is_numbered_header(cells: list[str], below: list[list[str]]) -> bool:
    """Region ids, or the 0, 1, 2, ... that pandas writes, above columns of fractions."""
    ids = cells[1:] if not cells[0] else cells
    if not (all(cell.isdecimal() and len(cell) < 6 for cell in ids) and _is_ascending(ids)):
        return False
    is_fraction = [[bool(re.search(r"\d[.,]\d", cell)) for cell in row] for row in below]
    # Fewer rows would not tell a header from data that happens to start on whole numbers.
    all_fractions = len(ids) > 1 and len(below) >= 8 and all(map(all, is_fraction))
    is_count = ids == [str(number) for number in range(len(ids))]
    return all_fractions or (is_count and (not cells[0] or (len(ids) > 2 and any(is_fraction[0]))))


def usual_width(rows: list[list[str]]) -> int:
    """The largest number of cells that is common. Rows that end in empty cells look narrower."""
    counts = Counter(map(len, rows))
    return max(width for width, count in counts.items() if 2 * count >= max(counts.values()))


def is_comment(cells: list[str]) -> bool:
    return cells[0] == "#" or cells[0].startswith("# ")


def uncommented(cells: list[str]) -> list[str]:
    """Remove a leading #, since NumPy writes its header as a comment."""
    if cells[0] == "#":
        return cells[1:] or cells
    return [cells[0].removeprefix("# "), *cells[1:]]
