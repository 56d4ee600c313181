"""A cohort listed in a manifest."""

from dataclasses import replace
from pathlib import Path

from mvgcnn.core import InputError
from mvgcnn.data.settings import DataSettings
from mvgcnn.data.sources import Source
from mvgcnn.io import ManifestRow, code_key, options_of, parse_codes, read_table, state_names

_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}


def manifest_sources(path: Path, settings: DataSettings) -> list[Source]:
    table = read_table(path, ["recording", "subject"])
    sources: list[Source] = []
    lines: dict[object, int] = {}
    spellings: dict[str, str] = {}
    for row in (ManifestRow(table, row) for row in table.rows()):
        source = _source(row, settings)
        identity = source.path.resolve(), source.variable, source.channel
        if lines.setdefault(identity, row.row.line) != row.row.line:
            raise row.error(f"{source.name} is on line {lines[identity]} too. List it once.")
        # M1 and m1 are one animal, which must not land on both sides of a split.
        subject = spellings.setdefault(" ".join(source.subject.casefold().split()), source.subject)
        sources.append(replace(source, subject=subject))
    if not sources:
        raise InputError(f"{path}: lists no recordings. Add a row for each.")
    if len({source.split is None for source in sources}) > 1:
        unset = next(source.name for source in sources if source.split is None)
        raise InputError(f"{path}: `split` is empty for {unset}. Fill it in every row, or in none.")
    names = state_names(source.state for source in sources if source.state)
    return [replace(source, state=names.get(source.state or "")) for source in sources]


def _source(row: ManifestRow, settings: DataSettings) -> Source:
    name = row.required_text("recording").replace("\\", "/")
    subject = row.required_text("subject")
    path = row.file("recording")
    assert path is not None
    options = settings.reading_options() | row.options(options_of(Source))
    state = row.text("state")
    if state and options.get("scoring"):
        raise row.error("has both a `scoring` and a `state`. Keep one.")
    if state and options["codes"]:
        state = parse_codes(options["codes"]).get(code_key(state), state)
    split = row.text("split") or ""
    if split and split.lower() not in _SPLITS:
        raise row.error(f"the split {split!r} is not known. Write train, val or test.")
    return Source.make(
        path, name=name, subject=subject, state=state, split=_SPLITS.get(split.lower()), **options
    )
