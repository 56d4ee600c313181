"""From rows with times to a manual scoring in which each moment has one label."""

import re
from dataclasses import replace

import numpy as np

from mvgcnn.core import (
    MAX_EPOCHS,
    MAX_SCORING_SECONDS,
    InputError,
    check_limit,
    listing,
    name_key,
    notice,
    warn,
)
from mvgcnn.io.labels.manual_scoring import ManualScoring, covered_s
from mvgcnn.io.labels.states import ARTIFACT, UNSCORED, is_stage
from mvgcnn.io.tables import Row, Table
from mvgcnn.timing import DAY_S, Clock, has_date, is_moment, read_moments, seconds_in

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


def _in_seconds(*names: str) -> tuple[str, ...]:
    return tuple(name + unit for name in names for unit in ("_s", "", "_sec", "_seconds"))


_ONSET = _in_seconds("onset", "start", "time_from_start", "start_time", "begin", "time")
_ELAPSED = _in_seconds("time_from_start", "elapsed", "elapsed_time", "time_elapsed")
_DURATION = _in_seconds("duration", "length")
_END = _in_seconds("end", "stop", "end_time", "stop_time")
_OFFSET = _in_seconds("offset")  # an end only beside an onset or a duration
_EPOCH = ("epoch", "epoch_number", "epoch_no")
TIME_COLUMNS = (*_ONSET, *_DURATION, *_END, *_OFFSET, *_EPOCH, "date", "date_time", "clock")

_FEWEST_RISING = 5
_SHORTEST_ROW_S = 0.005


@np.errstate(invalid="ignore", over="ignore")  # times that are not finite are refused below
def with_times(
    table: Table, rows: list[Row], labels: np.ndarray, label_column: int
) -> ManualScoring:
    source = str(table.path)
    onsets, durations, ends = (table.column(*n) for n in (_ONSET, _DURATION, (*_END, *_OFFSET)))
    clocks = [
        at
        for at, cell in enumerate(rows[0].cells)
        if is_moment(cell) and at not in (durations, ends, label_column)
    ]
    # A column of one value, such as the time of the export, is not the rows' clock.
    clocks = [at for at in clocks if len(rows) < 2 or rows[0].cells[at] != rows[-1].cells[at]]
    clocks = [at for at in clocks if at != table.column(*_ELAPSED)]
    onsets = table.column(*_ELAPSED) if onsets is None else onsets
    onsets = clocks[0] if onsets is None and len(clocks) == 1 else onsets
    if table.header is None and table.width > (1 if onsets is None else 2):
        raise InputError(
            f"{source}: has {table.width} columns and no header, so their meaning is not known. "
            "Add a first line such as onset_s,duration_s,state (or end_s, or epoch)."
        )
    duration, start = _seconds(table, rows, durations), None
    if onsets is None:
        onset = _missing_onsets(table, rows, label_column, duration, _seconds(table, rows, ends))
        if onset is None:
            return _bare_list(table, rows, labels)
        end = _seconds(table, rows, ends)
    elif is_moment(rows[0].cells[onsets]) and onsets != table.column(*_ELAPSED):
        onset, end, start = _by_clock(table, rows, onsets, ends)
    else:
        onset, end = _seconds(table, rows, onsets), _seconds(table, rows, ends)
        assert onset is not None
        _refuse_days(source, onset)
        if clocks and np.isfinite(onset[0]):
            start = _clock_at_zero(table, rows, clocks[0], onset[0])
    if duration is None and end is not None:
        duration = _durations_to(source, onset, end)
    scoring = checked_scoring(source, labels, onset, duration, np.array([row.line for row in rows]))
    return replace(scoring, start=start)


def _seconds(table: Table, rows: list[Row], column: int | None) -> np.ndarray | None:
    if column is None:
        return None
    cells = (row.cells[column] for row in rows)
    as_clock = [seconds_in(cell) if ":" in cell else None for cell in cells]
    pairs = zip(rows, as_clock, strict=True)
    return np.array([table.number(row, column) if s is None else s for row, s in pairs])


def _missing_onsets(
    table: Table,
    rows: list[Row],
    label_column: int,
    duration: np.ndarray | None,
    end: np.ndarray | None,
) -> np.ndarray | None:
    """Rows are laid end to end. None if they have no times at all."""
    if duration is not None and end is not None:
        return end - duration
    ends = table.column(*_END)
    is_elapsed = ends is not None and not is_moment(rows[0].cells[ends])
    _refuse_unread_times(table, rows, [label_column, ends if is_elapsed else None])
    if end is not None:
        steps = np.diff(end)
        are_epochs = len(steps) > 1 and np.ptp(steps) <= TIME_SLACK_S < steps[0] < end[0] / 2
        return np.append(end[0] - steps[0] if are_epochs else 0, end[:-1])
    if duration is not None and len(rows) >= _FEWEST_RISING and (np.diff(duration) > 0).all():
        warn(
            "durations_look_like_ends",
            "its durations only rise. If they are the rows' ends, name them end_s.",
            table.path,
        )
    return None if duration is None else duration.cumsum() - duration


def _refuse_unread_times(table: Table, rows: list[Row], read: list[int | None]) -> None:
    """Without onsets the rows are laid end to end, which is wrong if a column has their times."""
    known = (*read, table.column(*_EPOCH), table.column(*_DURATION))
    for at, name in enumerate(table.header or ()):
        is_named_so = re.match("onset|start|begin|time|duration|end|stop|offset", name_key(name))
        wholes = [row.cells[at].replace(",", ".").partition(".")[0] for row in rows[:100]]
        is_rising = len(wholes) > 2 and all(
            number.isdecimal() and len(number) < 19 for number in wholes
        )
        is_rising = is_rising and bool((np.diff([int(number) for number in wholes]) > 1).all())
        is_clock = (
            re.search(r"\d:\d\d", rows[0].cells[at]) and rows[0].cells[at] != rows[-1].cells[at]
        )
        if at not in known and (is_named_so or is_rising or is_clock):
            raise InputError(
                f"{table.path}: column {name!r} seems to hold times, and they are not in seconds "
                "under a known name. Give onset_s, with duration_s or end_s."
            )


def _refuse_days(source: str, onset: np.ndarray) -> None:
    """A spreadsheet's dates and times are counts of days once they have lost their format."""
    if len(onset) > 2 and 0 < np.median(np.diff(onset)) < _SHORTEST_ROW_S:
        raise InputError(
            f"{source}: its times ({onset[0]:.10g}, {onset[1]:.10g}) seem to count days, not "
            "seconds. Format that column as date and time, and save it again."
        )


def _by_clock(
    table: Table, rows: list[Row], onsets: int, ends: int | None
) -> tuple[np.ndarray, np.ndarray | None, Clock | None]:
    """Onsets and ends in seconds from the earliest onset, and that one's clock."""
    source, texts = str(table.path), table.moments(rows, onsets)
    end: np.ndarray | None
    if ends is not None and has_date(texts[0]) and has_date(rows[0].cells[ends]):
        both, start = read_moments(source, [*texts, *(row.cells[ends] for row in rows)])
        onset, end = both[: len(rows)], both[len(rows) :]
    else:
        (onset, start), end = read_moments(source, texts), None
        if (times_of_day := _seconds(table, rows, ends)) is not None:
            ending = [seconds_in(text) for text in table.moments(rows, ends or 0)]
            times_of_day = times_of_day if None in ending else np.array(ending)
            length = times_of_day - np.array([seconds_in(text) for text in texts])
            end = onset + np.where(length < 0, length + DAY_S, length)
    first_s = float(onset.min())
    return onset - first_s, None if end is None else end - first_s, start and start.plus(first_s)


def _clock_at_zero(table: Table, rows: list[Row], column: int, first_s: float) -> Clock | None:
    """The clock only names the start here, so rows that would not settle it do no harm."""
    texts = table.moments(rows, column)
    for part in (texts, texts[:1]):
        try:
            start = read_moments(str(table.path), part)[1]
            return start and start.plus(-first_s)
        except InputError:
            continue
    return None


def _durations_to(source: str, onset: np.ndarray, end: np.ndarray) -> np.ndarray:
    gaps = onset[1:] - end[:-1]
    if len(gaps) and np.ptp(gaps) < TIME_SLACK_S < gaps[0] <= 1:
        notice(
            "inclusive_ends",
            f"every row ends {gaps[0]:g} s before the next, so ends count as inclusive.",
            source,
        )
        end = end + gaps[0]
    return end - onset


def _bare_list(table: Table, rows: list[Row], labels: np.ndarray) -> ManualScoring:
    source, numbers = str(table.path), _seconds(table, rows, table.column(*_EPOCH))
    if numbers is not None:
        return ManualScoring(source, _by_epoch_number(source, labels, numbers))
    blanks = table.empty_rows_before(rows)
    if not blanks.any():
        return ManualScoring(source, labels)
    places = np.arange(len(rows)) + blanks.cumsum()
    return ManualScoring(source, labels, with_blanks=_at_places(labels, places))


def _by_epoch_number(source: str, labels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Leave skipped epochs unscored, so that the later ones keep their place."""
    in_range = ((numbers >= 0) & (numbers < MAX_EPOCHS)).all()
    if not in_range or (numbers % 1).any() or len(set(numbers)) < len(numbers):
        raise InputError(f"{source}: its epoch numbers are not distinct whole numbers. Fix them.")
    if numbers.min() > 1:
        notice(
            "epochs_counted_from_one",
            f"starts at epoch {numbers.min():g}; epochs are taken to count from 1.",
            source,
        )
    return _at_places(labels, (numbers - min(numbers.min(), 1)).astype(int))


def _at_places(labels: np.ndarray, places: np.ndarray) -> np.ndarray:
    filled = np.full(places.max() + 1, UNSCORED, dtype=object)
    filled[places] = labels
    return filled.astype(str)
