"""Finding out how a text was saved: its encoding, delimiter, decimal mark and header row."""

import codecs
import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise, takewhile
from pathlib import Path, PurePath

from mvgcnn.core import MAX_TEXT_FILE_BYTES, InputError, check_limit, name_key, notice, reading

MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
CODE_PAGE_VARIABLE = "MVGCNN_CODE_PAGE"
WHITESPACE = " "  # as a delimiter, it stands for any run of spaces and tabs
MAX_HEADER_ROW = 50
# Numbers with a thousands separator, by their decimal mark.
WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}

_ONE_COLUMN = "\x1f"  # a delimiter that no table holds
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp932", "cp949", "gbk", "cp950"]
_STRAY_CHARACTERS = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u2019": "'"}
)
_NUMBER = re.compile(r"[+-]?((\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?|inf(inity)?)", re.I | re.A)
_COMMA_PAIR = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_UNIT = re.compile(r"-?|[(\[].*[)\]]|[mµμun]?[sV]|m?sec|min|%|Hz|a\.?u\.?")


def looks_numeric(cell: str) -> bool:
    """Tell whether a text is a number, with any decimal mark or thousands separator."""
    return _NUMBER.fullmatch(cell) is not None


def natural_key(path: PurePath | str) -> list[tuple[str, int]]:
    """Return a key that sorts run2 before run10, whichever of - and _ stands before the number."""
    # A space sorts first, so that run.tif comes before run_1.tif.
    text = re.sub(r"\.(?=[a-z])", " ", str(path).casefold().replace("_", "-"))
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,30})", text)]


# The encoding


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield a file's lines, without invisible characters and with plain spaces and minus signs."""
    with reading(path, f"{encoding} text"), path.open(encoding=encoding) as file:
        for line in file:
            if not line.isascii():
                line = unicodedata.normalize("NFC", line.translate(_STRAY_CHARACTERS))
            yield line.rstrip("\x1a")  # the end-of-file mark of DOS


def detect_encoding(path: Path) -> str:
    """Return the encoding of a text file. A file that is no text is refused."""
    with reading(path, "text"), path.open("rb") as file:
        size = path.stat().st_size
        head = file.read(4096)
    check_limit(f"{path}, bytes", size, MAX_TEXT_FILE_BYTES, "Save it as NPY.")
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16 without a byte-order mark, about every second byte is zero.
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) <= len(head) / 50:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    if even_zeros or odd_zeros:
        raise InputError(f"{path}: is not a text file. Export it as CSV, or fix its ending.")
    with reading(path, "text"), path.open("rb") as file:
        with suppress(UnicodeDecodeError):
            for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8"):
                pass
            return "utf-8-sig"
        file.seek(0)
        content = file.read(2**24)
    return os.environ.get(CODE_PAGE_VARIABLE) or _guess_code_page(path, content)


def _guess_code_page(path: Path, content: bytes) -> str:
    """Guess the code page and tell the user, since a file does not state it."""
    as_utf8 = content.decode("utf-8", errors="replace")
    if sum(not character.isascii() for character in as_utf8) > 3 * as_utf8.count("\ufffd"):
        line = as_utf8.partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{path}, line {line}: is UTF-8 but for a stray byte. Retype that line.")
    encoding = "cp1252"
    # Western text has single accents; other scripts have whole words of such bytes.
    if words := re.findall(rb"[\x80-\xff]{3}[\x40-\xff ]*", content):
        from charset_normalizer import from_bytes

        best = from_bytes(b" ".join(words[:2000]), cp_isolation=_OTHER_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    sentence = (
        f"is not UTF-8, and is read as {encoding}. If names come out wrong, save it as CSV UTF-8, "
        f"or name its code page in {CODE_PAGE_VARIABLE}."
    )
    notice("encoding_guessed", sentence, path)
    return encoding


# The delimiter and the decimal mark


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and its trimmed cells."""
    if delimiter == WHITESPACE:
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, trimmed(cells)


def trimmed(cells: Iterable[str]) -> list[str]:
    """Strip each cell, and drop the empty cells at the end."""
    stripped = [cell.strip() for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def detect_delimiter(path: Path, sample: list[str]) -> str:
    """Choose the delimiter from `sample`, the first lines of a file."""
    lines = [line for line in sample if line.strip(" \t\r\n,;") and not line.startswith("# ")]
    if lines and (hint := re.fullmatch(r'"?sep=([^"\n])"?\s*', lines[0], re.I)):
        return hint[1]
    body = lines[len(lines) // 2 :]  # the second half, which is below any title

    def splits_most_lines(delimiter: str) -> bool:
        widths = Counter(len(cells) for _, cells in split_lines(body, delimiter))
        return max(widths, key=widths.__getitem__, default=0) > 1

    def is_used(delimiter: str) -> bool:
        return splits_most_lines(delimiter) or all(delimiter in line for line in lines[-3:])

    for delimiter in "\t;|":
        if is_used(delimiter):
            return delimiter
    # Between columns that are set apart by spaces, a comma may be a decimal mark.
    rows = [cells for _, cells in split_lines(body, WHITESPACE)]
    is_aligned = len({len(cells) for cells in rows}) == 1 and len(rows[0]) > 1
    with_comma = [cell for cells in rows for cell in cells if "," in cell]
    are_in_numbers = all(looks_numeric(cell) and cell == cell.strip(",") for cell in with_comma)
    if is_aligned and are_in_numbers and all(_is_bare_number(cells[0]) for cells in rows):
        return WHITESPACE
    if is_used(","):
        return _ONE_COLUMN if _commas_are_decimals(path, lines) else ","
    all_have_a_number = all(any(map(_is_bare_number, cells)) for cells in rows)
    most_are_numbers = sum(all(map(_is_bare_number, cells)) for cells in rows) > len(rows) / 2
    if (is_aligned and all_have_a_number) or (most_are_numbers and splits_most_lines(WHITESPACE)):
        return WHITESPACE
    return _ONE_COLUMN


def detect_decimal_mark(path: Path, cells: list[str], delimiter: str) -> str:
    """Return "." or ",", whichever marks the decimals of the numbers among `cells`."""
    numbers = [cell for cell in cells if looks_numeric(cell)]
    with_comma = [number for number in numbers if "," in number]
    if not all(map(WITH_THOUSANDS["."].fullmatch, with_comma)):
        return ","
    if not with_comma or any("." in number for number in numbers):
        return "."
    if delimiter == ";":
        return ","
    raise InputError(
        f"{path}: the comma in {with_comma[0]!r} may mark decimals or thousands. "
        "Save the numbers with a decimal point and no thousands separator."
    )


def _is_bare_number(cell: str) -> bool:
    """Tell whether a cell is one number or a missing one, and not several joined by commas."""
    has_one_mark = cell.count(",") < 2 and not ("," in cell and "." in cell)
    is_number = looks_numeric(cell) and has_one_mark and not cell.endswith(",")
    return is_number or cell.casefold() in MISSING


def _commas_are_decimals(path: Path, lines: list[str]) -> bool:
    """Tell whether lines such as `0,75` are one column with decimal commas, and not two columns."""
    texts = [line.strip() for line in lines]
    title = list(takewhile(lambda text: not _COMMA_PAIR.fullmatch(text), texts))
    numbers = [text for text in texts[len(title) :] if text.casefold() not in MISSING]
    if not numbers or not all(map(_COMMA_PAIR.fullmatch, numbers)):
        return False
    wholes = [text.partition(",")[0] for text in numbers]
    fractions = [text.partition(",")[2] for text in numbers]
    if "-0" in wholes or any(re.match(r"0\d|.*[eE]", fraction) for fraction in fractions):
        return True
    if title and title[-1].count(",") == 1:
        return False  # two names above them
    steps = {float(after) - float(before) for before, after in pairwise(wholes)}
    if len(steps) == 1 and min(steps) > 0:
        return False  # a counter, then a value
    are_small = all(len(whole) == 1 for whole in wholes) and max(map(len, fractions)) > 1
    if title or are_small or "" in fractions:
        return True
    raise InputError(
        f"{path}: {numbers[0]!r} may be one number with a decimal comma, or two columns. "
        "Add a first line with one name for each column."
    )


# The header row


def find_header(sample: list[list[str]], keys: set[str]) -> tuple[int | None, int]:
    """Return the indices in `sample` of the header, if there is one, and of the first row of data.

    The header is the row with most of the column names `keys`. If no row has one, it is the last
    full row above the data.
    """
    rows = [uncommented(cells) for cells in sample]
    matches = [sum(name_key(cell) in keys for cell in cells) for cells in rows[:MAX_HEADER_ROW]]
    if max(matches):
        header = matches.index(max(matches))
        has_units = len(rows[header]) > 1 and header + 2 < len(rows) and is_units(rows[header + 1])
        return header, header + (2 if has_units else 1)

    body = rows[len(rows) // 2 :]
    width = usual_width(body)
    counts = Counter(i for cells in body for i, cell in enumerate(cells) if looks_numeric(cell))
    numeric_columns = [column for column in range(width) if counts[column] > len(body) / 2]

    def is_data(row: list[str]) -> bool:
        if is_comment(row):
            return False
        if not numeric_columns:
            return len(row) >= width
        cells = [row[column] for column in numeric_columns if column < len(row)]
        are_numbers = all(looks_numeric(cell) or cell.casefold() in MISSING for cell in cells)
        return bool(cells) and are_numbers

    first = next((index for index, row in enumerate(sample) if is_data(row)), len(sample))
    if first < len(rows) - 1 and _is_numbered_header(rows[first], rows[first + 1 : first + 9]):
        return first, first + 1
    while first and _is_data_with_bad_cell(sample[first - 1], width):
        first -= 1
    above = [index for index in range(first) if not is_units(rows[index])]
    full = [index for index in above if len(rows[index]) == width]
    # A header is wider than its rows if the last columns are empty.
    full = full or [index for index in above[-1:] if len(rows[index]) > width > 1]
    return max(full, default=None), first


def usual_width(rows: list[list[str]]) -> int:
    """Return the largest number of cells that is common. Empty last cells make a row narrower."""
    counts = Counter(map(len, rows))
    return max(width for width, count in counts.items() if 2 * count >= max(counts.values()))


def is_comment(cells: list[str]) -> bool:
    """Tell whether a row begins with a # that stands alone."""
    return cells[0] == "#" or cells[0].startswith("# ")


def uncommented(cells: list[str]) -> list[str]:
    """Remove a leading #, since NumPy writes its header as a comment."""
    if cells[0] == "#":
        return cells[1:] or cells
    return [cells[0].removeprefix("# "), *cells[1:]]


def _is_data_with_bad_cell(cells: list[str], width: int) -> bool:
    """Tell a row that must be refused as data from a header, whose numbers would count upwards."""
    is_count = _counts_upwards([cell for cell in cells if looks_numeric(cell)], max_digits=2)
    has_error = any(re.fullmatch(r"#[A-Z/0]+[!?]", cell) for cell in cells)  # such as #REF!
    return len(cells) == width and not is_comment(cells) and (has_error or not is_count)


def _is_numbered_header(cells: list[str], below: list[list[str]]) -> bool:
    """Tell whether a row holds region ids, or the 0, 1, 2, ... of pandas, above fractions."""
    ids = cells if cells[0] else cells[1:]
    if not _counts_upwards(ids, max_digits=5):
        return False
    is_fraction = [[bool(re.search(r"\d[.,]\d", cell)) for cell in row] for row in below]
    # Fewer rows would not tell a header from data that happens to start on whole numbers.
    all_fractions = len(ids) > 1 and len(below) >= 8 and all(map(all, is_fraction))
    is_count = ids == [str(number) for number in range(len(ids))]
    return all_fractions or (is_count and (not cells[0] or (len(ids) > 2 and any(is_fraction[0]))))


def _counts_upwards(cells: list[str], max_digits: int) -> bool:
    are_whole = all(cell.isdecimal() and len(cell) <= max_digits for cell in cells)
    return are_whole and cells == sorted(set(cells), key=int)


def is_units(cells: list[str]) -> bool:
    """Tell whether a row holds only units, such as s and mV."""
    return all(map(_UNIT.fullmatch, cells))
