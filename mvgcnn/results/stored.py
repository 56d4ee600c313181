"""Reading back the folder that `score` wrote, of this release or an earlier one."""

import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvgcnn.core import InputError, check_version, listing, warn
from mvgcnn.io import NOT_STATES, UNSCORED, as_states, read_csv
from mvgcnn.results.folder import HYPNOGRAM
from mvgcnn.sleep import LOW_CONFIDENCE, Hypnogram, Lights
from mvgcnn.storage import read_json, write_json
from mvgcnn.timing import Clock, read_clock

ORIGINS = "sources.json"
TIMES = ["onset_s", "duration_s"]

Origins = dict[str, dict[str, Any]]  # by recording

_ORIGINS_VERSION = 1
_ROUNDING = 1e-6
_NUMBERS = re.compile("onset_s|duration_s|confidence|p_.+", re.I)


@dataclass(frozen=True, eq=False)
class StoredResults:
    """A model's scoring.

    Attributes:
        table: The rows of hypnogram.csv, with the states that the model gave.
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


def origins_of(hypnogram: Hypnogram) -> Origins:
    """Return how each of its recordings was read and scored, where that is known."""
    return {name: info.origin for name, info in hypnogram.recordings.items() if info.origin}


def write_origins(hypnogram: Hypnogram, folder: Path, out: Path, review_below: float) -> None:
    """Write sources.json into `folder`, whose files are going to be moved to `out`."""
    if origins_of(hypnogram):
        content = {
            "format_version": _ORIGINS_VERSION,
            "written_in": os.path.dirname(os.path.abspath(out)),
            "review_below": review_below,
            "lights": hypnogram.lights and asdict(hypnogram.lights),
            "recordings": origins_of(hypnogram),
        }
        write_json(folder / ORIGINS, content)


def read_results(folder: Path) -> StoredResults:
    path = folder / HYPNOGRAM
    if not path.is_file():
        raise InputError(f"{folder}: has no {HYPNOGRAM}. Give a folder that `mvgcnn score` wrote.")
    table = read_csv(path, _NUMBERS.fullmatch).rename(columns=str.lower)
    states = tuple(name[2:] for name in table if name.startswith("p_"))
    if not states or not {"recording", *TIMES, "state", "confidence"} <= set(table):
        raise InputError(
            f"{path}: lacks a model's probabilities, or other columns that `mvgcnn score` writes. "
            "Score the recording again."
        )
    check_times(path, table)
    if (is_odd := table[[f"p_{state}" for state in states]].sum(axis=1) > 1.1).any():
        raise InputError(
            f"{path}: row {is_odd.argmax() + 1} below the header is no epoch, since its "
            "probabilities add up to more than 1. Delete it."
        )
    absent = {"subject": table.recording, "reason": "", "doubt": ""}
    table = table.assign(**{name: value for name, value in absent.items() if name not in table})
    # A spreadsheet may have sorted the rows.
    orders = [table[name].factorize()[0] for name in ("recording", "subject")]
    table = table.iloc[np.lexsort([table.onset_s, *orders])].reset_index(drop=True)
    typed = typed_states(path, table.state, states)
    called = _models_states(table, states, typed)
    sources = read_sources(folder)
    return StoredResults(
        folder,
        table.assign(state=called),
        states,
        table[["recording", *TIMES]].assign(state=typed)[typed != called],
        read_json(folder / "summary.json"),
        sources["recordings"],
        Path(sources.get("written_in", folder.absolute().parent)),
        sources.get("review_below", LOW_CONFIDENCE),
        Lights(**sources["lights"]) if sources.get("lights") else None,
    )


def read_sources(folder: Path) -> dict[str, Any]:
    """Read a folder's sources.json. The key `recordings` is there even if the file is not."""
    sources = read_json(folder / ORIGINS)
    check_version(folder / ORIGINS, sources.get("format_version", 1), _ORIGINS_VERSION)
    origins = {name.strip(): origin for name, origin in sources.get("recordings", {}).items()}
    return sources | {"recordings": origins}


def start_of(epochs: pd.DataFrame) -> Clock | None:
    """The wall clock at the first frame of one recording, if its rows have one."""
    first = epochs.iloc[0]
    if not first.get("clock"):
        return None
    return read_clock(f"The clock of {first.recording}", first.clock).plus(-first.onset_s)


def typed_states(path: Path, texts: pd.Series, states: tuple[str, ...]) -> np.ndarray:
    """The model's `states` stay as they are. Others get their standard names, as W becomes wake."""
    typed = texts.to_numpy(object, copy=True)
    if (is_other := ~np.isin(typed, [*states, *NOT_STATES])).any():
        typed[is_other] = as_states(str(path), [*states, *typed[is_other]], {})[len(states) :]
        if unknown := sorted(set(typed) - {*states, *NOT_STATES}):
            warn(
                "state_typo",
                f"{listing(map(repr, unknown))} is no state of the model. Is it a typo?",
                path,
            )
    return typed


def check_times(path: Path, table: pd.DataFrame) -> None:
    is_bad = ~(np.isfinite(table[TIMES]).all(axis=1) & (table.duration_s > 0))
    if is_bad.any():
        raise InputError(
            f"{path}: row {is_bad.argmax() + 1} below the header needs an onset_s, and a "
            "duration_s above 0. Correct or delete it."
        )


def _models_states(table: pd.DataFrame, states: tuple[str, ...], typed: np.ndarray) -> np.ndarray:
    """The confidence is the probability of the model's state, also after smoothing."""
    probabilities = table[[f"p_{state}" for state in states]].to_numpy()
    confidence = table.confidence.fillna(1).to_numpy()
    distance = np.abs(probabilities - confidence[:, None])
    column = pd.Index(states).get_indexer(typed)
    fits = (column >= 0) & (distance[np.arange(len(table)), column] < _ROUNDING)
    called = np.where(fits, typed, np.array(states)[distance.argmin(axis=1)])
    return np.where(np.isnan(probabilities).any(axis=1), UNSCORED, called)
