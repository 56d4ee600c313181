"""A cohort as a list of recordings, before any of them is read."""

from dataclasses import dataclass
from pathlib import Path

from mvgcnn.io.recording import ReadOptions


@dataclass(frozen=True)
class Source:
    """One recording. Its labels are `state`, else the file `scoring`, else its own scoring."""

    path: Path
    name: str
    subject: str
    options: ReadOptions
    scoring: Path | None = None
    state: str | None = None
    codes: str | None = None
    scoring_epoch_s: float | None = None
    split: str | None = None
