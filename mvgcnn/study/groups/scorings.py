"""Reading each animal's states from a study's table: results folders, and manual scorings."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import (
    InputError,
    advising,
    listing,
    notice,
    track,
    warn,
)
from mvgcnn.data import SOURCE_COLUMNS, Manifest, Source, check_part
from mvgcnn.io import (
    NOT_STATES,
    UNSCORED,
    ManifestRow,
    options_of,
    read_exclusions,
    scoring_named,
)
from mvgcnn.results import (
    HYPNOGRAM,
    final_states,
    model_results_at,
    read_labels,
    repeat_warnings,
)
from mvgcnn.sleep import Hypnogram, Lights
from mvgcnn.study.animals import COLUMNS_FOR_FLAGS, Animal, own_columns, rows_by_animal
from mvgcnn.timing import Clock, outside, within

LABELS = "files of labels"

_USED_OPTIONS = ("codes", "scoring_epoch_s", "scoring_offset_s", "from_s", "to_s", "exclude")
_MIN_BOUTS_FOR_GRID = 20  # fewer may all be a multiple of the epoch by chance
_COLUMNS = ["recording", "onset_s", "duration_s", "state"]


@dataclass(frozen=True, kw_only=True)
class Run:
    """The states of one unbroken recording, or of the part of it that is used.

    Attributes:
        table: Its rows, without gaps: what nobody has scored is unscored. `source` says of a
            model's results which rows are a person's.
        path: The file or folder that it comes from.
        is_of_results: Whether that is a model's results folder.
        start: The wall clock at its time 0.
        epoch_s: The length of its epochs; None if that is not known.
        scored_by: `LABELS`, or the model and its smoothing in words.
        method: Differs between models and smoothings, whatever their files are called.
        source: The recording of a file of labels, if it is needed and the table names it.
    """

    table: pd.DataFrame
    path: Path
    is_of_results: bool
    start: Clock | None
    lights: Lights | None
    epoch_s: float | None
    scored_by: str
    method: object
    simulated: bool
    source: Source | None = None

    @property
    def name(self) -> str:
        """Its name in the `recording` column."""
        return self.table.recording.iloc[0]


Study = dict[Animal, list[Run]]


def read_study(
    path: Path,
    lights: Lights | None,
    defaults: dict[str, Any],
    with_recordings: bool,
    atlas: str | Path | None,
) -> Study:
    """Read all scorings. `lights` replace those of results folders, and `defaults` fill cells.

    `with_recordings` also finds the recordings that the table names, to be read with the `atlas`.
    """
    manifest = Manifest(path, "scoring")
    own_columns(manifest, [*SOURCE_COLUMNS, ["simulated"]])
    animals = rows_by_animal(manifest)
    for column in ("group", "condition"):
        if any(getattr(animal, column) for animal in animals):
            for rows in (rows for animal, rows in animals.items() if not getattr(animal, column)):
                fault = f"`{column}` is empty. Fill it in, or write no under `include`."
                manifest.add_fault(rows[0], fault)
    declared = {name: options_of(Source)[name] for name in _USED_OPTIONS}
    sources = _recordings_in(manifest, defaults, atlas) if with_recordings else {}
    study: Study = {}
    parts = []
    for animal, rows in track(animals.items(), "Reading scorings"):
        study[animal] = []
        for row in rows:
            options = defaults | manifest.options(row, declared)
            start = manifest.start(row)
            if manifest.has_fault(row):
                continue  # further faults would only follow from that one
            with manifest.checking(row), advising(COLUMNS_FOR_FLAGS):
                for run in _runs_in(row, options, start, lights):
                    study[animal].append(replace(run, source=sources.get(row.row.line)))
                    span_s = run.table.onset_s.iloc[0], _end_s(run.table)
                    parts.append((row, (run.path.resolve(), run.name), span_s))
    manifest.check_parts_differ(parts)
    manifest.check()
    return _with_common_states({animal: _in_order(runs) for animal, runs in study.items()})


def _recordings_in(
    manifest: Manifest, defaults: dict[str, Any], atlas: str | Path | None
) -> dict[int, Source]:
    """Return the source of each line that has a recording and a file of labels."""
    rows = []
    for row in manifest.rows:
        with manifest.checking(row):
            scoring = row.file("scoring")
            if row.text("recording") and scoring and not model_results_at(scoring):
                rows.append(row)
    listed = manifest.sources(defaults, rows=rows)
    return {row.row.line: source.with_atlas(atlas) for row, source in listed}


def _in_order(runs: list[Run]) -> list[Run]:
    """Sort an animal's runs by time where that is known. Otherwise they stay as in the table."""
    starts = [run.start for run in runs if run.start and run.start.has_date]
    if len(starts) == len(runs):
        delays_s = [start.delay_after(starts[0], 0, 0) for start in starts]
    elif len({(run.path, run.name) for run in runs}) == 1:
        delays_s = [0.0] * len(runs)
    else:
        return runs
    first_s = np.add(delays_s, [run.table.onset_s.iloc[0] for run in runs])
    return [runs[index] for index in np.argsort(first_s, kind="stable")]


def _runs_in(
    row: ManifestRow, options: dict[str, Any], start: Clock | None, lights: Lights | None
) -> list[Run]:
    row.required_text("subject")
    row.required_text("scoring")
    path = row.file("scoring")
    assert path is not None
    check_part(options.get("from_s"), options.get("to_s"))
    hypnogram, shared = _read_states(path, options)
    names = _recordings_meant(hypnogram.table, row)
    if start and len(names) > 1:
        remedy = "Give each a row of its own, with its name under `recording`."
        raise row.error(f"`start` is that of one recording, and {path} has {len(names)}. {remedy}")
    if shared["is_of_results"]:
        repeat_warnings(hypnogram, names, path)
    runs = []
    for name in names:
        table = hypnogram.table[hypnogram.table.recording == name]
        run = Run(
            table=_used_part(table, options, path, is_alone=len(names) == 1),
            start=start or hypnogram.starts.get(name),
            lights=lights or hypnogram.lights,
            simulated=hypnogram.simulated,
            **{"epoch_s": _epoch_s(table, hypnogram.in_bouts)} | shared,
        )
        if run.lights and not run.start:
            raise row.error(
                f"{name} has no clock times, so its light and dark phases are not known. Give the "
                "time of day at its time 0 under `start`."
            )
        runs.append(run)
    return runs


def _read_states(path: Path, options: dict[str, Any]) -> tuple[Hypnogram, dict[str, Any]]:
    """Return all that a file or a folder holds, and the fields that its `Run`s share."""
    results = model_results_at(path)
    if results is None:
        path = path / HYPNOGRAM if path.is_dir() else path
        hypnogram = read_labels(
            path,
            codes=options.get("codes"),
            epoch_s=options.get("scoring_epoch_s"),
            scoring_offset_s=options.get("scoring_offset_s"),
        )
        scorer = "a model that is not known" if hypnogram.is_predicted else LABELS
        return hypnogram, {
            "path": path,
            "is_of_results": False,
            "scored_by": scorer,
            "method": scorer,
        }
    summary = results.summary
    origin: dict[str, Any] = next(iter(results.origins.values()), {})
    model = origin.get("model_digest") or origin.get("model", {}).get("source")
    smoothing = summary.get("smoothing", "none"), summary.get("min_bout_s", 0)
    words = [f"the model {summary.get('model')}"]
    if smoothing[0] != "none":
        words.append(f"smoothed by {smoothing[0]}")
    if smoothing[1]:
        words.append(f"without bouts under {smoothing[1]:g} s")
    if origin.get("model_digest"):
        words[0] += f" ({model[:6]})"
    return final_states(results, corrected=path.name != HYPNOGRAM), {
        "path": results.folder,
        "is_of_results": True,
        "epoch_s": float(results.table.duration_s.median()),
        "scored_by": ", ".join(words),
        "method": (model or summary.get("model"), *smoothing),
    }


def _recordings_meant(table: pd.DataFrame, row: ManifestRow) -> list[str]:
    """Choose among the recordings in a scoring, so that two animals never pass for one."""
    names = table.recording.unique().tolist()
    recording = row.text("recording")
    if len(names) > 1 and recording:
        name = scoring_named({name: name for name in names}, recording.replace("\\", "/"))
        if name is None:
            raise row.error(f"its scoring has no {recording}, only {listing(names, 4)}. Name one.")
        return [name]
    if table.subject.nunique() > 1:
        subject = row.required_text("subject")
        names = (
            table.recording[table.subject.str.casefold() == subject.casefold()].unique().tolist()
        )
        if not names:
            raise row.error(
                f"its scoring has the subjects {listing(table.subject.unique(), 4)}, and no "
                f"{subject}. Give each recording a row, with its name under `recording`."
            )
    return names


def _used_part(
    table: pd.DataFrame, options: dict[str, Any], path: Path, is_alone: bool
) -> pd.DataFrame:
    """Cut one recording's rows to its part, and make gaps and excluded intervals unscored."""
    name = table.recording.iloc[0]
    first_s = options.get("from_s", table.onset_s.iloc[0])
    last_s = min(options.get("to_s") or math.inf, _end_s(table))
    has = f"runs from {table.onset_s.iloc[0]:.10g} to {_end_s(table):.10g} s"
    if max(first_s, table.onset_s.iloc[0]) >= last_s:
        raise InputError(
            f"{path}: {has}, and has nothing between `from_s` and `to_s`. Check those."
        )
    if options.get("to_s", 0) > last_s + 60:
        warn("part_beyond_end", f"{has}, and ends before `to_s`. Check that.", path)
    rows = within(table, np.array([first_s]), np.array([last_s]))
    rows = rows.reindex(columns=[*_COLUMNS, "source"])
    if options.get("exclude"):
        for onset_s, end_s in read_exclusions(options["exclude"], name, is_alone):
            rows = outside(
                rows, pd.DataFrame([[name, onset_s, end_s - onset_s, ""]], None, _COLUMNS)
            )
    whole = pd.DataFrame([[name, first_s, last_s - first_s, UNSCORED]], columns=_COLUMNS)
    rows = pd.concat([rows, outside(whole, rows)]).sort_values("onset_s", ignore_index=True)
    if rows.state.isin(NOT_STATES).all():
        raise InputError(f"{path}: nothing that is used of {name} has a state. Leave it out.")
    return rows


def _end_s(table: pd.DataFrame) -> float:
    return float(table.onset_s.iloc[-1] + table.duration_s.iloc[-1])


def _epoch_s(table: pd.DataFrame, in_bouts: bool) -> float | None:
    """Return the length of a manual scoring's epochs. That of bouts is their common divisor."""
    if not in_bouts:
        return float(table.duration_s.median())
    if len(table) < _MIN_BOUTS_FOR_GRID:
        return None
    milliseconds = np.rint(1000 * table.duration_s[1:-1]).astype(np.int64)
    divisor_s = np.gcd.reduce(milliseconds) / 1000
    return float(divisor_s) if divisor_s >= 1 else None


def _with_common_states(study: Study) -> Study:
    """Count NREM and REM as sleep, unless all the scorings tell them apart."""
    states = {state for runs in study.values() for run in runs for state in run.table.state}
    if "sleep" not in states or not states & {"nrem", "rem"}:
        return study
    notice("compared_as_sleep", "Not all scorings tell NREM from REM, so both count as sleep.")
    merged = {"state": {"nrem": "sleep", "rem": "sleep"}}
    return {
        animal: [replace(run, table=run.table.replace(merged)) for run in runs]
        for animal, runs in study.items()
    }
