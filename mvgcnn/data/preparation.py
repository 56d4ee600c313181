"""From a recording to the epochs that a network takes.

Training, the holdout report, scoring and explaining all come through `prepare`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvgcnn.core import notice
from mvgcnn.data.alignment import aligned_scoring
from mvgcnn.data.epochs import EpochLayout, Epochs, check_length, cut_epochs
from mvgcnn.data.matching import region_rows
from mvgcnn.data.provenance import recording_digests
from mvgcnn.data.quality import measure_epochs
from mvgcnn.data.sources import Source
from mvgcnn.io import BLIND_STATE, UNSCORED, ManualScoring, Traces, warn_if_picked, with_exclusions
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
