"""A series of RR intervals, and the options that say how to get one from a file."""

from dataclasses import dataclass

import numpy as np

from mvgcnn.core import InputError, check_choice
from mvgcnn.io import ReadOptions

_UNITS_PER_SECOND = {"s": 1, "ms": 1000}

# The range of a plausible median interval in each unit. Heart rates fall between the two ranges.
_PLAUSIBLE_MEDIANS = {"s": (0.05, 3), "ms": (250, 3000)}


@dataclass(frozen=True)
class Source:
    """How to get the intervals from a file, where the file itself does not make that clear.

    Give at most one of `beat_times`, `annotator` and `detect`.

    Attributes:
        unit: "s", "ms", or "auto" to choose between them by the median interval.
        beat_times: Whether the numbers are the times of the beats, not the intervals between them.
        annotator: The ending of a WFDB record's annotation file, such as "atr".
        detect: Whether to find the beats in the ECG, even if there are annotations.
        variable: The name of the column, array or ECG channel.
        rate_hz: The sampling rate of the ECG. It overrides the rate in the file.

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
        check_choice("The unit", self.unit, ["auto", *_UNITS_PER_SECOND])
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


def intervals_from_numbers(values: np.ndarray, name: str, source: Source) -> Intervals:
    """Convert `values` (value,), which are intervals or beat times, to intervals in seconds."""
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
            "If they are the times of the beats, in seconds or milliseconds, add --beat-times."
        )
    unit = _guess_unit(values, name) if source.unit == "auto" else source.unit
    kind = "beat times" if source.beat_times else "intervals"
    return Intervals(values / _UNITS_PER_SECOND[unit], name, f"{kind} in {unit}")


def is_rising(values: np.ndarray) -> bool:
    """Tell whether `values` (value,) never fall and mostly rise, as times and counters do."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps >= 0).all() and (steps > 0).sum() > len(steps) / 2)


def _guess_unit(values: np.ndarray, name: str) -> str:
    known = values[np.isfinite(values)]
    median = np.median(known) if len(known) else np.nan
    for unit, (low, high) in _PLAUSIBLE_MEDIANS.items():
        if low <= median <= high and np.mean(known < 0) < 0.05:
            return unit
    raise InputError(
        f"{name}: its numbers (median {median:g}) do not look like RR intervals in seconds or "
        "milliseconds. Convert heart rates to intervals; for an ECG add --detect; "
        "or state the unit with --unit."
    )
