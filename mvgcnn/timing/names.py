"""What the name of a column or a variable says: that it holds times, and in which unit."""

import re

from mvgcnn.core import name_key

UNIT_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec msecs millisec millisecond milliseconds",
    1e-6: "us usec μs μsec microsecond microseconds",
    1e-9: "ns nsec nanosecond nanoseconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "day days",
}
_UNIT_S = {word: unit_s for unit_s, words in UNIT_SPELLINGS.items() for word in words.split()}
_TIME_NAME = re.compile(
    "(?:(?:frame|elapsed|camera|system|date)?time(?:stamp)?s??(?:fromstart|elapsed)?(?:in)?"
    f"|t|elapsed)({'|'.join(_UNIT_S)})?|(seconds|milliseconds)"
)
_UNIT_AT_END = re.compile(
    ".*(?:onset|start|begin|time|duration|length|end|stop|offset|elapsed)"
    f"(?:in)?({'|'.join(_UNIT_S)})"
)
_COUNTER_NAME = re.compile(
    "(frame|sample|image)(s|number|numbers|num|no|nr|index|idx|id|count|counter)?"
    "|index|counter|slice|unnamed0"
)


def is_time_name(name: str) -> bool:
    """Tell whether a column or a variable of this name holds times."""
    return _TIME_NAME.fullmatch(name_key(name)) is not None and name_key(name) not in ("th", "thr")


def is_counter_name(name: str) -> bool:
    """Tell whether a column or a variable of this name counts frames or rows."""
    return _COUNTER_NAME.fullmatch(name_key(name)) is not None


def seconds_per(unit: str) -> float | None:
    """Return the seconds in a unit such as "ms", or None if it is no unit of time."""
    return _UNIT_S.get(name_key(unit))


def stated_unit_s(name: str) -> float | None:
    """Return the seconds in the unit that a name such as time_ms states, or None."""
    match = _TIME_NAME.fullmatch(name_key(name))
    is_plural = name.lower().endswith(("times", "stamps"))  # unlike time_s
    return seconds_per(match[1] or match[2] or "") if match and not is_plural else None


def unit_at_end_s(name: str) -> float | None:
    """Return the seconds in the unit that a name such as "Zeit (ms)" or "min" ends in, or None."""
    match = _UNIT_AT_END.fullmatch(name_key(name))
    last_words = re.findall(r"[^\W_]+", name)[-1:]
    # The s of "R_times" makes a plural, unlike that of time_s.
    return seconds_per(match[1] if match and match[1] != "s" else "".join(last_words))


def with_time_units(*names: str) -> tuple[str, ...]:
    """Return each name in seconds and without a unit, and then with each other unit of time."""
    usual = [name + unit for name in names for unit in ("_s", "", "_sec", "_seconds")]
    return tuple(dict.fromkeys(usual + [f"{name}_{unit}" for name in names for unit in _UNIT_S]))
