"""Reading back the folder that `score` wrote, of this release or an earlier one."""

import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_version, listing, warn
from mvgcnn.io import NOT_STATES, UNSCORED, as_states, read_csv, refuse_study
from mvgcnn.results.folder import CORRECTED, HYPNOGRAM
from mvgcnn.sleep import LOW_CONFIDENCE, Hypnogram, Lights
from mvgcnn.storage import read_json, write_json
from mvgcnn.timing import Clock, clock_at_zero, read_clock

TIMES = ["onset_s", "duration_s"]

Origins = dict[str, dict[str, Any]]  # how each recording was read and scored, by its name

_SOURCES = "sources.json"
_SOURCES_VERSION = 1
_MAX_ROUNDING_ERROR = 1e-6
_NUMBER_COLUMNS = re.compile("onset_s|duration_s|confidence|p_.+", re.I)


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredResults:
    """A model's scoring, as a results folder holds it.

    Attributes:
        table: The rows of hypnogram.csv, with the states that the model predicted.
        hand_edits: The rows in which a person has since typed another state, with that state.
        origins: How each recording was read and scored. Version 0.1.0 did not store that.
        written_in: The folder above it, when it was written.
    """

    folder: Path
    table: pd.DataFrame
    states: tuple[str, ...]
    hand_edits: pd.DataFrame
    summary: dict[str, Any]
    origins: Origins
    written_in: Path
    review_below: float
    lights: Lights | None


def read_results(folder: Path) -> StoredResults:
    """Read and check a model's results. A spreadsheet may have saved hypnogram.csv since."""
    path = folder / HYPNOGRAM
    refuse_study(folder)
    if not path.is_file():
        raise InputError(f"{folder}: has no {HYPNOGRAM}. Give a folder that `mvgcnn score` wrote.")
    table = read_csv(path, _NUMBER_COLUMNS.fullmatch).rename(columns=str.lower)
    states = tuple(name[2:] for name in table if name.startswith("p_"))
    if not states or not {"recording", *TIMES, "state", "confidence"} <= set(table):
        raise InputError(
            f"{path}: lacks a model's probabilities, or other columns that `mvgcnn score` writes. "
            "Score the recording again."
        )
    check_times(path, table)
    is_total = table[[f"p_{state}" for state in states]].sum(axis=1) > 1.1
    problem = "is no epoch, since its probabilities add up to more than 1. Delete it."
    refuse_rows(path, is_total, problem)
    defaults = {"subject": table.recording, "reason": "", "doubt": ""}
    table = table.assign(**{name: value for name, value in defaults.items() if name not in table})
    # A spreadsheet may have sorted the rows.
    orders = [table[name].factorize()[0] for name in ("recording", "subject")]
    table = table.iloc[np.lexsort([table.onset_s, *orders])].reset_index(drop=True)
    typed = typed_states(path, table.state, states)
    predicted = _predicted_states(table, states, typed)
    sources = read_sources(folder)
    return StoredResults(
        folder=folder,
        table=table.assign(state=predicted),
        states=states,
        hand_edits=table[["recording", *TIMES]].assign(state=typed)[typed != predicted],
        summary=read_json(folder / "summary.json"),
        origins=sources["recordings"],
        written_in=Path(sources.get("written_in", folder.absolute().parent)),
        review_below=sources.get("review_below", LOW_CONFIDENCE),
        lights=Lights(**sources["lights"]) if sources.get("lights") else None,
    )


def model_results_at(path: Path) -> StoredResults | None:
    """Read the results that a folder or its table of states stands for; None for other labels."""
    folder = path.parent if path.name in (HYPNOGRAM, CORRECTED) else path
    if not folder.is_dir():
        return None
    summary = read_json(folder / "summary.json")
    is_from_stats = "scoring" in summary
    return None if is_from_stats or not (summary or path.is_dir()) else read_results(folder)


def read_sources(folder: Path) -> dict[str, Any]:
    """Read a folder's sources.json. The key `recordings` is there even if the file is not."""
    sources = read_json(folder / _SOURCES)
    check_version(folder / _SOURCES, sources.get("format_version", 1), _SOURCES_VERSION)
    origins = {name.strip(): origin for name, origin in sources.get("recordings", {}).items()}
    return sources | {"recordings": origins}


def write_sources(hypnogram: Hypnogram, folder: Path, out: Path, review_below: float) -> None:
    """Write sources.json into `folder`, whose files are going to be moved to `out`."""
    if origins_of(hypnogram):
        sources = {
            "format_version": _SOURCES_VERSION,
            "written_in": os.path.dirname(os.path.abspath(out)),
            "review_below": review_below,
            "lights": hypnogram.lights and asdict(hypnogram.lights),
            "recordings": origins_of(hypnogram),
        }
        write_json(folder / _SOURCES, sources)


def origins_of(hypnogram: Hypnogram) -> Origins:
    """Return how each of its recordings was read and scored, where that is known."""
    return {name: info.origin for name, info in hypnogram.recordings.items() if info.origin}


def start_of(epochs: pd.DataFrame) -> Clock | None:
    """Return the wall clock at the first frame of one recording, if its rows have a clock."""
    first = epochs.iloc[0]
    if not first.get("clock"):
        return None
    start = clock_at_zero(first.recording, epochs.clock.tolist(), epochs.onset_s.to_numpy())
    # On its own, a first row at midnight would pass for elapsed time.
    return start or read_clock(f"The clock of {first.recording}", first.clock).plus(-first.onset_s)


def typed_states(path: Path, texts: pd.Series, states: tuple[str, ...]) -> np.ndarray:
    """Give typed states their standard names, as W becomes wake. The model's `states` stay."""
    typed = texts.to_numpy(object, copy=True)
    is_other = ~np.isin(typed, [*states, *NOT_STATES])
    if is_other.any():
        typed[is_other] = as_states(str(path), [*states, *typed[is_other]], {})[len(states) :]
    unknown = sorted(set(typed) - {*states, *NOT_STATES})
    if unknown:
        sentence = f"{listing(map(repr, unknown))} is no state of the model. Is it a typo?"
        warn("state_typo", sentence, path)
    return typed


def check_times(path: Path, table: pd.DataFrame) -> None:
    """Refuse a table in which a row lacks its onset or its duration."""
    has_times = np.isfinite(table[TIMES]).all(axis=1) & (table.duration_s > 0)
    problem = "needs an onset_s, and a duration_s above 0. Correct or delete it."
    refuse_rows(path, ~has_times, problem)


def refuse_rows(path: Path, is_wrong: pd.Series, problem: str) -> None:
    """Refuse a table if any row is wrong, and name the first such row."""
    if is_wrong.any():
        raise InputError(f"{path}: row {is_wrong.argmax() + 1} below the header {problem}")


def _predicted_states(
    table: pd.DataFrame, states: tuple[str, ...], typed: np.ndarray
) -> np.ndarray:
    """Recover the model's states, which a person may have typed over.

    The confidence is the probability of the model's state, also after smoothing.
    """
    probabilities = table[[f"p_{state}" for state in states]].to_numpy()
    confidence = table.confidence.fillna(1).to_numpy()
    distance = np.abs(probabilities - confidence[:, None])
    column = pd.Index(states).get_indexer(typed)
    is_unchanged = (column >= 0) & (distance[np.arange(len(table)), column] < _MAX_ROUNDING_ERROR)
    predicted = np.where(is_unchanged, typed, np.array(states)[distance.argmin(axis=1)])
    return np.where(np.isnan(probabilities).any(axis=1), UNSCORED, predicted)
