"""Axon Text Files (ATF), as Clampfit and AxoScope export them."""

import re
from pathlib import Path

import numpy as np

from mvgcnn.core import InputError, damaged_error, notice
from mvgcnn.io.options import ReadOptions
from mvgcnn.io.recording import Recording
from mvgcnn.io.signals.columns import chosen_signals
from mvgcnn.io.tables import Table, read_table
from mvgcnn.io.text import detect_encoding, looks_numeric, read_lines
from mvgcnn.timing import Stamps, TimeBase, is_time_name

_KIND = "an Axon Text File"
_MAX_HEADER_LINES = 100


def read_atf(path: Path, options: ReadOptions) -> Recording:
    """Read the chosen signals, or all. Sweeps are laid one after another, at their own times."""
    records = _header_records(path)
    table = read_table(path, ["Time (s)", "Time (ms)"])
    titles = table.header or ("",)
    if not is_time_name(titles[0]) or table.width < 2:
        raise InputError(f"{path}: its first column is not the time. Export it with its times.")
    names = records.get("Signals", [])
    if len(names) != table.width - 1:
        names = [title.partition(" (")[0] for title in titles[1:]]
    starts_s = _sweep_starts_s(table, records, names)
    if len(starts_s) == 1 and len(set(names)) < len(names):
        sentence = "does not state when its sweeps began, so each is read as a signal of its own."
        notice("sweeps_as_signals", sentence, path)
        names = [f"{name} {names[: index + 1].count(name)}" for index, name in enumerate(names)]
    names = names[: len(names) // len(starts_s)]
    chosen = chosen_signals(path, names, options)

    numbers = table.numbers()
    times_s = np.add.outer(starts_s, numbers[:, 0] * (table.unit_s(0) or 1)).ravel()
    sweeps = numbers[:, 1:].reshape(len(numbers), len(starts_s), len(names))
    return Recording(
        path=path,
        format="ATF",
        content=sweeps.transpose(2, 1, 0)[chosen].reshape(len(chosen), -1),
        regions=tuple(names[index] for index in chosen),
        units=tuple(titles[1 + index].partition(" (")[2].rstrip(")") for index in chosen),
        timing=TimeBase(stamps=Stamps(titles[0], times_s)),
    )


def _header_records(path: Path) -> dict[str, list[str]]:
    """Return the values of each line such as "SweepStartTimesMS=0.000,1400.500", by its name."""
    lines = read_lines(path, detect_encoding(path))
    if not next(lines, "").lstrip('"').startswith("ATF"):
        raise damaged_error(path, _KIND, "it does not begin with ATF")
    records = {}
    for _, line in zip(range(_MAX_HEADER_LINES), lines, strict=False):
        name, *rest = line.replace('"', "").split("=", 1)
        if rest:
            values = re.split("\t" if "\t" in rest[0].strip() else "[\t,]", rest[0])
            records[name.strip()] = [value.strip() for value in values if value.strip()]
    return records


def _sweep_starts_s(table: Table, records: dict[str, list[str]], names: list[str]) -> np.ndarray:
    """Return when each sweep began, or one start if the header does not fit the columns."""
    texts = records.get("SweepStartTimesMS", [])
    signals = list(dict.fromkeys(names))
    if signals * len(texts) != names or not all(map(looks_numeric, texts)):
        return np.zeros(1)
    try:
        return np.array(texts, float) / 1000
    except ValueError as error:
        raise damaged_error(table.path, _KIND, "a sweep's start is no number") from error
