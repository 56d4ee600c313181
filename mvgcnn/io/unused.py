"""Naming the columns and rows of a table that its reader does not use.

A lab's own columns get one note. A column that looks like a misspelt one gets a warning, since
the setting in it is then missing.
"""

import difflib
import re
from collections.abc import Iterable, Sequence

from mvgcnn.core import listing, name_key, notice, warn
from mvgcnn.io.tables import Table

_MIN_SIMILARITY = 0.8
# With one of these words, as in "heart rate" or "rig ID", a column is about something else.
_OWN_WORDS = {"heart", "breathing", "respiration", "id", "date", "notes", "rat"}
# What people write in place of our names.
_OTHER_WORDS = {
    "rate_hz": "fps fs hz sf srate sfreq framerate samplerate samplingrate frequency",
    "scoring": "score scores label labels hypnogram annotation annotations stages",
    "scoring_epoch_s": "epoch epochlength",
    "scoring_offset_s": "offset delay",
    "exclude": "exclusion exclusions",
    "recording": "file filename run",
    "group": "grp condition genotype treatment",
    "channel": "ch chan",
    "split": "set partition",
    "include": "use keep",
    "to_s": "end stop until",
}


def report_unused(
    table: Table, known: Iterable[Sequence[str]] = (), used: Iterable[int | None] = ()
) -> None:
    """Tell the user of the title lines and the filled columns that are not used.

    Args:
        known: The columns that the reader asks for, each as its name and then its other names.
        used: The indices of any further columns that it reads.
    """
    if table.title:
        lines = listing((f"{row.line} ({' '.join(row.cells)[:30]!r})" for row in table.title), 3)
        notice("title_row_skipped", f"the lines above its table are skipped: {lines}.", table.path)
    positions = {tuple(names): table.column(*names) for names in known}
    unused = sorted(set(range(table.width)) - {*positions.values(), *used})
    absent = [names for names, position in positions.items() if position is None]
    own = []
    for column in unused:
        if not any(row.cells[column] for row in table.rows()):
            continue
        name = table.header[column] if table.header else ""
        if meant := _meant_by(name, absent):
            sentence = f"its column {name!r} is not used. If it means `{meant}`, rename it to that."
            warn("column_misspelt", sentence, table.path)
        else:
            own.append(repr(name) if name else f"number {column + 1}")
    if own:
        notice("columns_unused", f"these columns are not used: {listing(own, 40)}.", table.path)


def _meant_by(name: str, candidates: list[tuple[str, ...]]) -> str | None:
    """Return the known column that a name, or some words in a row of it, is most similar to."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    if _OWN_WORDS & set(map(str.lower, words)):
        return None
    phrases = [
        name_key("".join(words[first:stop]))
        for stop in range(len(words) + 1)
        for first in range(stop)
    ]
    phrases.append(re.sub("(file|path|name)s?$", "", name_key(name)))
    matches: list[tuple[float, str]] = []
    for names in candidates:
        matches += [
            (len(w), names[0]) for w in _OTHER_WORDS.get(names[0], "").split() if w in phrases
        ]
        for spelling in map(name_key, names):
            for phrase in phrases:
                similarity = difflib.SequenceMatcher(None, phrase, spelling).ratio()
                if similarity >= _MIN_SIMILARITY or sorted(phrase) == sorted(spelling):
                    # "Scoring epoch" is nearer to scoring_epoch_s than to scoring.
                    matches.append((similarity * len(spelling), names[0]))
    return max(matches)[1] if matches else None
