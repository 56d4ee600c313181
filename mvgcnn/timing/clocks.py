"""Dates and times of day, as scoring programs and people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np

from mvgcnn.core import InputError

DAY_S = 86_400

_HOUR_S = 3600
_LONGEST_NIGHTLY_STEP_S = 6 * _HOUR_S
_ANY_DAY = date(2000, 1, 1)
_MOMENT = re.compile(
    r"(?:(?P<date>[^:]{5,30}?)(?:,?\s+|T))?"
    r"(?P<hours>\d{1,4}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<zone>Z|UTC|[+-][01]\d(?::?[0-5]\d)?)?",
    re.I | re.A,
)
_ORDERS = ("day first", "month first", "year first")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"


@dataclass(frozen=True)
class Clock:
    """A moment by the wall clock.

    `readings` has it more than once if its date can be read in several orders. Without
    `has_date` only the time of day means something.
    """

    readings: tuple[datetime, ...]
    has_date: bool = True

    @classmethod
    def at(cls, moment: datetime | time) -> "Clock":
        if isinstance(moment, datetime):
            return cls((moment,))
        return cls((datetime.combine(_ANY_DAY, moment),), has_date=False)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Clock":
        """Read what `to_json` returned."""
        return cls(tuple(map(datetime.fromisoformat, stored["readings"])), stored["has_date"])

    def to_json(self) -> dict[str, Any]:
        """Return it as plain values."""
        return {"readings": [str(moment) for moment in self.readings], "has_date": self.has_date}

    @property
    def time_of_day_s(self) -> float:
        moment = self.readings[0]
        return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()

    def plus(self, seconds: float) -> "Clock":
        try:
            readings = tuple(moment + timedelta(seconds=seconds) for moment in self.readings)
        except (OverflowError, ValueError):
            raise InputError(f"{seconds:g} s after {self} is no date. Check the times.") from None
        return Clock(readings, self.has_date)

    def delay_after(self, other: "Clock", length_s: float, other_length_s: float) -> float:
        """Seconds from `other` to this moment, where each is the start of something that long.

        Where the day is not certain, it is the one on which the two overlap most.
        """
        if self.has_date and other.has_date:
            delays = [_between(start, own) for own in self.readings for start in other.readings]
        else:
            within_day = (self.time_of_day_s - other.time_of_day_s) % DAY_S
            delays = [within_day, within_day - DAY_S]

        def overlap_s(delay: float) -> float:
            return max(0, round(min(delay + length_s, other_length_s) - max(delay, 0)))

        likeliest = max(delays, key=lambda delay: (overlap_s(delay), -abs(delay)))
        return round(likeliest, 6)

    def texts(self, after_s: np.ndarray) -> np.ndarray:
        """The moments `after_s` later, in ISO 8601. A date that is not certain is left out."""
        start = np.datetime64(self.readings[0].replace(tzinfo=None), "us")
        moments = start + np.rint(after_s * 1e6).astype("timedelta64[us]")
        is_whole = (moments == moments.astype("datetime64[s]")).all()
        texts = np.datetime_as_string(moments, "s" if is_whole else "ms")
        is_dated = self.has_date and len(self.readings) == 1
        return np.char.replace(texts, "T", " ") if is_dated else np.char.partition(texts, "T")[:, 2]

    def __str__(self) -> str:
        return str(self.texts(np.zeros(1))[0])


class _Moment(NamedTuple):
    date: str | None
    seconds: float  # since midnight
    zone_s: int | None
    has_half: bool  # AM or PM


def is_moment(text: str) -> bool:
    return _moment(text) is not None


def has_date(text: str) -> bool:
    moment = _moment(text)
    return bool(moment and moment.date)


def seconds_in(text: str) -> float | None:
    """The seconds since midnight, or in a length such as 0:01:30. None if it is neither."""
    moment = _moment(text)
    return moment.seconds if moment else None


def read_clock(name: str, given: str | datetime | time) -> Clock:
    """The value of the option `name`, such as 19:00, 7 pm or 2024-03-01 19:00:00."""
    if isinstance(given, datetime | time):
        return Clock.at(given)
    text = re.sub(r"^(\d{1,2})(\s*[ap]\.?m\.?)?$", r"\1:00\2", str(given).strip(), flags=re.I)
    moment = _moment(text, may_lack_seconds=True)
    if moment is None or moment.seconds > DAY_S or (moment.date and not _dates(moment.date)):
        raise InputError(
            f"{name} is {given!r}. Give a time of day such as 19:00 or 7:00 pm, or a date and time "
            "such as '2024-03-01 19:00:00'."
        )
    days = [day for day in _dates(moment.date).values() if day] if moment.date else []
    return _clock(moment, days)


def read_moments(source: str, texts: Sequence[str]) -> tuple[np.ndarray, Clock | None]:
    """Each moment in seconds after the first, and the first one's clock.

    Times without a date go on past midnight. They are no clock, but time elapsed, if they start
    at 0:00:00 or reach 24 hours.
    """
    parsed = [_moment(text) for text in texts]
    moments = [moment for moment in parsed if moment]
    is_dated = bool(moments and moments[0].date)
    for text, moment in zip(texts, parsed, strict=True):
        if moment is None or bool(moment.date) != is_dated:
            raise InputError(
                f"{source}: {text[:40]!r} is not a time like those of the other rows. Write each "
                "as 23:58:00, or each with its date, as 2024-03-01 23:58:00."
            )
    seconds = np.array([moment.seconds - (moment.zone_s or 0) for moment in moments])
    if is_dated:
        elapsed, first_days = _with_dates(source, [str(m.date) for m in moments], seconds)
        return elapsed, _clock(moments[0], first_days)
    is_clock = (seconds[0] != 0 or moments[0].has_half) and seconds.max() <= DAY_S
    seconds = seconds + DAY_S * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY_S / 2)
    steps = np.diff(seconds)
    if (steps < -_HOUR_S).any() and np.diff(np.sort(seconds)).max() > _HOUR_S:
        at = int(steps.argmin())
        raise InputError(
            f"{source}: {texts[at]} is followed by {texts[at + 1]}, which may be earlier or on the "
            "next day. Add AM and PM, or the dates."
        )
    return seconds - seconds[0], _clock(moments[0], []) if is_clock else None


def _moment(text: str, may_lack_seconds: bool = False) -> _Moment | None:
    found = _MOMENT.fullmatch(text.strip())
    # On its own, 12:30 is as likely minutes and seconds.
    if not found or not (found["seconds"] or found["date"] or found["half"] or may_lack_seconds):
        return None
    hours = int(found["hours"])
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if found["half"].lower() == "p" else 0)
    seconds = float((found["seconds"] or "0").replace(",", "."))
    zone_s = 0 if found["zone"] else None
    if (zone := found["zone"]) and zone[0] in "+-":
        zone_s = int(zone[0] + "1") * (
            int(zone[1:3]) * _HOUR_S + int(zone[3:].lstrip(":") or 0) * 60
        )
    return _Moment(
        found["date"],
        hours * _HOUR_S + int(found["minutes"]) * 60 + seconds,
        zone_s,
        bool(found["half"]),
    )


def _dates(text: str) -> dict[str, date | None]:
    """What a date means in each of the orders. Empty if it is no date."""
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    words = [word[:3] for word in re.findall("[a-z]{3,}", text.lower())]
    months = [_MONTHS.split().index(word) + 1 for word in words if word in _MONTHS.split()]
    if len(numbers) == 1 and numbers[0] > 1e7:
        numbers = [numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100]
    if len(numbers) + len(months) != 3 or len(months) > 1:
        return {}
    if months:
        day, year = sorted(numbers) if numbers[0] > 31 else numbers
        orders = [(year, months[0], day)] * 3
    elif numbers[0] > 31:
        orders = [(numbers[0], numbers[1], numbers[2])] * 3
    else:
        first, second, year = numbers
        orders = [(year, second, first), (year, first, second)]
        orders.append((first, second, year) if "-" in text else (0, 0, 0))
    found: dict[str, date | None] = dict.fromkeys(_ORDERS)
    for order, (year, month, day) in zip(list(found), orders, strict=True):
        with suppress(ValueError, OverflowError):
            found[order] = date(year + 2000 if year < 100 else year, month, day)
    if "." in text and found["day first"]:  # no country puts the month first with dots
        found["month first"] = None
    return found if any(found.values()) else {}


def _with_dates(
    source: str, texts: list[str], seconds: np.ndarray
) -> tuple[np.ndarray, list[date]]:
    """Seconds after the first moment, and the days that its date can mean."""
    meanings = {text: _dates(text) for text in dict.fromkeys(texts)}
    readings = []
    for order in _ORDERS:
        days = {text: day for text, meaning in meanings.items() if (day := meaning.get(order))}
        if len(days) == len(meanings):
            moments = seconds + DAY_S * np.array([days[text].toordinal() for text in texts])
            readings.append(((moments - moments[0]).round(4), days[texts[0]]))
    if not readings:
        bad = [text for text, meaning in meanings.items() if not meaning]
        cause = f"{bad[0]!r} is no date" if bad else "its dates mix day first and month first"
        raise InputError(f"{source}: {cause}. Write dates as 2024-03-01.")
    if all(np.array_equal(elapsed, readings[0][0]) for elapsed, _ in readings):
        return readings[0][0], [day for _, day in readings]
    # Rows that run on through midnight show which number counts the days.
    for elapsed, day in readings:
        if np.diff(np.sort(elapsed)).max() <= _LONGEST_NIGHTLY_STEP_S:
            return elapsed, [day]
    raise InputError(
        f"{source}: dates such as {texts[-1]} may have the day or the month first, and the rows do "
        "not show which. Write dates as 2024-03-01."
    )


def _clock(moment: _Moment, days: list[date]) -> Clock:
    zone = None if moment.zone_s is None else timezone(timedelta(seconds=moment.zone_s))
    midnights = [datetime.combine(day, time(), zone) for day in dict.fromkeys(days or [_ANY_DAY])]
    return Clock(tuple(midnights), bool(days)).plus(moment.seconds)


def _between(first: datetime, second: datetime) -> float:
    """A moment without a time zone is taken to be in that of the other."""
    if first.tzinfo is None or second.tzinfo is None:
        first, second = first.replace(tzinfo=None), second.replace(tzinfo=None)
    return (second - first).total_seconds()
