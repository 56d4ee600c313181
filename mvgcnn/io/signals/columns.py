"""Which of a file's columns are signals, and which are times or counters."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, listing, name_key, notice, warn
from mvgcnn.io.flags import FLAGS_NAME, WARNINGS_NAME
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.timing import Stamps, is_counter_name, is_time_name, stated_unit_s

_FEWEST_TO_JUDGE = 8
_OTHER_NAMES = {name_key(name) for name in ("simulated", "date", FLAGS_NAME, WARNINGS_NAME)}


def chosen_signals(path: Path, labels: Sequence[str], options: ReadOptions) -> list[int]:
    keys = [name_key(label) for label in labels]
    for name in options.names:
        if name_key(name) not in keys:
            raise InputError(f"{path}: has no signal {name!r}. Choose from {listing(labels, 30)}.")
    return [keys.index(name_key(name)) for name in options.names] or list(range(len(labels)))


def is_signal_name(name: str) -> bool:
    return not (is_time_name(name) or is_counter_name(name) or name_key(name) in _OTHER_NAMES)


def restore_checks(recording: Recording, flags: Sequence[str], warnings: Sequence[str]) -> None:
    """Take back the frames' flags and the warnings that `preprocess` wrote with its result."""
    if any(flags) and len(flags) == recording.stored_frames:
        recording.flags = np.array(flags, object)
    for text in filter(None, warnings if len(flags) else ()):
        warn("warning_from_preprocess", f"was made with this warning: {text}", recording.path)


def stamp_column(names: Sequence[str]) -> int | None:
    """The column that times the rows best: elapsed time, any other time, or the frames' numbers."""
    times = [at for at, name in enumerate(names) if is_time_name(name)]
    elapsed = [at for at in times if stated_unit_s(names[at]) or "start" in name_key(names[at])]
    return next(iter(elapsed or times or frame_counters(names)), None)


def frame_counters(names: Sequence[str]) -> list[int]:
    return [at for at, n in enumerate(names) if is_counter_name(n) and "frame" in name_key(n)]


def tidy_columns(recording: Recording, are_chosen: bool) -> Recording:
    """Take out counters and times that have no such name, and a last row with only a time."""
    path, values, names = recording.path, recording.content, recording.regions
    assert isinstance(values, np.ndarray)
    is_empty = np.isnan(values[:, -2:]).all(axis=0).tolist()
    if recording.timing.stamps and is_empty == [False, True] and recording.flags is None:
        values = values[:, :-1]  # its stamp is then the spare one
    signals = list(range(len(values)))
    for at in [] if are_chosen else signals[::-1]:
        is_first = at == 0 and (recording.timing.stamps is None or recording.timing.stamps.is_count)
        name = f"column {names[at]!r}" if names else f"column {at + 1}"
        if len(signals) > 1 and (stamps := _as_stamps(path, name, values[at], is_first)):
            if recording.timing.stamps is None or (
                recording.timing.stamps.is_count and not stamps.is_count
            ):
                recording.set_timing(stamps=stamps)
            signals.remove(at)
    recording.content = np.ascontiguousarray(
        values if len(signals) == len(values) else values[signals]
    )
    recording.regions = tuple(names[at] for at in signals) if names else ()
    return recording


def _as_stamps(path: Path, name: str, column: np.ndarray, may_be_time: bool) -> Stamps | None:
    if len(column) < _FEWEST_TO_JUDGE or not np.isfinite(column).all():
        return None
    steps = np.diff(column)
    if steps.min() <= 0:
        return None
    usual = float(np.median(steps))
    is_steady = np.mean(np.abs(steps - usual) < 0.3 * usual) >= 0.8
    if is_steady and may_be_time and usual < 1:
        notice(
            "time_column_assumed",
            f"{name} rises steadily, so it is taken as time in seconds.",
            path,
        )
        return Stamps(name, column)
    if is_steady and (may_be_time or (usual == 1 and not (column % 1).any())):
        notice(
            "counter_column_assumed", f"{name} rises steadily, so it is taken as a counter.", path
        )
        return Stamps(name, column, is_count=True)
    if may_be_time:
        notice(
            "rising_column_kept", f"{name} only rises, but unevenly. It is read as a signal.", path
        )
    return None
