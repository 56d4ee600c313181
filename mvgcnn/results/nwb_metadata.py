"""What only the user knows about an NWB file, in the forms that DANDI accepts."""

import re
from collections.abc import Callable, Mapping
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from mvgcnn.core import InputError, check_choice, readable
from mvgcnn.timing import Clock, read_clock

Metadata = dict[str, str]

# Each is named as NWB names it, but for `timezone`.
ANIMAL_KEYS = ("species", "sex", "date_of_birth", "strain", "genotype")  # these never change
SUBJECT_KEYS = ("subject_id", *ANIMAL_KEYS, "age", "weight")
SESSION_KEYS = ("session_description", "experiment_description", "institution", "lab")
NWB_KEYS = (*SUBJECT_KEYS, *SESSION_KEYS, "experimenter", "timezone")

_NUMBER = r"\d+(?:\.\d+)?"
_DURATION = rf"P(?=\d)({_NUMBER}Y)?({_NUMBER}M)?({_NUMBER}W)?({_NUMBER}D)?"
_SPECIES = r"[A-Z][a-z]+ [a-z]+|http://purl\.obolibrary\.org/obo/NCBITaxon_\d+"


def checked_metadata(metadata: Mapping[str, object]) -> Metadata:
    """Return the values as NWB spells them, without the empty ones. Refuse what DANDI would."""
    checked = {}
    for key, value in metadata.items():
        check_choice("A key of --nwb", key, NWB_KEYS)
        if isinstance(value, list | tuple):
            value = "; ".join(map(str, value))
        text = "" if value is None else " ".join(readable(str(value)).replace("\0", "").split())
        if not text:
            continue
        parse, example = _FORMS.get(key, (str, ""))
        try:
            checked[key] = parse(text)
        except (InputError, ValueError, KeyError, OSError):  # the last two are ZoneInfo's
            raise InputError(f"NWB's `{key}` is {text!r}. Give {example}.") from None
    return checked


def missing_for_dandi(metadata: Metadata) -> list[str]:
    """List the keys without which DANDI refuses a file."""
    missing = [key for key in ("subject_id", "species", "sex") if key not in metadata]
    if not {"age", "date_of_birth"} & set(metadata):
        missing.append("age or date_of_birth")
    return missing


def session_start(clock: Clock | None, metadata: Metadata) -> datetime | None:
    """Return the moment of a clock, or None unless its date, time and zone are all certain."""
    if clock is None or not clock.has_date or len(clock.readings) > 1:
        return None
    moment = clock.readings[0]
    if moment.tzinfo:
        return moment
    if "timezone" not in metadata:
        return None
    moment = moment.replace(tzinfo=_zone(metadata["timezone"]))
    # When summer time ends, one hour comes twice.
    return moment if moment.utcoffset() == moment.replace(fold=1).utcoffset() else None


def _zone(text: str) -> tzinfo | None:
    return datetime.strptime(text, "%z").tzinfo if text[0] in "+-" else ZoneInfo(text)


def _matching(pattern: str, text: str) -> re.Match[str]:
    match = re.fullmatch(pattern, text, re.ASCII)
    if not match:
        raise ValueError(text)
    return match


def _as_sex(text: str) -> str:
    return _matching("[mfou]|male|female|other|unknown", text.lower())[0][0].upper()


def _as_age(text: str) -> str:
    in_words = re.fullmatch(rf"({_NUMBER}) ?(d|w|y|days?|weeks?|months?|years?)", text.lower())
    if in_words:
        text = f"P{in_words[1]}{in_words[2][0]}"
    return _matching(f"{_DURATION}(/({_DURATION})?)?", text.upper())[0]


def _as_date(text: str) -> str:
    clock = read_clock("", text if ":" in text else f"{text} 00:00")  # a spreadsheet adds a time
    if not clock.has_date or len(clock.readings) > 1:
        raise ValueError(text)
    return str(clock.readings[0].date())


def _as_weight(text: str) -> str:
    return " ".join(_matching(f"({_NUMBER}) ?(g|kg)", text.lower()).groups())


def _as_zone(text: str) -> str:
    _zone(text)
    return text


# For each key that is not free text: its parser, and what a message asks for.
_FORMS: dict[str, tuple[Callable[[str], str], str]] = {
    "subject_id": (lambda text: _matching(r"[^/\\]+", text)[0], "a name without slashes"),
    "species": (lambda text: _matching(_SPECIES, text)[0], "the Latin name, as in Mus musculus"),
    "sex": (_as_sex, "M, F, O for other, or U for unknown"),
    "age": (_as_age, "it with its unit, as in 12 weeks or P84D, or a range such as P10W/P14W"),
    "date_of_birth": (_as_date, "a date such as 2024-03-01"),
    "weight": (_as_weight, "it with its unit, as in 24.5 g"),
    "timezone": (_as_zone, "a name such as Europe/Berlin, or an offset such as +01:00"),
}
