"""The frame rate that a file states, or that its time stamps imply."""

from pathlib import Path

import numpy as np

from mvgcnn.errors import InputError, listing
from mvgcnn.io.arrays.variables import Variables, last_name
from mvgcnn.io.recording import same_rate
from mvgcnn.io.text import name_key
from mvgcnn.notices import notice

RATE_NAMES: tuple[str, ...]
RATE_NAMES = ("rate_hz", "rate", "fs", "sf", "fps", "frame_rate", "srate", "sfreq")
RATE_NAMES += ("sampling_rate", "sample_rate", "sampling_frequency", "imaging_rate")

_TIME_WORDS = ("t", "time", "times", "timestamp", "timestamps")
_SECONDS_PER_UNIT = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}
_TIME_UNITS = {word + u: s for word in _TIME_WORDS for u, s in _SECONDS_PER_UNIT.items()}
_TIME_UNITS |= {"seconds": 1.0}
_SLOWEST_HZ = 1.0


def is_time_name(name: str) -> bool:
    return name_key(name) in _TIME_UNITS


def rate_of_times(path: Path, name: str, times: np.ndarray) -> float | None:
    """The rate of evenly spaced time stamps. Dropped frames are refused."""
    if len(times) < 2:
        return None
    if not np.isfinite(times).all():
        frame = np.isfinite(times).argmin() + 1
        raise InputError(
            f"{path}: {name!r} has no time for frame {frame}. Fill it in, or give --rate."
        )
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not _is_even(times):
        at = int(np.abs(np.diff(times) - step).argmax())
        raise InputError(
            f"{path}: the times in {name!r} are not evenly spaced ({times[at]:g} is followed by "
            f"{times[at + 1]:g}). Fill dropped frames with NaN or cut the file at the gap; "
            "or give --rate to ignore the times."
        )
    unit_s = _TIME_UNITS.get(name_key(name), 1.0)
    rate = float(f"{1 / (step * unit_s):.7g}")
    if rate <= _SLOWEST_HZ and name_key(name) in _TIME_WORDS:
        raise InputError(
            f"{path}: {name!r} advances by {step:g} a frame, which may be seconds, milliseconds "
            "or a count. Give the frames a second with --rate."
        )
    first_s = times[0] * unit_s
    if abs(first_s) > 1.5 / rate:
        notice(
            f"{path}: its times start at {first_s:g} s. Onsets count from its first frame, so "
            "those of a manual scoring must do so too."
        )
    return rate


def _is_even(times: np.ndarray) -> bool:
    if len(times) < 2 or not np.isfinite(times).all():
        return False
    step = (times[-1] - times[0]) / (len(times) - 1)
    drift = np.abs(times - times[0] - step * np.arange(len(times)))
    return bool(
        step > 0 and drift.max() < 1.5 * step and np.abs(np.diff(times) - step).max() < 0.75 * step
    )


def rate_in_variables(variables: Variables, data_name: str, frames: int) -> float | None:
    """Find the rate in the variables of the struct or group that is nearest to the data."""
    found: dict[str, float] = {}
    timed = [v for v in variables.arrays.values() if is_time_name(last_name(v.name))]
    stated = [v for v in variables.named(RATE_NAMES) if v.size <= 1024]
    candidates = stated + [v for v in timed if v.is_vector and v.size == frames]
    nearest = max((_shared_depth(v.name, data_name) for v in candidates), default=0)
    for variable in candidates:
        if _shared_depth(variable.name, data_name) < nearest:
            continue
        values = variables.read(variable).ravel().astype(float)
        if variable in stated:
            rates = set(values[(values > 0) & np.isfinite(values)].tolist())
            found |= {f"{variable.name} = {rate:g}": rate for rate in rates}
        elif found and _is_even(values) and not 0 < values[1] - values[0] < 1 / _SLOWEST_HZ:
            continue  # a count, or another unit: the stated rate stands
        elif rate := rate_of_times(variables.path, last_name(variable.name), values):
            found[f"{variable.name} gives {rate:g}"] = rate
    if found and not same_rate(min(found.values()), max(found.values())):
        raise InputError(
            f"{variables.path}: states several rates ({listing(found)}). Choose with --rate."
        )
    return next(iter(found.values()), None)


def _shared_depth(first: str, second: str) -> int:
    one, other = (name.replace(".", "/").replace("@", "/").split("/") for name in (first, second))
    pairs = zip(one, other, strict=False)
    return next((at for at, (a, b) in enumerate(pairs) if a != b), min(len(one), len(other)))
