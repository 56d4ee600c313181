"""A recording before it is read: where it is, how to read it, and where its labels are."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mvgcnn.core import notice
from mvgcnn.data.cache import expected_of, load_traces, traces_by
from mvgcnn.imaging import AnyAtlas, Rig, RigSource, load_atlas, load_rig
from mvgcnn.io import (
    CODES_REMEDY,
    InMemory,
    ManualScoring,
    ReadOptions,
    Traces,
    manual_scoring_beside,
    name_in_memory,
    read_exclusions,
    read_manual_scoring,
    recording_in_memory,
    with_exclusions,
)
from mvgcnn.timing import Clock


@dataclass(frozen=True)
class Source:
    """One recording and the settings for reading it.

    Attributes:
        content: The recording's file, or the recording itself.
        scoring: Its manual scoring, in place of one beside it or inside it.
        state: One label for the whole recording, in place of a manual scoring.
        codes, scoring_epoch_s: How to read a manual scoring that has bare numbers or no times.
        split: The part that a manifest puts it in.
        expected_regions: How many a model takes. It can settle which array or axis is meant.
        scoring_offset_s: What to add to the manual scoring's times.
        start: The wall clock at its first frame, in place of the file's own.
        rig: Makes it a raw movie. `options` override the rig's own.
        exclude: A table of intervals to leave out, in place of the rig's.
        is_alone: Whether that table is about this recording only, unless it says otherwise.
        by_position: Whether to take its regions in the model's order, whatever their names.
        fill_missing: Whether another region may stand in for one that it lacks.
    """

    content: Path | InMemory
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
    scoring_offset_s: float | None = None
    start: Clock | None = None
    rig: Rig | None = None
    exclude: Path | None = None
    is_alone: bool = True
    by_position: bool = False
    fill_missing: bool = False

    @property
    def path(self) -> Path:
        return self.content if isinstance(self.content, Path) else name_in_memory(self.content)

    def read_traces(self) -> Traces:
        """Excluded intervals are left out here only with a rig, whose trends must not see them."""
        rig, atlas, regions = (
            self.rig and self.rig.overridden(self.options),
            self.atlas,
            self.expected_regions,
        )
        options, excluded = (
            (rig.read_options, self.read_excluded()) if rig else (self.options, None)
        )
        if isinstance(self.content, Path):
            traces = load_traces(self.content, options, atlas, regions, rig, excluded)
        else:
            recording = recording_in_memory(self.content, options, expected_of(atlas, regions, rig))
            traces = traces_by(recording, options, atlas, rig, excluded)
        return rig.with_steps(traces) if rig else traces

    def read_excluded(self) -> np.ndarray | None:
        path = self.exclude or (self.rig.exclude if self.rig else None)
        return read_exclusions(path, self.name, self.is_alone) if path else None

    def read_labels(self, traces: Traces) -> ManualScoring | None:
        """The manual scoring that was given, else the one beside the file, else the one in it."""
        if self.state:
            return None
        has_file = isinstance(self.content, Path | Traces)
        scoring = self.scoring or (manual_scoring_beside(self.path) if has_file else None)
        if isinstance(scoring, Path):
            scoring = read_manual_scoring(scoring, self.codes, self.name)
        if scoring and scoring.picked:
            scoring = scoring.picked
            notice(
                "only_labels_by_person",
                "only the rows that a person labelled or confirmed are used.",
                scoring.source,
            )
        if self.codes and traces.scoring and not scoring:
            notice(
                "codes_not_applied",
                f"the codes do not apply to the labels inside it. {CODES_REMEDY}",
                self.path,
            )
        return scoring or traces.scoring


def rig_with(rig: RigSource | None, options: ReadOptions) -> Rig | None:
    """Load a rig. A mask among the `options` stands in for its own, which then need not exist."""
    return None if rig is None else load_rig(rig, mask=options.mask)


def read_traces(
    path: str | Path,
    atlas: str | Path | None = None,
    *,
    variable: str | None = None,
    rate_hz: float | None = None,
    axes: str | None = None,
    channel: int | None = None,
    mask: str | Path | None = None,
    rig: RigSource | None = None,
    exclude: str | Path | None = None,
) -> Traces:
    """Read the traces in a file, or reduce a registered movie to the traces of its regions.

    Args:
        path: A recording in any format that `score` takes.
        atlas: For a movie: a label image, "published", or a grid such as "grid:4x4".
        variable: The array to read, or channels separated by commas, where a file has several.
        rate_hz: Frames a second, in place of the file's own.
        axes: The order of the axes, such as "tyx" or "rt", where it is not clear.
        channel: The colour channel of a movie that has several, counted from 0.
        mask: A picture that is not zero on the brain, in place of the file's own.
        rig: For a raw movie: a YAML file or a dictionary with the options of `preprocess`.
        exclude: A table of intervals to leave out, with onset_s, and duration_s or end_s.

    Returns:
        The `Traces`. Those of a movie are cached, so a second call is quick.

    Example:
        >>> mvgcnn.read_traces("mouse1.csv")
        <Traces of mouse1.csv: 2 regions x 480 frames at 10 Hz>
    """
    options = ReadOptions(variable, rate_hz, axes, channel, Path(mask) if mask else None)
    settings = rig_with(rig, options)
    atlas, name = atlas or (settings.atlas if settings else None), Path(path).name
    source = Source(
        Path(path),
        name,
        name,
        options,
        load_atlas(atlas) if atlas else None,
        rig=settings,
        exclude=Path(exclude) if exclude else None,
    )
    traces = source.read_traces()
    return traces if settings else with_exclusions(traces, source.read_excluded())
