"""The animals of a study's table, and the folder that each one's results go into."""

import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from mvgcnn.core import as_file_name
from mvgcnn.data import Manifest
from mvgcnn.io import ManifestRow, report_unused

# A flag would change the other animals' rows too.
COLUMNS_FOR_FLAGS = {
    f"--{flag}": f"the study's `{column}`"
    for flag, column in {
        **{name: name for name in ("variable", "axes", "channel", "mask", "rig", "exclude")},
        **{name: name for name in ("scoring", "codes", "start")},
        "rate": "rate_hz",
        "scoring-epoch": "scoring_epoch_s",
        "scoring-offset": "scoring_offset_s",
        "from": "from_s",
        "to": "to_s",
        "by-position": "by_position",
        "fill-missing": "fill_missing",
    }.items()
}

_MAX_NAME_BYTES = 200
# What some system forbids or hides in a folder's name, and the dot of our own files' endings.
_UNSAFE = re.compile(r'[\x00-\x1f/\\:*?"<>|%]|^[.~#]|[. ]$|\.(?=(csv|html|json)$)', re.I)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.I)


@dataclass(frozen=True)
class Animal:
    """One animal in one condition. An empty group or condition is ""."""

    subject: str
    group: str
    condition: str

    def __str__(self) -> str:
        return f"{self.subject}, {self.condition}" if self.condition else self.subject

    @property
    def folder(self) -> Path:
        """Its results folder, relative to the study's."""
        return Path(*(_folder_name(name) for name in (self.subject, self.condition) if name))


def rows_by_animal(manifest: Manifest) -> dict[Animal, list[ManifestRow]]:
    """Sort a study's rows by animal and condition. What contradicts itself becomes a fault."""
    by_subject: dict[str, list[ManifestRow]] = {}
    for row in manifest.rows:
        by_subject.setdefault(manifest.name(row, "subject"), []).append(row)
        for column in ("subject", "condition"):
            if len(os.fsencode(_folder_name(manifest.name(row, column)))) > _MAX_NAME_BYTES:
                manifest.add_fault(row, f"its `{column}` is too long for a folder. Shorten it.")
    animals: dict[Animal, list[ManifestRow]] = {}
    for subject, rows in by_subject.items():
        group = _group_of(manifest, subject, rows)
        has_conditions = any(row.text("condition") for row in rows)
        for row in rows:
            condition = manifest.name(row, "condition")
            if subject and has_conditions and not condition:
                fault = f"`condition` is empty, and other rows of {subject} have one. Fill it in."
                manifest.add_fault(row, fault)
            animals.setdefault(Animal(subject, group, condition), []).append(row)
    return animals


def own_columns(manifest: Manifest, known: list[list[str]]) -> dict[str, int]:
    """Find the lab's own columns, by name. Warn of those that look like a misspelt one of ours."""
    table = manifest.table
    known = [*known, ["group"], ["condition"]]
    report_unused(table, known)
    ours = {table.column(name) for names in known for name in names}
    header = enumerate(table.header or ())
    return {name: column for column, name in header if name and column not in ours}


def _group_of(manifest: Manifest, subject: str, rows: list[ManifestRow]) -> str:
    """Return an animal's group, which need be stated in only one of its rows."""
    stated = [(row, manifest.name(row, "group")) for row in rows if row.text("group")]
    if not stated or not subject:
        return ""
    first_row, group = stated[0]
    for row, other in stated:
        if other != group:
            manifest.add_fault(
                row,
                f"{subject} is in the group {other} here, and in {group} on line "
                f"{first_row.row.line}. Give two animals two names, or put what changes within one "
                "animal under `condition`.",
            )
    return group


def _folder_name(name: str) -> str:
    """Make a name safe as one folder on any system. Different names stay different."""

    def escaped(text: str) -> str:
        return "".join(f"%{ord(character):02X}" for character in text)

    name = _UNSAFE.sub(lambda match: escaped(match[0]), unicodedata.normalize("NFC", name))
    if _WINDOWS_DEVICE.match(name):
        name = escaped(name[0]) + name[1:]
    return as_file_name(name)
