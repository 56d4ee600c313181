"""Dates and times of day, as scoring programs and people write them.

They are parsed here, and not by dateutil. That fills in what a text lacks and picks one order of
day and month for each text, where a whole column must settle it. It also refuses 25:00:00.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np

from mvgcnn.core import InputError

DAY_S = 86_400

_HOUR_S = 3600
_HALF_HOUR_S = 1800  # clocks are changed by a multiple of this
_MAX_STEP_OVER_MIDNIGHT_S = 6 * _HOUR_S
_ANY_DAY = date(2000, 1, 1)
_MOMENT = re.compile(
    r"(?:(?P<date>[^:]{5,30}?)(?:,?\s+|T))?"
    r"(?P<hours>\d{1,4}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<zone>Z|UTC|(?P<sign>[+-])(?P<zone_h>[01]\d)(?::?(?P<zone_min>[0-5]\d))?)?",
    re.I | re.A,
)
_ORDERS = ("day first", "month first", "year first")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Clock:
    """A moment by the wall clock.

    Attributes:
        readings: The moment, once for each order in which its date can be read.
        has_date: If False, only the time of day means something.
        changes: When the clocks are changed, as for summer time: each time in seconds after this
            moment, and the seconds by which they go forward then.
    """

    readings: tuple[datetime, ...]
    has_date: bool = True
    changes: tuple[tuple[float, float], ...] = ()

    @classmethod
    def at(cls, moment: datetime | time) -> "Clock":
        """Make the clock of a date and time, or of a time of day."""
        if isinstance(moment, datetime):
            return cls((moment,))
        return cls((datetime.combine(_ANY_DAY, moment),), has_date=False)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Clock":
        """Read what `to_json` returned."""
        readings = tuple(map(datetime.fromisoformat, stored["readings"]))
        changes = tuple((after_s, step_s) for after_s, step_s in stored.get("changes", ()))
        return cls(readings, stored["has_date"], changes)

    def to_json(self) -> dict[str, Any]:
        """Return it as plain values."""
        stored = {"readings": [str(moment) for moment in self.readings], "has_date": self.has_date}
        return stored | {"changes": self.changes} if self.changes else stored

    def with_changes(self, elapsed_s: np.ndarray, shown_s: np.ndarray) -> "Clock":
        """Return a copy that knows where the clocks were changed.

        Some moments lie `elapsed_s` (moment,) after this one, and `shown_s` by the wall clock.
        """
        order = np.argsort(elapsed_s)
        jumps_s = np.diff((shown_s - elapsed_s)[order])
        steps_s = np.round(jumps_s / _HALF_HOUR_S) * _HALF_HOUR_S
        is_change = (steps_s != 0) & (np.abs(jumps_s - steps_s) <= 60)
        after_s = elapsed_s[order][1:][is_change]
        changes = zip(after_s.tolist(), steps_s[is_change].tolist(), strict=True)
        return replace(self, changes=tuple(changes))

    @property
    def time_of_day_s(self) -> float:
        """The seconds since midnight, by the clock as it was before any change."""
        moment = self.readings[0]
        return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()

    def plus(self, seconds: float) -> "Clock":
        """Return the moment that is so many seconds later."""
        try:
            readings = tuple(moment + timedelta(seconds=seconds) for moment in self.readings)
        except (OverflowError, ValueError):
            raise InputError(f"{seconds:g} s after {self} is no date. Check the times.") from None
        changes = tuple((after_s - seconds, step_s) for after_s, step_s in self.changes)
        return Clock(readings, self.has_date, changes)

    def delay_after(self, other: "Clock", length_s: float, other_length_s: float) -> float:
        """Return the seconds from `other` to this moment.

        Each is the start of something, such as a recording, that has the given length. If the day
        is not certain, take the one on which the two overlap most.
        """
        if self.has_date and other.has_date:
            delays_s = [_between_s(start, own) for own in self.readings for start in other.readings]
        else:
            within_day_s = (self.time_of_day_s - other.time_of_day_s) % DAY_S
            delays_s = [within_day_s, within_day_s - DAY_S]

        def overlap_s(delay_s: float) -> float:
            return max(0, round(min(delay_s + length_s, other_length_s) - max(delay_s, 0)))

        likeliest_s = max(delays_s, key=lambda delay_s: (overlap_s(delay_s), -abs(delay_s)))
        return round(likeliest_s, 6)

    def texts(self, after_s: np.ndarray) -> np.ndarray:
        """Write the moments `after_s` (moment) later in ISO 8601, without an uncertain date."""
        start = np.datetime64(self.readings[0].replace(tzinfo=None), "us")
        forward_s = sum(step_s * (after_s > time_s - 1e-3) for time_s, step_s in self.changes)
        moments = start + np.rint((after_s + forward_s) * 1e6).astype("timedelta64[us]")
        is_whole = (moments == moments.astype("datetime64[s]")).all()
        texts = np.datetime_as_string(moments, "s" if is_whole else "ms")
        is_dated = self.has_date and len(self.readings) == 1
        return np.char.replace(texts, "T", " ") if is_dated else np.char.partition(texts, "T")[:, 2]

    def __str__(self) -> str:
        return str(self.texts(np.zeros(1))[0])


class _Moment(NamedTuple):
    """A time as it was written. Its date is still text, since other rows may settle the order."""

    date: str
    seconds: float  # since midnight
    zone_s: int | None
    has_am_or_pm: bool


def is_moment(text: str) -> bool:
    """Tell whether a text is a time such as 23:58:00, with or without a date."""
    return _parse_moment(text) is not None


def has_date(text: str) -> bool:
    """Tell whether a text is a time with a date."""
    moment = _parse_moment(text)
    return bool(moment and moment.date)


def seconds_in(text: str) -> float | None:
    """Return the seconds since midnight, or in a length such as 0:01:30. None if it is neither."""
    moment = _parse_moment(text)
    return moment.seconds if moment else None


def read_clock(name: str, value: str | datetime | time) -> Clock:
    """Read the value of the option `name`, such as 19:00, 7 pm or 2024-03-01 19:00:00."""
    if isinstance(value, datetime | time):
        return Clock.at(value)
    text = re.sub(r"^(\d{1,2})(\s*[ap]\.?m\.?)?$", r"\1:00\2", str(value).strip(), flags=re.I)
    moment = _parse_moment(text, may_lack_seconds=True)
    if moment is None or moment.seconds > DAY_S or (moment.date and not _parse_date(moment.date)):
        raise InputError(
            f"{name} is {value!r}. Give a time of day such as 19:00 or 7:00 pm, or a date and time "
            "such as '2024-03-01 19:00:00'."
        )
    return _clock(moment, list(_parse_date(moment.date).values()))


def clock_at_zero(source: str, texts: Sequence[str], onset_s: np.ndarray) -> Clock | None:
    """Return the wall clock at time 0, from rows that have both a clock time and an onset.

    Only the first row is needed, if the others are unclear.
    """
    for count in (len(texts), 1):
        with suppress(InputError):
            elapsed_s, start = read_moments(source, texts[:count])
            if start and not start.changes:
                start = start.with_changes(onset_s[:count] - onset_s[0], elapsed_s)
            return start and start.plus(-onset_s[0])
    return None


def read_moments(source: str, texts: Sequence[str]) -> tuple[np.ndarray, Clock | None]:
    """Return each moment in seconds after the first, and the clock of the first.

    Times without a date go on past midnight. If they start at 0:00:00 or pass 24 hours, they are
    elapsed time, and there is no clock.
    """
    moments: list[_Moment] = []
    for text in texts:
        moment = _parse_moment(text)
        first = moments[0] if moments else moment
        if not (moment and first) or _parts_of(moment) != _parts_of(first):
            raise InputError(
                f"{source}: {text[:40]!r} is not a time like those of the other rows. Write each "
                "as 23:58:00, or each with its date, as 2024-03-01 23:58:00, and all or none with "
                "a time zone."
            )
        moments.append(moment)
    seconds = np.array([moment.seconds - (moment.zone_s or 0) for moment in moments])
    zones_s = np.array([moment.zone_s or 0 for moment in moments])
    if moments[0].date:
        elapsed_s, first_days = _add_dates(source, [moment.date for moment in moments], seconds)
        return elapsed_s, _clock(moments[0], first_days).with_changes(
            elapsed_s, elapsed_s + zones_s
        )

    is_clock = (seconds[0] != 0 or moments[0].has_am_or_pm) and seconds.max() <= DAY_S
    is_new_day = np.diff(seconds, prepend=seconds[0]) < -DAY_S / 2
    seconds = seconds + DAY_S * np.cumsum(is_new_day)
    steps_s = np.diff(seconds)
    if (steps_s < -_HOUR_S).any() and np.diff(np.sort(seconds)).max() > _HOUR_S:
        index = int(steps_s.argmin())
        raise InputError(
            f"{source}: {texts[index]} is followed by {texts[index + 1]}, which may be earlier or "
            "on the next day. Add AM and PM, or the dates."
        )
    elapsed_s = seconds - seconds[0]
    if not is_clock:
        return elapsed_s, None
    return elapsed_s, _clock(moments[0], []).with_changes(elapsed_s, elapsed_s + zones_s)


def _parts_of(moment: _Moment) -> tuple[bool, bool]:
    return bool(moment.date), moment.zone_s is not None


def _parse_moment(text: str, may_lack_seconds: bool = False) -> _Moment | None:
    match = _MOMENT.fullmatch(text.strip())
    # On its own, 12:30 is as likely minutes and seconds.
    if not match or not (match["seconds"] or match["date"] or match["half"] or may_lack_seconds):
        return None
    hours = int(match["hours"])
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    seconds += hours * _HOUR_S + int(match["minutes"]) * 60
    zone_s = None
    if match["zone"]:
        sign = -1 if match["sign"] == "-" else 1
        zone_s = sign * (int(match["zone_h"] or 0) * _HOUR_S + int(match["zone_min"] or 0) * 60)
    return _Moment(match["date"] or "", seconds, zone_s, bool(match["half"]))


def _parse_date(text: str) -> dict[str, date]:
    """Return the day that a text means in each of `_ORDERS` in which it is a valid date."""
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    words = [word[:3] for word in re.findall("[a-z]{3,}", text.lower())]
    months = [_MONTHS.index(word) + 1 for word in words if word in _MONTHS]
    if len(numbers) == 1 and numbers[0] > 1e7:  # as in 20240301
        numbers = [numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100]
    if len(numbers) + len(months) != 3 or len(months) > 1:
        return {}
    # Each candidate is a year, a month and a day.
    if months:
        day, year = sorted(numbers) if numbers[0] > 31 else numbers
        candidates = dict.fromkeys(_ORDERS, (year, months[0], day))
    elif numbers[0] > 31:
        candidates = dict.fromkeys(_ORDERS, (numbers[0], numbers[1], numbers[2]))
    else:
        first, second, third = numbers
        candidates = {"day first": (third, second, first), "month first": (third, first, second)}
        if "-" in text:
            candidates["year first"] = (first, second, third)
    days = {}
    for order, (year, month, day) in candidates.items():
        with suppress(ValueError, OverflowError):
            days[order] = date(year + 2000 if year < 100 else year, month, day)
    if "." in text and "day first" in days:  # no country puts the month first with dots
        days.pop("month first", None)
    return days


def _add_dates(source: str, dates: list[str], seconds: np.ndarray) -> tuple[np.ndarray, list[date]]:
    """Return the seconds after the first moment, and the days that its date can mean."""
    meanings = {text: _parse_date(text) for text in dict.fromkeys(dates)}
    readings = []  # the elapsed seconds and the first day, for each order that fits all dates
    for order in _ORDERS:
        if all(order in days for days in meanings.values()):
            day_numbers = np.array([meanings[text][order].toordinal() for text in dates])
            moments_s = seconds + DAY_S * day_numbers
            readings.append(((moments_s - moments_s[0]).round(4), meanings[dates[0]][order]))
    if not readings:
        bad = [text for text, days in meanings.items() if not days]
        cause = f"{bad[0]!r} is no date" if bad else "its dates mix day first and month first"
        raise InputError(f"{source}: {cause}. Write dates as 2024-03-01.")
    if all(np.array_equal(elapsed_s, readings[0][0]) for elapsed_s, _ in readings):
        return readings[0][0], [day for _, day in readings]
    # Rows that run on through midnight show which number counts the days.
    for elapsed_s, day in readings:
        if np.diff(np.sort(elapsed_s)).max() <= _MAX_STEP_OVER_MIDNIGHT_S:
            return elapsed_s, [day]
    raise InputError(
        f"{source}: dates such as {dates[-1]} may have the day or the month first, and the rows do "
        "not show which. Write dates as 2024-03-01."
    )


def _clock(moment: _Moment, days: list[date]) -> Clock:
    """Make the clock of a moment that lies on one of `days`, or on any day if there are none."""
    zone = None if moment.zone_s is None else timezone(timedelta(seconds=moment.zone_s))
    midnights = [datetime.combine(day, time(), zone) for day in dict.fromkeys(days or [_ANY_DAY])]
    return Clock(tuple(midnights), has_date=bool(days)).plus(moment.seconds)


def _between_s(first: datetime, second: datetime) -> float:
    """Subtract two moments. One without a time zone is taken to be in that of the other."""
    if first.tzinfo is None or second.tzinfo is None:
        return (second.replace(tzinfo=None) - first.replace(tzinfo=None)).total_seconds()
    return (second - first).total_seconds()
