"""The names of states, and the ways in which scorers spell and number them."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mvgcnn.core import (
    MAX_STATES,
    AmbiguousError,
    InputError,
    check_limit,
    listing,
    name_key,
    notice,
)
from mvgcnn.io.text import looks_numeric

SLEEP_STATES = ("wake", "nrem", "rem")
ARTIFACT = "artifact"
UNSCORED = "unscored"
NOT_STATES = (ARTIFACT, UNSCORED)
# In corrected.csv: who gave a row its state, and the column for the answers of a blind check.
MODEL = "model"
PERSON = "person"
BLIND_STATE = "blind_state"
STATE_COLUMNS: tuple[str, ...] = ("state", "stage", "sleep_stage", "sleep_state", "brain_state")
STATE_COLUMNS += ("label", "labels", "score", "scoring", "trial_type", "description")

CONVENTIONS = {
    "physionet": {0: "wake", 1: "nrem", 2: ARTIFACT, 3: "rem"},
    "mssv": {1: "wake", 2: "nrem", 3: "rem", 4: ARTIFACT},
    "accusleep": {1: "rem", 2: "wake", 3: "nrem", 4: UNSCORED, -1: UNSCORED},
}

_SPELLINGS = {
    "wake": "w wk wake awake waking wakefulness",
    "nrem": "n nr nrem nonrem sws nrems nremsleep nonremsleep slowwavesleep "
    "nonrapideyemovement nonrapideyemovementsleep",
    "rem": "r rem rems remsleep ps paradoxical paradoxicalsleep "
    "rapideyemovement rapideyemovementsleep",
    "sleep": "sleep asleep",
    "anesthesia": "anesthesia anaesthesia kx",
    "movement": "movement movementtime",
    ARTIFACT: "artifact artefact artifacts artefacts art",
    UNSCORED: "unscored notscored undefined unknown na nan none",
}
_STATE_OF = {word: state for state, words in _SPELLINGS.items() for word in words.split()}
_FILLER = re.compile(r"^(sleep[ _-]?)?stage[ _-]+(?=.)|(?<=[a-z]{3})[ _-]?(state|stage)$", re.I)
_NREM_STAGE = re.compile(r"((sleep[ _]?)?stage[ _]?n?|n|nrem ?|s)([1-4]|3/4)", re.I)
_DESCRIPTIONS = re.compile(
    r"\b(?:(?P<nrem>(?:non|not)[\W_]*(?:rem|rapid[\W_]eye)|nrem|sws|slow[\W_]wave)"
    r"|(?P<rem>rem|rapid[\W_]eye|paradoxical)|(?P<wake>a?wake|wakefulness|waking)"
    r"|(?P<artifact>art[ie]facts?)|(?P<unscored>unscored|not scored))\b",
    re.I,
)


def known_state(label: str) -> str | None:
    """Return the state that `label` spells, or None if it is not a known state."""
    bare = _FILLER.sub("", label.strip())
    return UNSCORED if bare in ("", "?", "-") else _STATE_OF.get(name_key(bare))


def is_sleep_state(label: str) -> bool:
    """Tell whether a label spells wake, NREM, REM or sleep."""
    return known_state(label) in (*SLEEP_STATES, "sleep")


def is_stage(label: str) -> bool:
    """Tell whether a label is a sleep state, or a stage of human NREM such as N2."""
    return is_sleep_state(label) or _NREM_STAGE.fullmatch(label) is not None


def is_hypnogram(labels: Iterable[str]) -> bool:
    """Tell whether labels are about sleep, unlike L and R for a side, or Y and N for a reward."""
    states = {label: known_state(label) for label in set(labels) if is_sleep_state(label)}
    if len(set(states.values())) > 1:
        return "wake" in states.values() or any(len(label) > 2 for label in states)
    return any(len(label) > 2 and state != "sleep" for label, state in states.items())


def described_state(description: str) -> str | None:
    """Return the state that a sentence is about, if it names exactly one."""
    states = {match.lastgroup for match in _DESCRIPTIONS.finditer(description)}
    return states.pop() if len(states) == 1 else None


def nrem_stages(source: str, labels: Iterable[str]) -> dict[str, str]:
    """Return codes that make NREM of N1 to N4, for programs that offer only human stages."""
    stages = sorted(label for label in labels if _NREM_STAGE.fullmatch(label.strip()))
    if stages:
        remedy = f"To keep stages apart, name them with --codes, as in '{stages[0]}=light'."
        sentence = f"{listing(map(repr, stages))} is read as NREM. {remedy}"
        notice("stages_merged", sentence, source)
    return {code_key(stage): "nrem" for stage in stages}


def as_states(source: str, texts: list[str], codes: dict[str, str]) -> np.ndarray:
    """Return each text's state under its standard name. `codes` says what bare numbers mean."""
    labels = {text: codes.get(code_key(text), text) for text in set(texts)}
    check_limit(f"{source}, different labels", len(labels), MAX_STATES, "Is it a manual scoring?")
    if not labels:
        raise InputError(f"{source}: holds no labels. Save or export it again.")
    numbers = sorted({code_key(label) for label in labels.values() if looks_numeric(label.strip())})
    if numbers:
        # A convention that lacks one of the codes cannot be the right one.
        present = {code_key(text) for text in labels if looks_numeric(text.strip())}
        is_all_numbers = not codes and not any(map(is_sleep_state, labels))
        fitting = [name for name in CONVENTIONS if present <= set(parse_codes(name))]
        conventions = (
            f", or name a convention: {listing(fitting)}" if fitting and is_all_numbers else ""
        )
        raise AmbiguousError(
            f"{source}: the meaning of the state codes {listing(numbers)} is not known; 2 is NREM "
            "in one lab and artifact in another. State it with --codes (or `codes` in a manifest), "
            f"as in 1=wake,2=nrem,3=rem{conventions}."
        )
    states = state_names(labels[text] for text in texts)
    return np.array([states[labels[text]] for text in texts])


def notice_unknown_states(source: str, states: Iterable[str]) -> None:
    """Tell the user of unknown states among sleep states, since they may be misspelt."""
    present = set(map(str, states))
    unknown = sorted(state for state in present if not known_state(state))
    if unknown and present & set(SLEEP_STATES):
        remedy = f"If it spells another one, say so with --codes, as in {unknown[0]}=nrem."
        sentence = f"{listing(map(repr, unknown))} is kept as a state of its own. {remedy}"
        notice("unknown_state", sentence, source)


def state_names(labels: Iterable[str]) -> dict[str, str]:
    """Map each label to its standard name; other labels go to lower case.

    Among labels that are mostly not about sleep, such as the EEG sets Z, O, N, F and S, an
    abbreviation is not taken for a sleep state.
    """
    counts = Counter(labels)
    known = {label: known_state(label) for label in counts}
    unknown = sum(count for label, count in counts.items() if known[label] is None)
    is_about_sleep = 2 * unknown <= counts.total() or {"wake", "nrem"} <= set(known.values())
    names = {}
    for label, state in known.items():
        is_clear = is_about_sleep or state in NOT_STATES or len(name_key(label)) > 2
        names[label] = state if state and is_clear else " ".join(label.lower().split())
    return names


def in_standard_order(states: Iterable[str]) -> tuple[str, ...]:
    """Sort states: wake, NREM, REM and the other known ones, the rest by name, and `NOT_STATES`."""
    usual = [state for state in _SPELLINGS if state not in NOT_STATES]
    present = {str(state) for state in states}
    others = sorted(present - set(_SPELLINGS))
    return tuple(state for state in (*usual, *others, *NOT_STATES) if state in present)


def parse_codes(codes: str) -> dict[str, str]:
    """Return each code's label, from a convention's name or from pairs such as `1=wake,2=nrem`."""
    if convention := CONVENTIONS.get(codes.strip().lower()):
        return {str(code): state for code, state in convention.items()}
    pairs = [re.split("[=:]", pair) for pair in re.split("[,;]", codes) if pair.strip()]
    labels = {code_key(pair[0]): pair[-1].strip() for pair in pairs}
    if not pairs or len(labels) < len(pairs) or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"The state codes {codes!r} are not understood. Give each code once, as in "
            f"1=wake,2=nrem,3=rem, or name a convention: {listing(CONVENTIONS)}."
        )
    return labels


def code_key(code: str) -> str:
    """Spell a code in one way, so that 2, 2.0 and 2.000e+00 are the same."""
    try:
        return f"{float(code.replace(',', '.')):g}"
    except ValueError:
        return code.strip().lower()
