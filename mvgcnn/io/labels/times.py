"""The times in a table of states."""

import re

import numpy as np

from mvgcnn.errors import InputError
from mvgcnn.io.labels.manual_scoring import ManualScoring
from mvgcnn.io.labels.states import UNSCORED
from mvgcnn.io.tables.table import Row, Table
from mvgcnn.io.text import name_key
from mvgcnn.limits import EPOCHS, SCORING_SECONDS, check_limit
from mvgcnn.notices import notice


def _in_seconds(*names: str) -> tuple[str, ...]:
    return tuple(name + unit for name in names for unit in ("_s", "", "_sec", "_seconds"))


_ONSET = _in_seconds("onset", "start", "start_time", "begin", "time")
_DURATION = _in_seconds("duration", "length")
_END = _in_seconds("end", "stop", "offset", "end_time", "stop_time")
_EPOCH = ("epoch", "epoch_number", "epoch_no")
TIME_COLUMNS = (*_ONSET, *_DURATION, *_END, *_EPOCH)

_TIME_SLACK_S = 0.011  # times are often rounded to hundredths
_DAY_S = 86_400


def with_times(
    table: Table, rows: list[Row], labels: np.ndarray, label_column: int
) -> ManualScoring:
    source = str(table.path)

    def seconds(column: int | None) -> np.ndarray | None:
        return None if column is None else np.array([_seconds(table, row, column) for row in rows])

    if table.header is None and table.width > 1:
        raise InputError(
            f"{source}: has {table.width} columns and no header, so their meaning is not known. "
            "Add a first line such as onset_s,duration_s,state (or end_s, or epoch)."
        )
    onset, duration, end = (seconds(table.column(*names)) for names in (_ONSET, _DURATION, _END))
    if onset is None and (end is None or duration is None):
        _refuse_unread_times(table, rows, label_column)
    if onset is None and duration is None:
        numbers = seconds(table.column(*_EPOCH))
        if numbers is None:
            table.notice_empty_rows([row.line for row in rows])
        return ManualScoring(source, _by_epoch_number(source, labels, numbers))
    if onset is None:
        assert duration is not None
        onset = (duration.cumsum() if end is None else end) - duration
    elif ":" in table.text(rows[0], table.column(*_ONSET)):
        onset, end = _from_clock(source, onset, end)
    if duration is None:
        duration = (
            _durations_between(source, onset) if end is None else _durations_to(source, onset, end)
        )
    return checked_scoring(source, labels, onset, duration, np.array([row.line for row in rows]))


def _refuse_unread_times(table: Table, rows: list[Row], label_column: int) -> None:
    """Without onsets the rows are laid end to end, which is wrong if a column has their times."""
    known = (label_column, table.column(*_EPOCH), table.column(*_DURATION))
    for at, name in enumerate(table.header or ()):
        is_named_so = re.match("onset|start|begin|time|duration|end|stop", name_key(name))
        wholes = [row.cells[at].replace(",", ".").partition(".")[0] for row in rows[:100]]
        is_rising = len(wholes) > 2 and all(
            number.isdecimal() and len(number) < 19 for number in wholes
        )
        is_rising = is_rising and bool((np.diff([int(number) for number in wholes]) > 1).all())
        if at not in known and (is_named_so or is_rising):
            raise InputError(
                f"{table.path}: column {name!r} seems to hold times, and they are not in seconds "
                "under a known name. Give onset_s, with duration_s or end_s."
            )


def _from_clock(
    source: str, onset: np.ndarray, end: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Times of day, perhaps past midnight, as seconds from the first."""
    unwrapped = onset + _DAY_S * np.cumsum(np.diff(onset, prepend=onset[0]) < -_DAY_S / 2)
    if onset[0] > 0:
        notice(
            f"{source}: its clock times do not start at 0:00:00. "
            "The recording is taken to start with the first."
        )
    onset_s = unwrapped - onset[0]
    if end is None:
        return onset_s, None
    return onset_s, onset_s + np.where(end < onset, end + _DAY_S, end) - onset


def _durations_to(source: str, onset: np.ndarray, end: np.ndarray) -> np.ndarray:
    gaps = onset[1:] - end[:-1]
    if len(gaps) and np.ptp(gaps) < _TIME_SLACK_S < gaps[0] <= 1:
        notice(
            f"{source}: every row ends {gaps[0]:g} s before the next, so ends count as inclusive."
        )
        end = end + gaps[0]
    return end - onset


def _seconds(table: Table, row: Row, column: int) -> float:
    if clock := re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d([.,]\d+)?)", row.cells[column]):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    return table.number(row, column)


def _by_epoch_number(source: str, labels: np.ndarray, numbers: np.ndarray | None) -> np.ndarray:
    """Leave skipped epochs unscored, so that the later ones keep their place."""
    if numbers is None:
        return labels
    in_range = ((numbers >= 0) & (numbers < EPOCHS)).all()
    if not in_range or (numbers % 1).any() or len(set(numbers)) < len(numbers):
        raise InputError(f"{source}: its epoch numbers are not distinct whole numbers. Fix them.")
    if numbers.min() > 1:
        notice(f"{source}: starts at epoch {numbers.min():g}; epochs are taken to count from 1.")
    places = (numbers - min(numbers.min(), 1)).astype(int)
    filled = np.full(places.max() + 1, UNSCORED, dtype=object)
    filled[places] = labels
    return filled.astype(str)


def _durations_between(source: str, onset: np.ndarray) -> np.ndarray:
    steps = np.diff(onset)
    if not len(steps) or not np.isfinite(steps).all() or np.ptp(steps) > _TIME_SLACK_S:
        raise InputError(
            f"{source}: has onsets that are not evenly spaced, and no durations, so its end is "
            "not known. Add a column duration_s or end_s."
        )
    return np.full(len(onset), steps.mean())


def checked_scoring(
    source: str, labels: np.ndarray, onset: np.ndarray, duration: np.ndarray, lines: np.ndarray
) -> ManualScoring:
    if not len(labels) == len(onset) == len(duration):
        raise InputError(f"{source}: its times and labels differ in number. Export it again.")
    valid = (onset >= 0) & (duration > 0) & (onset < np.inf) & (duration < np.inf)
    if not valid.all():
        at = valid.argmin()
        raise InputError(
            f"{source}, line {lines[at]}: onset {onset[at]:g} with duration {duration[at]:g} is no "
            "interval. Give seconds from the start of the recording, and a length above 0."
        )
    length_s = float((onset + duration).max())
    check_limit(f"{source}, seconds", length_s, SCORING_SECONDS, "Are its times in seconds?")
    order = np.argsort(onset, kind="stable")
    onset, duration = onset[order].astype(float), duration[order].astype(float)
    overlapping = np.flatnonzero(onset[:-1] + duration[:-1] > onset[1:] + _TIME_SLACK_S)
    if len(overlapping):
        first, second = lines[order][overlapping[0] : overlapping[0] + 2]
        raise InputError(
            f"{source}: the intervals on lines {first} and {second} overlap. "
            "Give each moment one state, with onsets and durations in seconds."
        )
    return ManualScoring(source, labels[order], onset, duration)
