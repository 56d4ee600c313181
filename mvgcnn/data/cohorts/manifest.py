"""A cohort listed in a manifest."""

from dataclasses import replace
from pathlib import Path

from mvgcnn.core import InputError
from mvgcnn.data.settings import DataSettings
from mvgcnn.data.sources import Source, rig_with
from mvgcnn.imaging import AUTO
from mvgcnn.io import ManifestRow, ReadOptions, code_key, parse_codes, read_table, state_names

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
        identity = source.path.resolve(), source.options.variable, source.options.channel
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
    name, subject = row.required_text("recording"), row.required_text("subject")
    path, scoring, state = row.file("recording"), row.file("scoring"), row.text("state")
    assert path is not None
    if scoring and state:
        raise row.error("has both a `scoring` and a `state`. Keep one.")
    codes = row.text("codes") or settings.codes
    state = parse_codes(codes).get(code_key(state), state) if state and codes else state
    split, channel = row.text("split"), row.text("channel")
    if split and split.lower() not in _SPLITS:
        raise row.error(f"the split {split!r} is not known. Write train, val or test.")
    if channel and not (channel.isdecimal() and len(channel) < 6):
        raise row.error(f"the channel {channel!r} is not a whole number. Count from 0.")
    options = ReadOptions(
        row.text("variable") or settings.variable,
        row.positive_number("rate_hz", "rate") or settings.rate_hz,
        row.text("axes") or settings.axes,
        int(channel) if channel else None,
        Path(AUTO) if (row.text("mask") or "").lower() == AUTO else row.file("mask"),
    )
    return Source(
        path,
        name.replace("\\", "/"),
        subject,
        options,
        scoring=scoring,
        state=state,
        codes=codes,
        scoring_epoch_s=row.positive_number("scoring_epoch_s") or settings.scoring_epoch_s,
        scoring_offset_s=row.number("scoring_offset_s", "scoring_offset"),
        rig=rig_with(row.file("rig") or settings.rig, options),
        exclude=row.file("exclude"),
        by_position=_is_true(row, "by_position"),
        fill_missing=_is_true(row, "fill_missing"),
        split=_SPLITS[split.lower()] if split else None,
    )


def _is_true(row: ManifestRow, column: str) -> bool:
    text = (row.text(column) or "false").lower()
    if text not in ("true", "false"):
        raise row.error(f"`{column}` is {text!r}. Write true or false.")
    return text == "true"
