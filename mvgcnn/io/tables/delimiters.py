"""Finding what separates the columns of a text table, and what marks its decimals."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from mvgcnn.core import InputError
from mvgcnn.io.text import MISSING, looks_numeric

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
