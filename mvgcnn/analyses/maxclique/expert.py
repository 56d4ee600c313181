"""Reading an expert's labels."""

from collections.abc import Sequence
from pathlib import Path

from mvgcnn.analyses.maxclique.bursts import Burst
from mvgcnn.analyses.maxclique.clusters import NON_SIGH, SIGH
from mvgcnn.analyses.maxclique.tables import FILE, rows_by_file
from mvgcnn.core import InputError, name_key, notice
from mvgcnn.io import MISSING, ManifestRow, read_table

_LABEL = ("expert", "expert label", "label", "sigh", "is sigh", "class")
_SPELLINGS = {
    **dict.fromkeys(("sigh", "sighs", "s", "true", "yes"), SIGH),
    **dict.fromkeys(("nonsigh", "nonsighs", "nosigh", "notsigh", "ns", "false", "no"), NON_SIGH),
    **dict.fromkeys(("eupnea", "eupnoea", "eupneic", "normal"), NON_SIGH),
}
_CODES = {1.0: SIGH, 0.0: NON_SIGH}


def read_expert_labels(path: Path, bursts: Sequence[Burst]) -> dict[Burst, str]:
    """Return the label of each burst that the expert labelled.

    The rows of a file are matched to its bursts in order, unless a column `burst` numbers them from
    1.
    """
    table = read_table(path, (*FILE, *_LABEL, "burst"))
    table.required_column(*_LABEL)
    labels = {}
    for file, rows in rows_by_file(table, (burst.source.path for burst in bursts)).items():
        file_bursts = [burst for burst in bursts if burst.source.path == file]
        is_numbered = table.column("burst") is not None and file_bursts[0].start is not None
        if not is_numbered and len(rows) != len(file_bursts):
            raise InputError(
                f"{path}: has {len(rows)} rows for {file}, which holds {len(file_bursts)} "
                "burst(s). Give one row for each burst, or number them in a column `burst` as "
                "results.csv does."
            )
        unlabelled = dict(enumerate(file_bursts, 1))
        for position, row in enumerate(rows, 1):
            number = row.positive_number("burst") if is_numbered else position
            if number not in unlabelled:
                raise row.error(
                    f"`burst` is empty, repeated, or not one of the {len(file_bursts)} bursts "
                    f"of {file}. Number them as results.csv does."
                )
            burst = unlabelled.pop(int(number or 0))
            if label := _label(row):
                labels[burst] = label
    if len(labels) < len(bursts):
        notice(
            "bursts_partly_labelled",
            f"labels {len(labels)} of {len(bursts)} bursts; only those are compared.",
            path,
        )
    return labels


def _label(row: ManifestRow) -> str | None:
    text = row.text(*_LABEL) or ""
    if text.casefold() in MISSING:
        return None
    try:
        label = _CODES.get(float(text.replace(",", ".")))
    except ValueError:
        label = None if "?" in text else _SPELLINGS.get(name_key(text))
    if label is None:
        raise row.error(
            f"{text!r} is not a label. Write sigh or non-sigh (1 or 0), or leave it empty."
        )
    return label
