"""A series of RR intervals, and the options that say how to get one from a file."""

import re
from dataclasses import dataclass

import numpy as np

from mvgcnn.core import InputError, check_choice, notice, warn
from mvgcnn.io import ReadOptions
from mvgcnn.timing import is_rising, seconds_per, unit_at_end_s

_UNITS_PER_SECOND = {"s": 1, "ms": 1000}
_OTHER_UNITS_PER_SECOND = {"us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}  # only in names
_SAMPLES = "samples"

# The range of a plausible median interval in each unit. Heart rates fall between the two ranges.
_PLAUSIBLE_MEDIANS = {"s": (0.05, 3), "ms": (250, 3000)}
_SHORTEST_MS = 50  # a mouse's; the steps between beat times cannot be heart rates


@dataclass(frozen=True)
class Source:
    """How to get the intervals from a file, where the file itself does not make that clear.

    Give at most one of `beat_times`, `annotator` and `detect`.

    Attributes:
        unit: "s", "ms", "samples", or "auto" to go by the column's name, the rate and the values.
        beat_times: Whether the numbers are the times of the beats, not the intervals between them.
        annotator: The ending of a WFDB record's annotation file, such as "atr".
        detect: Whether to find the beats in the ECG, even if there are annotations.
        variable: The name of the column, array or ECG channel.
        rate_hz: The sampling rate of the ECG, or of sample numbers. It overrides the file's.

    Example:
        >>> from mvgcnn.analyses.heartbeat import Source, read_intervals
        >>> np.savetxt("beats.txt", [0.0, 0.8, 1.7, 2.45])
        >>> read_intervals("beats.txt", Source(beat_times=True)).seconds
        array([0.8 , 0.9 , 0.75])
    """

    unit: str = "auto"
    beat_times: bool = False
    annotator: str | None = None
    detect: bool = False
    variable: str | None = None
    rate_hz: float | None = None

    def __post_init__(self) -> None:
        check_choice("The unit", self.unit, ["auto", *_UNITS_PER_SECOND, _SAMPLES])
        if sum(map(bool, (self.beat_times, self.annotator, self.detect))) > 1:
            raise InputError("--beat-times, --annotator and --detect exclude each other. Give one.")
        if len(self.read_options.names) > 1:
            raise InputError(f"--variable is {self.variable!r}; name one column or channel.")

    @property
    def read_options(self) -> ReadOptions:
        """The options for reading an array or an ECG."""
        return ReadOptions(self.variable, self.rate_hz)


@dataclass(frozen=True, eq=False)
class Intervals:
    """The intervals between successive beats, before cleaning.

    Attributes:
        seconds: The intervals (interval,) as float64. A missing interval is NaN.
        name: The name of the series in messages.
        origin: How the series was read, in words.
        ectopic: If there are annotations, a boolean array (interval,). It is True where the beat at
            either end of an interval is labelled as abnormal.

    Example:
        >>> from mvgcnn.analyses.heartbeat import Intervals
        >>> Intervals(np.array([0.8, 0.82, 0.79]), name="rest")
        <Intervals: 3 values, 'rest', from array>
    """

    seconds: np.ndarray
    name: str = "The series"
    origin: str = "array"
    ectopic: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Intervals: {len(self.seconds):,} values, {self.name!r}, from {self.origin}>"


def intervals_from_numbers(
    values: np.ndarray, name: str, source: Source, title: str = ""
) -> Intervals:
    """Convert `values` (value,), which are intervals or beat times, to intervals in seconds.

    `title` is the name of their column or variable, which may state their unit.
    """
    known = values[np.isfinite(values)]
    if len(known) < 2:
        raise InputError(f"{name}: holds fewer than two numbers. Check the export.")
    if source.beat_times:
        if not is_rising(known):
            raise InputError(f"{name}: its numbers do not rise as times do. Drop --beat-times.")
        # Rounding keeps equal intervals equal, even late in a recording, where times are large.
        values = np.diff(values).round(9)
    elif is_rising(known):
        raise InputError(
            f"{name}: its numbers only rise, so they are times or a counter and not intervals. "
            "If they are the times of the beats, add --beat-times, and for sample numbers also "
            "--rate."
        )
    unit = _choose_unit(values, name, source, title)
    kind = "beat times" if source.beat_times else "intervals"
    if unit == _SAMPLES:
        if not source.rate_hz:
            raise InputError(f"{name}: counts samples, and states no rate. Give it with --rate.")
        origin = f"{kind} in samples at {source.rate_hz:g} Hz"
        return Intervals(values / source.rate_hz, name, origin)
    return Intervals(
        values / (_UNITS_PER_SECOND | _OTHER_UNITS_PER_SECOND)[unit], name, f"{kind} in {unit}"
    )


def _choose_unit(intervals: np.ndarray, name: str, source: Source, title: str) -> str:
    """Take the user's unit, or else the one in the title, or else the one that the values fit."""
    known = intervals[np.isfinite(intervals)]
    exceeds_seconds = len(known) > 0 and np.median(known) > _PLAUSIBLE_MEDIANS["s"][1]
    units = (*_UNITS_PER_SECOND, *_OTHER_UNITS_PER_SECOND)
    stated = next((unit for unit in units if seconds_per(unit) == unit_at_end_s(title)), None)
    if exceeds_seconds and re.search(
        "sample(?![ _]?(rate|freq|time))|index|indices|idx", title, re.I
    ):
        stated = stated or _SAMPLES
    if source.unit != "auto":
        if stated not in (None, source.unit):
            sentence = (
                f"{title.strip()!r} states that it is in {stated}, and is read as {source.unit}, "
                "as asked. Leave out --unit unless the file is wrong."
            )
            warn("stated_unit_overridden", sentence, name)
        return source.unit
    if stated:
        return stated
    may_be_samples = source.beat_times and exceeds_seconds
    if may_be_samples and source.rate_hz:
        sentence = f"its beat times are taken as sample numbers at {source.rate_hz:g} Hz."
        notice("unit_assumed", f"{sentence} If they are milliseconds, give --unit ms.", name)
        return _SAMPLES
    unit = _guess_unit(known, name, source.beat_times)
    if may_be_samples and not (known % 1).any():
        sentence = (
            f"its beat times are whole numbers, and are taken to be in {unit}. If they are sample "
            f"numbers, every interval is wrong: give --rate. If not, give --unit {unit}."
        )
        warn("beat_times_may_be_samples", sentence, name)
    return unit


def _guess_unit(intervals: np.ndarray, name: str, are_from_times: bool) -> str:
    median = np.median(intervals) if len(intervals) else np.nan
    for unit, (low, high) in _PLAUSIBLE_MEDIANS.items():
        low = min(low, _SHORTEST_MS) if are_from_times else low
        if low <= median <= high and np.mean(intervals < 0) < 0.05:
            return unit
    raise InputError(
        f"{name}: its numbers (median {median:g}) do not look like RR intervals in seconds or "
        "milliseconds. Convert heart rates to intervals; for an ECG add --detect; for a rat's or "
        "a mouse's milliseconds give --unit ms; for samples give --unit samples and --rate."
    )
