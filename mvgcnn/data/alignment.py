"""Putting a manual scoring on its recording's time axis."""

from mvgcnn.core import notice, warn
from mvgcnn.data.sources import Source
from mvgcnn.io import ManualScoring, Traces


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
