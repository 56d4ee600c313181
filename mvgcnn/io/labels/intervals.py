"""From rows with times to a manual scoring in which each moment has one label.

`read_times` finds the times in a table's columns. `checked_scoring` then settles markers, missing
durations and overlaps, for every format. The arrays here have one value per row.
"""

import re
from dataclasses import replace
from itertools import pairwise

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
from mvgcnn.io.text import looks_numeric
from mvgcnn.timing import (
    DAY_S,
    Clock,
    clock_at_zero,
    has_date,
    is_moment,
    read_moments,
    seconds_in,
    seconds_per,
    with_time_units,
)

_ONSET = with_time_units("onset", "start", "time_from_start", "start_time", "begin", "time")
_ELAPSED = with_time_units("time_from_start", "elapsed", "elapsed_time", "time_elapsed")
_DURATION = with_time_units("duration", "length")
_END = with_time_units("end", "stop", "end_time", "stop_time")
_OFFSET = with_time_units("offset")  # an end only beside an onset or a duration
_EPOCH = ("epoch", "epoch_number", "epoch_no")
TIME_COLUMNS = (*_ONSET, *_DURATION, *_END, *_OFFSET, *_EPOCH, "date", "date_time", "clock")

TIME_SLACK_S = 0.011  # times are often rounded to hundredths
_MIN_RISING_ROWS = 5
_MIN_ROW_S = 0.005


# The times in a table's columns


@np.errstate(invalid="ignore", over="ignore")  # `checked_scoring` refuses times that are not finite
def read_times(
    table: Table, rows: list[Row], labels: np.ndarray, label_column: int
) -> ManualScoring:
    """Make a manual scoring of the rows' labels and times, or a bare list if they have no times."""
    source = str(table.path)
    onset_column = table.column(*_ONSET)
    duration_column = table.column(*_DURATION)
    end_column = table.column(*_END, *_OFFSET)
    elapsed_column = table.column(*_ELAPSED)
    clock_columns = [
        column
        for column, cell in enumerate(rows[0].cells)
        if is_moment(cell)
        and column not in (duration_column, end_column, elapsed_column, label_column)
        # A column of one value, such as the time of the export, is not the rows' clock.
        and (len(rows) < 2 or cell != rows[-1].cells[column])
    ]
    if onset_column is None:
        onset_column = elapsed_column
    if onset_column is None and len(clock_columns) == 1:
        onset_column = clock_columns[0]
    if onset_column is None:
        onset_column = _named_by_unit(table, rows)
    if table.header is None and table.width > (1 if onset_column is None else 2):
        raise InputError(
            f"{source}: has {table.width} columns and no header, so their meaning is not known. "
            "Add a first line such as onset_s,duration_s,state (or end_s, or epoch)."
        )

    table.check_time_units(onset_column, duration_column, end_column)
    duration_s = _seconds(table, rows, duration_column)
    start = None
    if onset_column is None:
        end_s = _seconds(table, rows, end_column)
        if duration_s is None or end_s is None:
            _refuse_unread_times(table, rows, label_column)
        onset_s = _infer_onsets(source, duration_s, end_s)
        if onset_s is None:
            return _bare_list(table, rows, labels)
    elif is_moment(rows[0].cells[onset_column]) and onset_column != elapsed_column:
        onset_s, end_s, start = _times_by_clock(table, rows, onset_column, end_column)
    else:
        onset_s = _seconds(table, rows, onset_column)
        end_s = _seconds(table, rows, end_column)
        assert onset_s is not None
        _refuse_days(source, onset_s)
        if clock_columns and np.isfinite(onset_s[0]):
            start = clock_at_zero(source, table.moments(rows, clock_columns[0]), onset_s)
    if duration_s is None and end_s is not None:
        duration_s = _durations(source, onset_s, end_s)
    lines = np.array([row.line for row in rows])
    return replace(checked_scoring(source, labels, onset_s, duration_s, lines), start=start)


def time_columns(table: Table, rows: list[Row]) -> list[int | None]:
    """Return the columns that `read_times` takes the times from, or that only repeat them."""
    groups = (_ONSET, _DURATION, (*_END, *_OFFSET), _ELAPSED, _EPOCH)
    columns = [table.column(*names) for names in groups]
    for column, cell in enumerate(rows[0].cells):
        name = name_key(table.header[column]) if table.header else ""
        if is_moment(cell) or name.endswith("date") or name_key(cell) in ("am", "pm"):
            columns.append(column)
    return [*columns, _named_by_unit(table, rows) if columns[0] is None else None]


def _named_by_unit(table: Table, rows: list[Row]) -> int | None:
    """Find a column that rises and is called only "min" or another unit of time."""
    for column, name in enumerate(table.header or ()):
        are_numbers = seconds_per(name) and all(looks_numeric(row.cells[column]) for row in rows)
        if are_numbers:
            times_s = table.seconds(rows, column)
            steps_s = np.diff(times_s)
            # Durations can happen to rise too, but not from 0 or in even steps.
            is_even = len(steps_s) > 1 and np.ptp(steps_s) < 0.1 * steps_s.mean()
            if (steps_s > 0).all() and (times_s[0] == 0 or is_even):
                return column
    return None


def _seconds(table: Table, rows: list[Row], column: int | None) -> np.ndarray | None:
    return None if column is None else table.seconds(rows, column)


def _infer_onsets(
    source: str, duration_s: np.ndarray | None, end_s: np.ndarray | None
) -> np.ndarray | None:
    """Return the onsets that follow from durations or ends. With only one, rows lie end to end."""
    if duration_s is not None and end_s is not None:
        return end_s - duration_s
    if end_s is not None:
        steps_s = np.diff(end_s)
        is_even = len(steps_s) > 1 and np.ptp(steps_s) <= TIME_SLACK_S
        are_late_epochs = is_even and TIME_SLACK_S < steps_s[0] < end_s[0] / 2
        return np.append(end_s[0] - steps_s[0] if are_late_epochs else 0, end_s[:-1])
    if duration_s is None:
        return None
    if len(duration_s) >= _MIN_RISING_ROWS and (np.diff(duration_s) > 0).all():
        sentence = "its durations only rise. If they are the rows' ends, name them end_s."
        warn("durations_look_like_ends", sentence, source)
    return duration_s.cumsum() - duration_s


def _refuse_unread_times(table: Table, rows: list[Row], label_column: int) -> None:
    """Refuse to lay the rows end to end if an unknown column seems to hold their times."""
    known = [label_column, table.column(*_EPOCH), table.column(*_DURATION)]
    end_column = table.column(*_END)
    if end_column is not None and not is_moment(rows[0].cells[end_column]):
        known.append(end_column)
    for column, name in enumerate(table.header or ()):
        cells = [row.cells[column] for row in rows]
        is_named_so = re.match("onset|start|begin|time|duration|end|stop|offset", name_key(name))
        # An hour that is the same for many rows is only a remark.
        changes = sum(before != after for before, after in pairwise(cells))
        is_in_units = seconds_per(name) and changes > len(cells) / 2
        is_clock = re.search(r"\d:\d\d", cells[0]) and cells[0] != cells[-1]
        if column not in known and (
            is_named_so or is_in_units or is_clock or _rises_by_over_one(cells[:100])
        ):
            raise InputError(
                f"{table.path}: column {name!r} seems to hold times, and its name is not known. "
                "Give onset_s, with duration_s or end_s."
            )


def _rises_by_over_one(cells: list[str]) -> bool:
    wholes = [cell.replace(",", ".").partition(".")[0] for cell in cells]
    are_numbers = len(wholes) > 2 and all(text.isdecimal() and len(text) < 19 for text in wholes)
    return are_numbers and bool((np.diff([int(text) for text in wholes]) > 1).all())


def _refuse_days(source: str, onset_s: np.ndarray) -> None:
    """Refuse a spreadsheet's dates and times that have lost their format, and so count days."""
    if len(onset_s) > 2 and 0 < np.median(np.diff(onset_s)) < _MIN_ROW_S:
        raise InputError(
            f"{source}: its times ({onset_s[0]:.10g}, {onset_s[1]:.10g}) seem to count days, not "
            "seconds. Format that column as date and time, and save it again."
        )


def _times_by_clock(
    table: Table, rows: list[Row], onset_column: int, end_column: int | None
) -> tuple[np.ndarray, np.ndarray | None, Clock | None]:
    """Return onsets and ends in seconds from the earliest onset, and that onset's clock."""
    onsets = table.moments(rows, onset_column)
    ends = [] if end_column is None else [row.cells[end_column] for row in rows]
    are_dated = bool(ends) and has_date(onsets[0]) and has_date(ends[0])
    times_s, start = read_moments(str(table.path), onsets + ends if are_dated else onsets)
    onset_s = times_s[: len(rows)]
    first_s = float(onset_s.min())
    end_s = None
    if are_dated:
        end_s = times_s[len(rows) :] - first_s
    elif end_column is not None:
        # An end without a date is a time of day, which may lie past midnight.
        ends_in_day_s = [seconds_in(text) for text in table.moments(rows, end_column)]
        in_day_s = _seconds(table, rows, end_column) if None in ends_in_day_s else ends_in_day_s
        length_s = np.array(in_day_s) - np.array([seconds_in(text) for text in onsets])
        end_s = onset_s + np.where(length_s < 0, length_s + DAY_S, length_s) - first_s
    return onset_s - first_s, end_s, start and start.plus(first_s)


def _durations(source: str, onset_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
    gaps_s = onset_s[1:] - end_s[:-1]
    if len(gaps_s) and np.ptp(gaps_s) < TIME_SLACK_S < gaps_s[0] <= 1:
        sentence = f"every row ends {gaps_s[0]:g} s before the next, so ends count as inclusive."
        notice("inclusive_ends", sentence, source)
        end_s = end_s + gaps_s[0]
    return end_s - onset_s


def _bare_list(table: Table, rows: list[Row], labels: np.ndarray) -> ManualScoring:
    """Make a bare list. Skipped epoch numbers are unscored, so that later labels do not move up."""
    source = str(table.path)
    epochs = _seconds(table, rows, table.column(*_EPOCH))
    if epochs is None:
        empty_above = table.empty_rows_before(rows).cumsum()
        with_blanks = _spread(labels, np.arange(len(rows)) + empty_above)
        return ManualScoring(source, labels, with_blanks=with_blanks if empty_above[-1] else None)
    are_in_range = ((epochs >= 0) & (epochs < MAX_EPOCHS)).all()
    if not are_in_range or (epochs % 1).any() or len(set(epochs)) < len(epochs):
        raise InputError(f"{source}: its epoch numbers are not distinct whole numbers. Fix them.")
    if epochs.min() > 1:
        sentence = f"starts at epoch {epochs.min():g}; epochs are taken to count from 1."
        notice("epochs_counted_from_one", sentence, source)
    return ManualScoring(source, _spread(labels, (epochs - min(epochs.min(), 1)).astype(int)))


def _spread(labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Put the labels at these positions of a list that is otherwise unscored."""
    spread = np.full(positions.max() + 1, UNSCORED, dtype=object)
    spread[positions] = labels
    return spread.astype(str)


# One label for each moment


def checked_scoring(
    source: str,
    labels: np.ndarray,
    onset_s: np.ndarray,
    duration_s: np.ndarray | None,
    lines: np.ndarray | None = None,
) -> ManualScoring:
    """Sort the rows, and settle those that have no duration or lie over others.

    A row whose duration is NaN lasts until the next. Without any durations, rows are epochs if a
    label repeats, and changes of state if none does. `lines` are the rows' numbers, for messages.
    """
    has_durations = duration_s is not None
    duration_s = np.full(len(labels), np.nan) if duration_s is None else duration_s.astype(float)
    if not len(labels) == len(onset_s) == len(duration_s):
        raise InputError(f"{source}: its times and labels differ in number. Export it again.")
    lines = np.arange(len(labels)) + 1 if lines is None else lines
    is_event = _is_event(labels)
    is_valid = np.isfinite(onset_s) & ~(duration_s < 0) & ~np.isinf(duration_s)
    is_bad = ~is_valid & ~(is_event & np.isnan(onset_s))
    if is_bad.any() or not is_valid.any():
        row = is_bad.argmax()
        raise _no_interval_error(source, lines[row], onset_s[row], duration_s[row])
    extent_s = np.abs([onset_s, onset_s + np.nan_to_num(duration_s)])[:, is_valid].max()
    check_limit(f"{source}, seconds", extent_s, MAX_SCORING_SECONDS, "Are its times in seconds?")

    rows = np.flatnonzero(is_valid)
    rows = rows[np.argsort(onset_s[rows], kind="stable")]
    if has_durations:
        is_marker = _is_marker(onset_s[rows], duration_s[rows], is_event[rows])
        rows = rows[~is_marker]
        if is_marker.any():
            sentence = f"rows of no duration are markers, not states ({is_marker.sum()} in all)."
            notice("markers_skipped", sentence, source)
    labels, lines, duration_s = (column[rows] for column in (labels, lines, duration_s))
    onset_s = onset_s[rows] + 0.0  # as floats

    is_open = ~(duration_s > 0)
    if is_open.any():
        # An event of a known length does not end the state that it lies in.
        ends_state = is_open | ~(is_event[rows] | (labels == ARTIFACT))
        if ends_state.sum() < 2:
            row = is_open.argmax()
            raise _no_interval_error(source, lines[row], onset_s[row], duration_s[row])
        until_next_s = _until_next(source, labels[ends_state], onset_s[ends_state], has_durations)
        duration_s[is_open] = until_next_s[is_open[ends_state]]
    scoring = ManualScoring(source, labels, onset_s, duration_s)
    return _without_overlaps(scoring, lines) if _overlaps_next(scoring).any() else scoring


def _no_interval_error(source: str, line: int, onset_s: float, duration_s: float) -> InputError:
    return InputError(
        f"{source}, line {line}: onset {onset_s:g} with duration {duration_s:g} is no interval. "
        "Give seconds from the start of the recording, and a length above 0."
    )


def _is_event(labels: np.ndarray) -> np.ndarray:
    """Tell which rows may be about something other than the state, such as a stimulus."""
    stages = [name for name in np.unique(labels).tolist() if is_stage(name)]
    return ~np.isin(labels, [*stages, ARTIFACT]) if stages else labels == UNSCORED


def _is_marker(onset_s: np.ndarray, duration_s: np.ndarray, is_event: np.ndarray) -> np.ndarray:
    """Tell which rows only mark a point in time."""
    if (duration_s[~is_event] > 0).any():
        return (duration_s == 0) | (np.isnan(duration_s) & is_event)
    # No state has a duration. Other rows are markers if they break the states' even steps.
    state_onset_s = onset_s[~is_event]
    steps_s = np.diff(state_onset_s)
    usual_s = np.median(steps_s) if len(steps_s) else 0
    if usual_s <= 0:
        return np.zeros(len(onset_s), bool)
    is_even = len(steps_s) > 2 and np.mean(np.abs(steps_s - usual_s) <= TIME_SLACK_S) > 0.5
    epochs = (onset_s - state_onset_s[0]) / usual_s
    is_between = is_even & (np.abs(epochs - np.rint(epochs)) * usual_s > TIME_SLACK_S)
    return is_event & ~(duration_s > 0) & (is_between | np.isin(onset_s, state_onset_s))


def _until_next(
    source: str, labels: np.ndarray, onset_s: np.ndarray, has_durations: bool
) -> np.ndarray:
    """Return each row's time to the next. In a file without durations, epochs may be missing."""
    steps_s = np.diff(onset_s)
    if steps_s.min() <= 0:
        raise InputError(
            f"{source}: two rows start at {onset_s[steps_s.argmin()]:g} s, and have no duration. "
            "Give each moment one state; a spreadsheet may have dropped the seconds."
        )
    if np.ptp(steps_s) <= TIME_SLACK_S:
        return np.full(len(onset_s), steps_s.mean())
    usual_s = float(np.quantile(steps_s, 0.5, method="lower"))
    is_usual = np.abs(steps_s - usual_s) <= 0.3 * usual_s
    are_epochs = (labels[1:] == labels[:-1]).any() and is_usual.mean() >= 0.5
    if not are_epochs:
        outcome = f"The last has no end, and is given {steps_s.min():g} s, as the shortest has."
        sentence = f"each row is taken to last until the next. {outcome}"
        notice("durations_assumed", sentence, source)
        return np.append(steps_s, steps_s.min())
    is_gap = steps_s > 1.5 * usual_s
    if is_gap.any() and not has_durations:
        gap_s = onset_s[is_gap.argmax()] + usual_s
        sentence = f"rows are missing, the first at {gap_s:g} s. They are unscored."
        notice("scoring_has_gaps", sentence, source)
        steps_s[is_gap] = usual_s
    return np.append(steps_s, usual_s)


def _overlaps_next(scoring: ManualScoring) -> np.ndarray:
    onset_s, duration_s = scoring.times()
    return onset_s[:-1] + duration_s[:-1] > onset_s[1:] + TIME_SLACK_S


def _without_overlaps(scoring: ManualScoring, lines: np.ndarray) -> ManualScoring:
    """Leave out the events that lie over a state, and lay the artifacts over it."""
    labels = scoring.labels
    onset_s, duration_s = (times_s.copy() for times_s in scoring.times())
    is_event = _is_event(labels)
    is_artifact = labels == ARTIFACT

    def covered_by_s(rows: np.ndarray) -> np.ndarray:
        return covered_s(onset_s[rows], duration_s[rows], onset_s, duration_s)

    # Of artifacts that overlap each other, the later one keeps what is left of it.
    end_s = (onset_s + duration_s)[is_artifact]
    covered_until_s = np.maximum.accumulate(np.append(-np.inf, end_s))[:-1]
    onset_s[is_artifact] = np.maximum(onset_s[is_artifact], covered_until_s)
    duration_s[is_artifact] = np.maximum(end_s - onset_s[is_artifact], 0)

    is_left_out = is_event & (covered_by_s(~is_event & ~is_artifact) >= duration_s / 2)
    is_over_state = covered_by_s(~is_artifact & ~is_left_out) > TIME_SLACK_S
    is_on_top = is_artifact & (is_over_state | (duration_s == 0))
    is_kept = ~is_left_out & ~is_on_top
    kept = ManualScoring(scoring.source, labels[is_kept], onset_s[is_kept], duration_s[is_kept])
    if _overlaps_next(kept).any():
        first, second = np.flatnonzero(is_kept)[_overlaps_next(kept).argmax() :][:2]
        raise InputError(
            f"{scoring.source}: the intervals on lines {lines[first]} and {lines[second]} overlap, "
            f"at {onset_s[second]:g} s. Give each moment one state, with onsets and durations in "
            "seconds."
        )
    if is_left_out.any():
        names = listing(map(repr, np.unique(labels[is_left_out]).tolist()), 4)
        count = is_left_out.sum()
        sentence = f"rows of {names} lie over states, and are left out ({count} in all)."
        notice("overlapping_rows_skipped", sentence, scoring.source)
    if not is_on_top.any():
        return kept
    return _with_artifacts(kept, onset_s[is_on_top], duration_s[is_on_top])


def _with_artifacts(
    scoring: ManualScoring, artifact_onset_s: np.ndarray, artifact_s: np.ndarray
) -> ManualScoring:
    """Cut bouts where an artifact lies. Epochs stay whole, with the label that fills most."""
    labels = scoring.labels
    onset_s, duration_s = scoring.times()
    if scoring.epoch_s:
        outcome = "An epoch counts as artifact if they fill half of it."
        sentence = f"artifacts lie over epochs ({len(artifact_s)} in all). {outcome}"
        notice("artifacts_over_epochs", sentence, scoring.source)
    else:
        times_s = [onset_s, onset_s + duration_s, artifact_onset_s, artifact_onset_s + artifact_s]
        edges_s = np.unique(np.concatenate(times_s).round(6))
        is_labelled = covered_s(onset_s, duration_s, edges_s[:-1], np.diff(edges_s)) > 0
        onset_s = edges_s[:-1][is_labelled]
        duration_s = np.diff(edges_s)[is_labelled]
        labels = scoring.labels_at(onset_s, duration_s)
    is_artifact = covered_s(artifact_onset_s, artifact_s, onset_s, duration_s) >= duration_s / 2
    labels = np.where(is_artifact, ARTIFACT, labels)
    return ManualScoring(scoring.source, labels, onset_s, duration_s)
