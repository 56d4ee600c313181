"""What the text exports of Sirenia, Visbrain and AccuSleePy state in ways of their own."""

from itertools import islice, takewhile
from pathlib import Path

from mvgcnn.core import AmbiguousError, listing, name_key, notice
from mvgcnn.io.labels.states import ARTIFACT, code_key, known_state, nrem_stages, parse_codes
from mvgcnn.io.tables.table import Row, Table, read_table
from mvgcnn.io.text import looks_numeric

_SIRENIA_FLAGGED = dict.fromkeys(("wakex", "nonremx", "nremx", "remx"), ARTIFACT)


def as_visbrain(table: Table) -> Table | None:
    """Visbrain lists each bout's state and end, below rows such as *Duration_sec."""
    if not any("*duration_sec" in map(str.lower, row.cells) for row in islice(table.all_rows(), 9)):
        return None
    rows = [
        row
        for row in table.all_rows()
        if not row.cells[0].startswith("*") and name_key(row.cells[0]) != "stage"
    ]
    first = next((at for at, row in enumerate(rows) if looks_numeric(row.cells[-1])), 0)
    return table.with_rows(("state", "end_s"), rows[first:])


def visbrain_description(path: Path) -> tuple[dict[str, str], float | None]:
    """The codes and the epoch length that Visbrain writes beside a list of numbers."""
    file = path.with_name(f"{path.stem}_description.txt")
    if not file.is_file():
        return {}, None
    pairs = dict(_named_numbers(list(read_table(file).all_rows())))
    epoch_s = float(pairs.pop("time", 0))
    stages = nrem_stages(str(path), pairs)
    codes = {code: stages.get(code_key(name), name) for name, code in pairs.items()}
    return codes, epoch_s if 0 < epoch_s < 1e6 else None


def sirenia_column(table: Table) -> int | None:
    """Sirenia calls a column of scores after its scorer, as in name_0_Numeric."""
    header = table.header or ()
    found = [at for at, name in enumerate(header) if name_key(name).endswith("numeric")]
    if len(found) > 1:
        raise AmbiguousError(
            f"{table.path}: has several columns of scores ({listing(header[at] for at in found)}). "
            f"Choose one as {table.path.name}:{header[found[0]]}."
        )
    return found[0] if found else None


def stated_codes(table: Table, column: int, texts: set[str]) -> dict[str, str]:
    """The codes in Sirenia's header, or AccuSleePy's usual ones."""
    first_line = next(table.rows()).line
    above = list(takewhile(lambda row: row.line < first_line, table.all_rows()))
    start = next((at for at, r in enumerate(above) if name_key(r.cells[0]) == "parameters"), None)
    # Sirenia marks an epoch that has an artifact with an X.
    flagged = {code_key(t): ARTIFACT for t in texts if name_key(t) in _SIRENIA_FLAGGED}
    if start is not None:
        pairs = _named_numbers(above[start + 1 :])
        return {code: _SIRENIA_FLAGGED.get(name_key(name), name) for name, code in pairs}
    usual, codes = parse_codes("accusleep"), {code_key(t) for t in texts if not known_state(t)}
    if table.column("brain_state") == column and codes and codes <= set(usual):
        notice(
            "codes_assumed",
            "is read with AccuSleePy's usual codes: 1 REM, 2 wake, 3 NREM. "
            "If you changed them there, give yours with --codes.",
            table.path,
        )
        return usual
    return flagged


def _named_numbers(rows: list[Row]) -> list[tuple[str, str]]:
    cells = (row.cells if len(row.cells) > 1 else row.cells[0].rsplit(maxsplit=1) for row in rows)
    return [(c[0].lower(), code_key(c[1])) for c in cells if len(c) == 2 and looks_numeric(c[1])]
