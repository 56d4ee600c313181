"""A recording before it is read: where it is, how to read it, and where its labels are."""

from dataclasses import dataclass, field
from pathlib import Path

from mvgcnn.data.cache import load_traces
from mvgcnn.imaging.atlas import AnyAtlas
from mvgcnn.io.folders import manual_scoring_beside
from mvgcnn.io.labels.files import OWN_CODES, read_manual_scoring
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.recording import ReadOptions, Traces
from mvgcnn.notices import notice


@dataclass(frozen=True)
class Source:
    """
    Attributes:
        content: The recording's file.
        scoring: Its manual scoring, in place of one beside it or inside it.
        state: One label for the whole recording, in place of a manual scoring.
        codes, scoring_epoch_s: How to read a manual scoring that has bare numbers or no times.
        split: The part that a manifest puts it in.
        expected_regions: How many a model takes. It can settle which array or axis is meant.
    """

    content: Path
    name: str
    subject: str
    options: ReadOptions = field(default_factory=ReadOptions)
    atlas: AnyAtlas | None = None
    scoring: Path | ManualScoring | None = None
    state: str | None = None
    codes: str | None = None
    scoring_epoch_s: float | None = None
    split: str | None = None
    expected_regions: int | None = None

    @property
    def path(self) -> Path:
        return self.content

    def read_traces(self) -> Traces:
        return load_traces(self.content, self.options, self.atlas, self.expected_regions)

    def read_labels(self, traces: Traces) -> ManualScoring | None:
        """The manual scoring that was given, else the one beside the file, else the one in it."""
        if self.state:
            return None
        scoring = self.scoring or (manual_scoring_beside(self.path) if self.path.exists() else None)
        if isinstance(scoring, Path):
            scoring = read_manual_scoring(scoring, self.codes, self.name)
        if self.codes and traces.scoring and not scoring:
            notice(f"{self.path}: the codes do not apply to the labels inside it. {OWN_CODES}")
        scoring = scoring or traces.scoring
        return scoring.timed(self.scoring_epoch_s) if scoring and self.scoring_epoch_s else scoring
