"""From a recording to the epochs that a network takes.

Training, the holdout report, scoring and explaining all come through `prepare`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, listing, notice, warn
from mvgcnn.data.epochs import EpochLayout, Epochs, check_length, cut_epochs
from mvgcnn.data.provenance import recording_digests
from mvgcnn.data.quality import measure_epochs
from mvgcnn.data.sources import Source
from mvgcnn.imaging import choose_stand_ins, is_paper_atlas, positions_of
from mvgcnn.io import (
    BLIND_STATE,
    UNSCORED,
    ManualScoring,
    Traces,
    has_names,
    warn_if_picked,
    with_exclusions,
)
from mvgcnn.timing import frames_in


@dataclass(frozen=True)
class NetworkInput:
    """What a network takes from a recording.

    Attributes:
        regions: Its input channels, in order.
        source_regions: All channels of the training data, of which `regions` may be some.
        merged_states: Labels that count as another state, such as rem as sleep.
        for_scoring: Whether to score all the signal. A missing rate is then assumed, and a
            recording without epochs of the training's length is cut so that no frame is skipped.
        has_context: Whether the network sees neighbours, which must be as far apart as in training.
    """

    layout: EpochLayout
    regions: tuple[str, ...]
    source_regions: tuple[str, ...]
    merged_states: dict[str, str]
    for_scoring: bool = False
    has_context: bool = False


def prepare(source: Source, wanted: NetworkInput) -> Epochs:
    """Read a recording, match its regions, cut it into epochs, and give them their labels."""
    traces, layout = source.read_traces(), wanted.layout
    digests = recording_digests(source, traces)
    rows = region_rows(source, traces, wanted.regions, wanted.source_regions)
    if traces.rate_hz is None and wanted.for_scoring:
        notice(
            "rate_assumed",
            f"states no rate; taking the model's {layout.rate_hz:g} Hz. "
            "--rate (rate_hz in Python) sets another.",
            traces.path,
        )
        traces.rate_hz = layout.rate_hz
    if not source.rig:
        traces = with_exclusions(traces, source.read_excluded())
    if source.start:
        traces.set_timing(start=source.start)
    check_length(traces, layout.window_s)  # first: a very short file seldom has usable labels
    scoring = aligned_scoring(source, traces, layout.step_s)
    if wanted.for_scoring and not (wanted.has_context and layout.step_s > layout.window_s):
        layout = replace(layout, step_s=_scoring_step_s(traces, scoring, layout))
    epochs = cut_epochs(traces, layout, _first_onset_s(scoring, layout.step_s))
    epochs = replace(epochs, rows=rows)

    table = pd.DataFrame(
        {
            "recording": source.name,
            "epoch": np.arange(len(epochs)),
            "onset_s": epochs.onset_s,
            "duration_s": layout.step_s,
        }
    )
    if scoring or source.state:
        table["manual"] = (
            scoring.labels_at(epochs.onset_s, layout.step_s) if scoring else source.state
        )
        table["manual"] = table.manual.replace(wanted.merged_states)
    if scoring and scoring.blind:
        table[BLIND_STATE] = scoring.blind.labels_at(epochs.onset_s, layout.step_s)
        table[BLIND_STATE] = table[BLIND_STATE].replace(wanted.merged_states)
    if wanted.for_scoring and scoring and not table.manual.equals(table.get(BLIND_STATE)):
        warn_if_picked(scoring)
    if scoring and scoring.is_picked:
        _note_labels_between_epochs(scoring, (table.manual != UNSCORED).sum() * layout.step_s)
    table = table.assign(subject=source.subject, reason=epochs.faults())
    measures = measure_epochs(epochs, np.flatnonzero(table.reason == ""))
    start = source.start or (scoring.start if scoring else None) or traces.timing.start
    raw = replace(traces, values=traces.values[:0].copy()) if traces.checks else None
    return replace(
        epochs,
        table=table,
        measures=measures,
        scoring=scoring,
        start=start,
        raw=raw,
        digests=digests,
    )


def _note_labels_between_epochs(scoring: ManualScoring, used_s: float) -> None:
    labelled_s = scoring.times()[1][scoring.labels != UNSCORED].sum()
    if used_s < 0.99 * labelled_s:
        notice(
            "labels_between_epochs",
            f"only {used_s:.10g} of its {labelled_s:.10g} s of labels fill an "
            "epoch. The others were given on other epochs, and are left out.",
            scoring.source,
        )


def _first_onset_s(scoring: ManualScoring | None, step_s: float) -> float:
    """Epochs lie on the grid of a manual scoring's epochs. A table of bouts has no grid."""
    if scoring is None or scoring.onset_s is None or not scoring.epoch_s:
        return 0.0
    places = pd.Series(scoring.onset_s / step_s).round(6) % 1
    # Picked labels may be of several grids, if the epochs have moved meanwhile.
    return float(places.round(6).mode()[0] if scoring.is_picked else places[0]) * step_s


def _scoring_step_s(traces: Traces, scoring: ManualScoring | None, layout: EpochLayout) -> float:
    """Choose the epoch length for scoring.

    It is that of the file or of its labels, if it is within one frame of the length in training.
    Otherwise it is a length at which the network skips no frame.
    """
    manual_s = scoring.epoch_s if scoring else None
    for epoch_s in (traces.timing.stored_epoch_s, manual_s):
        if epoch_s and abs(frames_in(epoch_s, layout.rate_hz) - layout.step_frames) <= 1:
            return epoch_s
    return min(layout.step_s, layout.window_s)


_FILL = "--fill-missing (fill_missing in Python or a manifest) lets other regions stand in."


def region_rows(
    source: Source, traces: Traces, regions: Sequence[str], source_regions: Sequence[str]
) -> np.ndarray:
    """Find the row of each region: by name if both sides have names, otherwise by position.

    `regions` are some or all of `source_regions`, the channels of the training data.
    """
    names, count, by_position = traces.regions, len(traces.values), source.by_position
    if by_position or not (has_names(names) and has_names(source_regions)):
        fitting = [expected for expected in (source_regions, regions) if len(expected) == count]
        if not fitting and traces.values.shape[1] in (len(source_regions), len(regions)):
            raise InputError(
                f"{traces.path}: has {count} region(s) of {traces.values.shape[1]} frames, so its "
                "axes are probably the other way round. Say so with --axes (axes= in Python)."
            )
        if not fitting:
            raise InputError(
                f"{traces.path}: has {count} region(s), and the model expects {len(regions)} "
                f"({listing(regions, 4)}). Use the model's atlas, choose with --variable, or "
                "train a model on these regions."
            )
        if count > 1 and not by_position and has_names(names) != has_names(source_regions):
            notice(
                "regions_matched_by_position",
                f"regions cannot be matched by name, so they are taken in the "
                f"model's order ({listing(fitting[0], 3)}).",
                traces.path,
            )
        names = tuple(fitting[0])
    if source.fill_missing:
        return _filled(source, traces, regions, names)
    positions = positions_of(regions, names)
    if missing := [name for name, at in zip(regions, positions, strict=True) if at is None]:
        raise InputError(
            f"{traces.path}: lacks regions that the model expects: {listing(missing, 5)} (it has "
            f"{listing(names, 5)}). Use the model's atlas, rename the columns, or add "
            f"--by-position if they are in the model's order. {_FILL}"
        )
    rows = np.array(positions)
    if empty := [
        traces.regions[row] for row in rows if traces.regions[row] in traces.empty_regions
    ]:
        raise InputError(
            f"{traces.path}: no pixels lie under the mask in {listing(empty)}. To check the mask "
            f"and the registration, run `mvgcnn inspect {_inspect_options(source)} --picture "
            f"check.png`. If they are right, {_FILL}"
        )
    if blank := [traces.regions[row] for row in rows if np.isnan(traces.values[row]).all()]:
        notice(
            "regions_without_values",
            f"has no values for {listing(blank)}, so no epoch is scored. {_FILL}",
            traces.path,
        )
    return rows


def _inspect_options(source: Source) -> str:
    if source.rig and source.rig.landmarks and source.atlas and is_paper_atlas(source.atlas):
        return "MOVIE --rig RIG"
    return "MOVIE --rig RIG --atlas ATLAS" if source.rig else "MOVIE --atlas ATLAS"


def _filled(
    source: Source, traces: Traces, regions: Sequence[str], names: Sequence[str]
) -> np.ndarray:
    """Find the rows, with a stand-in for each region that is absent or has no value at all.

    `names` are those of the rows.
    """
    present = [
        name for name, row in zip(names, traces.values, strict=True) if np.isfinite(row).any()
    ]
    missing = [
        name for name, at in zip(regions, positions_of(regions, present), strict=True) if at is None
    ]
    others = choose_stand_ins(missing, present, source.atlas)
    if lost := [name for name in missing if name not in others]:
        raise InputError(
            f"{traces.path}: nothing can stand in for {listing(lost, 5)} (it has "
            f"{listing(present, 5)}). That takes the same area on the other side, or an --atlas "
            "that names both these regions and the recording's."
        )
    if missing:
        pairs = listing((f"{other} for {name}" for name, other in others.items()), 8)
        warn(
            "regions_filled",
            f"lacks {len(missing)} of the model's {len(regions)} regions, so others "
            f"stand in: {pairs}. That costs accuracy; a blind check in `mvgcnn review` tells how "
            "much is left.",
            traces.path,
        )
    return np.array(positions_of([others.get(name, name) for name in regions], names))


def aligned_scoring(source: Source, traces: Traces, step_s: float) -> ManualScoring | None:
    """The source's manual scoring, in seconds from the first frame.

    A list without times has one label for each stored epoch, or else for each `step_s`.
    """
    found, offset_s = source.read_labels(traces), source.scoring_offset_s
    if found is None:
        if offset_s:
            notice(
                "offset_without_scoring",
                "has no manual scoring, so the offset does nothing.",
                traces.path,
            )
        return None
    label_s = source.scoring_epoch_s or traces.timing.stored_epoch_s or step_s
    is_assumed = found.onset_s is None and not source.scoring_epoch_s
    scoring = found.timed(label_s, traces.length_s - (offset_s or 0))
    if offset_s is not None:
        scoring = scoring.shifted(offset_s)
        if is_assumed and offset_s and not traces.timing.stored_epoch_s:
            notice(
                "epoch_length_assumed",
                f"epochs are taken to last {label_s:g} s; see --scoring-epoch.",
                found.source,
            )
    elif found is not traces.scoring:
        scoring = _by_clock(scoring, traces)
    scoring.check_length(traces.length_s, strict=is_assumed)
    return scoring


def _by_clock(scoring: ManualScoring, traces: Traces) -> ManualScoring:
    """Go by the clock if both have one. Otherwise say what is assumed."""
    source, start, first_s = scoring.source, traces.timing.start, traces.timing.first_s
    if scoring.start and start:
        delay_s = scoring.start.delay_after(start, scoring.end_s, traces.length_s)
        if -scoring.end_s < delay_s < traces.length_s:
            if delay_s:
                notice(
                    "scoring_aligned_by_clock",
                    f"starts at {scoring.start} and the recording at {start}, so "
                    f"{delay_s:g} s are added to its times. --scoring-offset sets another offset.",
                    source,
                )
            return scoring.shifted(delay_s)
        warn(
            "clocks_do_not_overlap",
            f"starts at {scoring.start} and the recording at {start}, so by the clock "
            "they share no time. They are taken to start together; --scoring-offset settles it.",
            source,
        )
        return scoring
    if scoring.start:
        notice(
            "common_start_assumed",
            f"the recording is taken to start with it, at {scoring.start}. "
            "If it did not, give --start or --scoring-offset.",
            source,
        )
    elif abs(first_s) * traces.stored_rate_hz > 1.5:
        notice(
            "times_counted_from_first_frame",
            f"its times start at {first_s:.10g} s, and those of {source} are taken "
            f"to count from its first frame. If they are on the recording's own clock, add "
            f"--scoring-offset {-first_s:.10g}.",
            traces.path,
        )
    return scoring
