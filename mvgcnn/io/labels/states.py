"""The names of states, and the ways in which scorers spell and number them."""

import re
from collections import Counter
from collections.abc import Iterable

from mvgcnn.errors import InputError, listing
from mvgcnn.io.text import name_key

SLEEP_STATES = ("wake", "nrem", "rem")
ARTIFACT, UNSCORED = "artifact", "unscored"
NOT_STATES = (ARTIFACT, UNSCORED)

CONVENTIONS = {
    "physionet": {0: "wake", 1: "nrem", 2: ARTIFACT, 3: "rem"},
    "mssv": {1: "wake", 2: "nrem", 3: "rem", 4: ARTIFACT},
    "accusleep": {1: "rem", 2: "wake", 3: "nrem", 4: UNSCORED},
}

_SPELLINGS = {
    "wake": "w wk wake awake waking wakefulness",
    "nrem": "n nr nrem nonrem sws nrems nremsleep nonremsleep slowwavesleep",
    "rem": "r rem rems remsleep ps paradoxical paradoxicalsleep",
    "sleep": "sleep asleep",
    "anesthesia": "anesthesia anaesthesia kx",
    "movement": "movement",
    ARTIFACT: "artifact artefact artifacts artefacts art",
    UNSCORED: "unscored notscored undefined unknown na nan none",
}
_STATE_OF = {word: state for state, words in _SPELLINGS.items() for word in words.split()}


def known_state(label: str) -> str | None:
    """The state that `label` spells, or None if it is not a known state."""
    return UNSCORED if label.strip() in ("", "?", "-") else _STATE_OF.get(name_key(label))


def state_names(labels: Iterable[str]) -> dict[str, str]:
    """Map each label to its standard name; other labels go to lower case.

    Among labels that are mostly not about sleep, such as the EEG sets Z, O, N, F and S, an
    abbreviation is not taken for a sleep state.
    """
    counts = Counter(labels)
    known = {label: known_state(label) for label in counts}
    foreign = sum(count for label, count in counts.items() if known[label] is None)
    about_sleep = 2 * foreign <= counts.total() or {"wake", "nrem"} <= set(known.values())
    return {
        label: state
        if state and (about_sleep or state in NOT_STATES or len(name_key(label)) > 2)
        else " ".join(label.lower().split())
        for label, state in known.items()
    }


def in_usual_order(states: Iterable[str]) -> tuple[str, ...]:
    """Wake, NREM, REM and our other states first, then the rest by name, then the non-states."""
    usual = [state for state in _SPELLINGS if state not in NOT_STATES]
    present = {str(state) for state in states}
    others = sorted(present - set(_SPELLINGS))
    return tuple(state for state in (*usual, *others, *NOT_STATES) if state in present)


def parse_codes(codes: str) -> dict[str, str]:
    """A convention's name, or pairs such as `1=wake,2=nrem`, as a map from code to label."""
    if convention := CONVENTIONS.get(codes.strip().lower()):
        return {str(code): state for code, state in convention.items()}
    pairs = [re.split("[=:]", pair) for pair in re.split("[,;]", codes) if pair.strip()]
    mapping = {code_key(pair[0]): pair[-1].strip() for pair in pairs}
    if not pairs or len(mapping) < len(pairs) or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"The state codes {codes!r} are not understood. Give each code once, as in "
            f"1=wake,2=nrem,3=rem, or name a convention: {listing(CONVENTIONS)}."
        )
    return mapping


def code_key(code: str) -> str:
    """Spell a code in one way, so that 2, 2.0 and 2.000e+00 are the same."""
    try:
        return f"{float(code.replace(',', '.')):g}"
    except ValueError:
        return code.strip().lower()
