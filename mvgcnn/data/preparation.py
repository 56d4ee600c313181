"""From a recording to the epochs that a network takes.

Training, the holdout report, scoring and explaining all come through `prepare`.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress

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
    warn_if_predicted,
)
from mvgcnn.timing import frames_in

_FILL_REMEDY = "--fill-missing (fill_missing= in Python) lets other regions stand in."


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
    _: KW_ONLY
    for_scoring: bool = False
    has_context: bool = False


def prepare(source: Source, network_input: NetworkInput) -> Epochs:
    """Read a recording, match its regions, cut it into epochs, and give them their labels."""
    layout = network_input.layout
    traces = source.read_traces()
    digests = recording_digests(source, traces)
    rows = _region_rows(source, traces, network_input)
    if traces.rate_hz is None and network_input.for_scoring:
        sentence = f"states no rate; taking the model's {layout.rate_hz:g} Hz."
        remedy = "--rate (rate_hz in Python) sets another."
        notice("rate_assumed", f"{sentence} {remedy}", traces.path)
        traces.rate_hz = layout.rate_hz
    traces = source.without_excluded(traces)
    if source.start:
        traces.set_timing(start=source.start)
    check_length(traces, layout.window_s)  # first: a very short file seldom has usable labels
    scoring = aligned_scoring(source, traces, layout.step_s)
    warn_if_predicted(scoring)
    must_keep_step = network_input.has_context and layout.step_s > layout.window_s
    if network_input.for_scoring and not must_keep_step:
        layout = replace(layout, step_s=_scoring_step_s(traces, scoring, layout))
    epochs = cut_epochs(traces, layout, _first_onset_s(scoring, layout.step_s), source.part_s)
    epochs = replace(epochs, rows=rows, scoring=scoring, digests=digests)
    table = _epoch_table(source, epochs, network_input)
    return replace(
        epochs,
        table=table,
        measures=measure_epochs(epochs, np.flatnonzero(table.reason == "")),
        start=source.start or (scoring and scoring.start) or traces.timing.start,
        raw=replace(traces, values=traces.values[:0].copy()) if traces.checks else None,
    )


def read_again(source: Source, digests: tuple[str, ...], rate_hz: float) -> Traces:
    """Return the traces that `prepare` read, by their `digests`. `rate_hz` is for a missing one."""
    traces = source.read_traces()
    if recording_digests(source, traces) != digests:
        raise InputError(f"{source.path}: has changed since it was scored. Score it again.")
    traces.rate_hz = traces.rate_hz or rate_hz
    return source.without_excluded(traces)


def _epoch_table(source: Source, epochs: Epochs, network_input: NetworkInput) -> pd.DataFrame:
    """Make `Epochs.table`, with each epoch's label."""
    scoring = epochs.scoring
    step_s = epochs.layout.step_s
    table = pd.DataFrame({"recording": source.name, "epoch": np.arange(len(epochs))})
    table = table.assign(onset_s=epochs.onset_s, duration_s=step_s)
    if source.state:
        table["manual"] = network_input.merged_states.get(source.state, source.state)
    elif scoring:
        for column, labelled in (("manual", scoring), (BLIND_STATE, scoring.blind)):
            if labelled:
                labels = pd.Series(labelled.labels_at(epochs.onset_s, step_s))
                table[column] = labels.replace(network_input.merged_states)
        if network_input.for_scoring and not table.manual.equals(table.get(BLIND_STATE)):
            warn_if_picked(scoring)
        if scoring.is_picked and not (source.from_s or source.to_s):
            _note_labels_between_epochs(scoring, (table.manual != UNSCORED).sum() * step_s)
    return table.assign(subject=source.subject, reason=epochs.faults())


def _note_labels_between_epochs(scoring: ManualScoring, used_s: float) -> None:
    labelled_s = scoring.times()[1][scoring.labels != UNSCORED].sum()
    if used_s < 0.99 * labelled_s:
        sentence = f"only {used_s:.10g} of its {labelled_s:.10g} s of labels fill an epoch."
        outcome = "The others were given on other epochs, and are left out."
        notice("labels_between_epochs", f"{sentence} {outcome}", scoring.source)


def _first_onset_s(scoring: ManualScoring | None, step_s: float) -> float:
    """Return the onset that puts epochs on the manual scoring's grid. Bouts have no grid."""
    if scoring is None or scoring.onset_s is None or not scoring.epoch_s:
        return 0.0
    phases = pd.Series(scoring.onset_s / step_s).round(6) % 1
    # Picked labels may lie on several grids, if the epochs were moved between two reviews.
    phase = phases.round(6).mode()[0] if scoring.is_picked else phases[0]
    return float(phase) * step_s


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


def _region_rows(source: Source, traces: Traces, network_input: NetworkInput) -> np.ndarray:
    """Find the row of each of the network's regions: by name if both sides have names."""
    regions = network_input.regions
    names = traces.regions
    if source.by_position or not (has_names(names) and has_names(network_input.source_regions)):
        names = _names_by_position(source, traces, network_input)
    if source.fill_missing:
        return _rows_with_stand_ins(source, traces, regions, names)
    missing = _missing_regions(regions, names)
    if missing:
        raise InputError(
            f"{traces.path}: lacks regions that the model expects: {listing(missing, 5)} (it has "
            f"{listing(names, 5)}). Use the model's atlas, rename the columns, or add "
            f"--by-position if they are in the model's order. {_FILL_REMEDY}"
        )
    rows = np.array(positions_of(regions, names))
    empty = [traces.regions[row] for row in rows if traces.regions[row] in traces.empty_regions]
    if empty:
        raise InputError(
            f"{traces.path}: no pixels lie under the mask in {listing(empty)}. To check the mask "
            f"and the registration, run `mvgcnn inspect {_inspect_arguments(source)} --picture "
            f"check.png`. If they are right, {_FILL_REMEDY}"
        )
    blank = [traces.regions[row] for row in rows if np.isnan(traces.values[row]).all()]
    if blank:
        sentence = f"has no values for {listing(blank)}, so no epoch is scored. {_FILL_REMEDY}"
        notice("regions_without_values", sentence, traces.path)
    return rows


def _names_by_position(
    source: Source, traces: Traces, network_input: NetworkInput
) -> tuple[str, ...]:
    """Name the rows as all channels of the training data, or else as the network's regions."""
    count, frames = traces.values.shape
    regions = network_input.regions
    names_by_count = {len(names): names for names in (regions, network_input.source_regions)}
    amount = "1 region" if count == 1 else f"{count} regions"
    if count not in names_by_count and frames in names_by_count:
        raise InputError(
            f"{traces.path}: has {amount} of {frames} frames, so its axes are probably the other "
            "way round. Say so with --axes (axes= in Python)."
        )
    if count not in names_by_count:
        raise InputError(
            f"{traces.path}: has {amount}, and the model expects {len(regions)} "
            f"({listing(regions, 4)}). Use the model's atlas, choose with --variable, or "
            "train a model on these regions."
        )
    names = names_by_count[count]
    one_side_has_names = has_names(traces.regions) != has_names(network_input.source_regions)
    if count > 1 and one_side_has_names and not source.by_position:
        order = f"the model's order ({listing(names, 3)})"
        sentence = f"regions cannot be matched by name, so they are taken in {order}."
        notice("regions_matched_by_position", sentence, traces.path)
    return names


def _missing_regions(regions: Sequence[str], names: Sequence[str]) -> list[str]:
    rows = positions_of(regions, names)
    return [region for region, row in zip(regions, rows, strict=True) if row is None]


def _inspect_arguments(source: Source) -> str:
    if source.rig and source.rig.landmarks and source.atlas and is_paper_atlas(source.atlas):
        return "MOVIE --rig RIG"
    return "MOVIE --rig RIG --atlas ATLAS" if source.rig else "MOVIE --atlas ATLAS"


def _rows_with_stand_ins(
    source: Source, traces: Traces, regions: Sequence[str], names: Sequence[str]
) -> np.ndarray:
    """Find the rows, with a stand-in for each region that is absent or has no value at all.

    `names` are those of the rows.
    """
    present = list(compress(names, np.isfinite(traces.values).any(axis=1)))
    missing = _missing_regions(regions, present)
    stand_ins = choose_stand_ins(missing, present, source.atlas)
    unfilled = [name for name in missing if name not in stand_ins]
    if unfilled:
        raise InputError(
            f"{traces.path}: nothing can stand in for {listing(unfilled, 5)} (it has "
            f"{listing(present, 5)}). That takes the same area on the other side, or an --atlas "
            "that names both these regions and the recording's."
        )
    if missing:
        pairs = listing((f"{stand_in} for {name}" for name, stand_in in stand_ins.items()), 8)
        lack = f"lacks {len(missing)} of the model's {len(regions)} regions"
        cost = "That costs accuracy; a blind check in `mvgcnn review` tells how much is left."
        warn("regions_filled", f"{lack}, so others stand in: {pairs}. {cost}", traces.path)
    return np.array(positions_of([stand_ins.get(name, name) for name in regions], names))


def aligned_scoring(source: Source, traces: Traces, step_s: float) -> ManualScoring | None:
    """Read the source's manual scoring, and give it times in seconds from the first frame.

    A list without times has one label per stored epoch, or else one per `step_s`.
    """
    as_read = source.read_labels(traces)
    offset_s = source.scoring_offset_s
    if as_read is None:
        if offset_s:
            sentence = "has no manual scoring, so the offset does nothing."
            notice("offset_without_scoring", sentence, traces.path)
        return None
    label_s = source.scoring_epoch_s or traces.timing.stored_epoch_s or step_s
    is_length_assumed = as_read.onset_s is None and not source.scoring_epoch_s
    scoring = as_read.timed(label_s, traces.length_s - (offset_s or 0))
    if offset_s is not None:
        scoring = scoring.shifted(offset_s)
        if is_length_assumed and offset_s and not traces.timing.stored_epoch_s:
            sentence = f"epochs are taken to last {label_s:g} s; see --scoring-epoch."
            notice("epoch_length_assumed", sentence, scoring.source)
    elif as_read is not traces.scoring:
        scoring = _align_by_clock(scoring, traces)
    scoring.check_length(traces.length_s, strict=is_length_assumed)
    return scoring


def _align_by_clock(scoring: ManualScoring, traces: Traces) -> ManualScoring:
    """Shift a manual scoring by the wall clock if both have one. Otherwise say what is assumed."""
    start = traces.timing.start
    first_s = traces.timing.first_s
    if scoring.start and start:
        delay_s = scoring.start.delay_after(start, scoring.end_s, traces.length_s)
        both_starts = f"starts at {scoring.start} and the recording at {start}"
        if -scoring.end_s < delay_s < traces.length_s:
            if delay_s:
                sentence = f"{both_starts}, so {delay_s:g} s are added to its times."
                remedy = "--scoring-offset sets another offset."
                notice("scoring_aligned_by_clock", f"{sentence} {remedy}", scoring.source)
            return scoring.shifted(delay_s)
        sentence = f"{both_starts}, so by the clock they share no time."
        remedy = "They are taken to start together; --scoring-offset settles it."
        warn("clocks_do_not_overlap", f"{sentence} {remedy}", scoring.source)
    elif scoring.start:
        sentence = f"the recording is taken to start with it, at {scoring.start}."
        remedy = "If it did not, give --start or --scoring-offset."
        notice("common_start_assumed", f"{sentence} {remedy}", scoring.source)
    elif abs(first_s) * traces.stored_rate_hz > 1.5:
        fact = f"its times start at {first_s:.10g} s"
        assumption = f"those of {scoring.source} are taken to count from its first frame"
        remedy = f"If they are on the recording's own clock, add --scoring-offset {-first_s:.10g}."
        notice("times_counted_from_first_frame", f"{fact}, and {assumption}. {remedy}", traces.path)
    return scoring
