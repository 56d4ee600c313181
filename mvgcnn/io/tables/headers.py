"""Finding where a table's header is, below any title, and where its data begins."""

import re
from collections import Counter

from mvgcnn.core import name_key
from mvgcnn.io.text import MISSING, looks_numeric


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
