"""The columns of a study's table that go into its NWB files."""

from mvgcnn.data import Manifest
from mvgcnn.io import ManifestRow
from mvgcnn.results import ANIMAL_KEYS, NWB_KEYS, Metadata, checked_metadata


def nwb_columns(manifest: Manifest) -> dict[str, int]:
    """Find the columns that are named as a key of --nwb."""
    columns = {key: manifest.table.column(key) for key in NWB_KEYS if key != "subject_id"}
    return {key: column for key, column in columns.items() if column is not None}


def metadata_by_line(manifest: Manifest, defaults: Metadata) -> dict[int, Metadata]:
    """Return each row's metadata. What cannot change need be in only one row of an animal.

    `defaults` are for empty cells. A bad or contradicting cell becomes a fault of the manifest.
    """
    stated = {row.row.line: _cells(manifest, row) for row in manifest.rows}
    animals: dict[str, Metadata] = {}
    for row in manifest.rows:
        subject = manifest.name(row, "subject")
        animal = animals.setdefault(subject, {})
        for key, value in stated[row.row.line].items():
            if key in ANIMAL_KEYS and animal.setdefault(key, value) != value:
                fault = f"the `{key}` of {subject} is {value} here, and {animal[key]} above."
                manifest.add_fault(row, f"{fault} Correct one of them.")
    return {
        row.row.line: defaults | stated[row.row.line] | animals[manifest.name(row, "subject")]
        for row in manifest.rows
    }


def _cells(manifest: Manifest, row: ManifestRow) -> Metadata:
    cells = {key: row.text(key) for key in NWB_KEYS}
    cells["subject_id"] = manifest.name(row, "subject")
    metadata: Metadata = {}
    for key, text in cells.items():
        with manifest.checking(row):
            metadata |= checked_metadata({key: text})
    return metadata
