"""What BIDS says about an events file: the meaning of its codes, and its recording."""

import json
from collections import Counter
from pathlib import Path

from mvgcnn.core import reading
from mvgcnn.io.labels.states import code_key, described_state, known_state
from mvgcnn.io.tables.table import Table
from mvgcnn.io.text import detect_encoding, looks_numeric, read_lines

_LEVELS_ABOVE = 4  # data type, session, subject and the data set's root


def events_of(recording: Path) -> Path | None:
    """sub-1_task-sleep_events.tsv for sub-1_task-sleep_eeg.edf. The most specific one counts."""
    entities = {part for part in recording.name.partition(".")[0].split("_") if "-" in part}
    if not recording.name.startswith("sub-"):
        return None
    fitting = [
        file
        for file in recording.parent.glob("sub-*_events.tsv")
        if set(file.stem.split("_")[:-1]) <= entities
    ]
    return max(fitting, key=lambda file: len(file.name), default=None)


def levels_of(table: Table, column: int) -> dict[str, str]:
    """The codes' meaning from the nearest events JSON that applies, as BIDS inherits them."""
    entities = set(table.path.stem.split("_"))
    for folder in table.path.absolute().parents[:_LEVELS_ABOVE]:
        sidecars = [p for p in folder.glob("*.json") if set(p.stem.split("_")) <= entities]
        for sidecar in sorted(sidecars, key=lambda path: -len(path.stem)):
            with reading(sidecar, "JSON"):
                content = json.loads("".join(read_lines(sidecar, detect_encoding(sidecar))))
                for name, entry in content.items():
                    if table.column(name) == column and "Levels" in entry:
                        return _meanings(entry["Levels"])
    return {}


def _meanings(levels: dict[str, str | dict[str, str]]) -> dict[str, str]:
    texts = {
        code: text if isinstance(text, str) else text.get("Description", code)
        for code, text in levels.items()
    }
    described = {code: described_state(text) for code, text in texts.items()}
    counts, meanings = Counter(described.values()), {}
    for code, text in texts.items():
        # "Active wake" and "quiet wake" stay two states.
        state = known_state(text) or (described[code] if counts[described[code]] == 1 else None)
        # A level that is a word already says more than its description.
        is_word = len(code) > 2 and not looks_numeric(code)
        if state and not (is_word and known_state(code)):
            meanings[code_key(code)] = state
        elif looks_numeric(code):
            meanings[code_key(code)] = text
    return meanings
