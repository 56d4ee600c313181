"""From rows with onsets and durations to a manual scoring in which each moment has one label."""

import numpy as np

from mvgcnn.core import MAX_SCORING_SECONDS, InputError, check_limit, listing, notice
from mvgcnn.io.labels.manual_scoring import ManualScoring, covered_s
from mvgcnn.io.labels.states import ARTIFACT, UNSCORED, is_stage

TIME_SLACK_S = 0.011  # times are often rounded to hundredths


def checked_scoring(
    source: str,
    labels: np.ndarray,
    onset: np.ndarray,
    duration: np.ndarray | None,
    lines: np.ndarray | None = None,
) -> ManualScoring:
    """Sort the rows, and settle those that have no duration or lie over others.

    A row whose duration is NaN lasts until the next. Without any durations, rows are epochs if a
    label repeats, and changes of state if none does.
    """
    if len({len(column) for column in (labels, onset, duration) if column is not None}) > 1:
        raise InputError(f"{source}: its times and labels differ in number. Export it again.")
    lines = np.arange(len(labels)) + 1 if lines is None else lines
    lengths = np.full(len(labels), np.nan) if duration is None else duration.astype(float)
    is_event = _is_event(labels)
    is_valid = np.isfinite(onset) & ~(lengths < 0) & ~np.isinf(lengths)
    if (is_bad := ~is_valid & ~(is_event & np.isnan(onset))).any() or not is_valid.any():
        raise _no_interval(source, *(column[is_bad.argmax()] for column in (lines, onset, lengths)))
    rows = np.flatnonzero(is_valid)
    extent_s = np.abs([onset[rows], onset[rows] + np.nan_to_num(lengths[rows])]).max()
    check_limit(f"{source}, seconds", extent_s, MAX_SCORING_SECONDS, "Are its times in seconds?")
    rows = rows[np.argsort(onset[rows], kind="stable")]

    if duration is not None:
        is_marker = _is_marker(onset[rows], lengths[rows], is_event[rows])
        if is_marker.any():
            notice(
                "markers_skipped",
                f"{is_marker.sum()} row(s) of no duration are markers, not states.",
                source,
            )
        rows = rows[~is_marker]
    labels, onset, lengths, lines = labels[rows], onset[rows] + 0.0, lengths[rows], lines[rows]
    if (is_open := ~(lengths > 0)).any():
        # An event of a known length does not end the state that it lies in.
        ends = is_open | ~(is_event[rows] | (labels == ARTIFACT))
        if ends.sum() < 2:
            at = is_open.argmax()
            raise _no_interval(source, lines[at], onset[at], lengths[at])
        to_next = _until_next(source, labels[ends], onset[ends], duration is None)
        lengths[is_open] = to_next[is_open[ends]]
    if _first_overlap(onset, lengths) is None:
        return ManualScoring(source, labels, onset, lengths)
    return _without_overlaps(ManualScoring(source, labels, onset, lengths), lines)


def _no_interval(source: str, line: int, onset: float, duration: float) -> InputError:
    return InputError(
        f"{source}, line {line}: onset {onset:g} with duration {duration:g} is no interval. "
        "Give seconds from the start of the recording, and a length above 0."
    )


def _is_event(labels: np.ndarray) -> np.ndarray:
    """Rows that may be about something else than the state, such as a stimulus."""
    names = np.unique(labels).tolist()
    others = [name for name in names if not is_stage(name) and name != ARTIFACT]
    return np.isin(labels, [UNSCORED, *(others if any(map(is_stage, names)) else [])])


def _is_marker(onset: np.ndarray, duration: np.ndarray, is_event: np.ndarray) -> np.ndarray:
    if (duration[~is_event] > 0).any():
        return (duration == 0) | (np.isnan(duration) & is_event)
    # No state has a duration. Other rows are markers if they break the states' even steps.
    steps = np.diff(onset[~is_event])
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return np.zeros(len(onset), bool)
    is_even = len(steps) > 2 and np.mean(np.abs(steps - usual) <= TIME_SLACK_S) > 0.5
    place = (onset - onset[~is_event][0]) / usual
    is_between = is_even & (np.abs(place - np.rint(place)) * usual > TIME_SLACK_S)
    return is_event & ~(duration > 0) & (is_between | np.isin(onset, onset[~is_event]))


def _until_next(
    source: str, labels: np.ndarray, onset: np.ndarray, may_lack_rows: bool
) -> np.ndarray:
    steps = np.diff(onset)
    if steps.min() <= 0:
        raise InputError(
            f"{source}: two rows start at {onset[steps.argmin()]:g} s, and have no duration. "
            "Give each moment one state; a spreadsheet may have dropped the seconds."
        )
    if np.ptp(steps) <= TIME_SLACK_S:
        return np.full(len(onset), steps.mean())
    usual = float(np.quantile(steps, 0.5, method="lower"))
    is_usual = np.abs(steps - usual) <= 0.3 * usual
    if (labels[1:] == labels[:-1]).any() and is_usual.mean() >= 0.5:
        is_gap = may_lack_rows & (steps > 1.5 * usual)
        if is_gap.any():
            after_s = onset[is_gap.argmax()] + usual
            notice(
                "scoring_has_gaps",
                f"rows are missing, the first at {after_s:g} s. They are unscored.",
                source,
            )
        return np.append(np.where(is_gap, usual, steps), usual)
    notice(
        "durations_assumed",
        f"each row is taken to last until the next. The last has no end, and is given "
        f"{steps.min():g} s, as the shortest has.",
        source,
    )
    return np.append(steps, steps.min())


def _first_overlap(onset: np.ndarray, duration: np.ndarray) -> int | None:
    found = np.flatnonzero(onset[:-1] + duration[:-1] > onset[1:] + TIME_SLACK_S)
    return int(found[0]) if len(found) else None


def _without_overlaps(scoring: ManualScoring, lines: np.ndarray) -> ManualScoring:
    """Events that lie over a state are left out, and artifacts are laid over it."""
    source, labels, (onset, duration) = scoring.source, scoring.labels, scoring.times()

    def covered_by(others: np.ndarray) -> np.ndarray:
        return covered_s(onset[others], duration[others], onset, duration)

    is_event, is_artifact = _is_event(labels), labels == ARTIFACT
    # Of artifacts that overlap each other, the later one keeps what is left of it.
    ends = (onset + duration)[is_artifact]
    starts = np.maximum(onset[is_artifact], np.maximum.accumulate(np.append(-np.inf, ends))[:-1])
    onset, duration = onset.copy(), duration.copy()
    onset[is_artifact], duration[is_artifact] = starts, np.maximum(ends - starts, 0)
    is_left_out = is_event & (covered_by(~is_event & ~is_artifact) >= duration / 2)
    is_on_top = is_artifact & (
        (covered_by(~is_artifact & ~is_left_out) > TIME_SLACK_S) | (duration == 0)
    )
    kept = ~is_left_out & ~is_on_top
    if (at := _first_overlap(onset[kept], duration[kept])) is not None:
        first, second = lines[kept][at : at + 2]
        raise InputError(
            f"{source}: the intervals on lines {first} and {second} overlap, at "
            f"{onset[kept][at + 1]:g} s. "
            "Give each moment one state, with onsets and durations in seconds."
        )
    if is_left_out.any():
        names = listing(map(repr, np.unique(labels[is_left_out]).tolist()), 4)
        notice(
            "overlapping_rows_skipped",
            f"{is_left_out.sum()} row(s) of {names} lie over states, and are left out.",
            source,
        )
    below = ManualScoring(source, labels[kept], onset[kept], duration[kept])
    return (
        _with_artifacts(below, onset[is_on_top], duration[is_on_top]) if is_on_top.any() else below
    )


def _with_artifacts(below: ManualScoring, onset: np.ndarray, duration: np.ndarray) -> ManualScoring:
    """Bouts are cut where an artifact lies. Epochs stay whole, with the label that fills most."""
    labels, (starts, lengths) = below.labels, below.times()
    if below.epoch_s:
        notice(
            "artifacts_over_epochs",
            f"{len(onset)} artifact(s) lie over epochs. An epoch counts as "
            "artifact if they fill half of it.",
            below.source,
        )
    else:
        edges = np.unique(
            np.concatenate([starts, starts + lengths, onset, onset + duration]).round(6)
        )
        is_labelled = covered_s(starts, lengths, edges[:-1], np.diff(edges)) > 0
        starts, lengths = edges[:-1][is_labelled], np.diff(edges)[is_labelled]
        labels = below.labels_at(starts, lengths)
    is_artifact = covered_s(onset, duration, starts, lengths) >= lengths / 2
    return ManualScoring(below.source, np.where(is_artifact, ARTIFACT, labels), starts, lengths)
