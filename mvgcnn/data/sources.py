"""A recording before it is read: where it is, how to read it, and where its labels are."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mvgcnn.core import InputError, as_file_name, notice, readable
from mvgcnn.data.cache import fingerprint, key_of, load_traces, traces_from, traces_request
from mvgcnn.imaging import (
    EXCLUDE_HELP,
    AnyAtlas,
    Rig,
    RigSource,
    load_atlas,
    load_rig,
    rig_settings,
)
from mvgcnn.io import (
    AUTO,
    CODES_REMEDY,
    InMemory,
    ManualScoring,
    ReadOptions,
    Traces,
    as_file,
    as_mask_option,
    as_number,
    as_positive,
    as_text,
    as_truth,
    check_scoring_times,
    manual_scoring_beside,
    name_in_memory,
    option,
    options_of,
    read_exclusions,
    read_manual_scoring,
    recording_in_memory,
    report_other_exclusions,
    split_variable,
    takes_options,
    with_exclusions,
)
from mvgcnn.timing import Clock


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(ReadOptions):
    """One recording, and all the options for reading it and its labels. Made by `Source.make`.

    Attributes:
        content: The recording's file, or the recording itself.
        name: Its name in the `recording` column of tables.
        atlas: The regions into which a movie is cut.
        atlas_name: The argument of `load_atlas` for it; None for an atlas that came with a model.
        state: One label for the whole recording, in place of a manual scoring.
        split: The part of the split that a manifest puts it in: train, val or test.
        start: The wall clock at its first frame, in place of the file's own.
        is_alone: Whether it is the only recording. Rows of `exclude` then need not name it.
    """

    content: Path | InMemory
    name: str
    subject: str
    atlas: AnyAtlas | None = None
    atlas_name: str | None = None
    state: str | None = None
    split: str | None = None
    start: Clock | None = None
    is_alone: bool = True

    rig: Rig | None = option(
        as_file,
        "a file",
        "For raw movies: a YAML file or a dictionary with the options of `preprocess`.",
    )
    exclude: Path | None = option(as_file, "a file", EXCLUDE_HELP)
    scoring: Path | ManualScoring | None = option(
        as_file,
        "a file",
        "A manual scoring to compare with, in place of one in or beside the recording: a file, or "
        "a list with one label per epoch. Epochs then lie on its grid.",
    )
    codes: str | None = option(
        as_text,
        "a text",
        'What the bare numbers in the manual scoring mean, as in "1=wake,2=nrem,3=rem".',
    )
    scoring_epoch_s: float | None = option(
        as_positive,
        "seconds, above 0",
        "The manual scoring's epoch length, if it has no times. By default the model's.",
    )
    scoring_offset_s: float | None = option(
        as_number,
        "seconds",
        "Seconds to add to the manual scoring's times; positive if it began after the imaging. "
        "Without it, a manual scoring and a recording that both have a clock go by the clock.",
        aliases=("scoring_offset",),
    )
    from_s: float | None = option(
        as_number,
        "seconds",
        "Use only the epochs from this second on. They keep the recording's own times.",
    )
    to_s: float | None = option(
        as_positive, "seconds, above 0", "Use only the epochs up to this second."
    )
    by_position: bool = option(
        as_truth,
        "true or false",
        "Take the regions in the model's order, whatever their names.",
        False,
    )
    fill_missing: bool = option(
        as_truth,
        "true or false",
        "Let a missing region's mirror image or nearest neighbour stand in for it.",
        False,
    )

    @classmethod
    def make(cls, content: Path | InMemory, **settings: Any) -> "Source":
        """Make a source from settings as a user gave them. None means the default.

        This checks them and loads the rig; `with_atlas` adds the atlas. The name and the subject
        are by default the file's name.
        """
        values = {name: value for name, value in settings.items() if value is not None}
        check_scoring_times(values.get("scoring_epoch_s"), values.get("scoring_offset_s"))
        for name, declared in options_of(cls).items():
            value = values.get(name)
            if name in _FILE_OPTIONS:  # a rig or a manual scoring may also be in memory
                if isinstance(value, str | os.PathLike):
                    values[name] = declared.parse(value) if value else None
            elif value is not None:
                values[name] = declared.checked(name, value)
        check_part(values.get("from_s"), values.get("to_s"))
        if values.get("rig") is not None:
            # The user's mask replaces the rig's own, which then need not exist.
            values["rig"] = load_rig(values["rig"], mask=values.get("mask"))
        elif values.get("mask") == AUTO:
            raise InputError("The mask `auto` is drawn for a raw movie. Give its rig, or a file.")
        name = (content if isinstance(content, Path) else name_in_memory(content)).name
        return cls(content=content, **{"name": name, "subject": name} | values)

    def with_atlas(self, name: str | Path | None, default: AnyAtlas | None = None) -> "Source":
        """Return a copy with the atlas of this name, or else the rig's, or else `default`."""
        name = name or (self.rig.atlas if self.rig else None)
        if not name:
            return replace(self, atlas=default, atlas_name=None)
        return replace(self, atlas=load_atlas(name), atlas_name=str(name))

    def to_json(self) -> dict[str, Any]:
        """Return it as plain values, with absolute paths. What is only in memory becomes None."""
        stored = {name: getattr(self, name) for name in _STORED_FIELDS}
        is_dark_in_memory = self.rig is not None and isinstance(self.rig.dark, np.ndarray)
        is_on_disk = isinstance(self.content, Path) and not is_dark_in_memory
        stored |= {
            "path": self.path if is_on_disk else None,
            "atlas": self.atlas_name,
            "rig": rig_settings(self.rig) if self.rig and is_on_disk else None,
            "scoring": self.scoring if isinstance(self.scoring, Path) else None,
            "start": self.start and self.start.to_json(),
        }
        return change_paths(stored, lambda path: readable(os.path.abspath(path)))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], model_atlas: AnyAtlas | None = None) -> "Source":
        """Make a source from the result of `to_json`. Earlier releases stored fewer keys."""
        stored = change_paths(stored, as_file_name)
        settings = {name: stored.get(name) for name in _STORED_FIELDS}
        start = Clock.from_json(stored["start"]) if stored.get("start") else None
        source = cls.make(Path(stored["path"]), start=start, **settings)
        return source.with_atlas(stored.get("atlas"), model_atlas)

    @property
    def path(self) -> Path:
        """Its file, or a name for messages if it is in memory."""
        return self.content if isinstance(self.content, Path) else name_in_memory(self.content)

    @property
    def part_s(self) -> tuple[float, float]:
        """The start and the end of the part to use, in seconds from the first frame."""
        return self.from_s or 0.0, self.to_s or math.inf

    @property
    def for_reader(self) -> ReadOptions:
        """The options for the reader: the rig if there is one, or else what the atlas expects."""
        if self.rig:
            return self.rig.overridden(self)
        # Prefer a movie if there is an atlas, unless it may be only a model's default.
        return replace(
            self,
            expected_frame_shape=self.atlas.frame_shape if self.atlas else None,
            prefers_movie=bool(self.atlas) and not self.expected_regions,
        )

    def key(self) -> str:
        """Return a text that changes with its options and its files. No movie is read for it."""
        scoring = self.scoring or manual_scoring_beside(self.path)
        tables = [path for path in (scoring, self.exclusion_table) if isinstance(path, Path)]
        # What a label means may be stated in yet another file, as in BIDS.
        labels = None
        if isinstance(scoring, Path) and not self.state:
            labels = read_manual_scoring(scoring, self.codes, self.name).labels.tolist()
        return key_of(
            self.to_json(),
            labels,
            traces_request(self.path, self.for_reader, self.atlas),
            [fingerprint(split_variable(path)[0]) for path in tables],
        )

    def read_traces(self) -> Traces:
        """Read its traces.

        Excluded intervals are left out here only with a rig, whose detrending must skip them.
        """
        options = self.for_reader
        excluded = self.read_excluded() if self.rig else None
        if isinstance(self.content, Path):
            return load_traces(self.content, options, self.atlas, excluded)
        recording = recording_in_memory(self.content, options)
        return traces_from(recording, options, self.atlas, excluded)

    @property
    def exclusion_table(self) -> Path | None:
        """The table of intervals to leave out: its own, or else the rig's."""
        return self.exclude or (self.rig.exclude if self.rig else None)

    def read_excluded(self) -> np.ndarray | None:
        """Read the intervals (interval, 2) to leave out, if there is a table of them."""
        path = self.exclusion_table
        return read_exclusions(path, self.name, self.is_alone) if path else None

    def without_excluded(self, traces: Traces) -> Traces:
        """Leave the excluded intervals out of its traces. With a rig, reading has done that."""
        return traces if self.rig else with_exclusions(traces, self.read_excluded())

    def read_labels(self, traces: Traces) -> ManualScoring | None:
        """Read the manual scoring: the user's, or else one beside the file, or else one in it."""
        if self.state:
            return None
        has_file = isinstance(self.content, Path | Traces)
        scoring = self.scoring or (manual_scoring_beside(self.path) if has_file else None)
        if isinstance(scoring, Path):
            scoring = read_manual_scoring(scoring, self.codes, self.name)
        if scoring and scoring.picked:
            scoring = scoring.picked
            sentence = "only the rows that a person labelled or confirmed are used."
            notice("only_labels_by_person", sentence, scoring.source)
        if self.codes and traces.scoring and not scoring:
            sentence = f"the codes do not apply to the labels inside it. {CODES_REMEDY}"
            notice("codes_not_applied", sentence, self.path)
        return scoring or traces.scoring


_STORED_FIELDS = ["name", "subject", "state", "split", "is_alone", "expected_regions"]
_STORED_FIELDS += options_of(Source)
_FILE_PARSERS = (as_file, as_mask_option)
_FILE_OPTIONS = [name for name, kind in options_of(Source).items() if kind.parse in _FILE_PARSERS]


def check_part(from_s: float | None, to_s: float | None) -> None:
    """Refuse a part of a recording that starts before it, or does not end after it starts."""
    from_s = from_s or 0.0
    if not 0 <= from_s < (to_s or math.inf):
        end = f"{to_s:.10g} s" if to_s else "the end"
        raise InputError(
            f"The part from {from_s:.10g} s to {end} is no part of a recording. Give seconds from "
            "its start, the smaller first."
        )


def check_exclusion_names(sources: Sequence[Source]) -> None:
    """Tell the user of rows in their tables of exclusions that name none of these recordings."""
    for path in dict.fromkeys(source.exclusion_table for source in sources):
        if path:
            names = [source.name for source in sources if source.exclusion_table == path]
            report_other_exclusions(path, names)


def change_paths(stored: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """Apply `change` to each path in a source's JSON, or in its entry in sources.json."""
    changed = dict(stored)
    for key, value in stored.items():
        is_file_key = key in (*_FILE_OPTIONS, "path", "atlas", "dark", "source")
        if isinstance(value, dict):
            changed[key] = change_paths(value, change)
        elif is_file_key and isinstance(value, str | Path):
            text = str(value)
            is_keyword = text in (AUTO, "published") or text.startswith("grid:")
            changed[key] = text if is_keyword else change(text)
    return changed


@takes_options(ReadOptions)
def read_traces(
    path: str | Path,
    atlas: str | Path | None = None,
    *,
    rig: RigSource | None = None,
    exclude: str | Path | None = None,
    **options: Any,
) -> Traces:
    """Read the traces in a file, or reduce a registered movie to the traces of its regions.

    Args:
        path: A recording in any format that `score` takes.
        atlas: For a movie: a label image, "published", or a grid such as "grid:4x4".
        rig: For a raw movie: a YAML file or a dictionary with the options of `preprocess`.
        exclude: A table of intervals to leave out, with `onset_s`, and `duration_s` or `end_s`.
        **options: Those of `ReadOptions`, such as `variable` and `rate_hz`.

    Returns:
        The `Traces`. Those of a movie are cached, so a second call is quick.

    Example:
        >>> mvgcnn.read_traces("mouse1.csv")
        <Traces of mouse1.csv: 2 regions x 480 frames at 10 Hz>
    """
    source = Source.make(Path(path), rig=rig, exclude=exclude, **options).with_atlas(atlas)
    check_exclusion_names([source])
    return source.without_excluded(source.read_traces())
